"""`--baseline`"""

import json
import shutil

import pytest
from world import World

import safetynet_audit
from safetynet_audit.record import storage


@pytest.fixture
def adopted(world, cli):
    """A bundle with two old errors, and the command that gates it."""
    world.tables[0]["datatype"] = "float64"
    world.tables[1]["data"].append(world.entry(0, [1, 0, 0]) | {"inputs": {"x": 2.5, "y": 0}})
    baseline = world.root / "baseline.json"
    assert cli("check", world.save().folder, "--format", "json", "--output", baseline).code == 1
    return lambda *more: cli("check", world.save().folder, "--baseline", baseline, *more)


def test_old_findings_pass_and_stay_visible(world, adopted, cli):
    result = adopted()
    assert (
        result.code,
        result.out.count("baselined["),
        "the record's verdict is fail" in result.out,
    ) == (0, 2, True)
    assert json.loads(adopted("--format", "json").out)["verdict"] == "fail"
    results = json.loads(adopted("--format", "sarif").out)["runs"][0]["results"]
    assert [(each["level"], each["baselineState"]) for each in results] == [
        ("note", "unchanged")
    ] * 2
    for format, failure in (
        ("junit", "<failure"),
        ("github", "::error"),
        ("markdown", "| error |"),
    ):
        out = adopted("--format", format).out
        assert (failure in out, out.count("baselined")) == (False, 2)
    assert (
        cli(*world.audit_arguments("--no-report", "--baseline", world.root / "baseline.json")).code
        == 0
    )
    assert safetynet_audit.read_record(world.out).verdict == "fail"


def another_rule(world):
    world.tables[0]["version"] = "1.0.1"


def another_file(world):
    world.tables[1]["datatype"] = "float64"


def moved(world):
    world.tables[0]["datatype"], world.tables[1]["datatype"] = "float32", "float64"


def one_more_entry(world):
    world.tables[1]["data"].append(world.entry(0, [1, 0, 0]) | {"inputs": {"x": 3.5, "y": 0}})


@pytest.mark.parametrize("change", [another_rule, another_file, moved, one_more_entry])
def test_a_new_or_larger_finding_fails(world, adopted, change):
    change(world)
    result = adopted()
    assert (result.code, "baselined[" in result.out, "error[" in result.out) == (1, True, True)


def test_a_mended_finding_does_not(world, adopted):
    world.tables[0]["datatype"] = "float32"
    assert adopted().code == 0


def gate(world, cli, *more):
    baseline = world.root / "baseline.json"
    baseline.write_bytes(storage.encode(world.save().audit()))
    return cli(*world.audit_arguments("--no-report", "--baseline", baseline, *more)).code


def test_a_wrong_advisory_cannot_be_baselined(world, cli):
    del world.tables[0]["data"][0]
    assert gate(world, cli) == 1


def test_a_baselined_gap_leaves_the_audit_incomplete(world, cli):
    del world.manifest["networks"][0]
    assert gate(world, cli) == 2


def test_a_broken_requirement_may_be_baselined_and_a_second_one_is_new(world, cli):
    assert gate(world.require("R-1"), cli) == 0
    arguments = world.audit_arguments(
        "--no-report", "--baseline", world.root / "baseline.json", "--format", "junit"
    )
    assert "<failure" not in cli(*arguments).out
    world.top = world.top.replace("R-1", "R-2")
    world.save()
    assert cli(*arguments).code == 1


@pytest.mark.parametrize(("setting", "code"), [("", 0), ("tie_tolerance = 0.5\n", 1)])
def test_only_a_warning_that_can_be_waived_is_baselined(world, cli, setting, code):
    world.use_format("torch").sections["network"] = world.sections["network"].partition("\n")[2]
    world.sections["truth"] += setting
    assert gate(world, cli, "--fail-on", "warning") == code


def test_each_bundle_has_its_own_record_and_a_copy_has_none(tmp_path, cli):
    for number, name in enumerate("ab"):
        world = World(tmp_path / "all" / name, seed=number)
        world.tables[number]["datatype"] = "float64"
        world.save()
    baseline = tmp_path / "baseline.json"
    cli("check", tmp_path / "all", "--format", "json", "--output", baseline)
    assert cli("check", tmp_path / "all", "--baseline", baseline).code == 0
    shutil.copytree(tmp_path / "all" / "b", tmp_path / "all" / "c")
    result = cli("check", tmp_path / "all", "--baseline", baseline)
    assert (result.code, "has no record of" in result.err) == (1, True)


def test_a_run_does_not_write_over_its_baseline(world, adopted, cli):
    assert adopted("--format", "json", "--output", world.root / "baseline.json").code == 2
    world.audit()
    assert cli(*world.audit_arguments("--baseline", world.out)).code == 2
    assert (world.out / "evidence.json").exists()
