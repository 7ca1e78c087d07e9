"""At every point the audit judges the advisory that `query` gives, whatever rounding does."""

import numpy as np
import pytest
import writers
from world import World, finding, one_hot, random_layers

from safetynet_audit import load
from safetynet_audit.domain.grid.box import Box
from safetynet_audit.domain.networks.activation import RELU
from safetynet_audit.domain.networks.decision import Decision
from safetynet_audit.domain.networks.network import feed_forward, forward_in_order
from safetynet_audit.domain.networks.predictor import Predictor
from safetynet_audit.domain.networks.preprocessing import Preprocessing
from safetynet_audit.sweep.inference import pruned
from safetynet_audit.sweep.inference.drift import Drift


def predictor_of(layers, datatype="float32"):
    chain = feed_forward(*zip(*layers, strict=True), RELU)
    return Predictor(Preprocessing(()), datatype, tuple(layer.rounded(datatype) for layer in chain))


def hidden_neuron(padding):
    """At x = 17, y = 23 alone, (2^24 + 0.5) - 2^24 is above zero, and only in float64."""
    first = np.array([[0.5 / 17, 0], [1, 0], [-1, 0], [0, 1], [0, -1], *[[0, 0]] * padding])
    return [
        (first, np.array([2.0**24, -17, 17, -23, 23, *[0] * padding])),
        (np.array([[1, *[-4096] * 4, *[0] * padding]]), np.array([-(2.0**24)])),
        (np.array([[0.0], [1], [0]]), np.array([0.1, 0, -1])),
    ]


def coherent_errors(copies=100):
    """Each of 10,000 paths loses the same little at x = 17, y = 23, so the losses add up."""
    first, second, _ = hidden_neuron(0)
    return [
        first,
        (np.repeat(second[0], copies, 0), np.repeat(second[1], copies)),
        (np.ones((copies, copies)), np.zeros(copies)),
        (np.outer([0, 1, 0], np.ones(copies)), np.array([0.45 * copies**2, 0, -1])),
    ]


@pytest.mark.parametrize(
    ("layers", "options"),
    [
        (hidden_neuron(0), {}),
        (hidden_neuron(0), {"engine": "onnxruntime"}),
        (hidden_neuron(40), {}),
        (hidden_neuron(40), {"prove": True}),
        (hidden_neuron(40), {"plain": True}),
        (coherent_errors(), {}),
    ],
)
def test_an_error_that_only_float64_shows_is_found(tmp_path, layers, options):
    world = World(tmp_path, {"x": list(range(200)), "y": list(range(200)), "mode": [0]}, (2,))
    world.networks = [writers.jnet(layers, [0, 0], [199, 199], [0, 0], [1, 1])]
    world.q, world.tables[0]["data"] = (
        [np.tile(one_hot(0), (40_000, 1))],
        [world.entry(0, [1, 0, 0])],
    )
    wrong = finding(world.save().save_truth().audit(**options), "S-001")
    assert (wrong.count, wrong.witness) == (1, {"x": 17, "y": 23, "mode": 0})
    assert load(world.folder).advise(x=17, y=23).advisory == 1


def drift_of(predictor, inputs, box):
    drift = Drift(predictor)
    with np.errstate(all="ignore"):
        ((positions, outputs),) = pruned.batches(predictor.layers, inputs, box, [drift])
        exact = forward_in_order(predictor.exact_layers, inputs[:, positions].astype("f8"))
        return np.abs(outputs - exact).max(axis=0), drift.take(len(positions))


@pytest.mark.parametrize("datatype", ["float32", "float64"])
@pytest.mark.parametrize("seed", range(3))
def test_the_bound_on_the_drift_holds_and_is_of_use(seed, datatype):
    box = Box((0, 0), (90, 71))
    predictor = predictor_of(
        random_layers([2, 20, 20, 20, 3], np.random.default_rng(seed)), datatype
    )
    moved, bound = drift_of(
        predictor, (box.indices(np.arange(box.size)).T / 45 - 1).astype(datatype), box
    )
    assert (moved <= bound).all()
    assert 0 < moved.max() < bound.max() < 1e4 * np.finfo(datatype).eps


@pytest.mark.parametrize("sign", [1, -1])
def test_terms_that_cancel_keep_the_error_of_their_partial_sums(sign):
    """In order, 2^24 swallows each of the 40 ones before it is taken away again."""
    terms, signs = np.array([2.0**24, *[1] * 40, 2.0**24]), sign * np.array([[*[1.0] * 41, -1]])
    predictor = predictor_of([(np.zeros((42, 1)), terms), (signs, np.zeros(1))])
    inputs, box = np.zeros((1, 64), "f4"), Box((0,), (64,))
    lost = forward_in_order(predictor.layers, inputs) - sign * 40
    assert (np.abs(lost) == 40).all()
    drift = Drift(predictor)
    # Its hidden sums are exact, so only the last layer's own rounding is asked for.
    drift.layer(0, np.arange(1), np.zeros((1, 1), "f4"), np.full((43, 1), -np.inf, "f4"))
    drift.layer(1, np.arange(42), terms[:, None].astype("f4"), None)
    assert 40 < drift.take(box.size).max() < 45


def test_the_drift_covers_a_product_that_underflows():
    """The first product is zero in float32, and the later weights make it 1 in float64."""
    layers = [(np.array([[2.0**power]]), np.zeros(1)) for power in (-80, 80, 80)]
    moved, bound = drift_of(
        predictor_of(layers), np.full((1, 64), 2.0**-80, "f4"), Box((0,), (64,))
    )
    assert (moved == 1).all()
    assert (moved <= bound).all()


