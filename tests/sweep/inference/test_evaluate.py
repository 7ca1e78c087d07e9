"""What the evaluator decides, doubts and proves, for networks that hand on their inputs."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import pytest

from safetynet_audit.domain.grid.box import Box
from safetynet_audit.domain.networks.activation import RELU
from safetynet_audit.domain.networks.decision import NONE, Decision
from safetynet_audit.domain.networks.network import feed_forward
from safetynet_audit.domain.networks.predictor import Predictor
from safetynet_audit.domain.networks.preprocessing import Preprocessing
from safetynet_audit.sweep.inference import blocks, engines, evaluate, proof, pruned
from safetynet_audit.sweep.inference.closeness import Estimate
from safetynet_audit.sweep.inference.evaluate import Evaluator

ADMISSIBLE = ((True, True, True), (False, True, True), (True, False, False))
DECISIONS = [Decision(), Decision(True), Decision(False, 1, ADMISSIBLE)]
#: Their differences lie on each margin that the tests set, and on both sides of it.
COLUMNS = list(itertools.product([1, 4, 5, 7, 8, 11, 16], repeat=3))


@dataclass(frozen=True, eq=False)
class Fed(Predictor):
    """Its inputs are given, and not derived from a grid."""

    inputs: np.ndarray = None

    def inputs_over(self, grid, box):
        return self.inputs


class Graph:
    def __call__(self, inputs):
        return inputs.copy()

    point_by_point = __call__


def evaluator_of(columns, decision, datatype="float32", weights=None, graph=None):
    """The first input of its box picks a column, and the second is the previous advisory."""
    weights = weights or [np.eye(3), np.eye(3)]
    chain = feed_forward(weights, [np.zeros(len(each)) for each in weights], RELU)
    layers = () if graph else tuple(layer.rounded(datatype) for layer in chain)
    inputs = np.array(columns * 3, datatype).T
    predictor = Fed(Preprocessing(()), datatype, layers, graph, inputs=inputs)
    with np.errstate(all="ignore"):
        return Evaluator(predictor, None, Box((0, 0), (len(columns), 3)), decision)


def ranked(columns, decision, restricted=True):
    """For each point, the advisory that wins and by how much."""
    advisories, leads = [], []
    for previous, column in itertools.product(range(3), columns):
        allowed = ADMISSIBLE[previous] if restricted and decision.axis else [True] * 3
        costs = column if decision.lowest_wins else [-output for output in column]
        order = [*sorted((costs[a], a) for a in range(3) if allowed[a]), (math.inf, NONE)]
        advisories.append(order[0][1])
        leads.append(order[1][0] - order[0][0])
    return advisories, np.array(leads)


def least_leads(columns, decision):
    """Both the admissible choice and the unrestricted one are reported, so either can be close."""
    return np.minimum(ranked(columns, decision)[1], ranked(columns, decision, False)[1])


@pytest.fixture
def bounds(monkeypatch):
    """Prunes every network, and sets the drift and the proof's bound to given numbers."""

    def fixed(bound):
        class Fixed:
            def __init__(self, predictor):
                pass

            def layer(self, *seen):
                pass

            def take(self, count):
                return np.full(count, float(bound))

            def leads(self, points, advisory):
                return np.full((3, len(points)), 2.0 * bound)

        return Fixed

    def fix(drift, of_proof=np.nan):
        monkeypatch.setattr(pruned, "suits", lambda layers, box: True)
        monkeypatch.setattr(evaluate, "Drift", fixed(drift))
        monkeypatch.setattr(proof, "PatchBound", fixed(of_proof))

    return fix


@pytest.mark.parametrize("decision", DECISIONS)
@pytest.mark.parametrize("threshold", [0, 1.5, 3])
def test_without_a_bound_every_point_is_unsure_and_none_is_proved(decision, threshold):
    evaluator = evaluator_of(COLUMNS, decision)
    evaluator.threshold = threshold
    run = evaluator.run("numpy", plain=True, prove=True)
    assert run.advisory.tolist() == ranked(COLUMNS, decision)[0]
    if decision.axis:
        assert run.unrestricted.tolist() == ranked(COLUMNS, decision, False)[0]
    else:
        assert run.unrestricted is None
    assert np.array_equal(run.close, least_leads(COLUMNS, decision) <= 2 * threshold)
    assert run.unsure.all()
    assert not run.proved_by_patch.any()


