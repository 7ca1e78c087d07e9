"""One dossier for a system, with the applicant's documents and reviews."""

import csv
import hashlib
import json
import shutil
import subprocess
import sys
import tomllib
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import openpyxl
import pypdf
import pytest
from accessibility import axe_violations
from reqif.parser import ReqIFParser
from world import World

from safetynet_audit.cli.main import run
from safetynet_audit.record.contents import Contents, Index, Part, record_files
from safetynet_audit.report.dossier.case_view import CaseView
from safetynet_audit.report.dossier.pdf import render_pdf
from safetynet_audit.verify import dossier_check
from safetynet_audit.verify.dossier_facts import Differs, require_facts, text_of_html
from safetynet_audit.verify.pdf_text import Pdf, running_text

pytestmark = pytest.mark.xdist_group("case")
HOSTILE = '=1+1 <b>&amp;"</b> <r>x</r>'
CASE = """
title = "Brakes and steering"
[[evidence]]
objectives = ["LM-02", "LM-10"]
title = {hostile}
file = "training.pdf"
[[evidence]]
objectives = ["QA-01"]
title = "Plan"
reference = "PLAN-7"
[[reviews]]
objectives = ["LM-10"]
role = "Verification engineer"
date = 2026-12-01
result = "accepted"
records = {records}
[[reviews]]
objectives = ["LM-12"]
role = "Auditor"
date = "2026-11-01"
result = "accepted"
records = ["{other}"]
"""
AXES = {"x": [0, 1, 2, 4], "y": [-1, 0, 1], "mode": [0, 1]}
SOURCES = "--bundle", "release", "--truth", "release/a/truth"


def sha256(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()


def matrix(folder):
    lines = (folder / "matrix.csv").read_text("utf-8-sig").splitlines()
    return {row["id"]: row for row in csv.DictReader(lines)}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """Two bundles of one table, of which the second fails."""
    root = tmp_path_factory.mktemp("case")
    first, second = (World(root / "release" / name, AXES) for name in "ab")
    first.manifest["function"], second.manifest["function"] = "Brakes", "Steering"
    first.require("R-1", "x = 0, y = -1, mode = 0", f"advisories = [{int(first.best(0)[0])}]")
    del second.tables[0]["data"][0]
    second.save()
    audit = "audit", root / "release", "--truth", first.truth, "--out", root / "out", "--no-report"
    assert run(list(map(str, audit))) == 1
    records = json.dumps([sha256(file) for file in record_files(root / "out")])
    text = CASE.format(hostile=json.dumps(HOSTILE), records=records, other="0" * 64)
    (root / "case.toml").write_text(text)
    (root / "training.pdf").write_text("A report\n")
    report = "report", root / "out", "--case", root / "case.toml", "--out", root / "dossier"
    assert run(list(map(str, report))) == 0
    return root


@pytest.fixture
def here(made, tmp_path, monkeypatch):
    """A copy to change. Typesetting is slow, so a PDF is no more than its attachments' names."""
    shutil.copytree(made, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "dossier" / "dossier.pdf").unlink()
    monkeypatch.setattr("safetynet_audit.report.dossier.pdf.render_pdf", lambda *_: b"")
    monkeypatch.setattr(dossier_check._Dossier, "check_pdf", lambda *_: None)
    return SimpleNamespace(dossier=Path("dossier"), records=record_files(Path("out")))


def test_a_system_verifies_in_full(made, cli, monkeypatch):
    monkeypatch.chdir(made)
    result = cli("verify", "dossier", *SOURCES, "--replay")
    assert result.out.splitlines()[-1] == "VERIFIED: 2 records with the verdicts pass, fail"
    assert result.out.count("is what the record gives") == 6


def test_the_first_page_has_the_worst_verdict_and_the_pdf_every_record(made):
    pdf = pypdf.PdfReader(made / "dossier" / "dossier.pdf")
    page = " ".join(pdf.pages[0].extract_text().split())
    assert all(each in page for each in ("✗ FAIL", "Brakes and steering", "1 stale", "11 of 11"))
    assert sorted(pdf.attachments) == ["1.evidence.json", "2.evidence.json", "dossier.json"]


@pytest.mark.slow
def test_the_pdf_of_a_system_has_the_same_text_with_other_fonts(made):
    folder = made / "dossier"
    html = (folder / "dossier.html").read_text()
    other = html.replace('"DejaVu Sans",', '"DejaVu Serif",').replace("size: 8.6pt", "size: 9.7pt")
    own, typeset = (
        Pdf.read(content).pages()
        for content in ((folder / "dossier.pdf").read_bytes(), render_pdf(other, {}))
    )
    assert len(typeset) > len(own)
    assert running_text(typeset, html) == running_text(own, html)


def test_the_worst_status_counts_and_no_review_changes_it(made):
    rows = matrix(made / "dossier")
    assert (rows["LM-10"]["status"], rows["LM-02"]["status"]) == ("failed", "no-evidence")
    assert rows["LM-10"]["status_of_parts"] == "Brakes: supported || Steering: failed"
    assert (rows["LM-10"]["reviews"][:11], rows["LM-12"]["reviews"][:8]) == (
        "V1 accepted",
        "V2 stale",
    )
    assert sha256(made / "training.pdf") in rows["LM-02"]["documents"]
    assert rows["Brakes: R-1"]["status"] == "supported"


def test_the_page_is_accessible_and_its_links_lead_somewhere(made, visit):
    page = visit(made / "dossier" / "dossier.html", viewport={"width": 390, "height": 800})
    ids = page.evaluate("[...document.querySelectorAll('[id]:not(svg *)')].map(each => each.id)")
    links = page.evaluate("[...document.links].map(each => each.hash.slice(1))")
    assert (len(set(ids)), set(links) - set(ids)) == (len(ids), set())
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert not axe_violations(page)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("dossier/attachments/training.pdf", "A", "No"),
        ("training.pdf", "A", "No"),
        ("dossier/dossier.json", "Auditor", "Authority"),
        ("dossier/dossier.html", "stale", "accepted"),
        ("dossier/matrix.reqif", '"failed"', '"supported"'),
        ("dossier/steering/evidence.json", '"seconds": ', '"seconds": 1'),
    ],
)
def test_a_changed_file_is_not_verified(here, cli, name, old, new):
    Path(name).write_text(Path(name).read_text("utf-8").replace(old, new), "utf-8")
    assert cli("verify", "dossier", *SOURCES).code == 1


