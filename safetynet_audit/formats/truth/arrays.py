"""What training data needs of an array, whichever container holds it."""

import re
from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from safetynet_audit.domain.arrays import Array
from safetynet_audit.formats.truth.source import Stream


@dataclass(frozen=True)
class StoredArray(ABC):
    #: The name and the path of the file that holds it.
    file: str
    path: Path
    key: str
    shape: tuple[int, ...]
    dtype: str

    @abstractmethod
    def read(self, selection: slice | tuple[slice, ...] = ()) -> Array:
        """As float64."""

    def rows(self, stream: Stream, start: int, stop: int) -> Array:
        return self.read(slice(start, stop))


@dataclass(frozen=True)
class Transposed(StoredArray):
    """A matrix from a column-major language, such as Julia or MATLAB."""

    stored: StoredArray

    @classmethod
    def of(cls, stored: StoredArray) -> "Transposed":
        return cls(stored.file, stored.path, stored.key, stored.shape[::-1], stored.dtype, stored)

    def read(self, selection: slice | tuple[slice, ...] = ()) -> Array:
        parts = selection if isinstance(selection, tuple) else (selection,)
        rows, columns = (*parts, slice(None), slice(None))[:2]
        return np.ascontiguousarray(self.stored.read((columns, rows)).T)


def may_be_truth(key: str, shape: tuple[int, ...], advisories: int) -> bool:
    """Whether an array has a row or a column for each advisory, or is named as their list."""
    like_q_values = len(shape) > 1 and advisories in shape and min(shape) > 1
    named = re.search("advisor|action|label|policy", key, re.IGNORECASE)
    return like_q_values or bool(named and max(shape, default=0) > advisories)
