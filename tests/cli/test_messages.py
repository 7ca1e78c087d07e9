"""What the tool prints can be acted on."""

import errno
import io
import json
import math
import sys

import numpy as np
import pytest
from world import CANCELLING, World, constant_world, finding

import safetynet_audit
from safetynet_audit.cli.parsing import parse_assignments


@pytest.mark.parametrize("split", [str.split, lambda text: [text]])
def test_a_witness_can_be_pasted_into_query(tmp_path, cli, split):
    world = World(tmp_path, {"x": [0, 1, 2], "y": [-math.pi, 0, math.pi], "mode": [0]})
    printed = "x=1, y=-3.14159265359, mode=0."
    assert cli("query", world.folder, *split(printed)).code == 0
    assert [cli("query", world.folder, "x=1", y).code for y in ("y=3.1416", "y=1,5")] == [2, 2]
    with pytest.raises(safetynet_audit.OutsideODD):
        safetynet_audit.load(world.folder).advise(x=1, y=-3.14159265359)


def test_an_id_may_hold_a_comma():
    assert parse_assignments(["a,b=1,", "c d=2."]) == {"a,b": 1, "c d": 2}


def test_an_error_that_hangs_on_rounding_says_so(tmp_path):
    message = finding(constant_world(tmp_path, CANCELLING, 0).audit(), "S-001").message
    assert "At 68 of them the error hangs on rounding" in message
    assert message.endswith("wrong in float64, and loses a Q-value of up to 1.")


def test_a_plain_error_is_not_put_down_to_rounding(world):
    del world.tables[0]["data"][1:]
    assert "rounding" not in finding(world.save().audit(), "S-001").message


def test_a_float32_tie_is_named_with_its_loss(tmp_path):
    world = constant_world(tmp_path, [(np.zeros((3, 2)), np.array([1.0, 0, 0]))], 0)
    world.q[0] = np.array([[1, 0, 0], [1, 1 + 4e-9, 0], [1, 2, 0], *[[1, 0, 0]] * 32])
    found = finding(world.save_truth().audit(), "S-001")
    assert (found.count, "At 1 of them the two Q-values tie" in found.message) == (2, True)
    assert found.message.endswith("at most 4e-09.")


def test_a_missing_normalisation_is_suggested_before_repair(world):
    world.use_format("onnx").sections["network"] = ""
    world.tables[0]["data"] = world.tables[0]["data"][:1]
    remedy = finding(world.save().audit(world.write_csv(world.csv_rows(True))), "S-001").remedy
    assert remedy.index("normalization") < remedy.index("repair")


@pytest.mark.parametrize("text", ["Provides 3 advisories: A, B, C.", "Advisories: A, B and C"])
def test_advisories_are_named_by_the_description(world, text):
    world.manifest["description"], world.top = f"A valve. {text}", ""
    assert world.save().check().subject.advisories == ["A", "B", "C"]


@pytest.mark.parametrize("name", ["net.json", "t0.json", "n0.jnet", "audit.toml", "../t.csv"])
def test_windows_1252_is_called_a_guess(world, name):
    truth = world.write_csv([["Für Köln"], *world.csv_rows()], "t.csv")
    world.top += "# Für Köln\n"
    path = world.save().folder / name
    text = path.read_text("utf-8").replace('"description": "', '"description": "Für ')
    path.write_text(text, "utf-8")
    assert world.audit(truth).findings == []
    path.write_text(text, "cp1252")
    (warning,) = world.audit(truth).findings
    assert (warning.severity, warning.locations[0].file) == ("warning", path.name)


@pytest.mark.parametrize("format", ["json", "markdown", "github"])
def test_machine_formats_are_utf_8(world, cli, monkeypatch, format):
    world.manifest["luts"][0]["file"] = "tψé.json"
    output = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", output)
    cli("check", world.save().folder, "--format", format)
    text = output.buffer.getvalue().decode("utf-8")
    assert "tψé" in (str(json.loads(text)) if format == "json" else text)


def test_a_full_disk_has_its_path(world, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(safetynet_audit.AuditError, match=r"out.evidence\.json: No space"):
        world.audit()


def test_one_of_a_kind_is_singular(tmp_path, cli):
    world = constant_world(tmp_path, [(np.zeros((3, 2)), np.array([1.0, 0, 0]))], 0)
    world.q[0] = np.array([[0, 1, 0], *[[1, 0, 0]] * 34])
    assert "1 network error;" in cli(*world.save_truth().audit_arguments("--no-report")).out


def test_deep_nesting_is_not_given_a_wild_figure(world):
    (world.folder / "n0.jnet").write_text("[" * 3000 + "]" * 3000)
    assert "far past the limit of 32" in finding(world.check(), "F-001").message


def test_observed_advisories_are_advised_by_their_own_keys(world):
    observed = world.write_csv([["x", "y", "mode", "a", "b"], [0, 0, 0, 1, 1]])
    with pytest.raises(safetynet_audit.AuditError, match=r"as observed\.outputs"):
        world.audit(observed=observed)
