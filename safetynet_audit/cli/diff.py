"""`diff`"""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from safetynet_audit.cli import console
from safetynet_audit.cli import options as o


class DiffFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


def diff(
    old: Annotated[Path, typer.Argument(metavar="OLD", help="A bundle, or an evidence record.")],
    new: Annotated[Path, typer.Argument(metavar="NEW", help="Another of the same kind.")],
    advisories: Annotated[
        bool, typer.Option("--advisories", help="Count the points whose advisory changed.")
    ] = False,
    truth: Annotated[
        Path | None,
        typer.Option(
            "--truth", metavar="PATH", help="Audit both bundles, and compare the sweeps too."
        ),
    ] = None,
    profile: o.Profile = None,
    allow_outside: o.AllowOutside = False,
    format: Annotated[DiffFormat, typer.Option("--format")] = DiffFormat.TEXT,
) -> None:
    """Say what changed in meaning, and which evidence is stale. Exit 1 on a regression."""
    from safetynet_audit.diff.sides import compare_paths
    from safetynet_audit.options import AuditOptions
    from safetynet_audit.report import difference

    with console.progress() as progress:
        options = AuditOptions(
            truth=truth, profile=profile, allow_outside=allow_outside, progress=progress
        )
        found, record = compare_paths(old, new, advisories, options)
    if format == DiffFormat.JSON:
        console.emit(difference.as_json(found))
    else:
        sys.stdout.write(difference.as_text(found, record))
    raise typer.Exit(1 if found.regression else 0)