def test_the_dossier_verifies_without_the_case_file_but_not_without_an_attachment(here, cli):
    Path("case.toml").unlink()
    Path("training.pdf").write_text("The next release's report")
    assert cli("verify", "dossier", *SOURCES).code == 0
    (here.dossier / "attachments" / "training.pdf").unlink()
    assert "training.pdf is missing" in cli("verify", "dossier", *SOURCES).out


def test_a_workbook_is_compared_by_its_cells(here, cli):
    book = openpyxl.load_workbook(path := here.dossier / "matrix.xlsx")
    sheet = book["Matrix"]
    assert (sheet.freeze_panes, sheet.auto_filter.ref[:3]) == ("B2", "A1:")
    assert {cell.data_type for row in sheet for cell in row if cell.value} == {"s"}
    assert any(HOSTILE in str(cell.value) for row in sheet for cell in row)
    book.save(path)
    assert "matrix.xlsx could not be checked in full" in cli("verify", "dossier", *SOURCES).out
    sheet["B2"] = "supported"
    book.save(path)
    assert cli("verify", "dossier", *SOURCES).code == 1


def test_the_reqif_is_valid_and_keeps_its_identifiers(here, cli):
    def objects(folder):
        content = ReqIFParser.parse(str(folder / "matrix.reqif")).core_content.req_if_content
        assert content.spec_relations
        return {each.attributes[0].value: each.identifier for each in content.spec_objects}

    validate = [Path(sys.executable).with_name("reqif"), "validate", "--use-reqif-schema"]
    done = subprocess.run(
        [*validate, here.dossier / "matrix.reqif"], capture_output=True, text=True
    )
    assert (done.returncode, "0 errors, 0 schema issues found, 0 sem" in done.stdout) == (0, True)
    cli("audit", "release", *SOURCES[2:], "--out", "again", "--no-report", "--prove")
    assert cli("report", "again", "--out", "again").code == 0
    assert objects(Path("again")).items() < objects(here.dossier).items()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("strictdoc"), reason="StrictDoc is not on the PATH")
