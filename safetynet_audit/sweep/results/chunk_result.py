"""What sweeping one chunk yields. It can be stored, and sent between machines."""

import math
import zlib
from dataclasses import dataclass, field
from enum import IntFlag

import numpy as np

from safetynet_audit.domain.arrays import Array


class Mark(IntFlag):
    """What is remarkable about a grid point."""

    HELD = 1 << 0
    NETWORK_WRONG = 1 << 1
    #: The bare network does not give the strictly best advisory.
    NETWORK_NOT_BEST = 1 << 2
    WRONG = 1 << 3
    TIE_ONLY = 1 << 4
    UNCHECKED = 1 << 5
    MISSING = 1 << 6
    CONTRADICTORY = 1 << 7
    ROUNDED_WRONG = 1 << 8
    UNPROVED = 1 << 9
    NOT_FINITE = 1 << 10
    INADMISSIBLE = 1 << 11
    OBSERVED_WRONG = 1 << 12
    ENGINES_DIFFER = 1 << 13
    CONVERSION_DIFFERS = 1 << 14
    #: By the ground truth alone, whatever is answered.
    ALL_TIED = 1 << 15
    #: Within the tolerance, and yet plainly worse than the best.
    WIDE_TIE = 1 << 16
    #: The stored Q-values have lost the digits that would tell two advisories apart.
    UNRESOLVED = 1 << 17
    #: Under argmin: the ground truth is one-hot here, and the answer is not its label.
    AGAINST_LABEL = 1 << 18


def marked(marks: Array, mark: Mark) -> Array:
    return np.asarray(marks & np.uint32(mark) != 0)


@dataclass(frozen=True)
class Planes:
    """For each point: the best advisory, the bare network's, the Safety Net's, and its marks."""

    truth: Array
    network: Array
    answer: Array
    marks: Array

    def at(self, positions: Array) -> "Planes":
        return Planes(
            *(plane[positions] for plane in (self.truth, self.network, self.answer, self.marks))
        )

    def encode(self) -> tuple[bytes, bytes]:
        """At an unmarked point all three advisories are the same, so only the truth is kept."""
        at = np.flatnonzero((self.marks != 0) | (self.network != self.truth))
        parts = (at.astype("<u4"), self.marks[at].astype("<u4"), self.network[at], self.answer[at])
        return zlib.compress(self.truth.tobytes(), 1), b"".join(part.tobytes() for part in parts)

    @classmethod
    def decode(cls, truth_bytes: bytes, exceptions: bytes) -> "Planes":
        truth = np.frombuffer(zlib.decompress(truth_bytes), np.uint8)
        planes = cls(truth, truth.copy(), truth.copy(), np.zeros(len(truth), np.uint32))
        count = len(exceptions) // 10
        at = np.frombuffer(exceptions, "<u4", count).astype(np.intp)
        planes.marks[at] = np.frombuffer(exceptions, "<u4", count, 4 * count)
        planes.network[at] = np.frombuffer(exceptions, np.uint8, count, 8 * count)
        planes.answer[at] = np.frombuffer(exceptions, np.uint8, count, 9 * count)
        return planes


@dataclass(frozen=True)
class Case:
    """One marked point, kept as an example."""

    mark: int
    #: Its position in the grid.
    key: int
    given: int
    expected: int
    loss: float | None = None


@dataclass
class ChunkResult:
    truth_plane: bytes = b""
    exceptions: bytes = b""
    #: Points by mark, for each of the chunk's networks and then for the whole chunk.
    marks: list[dict[int, int]] = field(default_factory=list)
    cases: list[Case] = field(default_factory=list)
    #: Further counts, by name.
    counts: dict[str, int] = field(default_factory=dict)
    #: (best advisory, the bare network's, points)
    confusion: list[tuple[int, int, int]] = field(default_factory=list)
    #: For nominal, edge and corner points: checked, network errors, residual errors.
    classes: list[list[int]] = field(default_factory=list)
    #: For each input: steps, and changes in the truth, the bare network and the Safety Net.
    steps: list[list[int]] = field(default_factory=list)
    #: Sampled points by the decade of their decision margin.
    margins: dict[int, int] = field(default_factory=dict)
    #: The least and the greatest Q-value, in physical units.
    extremes: tuple[float, float] | None = None
    #: The greatest loss taken for a tie, and the least taken for an error. Any tolerance
    #: between them gives this same tally.
    greatest_tie: float = 0.0
    least_error: float = math.inf
    #: The Q-values at the chunk's corners of the interpolation sample, as float64.
    corner_values: bytes = b""
    #: (the network's number in the chunk, cause, remedy) for each that failed to run.
    failures: list[tuple[int, str, str]] = field(default_factory=list)
    #: Rows of the whole ground-truth file that belong to no grid point.
    stray_rows: int = 0
    first_stray: str = ""

    def planes(self) -> Planes:
        return Planes.decode(self.truth_plane, self.exceptions)
