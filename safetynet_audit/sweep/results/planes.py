"""The results at each grid point, and their compact form."""

import zlib
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from safetynet_audit.domain.arrays import Array
from safetynet_audit.domain.judge import Judge
from safetynet_audit.sweep.results.marks import Mark, also_correct


@dataclass(frozen=True)
class Planes:
    """For each point: the best advisory, the bare network's, the Safety Net's, and its marks."""

    truth: Array
    network: Array
    answer: Array
    marks: dict[Mark, Array] = field(default_factory=dict)

    def marked(self, *marks: Mark) -> Array:
        """Where any of these marks is set."""
        found = np.zeros(len(self.truth), bool)
        for mark in self.marks.keys() & marks:
            found |= self.marks[mark]
        return found

    def mark(self, mark: Mark, where: Array) -> None:
        if mark not in self.marks:
            self.marks[mark] = np.zeros(len(self.truth), bool)
        self.marks[mark][where] = True

    def correct(self, advisory: int) -> Array:
        """Where this advisory is correct. The ties must have been marked."""
        return np.asarray((self.truth == advisory) | self.marked(also_correct(advisory)))

    def objections(self, judge: Judge, indices: Array) -> Array:
        """Ask the judge about every advisory. `indices` has a row for each of these points."""
        correct = np.stack([self.correct(advisory) for advisory in range(judge.advisories)])
        return judge.judge(correct, indices)

    def at(self, positions: Array) -> "Planes":
        marks = {mark: mask[positions] for mark, mask in self.marks.items()}
        return Planes(self.truth[positions], self.network[positions], self.answer[positions], marks)

    def pack(self) -> "PackedPlanes":
        differs = (self.network != self.truth) | (self.answer != self.truth)
        return PackedPlanes(
            _squeezed(self.truth),
            _squeezed(np.packbits(differs)),
            _squeezed(self.network[differs]),
            _squeezed(self.answer[differs]),
            {mark: _squeezed(np.packbits(mask)) for mark, mask in self.marks.items() if mask.any()},
        )


@dataclass(frozen=True)
class PackedPlanes:
    """At most points all three advisories are the same, so only the truth is kept for all."""

    truth: bytes
    differs: bytes
    network: bytes
    answer: bytes
    marks: dict[Mark, bytes]

    def unpack(self, only: Collection[Mark] | None = None) -> Planes:
        """With `only`, the other marks are left out, which saves time."""
        truth = _expanded(self.truth)

        def mask(bits: bytes) -> Array:
            return np.unpackbits(_expanded(bits), count=len(truth)).view(bool)

        marks = {
            mark: mask(bits) for mark, bits in self.marks.items() if only is None or mark in only
        }
        planes, at = Planes(truth, truth.copy(), truth.copy(), marks), mask(self.differs).nonzero()
        planes.network[at], planes.answer[at] = _expanded(self.network), _expanded(self.answer)
        return planes


def _squeezed(plane: Array) -> bytes:
    return zlib.compress(plane.tobytes(), 1)


def _expanded(data: bytes) -> Array:
    return np.frombuffer(zlib.decompress(data), np.uint8)
