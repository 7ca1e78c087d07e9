"""The pruned evaluation on tiny blocks: its outputs, and the bounds that the proofs rest on."""

import itertools

import numpy as np
import pytest

from safetynet_audit.domain.grid.box import Box
from safetynet_audit.domain.networks.activation import IDENTITY, RELU, Activation
from safetynet_audit.domain.networks.network import Layer, feed_forward
from safetynet_audit.sweep.inference import blocks, pruned

TINY = blocks.Sizes(patch_points=4, block_patches=3)


class Witness:
    """Keeps copies, since the evaluation writes over its buffers."""

    def __init__(self):
        self.seen = []

    def layer(self, number, columns, sizes, upper):
        self.seen.append((number, columns.copy(), sizes.copy(), upper if upper is None else +upper))


def whole_numbers(shape, widths, datatype):
    """A box, its inputs and a network, all so small that every sum is exact in any order."""
    random, box = np.random.default_rng(sum(shape)), Box((0,) * len(shape), shape)
    widths = [len(shape), *widths]
    weights = [random.integers(-3, 4, (n, m)) for m, n in itertools.pairwise(widths)]
    biases = [random.integers(-6, 5, n) for n in widths[1:]]
    layers = [layer.astype(datatype) for layer in feed_forward(weights, biases, RELU)]
    inputs = (box.indices(np.arange(box.size)) - np.array(shape) * 2 // 3).T.astype(datatype)
    return box, inputs, layers


def plainly(layers, values):
    """Each layer's inputs and sums."""
    for layer in layers:
        sums = np.tensordot(layer.weights, values, 1)
        sums += layer.bias.reshape(-1, *[1] * (values.ndim - 1))
        yield values, sums
        values = np.maximum(sums, 0)


CASES = [
    ((23, 11), (7, 6, 8, 3), "float32"),
    ((5, 1, 2, 4), (3, 2), "float64"),
    ((41,), (6, 9, 11), "float32"),
    ((9, 7), (5, 4, 6, 5, 4, 6, 3), "float64"),
    ((1,), (2, 2), "float64"),
]


@pytest.mark.parametrize("case", CASES)
def test_every_point_gets_the_outputs_of_the_plain_evaluation(case):
    box, inputs, layers = whole_numbers(*case)
    *_, (_, expected) = plainly(layers, inputs)
    positions, outputs = map(
        np.hstack, zip(*pruned.batches(layers, inputs, box, (), TINY), strict=True)
    )
    assert set(positions.tolist()) == set(range(box.size))
    assert outputs.dtype == inputs.dtype
    assert np.array_equal(outputs, expected[:, positions])


@pytest.mark.parametrize("case", CASES)
def test_an_observer_sees_the_size_of_each_input_and_a_bound_on_each_sum(case):
    (box, inputs, layers), witness = whole_numbers(*case), Witness()
    positions = np.hstack([at for at, _ in pruned.batches(layers, inputs, box, [witness], TINY)])
    by_block = positions.reshape(len(witness.seen) // len(layers), -1, TINY.block_patches)
    # As (neuron, point in the patch, patch).
    plain = [each for at in by_block for each in enumerate(plainly(layers, inputs[:, at]))]
    for (number, columns, sizes, upper), (depth, (values, sums)) in zip(
        witness.seen, plain, strict=True
    ):
        assert number == depth
        assert np.array_equal(sizes, np.abs(values[columns]).max(axis=1))
        assert not np.delete(values, columns, axis=0).any()
        if depth == len(layers) - 1:
            assert upper is None
            continue
        peaks = sums.max(axis=1)
        assert (upper[:-1] >= peaks).all()
        assert np.array_equal(np.maximum(upper[:-1], 0), np.maximum(peaks, 0))
        assert (upper[-1] == 1).all()


def bound_at(inputs, weights, biases, depth):
    """The bound on the first sum of a layer, at a point that fills a box."""
    witness, box = Witness(), Box((0,), (4,))
    layers = [layer.astype(inputs.dtype) for layer in feed_forward(weights, biases, RELU)]
    list(pruned.batches(layers, inputs[:, None].repeat(box.size, axis=1), box, [witness], TINY))
    return witness.seen[depth][3][0, 0]


@pytest.mark.parametrize("datatype", ["float32", "float64"])
@pytest.mark.parametrize("layers_before", [0, 1])
@pytest.mark.parametrize("count", [2, 3])
def test_the_bound_of_an_inactive_neuron_allows_for_every_rounding(count, layers_before, datatype):
    """A slack that is a little too small still holds on most inputs, so it is pinned."""
    inputs, row, bias = np.array([2, 4, 1.0])[:count], np.array([1, -2, 0.0])[:count], -4
    weights = [*[np.eye(count)] * layers_before, row[None], np.ones((1, 1))]
    biases = [*[np.zeros(count)] * layers_before, np.array([bias]), np.zeros(1)]
    slack = float(bound_at(inputs.astype(datatype), weights, biases, layers_before)) - (
        row @ inputs + bias
    )
    unit = float(np.finfo(datatype).eps) / 2
    assert slack / unit == pytest.approx(8 * (count + 2) * (np.abs(row) @ inputs - bias), rel=0.04)


def test_the_slack_grows_with_the_size_of_a_negative_input():
    weights, biases = [np.ones((1, 1))] * 2, [np.zeros(1)] * 2
    assert bound_at(np.array([-8.0]), weights, biases, 0) == -8 + 8 * 3 * 8 * 2.0**-53


@pytest.mark.parametrize("datatype", ["float32", "float64"])
@pytest.mark.parametrize("layers_before", [0, 1])
def test_a_sum_that_underflows_to_zero_is_still_evaluated(layers_before, datatype):
    tiny, witness = np.finfo(datatype).tiny, Witness()
    weights = [*[np.eye(2)] * layers_before, np.diag([tiny, 0]), np.ones((1, 2))]
    biases = [*[np.zeros(2)] * layers_before, np.array([0, -0.5]), np.zeros(1)]
    layers = [layer.astype(datatype) for layer in feed_forward(weights, biases, RELU)]
    inputs = np.array([[tiny] * 4, [0] * 4], datatype)
    list(pruned.batches(layers, inputs, Box((0,), (4,)), [witness], TINY))
    assert witness.seen[-1][1].tolist() == [0]


def test_a_sum_that_is_nan_reaches_the_outputs():
    weights, biases = [np.array([[np.nan], [1]]), np.ones((1, 2))], [np.zeros(2), np.zeros(1)]
    layers = feed_forward(weights, biases, RELU)
    ((_, outputs),) = pruned.batches(layers, np.ones((1, 4)), Box((0,), (4,)), (), TINY)
    assert np.isnan(outputs).all()


@pytest.mark.parametrize("shape", [(2, 3, 5), (7, 1, 2), (4, 6, 3)])
def test_patches_are_shaped_by_how_far_a_step_along_each_input_moves_the_sums(monkeypatch, shape):
    """A patch that is long where the sums move fast has loose bounds, which prove fewer points."""
    (box, inputs, layers), asked = whole_numbers(shape, (6, 2), "float64"), []
    monkeypatch.setattr(
        blocks, "patch_shape", lambda _, steps, points: asked.append(steps) or shape
    )
    list(pruned.batches(layers, inputs, box, (), TINY))
    moves = np.abs(layers[0].weights).sum(axis=0)
    assert asked == [[move if extent > 1 else 0 for move, extent in zip(moves, shape, strict=True)]]


def chain(*activations, width=40, datatype="float32"):
    return [
        Layer(np.zeros((width, width), datatype), np.zeros(width, datatype), each)
        for each in activations
    ]


@pytest.mark.parametrize(
    ("layers", "points", "suits"),
    [
        (chain(RELU, IDENTITY), 2**15, True),
        (chain(RELU, RELU, IDENTITY, width=41, datatype="float64"), 2**15 + 1, True),
        (chain(RELU, RELU, RELU, IDENTITY), 2**15, True),
        (chain(RELU, IDENTITY, width=1024), 2**15, True),
        # These would be evaluated wrongly.
        (chain(RELU, RELU), 2**15, False),
        (chain(IDENTITY, IDENTITY), 2**15, False),
        (chain(RELU, Activation("tanh"), IDENTITY), 2**15, False),
        (chain(RELU, IDENTITY, datatype="float16"), 2**15, False),
        (chain(RELU, IDENTITY, datatype="int32"), 2**15, False),
        (chain(), 2**15, False),
        # These would gain nothing.
        (chain(IDENTITY), 2**15, False),
        (chain(RELU, IDENTITY), 2**15 - 1, False),
        (chain(RELU, IDENTITY, width=39), 2**15, False),
        (chain(RELU, IDENTITY, width=1025), 2**15, False),
    ],
)
def test_only_a_wide_relu_network_over_a_large_box_is_pruned(layers, points, suits):
    assert pruned.suits(layers, Box((0,), (points,))) == suits
