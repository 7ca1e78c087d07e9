"""The whole list of the points behind the sweep's findings, as CSV beside the record."""

import hashlib
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from safetynet_audit.domain import limits
from safetynet_audit.domain.arrays import Array
from safetynet_audit.domain.decision import NONE
from safetynet_audit.domain.finding import FileHash
from safetynet_audit.formats.io.output import csv_row, replacing
from safetynet_audit.record.outputs import POINTS_NAME
from safetynet_audit.sweep.execution.driver import FinishedSweep
from safetynet_audit.sweep.results.chunk_result import Mark, marked
from safetynet_audit.sweep.results.lookup import points_marked

_FOUND = {
    Mark.WRONG: "S-001,wrong",
    Mark.CONTRADICTORY: "S-002,contradictory",
    Mark.UNRESOLVED: "S-002,unresolved",
    Mark.WIDE_TIE: "S-002,plainly-worse",
    Mark.ROUNDED_WRONG: "S-003,rounding",
    Mark.UNPROVED: "S-003,unproved",
    Mark.OBSERVED_WRONG: "S-004,observed",
    Mark.ENGINES_DIFFER: "S-005,engines",
    Mark.CONVERSION_DIFFERS: "S-005,conversion",
}
#: These come last, so that a missing file cannot crowd a wrong point out of the list.
_NOT_CHECKED = {Mark.MISSING: "S-002,missing", Mark.UNCHECKED: "S-001,unchecked"}


def write_points(swept: FinishedSweep, out: Path) -> list[FileHash]:
    """Writes nothing if there is no such point."""
    batches = _capped(chain(_batches(swept, _FOUND), _batches(swept, _NOT_CHECKED)))
    first = next(batches, None)
    if first is None:
        return []
    header = csv_row(
        ["rule", "kind", *swept.plan.bundle.grid.ids, "safety_net", "expected", "answered_by"]
    )
    digest, size = hashlib.sha256(), 0
    with replacing(out / POINTS_NAME, durable=True) as scratch, scratch.open("wb") as file:
        for batch in chain([[header.rstrip("\r\n")], first], batches):
            data = ("\r\n".join(batch) + "\r\n").encode(errors="backslashreplace")
            digest.update(data)
            size += file.write(data)
    return [FileHash("points", POINTS_NAME, digest.hexdigest(), size)]


def _capped(batches: Iterator[list[str]]) -> Iterator[list[str]]:
    room = limits.LISTED_POINTS
    for batch in batches:
        yield batch[:room]
        room -= len(batch)
        if room <= 0:
            return


def _batches(swept: FinishedSweep, kinds: dict[Mark, str]) -> Iterator[list[str]]:
    grid = swept.plan.bundle.grid
    advisory = np.array([*map(str, range(NONE)), ""], object)
    for indices, planes in points_marked(swept, Mark(sum(kinds))):
        source = np.where(marked(planes.marks, Mark.HELD), "table", "network").astype(object)
        source[planes.answer == NONE] = ""
        columns = [_written(column) for column in grid.columns(indices).values()]
        columns += [advisory[planes.answer], advisory[planes.truth], source]
        for mark, kind in kinds.items():
            chosen = marked(planes.marks, mark)
            if mark == Mark.UNCHECKED:
                # Where the ground truth is the cause, the point has its row already.
                chosen &= ~marked(planes.marks, Mark.MISSING | Mark.CONTRADICTORY)
            if chosen.any():
                rows = zip(*(column[chosen].tolist() for column in columns), strict=True)
                yield [f"{kind},{','.join(row)}" for row in rows]


def _written(values: Array) -> Array:
    distinct, inverse = np.unique(values, return_inverse=True)
    return np.array([repr(value) for value in distinct.tolist()], object)[inverse]
