import json
import os
import pty
import re
import shutil
import subprocess
import sys
from types import SimpleNamespace

import pytest
from junitparser import Error, Failure, JUnitXml
from sarif_pydantic import Sarif
from world import World

import safetynet_audit
from safetynet_audit.cli import console
from safetynet_audit.rulebook import RULES

FORMATS = ["text", "json", "sarif", "junit", "github", "markdown"]
COMMAND = [sys.executable, "-m", "safetynet_audit"]


@pytest.fixture
def overlapping(world, monkeypatch):
    monkeypatch.chdir(world.root)
    world.manifest["luts"][0]["if"]["mode"] = {"minimum": 0, "maximum": 1}
    return world.save()


def line_of_the_overlap(world):
    lines = world.path.read_text().split("\n")
    return lines.index('   "file": "t0.json",') + 3


@pytest.mark.parametrize("format", FORMATS)
def test_the_exit_code_is_the_same_in_every_format(world, cli, format):
    def codes(*more):
        commands = ("check", world.folder), world.audit_arguments("--no-report")
        return {cli(*command, "--format", format, *more).code for command in commands}

    assert codes() == codes("--fail-on", "warning") == {0}
    world.waive("G-008")
    assert (codes(), codes("--fail-on", "warning")) == ({0}, {1})
    (world.folder / "t0.json").unlink()
    assert codes() == {1}
    world.waive("G-001")
    (world.folder / "t0.json").unlink()
    assert codes() == {2}


def test_the_terminal_shows_rule_line_witness_and_remedy(overlapping, cli):
    lines = cli("check", "bundle").out.splitlines()
    assert lines[0].startswith("error[G-008]: ")
    assert lines[1].startswith(
        f"  --> bundle/net.json:{line_of_the_overlap(overlapping)} /luts/0/if"
    )
    assert "    = witness: x=0, y=-1, mode=1" in lines
    assert f"    = remedy: {RULES['G-008'].remedy}" in lines
    assert (
        cli("check", "bundle", "-q").out
        == f"{lines[-1]}\n"
        == "FAIL bundle/net.json: 1 error, 0 warnings; no sweep ran\n"
    )
    assert "assumed decision" in cli("check", "bundle", "-v").out


def test_sarif_is_read_by_another_parser(overlapping, cli):
    def run():
        assert cli("check", "bundle", "--format", "sarif", "--output", "out.sarif").out == ""
        return Sarif.model_validate_json((overlapping.root / "out.sarif").read_text()).runs[0]

    first = run()
    place = first.results[0].locations[0].physical_location
    assert (first.results[0].rule_id, place.artifact_location.uri, place.region.start_line) == (
        "G-008",
        "bundle/net.json",
        line_of_the_overlap(overlapping),
    )
    assert [rule.id for rule in first.tool.driver.rules] == list(RULES)
    fingerprints = {json.dumps(result.partial_fingerprints) for result in first.results}
    overlapping.manifest["luts"].reverse()
    overlapping.path.write_text(json.dumps(overlapping.manifest, indent=4))
    assert {json.dumps(result.partial_fingerprints) for result in run().results} == fingerprints
    assert len(fingerprints) == 2


def test_junit_is_read_by_another_parser(overlapping, cli):
    (overlapping.folder / "n0.jnet").unlink()
    (suite,) = JUnitXml.fromstring(cli("check", "bundle", "--format", "junit").out.encode())
    kinds = {case.name.split()[0]: type(case.result[0]) for case in suite if case.result}
    assert (suite.tests, suite.failures) == (len(RULES), 2)
    assert (kinds["G-001"], kinds["G-008"], kinds["N-001"]) == (Failure, Failure, Error)


def test_github_annotations_and_the_job_summary(overlapping, cli):
    result = cli("check", "bundle", "--format", "github", "--summary", "summary.md")
    assert result.out.startswith(
        f"::error file=bundle/net.json,line={line_of_the_overlap(overlapping)},title=G-008::"
    )
    assert (overlapping.root / "summary.md").read_text() == cli(
        "check", "bundle", "--format", "markdown"
    ).out


