"""Arrange a box's points in small patches of neighbours, and the patches in compact blocks."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from safetynet_audit.domain.arrays import Array


@dataclass(frozen=True)
class Sizes:
    #: Few enough that interval bounds over a patch are tight, and enough that they cost little.
    patch_points: int
    #: A multiple of the vector width. More patches need fewer calls, but keep more neurons active.
    block_patches: int


FOR_SWEEPING = Sizes(128, 32)
#: If no layer is wider than this, the calls weigh more than the products, and larger blocks pay.
NARROW, FOR_NARROW = 50, Sizes(128, 96)
#: The rounding proof gains more from tight bounds than it pays for them.
FOR_PROVING = Sizes(32, 64)


def patch_shape(shape: tuple[int, ...], steps: list[float], points: int) -> tuple[int, ...]:
    """Grow a patch along whichever input leaves it smallest. `steps` is each input's effect."""
    patch = [1] * len(shape)
    while True:
        options = []
        for axis, extent in enumerate(shape):
            # A patch that does not divide the extent is filled up with repeated points.
            sizes = range(patch[axis] + 1, min(extent, points) + 1)
            size = next((n for n in sizes if -extent % n <= 0.03 * extent), None)
            if size and math.prod(patch) // patch[axis] * size <= 1.5 * points:
                options.append(
                    (steps[axis] * (size - patch[axis]) / math.log(size / patch[axis]), axis, size)
                )
        if not options or math.prod(patch) >= 0.75 * points:
            return tuple(patch)
        _, axis, patch[axis] = min(options)


@lru_cache(maxsize=8)
def arrangement(shape: tuple[int, ...], patch: tuple[int, ...], block_patches: int) -> Array:
    """Positions in the box as (block, point in the patch, patch). Each occurs at least once."""
    counts = [-(-extent // size) for extent, size in zip(shape, patch, strict=True)]
    patches = _compact(np.indices(counts).reshape(len(shape), -1).T, block_patches)
    patches = np.pad(patches, ((0, -len(patches) % block_patches), (0, 0)), mode="edge")
    offsets = np.indices(patch).reshape(len(shape), -1)
    positions, stride = (
        np.zeros((len(patches) // block_patches, math.prod(patch), block_patches), np.intp),
        1,
    )
    for axis, extent in enumerate(shape):
        first = (patches[:, axis] * patch[axis]).reshape(-1, 1, block_patches)
        positions += stride * np.minimum(first + offsets[axis][:, None], extent - 1)
        stride *= extent
    return positions


def _compact(patches: Array, block_patches: int) -> Array:
    """Order patches so that each run of a block's length lies close together."""
    blocks = -(-len(patches) // block_patches)
    if blocks == 1:
        return patches
    ordered = patches[np.argsort(patches[:, np.ptp(patches, axis=0).argmax()], kind="stable")]
    return np.concatenate(
        [_compact(half, block_patches) for half in np.split(ordered, [blocks // 2 * block_patches])]
    )