def test_strictdoc_imports_the_reqif(here):
    command = "strictdoc", "convert", "dossier/matrix.reqif", "imported"
    subprocess.run(command, check=True)
    (imported,) = Path("imported").glob("*.sdoc")
    assert all(each in imported.read_text() for each in ("UID: LM-10", "VALUE: LM-10", "=1+1 <b>"))


def test_a_part_that_is_left_out_is_named(here, cli):
    assert cli("report", here.records[0], "--case", "case.toml", "--out", "one").code == 0
    assert "does not cover" in cli("verify", "one", *SOURCES, "--replay").out.splitlines()[-1]
    here.records[1].unlink()
    assert "left no record here" in cli("report", "out", "--out", "out").err


def test_the_folder_of_an_audit_of_several_bundles_verifies(here, cli):
    assert cli("verify", "out", *SOURCES, "--replay", "--strict").code == 0
    assert "once for each" in cli("verify", "out", *SOURCES, *["--bundle", "release"] * 2).err


def test_a_dossier_keeps_its_case_when_it_is_rendered_again(here, cli):
    assert cli("report", "dossier", "--out", "again").code == 0
    assert matrix(Path("again")) == matrix(here.dossier)
    assert cli("verify", "again", *SOURCES).code == 0


def test_report_replaces_nothing_that_it_did_not_write(here, cli):
    before = sha256(here.records[1])
    result = cli("report", here.records[0], "--case", "case.toml", "--out", here.records[1].parent)
    assert (result.code, sha256(here.records[1])) == (2, before)
    assert "named twice" in cli("report", *here.records[:1] * 2, "--out", "twice").err


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("LM-02", "lm-2", "such as LM-"),
        ("training.pdf", "absent.pdf", "`absent.pdf` is missing"),
        ('"2026-11-01"', '"1 November"', "Write it as"),
        ("0" * 64, "0000", "64 digits"),
        ('reference = "PLAN-7"', "", "a `file`, a `reference` or both"),
        ('result = "accepted"', 'status = "supported"', "unknown key `status`"),
    ],
)
def test_a_faulty_case_is_refused(here, cli, old, new, said):
    Path("case.toml").write_text(Path("case.toml").read_text().replace(old, new))
    result = cli("report", "out", "--case", "case.toml", "--out", "new")
    assert (result.code, said in result.err, Path("new").exists()) == (2, True, False)


def test_init_drafts_a_case_with_the_open_objectives(here, cli):
    assert cli("init", here.records[0]).code == 0
    draft = (path := here.records[0].with_name("case.toml")).read_text("utf-8")
    assert list(tomllib.loads(draft)) == ["title"]
    assert ("# QA-01 (no-evidence)" in draft, "# LM-10 (" in draft) == (True, False)
    assert sha256(here.records[0]) in draft
    assert cli("report", path.parent, "--case", path, "--out", path.parent).code == 0
    assert cli("verify", path.parent, *SOURCES).code == 0


@pytest.mark.parametrize(
    ("old", "new"), [("✗ FAIL", "✓ PASS"), ("!&nbsp;stale", "✓&nbsp;accepted")]
)
def test_another_release_can_hold_the_dossier_to_its_facts(here, old, new):
    contents = Contents(list(map(Part.read, record_files(here.dossier))), Index.read(here.dossier))
    page = (here.dossier / "dossier.html").read_text("utf-8")
    require_facts(text_of_html(page), contents)
    with pytest.raises(Differs):
        require_facts(text_of_html(page.replace(old, new)), contents)


def test_the_own_case_of_a_part_is_verified_with_the_whole(here, cli):
    part = here.records[1].parent
    cli("report", part, "--case", "case.toml", "--out", part)
    assert cli("verify", "out", *SOURCES).code == 0
    (part / "attachments" / "training.pdf").write_text("Another")
    assert cli("verify", "out", *SOURCES).code == 1


