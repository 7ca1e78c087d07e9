"""The horizontal model of Julian and Kochenderfer (HorizontalCAS)."""

from collections.abc import Iterator

import numpy as np

from safetynet_audit.domain.arrays import Array
from safetynet_audit.reference import mdp

ADVISORIES = ("COC", "WL", "WR", "SL", "SR")
SPEED = 200.0
RANGES = np.array(
    [
        *mdp.steps(0, 100, 25),
        150, 200, 300, 400, 500, 510, 750, 1000, 1500, 2000, 3000, 4000, 5000,
        *mdp.steps(7000, 21000, 2000),
        *mdp.steps(25000, 40000, 5000),
        48000, 56000,
    ]
)  # fmt: skip
ANGLES = np.linspace(-np.pi, np.pi, 41)
AXES = (RANGES, ANGLES, ANGLES)
TAUS = range(61)
SUBSYSTEM_TAUS = (0, 5, 10, 15, 20, 30, 40, 60)
WARM_UP_STEPS = 99

# (probability, turn in degrees)
_DRIFT = ((0.34, 0.0), (0.33, 1.5), (0.33, -1.5))
_WEAK = ((0.5, 1.5), (0.25, 2.0), (0.25, 1.25))
_STRONG = ((0.5, 3.0), (0.25, 4.0), (0.25, 2.0))
_OWN_TURNS = ((_DRIFT, 1), (_WEAK, 1), (_WEAK, -1), (_STRONG, 1), (_STRONG, -1))


def _wrap(angle: Array) -> Array:
    wrapped: Array = angle - 2 * np.pi * (angle > np.pi) + 2 * np.pi * (angle < -np.pi)
    return wrapped


def _outcomes(
    previous: int, position: Array, velocity: Array, psi: Array
) -> Iterator[tuple[float, list[Array]]]:
    x, y = position + velocity
    turns, sign = _OWN_TURNS[previous]
    for own_probability, own_degrees in turns:
        ownship_turn = np.radians(sign * own_degrees)
        for probability, degrees in _DRIFT:
            heading = _wrap(psi + np.radians(degrees) - ownship_turn)
            bearing = _wrap(np.arctan2(y, x) - ownship_turn)
            yield own_probability * probability, [np.hypot(x, y), bearing, heading]


def _charges(position: Array, velocity: Array) -> Array:
    squared = (velocity**2).sum(axis=0)
    approach = -(position * velocity).sum(axis=0)
    time = np.maximum(0, approach / np.where(squared > 0, squared, np.inf))
    miss = np.hypot(*(position + time * velocity))
    count = len(ADVISORIES)
    charges = np.zeros((count, len(time), count))
    for previous in range(count):
        factor = 1.0 if previous == 0 else 0.1
        charges[previous, :, 0] = 0.01 * np.exp(-miss / 500) * np.exp(-time / 10) / factor
        for advisory in range(1, count):
            charge = factor * (5e-4 + 2e-3 * (advisory > 2))
            if mdp.is_reversal(previous, advisory):
                charge += 0.05
            elif advisory != previous:
                charge += 1e-3 if advisory > previous else 2e-4
            charges[previous, :, advisory] = charge
    return charges


def solve() -> Iterator[Array]:
    rho, theta, psi = mdp.states(AXES)
    position = np.array([rho * np.cos(theta), rho * np.sin(theta)])
    velocity = np.array([SPEED * np.cos(psi) - SPEED, SPEED * np.sin(psi)])
    transitions = [
        mdp.transition_matrix(AXES, _outcomes(previous, position, velocity, psi))
        for previous in range(len(ADVISORIES))
    ]
    charges = _charges(position, velocity)
    final_charges = charges + np.minimum(1, np.exp(-(rho - 500) / 500))[:, None]
    values = np.zeros((len(rho), len(ADVISORIES)))
    for tau in range(-WARM_UP_STEPS, len(TAUS)):
        q = np.stack([transition @ values for transition in transitions])
        q -= charges if tau > 0 else final_charges
        values = mdp.best_values(q)
        if tau >= 0:
            yield q


MODEL = mdp.Model(
    AXES,
    ADVISORIES,
    TAUS,
    solve,
    {
        f"HCAS_rect_TrainingData_v6_pra{previous}_tau{tau:02d}.h5": (previous, [tau])
        for previous in range(len(ADVISORIES))
        for tau in SUBSYSTEM_TAUS
    },
)
