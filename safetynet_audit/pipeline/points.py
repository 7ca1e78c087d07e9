"""The whole list of the points behind the sweep's findings, as CSV beside the record."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from safetynet_audit.domain import limits
from safetynet_audit.domain.arrays import Array
from safetynet_audit.domain.decision import NONE
from safetynet_audit.domain.finding import FileHash
from safetynet_audit.formats.io.output import csv_row, write_lines
from safetynet_audit.record.outputs import POINTS_NAME
from safetynet_audit.sweep.analyses.observed import RULE as TARGET_RULE
from safetynet_audit.sweep.planning.plan import Plan
from safetynet_audit.sweep.results import marks
from safetynet_audit.sweep.results.finished import FinishedSweep
from safetynet_audit.sweep.results.marks import Mark
from safetynet_audit.sweep.results.planes import Planes
from safetynet_audit.sweep.results.totals import Totals

#: These come last, so that a missing file cannot crowd a wrong point out of the list.
_NOT_CHECKED = {marks.MISSING: "S-002", marks.UNCHECKED: "S-001"}
_ADVISORY = np.array([*map(str, range(NONE)), ""], object)


def write_points(totals: Totals, listed: dict[Mark, str], out: Path) -> list[FileHash]:
    """`listed` has the rule of each mark to list. Writes nothing if there is no such point."""
    finished, with_target = totals.finished, totals.plan.options.target is not None
    batches = _capped(
        chain(_batches(finished, listed), _of_target(totals), _batches(finished, _NOT_CHECKED))
    )
    first = next(batches, None)
    if first is None:
        return []
    header = csv_row(
        [
            *("rule", "kind", *totals.bundle.grid.ids, "safety_net", "expected", "answered_by"),
            *["target"] * with_target,
        ]
    )
    return [write_lines(out / POINTS_NAME, "points", header, chain([first], batches))]


def _capped(batches: Iterator[list[str]]) -> Iterator[list[str]]:
    room = limits.LISTED_POINTS
    for batch in batches:
        yield batch[:room]
        room -= len(batch)
        if room <= 0:
            return


def _batches(finished: FinishedSweep, rules: dict[Mark, str]) -> Iterator[list[str]]:
    for indices, planes in finished.points_marked(rules):
        columns = _columns(finished.plan, indices, planes, np.full(len(indices), "", object))
        for mark, rule in rules.items():
            chosen = planes.marked(mark)
            if mark == marks.UNCHECKED:
                # Where the ground truth is the cause, the point has its row already.
                chosen &= ~planes.marked(marks.MISSING, marks.CONTRADICTORY)
            if chosen.any():
                yield _rows(rule, mark, [column[chosen] for column in columns])


def _of_target(totals: Totals) -> Iterator[list[str]]:
    for number, mark, positions, given in totals.late:
        indices = totals.plan.chunks[number].box.indices(positions)
        planes = totals.finished.planes(number).at(positions)
        answers = np.where(given == NONE, "-1", _ADVISORY[given])
        yield _rows(TARGET_RULE.id, mark, _columns(totals.plan, indices, planes, answers))


def _columns(plan: Plan, indices: Array, planes: Planes, target: Array) -> list[Array]:
    source = np.where(planes.marked(marks.HELD), "table", "network").astype(object)
    source[planes.answer == NONE] = ""
    columns = [_written(column) for column in plan.bundle.grid.columns(indices).values()]
    columns += [_ADVISORY[planes.answer], _ADVISORY[planes.truth], source]
    return [*columns, target] if plan.options.target else columns


def _rows(rule: str, mark: Mark, columns: list[Array]) -> list[str]:
    start = csv_row([rule, mark]).rstrip("\r\n")
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return [f"{start},{','.join(row)}" for row in rows]


def _written(values: Array) -> Array:
    distinct, inverse = np.unique(values, return_inverse=True)
    return np.array([repr(value) for value in distinct.tolist()], object)[inverse]
