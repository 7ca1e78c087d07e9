"""`build --networks`, and the test of each guess about a network."""

import itertools
import json
import tomllib

import numpy as np
import pytest
import writers
from world import World, finding, random_layers, run_layers

from safetynet_audit import audit

NAMES = ["KEEP", "LEFT", "RIGHT"]
AXES = {"range": np.arange(0, 1001, 100), "angle": np.arange(-180, 181, 30), "speed": [1, 2, 3, 4]}
STATES = np.array(list(itertools.product(*AXES.values())), float)
RANGE, ANGLE, SPEED = STATES.T
FEEDS = {
    "plain": STATES,
    "order": STATES[:, [2, 0, 1]],
    "radians": np.column_stack([RANGE, np.radians(ANGLE), SPEED]),
    "xy": np.column_stack(
        [RANGE * np.cos(np.radians(ANGLE)), RANGE * np.sin(np.radians(ANGLE)), SPEED]
    ),
}


class Project:
    """A network, and a table from which it differs at five points."""

    def __init__(self, folder, feed="plain", format="nnet", outputs=lambda layer: layer):
        self.folder, inputs = folder, FEEDS[feed]
        self.scaling = inputs.min(0), inputs.max(0), inputs.mean(0), np.ptp(inputs, axis=0)
        scaled = (inputs - self.scaling[2]) / self.scaling[3]
        *hidden, (weights, bias) = random_layers([3, 8, 3], np.random.default_rng(3))
        centre = np.median(run_layers([*hidden, (weights, bias)], scaled), axis=0)
        last = weights, (bias - centre + [0.001, 0.002, 0]).astype("f4").astype("f8")
        best = run_layers([*hidden, last], scaled).argmax(axis=1)
        best[100:105] = (best[100:105] + 1) % 3
        self.network = folder / f"net.{writers.SUFFIXES[format]}"
        writers.save(
            format, self.network, [*hidden, tuple(map(outputs, last))], self.scaling, "relu"
        )
        rows = (
            f"{r:g},{a:g},{s:g},{NAMES[n]}\n" for (r, a, s), n in zip(STATES, best, strict=True)
        )
        self.truth, self.spec, self.out = (folder / n for n in ("table.csv", "spec.toml", "new"))
        self.truth.write_text("range,angle,speed,advisory\n" + "".join(rows))
        self.write_spec()

    def write_spec(self, names=NAMES, more=""):
        inputs = (
            f'[[inputs]]\nid = "{id}"\nvalues = {list(map(int, v))}\n' for id, v in AXES.items()
        )
        self.spec.write_text(f"advisories = {json.dumps(names)}\n{more}\n{''.join(inputs)}")

    def build(self, cli, *flags):
        files = "--truth", self.truth, "--out", self.out, "--networks", self.network
        return cli("build", self.spec, *files, *flags)

    def errors(self):
        record = audit(self.out, self.truth)
        assert (record.verdict, record.findings) == ("pass", [])
        return record.sweep.network_errors


@pytest.mark.parametrize("format", ["nnet", "jnet", "onnx", "torch"])
def test_a_network_gets_its_safety_net_and_keeps_its_bytes(tmp_path, cli, format):
    project = Project(tmp_path, format=format)
    mean, span = (row.tolist() for row in project.scaling[2:])
    stated = f"network.normalization = {{ mean = {mean}, range = {span} }}"
    project.write_spec(more=f'network.activation = "relu"\n{stated}')
    result = project.build(cli)
    assert (result.code, "5 network errors" in result.out, project.errors()) == (0, True, 5)
    assert (project.out / project.network.name).read_bytes() == project.network.read_bytes()


@pytest.mark.parametrize(
    ("feed", "format", "cause"),
    [
        ("order", "nnet", "in another order"),
        ("radians", "nnet", "angles in radians"),
        ("xy", "nnet", "x and y in place of range and angle"),
        ("plain", "onnx", "normalised inputs"),
        ("xy", "onnx", "x and y in place of range and angle, and it takes normalised"),
    ],
)
def test_how_a_network_is_fed_is_found_and_stated(tmp_path, cli, feed, format, cause):
    project = Project(tmp_path, feed, format)
    result = project.build(cli)
    assert (result.code, cause in result.out, "ASSUMED" in result.out) == (0, True, True)
    assert project.errors() == 5


def test_stated_inputs_are_kept_and_warned_of(tmp_path, cli):
    project = Project(tmp_path, "order")
    result = project.build(cli, *(f"--network-inputs={id}" for id in AXES))
    assert 'State network.inputs = ["speed", "range", "angle"]' in result.out
    assert tomllib.loads((project.out / "audit.toml").read_text())["network"]["inputs"] == [*AXES]


@pytest.mark.parametrize(
    ("outputs", "setting"),
    [
        (lambda part: -part, 'decision = "argmin"'),
        (lambda part: part[[1, 2, 0]], 'advisories = ["LEFT", "RIGHT", "KEEP"]'),
    ],
)
def test_how_its_outputs_are_read_is_named_and_the_setting_works(tmp_path, cli, outputs, setting):
    project = Project(tmp_path, outputs=outputs)
    result = project.build(cli)
    assert (result.code, f"State {setting}." in result.err, project.out.exists()) == (
        2,
        True,
        False,
    )
    if "decision" in setting:
        project.write_spec(more=setting)
    else:
        project.write_spec(tomllib.loads(setting)["advisories"])
    assert (project.build(cli).code, project.errors()) == (0, 5)


