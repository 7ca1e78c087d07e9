"""Sweep one chunk: select, look up, infer, and compare with the ground truth."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from safetynet_audit.domain.arrays import Array
from safetynet_audit.domain.box import Box
from safetynet_audit.domain.decision import NONE, Decision
from safetynet_audit.domain.errors import FormatError
from safetynet_audit.domain.grid import Grid
from safetynet_audit.domain.predictor import Predictor
from safetynet_audit.domain.table import Table
from safetynet_audit.domain.ties import QScale, Ties
from safetynet_audit.formats.truth.observed import ObservedPart
from safetynet_audit.formats.truth.source import TruthValues
from safetynet_audit.options import ENGINES
from safetynet_audit.record.model import Options
from safetynet_audit.sweep.analyses import classes
from safetynet_audit.sweep.chunk_truth import ChunkTruth
from safetynet_audit.sweep.inference import engines, proof
from safetynet_audit.sweep.inference.evaluate import EngineResult, Evaluator
from safetynet_audit.sweep.results.chunk_result import Case, ChunkResult, Mark, Planes, marked

#: How many points of each kind a record keeps.
EXAMPLES = 10
#: The decades of decision margin that are told apart.
MARGIN_DECADES = (-8, 3)
_EXEMPLIFIED = (
    *(Mark.WRONG, Mark.UNCHECKED, Mark.MISSING, Mark.CONTRADICTORY, Mark.UNPROVED),
    *(Mark.NOT_FINITE, Mark.ALL_TIED, Mark.WIDE_TIE, Mark.UNRESOLVED),
)


@dataclass(frozen=True)
class NetworkPart:
    #: Its place in the manifest.
    number: int
    box: Box
    predictor: Predictor | None
    converted: Predictor | None = None


@dataclass(frozen=True)
class TablePart:
    number: int
    box: Box
    table: Table | None


@dataclass(frozen=True, eq=False)
class Chunk:
    grid: Grid
    advisories: int
    decision: Decision
    options: Options
    limited: dict[int, int]
    box: Box
    #: A hash of all that its tally depends on, apart from the ground truth.
    key: str
    networks: tuple[NetworkPart, ...]
    tables: tuple[TablePart, ...]
    #: Positions whose Q-values the interpolation sample needs.
    corners: Array
    #: What the target platform answered.
    observed: ObservedPart | None


def sweep_chunk(chunk: Chunk, block: TruthValues | None, ties: Ties, scale: QScale) -> ChunkResult:
    with np.errstate(all="ignore"):
        reference = ChunkTruth(block, chunk.box.size, chunk.decision, ties, scale)
        return _Sweep(chunk, reference).run()


class _Sweep:
    def __init__(self, chunk: Chunk, reference: ChunkTruth) -> None:
        self.chunk, self.box, self.reference = chunk, chunk.box, reference
        self.network = np.full(chunk.box.size, NONE, np.uint8)
        self.marks = np.zeros(chunk.box.size, np.uint32)
        self.counts: Counter[str] = Counter()
        self.margins: Counter[int] = Counter()
        self.tally = ChunkResult(extremes=reference.extremes)

    def run(self) -> ChunkResult:
        tabled, held = self._look_up()
        sole = self._claimed_once([part.box for part in self.chunk.networks])
        for number, part in enumerate(self.chunk.networks):
            try:
                self._infer(part, held, sole)
            except FormatError as error:
                self.tally.failures.append((number, error.cause, error.remedy))
        answer = np.where(held, tabled, self.network)
        planes = Planes(self.reference.best, self.network, answer, self.marks)
        network_wrong = self._judge(planes)
        self._judge_observed()
        return self._count(planes, network_wrong)

    def _mark(self, where: Array, mark: Mark) -> None:
        self.marks[where] |= np.uint32(mark)

    def _keep(
        self, mark: Mark, positions: Array, given: Array, expected: Array, loss: Array | None = None
    ) -> None:
        keys = self.chunk.grid.box.positions(self.box.indices(positions[:EXAMPLES]))
        for row, key in enumerate(keys.tolist()):
            lost = None if loss is None else float(loss[row])
            self.tally.cases.append(Case(int(mark), key, int(given[row]), int(expected[row]), lost))

    def _report(self, mark: Mark, positions: Array, given: Array, expected: Array) -> None:
        self._mark(positions, mark)
        self._keep(mark, positions, given, expected)

    def _claimed_once(self, boxes: list[Box]) -> Array:
        once, again = np.zeros((2, self.box.size), bool)
        for box in boxes:
            window = self.box.window(box)
            self.box.cube(again)[window] |= self.box.cube(once)[window]
            self.box.cube(once)[window] = True
        return np.asarray(~again)

    def _look_up(self) -> tuple[Array, Array]:
        """The tables' advisories, and where they, or the want of a single one, decide."""
        tabled, held = np.full(self.box.size, NONE, np.uint8), np.zeros(self.box.size, bool)
        unknown = ~self._claimed_once([part.box for part in self.chunk.tables])
        decision = self.chunk.decision
        for part in self.chunk.tables:
            if part.table is None:
                self.box.cube(unknown)[self.box.window(part.box)] = True
                continue
            holdings = part.table.holdings(self.box)
            allowed = decision.allowed_at(self.box, holdings.positions)
            tabled[holdings.positions] = part.table.advisories(holdings.entries, decision, allowed)
            held[holdings.positions] = unknown[holdings.disputed] = True
            self._mark(holdings.positions, Mark.HELD)
        tabled[unknown] = NONE
        return tabled, held | unknown

    def _infer(self, part: NetworkPart, held: Array, sole: Array) -> None:
        if part.predictor is None:
            return
        options, reference = self.chunk.options, self.reference
        evaluator = Evaluator(part.predictor, self.chunk.grid, part.box, self.chunk.decision)
        provable = options.prove and proof.obstacle(part.predictor) is None
        run = evaluator.run(options.engine, plain=options.plain, prove=provable)
        whole = part.box == self.box
        where = np.arange(self.box.size) if whole else self.box.positions_of(part.box)
        within: slice | Array = slice(None) if whole else where
        judged = sole[within] & (reference.best[within] != NONE)
        answers = judged & ~held[within]
        answered = int(np.count_nonzero(answers))
        self.counts["network_answers"] += answered
        self.counts["unsettled_points"] += 0 if part.predictor.layers else answered
        # What would be reported, as wrong or as unproved, is settled in float64 too.
        doubtful = run.advisory != reference.best[within]
        again = np.flatnonzero(
            run.unsure | (answers & (doubtful | ~run.proved_by_cell if provable else doubtful))
        )
        settled = evaluator.settle(again)
        advisory = run.advisory.copy()
        advisory[again] = settled.advisory
        self.counts["close_calls"] += int(np.count_nonzero(settled.close))
        runs = [
            run,
            *(self._cross_check(evaluator, run, advisory, where) if options.cross_check else ()),
        ]
        for one in runs:
            self._find_rounding(one.advisory, advisory, answers, where)
        if run.unrestricted is not None:
            run.unrestricted[again] = settled.unrestricted
            self._mark(where[(run.unrestricted != advisory) & sole[within]], Mark.INADMISSIBLE)
        if part.converted:
            other = Evaluator(
                part.converted, self.chunk.grid, part.box, self.chunk.decision
            ).advisories()
            differs = np.flatnonzero(other != advisory)
            self._report(Mark.CONVERSION_DIFFERS, where[differs], other[differs], advisory[differs])
            self.counts["converted"] += part.box.size
        if options.prove:
            self._prove(evaluator if provable else None, run, advisory, answers, where)
        self._mark(where[advisory == NONE], Mark.NOT_FINITE)
        self.network[within] = np.where(sole[within], advisory, NONE)
        decades = np.floor(np.log10(np.nan_to_num(evaluator.sampled_margins)))
        self.margins.update(np.clip(decades, *MARGIN_DECADES).astype(int).tolist())

    def _find_rounding(self, native: Array, settled: Array, answers: Array, where: Array) -> None:
        differs = np.flatnonzero(answers & (native != settled) & (settled != NONE))
        at = where[differs]
        wrong = (native[differs] == NONE) | self.reference.is_wrong(at, native[differs])
        wrong &= ~self.reference.is_wrong(at, settled[differs])
        self._report(
            Mark.ROUNDED_WRONG, at[wrong], native[differs][wrong], self.reference.best[at[wrong]]
        )

    def _cross_check(
        self, evaluator: Evaluator, own: EngineResult, settled: Array, where: Array
    ) -> list[EngineResult]:
        predictor = evaluator.predictor
        if not engines.has_choice(predictor):
            return []
        names = [name for name in ENGINES if name != self.chunk.options.engine]
        names += ["graph"] if predictor.graph and predictor.graph.runtime not in ENGINES else []
        runs = [evaluator.run(name, plain=True) for name in names]
        differing = np.zeros(len(where), bool)
        for run in runs:
            differing |= run.advisory != own.advisory
            beyond = np.flatnonzero((run.advisory != own.advisory) & ~own.close)
            self._report(Mark.ENGINES_DIFFER, where[beyond], run.advisory[beyond], settled[beyond])
        self.counts["cross_checked"] += len(where)
        self.counts["engines_differ_at_close_calls"] += int(np.count_nonzero(differing & own.close))
        return runs

    def _prove(
        self,
        evaluator: Evaluator | None,
        run: EngineResult,
        advisory: Array,
        answers: Array,
        where: Array,
    ) -> None:
        """A wrong advisory is not proved correct, so it counts as unproved too."""
        doubtful = answers.copy()
        if evaluator:
            differs = np.flatnonzero(answers & (advisory != self.reference.best[where]))
            correct = answers & (advisory != NONE)
            correct[differs[self.reference.is_wrong(where[differs], advisory[differs])]] = False
            doubtful &= ~(correct & run.proved_by_cell & (run.advisory == advisory))
            rest = np.flatnonzero(doubtful & correct)
            rivals = self.reference.incorrect(where[rest], self.chunk.advisories)
            if (allowed := evaluator.allowed(rest)) is not None:
                rivals &= allowed
            inputs = evaluator.inputs[:, rest]
            doubtful[rest] = proof.unproved(
                evaluator.predictor, inputs, self.chunk.decision, rivals, advisory[rest]
            )
        self._mark(where[doubtful], Mark.UNPROVED)

    def _judge(self, planes: Planes) -> Array:
        reference = self.reference
        known = planes.truth != NONE
        not_best = np.flatnonzero(
            (planes.network != planes.truth) & (planes.network != NONE) & known
        )
        loss = reference.loss(not_best, planes.network[not_best])
        beyond = reference.is_error(loss)
        network_wrong, loss = not_best[beyond], loss[beyond]
        self._mark(not_best, Mark.NETWORK_NOT_BEST)
        self._mark(network_wrong, Mark.NETWORK_WRONG)
        if reference.q is not None and len(loss):
            high = np.flatnonzero(
                loss >= np.partition(loss, -min(EXAMPLES, len(loss)))[-min(EXAMPLES, len(loss))]
            )
            high = high[np.argsort(-loss[high], kind="stable")]
            worst, lost = network_wrong[high], np.nan_to_num(loss[high] * reference.scale.range)
            self._keep(Mark.NETWORK_WRONG, worst, planes.network[worst], planes.truth[worst], lost)
        unchecked = ~known | (planes.answer == NONE)
        differs = np.flatnonzero((planes.answer != planes.truth) & ~unchecked)
        loss = reference.loss(differs, planes.answer[differs])
        wrong = reference.is_error(loss)
        tied = differs[~wrong]
        self._mark(differs[wrong], Mark.WRONG)
        self._mark(tied, Mark.TIE_ONLY)
        self._mark(tied[reference.plainly_worse(tied, loss[~wrong])], Mark.WIDE_TIE)
        if (allowed := self.chunk.decision.allowed_at(self.box, differs[wrong])) is not None:
            barred = ~allowed[planes.truth[differs[wrong]], np.arange(allowed.shape[1])]
            self.counts["best_not_admissible"] += int(np.count_nonzero(barred))
        self._mark(reference.all_tied(), Mark.ALL_TIED)
        self._mark(reference.unresolved(), Mark.UNRESOLVED)
        if self.chunk.decision.lowest_wins:
            positions, labels = reference.one_hot_labels()
            self.counts["one_hot_points"] += len(positions)
            against = (planes.answer[positions] != labels) & ~unchecked[positions]
            at = positions[against]
            self._report(Mark.AGAINST_LABEL, at, planes.answer[at], labels[against])
        self._mark(unchecked, Mark.UNCHECKED)
        self._mark(reference.missing, Mark.MISSING)
        self._mark(reference.contradictory, Mark.CONTRADICTORY)
        return np.asarray(network_wrong)

    def _judge_observed(self) -> None:
        if self.chunk.observed is None:
            return
        positions, given, sample_positions, sample = self.chunk.observed
        telling, copied = self.reference.copies(sample_positions, sample)
        self.counts["observed_q_rows"] += telling
        self.counts["observed_q_copies"] += copied
        judged = (self.reference.best[positions] != NONE) & (given != NONE)
        wrong = self.reference.is_wrong(positions, given)
        self._report(
            Mark.OBSERVED_WRONG,
            positions[wrong],
            given[wrong],
            self.reference.best[positions[wrong]],
        )
        self.counts["observed_points"] += len(np.unique(positions[judged]))
        self.counts["observed_unjudged"] += int(np.count_nonzero(~judged))

    def _count(self, planes: Planes, network_wrong: Array) -> ChunkResult:
        tally, box = self.tally, self.box
        total = classes.count_marks(self.marks)
        for part in self.chunk.networks:
            own = (
                total
                if part.box == box
                else classes.count_marks(box.cube(self.marks)[box.window(part.box)])
            )
            tally.marks.append(own)
        tally.marks.append(total)
        for mark in (mark for mark in _EXEMPLIFIED if mark in total):
            at = np.flatnonzero(marked(self.marks, mark))[:EXAMPLES]
            self._keep(mark, at, planes.answer[at], planes.truth[at])
        tally.greatest_tie = self.reference.greatest_tie
        tally.least_error = self.reference.least_error
        tally.counts, tally.margins = dict(self.counts), dict(self.margins)
        tally.confusion = classes.confusion(planes, network_wrong, self.chunk.advisories)
        tally.classes = classes.classes(planes, box, self.chunk.limited)
        tally.steps = classes.steps_within(planes, box)
        tally.truth_plane, tally.exceptions = planes.encode()
        if self.reference.q is not None:
            values = self.reference.q[self.chunk.corners] * self.reference.scale.range
            values[planes.truth[self.chunk.corners] == NONE] = np.nan
            tally.corner_values = values.astype("<f8").tobytes()
        return tally
