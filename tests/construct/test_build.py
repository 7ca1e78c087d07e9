"""`build` and `study`."""

import csv
import tomllib
from dataclasses import replace
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

from safetynet_audit import audit
from safetynet_audit.construct import training
from safetynet_audit.construct.features import choose_preprocessing
from safetynet_audit.construct.recipe import Recipe
from safetynet_audit.construct.spec import read_spec
from safetynet_audit.construct.training_runs import TrainingOptions, TrainingRuns
from safetynet_audit.domain.networks.activation import RELU

SPEC = """
advisories = ["HOLD", "LEFT", "RIGHT"]
split = ["mode"]
periodic = ["angle"]
[[inputs]]
id = "distance"
values = [0, 1, 2, 3, 4, 6, 10, 30, 100, 1000]
[[inputs]]
id = "angle"
unit = "deg"
ranges = [{ minimum = 0, maximum = 360, stride = 15 }]
[[inputs]]
id = "mode"
values = [0, 1]
"""
SMALL = ("--depth", 2, "--width", 16, "--workers", 1)


@pytest.fixture
def project(tmp_path):
    (tmp_path / "turn.toml").write_text(SPEC)
    axes = [0, 1, 2, 3, 4, 6, 10, 30, 100, 1000], np.arange(0, 361, 15), [0, 1]
    distance, angle, mode = (
        column.ravel(order="F") for column in np.meshgrid(*axes, indexing="ij")
    )
    side = np.sin(np.radians(angle) + 0.1 + mode)
    with h5py.File(tmp_path / "q.h5", "w") as file:
        file["X"], file["y"] = (
            np.stack([distance, angle, mode], 1),
            np.stack([np.log1p(distance) / 3, side, -side], 1),
        )
    return tmp_path


@pytest.fixture
def run(cli, project):
    return lambda command, *more: cli(
        command, project / "turn.toml", "--truth", project / "q.h5", "--out", project / "new", *more
    )


@pytest.mark.parametrize("points", [499, 500])
def test_an_estimated_rom_is_called_so(run, monkeypatch, points):
    monkeypatch.setattr("safetynet_audit.sweep.analyses.rom._POINTS", points)
    assert ("rough estimate" in run("build", *SMALL, "--epochs", 1).out) == (points < 500)


@pytest.mark.parametrize(
    "options",
    [
        (),
        ("--activation", "gelu", "--encoding", "q-values", "--no-sincos"),
        ("--activation", "leaky_relu", "--harden", "--best-of", 2, "--workers", 2),
    ],
)
def test_a_built_safety_net_conforms_and_passes(project, run, options):
    assert run("build", *SMALL, *options).code == 0
    record = audit(project / "new", project / "q.h5")
    assert (record.findings, record.sweep.points) == ([], 500)
    assert record.sweep.network_errors < 50
    assert record.subject.networks[0].layer_sizes == [
        2 if "--no-sincos" in options else 3,
        16,
        16,
        3,
    ]
    assert tomllib.loads((project / "new" / "audit.toml").read_text())["periodic"] == ["angle"]
    assert run("build", *SMALL).code == 2


def test_argmin(project, run):
    (project / "turn.toml").write_text('decision = "argmin"' + SPEC)
    assert run("build", *SMALL).code == 0
    assert audit(project / "new", project / "q.h5").sweep.network_errors < 50


def test_an_interrupted_build_goes_on(project, run, monkeypatch):
    trained = []

    def failing_once(task, original=training.train):
        trained.append(task.box)
        if len(trained) == 2:
            raise OSError("interrupted")
        return original(task)

    monkeypatch.setattr(training, "train", failing_once)
    assert run("build", *SMALL).code == 2
    assert not (project / "new" / "turn.json").exists()
    assert run("build", *SMALL).code == 0
    assert [box.start[2] for box in trained] == [0, 1, 1]


