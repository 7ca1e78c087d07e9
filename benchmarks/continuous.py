"""Time `--between-points` beside the plain audit, and `--prove-cells`."""

import argparse
import json
import statistics

from common import Subject, timed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--prove-cells", action="store_true")
    space = Subject(parser)
    out = space.folder / "out-continuous"
    command = "audit", space.bundle, "--truth", space.own_truth, "--out", out

    def audit(*flags: str, key: str = "") -> float:
        measured = timed(*command, "--no-report", "--quiet", *flags)
        figures = json.loads((out / "evidence.json").read_text()).get(key, {})
        shown = {key: value for key, value in figures.items() if isinstance(value, int | float)}
        print(f"audit {' '.join(flags)}: {measured} {shown or ''}")
        return measured.seconds

    pairs = [
        (audit(), audit("--between-points", key="between_points"))
        for _ in range(space.arguments.repeats)
    ]
    if pairs:
        plain, bounded = map(statistics.median, zip(*pairs, strict=True))
        print(f"ratio of the medians: {bounded / plain:.2f}")
    if space.arguments.prove_cells:
        audit("--prove-cells", key="cell_proof")
        audit("--prove-cells", "--resume", key="cell_proof")


if __name__ == "__main__":
    main()
