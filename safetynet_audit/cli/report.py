"""`report`"""

from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Annotated

import typer

from safetynet_audit.cli import console
from safetynet_audit.cli import options as o
from safetynet_audit.domain.errors import AuditError


def report(
    evidence: Annotated[
        list[Path],
        typer.Argument(
            metavar="EVIDENCE...", help="Records, their folders or PDFs. Several make a system."
        ),
    ],
    out: o.Out,
    case: Annotated[
        Path | None,
        typer.Option(
            "--case", metavar="FILE", help="Attach the applicant's documents and reviews."
        ),
    ] = None,
    easa_issue: o.EasaIssue = 2,
) -> None:
    """Render a dossier from one record or several, with no new sweep."""
    from safetynet_audit.formats.io.output import write_file
    from safetynet_audit.parallel.workers import early_helper
    from safetynet_audit.record import outputs
    from safetynet_audit.record.lock import Locks
    from safetynet_audit.report.dossier import pdf

    # WeasyPrint takes as long to start as the HTML takes to make, so they run side by side.
    with Locks() as locks, early_helper() as helper:
        locks.take(out)
        pages = helper.submit(_all_but_the_pdf, evidence, out, easa_issue, case)
        with suppress(AuditError):  # `render_pdf` says it again, once all else is written.
            pdf.typesetting_hash()
        html, embedded, remarks, problems = pages.result()
        write_file(out / outputs.PDF_NAME, pdf.render_pdf(html, embedded))
    for line in remarks:
        console.say(line)
    console.say(f"Dossier: {out / outputs.HTML_NAME} and {out / outputs.PDF_NAME}")
    if problems:
        console.complain(f"{problems[0]}. Audit again.")
        raise typer.Exit(1)


def _all_but_the_pdf(
    evidence: list[Path], out: Path, easa_issue: int, case: Path | None
) -> tuple[str, dict[str, bytes], list[str], list[str]]:
    """Return the HTML, the PDF's attachments, the lines to print, and any contradictions."""
    from safetynet_audit.objectives.consistency import contradictions
    from safetynet_audit.report.dossier.case_view import CaseView
    from safetynet_audit.report.dossier.writing import write_all_but_the_pdf

    contents, html = write_all_but_the_pdf(evidence, out, easa_issue, case)
    named, reviews = contents.named, CaseView.of(contents).reviews
    remarks = [f"part {name}: {named[name].record.verdict}" for name in named if contents.is_system]
    remarks += [f"not covered: {name}" for name in contents.not_covered]
    remarks += [f"review {row}" for row in reviews if row.standing != "accepted"]
    # Somewhere on earth it may be tomorrow already.
    latest = datetime.now(UTC).date() + timedelta(days=1)
    remarks += [
        f"review {row.number} is dated {row.review.date}, which is in the future"
        for row in reviews
        if row.review.date > latest
    ]
    problems = [
        f"{name if contents.is_system else evidence[0]}: the record contradicts itself, and the "
        f"dossier says so: {problem}"
        for name, part in named.items()
        for problem in contradictions(part.record)
    ]
    return html, contents.embedded, remarks, problems
