"""What the benchmarks share: their inputs, and timing a whole process."""

import argparse
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import psutil

from safetynet_audit.loader.discover import find_manifest

MODELS = ("hcas", "vcas", "vcas-2018")


@dataclass(frozen=True)
class Measured:
    seconds: float
    #: The greatest sum of the resident memory of the process and its children.
    gigabytes: float
    #: The same without what is mapped from files, which the system can drop at any time.
    unmapped: float
    code: int
    output: str

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.gigabytes:.2f} GB"


def timed(*arguments: object) -> Measured:
    """Run safetynet-audit as a user would."""
    command = [sys.executable, "-P", "-m", "safetynet_audit", *map(str, arguments)]
    begun, peak, unmapped = time.perf_counter(), 0, 0
    process = psutil.Popen(command, stdout=subprocess.PIPE, text=True)
    while True:
        try:
            output, _ = process.communicate(timeout=0.2)
            break
        except subprocess.TimeoutExpired:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                memory = [member.memory_info() for member in family]
                peak = max(peak, sum(each.rss for each in memory))
                unmapped = max(unmapped, sum(each.rss - each.shared for each in memory))
    if process.returncode not in (0, 1):
        raise SystemExit(f"{' '.join(command)} exited with {process.returncode}")
    seconds = time.perf_counter() - begun
    return Measured(seconds, peak / 1e9, unmapped / 1e9, process.returncode, output)


class Workspace:
    """Keeps ground truth and built bundles, so that each is made once."""

    def __init__(self, parser: argparse.ArgumentParser) -> None:
        parser.add_argument(
            "--work",
            type=Path,
            default=Path("benchmarks/work"),
            help="where bundles and ground truth are kept",
        )
        self.arguments = parser.parse_args()
        self.folder: Path = self.arguments.work
        self.folder.mkdir(parents=True, exist_ok=True)

    def truth(self, model: str) -> Path:
        folder = self.folder / "truth" / model
        if not any(folder.glob("*.h5")):
            solved = timed("reference", model, "--out", folder)
            print(f"reference {model}: {solved}. {solved.output.strip()}")
        return folder

    def build(self, name: str, spec: object, truth: Path, *flags: object) -> Path:
        """Build afresh. The bundle gets its name only when it is whole."""
        bundle, scratch = self.folder / name, self.folder / "building"
        for folder in (bundle, scratch):
            shutil.rmtree(folder, ignore_errors=True)
        built = timed("build", spec, "--truth", truth, "--out", scratch / name, "--quiet", *flags)
        print(f"build {name}: {built}, exit {built.code}\n{built.output}", flush=True)
        return (scratch / name).rename(bundle)


class Subject(Workspace):
    """One bundle and its ground truth: what `build` makes, unless another is named."""

    def __init__(self, parser: argparse.ArgumentParser) -> None:
        parser.add_argument("model", nargs="?", default="hcas", choices=MODELS)
        parser.add_argument(
            "--bundle", type=Path, help="another bundle of that model: a folder, or its archive"
        )
        super().__init__(parser)
        self.model: str = self.arguments.model
        if self.model == "vcas-2018" and not self.arguments.bundle:
            parser.error("`build` has no spec for vcas-2018, so name a bundle with --bundle")

    @cached_property
    def own_truth(self) -> Path:
        return self.truth(self.model)

    @cached_property
    def bundle(self) -> Path:
        if not (given := self.arguments.bundle):
            kept = self.folder / f"built-{self.model}"
            return kept if kept.is_dir() else self.build(kept.name, self.model, self.own_truth)
        if given.is_dir():
            return given
        unpacked = self.folder / "unpacked" / given.name
        shutil.rmtree(unpacked, ignore_errors=True)
        shutil.unpack_archive(given, unpacked)
        return find_manifest(unpacked).parent
