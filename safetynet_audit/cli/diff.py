"""`diff`"""

import sys
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from safetynet_audit.cli import console
from safetynet_audit.cli import options as o


class DiffFormat(StrEnum):
    TEXT = "text"
    JSON = "json"
    MARKDOWN = "markdown"


def diff(
    old: Annotated[
        Path,
        typer.Argument(metavar="OLD", help="A bundle or a record; with --base, today's bundle."),
    ],
    new: Annotated[
        Path | None, typer.Argument(metavar="[NEW]", help="Another of the same kind.")
    ] = None,
    base: Annotated[
        str | None,
        typer.Option("--base", metavar="GIT_REF", help="Compare the bundle with its state there."),
    ] = None,
    fail_on_change: Annotated[
        bool, typer.Option("--fail-on-change", help="As --advisories, and fail if any changed.")
    ] = False,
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
    format: Annotated[
        DiffFormat, typer.Option("--format", help="How to print the changes.")
    ] = DiffFormat.TEXT,
) -> None:
    """Say what changed in meaning, and which evidence is stale. Exit 1 on a regression."""
    from safetynet_audit.diff import sides
    from safetynet_audit.options import AuditOptions
    from safetynet_audit.report import difference

    with console.progress() as progress:
        options = AuditOptions(
            truth=truth, profile=profile, allow_outside=allow_outside, progress=progress
        )
        if new and base is None:
            before, after = sides.sides_at(old, new, options)
        elif base is not None and not new:
            before, after, notes = sides.sides_since(base, old, options)
            for note in notes:
                console.remark(f"note: {note}")
        else:
            raise typer.BadParameter("name OLD and NEW, or one bundle and --base.")
        found = sides.compare_sides(before, after, advisories or fail_on_change, progress)
    if fail_on_change and found.advisories and found.advisories.changed:
        found = replace(found, regression=True)
    if format == DiffFormat.TEXT:
        sys.stdout.write(difference.as_text(found, after.record))
    elif format == DiffFormat.JSON:
        console.emit(difference.as_json(found))
    else:
        console.emit(difference.as_markdown(found, after.record))
    raise typer.Exit(1 if found.regression else 0)
