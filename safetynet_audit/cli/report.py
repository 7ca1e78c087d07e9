"""`report`"""

import typer

from safetynet_audit.cli import console
from safetynet_audit.cli import options as o


def report(evidence: o.Evidence, out: o.Out, easa_issue: o.EasaIssue = 2) -> None:
    """Render the dossier again, from the record alone."""
    from safetynet_audit.record import outputs
    from safetynet_audit.record.lock import Locks
    from safetynet_audit.report.dossier import write_dossier
    from safetynet_audit.verify.consistency import contradictions

    with Locks() as locks:
        locks.take(out)
        record = write_dossier(evidence, out, easa_issue)
    console.say(f"Dossier: {out / outputs.HTML_NAME} and {out / outputs.PDF_NAME}")
    if problems := contradictions(record):
        console.complain(
            f"{evidence}: the record contradicts itself, and the dossier says so: "
            f"{problems[0]}. Audit again."
        )
        raise typer.Exit(1)
