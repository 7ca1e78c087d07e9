"""The vertical model that castrainer uses."""

from collections.abc import Iterator

import numpy as np

from safetynet_audit.domain.arrays import Array
from safetynet_audit.reference import mdp, vertical

G = 32.2
WARM_UP_STEPS = 10
#: What may follow each advisory, beside COC, DNC and DND.
_ADMISSIBLE = ((3, 4), (5, 6), (5, 6), (3, 6, 7), (4, 5, 8), (5, 6, 7), (5, 6, 8), (6, 7), (5, 8))


def _steady_charges(h: Array, u: Array, w: Array) -> Array:
    closure = np.where((w - u) * h > 0, 0.0, np.abs(w - u))
    fast = closure > 50
    charges = vertical.common_charges(h, u, closure)
    for advisory in range(1, vertical.COUNT):
        sense = vertical.sense(advisory)
        preventive, change = vertical.compliance(advisory, u)
        crossing = 1.0 * (preventive & (np.abs(h) > 650)) + 0.01 * (np.abs(h) > 500)
        crossing += 4e-4 * change * (sense * u < -500 / 60)
        charges[:, :, advisory] += (
            crossing * (sense * h > 100)
            + np.where(preventive | (advisory <= 2), 1e-4 + 5e-4 * fast, 1.5e-3 * fast)
            + 2.3e-5 * (closure < 50)
        )
        for previous, admissible in enumerate(_ADMISSIBLE):
            if advisory > 2 and advisory not in admissible:
                charges[previous, :, advisory] += 10
    return charges


def solve() -> Iterator[Array]:
    h, u, w = mdp.states(vertical.AXES)
    transitions = vertical.transitions(
        level=((0.34, 0.0), (0.33, -G / 3), (0.33, G / 3)),
        weak=((0.5, G / 3), (0.3, G / 2), (0.2, -G / 3)),
        strong=((0.5, G / 2.5), (0.3, G / 2), (0.2, -G / 3)),
        intruder=((0.34, 0.0), (0.33, -G / 8), (0.33, G / 8)),
    )
    charges = _steady_charges(h, u, w)
    values = np.zeros((len(h), vertical.COUNT))
    for step in range(-WARM_UP_STEPS, len(vertical.TAUS)):
        tau = max(step, 0)
        miss = np.abs(h + w * tau - u * tau)
        q = np.stack([transition @ values for transition in transitions])
        q -= charges
        q -= (1.5 * np.exp(-np.abs(h) / 200) * np.exp(-tau / 3))[:, None]
        q[1:, :, 0] -= np.exp(-miss / 100) * np.exp(-tau / 10)
        q[0, :, :3] -= (0.5 * np.exp(-miss / 200) * np.exp(-tau / 5))[:, None]
        values = mdp.best_values(q)
        if step >= 0:
            yield q


MODEL = mdp.Model(
    vertical.AXES, vertical.ADVISORIES, vertical.TAUS, solve, vertical.files("VCAS_TrainingData_v5")
)
