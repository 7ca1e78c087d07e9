import json

import pytest
from world import World


@pytest.fixture
def new(tmp_path):
    return World(tmp_path / "new")


@pytest.fixture
def diff(world, new, cli):
    def compare(*more, records=False):
        new.save() if not records else (world.audit(), new.save().audit())
        sides = [one.out / "evidence.json" if records else one.folder for one in (world, new)]
        result = cli("diff", *sides, "--format", "json", *more)
        assert cli("diff", *sides, *more).code == result.code
        return result.code, json.loads(result.out)

    return compare


def kinds(difference):
    return {change["kind"] for change in difference["changes"]}


@pytest.mark.parametrize("records", [False, True])
def test_formatting_is_no_change(new, diff, records):
    new.manifest["datatype"] = "f32"
    new.manifest["networks"].reverse()
    new.manifest["luts"][0]["if"] = {"mode": {"minimum": 0.0, "exclusiveMaximum": 1}}
    new.manifest["inputs"][1]["ranges"] = [
        {"minimum": -1, "maximum": 0, "stride": 0.5},
        {"minimum": 0, "maximum": 1.2, "stride": 0.5},
    ]
    new.tables[0]["data"].reverse()
    new.top = "# A comment\n" + new.top
    code, difference = diff(records=records)
    assert (
        code,
        difference["changes"],
        difference["sweep_again"],
        difference["stale_objectives"],
    ) == (0, [], {}, [])
    assert difference["reformatted_files"] == 3


def test_a_changed_network_makes_its_subsystem_stale(new, diff):
    new.networks[1]["layers"][0]["biases"][0] += 1e-4
    code, difference = diff()
    assert (code, kinds(difference), difference["sweep_again"]) == (
        0,
        {"files"},
        {"mode=1": "n1.jnet"},
    )
    assert "LM-04" in difference["stale_objectives"]
    assert "DA-03" not in difference["stale_objectives"]


def test_a_new_error_is_a_regression_and_its_cure_is_none(world, new, diff, cli):
    new.manifest["luts"][0]["if"]["mode"] = {"minimum": 0, "maximum": 1}
    code, difference = diff()
    assert (code, kinds(difference)) == (1, {"conditions", "findings", "objectives", "verdict"})
    assert cli("diff", new.folder, world.folder).code == 0


def test_a_changed_grid_or_decision_makes_all_stale(new, diff, world, cli):
    new.top += 'decision = "argmin"\n'
    assert len(diff()[1]["sweep_again"]) == 2
    new.manifest["inputs"][0]["ranges"].append({"minimum": 5, "maximum": 5, "stride": 0})
    assert "grid" in kinds(diff()[1])
    assert cli("diff", world.folder, new.folder, "--advisories").code == 2


def test_changed_advisories_are_counted_with_witnesses(new, diff):
    row = new.errors(1)[0]
    del new.tables[1]["data"][0]
    code, difference = diff("--advisories")
    witness = {
        "point": new.point(1, row),
        "old": new.best(1)[row],
        "new": new.network_advisories[1][row],
    }
    assert (code, difference["advisories"]) == (
        0,
        {"points": 70, "changed": 1, "witnesses": [witness]},
    )
    assert diff("--truth", new.truth)[0] == 1


def test_records_show_counts_and_statuses(world, new, diff):
    del new.tables[1]["data"][0]
    code, difference = diff(records=True)
    texts = [change["text"] for change in difference["changes"]]
    assert code == 1
    assert {"residual_errors: 0 -> 1", "LM-04: supported -> failed"} <= set(texts)
    del world.tables[1]["data"][:2]
    world.save()
    assert diff(records=True)[0] == 0


def test_a_bundle_is_not_compared_with_a_record(world, cli):
    world.audit()
    assert cli("diff", world.folder, world.out).code == 2


def test_conditions_that_differ_in_their_seventh_digit(tmp_path, cli):
    old, new = (
        World(tmp_path / name, {"x": [0, 1, 2], "mode": [1_000_000, 1_000_001]}) for name in "ab"
    )
    first, second = new.manifest["networks"]
    first["if"], second["if"] = second["if"], first["if"]
    assert "sweep again: 2 subsystems" in cli("diff", old.folder, new.save().folder).out


@pytest.mark.parametrize(
    "top",
    [
        'advisories = ["KEEP", "DOWN", "UP"]\n',
        'advisories = ["KEEP", "UP", "DOWN"]\naliases.m.input = "mode"\n',
    ],
)
def test_names_and_aliases_bear_on_every_subsystem(new, diff, top):
    new.top = top
    assert len(diff()[1]["sweep_again"]) == 2
