"""The trace matrix of one record or of several, where the worst status counts."""

from dataclasses import dataclass, replace

from safetynet_audit.record.contents import Contents
from safetynet_audit.record.model import Objective, Status
from safetynet_audit.report.dossier.case_view import CaseView
from safetynet_audit.report.dossier.evidence import Row, numbered
from safetynet_audit.report.requirements import requirement_rows

_WORST_FIRST: tuple[Status, ...] = ("failed", "no-evidence", "partial", "supported")
Table = list[dict[str, str]]


@dataclass(frozen=True)
class JointRow:
    #: With the worst status of the parts, and the waived rules of all.
    objective: Objective
    #: By part. One whose catalogue lacks the objective has no evidence for it.
    rows: dict[str, Row]


def default_title(contents: Contents) -> str:
    return f"Safety Net audit: {' and '.join(contents.named)}"


def joint_rows(contents: Contents) -> list[JointRow]:
    by_part = {
        name: {row.objective.id: row for row in numbered(part.record)[1]}
        for name, part in contents.named.items()
    }
    # A later release's catalogue has more objectives, and its wording counts.
    defined: dict[str, Objective] = {}
    for rows in sorted(by_part.values(), key=len, reverse=True):
        defined |= {id: row.objective for id, row in rows.items() if id not in defined}
    found = []
    for id, objective in defined.items():
        absent = Row(
            replace(objective, status="no-evidence", waived_rules=[], basis=None), "", [], []
        )
        own = {name: rows.get(id, absent) for name, rows in by_part.items()}
        status = min((row.objective.status for row in own.values()), key=_WORST_FIRST.index)
        waived = sorted({rule for row in own.values() for rule in row.objective.waived_rules})
        found.append(JointRow(replace(objective, status=status, waived_rules=waived), own))
    return found


def qualified(contents: Contents, part: str, text: str) -> str:
    """In a system, say which part a text is about."""
    return f"{part}: {text}" if contents.is_system else text


def matrix_table(contents: Contents, easa_issue: int) -> Table:
    """Return a row for each objective, and then one for each stated requirement."""
    case = CaseView.of(contents)
    table = [_objective_row(contents, row, case, easa_issue) for row in joint_rows(contents)]
    blank = dict.fromkeys(table[0], "")
    for name, part in contents.named.items():
        for row in requirement_rows(part.record):
            traced_to = ", ".join(row.traced_to) or "nothing"
            cells = {
                "id": qualified(contents, name, row.requirement.id),
                "status": row.status,
                "group": "requirement",
                "asks_for": row.requirement.text,
                "evidence": f"{row.state}: {row.figures} | traced to {traced_to}",
                "waived_rules": "S-009" * row.waived,
                "left_to_the_applicant": "Validate the requirement.",
                "record_sha256": part.sha256,
            }
            table.append(blank | cells)
    return table


def _objective_row(
    contents: Contents, joint: JointRow, case: CaseView, easa_issue: int
) -> dict[str, str]:
    def of_parts(texts: dict[str, str]) -> str:
        return " || ".join(qualified(contents, name, text) for name, text in texts.items() if text)

    objective, rows = joint.objective, joint.rows
    left_out = contents.not_covered
    results = {
        name: " | ".join(f"{each.state}: {each.figures}" for each in row.results)
        for name, row in rows.items()
    }
    numbers = {name: " ".join(each.number for each in row.evidence) for name, row in rows.items()}
    statuses: dict[str, str] = {name: row.objective.status for name, row in rows.items()}
    return {
        "id": objective.id,
        "status": objective.status,
        "group": objective.group,
        "asks_for": objective.asks,
        "evidence": of_parts(results),
        "waived_rules": " ".join(objective.waived_rules),
        "left_to_the_applicant": objective.applicant,
        **({"issue_03_provisional": " ".join(objective.issue_03)} if easa_issue == 3 else {}),
        "basis": of_parts({name: row.objective.basis or "" for name, row in rows.items()}),
        "why": objective.why or "",
        **({"status_of_parts": of_parts(statuses)} if contents.is_system else {}),
        "evidence_numbers": of_parts(numbers),
        "documents": " | ".join(map(str, case.documents_of(objective.id))),
        "reviews": " | ".join(map(str, case.reviews_of(objective.id))),
        "record_sha256": " ".join(part.sha256 for part in contents.parts),
        **({"bundles_not_covered": " | ".join(left_out)} if left_out else {}),
    }


def evidence_table(contents: Contents) -> Table:
    """Return a row for each piece of evidence."""
    return [
        {
            "number": qualified(contents, name, piece.number),
            "check": qualified(contents, name, piece.result.id),
            "title": piece.title,
            "state": piece.word,
            "found": piece.result.figures,
            "objectives": " ".join(sorted(piece.objectives)),
            "record_sha256": part.sha256,
        }
        for name, part in contents.named.items()
        for piece in numbered(part.record)[0]
    ]
