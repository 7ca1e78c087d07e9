"""Time `--closed-loop` beside the plain audit, and print its counts."""

import argparse
import json
import statistics

from common import Subject, timed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100_000)
    parser.add_argument("--repeats", type=int, default=3)
    space = Subject(parser)
    out = space.folder / "out-closed-loop"
    command = "audit", space.bundle, "--truth", space.own_truth, "--out", out
    flags = "--closed-loop", space.model.partition("-")[0], "--runs", space.arguments.runs
    ratios = []
    for _ in range(space.arguments.repeats):
        plain, flown = (timed(*command, "--no-report", "--quiet", *more) for more in ((), flags))
        print(f"plain: {plain}; closed loop: {flown}, {flown.unmapped:.2f} GB without mapped files")
        ratios.append(flown.seconds / plain.seconds)
    print(f"median ratio: {statistics.median(ratios):.1f}")
    loop = json.loads((out / "evidence.json").read_text())["closed_loop"]
    del loop["worst_runs"]
    for key, value in loop.items():
        print(f"{key}: {value}")


if __name__ == "__main__":
    main()