def test_repair_and_audit_test_the_guess_too(tmp_path, cli):
    project = Project(tmp_path, "xy")
    project.build(cli)
    (project.out / "audit.toml").write_text(f"advisories = {json.dumps(NAMES)}")
    record = audit(project.out, project.truth)
    kinds = {each.kind: each for each in record.findings}
    assert "range*cos(angle*pi/180)" in kinds["misread"].remedy
    result = cli("repair", project.out, "--truth", project.truth, "--out", tmp_path / "mended")
    assert (result.code, "x and y" in result.err, (tmp_path / "mended").exists()) == (
        2,
        True,
        False,
    )


@pytest.mark.parametrize(
    ("low", "high", "warns"),
    [(-1, 1, False), (-20, 20, False), (-1e30, 1e30, False), (-180, 180, True)],
)
def test_a_guessed_input_is_held_to_the_networks_own_limits(world, low, high, warns):
    world.networks[0] = writers.jnet(world.layers[0], [0, low], [8, high], world.mean, world.range)
    assert [each.kind for each in world.save().check().findings] == ["misfit-input"] * warns
    if warns:
        assert "`y`, which runs from -1 to 1" in finding(world.check(), "N-001").message
    world.sections["network"] = 'inputs = ["x", "y"]'
    assert world.save().check().findings == []


@pytest.mark.parametrize("seed", range(12))
def test_a_network_that_is_merely_bad_is_not_said_to_be_misread(tmp_path, seed):
    world = World(tmp_path, seed=seed)
    world.q = [np.random.default_rng(seed).normal(size=(35, 3))] * 2
    assert "misread" not in {each.kind for each in world.hold_all().audit().findings}


@pytest.mark.parametrize("stated", ["", 'inputs = ["x", "y"]'])
def test_many_errors_under_a_guess_are_not_filled_in_silence(world, cli, stated):
    world.q = [np.random.default_rng(0).normal(size=(35, 3))] * 2
    world.sections["network"] = stated
    result = cli(
        "repair", world.save().save_truth().folder, "--truth", world.truth, "--out", world.out
    )
    assert (result.code, "its inputs are a guess: x, y" in result.out) == (0, not stated)


def test_a_template_gives_each_subsystem_its_network(world, cli):
    spec = world.root / "spec.toml"
    inputs = "".join(f'[[inputs]]\nid = "{id}"\nvalues = {v}\n' for id, v in world.axes.items())
    spec.write_text(f'{world.top}truth.files = "q{{mode}}.h5"\n{inputs}')
    files = spec, "--truth", world.truth, "--out", world.out
    missing = cli("build", *files, "--networks", world.folder / "n{mode:02d}.jnet")
    assert (missing.code, "n00.jnet: there is no such file" in missing.err) == (2, True)
    spec.write_text(spec.read_text().replace("values = [0, 1]\n", 'values = ["dry", "ice"]\n'))
    for number, name in enumerate(("dry", "ice")):
        (world.folder / f"n{number}.jnet").rename(world.folder / f"n{name}.jnet")
    result = cli("build", *files, "--networks", world.folder / "n{mode}.jnet", "--packed")
    assert (result.code, "The worst is n" in result.out) == (0, True)
    assert audit(world.out, world.truth).sweep.network_errors == world.error_count


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--epochs", 3), "--epochs is for training"),
        (("--network-inputs", "range"), "takes 3 inputs, but network.inputs lists 1"),
        (("--network-inputs", "height"), "spec.toml: "),
    ],
)
def test_bad_flags_are_refused(tmp_path, cli, flags, words):
    project = Project(tmp_path)
    result = project.build(cli, *flags)
    assert (result.code, words in result.err, project.out.exists()) == (2, True, False)


def test_the_outputs_must_be_the_advisories(tmp_path, cli):
    project = Project(tmp_path)
    project.write_spec([*NAMES, "UP"])
    assert "has 3 outputs, and the spec 4 advisories" in project.build(cli).err


def test_a_network_with_one_output_is_told_how_to_give_an_index(tmp_path, cli):
    error = Project(tmp_path, outputs=lambda layer: layer[:1]).build(cli).err
    assert all(words in error for words in ("has 1 output,", "after ArgMax"))


def test_a_network_section_needs_networks(tmp_path, cli):
    project = Project(tmp_path)
    project.write_spec(more='network.activation = "tanh"')
    result = cli("build", project.spec, "--truth", project.truth, "--out", project.out)
    assert (result.code, "--networks" in result.err) == (2, True)


@pytest.mark.parametrize("format", ["nnet", "onnx", "torch"])
def test_a_network_named_as_the_bundle_gets_a_pointer(tmp_path, cli, format):
    result = cli("check", Project(tmp_path, format=format).network)
    assert (result.code, "--networks FILE" in result.err) == (2, True)


def test_the_grids_normalisation_does_not_follow_a_refinement(tmp_path, cli):
    project = Project(tmp_path)
    project.write_spec(more='network.normalization = "grid"')
    assert "State the means and ranges" in project.build(cli, "--refine", 2).err
