"""Evaluate a ReLU network without the neurons that are proved inactive over a block.

Before each layer, an interval bound over each patch of the block shows which neurons are at most
zero at all its points. Their activations are exactly zero, so leaving them out changes no sum.
"""

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from safetynet_audit.domain.arrays import Array
from safetynet_audit.domain.grid.box import Box
from safetynet_audit.domain.networks.datatype import unit_roundoff
from safetynet_audit.domain.networks.network import Layer, is_plain_relu, with_bias_as_input
from safetynet_audit.sweep.inference import blocks

#: Below these, the bounds cost more than they save.
MIN_POINTS = 2**15
MIN_WIDTH = 40
_BLOCKS_PER_BATCH = 16
#: A ReLU is fastest against a row of zeros that fills numpy's buffer, and stays in the cache.
_ROW = 2**13


class Observer(Protocol):
    """Sees the bounds of each layer, block by block."""

    def layer(self, number: int, columns: Array, sizes: Array, upper: Array | None) -> None:
        """`sizes` bounds the inputs in `columns`, as (input, patch). The other inputs are zero.

        `upper` bounds a hidden layer's sums, as (neuron, patch), and ends with the constant 1.
        """


def suits(layers: Sequence[Layer], box: Box) -> bool:
    return (
        len(layers) > 1
        and box.size >= MIN_POINTS
        and MIN_WIDTH <= max(len(layer.bias) for layer in layers) <= 1024
        and layers[0].weights.dtype in (np.float32, np.float64)
        and is_plain_relu(layers)
    )


class _Step:
    """A layer with its bias as one more input, which is always 1 and is handed on as a neuron."""

    def __init__(self, layer: Layer, hidden: bool, input_size: Array | None) -> None:
        dtype = layer.weights.dtype
        self.weights = matrix = with_bias_as_input(layer, hidden)
        # The bound must exceed each sum however both are rounded. Each has at most 2n + 2
        # roundings, of terms no larger than |weight| times the input's size.
        slack = 8 * (matrix.shape[1] + 1) * unit_roundoff(dtype.name) * np.abs(matrix)
        on_high = np.maximum(matrix, 0)
        if input_size is None:
            on_high += slack
        else:
            on_high[:, -1] += slack @ input_size
        on_high[:, -1] += np.sqrt(np.finfo(dtype).tiny)
        #: For each input, the factors of its greatest and of its least value.
        self.bounds = np.ascontiguousarray(np.stack([on_high.T, np.minimum(matrix, 0).T]))


def batches(
    layers: Sequence[Layer],
    inputs: Array,
    box: Box,
    observers: Sequence[Observer] = (),
    sizes: blocks.Sizes = blocks.FOR_SWEEPING,
) -> Iterator[tuple[Array, Array]]:
    """Yield positions in the box, and their outputs as (output, point). Some points repeat."""
    dtype = inputs.dtype
    size = np.append(np.abs(inputs).max(axis=1), 1).astype(dtype)
    steps = [
        _Step(layer, n < len(layers) - 1, None if n else size) for n, layer in enumerate(layers)
    ]
    patch = blocks.patch_shape(box.shape, _effects(layers[0], inputs, box), sizes.patch_points)
    order = blocks.arrangement(box.shape, patch, sizes.block_patches)
    _, points, patches = order.shape
    widest = max(max(step.weights.shape) for step in steps)
    zeros, rows = _aligned(_ROW, dtype), points * widest * patches // _ROW + 1
    buffers = [_aligned(rows * _ROW, dtype) for _ in range(2)]
    extremes = _aligned(2 * widest * patches, dtype)
    for first in range(0, len(order), _BLOCKS_PER_BATCH):
        positions = order[first : first + _BLOCKS_PER_BATCH]
        batch = np.ones((len(inputs) + 1, *positions.shape), dtype)
        np.take(inputs, positions, axis=1, out=batch[:-1], mode="clip")
        outputs = np.empty((len(layers[-1].bias), *positions.shape), dtype)
        for block in range(len(positions)):
            # As (point in the patch, neuron, patch), a patch's extremes are one fast reduction.
            values = np.ascontiguousarray(batch[:, block].transpose(1, 0, 2))
            active = np.arange(len(batch))
            peaks = np.maximum.reduce(values, axis=0)
            for number, step in enumerate(steps):
                ranges = extremes[: 2 * len(active) * patches].reshape(2, -1, patches)
                # Only the first layer's inputs can be negative.
                np.maximum(peaks, 0 if number else peaks, out=ranges[0])
                weights, columns = step.weights.take(active, axis=1), active[:-1]
                if step is steps[-1]:
                    np.matmul(weights, values, out=outputs[:, block].transpose(1, 0, 2))
                    for observer in observers:
                        observer.layer(number, columns, ranges[0, :-1], None)
                    break
                np.minimum.reduce(values, axis=0, out=ranges[1])
                factors = step.bounds.take(active, axis=1).reshape(2 * len(active), -1)
                upper = factors.T @ ranges.reshape(-1, patches)
                # Written so that NaN counts as active.
                active = (~(np.maximum.reduce(upper, axis=1) <= 0)).nonzero()[0]
                sums = buffers[number % 2][: points * len(active) * patches]
                values = np.matmul(
                    weights.take(active, axis=0), values, out=sums.reshape(points, -1, patches)
                )
                # The sums that were computed bound themselves, and far more tightly.
                peaks = np.maximum.reduce(values, axis=0)
                upper[active] = peaks
                in_rows = buffers[number % 2].reshape(-1, _ROW)[: len(sums) // _ROW + 1]
                np.maximum(in_rows, zeros, out=in_rows)
                greatest = ranges[0] if number else np.abs(ranges).max(axis=0)
                for observer in observers:
                    observer.layer(number, columns, greatest[:-1], upper)
        yield positions.ravel(), outputs.reshape(len(outputs), -1)


def _aligned(count: int, dtype: np.dtype[np.generic]) -> Array:
    """Zeros that begin on a cache line, so that no vector load straddles two."""
    spare = np.zeros(count + 64, dtype)
    start = -spare.ctypes.data % 64 // dtype.itemsize
    return spare[start : start + count]


def _effects(first: Layer, inputs: Array, box: Box) -> list[float]:
    """For each input of the grid, how far a typical step moves the first layer's sums."""
    effects = []
    for extent, stride in zip(box.shape, box.strides, strict=True):
        line = inputs[:, np.arange(extent) * stride + (box.size - 1) // 2 % stride]
        moves = np.abs(first.weights @ np.diff(line, axis=1)).sum(axis=0)
        effects.append(float(np.nan_to_num(np.median(moves))) if extent > 1 else 0.0)
    return effects
