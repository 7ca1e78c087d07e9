"""When two Q-values tie. It is judged in physical units, however a file stores them."""

import sys
from dataclasses import dataclass


@dataclass(frozen=True)
class QScale:
    """physical = stored × range + mean"""

    mean: float = 0.0
    range: float = 1.0
    #: The relative spacing of the stored numbers.
    epsilon: float = sys.float_info.epsilon

    def physical(self, low: float, high: float) -> tuple[float, float]:
        return low * self.range + self.mean, high * self.range + self.mean


@dataclass(frozen=True)
class Ties:
    """How close two Q-values must be for both advisories to be correct."""

    #: The tolerance, as a share of `span`.
    share: float
    #: The max - min of all Q-values.
    span: float
    #: Whether the auditor widened the tolerance, and so accepts plainly worse advisories.
    widened: bool = False

    @property
    def tolerance(self) -> float:
        return self.share * self.span

    def stored_tolerance(self, scale: QScale) -> float:
        return self.share * (self.span / scale.range)
