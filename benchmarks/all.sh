#!/usr/bin/env bash
# Every figure of docs/performance.md. It takes about two hours on two cores.
#
#     bash benchmarks/all.sh [FOLDER]
#
# FOLDER holds the archives of other people's bundles. Without it, their figures are left out.
set -euo pipefail
archives=${1:-} work=${WORK:-benchmarks/work}

run() {
  echo "== $*"
  "${PYTHON:-.venv/bin/python}" -u "$(dirname "$0")/$1.py" "${@:2}" --work "$work"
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
  run sweep "$model" --also=--prove --also=--plain --also=--resume
  run continuous "$model" --repeats 1
  run closed_loop "$model" --repeats 1
  run explorer "$model"
done
run latency
run large_array
run target --form diagram --builds O2 powerpc
run target --builds O2
other sweep vcas-2018 vcas-sisl
other sweep vcas vcas-castrainer
other closed_loop hcas hcas-sisl --repeats 1
other continuous hcas hcas-sisl --repeats 1 --prove-cells
other rom hcas hcas-sisl
other rom vcas vcas-castrainer
run rom --refine 4 --time-budget 120
