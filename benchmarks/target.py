"""Time the exported C module and `--target`, and audit full-size exports on several processors."""

import argparse
import json
import shutil
import statistics
import subprocess
import time
from pathlib import Path

import numpy as np
from common import Subject, timed

import safetynet_audit
from safetynet_audit.loader.bundle import read_bundle
from safetynet_audit.loader.discover import find_manifest

STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wconversion", "-pedantic", "-Werror"]
#: The compiler with its flags, and the emulator.
BUILDS = {
    "O0": ("cc -O0", ""),
    "O2": ("cc -O2", ""),
    "native": ("cc -O3 -march=native", ""),
    "aarch64": ("aarch64-linux-gnu-gcc -O2 -static", "qemu-aarch64"),
    "powerpc": ("powerpc-linux-gnu-gcc -O2 -static", "qemu-ppc"),
}
STATES = 50_000
TIMER = """
#include <stdio.h>
#include <time.h>
#include "safetynet.h"
static double states[STATES][SAFETYNET_INPUTS];
int main(void) {
    long sum = 0;
    if (fread(states, sizeof states, 1, stdin) != 1) return 1;
    const clock_t begun = clock();
    for (int n = 0; n < STATES; ++n) sum += safetynet_advise(states[n]);
    printf("%f %ld", 1e6 * (double)(clock() - begun) / CLOCKS_PER_SEC / STATES, sum);
}
"""
TRIVIAL = """
#include <stdio.h>
int main(void) {
    char line[512];
    while (fgets(line, sizeof line, stdin)) fputs("0\\n", stdout);
}
"""


def exported(space: Subject) -> tuple[Path, Path]:
    """The hardened bundle, and its C module."""
    hardened, source = space.folder / "hardened", space.folder / "hardened-c"
    shutil.rmtree(hardened, ignore_errors=True)
    files = space.bundle, "--truth", space.own_truth, "--out", hardened
    print(f"repair --harden: {timed('repair', *files, '--harden', '--quiet')}")
    export = timed("export", hardened, "--out", source, "--form", space.arguments.form)
    print(f"export: {export}. {'. '.join(export.output.splitlines()[1:])}")
    return hardened, source


def compiled(program: Path, text: str, *arguments: object) -> Path:
    command = ["cc", "-O2", "-o", program, *arguments, "-x", "c", "-"]
    subprocess.run(list(map(str, command)), input=text.encode(), check=True)
    return program


def one_advisory(space: Subject, hardened: Path, source: Path) -> None:
    """Both get the same seeded grid points, from all subsystems in random order."""
    module, grid = safetynet_audit.load(hardened), read_bundle(find_manifest(hardened)).bundle.grid
    states = np.stack(list(grid.columns(grid.box.sample(STATES)).values()), axis=1)
    arguments = f"-DSTATES={STATES}", f"-I{source}", source / "safetynet.c"
    timer, in_c, in_python = compiled(space.folder / "timer", TIMER, *arguments), [], []
    for _ in range(5):
        run = subprocess.run([timer], input=states.tobytes(), capture_output=True, check=True)
        rows, begun = states.tolist(), time.perf_counter()
        total = sum(module.advise(state).advisory for state in rows)
        in_python.append((time.perf_counter() - begun) / STATES * 1e6)
        in_c.append(float(run.stdout.split()[0]))
        assert int(run.stdout.split()[1]) == total
    ours, other = statistics.median(in_c), statistics.median(in_python)
    print(f"one advisory: C {ours:.2f} µs, advise {other:.1f} µs, ratio {ours / other:.2f}")


def audited(space: Subject, bundle: Path, command: str, jobs: int) -> dict:
    out, truth = space.folder / "out-target", space.own_truth
    target = "--target", command, "--target-jobs", jobs
    measured = timed("audit", bundle, "--truth", truth, "--out", out, "--no-report", *target)
    record = json.loads((out / "evidence.json").read_text())
    seconds = record["run"]["target_seconds"]
    print(f"{command}: {measured}, of which the target {seconds:.1f} s; {record['target']}")
    return record


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--builds", nargs="*", default=list(BUILDS), choices=BUILDS)
    parser.add_argument("--form", default="safety-net", choices=["safety-net", "diagram"])
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--no-timing", action="store_true")
    space = Subject(parser)
    hardened, source = exported(space)
    if not space.arguments.no_timing:
        one_advisory(space, hardened, source)
        trivial = compiled(space.folder / "trivial", TRIVIAL)
        record = audited(space, hardened, str(trivial), 1)
        rate = record["target"]["points"] / record["run"]["target_seconds"]
        print(f"a trivial program is fed {rate / 1e6:.1f} million states a second")
    for build in space.arguments.builds:
        (compiler, emulator), program = BUILDS[build], space.folder / f"target-{build}"
        subprocess.run([*compiler.split(), *STRICT, *source.glob("*.c"), "-o", program], check=True)
        command = f"{emulator} {program}".strip()
        if audited(space, hardened, command, space.arguments.jobs)["findings"]:
            raise SystemExit(f"{command} has findings")


if __name__ == "__main__":
    main()
