"""`check`"""

import os
import subprocess
from pathlib import Path
from typing import Annotated

import typer

from safetynet_audit.cli import options as o
from safetynet_audit.cli.console import remark


def check(
    bundles: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="BUNDLE...", help="Manifests, their folders, or folders of such folders."
        ),
    ] = None,
    profile: o.Profile = None,
    format: o.FormatOption = o.Format.TEXT,
    output: o.Output = None,
    summary: o.Summary = None,
    fail_on: o.FailOnOption = o.FailOn.ERROR,
    no_waivers: o.NoWaivers = False,
    allow_outside: o.AllowOutside = False,
    catalogue: o.Catalogue = None,
    changed: Annotated[
        bool,
        typer.Option("--changed", help="The arguments are changed files: check their bundles."),
    ] = False,
    quiet: o.Quiet = False,
    verbose: o.Verbose = False,
) -> None:
    """Judge the static rules. No sweep runs."""
    from safetynet_audit import api
    from safetynet_audit.cli.results import Results
    from safetynet_audit.formats.discover import find_manifests, manifests_touched_by

    with Results(format, output, fail_on, verbose - quiet, summary) as results:
        if changed:
            bundles = manifests_touched_by([*(bundles or ()), *_staged_deletions()], Path.cwd())
            if not bundles:
                results.finish()
                remark("No changed file belongs to a Safety Net.")
                return
        if not bundles:
            raise typer.BadParameter("name a manifest or a folder.", param_hint="BUNDLE")
        manifests: list[Path] = []
        for bundle in bundles:
            with results.attempt(bundle):
                manifests += find_manifests(bundle)
        for manifest in dict.fromkeys(manifests):
            with results.attempt(manifest):
                record = api.check(
                    manifest,
                    profile=profile,
                    no_waivers=no_waivers,
                    allow_outside=allow_outside,
                    catalogue=catalogue,
                )
                results.add(record, manifest)
        raise typer.Exit(results.finish())


def _staged_deletions() -> list[Path]:
    """pre-commit passes only the files that still exist."""
    command = [
        "git",
        "diff",
        "--cached",
        "--name-only",
        "--relative",
        "--no-renames",
        "--diff-filter=D",
        "-z",
    ]
    try:
        names = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return []
    return [Path(os.fsdecode(name)) for name in names.split(b"\0") if name]
