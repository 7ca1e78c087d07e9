"""What every release's dossier shows of its record, whatever its layout.

A later release may move and reword all else. It must keep these, or old and new dossiers could no
longer be held to their records.
"""

import csv
import hashlib
import html
import io
import re
import unicodedata
from collections.abc import Iterator
from itertools import zip_longest
from xml.etree import ElementTree

from safetynet_audit.domain.errors import brief
from safetynet_audit.record.contents import Contents, Part
from safetynet_audit.record.model import Objective, Record
from safetynet_audit.report.dossier import reqif
from safetynet_audit.report.dossier.case_view import CaseView
from safetynet_audit.report.dossier.matrix import joint_rows
from safetynet_audit.report.pages import plain
from safetynet_audit.report.view import totals_line

_VERDICTS = {"pass": "✓PASS", "fail": "✗FAIL", "incomplete": "!INCOMPLETE"}
_STATUS = "[✓✗!○](supported|partial|failed|no-evidence)"
_SEVERITIES = {"error": "✗error", "warning": "!warning", "note": "○note"}
#: A dossier shows at least this many findings, and of each message at least this much.
_FINDINGS, _OPENING = 40, 300
#: The columns of the CSV files that hold facts. The others hold text of the rendering release.
_FACT_COLUMNS = {
    *("id", "status", "group", "waived_rules"),
    *("rule", "severity", "waived", "file", "line", "pointer", "message", "count"),
}
#: Those that not every release wrote.
_LATER_FACT_COLUMNS = {"record_sha256", "part", "bundles_not_covered"}
_ESCAPE = re.compile(r"\\(?:x([0-9a-f]{2})|u([0-9a-f]{4})|U(00(?:0[0-9a-f]|10)[0-9a-f]{4}))")


class Differs(Exception):
    """The file is not what the record gives."""


def squeezed(text: str) -> str:
    """Take out what fonts change: spaces, line breaks, ligatures and escapes for a glyph."""
    text = _ESCAPE.sub(lambda code: chr(int(code[code.lastindex or 0], 16)), text)
    return re.sub(r"[\s`\u200b-\u200d\ufe0e\ufe0f]", "", unicodedata.normalize("NFKC", text))


def text_of_html(page: str) -> str:
    shown = re.sub(r"(?is)<!--.*?(-->|$)|<(style|script|template)\b.*?(</\2>|$)", "", page)
    return html.unescape(re.sub("<[^<>]*>", "", shown))


def require_facts(text: str, contents: Contents) -> None:
    """Raise `Differs` unless the text has the verdicts, totals, statuses, findings and case."""
    shown = first = squeezed(text)
    quoted = squeezed(b"".join(contents.embedded.values()).decode(errors="replace"))
    shares = [shown]
    if contents.is_system:
        first, *shares = re.split(rf"Part\d+of{len(contents.parts)}:", shown)
        if len(shares) != len(contents.parts):
            raise Differs("it has other parts")
        _require_verdict(first, contents.verdict, quoted)
        for cause in _other_statuses(first, [row.objective for row in joint_rows(contents)]):
            raise Differs(cause)
    for part, share in zip(contents.parts, shares, strict=True):
        _require_record(share, part, quoted)
    case = CaseView.of(contents)
    due = [row.document.attachment.sha256 for row in case.documents if row.document.attachment]
    due += [f"{row.standing}{plain(row.reviewer)}" for row in case.reviews]
    if not all(squeezed(each) in first for each in due):
        raise Differs("it shows other documents or reviews")


def _require_verdict(shown: str, verdict: str, quoted: str) -> None:
    others = (word for each, word in _VERDICTS.items() if each != verdict)
    if _VERDICTS[verdict] not in shown or any(w in shown and w not in quoted for w in others):
        raise Differs("it shows another verdict")


