"""`query`"""

import json
from pathlib import Path
from typing import Annotated

import typer

from safetynet_audit.cli import console
from safetynet_audit.cli import options as o
from safetynet_audit.cli.parsing import parse_assignments
from safetynet_audit.domain.errors import AuditError


def query(
    bundle: o.Bundle,
    state: Annotated[
        list[str], typer.Argument(metavar="NAME=VALUE...", help="One for each input that varies.")
    ],
    profile: o.Profile = None,
    truth: Annotated[
        Path | None,
        typer.Option(
            "--truth", metavar="PATH", help="Only if the normalisation is the ground truth's."
        ),
    ] = None,
    allow_outside: o.AllowOutside = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the answer as JSON.")] = False,
) -> None:
    """Ask a Safety Net for its advisory in one state."""
    from safetynet_audit.domain.finding import describe_point
    from safetynet_audit.domain.quantiser import Refused
    from safetynet_audit.runtime import load

    values = parse_assignments(state)
    module = load(bundle, profile=profile, truth=truth, allow_outside=allow_outside)
    try:
        advice = module.advise(module.as_meant(values))
    except Refused as refusal:
        raise AuditError(f"{bundle}: no advisory: {refusal}.") from refusal
    console.remark_on_guesses(module.assumptions)
    if as_json:
        print(json.dumps(advice._asdict() | {"point": module.point(advice)}))
    else:
        console.say(
            f"{advice.name} (advisory {advice.advisory}), from the {advice.source} {advice.file}"
        )
        console.say(f"grid point: {describe_point(module.point(advice))}")
