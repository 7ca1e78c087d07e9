"""The pre-commit hook, the Action and the CI recipes."""

import os
import runpy
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from pathlib import Path

import pytest
import yaml
from repositories import commit_all
from world import World

BIN = Path(sys.executable).parent


@pytest.mark.parametrize(
    ("schema", "file"),
    [
        ("github-actions", "action.yml"),
        ("github-workflows", "docs/recipes/github.yml"),
        ("gitlab-ci", "docs/recipes/gitlab.yml"),
    ],
)
def test_the_ci_files_pass_their_schemas(repository, schema, file):
    done = subprocess.run(
        [BIN / "check-jsonschema", "--builtin-schema", f"vendor.{schema}", repository / file],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout


@pytest.fixture
def action(repository, world):
    script = yaml.safe_load((repository / "action.yml").read_text())["runs"]["steps"][-1]["run"]
    variables = {
        "BUNDLE": world.folder,
        "OUT": world.out,
        "FAIL_ON": "error",
        "PYTHON": sys.executable,
        "GITHUB_STEP_SUMMARY": world.root / "summary",
    }

    def exit_code(truth="", arguments="", base=""):
        environment = os.environ | variables | {"TRUTH": truth, "ARGUMENTS": arguments}
        environment |= {"BASE": base, "DIFF_ARGUMENTS": "--fail-on-change"}
        return subprocess.run(["bash", "-e", "-c", script], env=environment).returncode

    return exit_code


@pytest.mark.parametrize(
    ("system", "arguments", "scripts", "extra"),
    [("Linux", "--prove", "bin", ""), ("Windows", "-q\n--cross-check", "Scripts", "torch")],
)
def test_the_action_suits_its_runner(repository, tmp_path, system, arguments, scripts, extra):
    script = yaml.safe_load((repository / "action.yml").read_text())["runs"]["steps"][1]["run"]
    environment = {
        "PATH": os.environ["PATH"],
        "PYTHON": "/tools/bin/python",
        "ARGUMENTS": arguments,
        "RUNNER_OS": system,
        "RUNNER_TEMP": "/scratch",
        "GITHUB_ACTION_PATH": repository,
        "GITHUB_OUTPUT": tmp_path / "output",
    }
    subprocess.run(["bash", "-e", "-c", script], env=environment, check=True)
    outputs = dict(line.split("=") for line in (tmp_path / "output").read_text().splitlines())
    assert outputs.pop("pins").isdecimal()
    python = f"/scratch/safetynet-audit/{scripts}/python"
    assert outputs == {"libraries": "/tools/bin/../lib", "python": python, "extra": extra}


def test_the_installer_leaves_out_torch_alone(repository):
    listed = runpy.run_path(repository / "tools" / "install.py")["requirements"]()
    project = tomllib.loads((repository / "pyproject.toml").read_text())["project"]
    assert [name[:5] for name in project["dependencies"] if name not in listed] == ["torch"]


def test_the_actions_script_runs(world, action):
    commit_all(world.root)
    del world.tables[0]["data"][0]
    world.save()
    assert [action(), action(world.truth, "--no-report --prove")] == [0, 1]
    assert "S-001" in (world.root / "summary").read_text()
    assert action(base="main") == 1
    assert "## REGRESSION" in (world.root / "summary").read_text()


@pytest.mark.parametrize(
    ("arguments", "code"),
    [("-q\n", 0), ("-q\n--no-waivers\n", 1), ("\r\n  -q\r\n\r\n--no-waivers\r\n", 1)],
)
def test_the_action_passes_on_every_line_of_its_arguments(world, action, arguments, code):
    world.tables[0]["datatype"] = "float64"
    world.waive("G-002")
    assert action(arguments=arguments) == code


@pytest.mark.parametrize(
    "hook", [pytest.param("safetynet-audit", marks=pytest.mark.slow), "safetynet-audit-system"]
)
def test_the_hook_refuses_an_overlap_and_accepts_a_sound_bundle(repository, tmp_path, hook):
    environment = {
        key: value for key, value in os.environ.items() if not key.startswith("GIT_")
    } | {
        "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}",
        "PRE_COMMIT_HOME": str(tmp_path / "cache"),
        # pre-commit installs the project itself, but borrows the dependencies that are here.
        "PYTHONPATH": sysconfig.get_path("purelib"),
        "PIP_NO_DEPS": "1",
        "PIP_IGNORE_INSTALLED": "1",
        "PIP_NO_BUILD_ISOLATION": "0",
    }

    def run(folder, *command):
        return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)

    def commit(folder):
        run(folder, "git", "add", "--all")
        return run(
            folder,
            "git",
            "-c",
            "user.name=Test",
            "-c",
            "user.email=test@example.invalid",
            "commit",
            "-m",
            "Change",
        )

    hooks, world = tmp_path / "hooks", World(tmp_path / "project")
    for name in ("safetynet_audit", "schemas", "templates", "evidence"):
        shutil.copytree(
            repository / name, hooks / name, ignore=shutil.ignore_patterns("__pycache__")
        )
    for name in ("pyproject.toml", "README.md", ".pre-commit-hooks.yaml"):
        shutil.copy(repository / name, hooks)
    for folder in (hooks, world.root):
        run(folder, "git", "init")
    commit(hooks)
    revision = run(hooks, "git", "rev-parse", "HEAD").stdout.strip()
    (world.root / ".pre-commit-config.yaml").write_text(
        yaml.dump({"repos": [{"repo": str(hooks), "rev": revision, "hooks": [{"id": hook}]}]})
    )
    (world.root / "tsconfig.json").write_text("{ // not JSON, and not ours\n}")
    assert run(world.root, BIN / "pre-commit", "install").returncode == 0
    accepted = commit(world.root)
    assert accepted.returncode == 0, accepted.stderr
    changes = {
        "G-008": lambda: world.path.write_text(
            world.path.read_text().replace('"mode": 1', '"mode": 0')
        ),
        "G-002": lambda: (world.folder / "t0.json").write_text(
            (world.folder / "t0.json").read_text().replace("float32", "f64")
        ),
        "G-001": (world.folder / "n0.jnet").unlink,
    }
    for rule, change in changes.items():
        change()
        refused = commit(world.root)
        assert (refused.returncode, f"error[{rule}]" in refused.stderr) == (1, True)
        run(world.root, "git", "reset", "--hard")
    world.path.unlink()
    assert "no manifest found" in commit(world.root).stderr
