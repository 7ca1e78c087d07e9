"""The whole list of the points behind the sweep's findings, as CSV beside the record."""

import hashlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from safetynet_audit.domain import limits
from safetynet_audit.domain.arrays import Array
from safetynet_audit.domain.decision import NONE
from safetynet_audit.domain.finding import FileHash
from safetynet_audit.formats.output import csv_row, replacing
from safetynet_audit.record.outputs import POINTS_NAME
from safetynet_audit.sweep.driver import Swept
from safetynet_audit.sweep.lookup import points_marked
from safetynet_audit.sweep.tally import Mark, marked

_KINDS = {
    Mark.WRONG: "S-001,wrong",
    Mark.CONTRADICTORY: "S-002,contradictory",
    Mark.ROUNDED_WRONG: "S-003,rounding",
    Mark.UNPROVED: "S-003,unproved",
    Mark.OBSERVED_WRONG: "S-004,observed",
    Mark.ENGINES_DIFFER: "S-005,engines",
    Mark.CONVERSION_DIFFERS: "S-005,conversion",
}


def write_points(swept: Swept, out: Path) -> list[FileHash]:
    """Writes nothing if there is no such point."""
    batches = _batches(swept)
    first = next(batches, None)
    if first is None:
        return []
    header = csv_row(
        ["rule", "kind", *swept.plan.bundle.grid.ids, "safety_net", "expected", "answered_by"]
    )
    digest, size, rows = hashlib.sha256(), 0, 0
    with replacing(out / POINTS_NAME, durable=True) as scratch, scratch.open("wb") as file:
        batch: list[str] | None = [header.rstrip("\r\n"), *first]
        while batch and rows <= limits.LISTED_POINTS:
            data = ("\r\n".join(batch) + "\r\n").encode(errors="backslashreplace")
            digest.update(data)
            size, rows = size + file.write(data), rows + len(batch)
            batch = next(batches, None)
    return [FileHash("points", POINTS_NAME, digest.hexdigest(), size)]


def _batches(swept: Swept) -> Iterator[list[str]]:
    grid = swept.plan.bundle.grid
    advisory = np.array([*map(str, range(NONE)), ""], object)
    source = np.array(["network", "table"], object)
    for indices, planes in points_marked(swept, Mark(sum(_KINDS))):
        columns = [_written(column) for column in grid.columns(indices).values()]
        columns += [
            advisory[planes.answer],
            advisory[planes.truth],
            source[marked(planes.marks, Mark.HELD).view(np.uint8)],
        ]
        for mark, kind in _KINDS.items():
            if (chosen := marked(planes.marks, mark)).any():
                yield [
                    f"{kind},{','.join(row)}"
                    for row in zip(*(c[chosen].tolist() for c in columns), strict=True)
                ]


def _written(values: Array) -> Array:
    distinct, inverse = np.unique(values, return_inverse=True)
    return np.array([repr(value) for value in distinct.tolist()], object)[inverse]
