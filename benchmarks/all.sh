#!/usr/bin/env bash
# Every figure of docs/performance.md. It takes about two hours on two cores.
#
#     bash benchmarks/all.sh [FOLDER]
#
# FOLDER holds the archives of other people's bundles. Without it, their figures are left out.
set -euo pipefail
archives=${1:-} work=${WORK:-benchmarks/work} python=${PYTHON:-.venv/bin/python}

run() {
  echo "== $*"
  "$python" -u "$(dirname "$0")/$1.py" "${@:2}" --work "$work"
}

other() {
  [ -z "$archives" ] || run "$1" "$2" --bundle "$archives/$3.tar.xz" "${@:4}"
}

for model in hcas vcas; do
  run construct "$model"
  run rom "$model"
done
for part in whole cluster envelope; do
  run refine "$part"
done
for model in hcas vcas; do
  run sweep "$model" --also=--prove
  run continuous "$model" --repeats 1
  run closed_loop "$model" --repeats 1
  run explorer "$model"
done
run rom --refine 4 --time-budget 120
run latency
run large_array
run target --builds O2
run target --builds O2 powerpc --form diagram --no-timing
"$python" "$(dirname "$0")/conditions.py"
"$python" -m safetynet_audit study hcas --truth "$work/truth/hcas" --out "$work/study" \
  --subsystem s_adv=0,tau=10
other sweep vcas-2018 vcas-sisl --repeats 9
other sweep vcas vcas-castrainer
other proof_inputs hcas hcas-sisl
other continuous hcas hcas-sisl --repeats 1 --prove-cells
other rom hcas hcas-sisl
other rom vcas vcas-castrainer
