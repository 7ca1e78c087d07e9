"""Time `build`, `pack` and `repair --harden` at full size. The other benchmarks use that bundle."""

import argparse
import shutil
import tempfile
from pathlib import Path

from common import Subject, timed


def main() -> None:
    space = Subject(argparse.ArgumentParser(description=__doc__))
    if not space.arguments.bundle:
        shutil.rmtree(space.folder / f"built-{space.model}", ignore_errors=True)
    for command in (["pack"], ["repair", "--harden"]):
        with tempfile.TemporaryDirectory(dir=space.folder) as scratch:
            files = space.bundle, "--truth", space.own_truth, "--out", Path(scratch, "new")
            measured = timed(*command, *files, "--quiet")
        print(f"{' '.join(command)}: {measured}, exit {measured.code}\n{measured.output}")


if __name__ == "__main__":
    main()
