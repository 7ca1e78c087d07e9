"""Add up the chunks' tallies, and count what lies across their borders."""

import itertools
from collections import Counter
from functools import lru_cache

import numpy as np

from safetynet_audit.domain.arrays import Array
from safetynet_audit.domain.box import Box
from safetynet_audit.domain.decision import NONE
from safetynet_audit.domain.omission import Omission
from safetynet_audit.record.sweep_figures import Pairs
from safetynet_audit.sweep.analyses import classes
from safetynet_audit.sweep.chunk import EXAMPLES, Chunk
from safetynet_audit.sweep.execution.driver import FinishedSweep
from safetynet_audit.sweep.results.chunk_result import Case, ChunkResult, Mark, Planes, marked

#: Pairs of input values are listed, if any point is unchecked, up to this many.
_LISTED_PAIRS = 10**8


class Totals:
    def __init__(self, swept: FinishedSweep) -> None:
        self.swept, self.plan = swept, swept.plan
        bundle, count = self.plan.bundle, len(self.plan.bundle.advisories)
        self.points = 0
        self.marks: Counter[int] = Counter()
        self.by_network: list[Counter[int]] = [Counter() for _ in bundle.networks]
        self.counts: Counter[str] = Counter()
        self.margins: Counter[int] = Counter()
        self.cases: dict[int, list[Case]] = {mark: [] for mark in Mark}
        self.failures: dict[int, tuple[str, str]] = {}
        self.confusion = np.zeros((count, count), np.int64)
        self.classes = np.zeros((3, 3), np.int64)
        self.steps = np.zeros((len(bundle.grid.ids), 4), np.int64)
        self.corner_q = np.full((len(self.plan.corner_keys), count), np.nan)
        self.low, self.high = np.inf, -np.inf
        self.greatest_tie, self.least_error = 0.0, np.inf
        #: For each table, which entries correct its network somewhere.
        self.needed = [np.zeros(one.file.entries if one.file else 0, bool) for one in bundle.tables]
        planes = lru_cache(maxsize=4)(swept.planes)
        for number, chunk in enumerate(self.plan.chunks):
            self._add(chunk, swept.tally(number))
            self._mark_needed(chunk, planes(number))
            for axis, stride in enumerate(self.plan.tiling.shape.strides.tolist()):
                if chunk.box.start[axis]:
                    self._add_border(
                        axis,
                        self.plan.chunks[number - stride].box,
                        planes(number - stride),
                        chunk.box,
                        planes(number),
                    )

    def _add(self, chunk: Chunk, tally: ChunkResult) -> None:
        self.points += chunk.box.size
        self.marks.update(tally.marks[-1])
        for part, marks in zip(chunk.networks, tally.marks, strict=False):
            self.by_network[part.number].update(marks)
        self.counts.update(tally.counts)
        self.margins.update(tally.margins)
        for mark in {case.mark for case in tally.cases}:
            both = {
                case.key: case
                for case in reversed(self.cases[mark] + tally.cases)
                if case.mark == mark
            }
            self.cases[mark] = sorted(
                both.values(), key=lambda case: (-(case.loss or 0), case.key)
            )[:EXAMPLES]
        for number, cause, remedy in tally.failures:
            self.failures.setdefault(chunk.networks[number].number, (cause, remedy))
        for best, given, points in tally.confusion:
            self.confusion[best, given] += points
        self.classes += tally.classes
        self.steps += tally.steps
        self.greatest_tie = max(self.greatest_tie, tally.greatest_tie)
        self.least_error = min(self.least_error, tally.least_error)
        if tally.extremes:
            self.low, self.high = (
                min(self.low, tally.extremes[0]),
                max(self.high, tally.extremes[1]),
            )
        if tally.corner_values:
            chosen, _ = self.plan.bundle.grid.box.select(self.plan.corner_keys, chunk.box)
            self.corner_q[chosen] = np.frombuffer(tally.corner_values, "<f8").reshape(
                len(chosen), -1
            )

    def _mark_needed(self, chunk: Chunk, planes: Planes) -> None:
        for part in chunk.tables:
            for positions, entries in part.table.within(chunk.box) if part.table else ():
                self.needed[part.number][entries[needs_entry(planes, positions)]] = True

    def _add_border(
        self, axis: int, before_box: Box, before: Planes, after_box: Box, after: Planes
    ) -> None:
        last = [sheet[:, -1] for sheet in classes.sheets(before, before_box, axis)]
        first = [sheet[:, 0] for sheet in classes.sheets(after, after_box, axis)]
        self.steps[axis] += classes.changes(
            last, first, classes.is_complete(before) and classes.is_complete(after)
        )

    def omissions(self) -> list[Omission]:
        """All ground truth that was not compared."""
        found = list(self.plan.truth.omissions)
        for source in self.plan.truth.sources:
            tally = self.swept.tally(self.plan.tiling.meeting(source.box)[0])
            if tally.stray_rows:
                detail = f"the first at {tally.first_stray}"
                found.append(Omission("rows", source.name, tally.stray_rows, detail))
            found += source.omissions
        return found

    def redundant_entries(self) -> int:
        """Entries of usable tables at all of whose points the network is correct."""
        count = 0
        for member, needed in zip(self.plan.bundle.tables, self.needed, strict=True):
            if table := member.usable:
                count += int(np.count_nonzero(~needed)) - sum(map(len, table.unplaced.values()))
        return count

    def pairs(self) -> Pairs:
        """How many pairs of values of two inputs occur together in a checked point."""
        whole = self.plan.bundle.grid.box
        pairs = list(itertools.combinations(range(len(whole.shape)), 2))
        total = sum(whole.shape[a] * whole.shape[b] for a, b in pairs)
        if self.points - self.marks[Mark.UNCHECKED] == whole.size:
            return Pairs(total, total)
        if total > _LISTED_PAIRS:
            return Pairs(total, None)
        seen = {(a, b): np.zeros((whole.shape[a], whole.shape[b]), bool) for a, b in pairs}
        for number, chunk in enumerate(self.plan.chunks):
            checked = chunk.box.cube(~marked(self.swept.planes(number).marks, Mark.UNCHECKED))
            window, uniform = whole.window(chunk.box), checked.all() or not checked.any()
            for (a, b), matrix in seen.items():
                others = tuple(axis for axis in range(checked.ndim) if axis not in (a, b))
                matrix[window[a], window[b]] |= (
                    checked.flat[0] if uniform else checked.any(axis=others)
                )
        return Pairs(total, sum(int(np.count_nonzero(matrix)) for matrix in seen.values()))


def needs_entry(planes: Planes, positions: Array) -> Array:
    """Where no network answers, or it is wrong, or that cannot be told."""
    return np.asarray(
        marked(planes.marks[positions], Mark.NETWORK_WRONG)
        | (planes.network[positions] == NONE)
        | (planes.truth[positions] == NONE)
    )
