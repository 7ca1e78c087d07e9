"""Counts over a chunk's planes: confusion, classes of points, and stability."""

import numpy as np

from safetynet_audit.domain.arrays import Array
from safetynet_audit.domain.box import Box
from safetynet_audit.domain.decision import NONE
from safetynet_audit.sweep.results.chunk_result import Mark, Planes, marked

CLASSES = ("nominal", "edge", "corner")


def count_marks(marks: Array) -> dict[int, int]:
    values, counts = np.unique(marks[marks != 0], return_counts=True)
    totals = {int(mark): int(counts[marked(values, mark)].sum()) for mark in Mark}
    return {mark: total for mark, total in totals.items() if total}


def confusion(planes: Planes, wrong: Array, advisories: int) -> list[tuple[int, int, int]]:
    """An advisory that is accepted through a tie counts as correct, on the diagonal."""
    cells = np.bincount(
        planes.truth[wrong].astype(np.intp) * advisories + planes.network[wrong],
        minlength=advisories**2,
    )
    matrix = cells.reshape(advisories, advisories)
    judged = planes.network if planes.truth.max() != NONE else planes.network[planes.truth != NONE]
    given = np.array([np.count_nonzero(judged == advisory) for advisory in range(advisories)])
    matrix[np.diag_indices(advisories)] = given - matrix.sum(axis=0)
    return [(int(a), int(b), int(matrix[a, b])) for a, b in np.argwhere(matrix)]


def classes(planes: Planes, box: Box, limited: dict[int, int]) -> list[list[int]]:
    """Edge: one input is at a limit. Corner: two or more. `limited` maps an input to its extent."""
    at_limits = np.zeros(1, np.uint8)
    for axis, (start, stop) in enumerate(zip(box.start, box.stop, strict=True)):
        at_limit = np.isin(
            np.arange(start, stop), (0, limited[axis] - 1) if axis in limited else ()
        )
        at_limits = (at_limit.view(np.uint8)[:, None] + at_limits).ravel()
    at = np.flatnonzero(planes.marks != 0)
    kinds, marks = np.minimum(at_limits[at], 2), planes.marks[at]
    unchecked, network, residual = (
        np.bincount(kinds[marked(marks, mark)], minlength=3)
        for mark in (Mark.UNCHECKED, Mark.NETWORK_WRONG, Mark.WRONG)
    )
    nominal, edge = (np.count_nonzero(at_limits == kind) for kind in (0, 1))
    points = np.array([nominal, edge, box.size - nominal - edge]) - unchecked
    return list(np.stack([points, network, residual], axis=1).tolist())


def changes(before: list[Array], after: list[Array], complete: bool) -> list[int]:
    """The steps between checked points, and how many change the advisory in each plane."""
    if complete:
        return [
            before[0].size,
            *(int(np.count_nonzero(a != b)) for a, b in zip(before, after, strict=True)),
        ]
    checked = np.logical_and.reduce(
        [side[plane] != NONE for side in (before, after) for plane in (0, 2)]
    )
    differences = [
        checked & (a != b) & (a != NONE) & (b != NONE) for a, b in zip(before, after, strict=True)
    ]
    return [int(np.count_nonzero(mask)) for mask in (checked, *differences)]


def sheets(planes: Planes, box: Box, axis: int) -> list[Array]:
    """The three advisory planes as (slower inputs, this input, faster inputs)."""
    shape = (-1, box.shape[axis], int(box.strides[axis]))
    return [plane.reshape(shape) for plane in (planes.truth, planes.network, planes.answer)]


def is_complete(planes: Planes) -> bool:
    return NONE not in (planes.truth.max(), planes.network.max(), planes.answer.max())


def steps_within(planes: Planes, box: Box) -> list[list[int]]:
    complete = is_complete(planes)
    each = [sheets(planes, box, axis) for axis in range(len(box.shape))]
    return [
        changes([s[:, :-1] for s in three], [s[:, 1:] for s in three], complete) for three in each
    ]
