"""The proof never passes a point that can go wrong."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from dossiers import matrix_csv, render_html
from predictors import predictor_of, proved
from world import World, constant_world, failing, finding, random_layers

from safetynet_audit import read_record
from safetynet_audit.domain.grid.box import Box
from safetynet_audit.domain.networks.activation import RELU, Activation
from safetynet_audit.domain.networks.network import forward
from safetynet_audit.sweep.inference import proof, pruned


def on_another_processor(predictor, inputs, random):
    """One evaluation with random inputs' rounding, order, grouping, fusing and flushing."""
    dtype, flush = np.dtype(predictor.datatype), random.random() < 0.5

    def stored(values):
        values = np.asarray(values).astype(dtype)
        return (
            np.where(np.abs(values) < np.finfo(dtype).tiny, dtype.type(0), values)
            if flush
            else values
        )

    values = stored(
        np.nextafter(inputs, inputs + random.integers(-1, 2, inputs.shape).astype(dtype))
    )
    for layer in predictor.layers:
        products = stored(layer.weights).T[:, :, None].astype("f8") * values[:, None, :]
        # Unfused, each product is rounded before it is added.
        terms = [*(products if random.random() < 0.5 else stored(products).astype("f8"))]
        terms.append(np.broadcast_to(stored(layer.bias)[:, None], terms[0].shape).astype("f8"))
        terms, in_line = [terms[at] for at in random.permutation(len(terms))], random.random() < 0.5
        while len(terms) > 1:
            total = stored(terms.pop() + terms.pop()).astype("f8")
            terms.insert(len(terms) if in_line else random.integers(len(terms) + 1), total)
        values = stored(layer.activation(stored(terms[0])))
    return values


def in_fractions(predictor, point):
    values = [Fraction(float(value)) for value in point]
    for layer in predictor.layers:
        sums = [
            sum(Fraction(float(w)) * v for w, v in zip(row, values, strict=True))
            + Fraction(float(bias))
            for row, bias in zip(layer.weights, layer.bias, strict=True)
        ]
        values = [z if z > 0 else z * Fraction(layer.activation.negative_slope) for z in sums]
    return values.index(max(values))


def near_the_boundary(predictor, random, count):
    """Inputs from a hair's breadth to well away from where the advisory changes."""
    exact = predictor.exact_layers
    first, second = random.normal(size=(2, exact[0].weights.shape[1], count))
    ends, advisory = (first.copy(), second.copy()), forward(exact, first).argmax(axis=0)
    for _ in range(45):
        middle = (first + second) / 2
        same = forward(exact, middle).argmax(axis=0) == advisory
        first, second = np.where(same, middle, first), np.where(same, second, middle)
    offsets = np.finfo(predictor.datatype).eps * 10 ** random.uniform(-1.5, 3.5, count)
    return (first + offsets * (ends[0] - ends[1])).astype(predictor.datatype)


@pytest.mark.parametrize(
    "activation", [RELU, Activation("leaky_relu", 0.01), Activation("leaky_relu", -0.5)], ids=str
)
@pytest.mark.parametrize("datatype", ["float32", "float16"])
@pytest.mark.parametrize("seed", range(4))
def test_a_proved_point_never_goes_wrong(seed, datatype, activation):
    random = np.random.default_rng(seed)
    layers = [(weights, bias / 8) for weights, bias in random_layers([3, 9, 9, 9, 4], random)]
    predictor = predictor_of(layers, datatype, activation)
    inputs = near_the_boundary(predictor, random, 1500)
    advisory, safe = proved(predictor, inputs)
    flipped = np.zeros(len(safe), bool)
    for _ in range(60):
        flipped |= on_another_processor(predictor, inputs, random).argmax(axis=0) != advisory
    assert not (safe & flipped).any()
    # Or else the test would show nothing.
    assert flipped.sum() > 20
    assert safe.sum() > 100
    for at in np.flatnonzero(safe)[:25]:
        assert in_fractions(predictor, inputs[:, at]) == advisory[at]


