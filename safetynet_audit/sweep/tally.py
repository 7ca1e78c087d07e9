"""What sweeping one chunk yields. It can be stored, and sent between machines."""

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
    #: Accepted through a tie among all advisories.
    ALL_TIED = 1 << 15


def marked(marks: Array, mark: Mark) -> Array:
    return np.asarray(marks & np.uint16(mark) != 0)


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
        parts = (at.astype("<u4"), self.marks[at].astype("<u2"), self.network[at], self.answer[at])
        return zlib.compress(self.truth.tobytes(), 1), b"".join(part.tobytes() for part in parts)

    @classmethod
    def decode(cls, truth_bytes: bytes, exceptions: bytes) -> "Planes":
        truth = np.frombuffer(zlib.decompress(truth_bytes), np.uint8)
        planes = cls(truth, truth.copy(), truth.copy(), np.zeros(len(truth), np.uint16))
        count = len(exceptions) // 8
        at = np.frombuffer(exceptions, "<u4", count).astype(np.intp)
        planes.marks[at] = np.frombuffer(exceptions, "<u2", count, 4 * count)
        planes.network[at] = np.frombuffer(exceptions, np.uint8, count, 6 * count)
        planes.answer[at] = np.frombuffer(exceptions, np.uint8, count, 7 * count)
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
class Tally:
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
    extremes: tuple[float, float] | None = None
    #: The Q-values at the chunk's corners of the interpolation sample, as float64.
    corner_values: bytes = b""
    #: (the network's number in the chunk, cause, remedy) for each that failed to run.
    failures: list[tuple[int, str, str]] = field(default_factory=list)
    #: Rows of the whole ground-truth file that belong to no grid point.
    stray_rows: int = 0

    def planes(self) -> Planes:
        return Planes.decode(self.truth_plane, self.exceptions)
