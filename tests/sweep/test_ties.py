"""Ties mean the same however the Q-values are stored, and truth that decides nothing shows."""

import h5py
import numpy as np
import pytest
from world import failing, finding


def store(world, *scales):
    """Write each subsystem's Q-values with its own (mean, range), or None for physical."""
    for mode, (q, scale) in enumerate(zip(world.q, scales, strict=True)):
        with h5py.File(world.truth / f"q{mode}.h5", "w") as file:
            file["X"], file["y"] = world.states, (q - scale[0]) / scale[1] if scale else q
            if scale:
                file["means"], file["ranges"] = [0, 0, scale[0]], [1, 1, scale[1]]
    return world


def near_tie(world, loss):
    """Drop an entry, where the network then loses this much against a best Q-value of 1."""
    row = world.errors(0)[0]
    given, best = world.network_advisories[0][row], world.best(0)[row]
    world.q[0][row] = -1
    world.q[0][row, [best, given]] = 1, 1 - loss
    del world.tables[0]["data"][0]
    return world.save()


@pytest.mark.parametrize(("gap", "errors"), [(0.7e-12, 0), (1.4e-12, 1)])
@pytest.mark.parametrize(
    "factors", [(None, None), (1, 1), (2, 2), (0.5, 0.5), (1e-5, 1e-5), (9, 0.1), (None, 100)]
)
def test_a_tie_does_not_depend_on_the_stated_ranges(world, factors, gap, errors):
    span = np.ptp([*world.q, np.full_like(world.q[0], 1), np.full_like(world.q[0], -1)])
    store(near_tie(world, gap * span), *(factor and (0.5, factor * span) for factor in factors))
    assert np.ptp(world.q) == span
    sweep = world.audit().sweep
    assert (sweep.residual_errors, sweep.tie_only_points) == (errors, 1 - errors)


@pytest.mark.parametrize("normalised", [False, True])
@pytest.mark.parametrize(("loss", "rules"), [(0.5, {"S-002"}), (2e-6, {"S-002"}), (5e-7, set())])
def test_a_penalty_hides_no_plainly_worse_advisory(world, normalised, loss, rules):
    world.q[1][0, world.q[1][0].argmin()] = -1e13
    scale = (0, 1e13) if normalised else None
    record = store(near_tie(world, loss), scale, scale).audit()
    errors = [found for found in record.findings if found.fails]
    assert {found.rule for found in errors} == rules
    assert all(found.count == 1 and "plainly worse" in found.message for found in errors)


def test_a_penalty_hides_no_wrong_observation_and_repair_mends_it(world, cli):
    header, *rows = world.csv_rows()
    observed = world.write_csv([header, [*rows[0][:-1], world.q[0][0].argmin()]], "observed.csv")
    world.q[1][0, world.q[1][0].argmin()] = -1e30
    store(near_tie(world, 0.5), None, None)
    assert failing(world.audit(observed=observed)) == {"S-002", "S-004"}
    mended = world.root / "mended"
    assert cli("repair", world.folder, "--truth", world.truth, "--out", mended).code == 0


def test_q_values_that_normalising_has_merged_are_an_error(world):
    for q in world.q:
        q[np.arange(35), q.argmin(axis=1)] = -1e30
    record = store(world, (-3e29, 1e30), (-3e29, 1e30)).audit()
    coarse = [found for found in record.findings if "too coarse" in found.message]
    assert [(found.severity, found.count) for found in coarse] == [("error", 70)]


@pytest.mark.parametrize("answer", range(3))
def test_points_where_all_tie_are_counted_whatever_is_answered(world, answer):
    world.q[0][:] = 0
    world.q[0][0, answer] = 1
    world.tables[0]["data"] = [{"inputs": {}, "outputs": np.eye(3)[answer].tolist()}]
    record = world.save().save_truth().audit()
    tied = finding(record, "S-002")
    assert (record.verdict, tied.severity, tied.count) == ("pass", "warning", 34)
    assert tied.witness == world.point(0, 1)


def test_ground_truth_that_decides_no_point_is_an_error(world):
    world.q = [np.tile(np.arange(35.0)[:, None], 3)] * 2
    record = world.save_truth().audit()
    assert (failing(record), finding(record, "S-002").count) == ({"S-002"}, 70)


@pytest.mark.parametrize(("penalty", "rules"), [(-1e9, {"S-002"}), (-300, set())])
def test_float32_may_not_merge_q_values_that_are_far_apart(world, penalty, rules):
    world.q = [np.tile([0, 0 if penalty == -300 else -1, penalty], (35, 1))] * 2
    for table in world.tables:
        table["data"] = [{"inputs": {}, "outputs": [0, 1, 0]}]
    scale = (penalty / 3, -penalty)
    for path in store(world.save(), scale, scale).truth.iterdir():
        with h5py.File(path, "r+") as file:
            file["y"] = file.pop("y")[()].astype("f4")
    assert failing(world.audit()) == rules