@pytest.mark.parametrize("format", FORMATS)
def test_text_from_a_bundle_stays_text(world, cli, format):
    world.manifest["luts"][0]["file"] = (
        "\n::error::x\x1b[2J<b>|![i](https://example.invalid) @all\ud800"
    )
    out = cli("check", world.save().folder, "--format", format).out
    assert "\x1b" not in out
    assert "\n::error::" not in out
    if format == "markdown":
        assert all(raw not in out for raw in ("<b>", "![", "@all", "https://", ">|"))
    if format == "junit":
        assert JUnitXml.fromstring(out.encode()).failures == 1


def test_a_folder_without_a_manifest_exits_2(world, cli, tmp_path):
    (tmp_path / "empty").mkdir()
    world.path.unlink()
    for folder in (tmp_path / "empty", tmp_path / "absent", world.folder):
        result = cli("check", folder)
        assert (result.code, result.out) == (2, "")
        assert str(folder) in result.err


def test_a_folder_of_bundles(tmp_path, cli):
    good, bad = World(tmp_path / "good"), World(tmp_path / "bad")
    del bad.tables[0]["data"][0]
    for name, world in (("a", good), ("b", bad.save())):
        shutil.copytree(world.folder, tmp_path / "all" / name)
    assert len(json.loads(cli("check", tmp_path / "all", "--format", "json").out)) == 2
    assert (
        cli(
            "audit",
            tmp_path / "all",
            "--truth",
            good.truth,
            "--out",
            tmp_path / "out",
            "--no-report",
        ).code
        == 1
    )
    assert [safetynet_audit.read_record(tmp_path / "out" / name).verdict for name in "ab"] == [
        "pass",
        "fail",
    ]
    (tmp_path / "all" / "b" / "net.json").write_text("")
    assert cli("check", tmp_path / "all").code == 1
    (tmp_path / "all" / "b" / "net.json").unlink()
    assert cli("check", tmp_path / "all").code == 2
    assert cli("check", good.folder, tmp_path / "absent").code == 2


def test_a_fault_in_the_tool_exits_3(world, cli, monkeypatch):
    monkeypatch.delenv("SAFETYNET_AUDIT_DEBUG")
    monkeypatch.setattr("safetynet_audit.domain.grid.cover.gap", lambda *_: 1 / 0)
    result = cli("check", world.folder)
    assert (result.code, result.out, "Traceback" in result.err) == (3, "", False)


def test_explain_version_and_usage(cli):
    assert RULES["G-007"].why in " ".join(cli("explain", "g-007").out.split())
    assert cli("--version").out == f"safetynet-audit {safetynet_audit.__version__}\n"
    assert cli("explain", "G-999").code == cli("audit").code == cli("check").code == 2


def test_shell_completion():
    environment = os.environ | {
        "_SAFETYNET_AUDIT_COMPLETE": "complete_bash",
        "COMP_WORDS": "safetynet-audit ch",
        "COMP_CWORD": "1",
    }
    assert subprocess.run(
        COMMAND, env=environment, capture_output=True, text=True
    ).stdout.split() == ["check"]


@pytest.mark.parametrize(("no_color", "coloured"), [("", True), ("1", False)])
def test_colour_only_on_a_terminal_that_wants_it(world, no_color, coloured):
    reader, writer = pty.openpty()
    subprocess.run(
        [*COMMAND, "check", world.folder],
        stdout=writer,
        env=os.environ | {"NO_COLOR": no_color, "TERM": "xterm"},
        check=True,
    )
    assert (b"\x1b[" in os.read(reader, 4096)) == coloured
    os.close(reader), os.close(writer)


def test_a_stage_that_comes_again_is_timed_anew(capsys, monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: now)
    monkeypatch.setattr(console, "time", clock)
    with console.progress() as progress:
        for now, done in ((0, 0), (40, 10), (1000, 0), (1040, 5)):  # noqa: B007
            progress("Sweeping", done, 10)
    assert capsys.readouterr().err == "Sweeping: 10 of 10\nSweeping: 5 of 10, about 40 s left\n"


def test_no_progress_without_a_terminal(world, cli):
    assert cli(*world.audit_arguments("--no-report")).err == ""


@pytest.mark.parametrize(
    ("arguments", "absent"),
    [
        (["--help"], {"numpy", "rich"}),
        (["check", "."], {"scipy", "h5py", "onnx", "safetynet_audit.sweep.chunk"}),
    ],
)
def test_quick_commands_import_nothing_heavy(world, arguments, absent):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments],
        cwd=world.folder,
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"torch", "weasyprint", "matplotlib", *absent}


