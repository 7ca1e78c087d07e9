"""A difference between two bundles or records, as text or JSON."""

from collections.abc import Iterator

import msgspec

from safetynet_audit.diff.records import Difference
from safetynet_audit.domain.finding import counted
from safetynet_audit.formats.io.output import printable
from safetynet_audit.record.model import Record
from safetynet_audit.record.storage import encodable


def as_json(difference: Difference) -> str:
    return (
        msgspec.json.format(
            msgspec.json.encode(encodable(msgspec.to_builtins(difference)))
        ).decode()
        + "\n"
    )


def as_text(difference: Difference, record: Record) -> str:
    return "".join(f"{printable(line)}\n" for line in _lines(difference, record))


def _lines(difference: Difference, record: Record) -> Iterator[str]:
    names = dict(enumerate(record.subject.advisories if record.subject else ()))
    for change in difference.changes:
        yield f"{change.kind}: {change.text}" + " [regression]" * change.regression
    if points := difference.advisories:
        yield f"advisories: {points.changed:,} of {points.points:,} grid points changed"
        for witness in points.witnesses:
            old, new = (
                "none" if at is None else names.get(at, str(at))
                for at in (witness.old, witness.new)
            )
            yield f"  {record.describe(witness.point)}: {old} -> {new}"
    if difference.sweep_again:
        yield f"sweep again: {counted(len(difference.sweep_again), 'subsystem')}"
        yield from (
            f"  {condition} ({network})" for condition, network in difference.sweep_again.items()
        )
    if difference.stale_objectives:
        yield f"stale evidence: {', '.join(difference.stale_objectives)}"
    if difference.reformatted_files:
        yield (
            f"note: {counted(difference.reformatted_files, 'file')} with other bytes and the "
            "same meaning"
        )
    if difference.regression:
        yield "REGRESSION"
    elif difference.changes or (points and points.changed):
        yield f"{counted(len(difference.changes), 'change')}; no regression in what was compared"
    else:
        yield "No change in meaning"
