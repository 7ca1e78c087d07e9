"""The ground truth of one chunk, as a judge of advisories."""

import numpy as np

from safetynet_audit.domain.arrays import Array
from safetynet_audit.domain.decision import NONE, Decision
from safetynet_audit.formats.truth.source import Block, finite_extremes

#: A loss above this share of the Q-values is no rounding.
WIDE_TOLERANCE = 1e-6
#: Near zero, a Q-value's own size says nothing of the rounding that made it.
_NOISE = 1e-9


class Reference:
    def __init__(
        self, block: Block | None, size: int, decision: Decision, tolerance: float
    ) -> None:
        """`block` is None where a file is missing. `tolerance` is in the block's own units."""
        nowhere = np.zeros(size, bool)
        block = block or Block(np.zeros(size, np.uint8), ~nowhere)
        self.missing = nowhere if block.missing is None else block.missing
        self.contradictory = nowhere if block.contradictory is None else block.contradictory
        self.tolerance, self._sign = tolerance, -1.0 if decision.lowest_wins else 1.0
        self.q = block.values if block.values.ndim == 2 else None
        self.extremes: tuple[float, float] | None = None
        if self.q is None:
            best = block.values
        else:
            best = self.q.argmin(axis=1) if decision.lowest_wins else self.q.argmax(axis=1)
            self.extremes = float(self.q.min()), float(self.q.max())
            if not np.isfinite(self.extremes).all() or block.missing is not None:
                # An advisory may be ruled out by an infinite cost, but the best may not.
                self.missing = self.missing | ~np.isfinite(self.q[np.arange(size), best])
                self.extremes = finite_extremes(iter([self.q[~self.missing]]))
        #: The strictly best advisory; NONE where there is no ground truth.
        self.best: Array = best.astype(np.uint8)
        self.best[self.missing | self.contradictory] = NONE

    def loss(self, positions: Array, advisory: Array) -> Array:
        """The Q-value given up, in the block's units; infinite where there are none."""
        best = self.best[positions]
        if self.q is None:
            return np.where(advisory == best, 0.0, np.inf)
        return np.asarray(self._sign * (self.q[positions, best] - self.q[positions, advisory]))

    def is_wrong(self, positions: Array, advisory: Array) -> Array:
        """Where an advisory is given, can be judged, and is not correct."""
        wrong = (advisory != NONE) & (self.best[positions] != NONE)
        wrong[wrong] = self.loss(positions[wrong], advisory[wrong]) > self.tolerance
        return np.asarray(wrong)

    def plainly_worse(self, positions: Array, advisory: Array) -> Array:
        """Where the loss is no rounding of the two Q-values, whatever the tolerance says."""
        loss = self.loss(positions, advisory)
        size = 0 if self.q is None else np.abs(self.q[positions, self.best[positions]]) + loss
        return np.asarray(loss > np.maximum(WIDE_TOLERANCE * size, _NOISE))

    def incorrect(self, positions: Array, advisories: int) -> Array:
        """A mask of (advisory, point)."""
        each = np.arange(advisories)[:, None]
        return np.asarray(self.loss(positions, each) > self.tolerance)
