"""`pack`"""

from typing import Annotated

import typer

from safetynet_audit.cli import console
from safetynet_audit.cli import options as o
from safetynet_audit.cli.products import judge


def pack(
    bundle: o.Bundle,
    out: o.Out,
    truth: o.OptionalTruth = None,
    unpack: Annotated[
        bool, typer.Option("--unpack", help="Turn packed tables back into snet.")
    ] = False,
    profile: o.Profile = None,
    allow_outside: o.AllowOutside = False,
    quiet: o.Quiet = False,
) -> None:
    """Write a copy with compact binary tables. With --truth, the copy is swept too."""
    from safetynet_audit.construct import pack as packer
    from safetynet_audit.loader.discover import find_manifest

    manifest = find_manifest(bundle)
    for change in packer.pack(
        manifest, out, truth, profile, unpack=unpack, allow_outside=allow_outside
    ):
        console.say(change)
    raise typer.Exit(judge(out / manifest.name, truth, adopt=bool(profile), quiet=quiet).exit_code)
