import json
import math

import numpy as np
import pytest
from world import ADVISORIES, World, as_castrainer, failing, finding

from safetynet_audit import AuditError, OutsideODD, Refused, load, runtime


def test_every_grid_point_gets_the_best_advisory_from_the_right_source(world):
    module = load(world.folder)
    for n in (0, 1):
        sources = ["table" if row in world.errors(n) else "network" for row in range(35)]
        states = np.array([list(world.point(n, row).values()) for row in range(35)])
        singly, together = (
            [module.advise(world.point(n, row)) for row in range(35)],
            module.advise(states),
        )
        assert (
            [advice.advisory for advice in singly]
            == together.advisory.tolist()
            == world.best(n).tolist()
        )
        assert [advice.source for advice in singly] == together.source.tolist() == sources


@pytest.mark.parametrize(("x", "nearest"), [(4.9, 4), (5, 4), (5.1, 6), (8, 8), (0.49, 0)])
def test_a_state_goes_to_the_nearest_grid_point(world, x, nearest):
    module = load(world.folder)
    advice = module.advise(x=x, y=0.3, mode=1)
    assert module.point(advice) == {"x": nearest, "y": 0.5, "mode": 1}
    assert module.advise([[x, 0.3, 1]]).indices.tolist() == [list(advice.indices)]


@pytest.mark.parametrize("x", [math.nan, math.inf, -1e-300, math.nextafter(8, 9)])
def test_states_outside_the_odd_are_refused(world, x):
    module = load(world.folder)
    for state in ([x, 0, 0], [[1, 0, 0], [x, 0, 0]]):
        with pytest.raises(OutsideODD, match="x="):
            module.advise(state)


@pytest.mark.parametrize("state", [{"x": 1, "y": 0}, {"x": 1, "y": 0, "mode": 0, "z": 1}, [1, 0]])
def test_incomplete_states_are_refused(world, state):
    with pytest.raises(Refused, match="x, y, mode"):
        load(world.folder).advise(state)


@pytest.mark.parametrize(
    ("periodic", "angle", "nearest"),
    [
        ('["a"]', 280, 0),
        ('["a"]', -80, 180),
        ("{ a = 360 }", 350, 0),
        ("{ a = 360 }", -80, 270),
        ("{ a = 360 }", 720 + 100, 90),
    ],
)
def test_periodic_inputs_wrap_around(tmp_path, periodic, angle, nearest):
    world = World(tmp_path, {"a": [0, 90, 180, 270], "mode": [0]})
    world.top += f"periodic = {periodic}\n"
    module = load(world.save().folder)
    assert (
        module.point(module.advise(a=angle))["a"]
        == nearest
        == 90 * module.advise([[angle, 0]]).indices[0, 0]
    )
    with pytest.raises(OutsideODD):
        module.advise(a=math.inf)
    trial = world.audit().check_module
    assert trial.wrapped_alike == trial.wrapped_states == 2


def test_a_gap_gives_no_advisory(world):
    del world.manifest["networks"][0], world.manifest["luts"][0]
    with pytest.raises(Refused, match="no single answer"):
        load(world.save().folder).advise([0, 0, 0])


def test_a_broken_bundle_does_not_load(world):
    (world.folder / "t1.json").unlink()
    with pytest.raises(AuditError, match=r"t1\.json"):
        load(world.folder)


def test_the_audit_catches_a_check_module_that_clamps(world, monkeypatch):
    def clamping(self, value, original=runtime.Quantiser.one):
        return original(self, min(max(value, self.low), self.high))

    monkeypatch.setattr(runtime.Quantiser, "one", clamping)
    record = world.audit()
    assert failing(record) == {"S-006"}
    assert (
        next(objective.status for objective in record.objectives if objective.id == "LM-13")
        == "failed"
    )


def test_the_audit_catches_a_check_module_that_skips_the_table(world, monkeypatch):
    monkeypatch.setattr("safetynet_audit.domain.table.Table.entry_at", lambda *_: None)
    assert failing(world.audit()) == {"S-006"}


def test_query(world, cli):
    row = world.errors(1)[0]
    state = [f"{name}={value}" for name, value in world.point(1, row).items()]
    assert (
        f"{ADVISORIES[world.best(1)[row]]} (advisory {world.best(1)[row]}), from the table t1.json"
        in cli("query", world.folder, *state).out
    )
    assert json.loads(cli("query", world.folder, "--json", *state).out)["point"] == world.point(
        1, row
    )
    for wrong in ("x=9", "x=nan", "x=far"):
        result = cli("query", world.folder, wrong, "y=0", "mode=0")
        assert (result.code, result.out) == (2, "")


def test_the_ground_truths_normalisation_is_never_guessed(world, cli):
    world.use_format("onnx").sections["network"] = 'normalization = "truth"'
    bundle, row = world.save().folder, next(r for r in range(35) if r not in world.errors(0))
    state = [f"{name}={value}" for name, value in world.point(0, row).items()]
    for command in (
        ("query", bundle, *state),
        ("pack", bundle, "--out", world.root / "packed"),
        ("diff", bundle, bundle, "--advisories"),
    ):
        refused = cli(*command)
        assert (refused.code, "--truth" in refused.err) == (2, True)
        assert cli(*command, "--truth", world.truth).code == 0
    with pytest.raises(AuditError, match="none was given"):
        load(bundle)
    with pytest.raises(AuditError, match="has no means and ranges"):
        world.audit(world.write_csv(world.csv_rows()))
    assert world.check().verdict == world.audit().verdict == "pass"


@pytest.fixture
def shifted(advised_world):
    """castrainer's layout, normalised by other means than the grid's."""
    world = advised_world
    world.mean = world.mean + 0.25
    world.inputs = ((world.states - world.mean) / world.range).astype("f4")
    return as_castrainer(world.save_truth())


def test_check_blames_no_entry_for_a_normalisation_that_it_lacks(shifted):
    (shifted.folder / "audit.toml").write_text('network.normalization = "truth"')
    record = shifted.check()
    assert not any("off the grid" in found.message for found in record.findings)
    assert not record.rule("L-003").complete


def test_the_audit_notes_that_query_would_take_the_grids_normalisation(shifted):
    assert "`query`" in finding(shifted.audit(), "S-006").message