@pytest.mark.parametrize("decision", DECISIONS)
def test_a_narrow_network_is_unsure_at_close_calls_alone_and_proves_nothing(decision):
    evaluator = evaluator_of(COLUMNS, decision)
    evaluator.threshold = 1.5
    run = evaluator.run("numpy", plain=False, prove=True)
    assert np.array_equal(run.unsure, least_leads(COLUMNS, decision) <= 3)
    assert not run.proved_by_patch.any()


@pytest.mark.parametrize("decision", DECISIONS)
@pytest.mark.parametrize(("threshold", "drift"), [(1.5, 0), (0.5, 2), (0, 4), (1.5, np.inf)])
def test_a_point_is_unsure_if_it_is_close_or_the_drift_could_undo_its_lead(
    bounds, decision, threshold, drift
):
    bounds(drift)
    evaluator, leads = evaluator_of(COLUMNS, decision), least_leads(COLUMNS, decision)
    evaluator.threshold = threshold
    run = evaluator.run("numpy", plain=False)
    assert run.advisory.tolist() == ranked(COLUMNS, decision)[0]
    assert np.array_equal(run.close, leads <= 2 * threshold)
    assert np.array_equal(run.unsure, leads <= max(2 * threshold, 2.02 * drift))
    assert not run.proved_by_patch.any()


@pytest.mark.parametrize("decision", DECISIONS)
@pytest.mark.parametrize("bound", [0, 0.5, 1.5, 3, np.inf, np.nan])
def test_a_point_is_proved_if_it_leads_by_more_than_twice_the_bound(bounds, decision, bound):
    bounds(0, bound)
    run = evaluator_of(COLUMNS, decision).run("numpy", plain=False, prove=True)
    assert np.array_equal(run.proved_by_patch, ranked(COLUMNS, decision)[1] > 2 * bound)


def test_a_lead_that_is_one_rounding_above_twice_the_bound_is_not_proved(bounds):
    bounds(0, 1)
    columns = [(8, 6 - steps * 2.0**-21, 0) for steps in (1, 2)]
    run = evaluator_of(columns, Decision()).run("numpy", plain=False, prove=True)
    assert run.proved_by_patch.tolist() == [False, True] * 3


@pytest.mark.parametrize("datatype", ["float16", "float64"])
def test_only_float32_is_proved_by_patch(bounds, datatype):
    bounds(0, 0)
    run = evaluator_of([(1, 9, 1)], Decision(), datatype).run("numpy", plain=False, prove=True)
    assert (run.advisory.tolist(), run.proved_by_patch.tolist()) == ([1] * 3, [False] * 3)


@pytest.mark.parametrize(
    ("engine", "plain"),
    [("numpy", True), ("onnxruntime", False), ("torch", False), ("graph", False)],
)
def test_the_engine_that_was_asked_for_gives_the_advisories(bounds, monkeypatch, engine, plain):
    bounds(0)
    advised = {"graph": 0, "numpy": 1, "onnxruntime": 2, "torch": 3}

    def stand_in(name):
        return lambda inputs: np.eye(5, dtype="f4")[:, [advised[name]] * inputs.shape[1]]

    monkeypatch.setattr(
        engines, "engine_for", lambda _, name: stand_in(name) if name != "graph" else None
    )
    evaluator = evaluator_of([(1, 9)], Decision(), weights=[np.eye(2), np.eye(5, 2, -3)])
    evaluator.predictor = Fed(
        Preprocessing(()), "float32", evaluator.predictor.layers, stand_in("graph")
    )
    assert evaluator.run(engine, plain=plain).advisory.tolist() == [advised[engine]] * 3


def test_an_output_that_is_not_finite_gives_no_advisory_and_is_close():
    # Only the last output overflows, and downwards, so that the first still leads by far.
    weights = [np.eye(3), np.diag([1, 1, -(2.0**100)])]
    evaluator = evaluator_of([(9, 1, 0), (9, 1, 2.0**100)], Decision(), weights=weights)
    evaluator.threshold = 1
    run = evaluator.run("numpy", plain=True)
    assert (run.advisory.tolist(), run.close.tolist()) == ([0, NONE] * 3, [False, True] * 3)
    assert evaluator.advisories().tolist() == [0, 0] * 3


