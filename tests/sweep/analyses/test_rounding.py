"""S-003, as seen on this machine."""

import numpy as np
import pytest
import writers
from world import (
    CANCELLING,
    World,
    constant_world,
    failing,
    finding,
    one_hot,
)


def test_rounding_to_a_wrong_advisory_is_s003(tmp_path):
    record = constant_world(tmp_path, CANCELLING, 1).audit()
    assert failing(record) == {"S-003"}
    assert (finding(record, "S-003").count, record.sweep.residual_errors) == (68, 0)
    assert {objective.id for objective in record.objectives if objective.status == "failed"} >= {
        "IMP-09",
        "IMP-10",
        "IMP-12",
    }


def test_rounding_to_the_right_advisory_is_no_excuse(tmp_path):
    assert failing(constant_world(tmp_path, CANCELLING, 0).audit()) == {"S-001"}


def test_float64_does_not_cancel_there(tmp_path):
    assert (
        constant_world(tmp_path, CANCELLING, 1, "float64").audit(require_proof=True).verdict
        == "pass"
    )


def test_integer_overflow_is_s003(tmp_path):
    layers = [(np.zeros((1, 2)), np.array([100])), (np.array([[1], [2], [0]]), np.zeros(3))]
    assert failing(constant_world(tmp_path, layers, 1, "int8").audit()) == {"S-003"}


@pytest.mark.parametrize("options", [{}, {"engine": "onnxruntime", "prove": True}])
@pytest.mark.parametrize("padding", [0, 40], ids=["plain", "pruned"])
def test_cancellation_at_one_point_that_no_sample_finds(tmp_path, padding, options):
    world = World(tmp_path, {"x": list(range(200)), "y": list(range(200)), "mode": [0]})
    distance = np.array([[1.0, 0], [-1, 0], [0, 1], [0, -1], *[[0, 0]] * padding])
    layers = [
        (distance, np.array([-17.0, 17, -23, 23, *[0] * padding])),
        # 1 at x = 17, y = 23, and 0 everywhere else.
        (-np.ones((1, len(distance))), np.ones(1)),
        (np.array([[2.0**24], [1]]), np.zeros(2)),
        *CANCELLING[1:],
    ]
    world.networks = [writers.jnet(layers, [0, 0], [199, 199], [0, 0], [1, 1])]
    world.q, world.tables[0]["data"] = (
        [np.tile(one_hot(0), (40_000, 1))],
        [world.entry(0, one_hot(0))],
    )
    wrong = finding(world.save().save_truth().audit(**options), "S-001")
    assert (wrong.count, wrong.witness) == (1, {"x": 17, "y": 23, "mode": 0})


def test_another_engines_wrong_advisory_at_a_close_call_is_s003(tmp_path, monkeypatch):
    def rounding_the_other_way(predictor):
        return lambda inputs: predictor.native(inputs)[[1, 0, 2]]

    layers = [(np.zeros((3, 2)), np.array([1, 1 + 2.0**-23, 0]))]
    world = constant_world(tmp_path, layers, 1)
    monkeypatch.setattr("safetynet_audit.sweep.inference.engines._torch", rounding_the_other_way)
    assert world.audit().verdict == "pass"
    record = world.audit(cross_check=True)
    assert (failing(record), finding(record, "S-003").count) == ({"S-003"}, 68)
