import csv

import h5py
import numpy as np
import pytest
import writers
from world import ADVISORIES, World, failing, finding, one_hot, run_layers, statuses

from safetynet_audit import AuditError
from safetynet_audit.sweep.analyses import interpolation


def test_a_sound_safety_net_passes(world):
    record = world.audit(prove=True)
    sweep = record.sweep
    assert (record.verdict, record.findings, statuses(record)) == ("pass", [], {"supported"})
    assert (sweep.points, sweep.residual_errors, sweep.unchecked_points) == (70, 0, 0)
    assert sweep.network_errors == sweep.lut_entries == sweep.lut_points == world.error_count > 5
    assert [subsystem.network_errors for subsystem in sweep.subsystems] == [
        len(world.errors(n)) for n in (0, 1)
    ]


def test_each_deleted_entry_is_named(world, cli):
    entries = world.tables[1]["data"]
    for number, row in enumerate(world.errors(1)):
        world.tables[1]["data"] = entries[:number] + entries[number + 1 :]
        record = world.save().audit(prove=True)
        (case,) = finding(record, "S-001").examples
        given, expected = world.network_advisories[1][row], world.best(1)[row]
        assert (case.point, case.given, case.expected) == (world.point(1, row), given, expected)
        assert (record.sweep.residual_errors, statuses(record)) == (1, {"failed"})
    result = cli(*world.audit_arguments("--no-report"))
    assert result.code == 1
    assert (
        f"given {ADVISORIES[given]} ({given}), expected {ADVISORIES[expected]} ({expected})"
        in result.out
    )
    (listed,) = csv.DictReader((world.out / "points.csv").open())
    assert {name: float(listed[name]) for name in world.axes} == world.point(1, row)


def test_a_wrong_entry_is_an_error_where_the_network_is_right(world):
    row = next(row for row in range(35) if row not in world.errors(0))
    world.tables[0]["data"].append(world.entry(row, one_hot((world.best(0)[row] + 1) % 3)))
    wrong = finding(world.save().audit(), "S-001")
    assert (wrong.count, wrong.examples[0].source) == (1, "table")
    assert (wrong.locations[0].file, wrong.locations[0].pointer) == (
        "t0.json",
        f"/data/{len(world.errors(0))}",
    )


@pytest.mark.parametrize(("gap", "verdict"), [(0, "pass"), (1e-13, "pass"), (1e-11, "fail")])
def test_ties_count_within_the_tolerance_only(world, gap, verdict):
    row = world.errors(0)[0]
    given, best = world.network_advisories[0][row], world.best(0)[row]
    world.q[0][row, given] = world.q[0][row, best] - gap * np.ptp(world.q)
    del world.tables[0]["data"][0]
    sweep = (record := world.save().save_truth().audit()).sweep
    assert record.verdict == verdict
    assert sweep.strict_network_errors - sweep.network_errors == sweep.tie_only_points
    assert sweep.tie_only_points == (verdict == "pass" and world.best(0)[row] != given)


def test_a_wide_tie_tolerance_is_a_warning(world):
    world.sections["truth"] += "tie_tolerance = 0.99"
    del world.tables[0]["data"][0]
    assert any(
        "tie tolerance" in finding.message and finding.severity == "warning"
        for finding in world.save().audit(profile=world.folder / "audit.toml").findings
    )


@pytest.mark.parametrize(("factor", "rule"), [(1e-14, "S-001"), (0, "S-002")])
def test_shrunken_q_values_do_not_make_everything_tie(world, factor, rule):
    del world.tables[0]["data"][0]
    for path in world.save().truth.iterdir():
        with h5py.File(path, "r+") as file:
            file["y"][:] = file["y"][:] * factor
    assert failing(world.audit()) == {rule}


def test_argmin(world):
    for network, table in zip(world.networks, world.tables, strict=True):
        network["layers"][-1] = {
            key: (-np.array(part)).tolist() for key, part in network["layers"][-1].items()
        }
        for entry in table["data"]:
            entry["outputs"] = [-value for value in entry["outputs"]]
    errors, world.q = world.error_count, [-q for q in world.q]
    assert world.save().save_truth().audit().verdict == "fail"
    world.top += 'decision = "argmin"\n'
    record = world.save().audit(prove=True, profile=world.folder / "audit.toml")
    assert (record.verdict, record.sweep.network_errors, record.findings) == ("pass", errors, [])
    (warning,) = (record := world.audit()).findings
    assert (record.verdict, warning.rule, "decision" in warning.message) == ("pass", "P-001", True)


def constant_world(folder, layers, best, datatype="float32"):
    """Networks that ignore their input, and a ground truth that prefers one advisory."""
    world = World(folder)
    world.networks = [writers.jnet(layers, *world.scaling, datatype)] * 2
    world.q = [np.tile(one_hot(best), (35, 1))] * 2
    for document in (world.manifest, *world.tables):
        document["datatype"] = datatype
    for table in world.tables:
        table["data"] = [world.entry(0, one_hot(best))]
    return world.save().save_truth()