@pytest.mark.parametrize(
    ("result", "others", "standing"),
    [
        ("rejected", ["0" * 64], "rejected"),
        ("accepted", ["0" * 64], "stale"),
        ("open", [], "in part"),
    ],
)
def test_a_review_of_one_part(here, result, others, standing):
    parts = list(map(Part.read, here.records))
    index = Index.read(here.dossier)
    review = replace(index.case.reviews[0], result=result, records=[parts[0].sha256, *others])
    index = replace(index, case=replace(index.case, reviews=[review]))
    assert CaseView.of(Contents(parts, index)).reviews[0].standing == standing


def test_no_case_is_dropped_in_silence(here, cli):
    cli("report", here.records[0], "--case", "case.toml", "--out", "one")
    assert "would be lost" in cli("report", "one", here.records[1], "--out", "both").err
    assert "system or a case" in cli("report", here.records[0], "--out", "dossier").err


def test_a_record_or_an_original_in_the_place_of_a_copy_stays(here, cli):
    again = "report", "out", "--case", "case.toml", "--out", "dossier"
    case, copy = Path("case.toml"), here.dossier / "attachments" / "training.pdf"
    text = case.read_text()
    case.write_text(text.replace('"training.pdf"', f'"{copy}"'))
    assert cli(*again).code == 0
    case.write_text(text)
    Path("training.pdf").write_text("The next version")
    assert (cli(*again).code, copy.read_text()) == (2, "A report\n")
    Path("training.pdf").write_text("A report\n")
    shutil.copy(here.records[1], here.dossier / "brakes")
    assert "did not write this folder" in cli(*again).err


def test_a_dossier_inside_the_audit_adds_no_parts(here, cli):
    for _ in range(2):
        assert cli("report", "out", "--case", "case.toml", "--out", "out/dossier").code == 0
    assert record_files(Path("out")) == here.records


def test_an_audit_leaves_a_file_of_that_name_that_is_no_index(world, cli):
    world.out.mkdir()
    (own := world.out / "dossier.json").write_text("{}")
    assert (world.save().audit().verdict, own.read_text()) == ("pass", "{}")


def test_a_case_file_that_has_changed_is_a_reason(here, cli):
    Path("case.toml").write_text(Path("case.toml").read_text().replace("accepted", "rejected"))
    assert "the case file has changed" in cli("verify", "dossier", *SOURCES).out.splitlines()[-1]


def test_a_profile_is_meant_for_the_part_that_had_it(here, cli):
    shutil.copy("release/a/bundle/audit.toml", "own.toml")
    truth, own = SOURCES[2:], ("--profile", "own.toml")
    cli("audit", "release/a", *truth, *own, "--out", "a", "--no-report")
    cli("audit", "release/b", *truth, "--out", "b", "--no-report")
    cli("report", "a", "b", "--out", "both")
    bundles = "--bundle", "release/a", "--bundle", "release/b"
    assert cli("verify", "both", *bundles, *truth, *own, "--replay", "--strict").code == 0


def test_no_dossier_is_written_beside_another_record(here, cli):
    failing = here.records[1].parent
    result = cli("report", here.records[0], "--out", failing)
    assert (result.code, (failing / "dossier.html").exists()) == (2, False)


def test_an_index_without_its_dossier_is_verified_in_part(here, cli):
    (here.dossier / "dossier.html").unlink()
    assert "its dossier is missing" in cli("verify", "dossier", *SOURCES).out.splitlines()[-1]


def test_the_matrix_files_name_a_bundle_that_is_left_out(here, cli):
    shutil.copytree("release/a", "release/c")
    cli("audit", "release", "--truth", "release/a/truth", "--out", "three", "--no-report")
    first, _, third = record_files(Path("three"))
    assert cli("report", first, third, "--out", "two").code == 0
    assert matrix(Path("two"))["LM-10"]["bundles_not_covered"].startswith("b/")
    assert 'THE-VALUE="b/' in Path("two/matrix.reqif").read_text()
    assert "bundles_not_covered" not in matrix(here.dossier)["LM-10"]


def test_a_review_from_the_future_is_pointed_out(here, cli):
    case = Path("case.toml")
    case.write_text(case.read_text().replace("2026-12-01", "2999-12-01"))
    printed = cli("report", "out", "--case", case, "--out", "new").out
    assert "V1 is dated 2999-12-01, which is in the future" in printed
