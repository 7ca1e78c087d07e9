"""Run one network over a box, and settle in float64 what rounding may have decided."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from safetynet_audit.domain.arrays import Array
from safetynet_audit.domain.grid.box import Box
from safetynet_audit.domain.grid.grid import Grid
from safetynet_audit.domain.networks.decision import NONE, Decision, count_true, first_true
from safetynet_audit.domain.networks.predictor import Predictor, graph_close_calls
from safetynet_audit.domain.networks.softmax import tie_gap
from safetynet_audit.sweep.inference import blocks, engines, proof, pruned
from safetynet_audit.sweep.inference.closeness import Estimate
from safetynet_audit.sweep.inference.drift import Drift
from safetynet_audit.sweep.inference.sensitivity import sensitivity_of

#: Large, since adding term by term costs as much for one point of a batch as for a hundred.
_BATCH = 2**14
#: In bounds: one for each of two outputs, and a reserve. Rounding keeps the comparison's order.
_CERTAIN = 2.02


@dataclass(frozen=True)
class Batch:
    positions: Array
    outputs: Array
    #: If it is known, how far a point's outputs may be from float64's.
    bound: Array | None = None
    #: Bounds single leads more tightly, at a greater cost.
    drift: Drift | None = None


@dataclass
class EngineResult:
    """What an engine gave in the declared datatype, for each point."""

    advisory: Array
    #: The choice among all advisories, if only some are admissible.
    unrestricted: Array | None
    close: Array
    #: Where nothing shows that settling would give the same advisory.
    unsure: Array
    #: Where the cheap bound shows that no rounding changes the advisory.
    proved_by_patch: Array
    #: Where a final Softmax may round the best scores to a tie, so that the graph was asked.
    may_tie: Array


@dataclass(frozen=True)
class SettledResult:
    advisory: Array
    unrestricted: Array
    close: Array


class Evaluator:
    """One network over one box: `run` it in its datatype, then `settle` doubts in float64."""

    def __init__(self, predictor: Predictor, grid: Grid, box: Box, decision: Decision) -> None:
        self.predictor, self.box, self.decision = predictor, box, decision
        self._grid = grid
        self.inputs = predictor.inputs_over(grid, box)
        self._floating = engines.has_choice(predictor)
        self._estimate = Estimate(predictor, self.inputs, box, decision) if self._floating else None
        self.threshold = self._estimate.threshold if self._estimate else 0.0
        self.sampled_margins = self._estimate.margins if self._estimate else np.zeros(0)

    @cached_property
    def given(self) -> Array:
        """The inputs as the file takes them. `inputs` have been through its input stage."""
        if not self.predictor.stage:
            return self.inputs
        return replace(self.predictor, stage=()).inputs_over(self._grid, self.box)

    def allowed(self, positions: Array) -> Array | None:
        return self.decision.allowed_at(self.box, positions)

    def run(self, engine: str, *, plain: bool, prove: bool = False) -> EngineResult:
        count = self.box.size
        run = EngineResult(
            np.full(count, NONE, np.uint8),
            None if self.decision.axis is None else np.full(count, NONE, np.uint8),
            *np.zeros((4, count), bool),
        )
        prunes = engine == "numpy" and not plain and pruned.suits(self.predictor.layers, self.box)
        for batch in self._pruned_batches(prove) if prunes else self._batches(engine, plain):
            positions, outputs, bound = batch.positions, batch.outputs, batch.bound
            allowed = self.allowed(positions)
            advisory, close, unsure = self._decide(batch, allowed)
            tied = self._ask_at_ties(positions, outputs, allowed, advisory)
            run.may_tie[positions[tied]], unsure = True, unsure | tied
            if run.unrestricted is not None:
                free, *also = self._decide(batch, None)
                tied = self._ask_at_ties(positions, outputs, None, free)
                run.unrestricted[positions] = free
                close, unsure = close | also[0], unsure | also[1] | tied
            run.advisory[positions] = advisory
            run.close[positions[close]] = True
            run.unsure[positions[unsure]] = True
            if prunes and bound is not None and self._proves_by_patch(prove):
                scores = _among(self.decision.scores(outputs), allowed)
                margin = 2 * bound
                if self.predictor.softmax:
                    margin += self._tie_gap(outputs, scores, margin)
                # Rounded down, so that the comparison's own rounding cannot help.
                floor = np.nextafter((scores.max(axis=0) - margin).astype(scores.dtype), -np.inf)
                run.proved_by_patch[
                    positions[(count_true(scores >= floor) == 1) & np.isfinite(margin)]
                ] = True
        return run

    def _proves_by_patch(self, prove: bool) -> bool:
        # The cheap bound knows an input's error only by its size, and a stage changes that.
        return prove and self.predictor.datatype == "float32" and not self.predictor.stage

    def _tie_gap(self, outputs: Array, scores: Array, error: Array | float) -> Array:
        """The lead that the best of `scores` needs in order to outlast the Softmax."""
        best = self.decision.scores(scores.max(axis=0)).astype(np.float64)
        return tie_gap(outputs.max(axis=0) - best + error, self.predictor.datatype, len(outputs))

    def _ask_at_ties(
        self, positions: Array, outputs: Array, allowed: Array | None, advisory: Array
    ) -> Array:
        """Where a Softmax may round scores to a tie, put in the graph's advisory. Return where."""
        if not (self.predictor.softmax and self.predictor.graph):
            return np.zeros(len(positions), bool)
        scores = _among(self.decision.scores(outputs), allowed)
        with np.errstate(invalid="ignore"):
            floor = scores.max(axis=0) - self._tie_gap(outputs, scores, 0)
        tied: Array = count_true(scores >= floor) > 1
        if tied.any():
            results = self.predictor.graph(self.given[:, positions[tied]])
            advisory[tied] = self.decision.choose(results, self.allowed(positions[tied]))
        return tied

    def _pruned_batches(self, prove: bool) -> Iterator[Batch]:
        predictor = self.predictor
        drift = None if self._proves_by_patch(prove) else Drift(predictor)
        bound = drift or proof.PatchBound(predictor)
        narrow = max(len(layer.bias) for layer in predictor.layers) <= blocks.NARROW
        sizes = blocks.FOR_NARROW if narrow else blocks.FOR_SWEEPING
        for positions, outputs in pruned.batches(
            predictor.layers, self.inputs, self.box, [bound], blocks.FOR_PROVING if prove else sizes
        ):
            yield Batch(positions, outputs, bound.take(len(positions)), drift)

    def _batches(self, engine: str, plain: bool) -> Iterator[Batch]:
        predictor = self.predictor
        if engine == "numpy" and not plain and self._floating:
            with np.errstate(all="ignore"):
                bounded = sensitivity_of(predictor)
            for positions, rows in engines.batches(bounded, self.inputs):
                yield Batch(positions, rows[:-1], rows[-1])
            return
        run = engines.engine_for(predictor, engine) if engine != "graph" else predictor.graph
        assert run is not None
        inputs = self.given if run is predictor.graph else self.inputs
        for positions, outputs in engines.batches(run, inputs):
            yield Batch(positions, outputs)

    def _decide(self, batch: Batch, allowed: Array | None) -> tuple[Array, Array, Array]:
        """The advisories, which of them are close calls, and which are unsure."""
        outputs, bound = batch.outputs, batch.bound
        everywhere = np.ones(outputs.shape[1], bool)
        if not self._floating:
            # Integers may have wrapped anywhere. A graph can only be asked again, point by point.
            layers = self.predictor.layers
            unsure = everywhere if layers else graph_close_calls(outputs, self.decision)
            return self.decision.choose(outputs, allowed), ~everywhere, unsure
        scores = _among(self.decision.scores(outputs), allowed)
        best = scores.max(axis=0)
        # Twice the threshold, so that each point that is close in float64 is among these.
        margin = 2 * self.threshold
        near = scores >= best - (margin if bound is None else np.maximum(_CERTAIN * bound, margin))
        advisory, unsure = first_true(near), count_true(near) != 1
        if not np.isfinite(outputs).all():
            unsure |= ~np.isfinite(outputs).all(axis=0)
        at, close = np.flatnonzero(unsure), ~everywhere
        # Unlike indexing, `take` keeps each row in one piece, and the reductions fast.
        scores, best = scores.take(at, axis=1), best[at]
        advisory[at] = chosen = self.decision.choose(
            outputs.take(at, axis=1), None if allowed is None else allowed.take(at, axis=1)
        )
        close[at] = is_close = (count_true(scores >= best - margin) != 1) | (chosen == NONE)
        if batch.drift:
            moved = _CERTAIN / 2 * batch.drift.leads(at, np.where(is_close, 0, chosen))
            # Written so that NaN counts as unsure. An advisory never leads itself.
            unsure[at] = is_close | (count_true(~(best - scores > moved)) != 1)
        return advisory, close, everywhere if bound is None else unsure

    def settle(self, positions: Array) -> SettledResult:
        """Decide these points again, in float64."""
        advisory, unrestricted = np.empty((2, len(positions)), np.uint8)
        close = np.zeros(len(positions), bool)
        for at in range(0, len(positions), _BATCH):
            part = slice(at, at + _BATCH)
            outputs = self.predictor.settled(
                self.inputs.take(positions[part], axis=1), self.decision
            )
            allowed = self.allowed(positions[part])
            advisory[part] = self.decision.choose(outputs, allowed)
            unrestricted[part] = (
                advisory[part] if allowed is None else self.decision.choose(outputs)
            )
            if self._floating:
                scores = _among(self.decision.scores(outputs), allowed)
                close[part] = count_true(scores >= scores.max(axis=0) - self.threshold) > 1
        return SettledResult(advisory, unrestricted, close)

    def advisories(self) -> Array:
        """The settled advisory of every point."""
        run = self.run("numpy", plain=False)
        unsure = np.flatnonzero(run.unsure)
        run.advisory[unsure] = self.settle(unsure).advisory
        return run.advisory


def _among(scores: Array, allowed: Array | None) -> Array:
    return scores if allowed is None else np.where(allowed, scores, -np.inf)
