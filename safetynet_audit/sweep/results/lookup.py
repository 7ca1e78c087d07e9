"""Read the sweep's results at chosen grid points."""

from collections.abc import Iterator

import numpy as np

from safetynet_audit.domain.arrays import Array
from safetynet_audit.sweep.execution.driver import FinishedSweep
from safetynet_audit.sweep.results.chunk_result import Mark, Planes, marked


def planes_at(swept: FinishedSweep, indices: Array) -> Planes:
    """One element for each row of grid indices."""
    numbers = swept.plan.tiling.numbers(indices)
    truth, network, answer = np.empty((3, len(indices)), np.uint8)
    found = Planes(truth, network, answer, np.empty(len(indices), np.uint32))
    for number in np.unique(numbers).tolist():
        rows = np.flatnonzero(numbers == number)
        own = swept.planes(number).at(swept.plan.chunks[number].box.positions(indices[rows]))
        found.truth[rows], found.network[rows] = own.truth, own.network
        found.answer[rows], found.marks[rows] = own.answer, own.marks
    return found


def points_marked(swept: FinishedSweep, marks: Mark) -> Iterator[tuple[Array, Planes]]:
    """Chunk by chunk, the grid indices and results of the points with any of these marks."""
    for number, chunk in enumerate(swept.plan.chunks):
        tally = swept.tally(number)
        if any(mark in tally.marks[-1] for mark in marks):
            planes = tally.planes()
            positions = np.flatnonzero(marked(planes.marks, marks))
            yield chunk.box.indices(positions), planes.at(positions)
