"""How often a step to the next grid point changes the advisory."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache, partial

import numpy as np

from safetynet_audit.domain.arrays import Array
from safetynet_audit.domain.grid.box import Box
from safetynet_audit.domain.networks.decision import NONE
from safetynet_audit.record import sweep_figures
from safetynet_audit.sweep.analysis import Analysis, Conclusion
from safetynet_audit.sweep.chunk_state import ChunkState
from safetynet_audit.sweep.results.counts import Counts
from safetynet_audit.sweep.results.finished import FinishedSweep
from safetynet_audit.sweep.results.planes import Planes
from safetynet_audit.sweep.results.totals import Totals


@dataclass
class Steps(Counts):
    #: For each input: steps, and changes in the truth, the bare network and the Safety Net.
    rows: list[list[int]] = field(default_factory=list)


class StabilityAnalysis(Analysis):
    only_reads = True

    def count(self, state: ChunkState) -> None:
        complete, rows = _is_complete(state.planes), []
        for axis in range(len(state.box.shape)):
            sheets = _sheets(state.planes, state.box, axis)
            before, after = [sheet[:, :-1] for sheet in sheets], [sheet[:, 1:] for sheet in sheets]
            rows.append(_changes(before, after, complete))
        state.counts.add(Steps(rows))

    def conclude(self, totals: Totals) -> Conclusion:
        grid, rows = totals.bundle.grid, np.array(totals.counts[Steps].rows)
        for axis, changes in _across_borders(totals.finished):
            rows[axis] += changes
        boxes = [network.box for network in totals.bundle.networks]
        varying = {name for box in boxes for name in grid.varying(box)} or set(grid.ids)
        figures = [
            sweep_figures.Stability(
                grid.ids[axis],
                row[0],
                row[1],
                row[2],
                row[3],
                grid.ids[axis] not in varying,
            )
            for axis, row in enumerate(rows.tolist())
            if grid.box.shape[axis] > 1
        ]
        return Conclusion(figures=figures)


def _across_borders(finished: FinishedSweep) -> Iterator[tuple[int, list[int]]]:
    """The steps from one chunk into the next, by input."""
    # Room for a subsystem's chunks, so that its neighbour need not unpack them again.
    chunks, planes = finished.plan.chunks, lru_cache(maxsize=24)(partial(finished.planes, only=()))
    for number, chunk in enumerate(chunks):
        for axis, stride in enumerate(finished.plan.tiling.shape.strides.tolist()):
            if chunk.box.start[axis]:
                before, after = planes(number - stride), planes(number)
                last = [
                    sheet[:, -1] for sheet in _sheets(before, chunks[number - stride].box, axis)
                ]
                first = [sheet[:, 0] for sheet in _sheets(after, chunk.box, axis)]
                yield axis, _changes(last, first, _is_complete(before) and _is_complete(after))


def _changes(before: list[Array], after: list[Array], complete: bool) -> list[int]:
    """The steps between checked points, and how many change the advisory in each plane."""
    if complete:
        return [
            before[0].size,
            *(int(np.count_nonzero(a != b)) for a, b in zip(before, after, strict=True)),
        ]
    checked = np.logical_and.reduce(
        [side[plane] != NONE for side in (before, after) for plane in (0, 2)]
    )
    differences = [
        checked & (a != b) & (a != NONE) & (b != NONE) for a, b in zip(before, after, strict=True)
    ]
    return [int(np.count_nonzero(mask)) for mask in (checked, *differences)]


def _sheets(planes: Planes, box: Box, axis: int) -> list[Array]:
    """The three advisory planes as (slower inputs, this input, faster inputs)."""
    shape = (-1, box.shape[axis], int(box.strides[axis]))
    return [plane.reshape(shape) for plane in (planes.truth, planes.network, planes.answer)]


def _is_complete(planes: Planes) -> bool:
    return NONE not in (planes.truth.max(), planes.network.max(), planes.answer.max())
