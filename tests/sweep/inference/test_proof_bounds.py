"""Each term of the proof's bounds: against worst cases, and against its formula in fractions.

Most terms have so much room that no evaluation goes wrong if one shrinks. Only the formula of
docs/rounding-proof.md holds those.
"""

from dataclasses import replace
from fractions import Fraction
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytest
from predictors import predictor_of, proved
from world import random_layers

from safetynet_audit.domain.networks.activation import RELU, Activation
from safetynet_audit.domain.networks.decision import Decision
from safetynet_audit.sweep.inference import proof

DATATYPES = ["float16", "float32", "float64"]
UNIT = {"float16": Fraction(2) ** -11, "float32": Fraction(2) ** -24, "float64": Fraction(2) ** -53}
TINY = {
    "float16": Fraction(2) ** -14,
    "float32": Fraction(2) ** -126,
    "float64": Fraction(2) ** -1022,
}
FINAL_FACTOR = 1 + Fraction(2) ** -20
#: Above float64's rounding of a bound, and far below the final factor.
TOLERANCE = 1e-11


def network(layers, datatype, activation=RELU):
    arrays = [(np.array(weights, "f8"), np.array(bias, "f8")) for weights, bias in layers]
    return predictor_of(arrays, datatype, activation)


@pytest.mark.parametrize("datatype", DATATYPES)
def test_the_input_error_reaches_both_neighbours(datatype):
    """Just above a power of two, the next number is two roundoffs away."""
    inputs = np.array([0, np.finfo(datatype).tiny, 0.3, 1, 1.5, 1024], datatype)
    (layer,) = network([([[1]], [0])], datatype).exact_layers
    allowed = proof._Arithmetic(layer, datatype).input_error(inputs.astype("f8"))
    for towards in np.array([-np.inf, np.inf], datatype):
        assert (np.abs(np.nextafter(inputs, towards) - inputs) <= allowed).all()


@pytest.mark.parametrize("datatype", ["float16", "float32"])
def test_a_long_sum_that_loses_every_small_term_is_not_proved(datatype):
    """Each term is half a last place of the bias, so all 64 vanish if the bias comes first."""
    term = 1024 * float(UNIT[datatype])
    predictor = network([([[term] * 64, [0] * 64], [1024, 1024 + 32 * term])], datatype)
    (layer,) = predictor.layers
    outputs = layer.bias.copy()
    for products in layer.weights.T:
        outputs += products
    advisory, safe = proved(predictor, np.ones((64, 1), datatype))
    assert (advisory[0], outputs.argmax()) == (0, 1)
    assert not safe[0]


def test_the_patch_bound_spans_two_evaluations_that_round_opposite_ways():
    """The sweep's own float32 sum may be as far below the exact one as another's is above."""
    # The product is a hair over half a last place of 1. Rounded first, it ties and is lost.
    weight, value = 2.0**-24 * (1 + 2.0**-12), 1 - 2.0**-12 + 2.0**-24
    fused = unfused = np.float32(1)
    for _ in range(64):
        # Rounded by its last places, since a sum in float64 would be rounded twice.
        places = (Fraction(float(fused)) + Fraction(weight) * Fraction(value)) * 2**23
        fused = np.float32(round(places) / 2**23)
        unfused += np.float32(weight) * np.float32(value)
    bound = proof.PatchBound(network([([[weight] * 64], [1])], "float32"))
    bound.layer(0, np.arange(64), np.full((64, 1), value), None)
    assert fused - unfused == 128 * 2.0**-24
    assert fused - unfused <= bound.take(1)[0]


def exact(values):
    return np.vectorize(lambda value: Fraction(float(value)), otypes=[object])(values)


def gamma(roundings, unit):
    return roundings * unit / (1 - roundings * unit)


class Worked(NamedTuple):
    """One layer at one point, in fractions."""

    weights: np.ndarray
    slope: Fraction
    #: h, e, z, δ and E in the docs.
    values: np.ndarray
    value_error: np.ndarray
    sums: np.ndarray
    added: np.ndarray
    error: np.ndarray


def work_out(predictor, point, reference, with_gains):
    """The cheap bound, against a base evaluation in the datatype `reference`."""
    unit, tiny = UNIT[predictor.datatype], TINY[predictor.datatype]
    values = exact(point)
    value_error = np.array([2 * unit * abs(x) + max(1, abs(x)) / Fraction(2**48) for x in values])
    value_error += tiny
    worked = []
    for layer in predictor.layers:
        weights, bias = exact(layer.weights), exact(layer.bias)
        neurons, width = weights.shape
        reach = abs(values) + value_error
        roundings = sum(size != 0 for size in reach) + 2
        added = (gamma(roundings, unit) + gamma(roundings, UNIT[reference])) * (
            abs(weights) @ reach + abs(bias)
        )
        # η counts both evaluations, and doubles each flush for the roundings that follow it.
        operations, flushed_inputs = 2 * width + 2, abs(weights).sum(axis=1)
        added += 2 * 2 * tiny * (operations + flushed_inputs)
        added += 2 * np.where(abs(weights) < tiny, abs(weights), 0) @ reach
        inherited = abs(weights) @ value_error
        if with_gains:
            added += 2 * (neurons + 2) * UNIT["float64"] * inherited
        sums, error = weights @ values + bias, inherited + added
        slope = Fraction(layer.activation.negative_slope)
        worked.append(Worked(weights, slope, values, value_error, sums, added, error))
        values = np.where(sums > 0, sums, slope * sums)
        above_zero = np.maximum(sums + error * FINAL_FACTOR, 0)
        value_error = np.minimum(error, above_zero + abs(slope) * error)
    return worked


