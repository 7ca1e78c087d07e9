"""Test Cosmic Ray's mutants in seeded random order until the time is up, and report the kills.

Cosmic Ray's own runner mutates files in place and starts Python anew for each mutant. This one
works on copies, forks, and runs only the tests that reach the mutated statement.
"""

import argparse
import gc
import importlib
import importlib.util
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import tomllib
from collections import Counter
from collections.abc import Generator
from contextlib import closing, suppress
from functools import partial
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from pathlib import Path

import forks
from mutants import Mutant, mutants_of

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
OUTCOMES = KILLED, HUNG, SURVIVED, UNREACHED = "killed", "hung", "survived", "unreached"


def preload(modules: list[str]) -> None:
    # A library's threads would not survive a fork, and each job has one core.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
    os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    for module in modules:
        importlib.import_module(module)
    # Or each fork would compile the project again, and search the libraries for garbage.
    sys.dont_write_bytecode = False
    gc.freeze()


def copy_checkout(copy: Path) -> None:
    listing = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    for name in subprocess.check_output(listing, cwd=ROOT, text=True).split("\0"):
        if (ROOT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(ROOT / name, copy / name)


def write_source(file: Path, code: str) -> None:
    file.write_text(code, "utf-8")
    # Python would take it for current if the size and the second are the same.
    Path(importlib.util.cache_from_source(str(file))).unlink(missing_ok=True)


def checked_baseline(copy: Path, sources: dict[str, list[str]], skip: list[str]) -> forks.Baseline:
    tests = sorted(set().union(*sources.values()))
    arguments = ["-k", " and ".join(f"not {name}" for name in skip), *tests]
    process = forks.start(copy, partial(forks.record_baseline, copy, arguments, list(sources)))
    try:
        process.join()
    finally:
        forks.stop(process)
    if process.exitcode:
        sys.exit(f"{(copy / forks.LOG).read_text()}\nThe tests fail without any mutant.")
    baseline = forks.Baseline.read(copy)
    if unused := [source for source in sources if not baseline.reached_by[source]]:
        sys.exit(f"No test runs the copy of {', '.join(unused)}.")
    return baseline


def is_among(test: str, entries: list[str]) -> bool:
    """An entry names a file, or a test with all its parameters."""
    return test.partition("::")[0] in entries or test.partition("[")[0] in entries


def outcomes(
    mutants: list[Mutant],
    sources: dict[str, list[str]],
    baseline: forks.Baseline,
    copies: list[Path],
    deadline: float,
) -> Generator[tuple[Mutant, str], None, None]:
    """Every mutant that starts is finished, or the sample would lack the slow survivors."""
    waiting, idle = mutants[::-1], list(copies)
    running: dict[BaseProcess, tuple[Mutant, Path]] = {}
    try:
        while running or (waiting and time.monotonic() < deadline):
            if idle and waiting and time.monotonic() < deadline:
                mutant = waiting.pop()
                if not mutant.compiles():
                    continue
                seconds = {
                    test: baseline.seconds[test]
                    for test in baseline.tests_reaching(mutant.path, mutant.statement)
                    if is_among(test, sources[mutant.path])
                }
                if not seconds:
                    yield mutant, UNREACHED
                    continue
                copy = idle.pop()
                write_source(copy / mutant.path, mutant.code())
                process = forks.start(copy, partial(forks.run_selected, copy, seconds))
                running[process] = mutant, copy
                continue
            wait([process.sentinel for process in running], timeout=1)
            for process in [process for process in running if not process.is_alive()]:
                mutant, copy = running.pop(process)
                forks.stop(process)
                write_source(copy / mutant.path, mutant.original)
                idle.append(copy)
                yield mutant, {0: SURVIVED, -signal.SIGALRM: HUNG}.get(process.exitcode, KILLED)
    finally:
        for process in running:
            forks.stop(process)


def print_table(mutants: list[Mutant], counts: dict[str, Counter[str]]) -> None:
    totals = Counter(mutant.path for mutant in mutants)
    rows = [(path, totals[path], count) for path, count in counts.items()]
    rows.append(("all", len(mutants), sum(counts.values(), Counter())))
    width = max(len(name) for name, _, _ in rows)
    headings = ("mutants", "ran", *OUTCOMES, "share")
    print(" " * width, *(f"{heading:>9}" for heading in headings))
    for name, total, count in rows:
        share = f"{(count[KILLED] + count[HUNG]) / count.total():.0%}" if count else "-"
        cells = (total, count.total(), *(count[outcome] for outcome in OUTCOMES), share)
        print(name.ljust(width), *(f"{cell:>9}" for cell in cells))
    print("The share is of those that ran. Hung counts as killed, and unreached as survived.")


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=30, help="after the unmutated tests")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="mutate the files whose path contains this")
    parser.add_argument("--config", type=Path, default=HERE / "config.toml")
    parser.add_argument("--survivors", type=Path, default=ROOT / "mutation-survivors.diff")
    arguments = parser.parse_args()
    if arguments.jobs < 1 or arguments.minutes <= 0:
        parser.error("--jobs and --minutes must be positive")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    config = tomllib.loads(arguments.config.read_text("utf-8"))
    sources = {
        path: [f"tests/{name}" for name in names]
        for path, names in config["sources"].items()
        if arguments.only in path
    }
    if not sources:
        sys.exit(f"No source file in {arguments.config} matches {arguments.only!r}.")
    named = {entry.partition("::")[0] for entry in set(sources).union(*sources.values())}
    if missing := sorted(path for path in named if not (ROOT / path).is_file()):
        sys.exit(f"{arguments.config} names files that do not exist: {', '.join(missing)}")
    preload(config["preload"])
    with tempfile.TemporaryDirectory(prefix="mutation-") as scratch:
        copies = [Path(scratch).resolve() / str(job) for job in range(arguments.jobs)]
        for copy in copies:
            copy_checkout(copy)
        print("Running the tests without any mutant.", flush=True)
        baseline = checked_baseline(copies[0], sources, config["skip_tests"])
        mutants = [
            mutant
            for path in sources
            for mutant in mutants_of(
                path, (copies[0] / path).read_text("utf-8"), config["skip_operators"]
            )
        ]
        random.Random(arguments.seed).shuffle(mutants)
        print(
            f"{len(baseline.seconds)} tests pass in {sum(baseline.seconds.values()):.0f} s. "
            f"Sampling {len(mutants)} mutants for {arguments.minutes:g} min.",
            flush=True,
        )
        counts: dict[str, Counter[str]] = {path: Counter() for path in sources}
        started = time.monotonic()
        results = outcomes(mutants, sources, baseline, copies, started + 60 * arguments.minutes)
        with (
            suppress(KeyboardInterrupt),
            closing(results),
            arguments.survivors.open("w", encoding="utf-8", buffering=1) as survivors,
        ):
            for mutant, outcome in results:
                counts[mutant.path][outcome] += 1
                if outcome in (SURVIVED, UNREACHED):
                    survivors.write(f"# {mutant.path}:{mutant.line} {outcome}\n{mutant.diff()}\n")
        minutes = (time.monotonic() - started) / 60
    print_table(mutants, counts)
    rate = sum(count.total() for count in counts.values()) / minutes
    print(f"{rate:.0f} mutants a minute. The survivors are in {arguments.survivors}.")


if __name__ == "__main__":
    main()
