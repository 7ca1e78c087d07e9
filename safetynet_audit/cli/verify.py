"""`verify`"""

from pathlib import Path
from typing import Annotated

import typer

from safetynet_audit.cli import console
from safetynet_audit.cli import options as o


def verify(
    evidence: o.Evidence,
    bundle: Annotated[
        Path, typer.Option("--bundle", metavar="BUNDLE", help="The manifest, or its folder.")
    ],
    truth: o.OptionalTruth = None,
    replay: Annotated[
        bool, typer.Option("--replay", help="Repeat the audit, and compare.")
    ] = False,
    key: Annotated[
        Path | None,
        typer.Option("--key", metavar="PUBLIC_KEY", help="Check the signature with this PEM key."),
    ] = None,
    profile: o.Profile = None,
    observed: o.Observed = None,
    converted: o.Converted = None,
    allow_outside: o.AllowOutside = False,
    quiet: o.Quiet = False,
) -> None:
    """Check that a record still describes these files, and that it is consistent."""
    from safetynet_audit.record import verify as verifier
    from safetynet_audit.record.replay import Sources

    sources = Sources(bundle, truth, profile, observed, converted, allow_outside)
    with console.progress(quiet) as progress:
        result = verifier.verify(evidence, sources, key, replay, progress)
    kinds = {"ok": result.confirmed, "not checked": result.not_checked, "problem": result.problems}
    for kind, lines in kinds.items():
        for line in lines if kind == "problem" or not quiet else ():
            console.say(f"{kind}: {line}")
    console.say(
        f"{'NOT VERIFIED' if result.problems else 'VERIFIED'}: a record with the verdict "
        f"{result.record.verdict}"
    )
    raise typer.Exit(1 if result.problems else 0)
