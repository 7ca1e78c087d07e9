"""How close a call must be to be settled in float64. A heuristic: only the proof is rigorous."""

from collections.abc import Sequence

import numpy as np

from safetynet_audit.domain.arrays import Array
from safetynet_audit.domain.box import Box
from safetynet_audit.domain.datatype import unit_roundoff
from safetynet_audit.domain.decision import Decision
from safetynet_audit.domain.network import Layer, activated, trace
from safetynet_audit.domain.predictor import Predictor

#: A call is close if its margin is within this many times the estimated rounding error.
CLOSE_FACTOR = 64
#: If the whole box has values this many times the sample's, the sample was no guide.
_SURPRISE = 16
_SAMPLE = 256


class Peaks:
    """The greatest size that each input of each layer has had."""

    def __init__(self, layers: Sequence[Layer]) -> None:
        self._layers = layers
        self.sizes = [np.zeros(layer.weights.shape[1], layer.weights.dtype) for layer in layers]

    def layer(self, number: int, columns: Array, sizes: Array, upper: Array | None) -> None:
        own = self.sizes[number]
        own[columns] = np.maximum(own[columns], np.maximum.reduce(sizes, axis=1))

    def forward(self, inputs: Array) -> Array:
        """The network's outputs, noting the peaks on the way."""
        for own, (values, sums) in zip(self.sizes, trace(self._layers, inputs), strict=True):
            np.maximum(own, np.maximum(values.max(axis=1), -values.min(axis=1)), out=own)
            outputs = sums
        return activated(self._layers[-1], outputs)


class Estimate:
    """Each layer's rounding adds to the inherited error as the root of a sum of squares."""

    def __init__(self, predictor: Predictor, inputs: Array, box: Box, decision: Decision) -> None:
        self._layers = layers = predictor.exact_layers
        self._unit, self._tiny = (
            unit_roundoff(predictor.datatype),
            float(np.finfo(predictor.datatype).tiny),
        )
        sample = inputs[:, box.positions(box.sample(_SAMPLE))].astype(np.float64)
        variance, self._peaks = np.zeros(sample.shape), []
        for layer, (values, sums) in zip(layers, trace(layers, sample), strict=True):
            self._peaks.append(np.abs(values).max(axis=1))
            variance = self._through(layer, np.abs(values), variance)
            if (slope := layer.activation.negative_slope) is None:
                variance += self._unit**2
            else:
                variance[sums < -CLOSE_FACTOR * np.sqrt(variance)] *= slope**2
        self.threshold = CLOSE_FACTOR * float(np.sqrt(variance.max()))
        ordered = np.sort(decision.scores(activated(layers[-1], sums)), axis=0)
        #: Between the two best outputs, at each sampled point.
        self.margins: Array = np.diff(ordered[-2:], axis=0).ravel()

    def _through(self, layer: Layer, sizes: Array, variance: Array) -> Array:
        size = np.abs(layer.weights) @ sizes + np.abs(layer.bias)[:, None]
        return np.asarray(layer.weights**2 @ variance + (self._unit * size + self._tiny) ** 2)

    def _error_at(self, peaks: list[Array]) -> float:
        variance = np.zeros((len(peaks[0]), 1))
        for layer, sizes in zip(self._layers, peaks, strict=True):
            variance = self._through(layer, sizes[:, None], variance * (sizes[:, None] != 0))
        return float(np.sqrt(variance.max()))

    def is_exceeded_by(self, peaks: Peaks) -> bool:
        """Whether the sample missed points at which far larger values may cancel."""
        return not self._error_at(peaks.sizes) <= _SURPRISE * self._error_at(self._peaks)
