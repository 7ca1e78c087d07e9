"""castrainer's table keys, where the networks take other inputs than the grid's."""

import numpy as np
import pytest
import writers
from world import World, failing, one_hot

import safetynet_audit


@pytest.fixture
def polar(tmp_path):
    """The network always says 0. The truth is 1 at the origin, and at x = -2, y = 0."""
    angles = [-np.pi, -np.pi / 2, 0, np.pi / 2, np.pi]
    world = World(tmp_path, {"rho": [0, 1, 2], "theta": angles, "mode": [0]})
    layers = [(np.zeros((3, 2)), np.array(one_hot(0)))]
    world.networks = [writers.jnet(layers, [-2, -2], [2, 2], [1, 0], [4, 4])]
    world.sections["network"] = 'inputs = ["rho*cos(theta)", "rho*sin(theta)"]'
    special = [rho == 0 or (rho == 2 and abs(theta) > 3) for rho, theta in world.states]
    world.q = [np.array([one_hot(int(is_special)) for is_special in special])]
    world.tables[0]["data"] = [
        {"inputs": {"input_0": (x - 1) / 4, "input_1": 0}, "outputs": one_hot(1)} for x in (0, -2)
    ]
    return world.save().save_truth()


def test_a_key_holds_every_point_that_has_it(polar, cli):
    record = polar.audit()
    assert failing(record) == {"G-003"}
    sweep = record.sweep
    assert (sweep.lut_points, sweep.residual_errors, sweep.unchecked_points) == (7, 0, 0)
    out = polar.root / "repaired"
    assert cli("repair", polar.folder, "--truth", polar.truth, "--out", out).code == 0
    assert safetynet_audit.load(out).advise(rho=2, theta=np.pi).source == "table"


def test_a_key_that_no_point_has_is_off_the_grid(polar):
    polar.tables[0]["data"][1]["inputs"]["input_1"] = 0.1
    record = polar.save().audit()
    assert (record.sweep.lut_points, record.sweep.residual_errors) == (5, 2)
    assert any("off the grid" in finding.message for finding in record.findings)
