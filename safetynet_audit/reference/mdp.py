"""What the collision-avoidance decision problems have in common."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from safetynet_audit.domain.arrays import Array


@dataclass(frozen=True)
class Model:
    """A decision problem, and how its table is split into training-data files."""

    axes: tuple[Array, ...]
    advisories: tuple[str, ...]
    taus: Sequence[int]
    #: Yields Q as (previous advisory, state, advisory) for each of `taus` in turn.
    solve: Callable[[], Iterator[Array]]
    #: File name -> (previous advisory, the values of tau in it).
    files: dict[str, tuple[int, Sequence[int]]]


def steps(first: float, last: float, stride: float) -> list[float]:
    return [float(value) for value in np.arange(first, last + stride / 2, stride)]


def states(axes: Sequence[Array]) -> list[Array]:
    """One column per axis, with the first axis running fastest."""
    return [column.ravel(order="F") for column in np.meshgrid(*axes, indexing="ij")]


def is_reversal(previous: int, advisory: int) -> bool:
    return previous != 0 and advisory != 0 and previous % 2 != advisory % 2


def transition_matrix(
    axes: Sequence[Array], outcomes: Iterable[tuple[float, Sequence[Array]]]
) -> sparse.csr_array:
    """The matrix that takes U to E[U(x')], given (probability, next state) pairs."""
    size = int(np.prod([len(axis) for axis in axes]))
    rows = np.arange(size, dtype=np.int32)
    matrix = sparse.csr_array((size, size))
    for probability, following in outcomes:
        brackets = [_bracket(axis, x) for axis, x in zip(axes, following, strict=True)]
        for corner in itertools.product(*brackets):
            columns = np.ravel_multi_index(
                [index for index, _ in corner], [len(axis) for axis in axes], order="F"
            ).astype(np.int32)
            weights = probability * np.prod([weight for _, weight in corner], axis=0)
            matrix = matrix + sparse.csr_array((weights, (rows, columns)), shape=(size, size))
    return matrix


def _bracket(axis: Array, values: Array) -> list[tuple[Array, Array]]:
    clamped = np.clip(values, axis[0], axis[-1])
    below = np.clip(np.searchsorted(axis, clamped, side="right") - 1, 0, len(axis) - 2)
    share = (clamped - axis[below]) / (axis[below + 1] - axis[below])
    return [(below, 1 - share), (below + 1, share)]


def best_values(q: Array) -> Array:
    """U as (state, previous advisory), from Q as (previous advisory, state, advisory)."""
    # Column by column, because numpy reduces a short last axis slowly.
    best = q[..., 0].copy()
    for advisory in range(1, q.shape[-1]):
        np.maximum(best, q[..., advisory], out=best)
    return np.ascontiguousarray(best.T)