def test_the_lowest_index_wins_a_tie_in_the_outputs(tmp_path):
    layers = [(np.zeros((3, 2)), np.array([0.0, 1, 1]))]
    assert constant_world(tmp_path / "a", layers, 1).audit().verdict == "pass"
    assert constant_world(tmp_path / "b", layers, 2).audit().sweep.residual_errors == 68


#: In float32, output 1 is (2^24 + 1) - 2^24 = 0 in any order. Exactly it is 1, and wins.
CANCELLING = [
    (np.zeros((2, 2)), np.array([2.0**24, 1])),
    (np.array([[1.0, 1], [1, 0]]), np.zeros(2)),
    (np.array([[0.0, 0], [1, -1], [0, 0]]), np.array([0.5, 0, 0])),
]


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


@pytest.mark.parametrize(
    "datatype", ["i8", "i16", "i32", "i64", "u8", "u16", "u32", "u64", "f16", "f32", "f64"]
)
def test_every_datatype_is_swept(tmp_path, datatype):
    layers = [
        (np.zeros((2, 2)), np.array([3, 1])),
        (np.array([[1, 0], [2, 1], [0, 1]]), np.zeros(3)),
    ]
    assert constant_world(tmp_path / "a", layers, 1, datatype).audit().verdict == "pass"
    assert constant_world(tmp_path / "b", layers, 0, datatype).audit().sweep.residual_errors == 68


def test_integer_overflow_is_s003(tmp_path):
    layers = [(np.zeros((1, 2)), np.array([100])), (np.array([[1], [2], [0]]), np.zeros(3))]
    assert failing(constant_world(tmp_path, layers, 1, "int8").audit()) == {"S-003"}


def test_fractional_weights_cannot_be_swept_as_integers(world):
    for document in (world.manifest, *world.tables, *world.networks):
        document["datatype"] = "int8"
    record = world.save().audit()
    assert "no quantisation scales" in finding(record, "G-002").message
    assert record.sweep.unchecked_points == 70 - world.error_count


def test_outputs_that_are_not_finite_at_one_point(world):
    world.use_format("torch").sections["network"] += (
        'inputs = ["x + 0 * log(hypot(x - 3, y))", "y"]'
    )
    world.tables[0]["data"] = [
        entry for entry in world.tables[0]["data"] if entry["inputs"] != {"x": 3, "y": 0}
    ]
    record = world.save().audit()
    assert "G-006" in failing(record)
    assert record.sweep.unchecked_points >= 1


def test_redundant_entries_and_the_worst_error(world):
    right = [row for row in range(35) if row not in world.errors(0)][:2]
    world.tables[0]["data"] += [world.entry(row, one_hot(world.best(0)[row])) for row in right]
    sweep = world.save().audit().sweep
    losses = [
        q.max(axis=1) - q[np.arange(35), given]
        for q, given in zip(world.q, world.network_advisories, strict=True)
    ]
    assert sweep.redundant_entries == 2
    assert [error.q_loss for error in sweep.worst_errors[:5]] == pytest.approx(
        sorted(np.concatenate(losses))[::-1][:5]
    )


def test_the_decision_is_taken_among_the_admissible(advised_world):
    world = advised_world
    world.sections["admissible"] = 'UP = ["KEEP", 1]'
    world.q[1][:, 2] = world.q[1].min() - 1
    free = world.network_advisories[1].copy()
    world.network_advisories[1] = run_among(world, 1)
    world.tables[1]["data"] = [
        world.entry(row, one_hot(world.best(1)[row])) for row in world.errors(1)
    ]
    record = world.save().save_truth().audit(prove=True)
    assert (record.verdict, record.sweep.network_errors, record.findings) == (
        "pass",
        world.error_count,
        [],
    )
    assert record.sweep.inadmissible_choices == (free == 2).sum() > 0


def run_among(world, subsystem):
    return run_layers(world.layers[subsystem], world.inputs)[:, :2].argmax(axis=1)


def test_admissible_advisories_do_not_bend_the_ground_truth(advised_world):
    advised_world.sections["admissible"] = "0 = [0]\n1 = [0]\n2 = [0]"
    record = advised_world.save().audit()
    assert record.sweep.residual_errors == sum((advised_world.best(n) != 0).sum() for n in range(3))
    assert "[admissible]" in finding(record, "S-001").remedy


def test_the_interpolation_estimate_brackets_a_known_share(tmp_path):
    # Advisory 1 overtakes at a quarter of the one cell; the nearest point switches at a half.
    world = World(tmp_path, {"x": [0, 1], "mode": [0]})
    world.q = [np.array([[1.0, 0, -1], [0, 3, -1]])]
    estimate = world.save_truth().audit().sweep.interpolation
    assert (estimate.method, estimate.inputs) == ("sampled", ["x"])
    assert 0.235 < estimate.low_95 < 0.25 < estimate.high_95 < 0.265


