"""A sampled estimate of what quantising to the grid changes, against interpolated Q-values."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from safetynet_audit.domain.arrays import Array
from safetynet_audit.domain.bundle import Bundle
from safetynet_audit.domain.decision import Decision
from safetynet_audit.record.sweep_figures import Interpolation

SEED = 0
_STATES = 10_000
_CORNERS = 200_000
_Z_95 = 1.959964


@dataclass(frozen=True)
class Sample:
    """States drawn evenly over the cells of the grid, and evenly within a cell."""

    inputs: list[str]
    #: As (state, corner): the corner's position in the grid, and its weight.
    keys: Array
    weights: Array


def draw(bundle: Bundle) -> Sample | None:
    """Inputs that select a subsystem or the admissible advisories are not interpolated."""
    grid = bundle.grid
    axes = [
        axis
        for axis in range(len(grid.ids))
        if axis != bundle.decision.axis and any(one.box.shape[axis] > 1 for one in bundle.networks)
    ]
    count = min(_STATES, _CORNERS >> len(axes))
    if not axes or count < 100:
        return None
    random = np.random.default_rng(SEED)
    cells = [extent - (axis in axes) for axis, extent in enumerate(grid.box.shape)]
    lower = grid.box.positions(random.integers(0, cells, (count, len(cells))))
    shares = random.random((count, 1, len(axes)))
    corners = np.array(list(itertools.product((0, 1), repeat=len(axes))))
    weights = np.where(corners, shares, 1 - shares).prod(axis=2)
    return Sample(
        [grid.ids[axis] for axis in axes],
        lower[:, None] + corners @ grid.box.strides[axes],
        weights,
    )


def estimate(
    sample: Sample, q: Array, decision: Decision, tolerance: float
) -> Interpolation | None:
    """`q` holds the Q-values as (state, corner, advisory), with NaN where they are unknown."""
    known = np.isfinite(q).all(axis=(1, 2))
    scores, weights = decision.scores(q[known]), sample.weights[known]
    if not (count := len(scores)):
        return None
    states = np.arange(count)
    nearest = scores[states, weights.argmax(axis=1)].argmax(axis=1)
    blended = np.einsum("sca,sc->sa", scores, weights)
    differing = int(np.count_nonzero(blended.max(axis=1) - blended[states, nearest] > tolerance))
    return Interpolation(
        sample.inputs, SEED, count, differing, differing / count, *wilson(differing, count)
    )


def wilson(successes: int, count: int) -> tuple[float, float]:
    """Wilson's 95 % score interval."""
    centre = successes + _Z_95**2 / 2
    half = _Z_95 * math.sqrt(successes * (count - successes) / count + _Z_95**2 / 4)
    return max(0.0, (centre - half) / (count + _Z_95**2)), min(
        1.0, (centre + half) / (count + _Z_95**2)
    )
