"""Bounds on what rounding can do to a network's outputs (docs/rounding-proof.md).

Both bounds compare one base evaluation with any evaluation on a conforming processor.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from safetynet_audit.domain.arrays import Array
from safetynet_audit.domain.networks.datatype import is_float, unit_roundoff
from safetynet_audit.domain.networks.decision import Decision
from safetynet_audit.domain.networks.input_stage import StagedInput
from safetynet_audit.domain.networks.network import Layer, trace
from safetynet_audit.domain.networks.predictor import Predictor
from safetynet_audit.domain.networks.softmax import tie_gap

_U64 = 2.0**-53
#: The bounds are sums and products of numbers that are not negative, in float64. Within the
#: limits on width and depth, their own rounding stays far below this factor.
_OWN_ROUNDING = 1 + 2.0**-20
#: How far another processor's float64 derivation of an input may be from this one's.
_DERIVATION = 2.0**-48
_BATCH = 512


def obstacle(predictor: Predictor) -> str | None:
    """Why the proof does not cover this network, if it does not."""
    if not predictor.layers:
        return predictor.obstacle or "it is not a plain feed-forward network"
    if not is_float(predictor.datatype):
        return f"{predictor.datatype} is not a floating-point datatype"
    for layer in predictor.layers:
        if layer.activation.negative_slope is None:
            return f"the proof covers ReLU and LeakyReLU, and not {layer.activation}"
        if 0 < abs(layer.activation.slope) < np.finfo(predictor.datatype).tiny:
            return "its LeakyReLU slope is subnormal"
        if (layer.weights.shape[1] + 2) * unit_roundoff(predictor.datatype) >= 0.5:
            return f"a layer is too wide for the error bound in {predictor.datatype}"
    if predictor.layers[-1].activation.name != "identity":
        return "its last layer has an activation"
    return None


def _gamma(roundings: Array, unit: float) -> Array:
    return np.asarray(roundings * unit / (1 - roundings * unit))


class _Arithmetic:
    """The error model of one layer in the declared datatype."""

    def __init__(self, layer: Layer, datatype: str) -> None:
        info = np.finfo(datatype)
        self.unit, self.tiny, self.largest = (
            unit_roundoff(datatype),
            float(info.tiny),
            float(info.max),
        )
        self.weights, self.size = layer.weights, np.abs(layer.weights)
        self.bias_size = np.abs(layer.bias)[:, None]
        self.slope = layer.activation.negative_slope or 0.0
        # A subnormal weight may be read as zero, and then its whole product is lost.
        subnormal = (self.size > 0) & (self.size < self.tiny)
        self.flushable = self.size * subnormal if subnormal.any() else None
        # Each operation may flush its result, and each input may be read as zero.
        self.underflow = (
            4 * self.tiny * (2 * layer.weights.shape[1] + 2 + self.size.sum(axis=1))[:, None]
        )

    def input_error(self, size: Array) -> Array:
        """An input may be either neighbour of its float64 value, or be flushed."""
        return np.asarray(2 * self.unit * size + _DERIVATION * np.maximum(size, 1) + self.tiny)

    def rounding(self, reach: Array, base_unit: float) -> Array:
        """What this layer's own operations add, in both evaluations, if |input| <= reach."""
        # A zero term is added exactly. One more rounding allows for a LeakyReLU's product.
        roundings = np.count_nonzero(reach, axis=0) + 2
        total = self.size @ reach + self.bias_size
        error = (
            _gamma(roundings, self.unit) + _gamma(roundings, base_unit)
        ) * total + self.underflow
        if self.flushable is not None:
            error += 2 * self.flushable @ reach
        if not 2 * total.max() < self.largest:
            error[:, ~(2 * total.max(axis=0) < self.largest)] = np.inf
        return np.asarray(error)

    def after_activation(self, error: Array, upper: Array) -> Array:
        """The activations' error, given the sums' and a bound on the base evaluation's sums."""
        if self.slope == 1:
            return error
        # Below zero the activation shrinks an error to its slope's share.
        across = np.clip(upper + error * _OWN_ROUNDING, 0, error)
        return np.asarray(
            across if not self.slope else np.minimum(error, across + abs(self.slope) * error)
        )


