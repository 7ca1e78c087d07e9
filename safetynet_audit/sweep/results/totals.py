"""Add up the chunks' results."""

from collections import Counter, defaultdict

import numpy as np

from safetynet_audit.domain.arrays import Array
from safetynet_audit.domain.findings import point_set, runs
from safetynet_audit.domain.findings.finding import PointSet
from safetynet_audit.parallel.workers import Pool
from safetynet_audit.sweep.results.chunk_result import EXAMPLES, ChunkResult, MarkedPoint
from safetynet_audit.sweep.results.counts import CountsByKind
from safetynet_audit.sweep.results.finished import FinishedSweep
from safetynet_audit.sweep.results.late import LatePoints
from safetynet_audit.sweep.results.marks import Mark


class Totals:
    """The sum over all chunks, from which each analysis concludes."""

    def __init__(self, finished: FinishedSweep, pool: Pool) -> None:
        #: For an analysis that has more to work out after the sweep.
        self.pool = pool
        self.finished, self.plan, self.bundle = finished, finished.plan, finished.plan.bundle
        self.points = 0
        self.marks: Counter[Mark] = Counter()
        self.network_marks: list[Counter[Mark]] = [Counter() for _ in self.bundle.networks]
        self.examples: dict[Mark, list[MarkedPoint]] = defaultdict(list)
        self.counts = CountsByKind()
        self.late = LatePoints()
        self._chunks_with: dict[Mark, list[int]] = defaultdict(list)
        #: The cause and the remedy, by the network's place in the manifest.
        self.failures: dict[int, tuple[str, str]] = {}
        self.low, self.high = np.inf, -np.inf
        self.greatest_tie, self.least_error = 0.0, np.inf

    @property
    def has_q_values(self) -> bool:
        return bool(self.low <= self.high)

    def add(self, number: int, result: ChunkResult) -> None:
        chunk = self.plan.chunks[number]
        for mark in result.marks:
            self._chunks_with[mark].append(number)
        self.points += chunk.box.size
        self.marks.update(result.marks)
        for part, marks in zip(chunk.networks, result.network_marks, strict=True):
            self.network_marks[part.number].update(marks)
        self._add_examples(result.examples)
        self.counts.add_packed(result.counts)
        for network, cause, remedy in result.failures:
            self.failures.setdefault(chunk.networks[network].number, (cause, remedy))
        self.greatest_tie = max(self.greatest_tie, result.greatest_tie)
        self.least_error = min(self.least_error, result.least_error)
        if result.extremes:
            self.low = min(self.low, result.extremes[0])
            self.high = max(self.high, result.extremes[1])

    def add_late(
        self, number: int, mark: Mark, positions: Array, given: Array, expected: Array
    ) -> None:
        """Count points of a chunk that were marked after the sweep."""
        if not len(positions):
            return
        chunk = self.plan.chunks[number]
        indices = chunk.box.indices(positions)
        self.marks[mark] += len(positions)
        for part in chunk.networks:
            self.network_marks[part.number][mark] += int(np.count_nonzero(part.box.holds(indices)))
        keys = chunk.grid.box.positions(indices[:EXAMPLES]).tolist()
        self._add_examples(
            [MarkedPoint(mark, key, int(given[n]), int(expected[n])) for n, key in enumerate(keys)]
        )
        self.late.add(number, mark, positions, given)
        self._chunks_with[mark].append(number)

    def points_with(self, mark: Mark) -> PointSet:
        """Gather the points that have this mark. Only the chunks that hold one are read."""
        whole = self.bundle.grid.box
        boxes = {number: self.plan.chunks[number].box for number in sorted(self._chunks_with[mark])}
        parts = (
            (whole.span(box)[0], runs.edges_of(self._mask(number, mark), box, whole))
            for number, box in boxes.items()
        )
        return point_set.of_runs(runs.in_order(parts), whole)

    def _mask(self, number: int, mark: Mark) -> Array:
        mask = self.finished.planes(number, [mark]).marked(mark)
        for positions in self.late.positions(number, mark):
            mask[positions] = True
        return mask

    def _add_examples(self, examples: list[MarkedPoint]) -> None:
        """Keep the greatest losses, and among equals the first points of the grid."""
        for example in examples:
            kept = self.examples[example.mark]
            if all(other.key != example.key for other in kept):
                kept.append(example)
        for kept in self.examples.values():
            kept.sort(key=lambda example: (-(example.loss or 0), example.key))
            del kept[EXAMPLES:]


def add_up(finished: FinishedSweep, pool: Pool) -> Totals:
    totals = Totals(finished, pool)
    for number in finished.plan.tiling.meeting(finished.plan.region):
        totals.add(number, finished.result(number))
    return totals