@pytest.fixture
def task(project):
    spec = read_spec(str(project / "turn.toml"))
    preprocessing = choose_preprocessing(spec.outline, spec.subsystems[0], True, True)
    return TrainingRuns(spec, project / "q.h5", project / "new", TrainingOptions()).task(
        spec.subsystems[0], preprocessing, Recipe(1, 2, RELU, epochs=300)
    )


def test_a_checkpoint_continues_the_very_same_training(task, project, monkeypatch):
    expected, rounds = training.train(task), []

    def interrupted(self, original=training._Trainer._round):
        rounds.append(self.step)
        if len(rounds) == 3:
            raise KeyboardInterrupt
        original(self)

    monkeypatch.setattr(training, "_CHECKPOINT_SECONDS", 0)
    monkeypatch.setattr(training._Trainer, "_round", interrupted)
    task = replace(task, checkpoint=project / "checkpoint.pt")
    with pytest.raises(KeyboardInterrupt):
        training.train(task)
    assert training.train(task).model == expected.model
    assert rounds[:4] == [0, 50, 100, 100]


def test_seed_patience_and_time_budget(task):
    assert (
        training.train(replace(task, recipe=replace(task.recipe, seed=1))).model
        != training.train(task).model
    )
    endless = replace(task.recipe, epochs=10**7)
    assert training.train(replace(task, recipe=replace(endless, patience=1))).epochs < 10**4
    assert training.train(replace(task, recipe=endless, seconds=0.5)).epochs < 10**5


def test_uneven_inputs_are_evened_out():
    spec = read_spec("hcas")
    texts = [
        expression.text
        for expression in choose_preprocessing(
            spec.outline, spec.subsystems[0], True, True
        ).expressions
    ]
    assert texts[0].startswith("asinh(rho/")
    assert texts[1:] == ["sin(theta)", "cos(theta)", "sin(psi)", "cos(psi)"]
    assert (spec.outline.grid.box.size, read_spec("vcas").outline.grid.box.size) == (
        2_151_680,
        36_481_185,
    )


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('["mode"]', '["speed"]'),
        ("stride = 15", "stride = 0"),
        ("split", "splat"),
        ("[0, 1]\n", "[0, 2]\n"),
    ],
)
def test_a_bad_specification_is_named(project, run, old, new):
    (project / "turn.toml").write_text(SPEC.replace(old, new))
    result = run("build", *SMALL)
    assert result.code == 2
    assert "turn.toml" in result.err or "q.h5" in result.err


def test_an_absent_device_is_named(run):
    assert "--device cpu" in run("build", *SMALL, "--device", "abacus").err


@pytest.mark.parametrize(
    "where",
    [
        ("--workers", 1),
        pytest.param(("--scheduler", "local", "--workers", 2), marks=pytest.mark.slow),
    ],
)
def test_a_study_is_written_and_resumed(project, run, monkeypatch, where):
    options = (
        "--activation",
        "relu",
        "--depth",
        1,
        "--width",
        "2,32",
        "--repeats",
        2,
        "--subsystem",
        "mode=1",
        "--epochs",
        100,
    )
    result = run("study", *options, *where)
    rows = list(csv.DictReader((project / "new" / "study.csv").open()))
    assert (result.code, len(rows), {row["points"] for row in rows}) == (0, 8, {"250"})
    assert "Smallest configuration: relu 1 × 2" in result.out
    assert all(
        (project / "new" / name).read_bytes().startswith(b"\x89PNG")
        for name in ("table-share.png", "total-size.png")
    )
    monkeypatch.setattr(training, "train", None)
    assert run("study", *options, "--workers", 1).out == result.out


def test_start_up_does_not_count_against_the_time_budget(task, monkeypatch):
    now, read_samples = [1.0], training.read_samples

    def slowly(task):
        now[0] += 1000
        return read_samples(task)

    monkeypatch.setattr(training, "time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(training, "read_samples", slowly)
    assert training.train(replace(task, seconds=10)).epochs == training.train(task).epochs