def _require_record(shown: str, part: Part, quoted: str) -> None:
    record = part.record
    # An earlier release hashed a record as it found it, with either kind of line end.
    forms = part.data, part.data.replace(b"\n", b"\r\n")
    if not any(hashlib.sha256(form).hexdigest()[:16] in shown for form in forms):
        raise Differs("it names another record")
    _require_verdict(shown, record.verdict, quoted)
    if not re.search(rf"(?<![\d,]){re.escape(squeezed(totals_line(record)))}", shown):
        raise Differs("it shows other totals")
    for cause in (*_other_statuses(shown, record.objectives), *_absent_findings(shown, record)):
        raise Differs(cause)


def _other_statuses(shown: str, objectives: list[Objective]) -> Iterator[str]:
    core = [objective for objective in objectives if objective.group == "core"]
    for status in dict.fromkeys(objective.status for objective in core):
        ids = [objective.id for objective in core if objective.status == status]
        if squeezed(f"{status} {len(ids)} of {len(core)} {', '.join(ids[:40])}") not in shown:
            yield f"it does not sum up the objectives that are {status}"
    for objective in (each for each in objectives if each.group != "out-of-reach"):
        if _statuses_of(objective, shown) != {objective.status}:
            yield f"it shows another status for {brief(objective.id)}"


def _statuses_of(objective: Objective, shown: str) -> set[str]:
    """In the trace matrix, the status stands between the ID and what it asks, or after both."""
    id, asks, later_ids = (
        re.escape(squeezed(str(text)))
        for text in (plain(objective.id), plain(objective.asks), "".join(objective.issue_03))
    )
    row = f"{id}(?:{_STATUS}(?:{later_ids})?{asks}|(?:{later_ids})?{asks}{_STATUS})"
    return {before or after for before, after in re.findall(row, shown)}


def _absent_findings(shown: str, record: Record) -> Iterator[str]:
    for finding in record.findings[:_FINDINGS]:
        badge = f"waived{finding.severity}" if finding.waived else _SEVERITIES[finding.severity]
        # From the first `=` on, a release may write a state with fewer digits.
        opening = plain(finding.message[:_OPENING].partition("=")[0])
        if squeezed(f"{badge}{finding.rule}{opening}") not in shown:
            yield f"it does not show the {finding.severity} of {brief(finding.rule)}"


def csv_cells(content: bytes) -> list[list[str]]:
    text = content.decode(errors="replace").removeprefix("\ufeff")
    try:
        return list(csv.reader(io.StringIO(text, newline="")))
    except csv.Error as error:
        raise Differs("it cannot be read as a table") from error


def reqif_cells(content: bytes) -> list[list[str]]:
    """Return the ID, the status and the records' hashes of each objective and requirement."""
    try:
        root = ElementTree.fromstring(content)
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise Differs("it cannot be read as XML") from error
    names = {each.get("IDENTIFIER"): each.get("LONG-NAME") for each in root.iter()}
    rows = [["id", "status", "record_sha256"]]
    for item in root.iterfind(".//{*}SPEC-OBJECT"):
        values = {
            names.get(value.findtext("{*}DEFINITION/*")): value.get("THE-VALUE", "")
            for value in item.iterfind("{*}VALUES/*")
        }
        if names.get(item.findtext("{*}TYPE/*")) in ("Objective", "Requirement"):
            rows.append([values.get(name, "") for name in (reqif.ID, reqif.STATUS, reqif.RECORD)])
    return rows


def same_cells(found: list[list[str]], expected: list[list[str]]) -> bool:
    """Compare two tables by their headings, and return whether they hold the same.

    Raises `Differs` if a fact is wrong or missing.
    """
    (header, *rows), (headings, *wanted) = found or [[]], expected
    if not _FACT_COLUMNS & set(headings) <= set(header) or len(set(header)) < len(header):
        raise Differs("it has other columns")
    facts = (_FACT_COLUMNS | _LATER_FACT_COLUMNS) & set(headings) & set(header)
    same = set(header) == set(headings)
    for number, (row, due_row) in enumerate(zip_longest(rows, wanted), 2):
        if not (row and due_row) or len(row) != len(header):
            raise Differs(f"line {number} differs")
        cells, due = dict(zip(header, row, strict=True)), dict(zip(headings, due_row, strict=True))
        if any(cells[column] != due[column] for column in facts):
            raise Differs(f"line {number} differs")
        same &= cells.items() <= due.items()
    return same
