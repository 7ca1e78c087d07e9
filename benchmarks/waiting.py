"""Time `report`, the VCAS audit and an unchanged `--resume`, in turn with release 1.0.0."""

import argparse
import io
import os
import statistics
import subprocess
import tarfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from common import Workspace, timed
from sweep import bare_forward_pass

from safetynet_audit.formats.io.folder import sha256_of
from safetynet_audit.loader.bundle import read_bundle
from safetynet_audit.loader.discover import find_manifest

RELEASE = "653febd"


def released_source(folder: Path) -> Path:
    if not folder.exists():
        repository = Path(__file__).parent.parent
        archive = subprocess.check_output(["git", "-C", repository, "archive", RELEASE])
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


def hashing(truth: Path) -> float:
    begun = time.perf_counter()
    with ThreadPoolExecutor(os.cpu_count()) as threads:
        list(threads.map(sha256_of, truth.glob("*.h5")))
    return time.perf_counter() - begun


def compare(name: str, runs: dict[str, Callable[[], float]], repeats: int) -> None:
    """Each as a ratio to the first of its own round, so that a slow spell hits both alike."""
    rounds = [[run() for run in runs.values()] for _ in range(repeats)]
    for column, label in enumerate(runs):
        seconds = statistics.median(times[column] for times in rounds)
        ratios = sorted(times[column] / times[0] for times in rounds)
        spread = f"{statistics.median(ratios):.2f} ({ratios[0]:.2f} to {ratios[-1]:.2f})"
        print(f"{name}, {label}: {seconds:.2f} s, {spread}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    space = Workspace(parser)
    sources = {"1.0.0": released_source(space.folder / "release"), "today": None}
    outs = {label: space.folder / f"out-{label}" for label in sources}
    repeats = space.arguments.repeats

    def audit(label: str, name: str, model: str, *flags: str) -> float:
        arguments = space.bundle(name), "--truth", space.truth(model), "--out", outs[label]
        return timed("audit", *arguments, "--no-report", *flags, source=sources[label]).seconds

    def report(label: str) -> float:
        return timed("report", outs[label], "--out", outs[label], source=sources[label]).seconds

    for label in sources:
        audit(label, "hcas-sisl", "hcas")
    compare("report", {label: partial(report, label) for label in sources}, 3 * repeats)

    vcas, truth = ("vcas-castrainer", "vcas"), space.truth("vcas")
    bundle = read_bundle(find_manifest(space.bundle(vcas[0])), truth=truth).bundle
    assert bundle
    audits = {label: partial(audit, label, *vcas) for label in sources}
    compare("audit", {"bare pass": partial(bare_forward_pass, bundle)} | audits, repeats)
    resumed = {label: partial(run, "--resume") for label, run in audits.items()}
    compare("--resume", {"hashing": partial(hashing, truth)} | resumed, 3 * repeats)


if __name__ == "__main__":
    main()