def test_a_sum_that_may_overflow_has_no_bound():
    layers = [(np.zeros((3, 1)), np.full(3, 2e38)), (np.array([[-1, -1, 1.0]]), np.array([3e38]))]
    predictor = predictor_of([*layers, (np.array([[1e-38], [0]]), np.array([0, 0.5]))])
    drift, first = Drift(predictor), np.zeros(1, int)
    with np.errstate(all="ignore"):
        inputs, box = np.zeros((1, 64), "f4"), Box((0,), (64,))
        ((positions, _),) = pruned.batches(predictor.layers, inputs, box, [drift])
        assert (drift.take(len(positions)) == np.inf).all()
        assert not (drift.leads(first, first) < np.inf).any()


@pytest.mark.parametrize("decision", [Decision(), Decision(False, 0, ((True, True),))])
def test_cancellation_in_float64_is_settled_in_one_order(decision):
    """In order, 2^53 swallows each 1 and the sum is 0. A library's own order keeps some."""
    terms = np.array([2.0**53, *[1] * 62, 2.0**53])
    signs = np.array([[*[1.0] * 63, -1], np.zeros(64)])
    predictor = predictor_of([(np.zeros((64, 1)), terms), (signs, np.array([0, 0.5]))], "float64")
    for points in (1, 2, 100):
        assert (predictor.settled(np.zeros((1, points)), decision).argmax(axis=0) == 1).all()


def test_the_drift_follows_its_formula():
    """A bound that is a little too small still holds on most inputs, so each term is pinned."""
    first = np.array([[3.0, -1, 2], [1, 5, 1], [2, 2, 2], [1, 1, 7]]), np.array([2.0, 3, 0.5, 4])
    second = np.array([[1.0, 2, -3, 4], [-2, 1, -1, 1]]), np.array([5.0, -0.25])
    drift, unit = Drift(predictor_of([first, second], "float64")), 2.0**-53

    def error_of(layer, sizes, inherited):
        weights, bias = layer
        terms = weights.shape[1] + 2
        totals = [np.maximum(sign * weights, 0) @ sizes for sign in (1, -1)]
        # Only after a ReLU does a weight's sign tell its term's.
        partial = np.sum(totals, axis=0) if layer is first else np.max(totals, axis=0)
        return 2 * terms * unit * (partial + np.abs(bias)) + np.abs(weights) @ (
            0 * sizes + inherited
        )

    sizes = np.array([1.0, 2, 3]), np.array([4.0, 3, 2, 1])
    hidden = error_of(first, sizes[0], 0)
    # Active, inactive by a quarter of its error, plainly inactive, and at zero. The bias is last.
    upper = np.array([1, -hidden[1] / 4, -1, 0, 1])
    drift.layer(0, np.arange(3), sizes[0][:, None], upper[:, None])
    drift.layer(1, np.arange(4), sizes[1][:, None], None)
    expected = error_of(second, sizes[1], hidden * [1, 0.75, 0, 1]).max()
    (bound,) = drift.take(1)
    assert expected * (1 + 24 * unit) < bound < expected * (1 + 1e-12)
    own = error_of(second, sizes[1], 0)
    expected = np.abs(second[0][0] - second[0][1]) @ (hidden * [1, 0.75, 0, 1]) + own.sum()
    for best in (0, 1):
        moved = drift.leads(np.array([0]), np.array([best]))[1 - best, 0]
        assert expected * (1 + 24 * unit) < moved < expected * (1 + 1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_the_bound_on_each_lead_holds_in_its_own_patch(seed):
    """The outputs share most of their weights, as Q-values do, and the inputs span many sizes."""
    random = np.random.default_rng(seed)
    layers = random_layers([2, 20, 20, 20, 4], random)
    layers[-1] = layers[-1][0] / 100 + random.normal(size=20), layers[-1][1]
    predictor, box = predictor_of(layers), Box((0, 0), (200, 190))
    inputs = np.sinh(box.indices(np.arange(box.size)).T / 8 - 12).astype("f4")
    drift = Drift(predictor)
    ((positions, outputs),) = pruned.batches(predictor.layers, inputs, box, [drift])
    bound, points = drift.take(len(positions)), np.arange(len(positions))
    errors = outputs - forward_in_order(predictor.exact_layers, inputs[:, positions].astype("f8"))
    advisory = random.integers(4, size=len(points))
    leads = drift.leads(points, advisory)
    assert (np.abs(errors - errors[advisory, points]) <= leads).all()
    assert (leads < bound).all()
    for best in range(4):
        own = np.flatnonzero(advisory == best)
        assert np.array_equal(leads[:, own], drift.leads(own, advisory[own]))


def test_outputs_that_drift_together_keep_their_lead():
    """Both outputs carry the same 10,000 paths, so their errors cancel in the lead."""
    *layers, _ = coherent_errors()
    layers.append((np.ones((2, 100)), np.array([1000.0, 0])))
    predictor, box = predictor_of(layers), Box((0, 0), (64, 64))
    inputs = box.indices(np.arange(box.size)).T.astype("f4")
    drift = Drift(predictor)
    ((positions, _),) = pruned.batches(predictor.layers, inputs, box, [drift])
    assert drift.take(len(positions)).max() > 1000
    everywhere = np.arange(len(positions))
    assert drift.leads(everywhere, 0 * everywhere).max() < 1000
