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
from safetynet_audit.sweep.analyses import ANALYSES
from safetynet_audit.sweep.results import marks
from safetynet_audit.sweep.results.finished import FinishedSweep
from safetynet_audit.sweep.results.marks import Mark

#: The rule under which each mark is listed.
_FOUND = {
    mark: analysis.rule.id for analysis in ANALYSES if analysis.rule for mark in analysis.listed
}
#: These come last, so that a missing file cannot crowd a wrong point out of the list.
_NOT_CHECKED = {marks.MISSING: "S-002", marks.UNCHECKED: "S-001"}


def write_points(finished: FinishedSweep, out: Path) -> list[FileHash]:
    """Writes nothing if there is no such point."""
    batches = _capped(chain(_batches(finished, _FOUND), _batches(finished, _NOT_CHECKED)))
    first = next(batches, None)
    if first is None:
        return []
    header = csv_row(
        ["rule", "kind", *finished.plan.bundle.grid.ids, "safety_net", "expected", "answered_by"]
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


def _batches(finished: FinishedSweep, rules: dict[Mark, str]) -> Iterator[list[str]]:
    grid = finished.plan.bundle.grid
    advisory = np.array([*map(str, range(NONE)), ""], object)
    for indices, planes in finished.points_marked(rules):
        source = np.where(planes.marked(marks.HELD), "table", "network").astype(object)
        source[planes.answer == NONE] = ""
        columns = [_written(column) for column in grid.columns(indices).values()]
        columns += [advisory[planes.answer], advisory[planes.truth], source]
        for mark, rule in rules.items():
            chosen = planes.marked(mark)
            if mark == marks.UNCHECKED:
                # Where the ground truth is the cause, the point has its row already.
                chosen &= ~planes.marked(marks.MISSING, marks.CONTRADICTORY)
            if chosen.any():
                rows = zip(*(column[chosen].tolist() for column in columns), strict=True)
                yield [f"{rule},{mark},{','.join(row)}" for row in rows]


def _written(values: Array) -> Array:
    distinct, inverse = np.unique(values, return_inverse=True)
    return np.array([repr(value) for value in distinct.tolist()], object)[inverse]