@pytest.mark.parametrize("seed", range(3))
def test_the_patch_bound_holds(seed):
    random, box = np.random.default_rng(seed), Box((0, 0), (50, 41))
    predictor = predictor_of(random_layers([2, 12, 12, 3], random))
    inputs, bound = (
        (box.indices(np.arange(box.size)).T / 25 - 1).astype("f4"),
        proof.PatchBound(predictor),
    )
    ((positions, outputs),) = pruned.batches(predictor.layers, inputs, box, [bound])
    allowed = bound.take(len(positions))
    moved = np.max(
        [
            np.abs(on_another_processor(predictor, inputs[:, positions], random) - outputs).max(
                axis=0
            )
            for _ in range(20)
        ],
        axis=0,
    )
    assert (moved <= allowed).all()
    assert 0 < allowed.max() < 1e-3


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_cancellation_is_never_proved(order):
    """2^24 + 1 - 2^24 is 1 or 0, depending on the order, and competes with 0.5."""
    terms, signs = np.array([2.0**24, 1, 2.0**24])[list(order)], np.array([1.0, 1, -1])[list(order)]
    layers = [(np.zeros((3, 1)), terms), (np.array([signs, np.zeros(3)]), np.array([0, 0.5]))]
    advisory, safe = proved(predictor_of(layers), np.zeros((1, 1), "f4"))
    assert (advisory[0], safe[0]) == (0, False)


HAZARDS = {
    "a subnormal weight that may be flushed": [([[1e-39]], [0]), ([[1e9], [0]], [0, 0.5])],
    "a subnormal activation that may be flushed": [([[0]], [1e-39]), ([[3e38], [0]], [0, 0.1])],
    "a partial sum that may overflow": [([[0]] * 3, [2e38] * 3), ([[1, -1, 1], [0, 0, 0]], [0, 0])],
    "an input that may be rounded the other way": [
        ([[1]], [-(2.0**100) + 2.0**76]),
        ([[1], [0]], [0, 2.0**75]),
    ],
    "an inactive neuron that may switch on": [
        ([[0]] * 3, [2.0**24, 1, 2.0**24]),
        ([[-1, -1, 1]], [0.5]),
        ([[0], [1]], [0.1, 0]),
    ],
}


@pytest.mark.parametrize("hazard", HAZARDS)
def test_hazards_are_never_proved(hazard):
    layers = [(np.array(weights, "f8"), np.array(bias, "f8")) for weights, bias in HAZARDS[hazard]]
    advisory, safe = proved(predictor_of(layers), np.array([[2.0**100]], "f4"))
    assert (advisory[0], safe[0]) == (0, False)


def test_the_tight_bound_proves_what_intervals_cannot():
    """Both outputs carry one large error, which leaves their difference alone."""
    layers = [
        (np.zeros((2, 1)), np.array([1e6, 1e6])),
        (np.array([[1.0, -1]]), np.array([5.0])),
        (np.ones((2, 1)), np.array([0.01, 0])),
    ]
    assert proved(predictor_of(layers), np.zeros((1, 1), "f4"))[1].all()


def test_unproved_points_warn_unless_a_proof_is_required(tmp_path):
    layers = [
        (np.zeros((1, 2)), np.array([1.0])),
        (np.array([[1.0], [1 + 2.0**-23], [0]]), np.zeros(3)),
    ]
    world = constant_world(tmp_path, layers, 1)
    record = world.audit(prove=True)
    assert (record.verdict, record.rounding.unproved_points) == ("pass", 68)
    assert (finding(record, "S-003").severity, record.rounding.witnesses[0].point) == (
        "warning",
        world.point(0, 1),
    )
    assert failing(world.audit(require_proof=True)) == {"S-003"}
    # If both advisories are correct, it does not matter which one wins.
    world.q = [np.tile([1.0, 1, 0], (35, 1))] * 2
    assert world.save_truth().audit(require_proof=True).rounding.unproved_points == 0


def test_other_activations_are_reported_as_not_proved(tmp_path):
    world = World(tmp_path, activation="tanh").use_format("torch")
    rounding = world.audit(prove=True).rounding
    assert rounding.unproved_points == rounding.points == 70 - world.error_count
    assert "not tanh" in rounding.not_covered[0].reason


def test_the_condition_on_inputs_goes_wherever_the_result_does(world, cli):
    printed = cli(*world.audit_arguments("--no-report", "--prove")).out
    record = read_record(world.out)
    first_page, _, rest = render_html(record, b"").partition("</header>")
    section = rest.partition('<section id="rounding"')[2].partition("</section>")[0]
    for text in (printed, first_page, section, matrix_csv(record, 2), str(record.assumptions)):
        assert "normalised in float64 and rounded once" in text