class PatchBound:
    """The cheap bound: layer by layer, for a whole patch, beside the pruned evaluation."""

    def __init__(self, predictor: Predictor) -> None:
        self._layers = [_Arithmetic(layer, predictor.datatype) for layer in predictor.exact_layers]
        self._error = np.zeros(0)
        self._finished: list[Array] = []

    def layer(self, number: int, columns: Array, sizes: Array, upper: Array | None) -> None:
        arithmetic = self._layers[number]
        size = np.zeros((arithmetic.size.shape[1], sizes.shape[1]))
        size[columns] = sizes
        error = self._error if number else arithmetic.input_error(size)
        error = arithmetic.size @ error + arithmetic.rounding(size + error, arithmetic.unit)
        if upper is None:
            self._finished.append(error.max(axis=0) * _OWN_ROUNDING)
        else:
            self._error = arithmetic.after_activation(error, upper[:-1])

    def take(self, count: int) -> Array:
        """How far any output may move, for the `count` points of the blocks since the last call."""
        patches, self._finished = np.array(self._finished), []
        return np.repeat(patches[:, None, :], count // patches.size, axis=1).ravel()


@dataclass(frozen=True)
class _Pass:
    """One layer of the base evaluation, for some points."""

    sums: Array
    #: What the layer adds to the error, and the whole error of its sums.
    added: Array
    error: Array


def unproved(
    predictor: Predictor, inputs: Array, decision: Decision, rivals: Array, advisory: Array
) -> Array:
    """Where one of `rivals`, a mask of (advisory, point), might beat `advisory`.

    `inputs` are those that the file takes, before any input stage.
    """
    layers = [_Arithmetic(layer, predictor.datatype) for layer in predictor.exact_layers]
    doubts = [np.zeros(0, bool)]
    with np.errstate(all="ignore"):
        for at in range(0, len(advisory), _BATCH):
            part = slice(at, at + _BATCH)
            values = inputs[:, part].astype(np.float64)
            doubts.append(
                _unproved(predictor, layers, values, decision, rivals[:, part], advisory[part])
            )
    return np.concatenate(doubts)


def _unproved(
    predictor: Predictor,
    layers: list[_Arithmetic],
    inputs: Array,
    decision: Decision,
    rivals: Array,
    advisory: Array,
) -> Array:
    passes = []
    error = layers[0].input_error(np.abs(inputs))
    if predictor.stage:
        rows = (
            _through_stage(item, inputs[item.source], error[item.source], predictor.datatype)
            for item in predictor.stage
        )
        inputs, error = map(np.array, zip(*rows, strict=True))
    input_error = error
    for arithmetic, (values, sums) in zip(
        layers, trace(predictor.exact_layers, inputs), strict=True
    ):
        inherited = arithmetic.size @ error
        added = arithmetic.rounding(np.abs(values) + error, _U64)
        # The gains of the backward pass are rounded too, and multiply the inherited error.
        added += 2 * (len(sums) + 2) * _U64 * inherited
        passes.append(_Pass(sums, added, inherited + added))
        error = arithmetic.after_activation(passes[-1].error, sums)
    scores, error = decision.scores(passes[-1].sums), passes[-1].error
    points = np.arange(len(advisory))
    margin = scores[advisory, points] - scores
    if predictor.softmax:
        logits = passes[-1].sums
        depth = (logits + error).max(axis=0) - np.maximum(
            logits - error, (logits - error)[advisory, points]
        )
        margin -= tie_gap(depth, predictor.datatype, len(logits))
    safe = margin > (error + error[advisory, points]) * _OWN_ROUNDING
    rival, point = np.nonzero(rivals & ~safe)
    doubtful: Array = np.asarray(~np.isfinite(error).all(axis=0))
    direction = np.zeros((len(scores), len(point)))
    direction[advisory[point], np.arange(len(point))] = 1
    direction[rival, np.arange(len(point))] = -1
    bound = _backward(layers, passes, input_error, direction, point)
    doubtful[point[~(margin[rival, point] > bound * _OWN_ROUNDING)]] = True
    return doubtful


def _through_stage(
    item: StagedInput, values: Array, error: Array, datatype: str
) -> tuple[Array, Array]:
    """Return one input of the first layer, and how far another evaluation's may be from it."""
    info, unit = np.finfo(datatype), unit_roundoff(datatype)
    tiny = float(info.tiny)
    for operation, constant in item.steps:
        before = values
        values = StagedInput(0, ((operation, constant),))(values.astype(datatype)).astype(float)
        error = (error + tiny) * _OWN_ROUNDING
        if operation in (np.maximum, np.minimum):
            # Far enough beyond the limit, every evaluation gives the limit.
            error = np.where(np.abs(values - before) > error, 0, error) + tiny
            continue
        if operation is not np.add:
            error = operation(error, abs(constant))
        # One rounding here, and two where a division is a product with the rounded reciprocal.
        error = error + 4 * unit * (np.abs(values) + error) + 4 * tiny
        error[~(np.abs(values) + error < float(info.max))] = np.inf
    return values, error


def _backward(
    layers: Sequence[_Arithmetic],
    passes: Sequence[_Pass],
    input_error: Array,
    gain: Array,
    point: Array,
) -> Array:
    """The tight bound: follow the margin back through the active neurons, so that gains cancel."""
    # What underflow in the gains may hide.
    errors = input_error.sum(axis=0) + sum(step.error.sum(axis=0) for step in passes)
    bound = np.finfo(np.float64).tiny * errors[point]
    for number in reversed(range(len(layers))):
        arithmetic, step = layers[number], passes[number]
        added = step.added[:, point]
        if arithmetic.slope != 1:
            sums = step.sums[:, point]
            # A neuron within its error of zero may switch, and then leaves its line by this much.
            switch = np.maximum(step.error[:, point] * _OWN_ROUNDING - np.abs(sums), 0) * (
                1 - arithmetic.slope
            )
            bound += np.einsum("ij,ij->j", np.abs(gain), switch)
            gain = np.where(sums > 0, gain, gain * arithmetic.slope)
        bound += np.einsum("ij,ij->j", np.abs(gain), added)
        gain = arithmetic.weights.T @ gain
    return np.asarray(bound + np.einsum("ij,ij->j", np.abs(gain), input_error[:, point]))
