"""A network made ready to answer grid points in the declared datatype."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from safetynet_audit.domain.arrays import Array
from safetynet_audit.domain.grid.box import Box
from safetynet_audit.domain.grid.grid import Grid
from safetynet_audit.domain.networks.datatype import is_float, rounded, unit_roundoff
from safetynet_audit.domain.networks.decision import Decision
from safetynet_audit.domain.networks.input_stage import InputStage, staged, staged_columns
from safetynet_audit.domain.networks.network import (
    Graph,
    Layer,
    forward,
    forward_in_order,
    is_plain_relu,
    with_bias_as_input,
)
from safetynet_audit.domain.networks.preprocessing import Preprocessing

#: So many points' activations fit the cache.
_PART = 1024
#: Added to each sum's size, so that its rounding error covers any underflow.
_UNDERFLOW = 1e-280
#: A graph's margin below this share of its outputs' size may depend on the size of the batch.
_GRAPH_CLOSE = 1e-3


@dataclass(frozen=True, eq=False)
class Predictor:
    """A network that is ready to run: in the declared datatype, with its preprocessing."""

    preprocessing: Preprocessing
    datatype: str
    #: Rounded to the datatype. Empty if only `graph` can evaluate the network.
    layers: tuple[Layer, ...]
    graph: Graph | None = None
    #: These three are as in `Network`. The outputs of layers are those before the Softmax.
    stage: InputStage = ()
    softmax: bool = False
    obstacle: str | None = None

    @cached_property
    def exact_layers(self) -> tuple[Layer, ...]:
        """The same weights in float64, or as integers that cannot overflow."""
        layers = tuple(layer.astype("float64") for layer in self.layers)
        if is_float(self.datatype):
            return layers
        bound = 2.0 ** np.iinfo(self.datatype).bits
        for layer in layers:
            bound = max(
                bound, (np.abs(layer.weights).sum(axis=1) * bound + np.abs(layer.bias)).max()
            )
        return layers if bound < 2**53 else tuple(layer.astype(object) for layer in self.layers)

    @cached_property
    def fingerprint(self) -> str:
        """Equal for two files that compute the same, however they are formatted."""
        # Stored records hold fingerprints, so this text must stay as release 1.0.0 wrote it.
        described = repr((self.preprocessing, self.datatype)).replace("Preprocessing(", "Feed(", 1)
        digest = hashlib.sha256(described.encode())
        for layer in self.layers:
            digest.update(repr((layer.weights.shape, layer.activation)).encode())
            digest.update(layer.weights.tobytes() + layer.bias.tobytes())
        if self.stage or self.softmax:
            digest.update(repr((self.stage, self.softmax)).encode())
        if self.graph and not self.layers:
            digest.update(self.graph.model)
        return digest.hexdigest()

    def inputs_over(self, grid: Grid, box: Box) -> Array:
        """The first layer's inputs at every point of the box, as (input, point)."""
        return joined(self.columns_over(grid, box), box.shape)

    def columns_over(self, grid: Grid, box: Box) -> list[Array]:
        """The same, each with a dimension of 1 for the grid inputs that it does not use."""
        columns = [self.round_inputs(column) for column in self.preprocessing(grid.mesh(box))]
        return staged_columns(self.stage, columns)

    def round_inputs(self, inputs: Array) -> Array:
        # A graph rounds or quantises its input by its own rule.
        return rounded(inputs, self.datatype) if self.layers else inputs

    def inputs_at(self, grid: Grid, indices: Array) -> Array:
        return staged(self.stage, self.round_inputs(self.preprocessing.at(grid, indices)))

    def native(self, inputs: Array) -> Array:
        """Outputs in the declared datatype, as this machine computes them."""
        if self.layers:
            return forward(self.layers, inputs)
        assert self.graph is not None
        return self.graph(inputs)

    def settled(self, inputs: Array, decision: Decision) -> Array:
        """Outputs from the same rounded inputs and weights that decide alike in any batch.

        For plain layers that holds on any machine too.
        """
        if not self.layers:
            assert self.graph is not None
            outputs = in_parts(self.graph, inputs)
            close = graph_close_calls(outputs, decision)
            if close.any():
                outputs[:, close] = self.graph.point_by_point(inputs[:, close])
            return outputs
        wide = inputs.astype(self.exact_layers[0].weights.dtype)
        any_order = self._folded if self._matrices else partial(forward, self.exact_layers)
        outputs = in_parts(any_order, wide)
        if is_float(self.datatype):
            per_input, constant = self.float64_margin
            close = decision.close_calls(outputs, per_input * np.abs(wide).max(axis=0) + constant)
            if close.any():
                in_order = partial(forward_in_order, self.exact_layers)
                outputs[:, close] = in_parts(in_order, wide[:, close])
        return outputs

    @cached_property
    def _matrices(self) -> list[Array]:
        """For `_folded`, if the network suits it."""
        layers = self.exact_layers
        if not (is_float(self.datatype) and is_plain_relu(layers)):
            return []
        return [with_bias_as_input(layer, layer is not layers[-1]) for layer in layers]

    def _folded(self, inputs: Array) -> Array:
        """As `forward`, with two passes fewer over each layer's sums."""
        zeros, values = np.zeros(inputs.shape[1]), np.vstack([inputs, np.ones(inputs.shape[1])])
        with np.errstate(all="ignore"):
            for matrix in self._matrices[:-1]:
                values = matrix @ values
                np.maximum(values, zeros, out=values)
            return np.asarray(self._matrices[-1] @ values)

    @cached_property
    def float64_margin(self) -> tuple[float, float]:
        """(a, b): no order of summation in float64 undoes a margin above a·max|input| + b."""
        unit = unit_roundoff("float64")
        # Each has a column for a, and one for b.
        size = np.tile([1.0, 0.0], (self.layers[0].weights.shape[1], 1))
        error = np.zeros_like(size)
        with np.errstate(all="ignore"):
            for layer in self.exact_layers:
                weights = np.abs(layer.weights)
                size = weights @ size
                size[:, 1] += np.abs(layer.bias) + _UNDERFLOW
                smooth = layer.activation.negative_slope is None
                # No activation grows faster than GELU, nor a smooth one's own error than this.
                size[:, 1] += smooth
                roundings = weights.shape[1] + (64 if smooth else 4)
                error = (1.13 if smooth else 1) * (weights @ error + roundings * unit * size)
        # Two outputs in each of two evaluations, and as much again for this bound's own rounding.
        per_input, constant = 8 * error.max(axis=0)
        return float(per_input), float(constant)

    def advise(self, grid: Grid, indices: Array, decision: Decision) -> Array:
        outputs = self.settled(self.inputs_at(grid, indices), decision)
        return decision.choose(outputs, decision.allowed(indices))


def in_parts(run: Callable[[Array], Array], inputs: Array, points: int = _PART) -> Array:
    """Run so many points at a time, and join the outputs."""
    starts = range(0, max(inputs.shape[1], 1), points)
    return np.concatenate([run(inputs[:, at : at + points]) for at in starts], axis=1)


def graph_close_calls(outputs: Array, decision: Decision) -> Array:
    if outputs.dtype.kind != "f":
        return np.zeros(outputs.shape[1], bool)
    return decision.close_calls(outputs, _GRAPH_CLOSE * np.abs(outputs).max(axis=0))


def joined(columns: list[Array], shape: tuple[int, ...]) -> Array:
    """Columns that broadcast to a cube, as (input, point) with the first input fastest."""
    inputs = np.empty((len(columns), *shape[::-1]), columns[0].dtype)
    for row, column in zip(inputs, columns, strict=True):
        row[...] = column.T
    return inputs.reshape(len(columns), -1)
