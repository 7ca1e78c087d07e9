"""What each release stored still verifies, replays and renders. A release only adds a folder."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from releases import (
    FIXTURES,
    STORED,
    SYSTEMS,
    copy_of,
    edit_record,
    keep_only_the_record,
    system_arguments,
    verify_arguments,
)

import safetynet_audit
from safetynet_audit.objectives.catalogue import read_catalogue
from safetynet_audit.record import storage
from safetynet_audit.record.releases import release_of
from safetynet_audit.rulebook import RULES

#: Runs each list of arguments in its folder, and prints the exit codes and the output.
DRIVER = """
import contextlib, io, json, os, sys
from safetynet_audit.cli.main import run
from safetynet_audit.report.dossier import writing
from pathlib import Path
results = []
for folder, arguments in json.load(sys.stdin):
    os.chdir(folder)
    with contextlib.redirect_stdout(io.StringIO()) as out:
        if arguments == "render":
            _, html = writing.write_all_but_the_pdf([Path("record")], Path("again"), 2)
            results.append(["contradicts itself</strong>" in html, ""])
        else:
            results.append([run(arguments), out.getvalue()])
json.dump(results, sys.stdout)
"""
NEW_RULE = """
@rule("G-011", "A later rule", holds_when="Never.", why="It is a test.", remedy="None.")
def later_rule(bundle):
    yield replace(breach("G-011", "later", "A later release warns."), severity="warning")
"""


def miscount(record):
    """An edit that the record's own contents do not contradict."""
    if record["sweep"]:
        record["sweep"]["redundant_entries"] += 1
    else:
        next(finding for finding in record["findings"] if finding["count"])["count"] -= 1


def holds(whole, part):
    if isinstance(part, dict):
        return all(holds(whole[key], value) for key, value in part.items())
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(holds, whole, part))
    return whole == part


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.rglob("*evidence.json")), ids=lambda path: "/".join(path.parts[-4:])
)
def test_a_stored_record_opens_whole(path):
    reopened = storage.as_plain(safetynet_audit.read_record(str(path)))
    assert holds(reopened, json.loads(path.read_text()))


@pytest.mark.parametrize("stored", STORED)
def test_a_stored_record_verifies_and_replays_and_a_miscounted_one_does_not(released, cli, stored):
    folder = released(stored)
    result = cli(*verify_arguments(folder), "--replay")
    assert (result.code, "ok: the replay gives the same results" in result.out) == (0, True)
    keep_only_the_record(folder)
    edit_record(folder / "record", miscount)
    assert cli(*verify_arguments(folder), "--replay").code == 1


@pytest.mark.parametrize("stored", [name for name in STORED if name.endswith("failing")])
def test_a_stored_record_renders_a_dossier_that_verifies_in_full(released, cli, stored):
    folder = released(stored)
    (folder / "again").mkdir()
    shutil.copy(folder / "record" / "evidence.json", folder / "again")
    assert cli("report", "again", "--out", "again").code == 0
    result = cli("verify", "again", "--bundle", "bundle")
    assert (result.code, result.out.count("is what the record gives")) == (0, 6)


@pytest.mark.parametrize("stored", SYSTEMS)
@pytest.mark.slow
def test_a_stored_system_verifies_and_renders_with_its_case(released, cli, stored):
    folder = released(stored)
    result = cli(*system_arguments(folder), "--replay")
    assert (result.code, "1 attachment unchanged" in result.out) == (0, True)
    assert cli("report", "dossier", "--out", "again").code == 0
    assert "V1 accepted" in (folder / "again" / "matrix.csv").read_text("utf-8")
    (folder / "dossier" / "attachments" / "training.txt").write_text("Another report.")
    assert cli(*system_arguments(folder)).code == 1


def test_this_release_is_listed_as_it_is():
    """Otherwise the next release would reject its records."""
    release = release_of(safetynet_audit.__version__)
    assert (release.rules, release.catalogue) == (tuple(RULES), read_catalogue().digest)


