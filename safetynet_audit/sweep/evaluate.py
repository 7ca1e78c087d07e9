"""Run one network over a box, and settle its close calls."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from safetynet_audit.domain.arrays import Array
from safetynet_audit.domain.box import Box
from safetynet_audit.domain.datatype import is_float, unit_roundoff
from safetynet_audit.domain.decision import NONE, Decision, first_true
from safetynet_audit.domain.grid import Grid
from safetynet_audit.domain.network import trace
from safetynet_audit.domain.predictor import Predictor
from safetynet_audit.sweep import engines, proof, pruned

#: A call is close if its margin is within this many times the estimated rounding error.
CLOSE_FACTOR = 64
_SAMPLE = 256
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
        self.sampled_margins: Array
        self.threshold, self.sampled_margins = (
            self._estimate() if self._floating else (0.0, np.zeros(0))
        )

    def _estimate(self) -> tuple[float, Array]:
        """The threshold for a close call, and the margins, from a sample.

        Each layer's rounding adds to the inherited error as the root of a sum of squares.
        """
        inputs = self.inputs[:, self.box.positions(self.box.sample(_SAMPLE))].astype(np.float64)
        datatype, layers = self.predictor.datatype, self.predictor.exact_layers
        unit, tiny = unit_roundoff(datatype), float(np.finfo(datatype).tiny)
        variance = np.zeros(inputs.shape)
        for layer, (values, sums) in zip(layers, trace(layers, inputs), strict=True):
            size = np.abs(layer.weights) @ np.abs(values) + np.abs(layer.bias)[:, None]
            variance = layer.weights**2 @ variance + (unit * size + tiny) ** 2
            if (slope := layer.activation.negative_slope) is None:
                variance += unit**2
            else:
                variance[sums < -CLOSE_FACTOR * np.sqrt(variance)] *= slope**2
        margins = _margins(self.decision.scores(layers[-1].activation(sums)))
        return CLOSE_FACTOR * float(np.sqrt(variance.max())), margins

    def allowed(self, positions: Array) -> Array | None:
        return (
            None
            if self.decision.axis is None
            else self.decision.allowed(self.box.indices(positions))
        )

    def run(self, engine: str, *, plain: bool, prove: bool = False) -> Run:
        count = self.box.size
        run = Run(
            np.full(count, NONE, np.uint8),
            None if self.decision.axis is None else np.full(count, NONE, np.uint8),
            np.zeros(count, bool),
            np.zeros(count, bool),
        )
        for positions, outputs, bound in self._batches(engine, plain, prove):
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
        return run

    def _batches(
        self, engine: str, plain: bool, prove: bool
    ) -> Iterator[tuple[Array, Array, Array | None]]:
        predictor = self.predictor
        if engine == "numpy" and not plain and pruned.suits(predictor.layers, self.box):
            bound = (
                proof.CellBound(predictor) if prove and predictor.datatype == "float32" else None
            )
            for positions, outputs in pruned.batches(
                predictor.layers, self.inputs, self.box, bound
            ):
                yield positions, outputs, bound.take(len(positions)) if bound else None
        else:
            run = (
                predictor.graph
                if engine == "graph" and predictor.graph
                else engines.engine_for(predictor, engine)
            )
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


def _margins(scores: Array) -> Array:
    ordered = np.sort(scores, axis=0)
    return np.asarray(ordered[-1] - ordered[-2]) if len(ordered) > 1 else np.zeros(0)