def test_the_api_is_silent_and_raises(world, capfd):
    assert isinstance(
        safetynet_audit.audit(str(world.folder), str(world.truth)), safetynet_audit.Record
    )
    with pytest.raises(safetynet_audit.AuditError, match="no such file"):
        safetynet_audit.check(world.root / "absent")
    assert capfd.readouterr() == ("", "")
    assert all(getattr(safetynet_audit, name) for name in safetynet_audit.__all__)


def test_no_bundle_lies_too_deep_to_be_found(tmp_path, cli):
    World(tmp_path / "near")
    (World(tmp_path.joinpath(*"abcdefgh")).folder / "t0.json").unlink()
    (tmp_path / "a" / "loop").symlink_to(tmp_path)
    result = cli("check", tmp_path, "-q")
    assert (result.code, len(result.out.splitlines())) == (1, 2)


def test_a_damaged_manifest_beside_a_sound_one_fails(world, cli):
    (world.folder / "results.json").touch()
    (world.folder / "tsconfig.json").write_text("{ // not ours\n}")
    (world.root / "tsconfig.json").write_text("{ // not ours\n}")
    assert cli("check", world.root).code == 0
    (world.folder / "second.json").write_text(world.path.read_text()[:400])
    assert cli("check", world.root, "-q").out.count("FAIL") == 1


def test_a_bundle_below_another_is_checked(world, cli):
    (World(world.folder / "next").folder / "t0.json").unlink()
    assert (cli("check", world.folder).code, cli("check", world.root).code) == (1, 1)


def test_a_failed_run_sets_the_subfolders_aside_too(tmp_path, cli):
    worlds = [World(tmp_path / "all" / name) for name in "ab"]
    command = (
        "audit",
        tmp_path / "all",
        "--truth",
        worlds[0].truth,
        "--out",
        tmp_path / "out",
        "--no-report",
    )
    assert (cli(*command).code, len(list(tmp_path.rglob("evidence.json")))) == (0, 2)
    worlds[1].path.unlink()
    assert (cli(*command).code, list(tmp_path.rglob("evidence.json"))) == (2, [])


@pytest.mark.parametrize(
    "profile", ["not TOML", 'periodic = ["z"]', '[[waivers]]\nrule = "G-999"\nreason = "Agreed."']
)
def test_a_profiles_error_names_its_folder(world, cli, profile):
    sound, path = World(world.root / "sound"), world.folder / "audit.toml"
    path.write_text(f"{profile}\n{path.read_text().removeprefix(world.top)}")
    for command in (
        ("check", world.folder),
        ("check", sound.folder, "--profile", path),
        ("diff", sound.folder, world.folder),
        world.audit_arguments(),
    ):
        assert cli(*command).err.startswith(f"error: {path}: ")


def unaudited_in(format, content):
    """The path of the bundle that was not audited, and a text that gives the cause."""
    if format == "json":
        document = json.loads(content)
        stand_in = document[-1] if isinstance(document, list) else document
        assert stand_in["verdict"] == "incomplete"
        return stand_in["manifest"], stand_in["error"]
    if format == "sarif":
        Sarif.model_validate_json(content)
        (invocation,) = json.loads(content)["runs"][0]["invocations"]
        notice = invocation["toolExecutionNotifications"][-1]
        assert (invocation["executionSuccessful"], notice["level"]) == (False, "error")
        place = notice["locations"][0]["physicalLocation"]
        return place["artifactLocation"]["uri"], notice["message"]["text"]
    if format == "junit":
        report = JUnitXml.fromstring(content.encode())
        (case,) = list(report)[-1]
        assert (report.errors, type(case.result[0])) == (1, Error)
        return case.classname, case.result[0].message
    patterns = {
        "github": r"::error file=(.*),line=1,title=Not (?:audited|finished)::(.*)",
        "markdown": r"## NOT (?:AUDITED|FINISHED): (.*)\n\n(.*)",
    }
    return re.search(patterns[format], content).groups()


