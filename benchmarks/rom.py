"""Measure the ROM of each form: of what `build --smallest` makes, or of another bundle."""

import argparse
import re
from collections import Counter

from common import Subject, timed

from safetynet_audit import check


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--refine", type=int, default=1)
    parser.add_argument("--time-budget", type=float, help="seconds for the training")
    space = Subject(parser)
    if space.arguments.bundle:
        bundle = space.bundle
    else:
        parts = space.arguments.refine
        flags = "--refine", parts, "--smallest", "--packed"
        if budget := space.arguments.time_budget:
            flags += "--time-budget", budget
        name = f"smallest-{space.model}-{parts}"
        bundle = space.build(name, space.model, space.own_truth, *flags)
        print(Counter(str(each.layer_sizes) for each in check(bundle).subject.networks))
    for form in ("safety-net", "diagram"):
        exported = timed("export", bundle, "--out", space.folder / "c", "--form", form, "--quiet")
        print(f"{form}: {re.findall('ROM: (.*) of', exported.output)[0]}; export: {exported}")


if __name__ == "__main__":
    main()