def next_release(folder):
    """Give a copy of the package another version, a reworded remedy and catalogue, and a rule."""
    for name, old, new in (
        ("safetynet_audit/version.py", safetynet_audit.__version__, "7.0.0"),
        ("safetynet_audit/sweep/analyses/advisories.py", "Add or correct the", "Mend the"),
        ("safetynet_audit/rules/uniformity.py", "The table's datatype is", "The table holds"),
        ("evidence/objectives.toml", "Quantified generalisation", "Stated generalisation"),
        ("safetynet_audit/rules/tables.py", '\n@rule(\n    "L-001"', NEW_RULE + '@rule("L-001"'),
    ):
        text = (folder / name).read_text()
        assert old in text
        (folder / name).write_text(text.replace(old, new))
    return folder


def test_the_next_release_verifies_replays_and_renders_every_record(copy_package, tmp_path, world):
    folders = [copy_of(stored, tmp_path / "sound") for stored in STORED]
    forged = [copy_of(stored, tmp_path / "forged") for stored in STORED]
    world.sections = {}
    del world.tables[0]["data"][0]
    truth = world.save().write_csv(world.csv_rows())
    safetynet_audit.audit(world.folder, truth, tmp_path / "record")
    folders.append(tmp_path)
    for folder in forged:
        keep_only_the_record(folder)
        edit_record(folder / "record", miscount)
    runs = [(str(each), [*verify_arguments(each), "--replay"]) for each in (*folders, *forged)]
    runs += [(str(folder), "render") for folder in folders]
    systems = [tmp_path / "sound" / stored for stored in SYSTEMS]
    runs += [(str(folder), system_arguments(folder)) for folder in systems]
    done = subprocess.run(
        [sys.executable, "-P", "-c", DRIVER],
        input=json.dumps(runs),
        env=os.environ | {"PYTHONPATH": str(next_release(copy_package(tmp_path / "next")))},
        capture_output=True,
        text=True,
        check=True,
    )
    codes, outputs = zip(*json.loads(done.stdout), strict=True)
    assert list(codes) == [0] * len(folders) + [1] * len(forged) + [False] * len(folders) + [
        0
    ] * len(systems)
    assert all("found today: warning G-011" in out for out in outputs[: len(folders)])


def test_a_stored_baseline_still_accepts_its_findings(released, cli):
    released("release-1.1.0/checked")
    assert cli("check", "bundle").code == 1
    assert cli("check", "bundle", "--baseline", "record").code == 0


@pytest.mark.parametrize(("version", "code"), [("1.1.0", 0), (safetynet_audit.__version__, 1)])
def test_a_baseline_outlasts_another_releases_wording(released, cli, version, code):
    def reword(record):
        record["tool"]["version"] = version
        for finding in record["findings"]:
            finding["message"] += " It was worded otherwise."

    edit_record(released("release-1.1.0/checked") / "record", reword)
    assert cli("check", "bundle", "--baseline", "record").code == code


@pytest.mark.parametrize(
    "header", sorted(FIXTURES.glob("release-*/*/c/safetynet.h")), ids=lambda path: path.parts[-4]
)
def test_a_released_header_and_driver_work_with_todays_module(header, tmp_path, cli):
    if not shutil.which("cc"):
        pytest.skip("cc is not installed")
    bundle, truth = header.parents[1] / "bundle", header.parents[1] / "truth.csv"
    assert cli("export", bundle, "--out", tmp_path / "today").code == 0
    driver, module = header.with_name("main.c"), tmp_path / "today" / "safetynet.c"
    # Both headers in one unit, so that a changed macro or prototype is an error.
    strict = ["-Werror", "-include", header]
    today = (tmp_path / "today" / "safetynet.h").read_text().replace("SAFETYNET_H", "TODAY_H")
    (tmp_path / "today" / "safetynet.h").write_text(today)
    subprocess.run(["cc", *strict, driver, module, "-o", tmp_path / "target"], check=True)
    target = safetynet_audit.audit(bundle, truth, target=[tmp_path / "target"]).target
    assert (target.points, target.wrong_points, target.wrong_probes) == (24, 0, 0)
