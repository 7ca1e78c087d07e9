"""The grid, dynamics and charges that both vertical models share."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from safetynet_audit.domain.arrays import Array
from safetynet_audit.reference import mdp

#: (probability, acceleration in ft/s²)
Draws = Sequence[tuple[float, float]]


def _mirrored(*positive: float) -> Array:
    return np.array([*(-value for value in reversed(positive)), 0.0, *positive])


ADVISORIES = (
    "COC", "DNC", "DND", "DES1500", "CL1500",
    "SDES1500", "SCL1500", "SDES2500", "SCL2500",
)  # fmt: skip
COUNT = len(ADVISORIES)
ALTITUDES = _mirrored(
    *mdp.steps(25, 100, 25),
    *mdp.steps(150, 700, 50),
    *mdp.steps(800, 1000, 100),
    *mdp.steps(1250, 3000, 250),
    *mdp.steps(4000, 8000, 1000),
)
RATES = _mirrored(*mdp.steps(3, 30, 3), *mdp.steps(35, 50, 5), *mdp.steps(60, 100, 10))
AXES = (ALTITUDES, RATES, RATES)
TAUS = range(41)
#: The open band of rates that do not comply with each advisory.
BANDS = (
    (-100.0, 100.0), (0.0, 100.0), (-100.0, 0.0), (-25.0, 100.0), (-100.0, 25.0),
    (-25.0, 100.0), (-100.0, 25.0), (-41.67, 100.0), (-100.0, 41.67),
)  # fmt: skip


def sense(advisory: int) -> int:
    """-1 for a downward advisory, +1 for an upward one."""
    return -1 if advisory % 2 else 1


def _limited(acceleration: float, rate: Array, band: tuple[float, float]) -> Array:
    low, high = band
    inside = (low < rate) & (rate < high)
    return np.where(inside, np.clip(acceleration, low - rate, high - rate), 0.0)


def transitions(
    level: Draws, weak: Draws, strong: Draws, intruder: Draws
) -> list[sparse.csr_array]:
    """One matrix per advisory that the pilot follows. `weak` and `strong` are the upward draws."""
    h, u, w = mdp.states(AXES)

    def outcomes(advisory: int) -> Iterator[tuple[float, list[Array]]]:
        draws = level if advisory == 0 else weak if advisory <= 4 else strong
        for own_probability, ownship in draws:
            alpha = _limited(sense(advisory) * ownship, u, BANDS[advisory])
            for probability, other in intruder:
                beta = _limited(other, w, BANDS[0])
                following = [h + w - u + (beta - alpha) / 2, u + alpha, w + beta]
                yield own_probability * probability, following

    return [mdp.transition_matrix(AXES, outcomes(advisory)) for advisory in range(COUNT)]


def compliance(advisory: int, u: Array) -> tuple[Array, Array]:
    """Whether the advisory is preventive, and the change of rate that it asks for."""
    low, high = BANDS[advisory]
    corrective = (low < u) & (u < high)
    return ~corrective, np.where(corrective, u - low if advisory % 2 else high - u, 0.0)


def common_charges(h: Array, u: Array, closure: Array) -> Array:
    """Charges as (previous advisory, state, advisory)."""
    far = (np.abs(h) > 650) & (closure < 2000 / 60)
    very_far = (np.abs(h) > 1000) & (closure < 4000 / 60)
    charges = np.zeros((COUNT, len(h), COUNT))
    charges[:, :, 0] = -1e-9
    for advisory in range(1, COUNT):
        preventive, change = compliance(advisory, u)
        charge = np.where(preventive, 0.01 * far, 1e-5 + 0.1 * far + 0.03 * very_far)
        charge += 3e-5 * change + 1.5e-3 * (closure > 50)
        for previous in range(COUNT):
            if mdp.is_reversal(previous, advisory):
                switch = 8e-3
            else:
                switch = 5e-3 * (advisory > previous) + 1e-3 * (advisory < previous)
            charges[previous, :, advisory] = charge + switch
    return charges


def files(stem: str) -> dict[str, tuple[int, Sequence[int]]]:
    return {f"{stem}_{previous + 1:02d}.h5": (previous, TAUS) for previous in range(COUNT)}
