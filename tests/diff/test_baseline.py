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


def both_gates(old, new, cli):
    """The exit codes of `--baseline` and of `diff`."""
    baseline = old.root / "baseline.json"
    baseline.write_bytes(storage.encode(old.save().audit()))
    gated = cli(*new.save().audit_arguments("--no-report", "--baseline", baseline))
    return gated.code, cli("diff", old.out, new.out).code


@pytest.fixture
def new(tmp_path):
    return World(tmp_path / "new")


def break_at(world, rows):
    for q in world.q:
        q[:] = [1, 0, 0]
    world.q[0][rows] = [0, 1, 0]
    return world.hold_all()


@pytest.mark.parametrize(
    ("before", "after", "code"),
    [
        ([0, 1, 2], [1, 2], 0),
        ([0, 1, 2], [33, 34], 1),
        ([0, 1, 2], [0, 33, 34], 1),
        (range(1, 20), range(5, 20), 0),
        (range(1, 20), range(12), 1),
    ],
)
def test_fewer_violations_do_not_pay_for_new_ones(world, new, cli, before, after, code):
    sides = break_at(world.require(), before), break_at(new.require(), after)
    assert both_gates(*sides, cli) == (code, code)


@pytest.mark.parametrize(("mode", "codes"), [(0, (2, 0)), (1, (1, 1))])
def test_a_smaller_gap_elsewhere_is_new(world, new, cli, mode, codes):
    world.manifest["networks"][0]["if"]["x"] = {"minimum": 0, "maximum": 3}
    new.manifest["networks"][mode]["if"]["x"] = {"minimum": 0, "maximum": 6}
    assert both_gates(world, new, cli) == codes


def test_a_restated_requirement_is_not_baselined(world, new, cli):
    break_at(world.require(when="x = { maximum = 3 }"), [0, 1])
    break_at(new.require(when="x = { maximum = 4 }"), [0, 1])
    assert both_gates(world, new, cli)[0] == 1


def test_a_finding_without_a_size_must_stay_as_it_is(world, new, cli):
    for side, far in ((world, 9), (new, 900)):
        side.manifest["networks"][0]["if"]["x"] = {"minimum": 0, "maximum": far}
    assert (both_gates(world, new, cli)[0], gate(world, cli)) == (1, 0)


def test_a_table_with_uncounted_defects_must_stay_as_it_is(world, new, cli):
    for side, count in ((world, 1), (new, 3)):
        side.tables[0]["data"] += [
            each | {"outputs": [1, 1, 1]} for each in side.tables[0]["data"][:count]
        ]
    baseline = world.root / "baseline.json"
    cli("check", world.save().folder, "--format", "json", "--output", baseline)
    assert [
        cli("check", side.save().folder, "--baseline", baseline).code for side in (world, new)
    ] == [0, 1]
