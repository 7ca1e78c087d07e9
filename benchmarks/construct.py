"""Time `build`, `repair --harden` and `pack` at full size."""

import argparse
import tempfile
from pathlib import Path

from common import Workspace, timed

TASKS = ("build-hcas", "build-vcas", "harden", "pack")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=TASKS)
    space = Workspace(parser)
    for task in space.arguments.only or TASKS:
        model = "hcas" if task == "build-hcas" else "vcas"
        truth = ["--truth", space.truth(model), "--quiet"]
        with tempfile.TemporaryDirectory(dir=space.folder) as scratch:
            out = Path(scratch, "new")
            if task.startswith("build"):
                built = timed("build", model, "--out", out, *truth)
                print(f"{task}: {built}, exit {built.code}\n{built.output}")
                measured = timed("pack", out, "--out", Path(scratch, "packed"), "--quiet")
                task += ", packed"
            else:
                command = ["repair", "--harden"] if task == "harden" else ["pack"]
                measured = timed(
                    *command, space.bundle("vcas-castrainer"), "--out", out, *truth[:2]
                )
            print(f"{task}: {measured}, exit {measured.code}\n{measured.output}", flush=True)


if __name__ == "__main__":
    main()
