"""`selftest`"""

from pathlib import Path

import typer

from safetynet_audit.cli import console
from safetynet_audit.cli import options as o


def selftest(out: o.Out = Path("safetynet-selftest")) -> None:
    """Show that this installation finds seeded defects. Exit 3 if it does not."""
    from safetynet_audit.selftest import run

    with console.progress() as progress:
        results = run.selftest(out, progress)
    failed = [result for result in results if not result.passed]
    for case in failed:
        console.say(
            f"{case.requirement}, {case.defect}: expected {case.expected}, found {case.found}"
        )
    console.say(
        f"{len(results) - len(failed)} of {len(results)} cases passed: {out / run.RESULTS_NAME}"
    )
    raise typer.Exit(3 if failed else 0)
