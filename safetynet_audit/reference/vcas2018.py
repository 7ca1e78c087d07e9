"""The vertical model behind the published VerticalCAS networks."""

from collections.abc import Iterator

import numpy as np

from safetynet_audit.domain.arrays import Array
from safetynet_audit.reference import mdp, vertical


def _steady_charges(h: Array, u: Array, w: Array) -> Array:
    closure = np.abs(w - u)
    fast = closure > 50
    charges = vertical.common_charges(h, u, closure)
    charges += (2.3e-3 * (closure < 50))[:, None]
    charges[:3, :, 5:] += 1
    charges[3:5, :, 7:] += 1
    for advisory in range(1, vertical.COUNT):
        preventive, _ = vertical.compliance(advisory, u)
        crossing = vertical.sense(advisory) * h > 0
        charges[:, :, advisory] += crossing * (preventive + 0.01 * (np.abs(h) > 500))
        charges[:, :, advisory] += 1e-4 + 5e-4 * fast if advisory <= 2 else 1.5e-3 * fast
    return charges


def _response_probability(responding: bool) -> Array:
    """As (previous advisory, 1, advisory), to broadcast over the states."""
    previous, advisory = np.indices((vertical.COUNT, vertical.COUNT))
    probability = np.where((previous != 0) & (previous % 2 == advisory % 2), 1 / 4, 1 / 6)
    probability[(advisory == 0) | (responding & (advisory == previous))] = 1
    return probability[:, None, :]


def solve() -> Iterator[Array]:
    """Yield the half of the table in which the pilot is not responding."""
    h, u, w = mdp.states(vertical.AXES)
    level = ((0.5, 0.0), (0.25, 3.0), (0.25, -3.0))
    transitions = vertical.transitions(
        level=level,
        weak=((0.5, 8.33), (0.25, 9.33), (0.25, 7.33)),
        strong=((0.5, 10.7), (0.25, 11.7), (0.25, 9.7)),
        intruder=level,
    )
    charges = _steady_charges(h, u, w)
    idle = responding = np.zeros((len(h), vertical.COUNT))
    for tau in vertical.TAUS:
        ignored = transitions[0] @ idle
        followed = np.stack([t @ responding[:, a] for a, t in enumerate(transitions)], axis=1)
        reward = -charges - ((tau == 0) & (np.abs(h) <= 175))[:, None]
        q_idle, q_responding = (
            reward + probability * followed + (1 - probability) * ignored
            for probability in map(_response_probability, (False, True))
        )
        idle, responding = mdp.best_values(q_idle), mdp.best_values(q_responding)
        yield q_idle


MODEL = mdp.Model(
    vertical.AXES,
    vertical.ADVISORIES,
    vertical.TAUS,
    solve,
    vertical.files("VertCAS_TrainingData_v2"),
)