@pytest.mark.parametrize("format", FORMATS[1:])
@pytest.mark.parametrize("command", ["check", "audit"])
@pytest.mark.parametrize("bundle", ["all", "all/b"])
def test_a_bundle_that_cannot_be_audited_is_shown(world, cli, monkeypatch, format, command, bundle):
    monkeypatch.chdir(world.root)
    for name in "ab":
        shutil.copytree(world.folder, f"all/{name}")
    (world.root / "all/b/audit.toml").write_text("not TOML")
    more = ("--truth", "truth", "--out", "out", "--no-report") if command == "audit" else ()
    arguments = command, bundle, *more, "--format", format
    result = cli(*arguments)
    assert result.code == cli(*arguments, "--output", "results").code == 2
    for content in (result.out, (world.root / "results").read_text()):
        path, cause = unaudited_in(format, content)
        assert path == "all/b/net.json"
        assert "all/b/audit.toml: the file is not TOML" in cause
        assert ("all/a/net.json" in content or '"pass"' in content) == (bundle == "all")
    if format == "json":
        assert isinstance(json.loads(result.out), list if bundle == "all" else dict)


@pytest.mark.parametrize("format", FORMATS[1:])
def test_an_error_of_the_system_is_shown(world, cli, monkeypatch, format):
    monkeypatch.chdir(world.root)
    (world.root / "file").touch()
    result = cli("audit", "bundle", "--truth", "truth", "--out", "file/out", "--format", format)
    path, cause = unaudited_in(format, result.out)
    assert (result.code, path.split("/")[0], "Not a directory" in cause) == (2, "bundle", True)


@pytest.mark.parametrize("format", FORMATS[1:])
def test_a_dossier_that_cannot_be_written_is_shown(world, cli, monkeypatch, format):
    monkeypatch.chdir(world.root)
    (world.out / "dossier.pdf").mkdir(parents=True)
    result = cli(*world.audit_arguments("--format", format))
    assert result.code == 2
    if format == "json":
        assert json.loads(result.out) == json.loads((world.out / "evidence.json").read_text())
    else:
        path, cause = unaudited_in(format, result.out)
        assert (path, "dossier.pdf" in cause) == ("bundle/net.json", True)


@pytest.mark.parametrize("name", ["t0.json", "n0.jnet", "audit.toml"])
def test_results_never_replace_a_file_of_an_unaudited_bundle(world, cli, name):
    (world.folder / "audit.toml").write_text("not TOML")
    before = {path: path.read_bytes() for path in world.folder.iterdir()}
    assert cli("check", world.folder, "--format", "json", "--output", world.folder / name).code == 2
    assert {path: path.read_bytes() for path in world.folder.iterdir()} == before


@pytest.mark.parametrize("format", FORMATS)
def test_nothing_to_check_leaves_no_earlier_results(overlapping, cli, format):
    more = "--format", format, "--output", "results"
    assert cli("check", "bundle", *more).code == 1
    assert cli("check", "--changed", "README.md", *more).code == 0
    content = (overlapping.root / "results").read_text()
    if format == "sarif":
        assert Sarif.model_validate_json(content).runs[0].results == []
    elif format == "junit":
        assert JUnitXml.fromstring(content.encode()).tests == 0
    else:
        assert content == ("[]\n" if format == "json" else "")


@pytest.mark.parametrize(
    ("error", "code"), [(KeyboardInterrupt, 130), (MemoryError, 2), (ZeroDivisionError, 3)]
)
def test_an_early_exit_leaves_no_earlier_results(world, cli, monkeypatch, error, code):
    def fail(*_):
        raise error

    monkeypatch.setattr("safetynet_audit.domain.grid.cover.gap", fail)
    output = world.root / "results"
    for command in (("check", world.folder), world.audit_arguments()):
        output.write_text("PASS")
        assert (cli(*command, "--output", output).code, output.exists()) == (code, False)


def test_wrong_usage_leaves_no_earlier_results(world, cli):
    output = world.root / "results"
    for arguments in ((), (world.root / "absent",), (world.folder, "--summary", world.path)):
        output.write_text("PASS")
        assert (cli("check", *arguments, "--output", output).code, output.exists()) == (2, False)


def test_the_help_groups_the_commands_and_cuts_no_summary(cli):
    out = cli("--help").out
    assert "Understand a result:\n  explain " in out
    assert not [line for line in out.splitlines()[1:] if line.endswith("...")]
