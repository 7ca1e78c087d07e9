"""The sampled estimate between grid points."""

import numpy as np
import pytest
from scipy.stats import binomtest
from world import World

from safetynet_audit.sweep.analyses import interpolation


def test_the_interpolation_estimate_brackets_a_known_share(tmp_path):
    # Advisory 1 overtakes at a quarter of the one cell; the nearest point switches at a half.
    world = World(tmp_path, {"x": [0, 1], "mode": [0]})
    world.q = [np.array([[1.0, 0, -1], [0, 3, -1]])]
    estimate = world.save_truth().audit().sweep.interpolation
    assert (estimate.method, estimate.inputs) == ("sampled", ["x"])
    assert 0.235 < estimate.low_95 < 0.25 < estimate.high_95 < 0.265


@pytest.mark.parametrize("successes", [0, 10, 100])
def test_wilsons_interval_is_scipys(successes):
    expected = binomtest(successes, 100).proportion_ci(0.95, "wilson")
    assert interpolation.wilson(successes, 100) == pytest.approx(tuple(expected), abs=1e-8)
