"""The pre-commit hook, the Action and the CI recipes."""

import os
import re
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
def action(repository, world, tmp_path_factory):
    """Runs each shell step as GitHub does, with the variables that the step itself declares."""
    definition = yaml.safe_load((repository / "action.yml").read_text())
    runner = tmp_path_factory.mktemp("runner")
    # This Python makes an environment in which nothing needs to be installed.
    stand_ins = {
        "python": f'[ "$1" = -m ] || exec test -f "$1"; mkdir -p "$3"; ln -sfn {runner} "$3/bin"',
        "safetynet-audit": f'exec "{BIN / "safetynet-audit"}" "$@"',
        "dpkg": "true",
    }
    for name, script in stand_ins.items():
        (runner / name).write_text(f"#!/bin/sh\n{script}\n")
        (runner / name).chmod(0o755)
    variables = os.environ | {
        "PATH": f"{runner}{os.pathsep}{os.environ['PATH']}",
        "RUNNER_OS": "Linux",
        "RUNNER_TEMP": runner / "temp",
        "GITHUB_ACTION_PATH": repository,
        "GITHUB_OUTPUT": runner / "output",
        "GITHUB_STEP_SUMMARY": world.root / "summary",
    }

    def exit_code(truth="", arguments="", base="", bundle=world.folder):
        inputs = {name: each.get("default") for name, each in definition["inputs"].items()}
        inputs |= {"bundle": bundle, "truth": truth, "out": world.out, "arguments": arguments}
        inputs |= {"base": base, "diff-arguments": "--fail-on-change"}
        context = {f"inputs.{name}": str(value) for name, value in inputs.items()}
        context["steps.python.outputs.python-path"] = str(runner / "python")
        context["runner.temp"] = str(runner / "temp")
        for step in (step for step in definition["runs"]["steps"] if "run" in step):
            (runner / "output").write_text("")
            own = {
                name: re.sub(r"\$\{\{ (\S+) \}\}", lambda found: context[found[1]], value)
                for name, value in step["env"].items()
            }
            shell = ["bash", "--noprofile", "--norc", "-eo", "pipefail", "-c", step["run"]]
            if code := subprocess.run(shell, env=variables | own, cwd=world.root).returncode:
                return code
            for line in (runner / "output").read_text().splitlines():
                name, _, value = line.partition("=")
                context[f"steps.{step['id']}.outputs.{name}"] = value
        return 0

    return exit_code


@pytest.mark.parametrize("flag", ["--profile mine.toml", "-q\n--profile=mine.toml\n"])
def test_the_action_compares_with_the_profile_that_it_checks_with(world, action, flag):
    lax = (world.folder / "audit.toml").read_text()
    (world.require().folder / "audit.toml").rename(world.root / "mine.toml")
    commit_all(world.root)
    (world.root / "mine.toml").write_text(lax)
    assert action(arguments=flag, base="main") == 1
    assert "R-1 removed" in (world.root / "summary").read_text()


def test_the_action_takes_a_folder_of_bundles_and_the_change_that_adds_one(world, action):
    commit_all(world.root)
    shutil.copytree(world.folder, world.root / "added")
    commit_all(world.root)
    assert [action(base="HEAD~1", bundle=name) for name in (".", "added")] == [0, 0]
    assert "the bundle added/net.json is new" in (world.root / "summary").read_text()


@pytest.mark.parametrize("host", ["github", "gitlab"])
def test_the_recipes_fetch_the_lfs_files_of_the_base(repository, host):
    recipe = (repository / "docs" / "recipes" / f"{host}.yml").read_text()
    assert re.search(r"git lfs fetch origin \S+_BASE_", recipe)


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
def test_the_hook_refuses_an_overlap_and_accepts_a_sound_bundle(
    repository, copy_package, tmp_path, hook
):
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
    copy_package(hooks)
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
