"""A bound on how far the pruned evaluation's outputs are from those in float64.

Where one output wins by more than twice the bound, float64 gives the same advisory, and need not
be asked. It is the cheap bound of docs/rounding-proof.md, for just these two evaluations.
Two outputs that weigh a neuron alike also inherit its error alike, so a lead moves far less.
"""

import numpy as np

from safetynet_audit.domain.arrays import Array
from safetynet_audit.domain.networks.datatype import unit_roundoff
from safetynet_audit.domain.networks.predictor import Predictor

_U64 = unit_roundoff("float64")


class Drift:
    """Gathers each patch's bounds block by block, and works through many blocks at once."""

    def __init__(self, predictor: Predictor) -> None:
        self._dtype = dtype = np.dtype(predictor.datatype)
        self._unit, info = unit_roundoff(predictor.datatype), np.finfo(dtype)
        #: A sum that may have overflowed has a greater bound than this.
        self._limit = self._unit * float(info.max)
        self._weights, self._signed, self._constants = [], [], []
        for number, layer in enumerate(predictor.layers):
            terms = layer.weights.shape[1] + 2
            # Widened for the higher orders of γ, and for this bound's own rounding.
            widened = 1 + 8 * terms * self._unit
            weights = np.abs(layer.weights) * widened
            of_bias = terms * (self._unit + _U64) * widened * np.abs(layer.bias)
            # Far above any underflow, and so also keeps slow subnormals out of the bound.
            of_underflow = np.sqrt(info.tiny) * (1 + weights.sum(axis=1))
            self._weights.append(weights)
            # The first layer's inputs have signs of their own, so all its terms may agree.
            self._signed.append(layer.weights * widened if number else weights)
            self._constants.append((of_bias + of_underflow)[:, None])
        self._sizes: list[list[Array]] = [[] for _ in predictor.layers]
        self._uppers: list[list[Array]] = [[] for _ in predictor.layers]
        self._last = predictor.layers[-1].weights
        self._slack = 8 * (self._last.shape[1] + 2) * self._unit * np.abs(self._last)

    def layer(self, number: int, columns: Array, sizes: Array, upper: Array | None) -> None:
        every = np.zeros((self._weights[number].shape[1], sizes.shape[1]), self._dtype)
        every[columns] = sizes
        self._sizes[number].append(every)
        if upper is not None:
            self._uppers[number].append(upper)

    def take(self, count: int) -> Array:
        """The bound for each of the `count` points of the blocks since the last call."""
        blocks, overflow = len(self._sizes[0]), False
        error = np.zeros((1, 1), self._dtype)
        for number, weights in enumerate(self._weights):
            inherited, sizes = error, np.concatenate(self._sizes[number], axis=1)
            # Adding a zero is exact, so only a patch's active inputs count as terms.
            terms = (sizes != 0).sum(axis=0, dtype=self._dtype)
            half = sizes * (((terms + 2) * self._unit + (len(sizes) + 2) * _U64) / 2)
            # No partial sum exceeds the greater of the positive and the negative terms' totals.
            # That is half their sum plus half their difference.
            own = np.abs(self._signed[number] @ half) + self._constants[number]
            error = weights @ (half + inherited) + own
            overflow |= not error.max() < self._limit
            if self._uppers[number]:
                # A neuron that is inactive by less than its error may be active in float64.
                reach = np.concatenate(self._uppers[number], axis=1)[:-1] + error
                np.minimum(error, np.maximum(reach, np.zeros_like(reach[0])), out=error)
            self._sizes[number], self._uppers[number] = [], []
        unbounded = np.inf if overflow else 0
        self._inherited, self._own = inherited, weights @ half + own + unbounded
        self._shape = blocks, count // error.shape[1], error.shape[1] // blocks
        patches = (error.max(axis=0) + unbounded).reshape(blocks, 1, -1)
        return np.broadcast_to(patches, self._shape).ravel()

    def leads(self, points: Array, advisory: Array) -> Array:
        """How far an advisory's lead over each output may move, at points of the last `take`."""
        _, patch_points, block_patches = self._shape
        patches = points // (patch_points * block_patches) * block_patches + points % block_patches
        given, places = np.unique(advisory, return_inverse=True)
        # As (output, advisory that is given, patch).
        moved = np.empty((len(self._last), len(given), self._own.shape[1]), self._dtype)
        for place, best in enumerate(given):
            apart = np.abs(self._last - self._last[best]) + self._slack + self._slack[best]
            moved[:, place] = apart @ self._inherited + self._own + self._own[best]
        columns = places * moved.shape[-1] + patches
        return np.asarray(moved.reshape(len(moved), -1).take(columns, axis=1))
