"""Run one network over a box, and settle its close calls."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from safetynet_audit.domain.arrays import Array
from safetynet_audit.domain.box import Box
from safetynet_audit.domain.datatype import is_float
from safetynet_audit.domain.decision import NONE, Decision, first_true
from safetynet_audit.domain.grid import Grid
from safetynet_audit.domain.predictor import Predictor
from safetynet_audit.sweep import engines, proof, pruned
from safetynet_audit.sweep.closeness import Estimate, Peaks

_BATCH = 1024


@dataclass
class Run:
    """What an engine gave in the declared datatype, for each point."""

    advisory: Array
    #: The choice among all advisories, if only some are admissible.
    unrestricted: Array | None
    close: Array
    #: Where the cheap bound shows that no rounding changes the advisory.
    firm: Array


@dataclass(frozen=True)
class Settled:
    advisory: Array
    unrestricted: Array
    close: Array


class Evaluator:
    def __init__(self, predictor: Predictor, grid: Grid, box: Box, decision: Decision) -> None:
        self.predictor, self.box, self.decision = predictor, box, decision
        self.inputs = predictor.inputs_over(grid, box)
        self._floating = engines.has_choice(predictor)
        self._estimate = Estimate(predictor, self.inputs, box, decision) if self._floating else None
        self.threshold = self._estimate.threshold if self._estimate else 0.0
        self.sampled_margins = self._estimate.margins if self._estimate else np.zeros(0)

    def allowed(self, positions: Array) -> Array | None:
        return self.decision.allowed_at(self.box, positions)

    def run(self, engine: str, *, plain: bool, prove: bool = False) -> Run:
        count = self.box.size
        run = Run(
            np.full(count, NONE, np.uint8),
            None if self.decision.axis is None else np.full(count, NONE, np.uint8),
            np.zeros(count, bool),
            np.zeros(count, bool),
        )
        peaks = Peaks(self.predictor.layers)
        for positions, outputs, bound in self._batches(engine, plain, prove, peaks):
            allowed = self.allowed(positions)
            advisory, close = self._decide(outputs, allowed)
            if run.unrestricted is not None:
                run.unrestricted[positions], also_close = self._decide(outputs, None)
                close |= also_close
            run.advisory[positions] = advisory
            run.close[positions[close]] = True
            if bound is not None:
                scores = _among(self.decision.scores(outputs), allowed)
                # Rounded down, so that the comparison's own rounding cannot help.
                floor = np.nextafter((scores.max(axis=0) - 2 * bound).astype(scores.dtype), -np.inf)
                run.firm[positions[(_count(scores >= floor) == 1) & np.isfinite(bound)]] = True
        if self._estimate and self._estimate.is_exceeded_by(peaks):
            run.close[:] = True
        return run

    def _batches(
        self, engine: str, plain: bool, prove: bool, peaks: Peaks
    ) -> Iterator[tuple[Array, Array, Array | None]]:
        predictor = self.predictor
        if engine == "numpy" and not plain and pruned.suits(predictor.layers, self.box):
            bound = (
                proof.CellBound(predictor) if prove and predictor.datatype == "float32" else None
            )
            observers: list[pruned.Observer] = [peaks, bound] if bound else [peaks]
            for positions, outputs in pruned.batches(
                predictor.layers, self.inputs, self.box, observers
            ):
                yield positions, outputs, bound.take(len(positions)) if bound else None
            return
        run = engines.engine_for(predictor, engine) if engine != "graph" else predictor.graph
        assert run is not None
        if engine == "numpy" and self._floating:
            run = peaks.forward
        for positions, outputs in engines.batches(run, self.inputs):
            yield positions, outputs, None

    def _decide(self, outputs: Array, allowed: Array | None) -> tuple[Array, Array]:
        if not self._floating:
            # Integers may have wrapped anywhere. A graph has nothing more exact to ask.
            recheck = bool(self.predictor.layers) and not is_float(self.predictor.datatype)
            return self.decision.choose(outputs, allowed), np.full(outputs.shape[1], recheck)
        scores = _among(self.decision.scores(outputs), allowed)
        # Twice the threshold, so that each point that is close in float64 is among these.
        near = scores >= scores.max(axis=0) - 2 * self.threshold
        advisory, close = first_true(near), _count(near) != 1
        if not np.isfinite(outputs).all():
            close |= ~np.isfinite(outputs).all(axis=0)
        at = np.flatnonzero(close)
        advisory[at] = self.decision.choose(
            outputs[:, at], None if allowed is None else allowed[:, at]
        )
        return advisory, close

    def settle(self, positions: Array) -> Settled:
        """Decide these points again, in float64."""
        advisory, unrestricted = np.empty((2, len(positions)), np.uint8)
        close = np.zeros(len(positions), bool)
        for at in range(0, len(positions), _BATCH):
            part = slice(at, at + _BATCH)
            outputs = self.predictor.settled(self.inputs[:, positions[part]], self.decision)
            allowed = self.allowed(positions[part])
            advisory[part] = self.decision.choose(outputs, allowed)
            unrestricted[part] = (
                advisory[part] if allowed is None else self.decision.choose(outputs)
            )
            if self._floating:
                scores = _among(self.decision.scores(outputs), allowed)
                close[part] = _count(scores >= scores.max(axis=0) - self.threshold) > 1
        return Settled(advisory, unrestricted, close)

    def advisories(self) -> Array:
        """The settled advisory of every point."""
        run = self.run("numpy", plain=False)
        close = np.flatnonzero(run.close)
        run.advisory[close] = self.settle(close).advisory
        return run.advisory


def _among(scores: Array, allowed: Array | None) -> Array:
    return scores if allowed is None else np.where(allowed, scores, -np.inf)


def _count(mask: Array) -> Array:
    return np.asarray(mask.view(np.uint8).sum(axis=0, dtype=np.uint8))