def test_wilsons_interval():
    assert interpolation.wilson(10, 100) == pytest.approx((0.0552, 0.1744), abs=1e-4)


def test_observed_advisories(world):
    header, *rows = world.csv_rows()
    record = world.audit(observed=world.write_csv([header, *rows[:7]]))
    assert (record.verdict, record.sweep.observed.points, record.sweep.observed.coverage) == (
        "pass",
        7,
        0.1,
    )
    assert world.audit(observed=world.write_csv([header, *rows])).sweep.observed.coverage == 1
    wrong = [*rows[3][:-1], (rows[3][-1] + 1) % 3]
    record = world.audit(observed=world.write_csv([header, wrong, *rows[:7]]))
    assert (failing(record), finding(record, "S-004").witness) == ({"S-004"}, world.point(0, 3))
    assert (
        next(objective.status for objective in record.objectives if objective.id == "IMP-11")
        == "failed"
    )


def test_observed_rows_off_the_grid_are_not_passed_over(world):
    header, *rows = world.csv_rows()
    assert (
        world.audit(observed=world.write_csv([header, rows[0], [2.5, 0, 0, 1]])).verdict
        == "incomplete"
    )
    with pytest.raises(AuditError, match="no row is on the grid"):
        world.audit(observed=world.write_csv([header, [2.5, 0, 0, 1]]))


@pytest.mark.parametrize("engine", ["torch", "onnxruntime"])
def test_engines_agree(world, engine):
    sweep = world.audit(engine=engine, cross_check=True).sweep
    assert (
        sweep.network_errors,
        sweep.cross_check.points,
        sweep.cross_check.other_differences,
    ) == (world.error_count, 70, 0)


def test_a_faulty_engine_is_caught(world, monkeypatch):
    monkeypatch.setattr(
        "safetynet_audit.sweep.inference.engines._torch",
        lambda predictor: lambda inputs: -predictor.native(inputs),
    )
    record = world.audit(cross_check=True)
    assert finding(record, "S-005").count == record.sweep.cross_check.other_differences == 70


def test_a_converted_bundle_is_compared_on_every_point(world, tmp_path):
    other = World(tmp_path / "other").use_format("onnx")
    record = world.audit(converted=other.folder)
    assert (record.verdict, record.sweep.conversion.points) == ("pass", 70)
    other.layers.reverse()
    differing = 2 * (world.network_advisories[0] != world.network_advisories[1]).sum()
    assert (
        finding(world.audit(converted=other.use_format("onnx").folder), "S-005").count == differing
    )


@pytest.mark.parametrize(("penalty", "rule"), [(-1e30, "S-002"), (-np.inf, "S-001")])
def test_a_huge_penalty_does_not_make_errors_tie(world, penalty, rule):
    del world.tables[0]["data"][0]
    world.q[1][0, world.q[1][0].argmin()] = penalty
    record = world.save().audit(world.write_csv(world.csv_rows(True)))
    assert (failing(record), finding(record, rule).witness) == (
        {rule},
        world.point(0, world.errors(0)[0]),
    )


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


def test_a_normalisation_that_only_the_ground_truth_has_is_noted(world):
    world.use_format("onnx").sections["network"] = ""
    assert [(finding.rule, finding.severity) for finding in world.save().audit().findings] == [
        ("S-006", "note")
    ]


def test_another_engines_wrong_advisory_at_a_close_call_is_s003(tmp_path, monkeypatch):
    def rounding_the_other_way(predictor):
        return lambda inputs: predictor.native(inputs)[[1, 0, 2]]

    layers = [(np.zeros((3, 2)), np.array([1, 1 + 2.0**-23, 0]))]
    world = constant_world(tmp_path, layers, 1)
    monkeypatch.setattr("safetynet_audit.sweep.inference.engines._torch", rounding_the_other_way)
    assert world.audit().verdict == "pass"
    record = world.audit(cross_check=True)
    assert (failing(record), finding(record, "S-003").count) == ({"S-003"}, 68)


@pytest.mark.parametrize("cause", ["no grid point", "no advisory", "no ground truth"])
def test_an_observed_row_that_cannot_be_judged_supports_nothing(world, cause):
    header, *rows = world.csv_rows(True)
    outputs = [[*row[:3], *one_hot(np.argmax(row[3:]))] for row in rows[:2]]
    if cause == "no grid point":
        outputs[0][0] = 2.5
    if cause == "no advisory":
        outputs[0][3] = np.nan
    truth = world.write_csv([header, *rows[cause == "no ground truth" :]])
    record = world.audit(truth, observed=world.write_csv([header, *outputs], "observed.csv"))
    assert (record.sweep.observed.points, record.sweep.observed.unjudged_rows) == (1, 1)
    assert (record.rule("S-004").outcome, record.exit_code > 0) == ("not-checked", True)
    assert [result.state for result in record.trace.checks if result.id == "target-results"] == [
        "missing"
    ]