@pytest.mark.parametrize("decision", DECISIONS)
def test_a_nan_gives_no_advisory_and_is_never_proved(bounds, decision):
    bounds(0, 0)
    evaluator = evaluator_of([(9, 1, np.nan)], decision)
    evaluator.threshold = 1
    run, settled = evaluator.run("numpy", plain=False, prove=True), evaluator.settle(np.arange(3))
    assert run.advisory.tolist() == settled.advisory.tolist() == [NONE] * 3
    assert run.unsure.all()
    assert run.close.all()
    assert not run.proved_by_patch.any()
    # The record counts it as not finite, and not also as a narrow margin.
    assert not settled.close.any()


@pytest.mark.parametrize("decision", DECISIONS)
@pytest.mark.parametrize(("threshold", "drift"), [(0, np.nan), (np.nan, 0)])
def test_a_drift_or_a_threshold_that_is_nan_leaves_every_point_unsure(
    bounds, decision, threshold, drift
):
    bounds(drift)
    evaluator = evaluator_of(COLUMNS, decision)
    evaluator.threshold = threshold
    run = evaluator.run("numpy", plain=False)
    assert run.advisory.tolist() == ranked(COLUMNS, decision)[0]
    assert run.unsure.all()
    assert np.array_equal(run.close, ~(least_leads(COLUMNS, decision) > threshold))


@pytest.mark.parametrize(
    ("prove", "sizes"), [(False, blocks.FOR_NARROW), (True, blocks.FOR_PROVING)]
)
def test_a_proof_gets_the_smaller_patches(bounds, monkeypatch, prove, sizes):
    """Wider patches give looser bounds, which prove fewer points."""
    bounds(0, 0)
    asked = []
    monkeypatch.setattr(pruned, "batches", lambda *arguments: asked.append(arguments[-1]) or ())
    evaluator_of(COLUMNS, Decision()).run("numpy", plain=False, prove=prove)
    assert asked == [sizes]


@pytest.mark.parametrize("decision", DECISIONS)
def test_integers_are_never_close_and_always_settled(decision):
    evaluator = evaluator_of(COLUMNS, decision, "int16")
    run, settled = evaluator.run("numpy", plain=False), evaluator.settle(np.arange(9))
    assert run.advisory.tolist() == ranked(COLUMNS, decision)[0]
    assert run.unsure.all()
    assert not run.close.any()
    assert not settled.close.any()
    assert (evaluator.threshold, len(evaluator.sampled_margins)) == (0, 0)


def test_a_graph_is_unsure_only_of_its_close_calls():
    run = evaluator_of(COLUMNS, Decision(), graph=Graph()).run("graph", plain=False)
    advisories, leads = ranked(COLUMNS, Decision())
    assert run.advisory.tolist() == advisories
    assert np.array_equal(run.unsure, leads == 0)
    assert not run.close.any()


def test_the_threshold_and_the_margins_are_the_estimates():
    evaluator = evaluator_of(COLUMNS, Decision())
    estimate = Estimate(evaluator.predictor, evaluator.inputs, evaluator.box, Decision())
    assert evaluator.threshold == estimate.threshold > 0
    assert np.array_equal(evaluator.sampled_margins, estimate.margins)


@pytest.mark.parametrize("decision", DECISIONS)
def test_settling_decides_the_given_points_over_several_batches(decision):
    evaluator = evaluator_of(COLUMNS, decision)
    evaluator.threshold = 3
    positions = np.random.default_rng(0).integers(0, evaluator.box.size, 40_000)
    settled, (advisories, leads) = evaluator.settle(positions), ranked(COLUMNS, decision)
    assert np.array_equal(settled.advisory, np.take(advisories, positions))
    unrestricted, _ = ranked(COLUMNS, decision, False)
    assert np.array_equal(settled.unrestricted, np.take(unrestricted, positions))
    assert np.array_equal(settled.close, leads[positions] <= 3)


@pytest.mark.parametrize("prunes", [False, True])
def test_a_tie_in_float32_is_settled_as_float64_has_it(monkeypatch, prunes):
    monkeypatch.setattr(pruned, "suits", lambda layers, box: prunes)
    weights = [np.eye(2), np.array([[1, 0], [1, 1]])]
    evaluator = evaluator_of(
        [(2.0**24, 0.5), (2.0**24, 0), (1, 2.0**24)], Decision(), weights=weights
    )
    assert evaluator.run("numpy", plain=False).advisory.tolist() == [0, 0, 1] * 3
    assert evaluator.advisories().tolist() == [1, 0, 1] * 3