def tight_bound(worked, advisory, rival):
    gain = np.zeros(len(worked[-1].sums), object)
    gain[advisory], gain[rival] = 1, -1
    # The gains' underflow.
    bound = TINY["float64"] * (
        sum(worked[0].value_error) + sum(sum(layer.error) for layer in worked)
    )
    for layer in reversed(worked):
        departure = (1 - layer.slope) * np.maximum(layer.error * FINAL_FACTOR - abs(layer.sums), 0)
        bound += abs(gain) @ departure
        gain = gain * np.where(layer.sums > 0, 1, layer.slope)
        bound += abs(gain) @ layer.added
        gain = gain @ layer.weights
    return bound + abs(gain) @ worked[0].value_error


def proved_by_margin(predictor, inputs, advisory, rival, margins):
    """Whether these margins would do. Setting them through a bias would move the bound too."""
    scores = np.ones((len(predictor.layers[-1].bias), 1)) * margins
    scores[advisory] *= 2
    rivals = np.zeros(scores.shape, bool)
    rivals[rival] = True
    decision = SimpleNamespace(scores=lambda _: scores)
    return ~proof.unproved(predictor, inputs, decision, rivals, np.full(len(margins), advisory))


def assert_the_least_margin_is_the_formulas(predictor, points, advisory, rival):
    """Returns, for each point, which bound is the smaller."""
    least, smaller = [], []
    for point in points:
        worked = work_out(predictor, point, "float64", with_gains=True)
        cheap = worked[-1].error[advisory] + worked[-1].error[rival]
        tight = tight_bound(worked, advisory, rival)
        least.append(float(min(cheap, tight) * FINAL_FACTOR))
        smaller.append("tight" if tight < cheap else "cheap")
    inputs, least = np.array(points, predictor.datatype).T, np.array(least)
    assert not proved_by_margin(predictor, inputs, advisory, rival, least * (1 - TOLERANCE)).any()
    assert proved_by_margin(predictor, inputs, advisory, rival, least * (1 + TOLERANCE)).all()
    return smaller


def assert_the_patch_bound_is_the_formulas(predictor, points):
    """Each point is a patch, whose greatest activations are then its own."""
    patches = [work_out(predictor, point, predictor.datatype, with_gains=False) for point in points]
    bound = proof.PatchBound(predictor)
    for number, layers in enumerate(zip(*patches, strict=True)):
        sizes = np.array([abs(layer.values) for layer in layers], "f8").T
        upper = np.array([[*layer.sums, 1] for layer in layers], "f8").T
        columns = np.flatnonzero(sizes.any(axis=1))
        hidden = number < len(predictor.layers) - 1
        bound.layer(number, columns, sizes[columns], upper if hidden else None)
    expected = [float(max(worked[-1].error) * FINAL_FACTOR) for worked in patches]
    # A block lists the first point of each patch, and then the second of each.
    assert bound.take(2 * len(patches)) == pytest.approx(expected * 2, rel=TOLERANCE, abs=0)


def in_sixteenths(datatype, activation):
    """A random network and points with so few digits that float64 evaluates them exactly."""
    random = np.random.default_rng(0)
    layers = [
        (np.rint(weights * 16) / 16, np.rint(bias * 16) / 16)
        for weights, bias in random_layers([3, 5, 6, 4], random)
    ]
    points = np.rint(random.normal(size=(6, 3)) * 24) / 16
    return predictor_of(layers, datatype, activation), points


@pytest.mark.parametrize(
    "activation", [RELU, Activation("leaky_relu", 0.125), Activation("leaky_relu", -0.5)], ids=str
)
@pytest.mark.parametrize("datatype", DATATYPES)
def test_the_least_proved_margin_is_the_formulas(datatype, activation):
    predictor, points = in_sixteenths(datatype, activation)
    assert "tight" in assert_the_least_margin_is_the_formulas(predictor, points, 2, 1)


@pytest.mark.parametrize("datatype", DATATYPES)
def test_the_patch_bound_is_the_formulas(datatype):
    assert_the_patch_bound_is_the_formulas(*in_sixteenths(datatype, RELU))


@pytest.mark.parametrize("datatype", DATATYPES)
def test_underflow_is_allowed_for(datatype):
    """The hidden layer is off, so that nothing but η is left."""
    predictor = network([([[1]] * 3, [-4] * 3), ([[3, -2, 7], [0.5, 1, 0]], [0, 0])], datatype)
    assert_the_least_margin_is_the_formulas(predictor, [[1]], 0, 1)
    assert_the_patch_bound_is_the_formulas(predictor, [[1]])


