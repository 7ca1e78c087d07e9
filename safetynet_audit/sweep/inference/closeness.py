"""Which calls count as close, in the record and between engines. No advisory rests on this."""

import numpy as np

from safetynet_audit.domain.arrays import Array
from safetynet_audit.domain.box import Box
from safetynet_audit.domain.datatype import unit_roundoff
from safetynet_audit.domain.decision import Decision
from safetynet_audit.domain.network import Layer, activated, trace
from safetynet_audit.domain.predictor import Predictor

#: A call is close if its margin is within this many times the estimated rounding error.
CLOSE_FACTOR = 64
_SAMPLE = 256


class Estimate:
    """Each layer's rounding adds to the inherited error as the root of a sum of squares."""

    def __init__(self, predictor: Predictor, inputs: Array, box: Box, decision: Decision) -> None:
        layers = predictor.exact_layers
        self._unit, self._tiny = (
            unit_roundoff(predictor.datatype),
            float(np.finfo(predictor.datatype).tiny),
        )
        sample = inputs[:, box.positions(box.sample(_SAMPLE))].astype(np.float64)
        variance = np.zeros(sample.shape)
        for layer, (values, sums) in zip(layers, trace(layers, sample), strict=True):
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


def outputs_and_noise(predictor: Predictor, inputs: Array) -> tuple[Array, Array]:
    """The outputs in float64, and about how far rounding in the declared datatype moves each.

    It runs nothing in that datatype, so every machine gets the same estimate.
    """
    layers, unit = predictor.exact_layers, unit_roundoff(predictor.datatype)
    variance = np.zeros(inputs.shape)
    for layer, (values, sums) in zip(layers, trace(layers, inputs.astype(np.float64)), strict=True):
        variance = layer.weights**2 @ (variance * (values != 0) + (unit * values) ** 2)
        variance += (unit * layer.bias[:, None]) ** 2 + (unit * sums) ** 2
    return activated(layers[-1], sums), np.sqrt(variance)
