"""The objectives, requirements and evidence with their links, in ReqIF 1.2.

An identifier follows from the audited function and the object's own ID, and from no result. So a
second import updates the first.
"""

import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from safetynet_audit.formats.io.output import printable
from safetynet_audit.record.contents import Contents
from safetynet_audit.report.dossier.case_view import CaseView
from safetynet_audit.report.dossier.evidence import numbered
from safetynet_audit.report.dossier.matrix import Table, default_title, qualified
from safetynet_audit.report.requirements import requirement_rows
from safetynet_audit.version import __version__

NAMESPACE = "http://www.omg.org/spec/ReqIF/20110401/reqif.xsd"
ID, TEXT, STATUS, RECORD = "ReqIF.ForeignID", "ReqIF.Text", "Status", "Record_SHA256"
#: The attribute for each column of the trace matrix.
_COLUMNS = {
    "id": ID,
    "asks_for": TEXT,
    "status": STATUS,
    "status_of_parts": "Status_of_parts",
    "group": "Group",
    "evidence_numbers": "Evidence_numbers",
    "evidence": "Evidence",
    "waived_rules": "Waived_rules",
    "left_to_the_applicant": "Left_to_the_applicant",
    "issue_03_provisional": "Issue_03_provisional",
    "basis": "Basis",
    "why": "Why",
    "documents": "Documents",
    "reviews": "Reviews",
    "record_sha256": RECORD,
    "bundles_not_covered": "Bundles_not_covered",
}
_KINDS = ("Objective", "Requirement", "Evidence", "Applicant document")
_LONGEST = 32_000


@dataclass(frozen=True)
class _Object:
    kind: str
    values: dict[str, str]
    #: The IDs of the objectives that it serves.
    parents: list[str]


def matrix_reqif(contents: Contents, table: Table) -> str:
    """`table` is the trace matrix."""
    times = [part.record.run.started for part in contents.parts]
    changed = max(times + ([contents.case.changed] if contents.case else []))
    title = (contents.case and contents.case.title) or default_title(contents)
    writer = _Writer("\n".join(sorted(contents.named)), printable(changed))
    root = writer.document(printable(title), list(_objects(contents, table)))
    indent(root, " ")
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, "unicode")}\n'


def _objects(contents: Contents, table: Table) -> Iterator[_Object]:
    traced_to = {
        qualified(contents, name, row.requirement.id): row.traced_to
        for name, part in contents.named.items()
        for row in requirement_rows(part.record)
    }
    for row in table:
        values = {_COLUMNS[column]: cell for column, cell in row.items()}
        if row["group"] == "requirement":
            yield _Object("Requirement", values, traced_to[row["id"]])
        else:
            yield _Object("Objective", values, [])
    for name, part in contents.named.items():
        for piece in numbered(part.record)[0]:
            values = {
                ID: qualified(contents, name, piece.result.id),
                TEXT: piece.title,
                STATUS: piece.word,
                "Evidence_numbers": qualified(contents, name, piece.number),
                "Evidence": piece.result.figures,
                RECORD: part.sha256,
            }
            yield _Object("Evidence", values, sorted(piece.objectives))
    for each in CaseView.of(contents).documents:
        document = each.document
        id = document.reference or (document.attachment.name if document.attachment else "")
        values = {ID: id, TEXT: document.title, "Documents": str(each)}
        yield _Object("Applicant document", values, document.objectives)


class _Writer:
    def __init__(self, scope: str, changed: str) -> None:
        self._scope, self._changed = scope, changed

    def _identifier(self, *key: str) -> str:
        name = ascii(("safetynet-audit", self._scope, *key))
        return f"_{uuid.uuid5(uuid.NAMESPACE_URL, name)}"

    def _add(self, parent: Element, tag: str, *key: str, name: str | None = None) -> Element:
        element = SubElement(parent, tag, IDENTIFIER=self._identifier(tag, *key))
        element.attrib |= {"LAST-CHANGE": self._changed} | ({"LONG-NAME": name} if name else {})
        return element

    def _refer(self, parent: Element, role: str, tag: str, *key: str) -> None:
        SubElement(SubElement(parent, role), f"{tag}-REF").text = self._identifier(tag, *key)

    def document(self, title: str, objects: list[_Object]) -> Element:
        root = Element("REQ-IF", xmlns=NAMESPACE)
        header = SubElement(SubElement(root, "THE-HEADER"), "REQ-IF-HEADER")
        header.set("IDENTIFIER", self._identifier("header"))
        tool = f"safetynet-audit {__version__}"
        tags = "CREATION-TIME", "REQ-IF-TOOL-ID", "REQ-IF-VERSION", "SOURCE-TOOL-ID", "TITLE"
        for tag, text in zip(tags, (self._changed, tool, "1.0", tool, title), strict=True):
            SubElement(header, tag).text = text
        content = SubElement(SubElement(root, "CORE-CONTENT"), "REQ-IF-CONTENT")
        self._types(content)
        listed, links = SubElement(content, "SPEC-OBJECTS"), SubElement(content, "SPEC-RELATIONS")
        outline = self._add(SubElement(content, "SPECIFICATIONS"), "SPECIFICATION", name=title)
        self._refer(outline, "TYPE", "SPECIFICATION-TYPE")
        children, taken = SubElement(outline, "CHILDREN"), set[str]()
        for each in objects:
            id = each.values[ID]
            # Importers want each ID once, and a user may give a requirement that of an objective.
            while id in taken:
                id += f" ({each.kind.lower()})"
            taken.add(id)
            self._object(listed, each.kind, each.values | {ID: id})
            self._refer(self._add(children, "SPEC-HIERARCHY", id), "OBJECT", "SPEC-OBJECT", id)
            for parent in each.parents:
                link = self._add(links, "SPEC-RELATION", id, parent)
                self._refer(link, "TYPE", "SPEC-RELATION-TYPE")
                self._refer(link, "SOURCE", "SPEC-OBJECT", id)
                self._refer(link, "TARGET", "SPEC-OBJECT", parent)
        return root

    def _types(self, content: Element) -> None:
        text = self._add(
            SubElement(content, "DATATYPES"), "DATATYPE-DEFINITION-STRING", name="Text"
        )
        text.set("MAX-LENGTH", str(_LONGEST))
        types = SubElement(content, "SPEC-TYPES")
        for kind in _KINDS:
            defined = self._add(types, "SPEC-OBJECT-TYPE", kind, name=kind)
            attributes = SubElement(defined, "SPEC-ATTRIBUTES")
            for name in _COLUMNS.values():
                attribute = self._add(
                    attributes, "ATTRIBUTE-DEFINITION-STRING", kind, name, name=name
                )
                self._refer(attribute, "TYPE", "DATATYPE-DEFINITION-STRING")
        self._add(types, "SPEC-RELATION-TYPE", name="Parent")
        self._add(types, "SPECIFICATION-TYPE", name="Trace matrix")

    def _object(self, parent: Element, kind: str, values: dict[str, str]) -> None:
        element = self._add(parent, "SPEC-OBJECT", values[ID])
        listed = SubElement(element, "VALUES")
        # A dash replaces what an earlier import left. StrictDoc refuses an empty value.
        for name in _COLUMNS.values():
            text = printable(values.get(name, "")).strip()[:_LONGEST] or "-"
            value = SubElement(listed, "ATTRIBUTE-VALUE-STRING", {"THE-VALUE": text})
            self._refer(value, "DEFINITION", "ATTRIBUTE-DEFINITION-STRING", kind, name)
        self._refer(element, "TYPE", "SPEC-OBJECT-TYPE", kind)