@pytest.mark.parametrize("datatype", DATATYPES)
def test_a_subnormal_weight_may_lose_its_whole_product(datatype):
    """The smallest normal weight may not."""
    tiny = float(TINY[datatype])
    predictor = network([([[-tiny / 2, tiny], [0, tiny / 4]], [0, 0])], datatype)
    assert_the_least_margin_is_the_formulas(predictor, [[4096, -1024], [3, 512]], 0, 1)
    assert_the_patch_bound_is_the_formulas(predictor, [[4096, -1024], [3, 512]])


@pytest.mark.parametrize("slope", [0, 0.125, -0.5])
def test_a_neuron_near_zero_may_switch(slope):
    """The first neuron's sum goes from well below zero, through its error, to well above."""
    activation = Activation("leaky_relu", slope) if slope else RELU
    points = [[1 + places * 2.0**-23, 1] for places in (-64, -4, -1, 0, 1, 4, 64)]
    hidden = ([[1, 0], [0, 1]], [-1, 0])
    # An error that the outputs share counts against the cheap bound only.
    shared = network([hidden, ([[3, 64], [-2, 64]], [0, 0])], "float32", activation)
    assert set(assert_the_least_margin_is_the_formulas(shared, points, 0, 1)) == {"tight"}
    apart = network([hidden, ([[3, 0], [-2, 0]], [0, 0])], "float32", activation)
    assert "cheap" in assert_the_least_margin_is_the_formulas(apart, points, 0, 1)
    assert_the_patch_bound_is_the_formulas(apart, points)


def test_the_gains_may_be_rounded():
    """The gains cancel and the input is all error, so that their rounding is half the bound."""
    predictor = network([([[3]] * 3, [0] * 3)], "float64")
    assert assert_the_least_margin_is_the_formulas(predictor, [[0]], 0, 1) == ["tight"]


def test_the_gains_may_underflow():
    """A large hidden error meets gains near the smallest normal number."""
    predictor = network([([[1, -1]], [2.0**20]), ([[2.0**-1000]] * 2, [0, 0])], "float64")
    assert assert_the_least_margin_is_the_formulas(predictor, [[2.0**60] * 2], 0, 1) == ["tight"]


@pytest.mark.parametrize("datatype", DATATYPES)
def test_nothing_is_proved_from_half_the_largest_number(datatype):
    """That holds for an output that is no rival too, and leaves the other points alone."""
    half = float(np.finfo(datatype).max) / 2
    predictor = network([([[0.25], [0], [-1]], [0, 0, 0])], datatype)
    inputs = np.array([[0.99 * half, 1.01 * half, 1]], datatype)
    rivals = np.array([[False], [True], [False]]).repeat(3, axis=1)
    doubtful = proof.unproved(predictor, inputs, Decision(), rivals, np.zeros(3, int))
    assert doubtful.tolist() == [False, True, False]


@pytest.mark.parametrize("lowest_wins", [False, True])
@pytest.mark.parametrize("count", [0, 1, 512, 1300])
def test_each_point_is_judged_by_its_own_advisory_and_rivals(count, lowest_wins):
    """The outputs are the inputs: whole numbers, which either tie or are far apart."""
    random = np.random.default_rng(count)
    inputs = random.integers(0, 4, (3, count)).astype("f4")
    advisory = random.integers(0, 3, count)
    rivals = (random.random((3, count)) < 0.7) & (np.arange(3)[:, None] != advisory)
    advised = inputs[advisory, np.arange(count)]
    as_good = inputs <= advised if lowest_wins else inputs >= advised
    predictor = network([(np.eye(3), [0] * 3)], "float32")
    doubtful = proof.unproved(predictor, inputs, Decision(lowest_wins), rivals, advisory)
    assert doubtful.tolist() == (rivals & as_good).any(axis=0).tolist()


def two_layers(datatype="float16", activation=RELU, inputs=1):
    return network([([[1] * inputs] * 2, [0, 0]), ([[1, 1]], [0])], datatype, activation)


@pytest.mark.parametrize(
    ("predictor", "reason"),
    [
        (replace(two_layers(), layers=()), "not a plain feed-forward network"),
        (two_layers("int16"), "int16 is not a floating-point datatype"),
        (two_layers(activation=Activation("tanh")), "and not tanh"),
        (two_layers(activation=Activation("leaky_relu", -(2.0**-15))), "slope is subnormal"),
        # (1022 + 2) u is a half.
        (two_layers(inputs=1022), "too wide"),
        (two_layers(inputs=1023), "too wide"),
        (replace(two_layers(), layers=two_layers().layers[:1]), "last layer has an activation"),
    ],
)
def test_what_the_proof_does_not_cover_is_named(predictor, reason):
    assert reason in proof.obstacle(predictor)


def test_the_proof_covers_networks_just_within_its_limits():
    assert proof.obstacle(two_layers(inputs=1021)) is None
    assert proof.obstacle(two_layers(activation=Activation("leaky_relu", 2.0**-14))) is None
