import builtins
import csv
import json
import re
import shutil

import pypdf
import pytest
from world import World

from safetynet_audit.cli.main import run
from safetynet_audit.report import dossier, pictures

pytestmark = pytest.mark.xdist_group("dossier")
HOSTILE = '</title><script>alert(1)</script><img src="x.png"> {{ 7*7 }} $\\bad$ \x1b[31m\u202e'


@pytest.fixture(scope="module")
def audited(tmp_path_factory):
    """A failing audit with an error, a warning and a waiver, and hostile text wherever it fits."""
    world = World(tmp_path_factory.mktemp("dossier"))
    del world.tables[0]["data"][0]
    world.tables[1]["datatype"] = "f64"
    world.manifest |= {"function": HOSTILE, "description": HOSTILE}
    world.manifest["inputs"][0] |= {"name": HOSTILE, "unit": HOSTILE}
    world.manifest["luts"][1]["file"] = "=1+1;@t.json"
    world.top = f'advisories = ["=KEEP", {json.dumps(HOSTILE)}, "DOWN"]\n'
    world.sections["dossier"] = (
        'document_number = "SN-17"\napplicant = "Example applicant"\nrevision = "B"'
    )
    world.waive("G-002").waive("G-008")
    (world.folder / "t1.json").rename(world.folder / "=1+1;@t.json")
    assert run([str(argument) for argument in world.audit_arguments("--easa-issue", 3)]) == 1
    return world.out


def test_the_pdf(audited):
    pdf = pypdf.PdfReader(audited / "dossier.pdf")
    pages = [" ".join(page.extract_text().split()) for page in pdf.pages]
    assert all(
        word in pages[0]
        for word in ("FAIL", "SN-17", "Example applicant", "S-001", "11 of 11", "<script>")
    )
    assert all(f"Page {number} of {len(pages)}" in text for number, text in enumerate(pages, 1))
    assert re.search(r"Sign-off[ .]+" + str(len(pages)), pages[1])
    assert sum("Left to the applicant" in text for text in pages) > 1
    assert "SU-LM-14" in pages[1] + pages[2]
    assert len([item for item in pdf.outline if not isinstance(item, list)]) == 20
    assert pdf.attachments["evidence.json"] == [(audited / "evidence.json").read_bytes()]
    assert (pdf.xmp_metadata.pdfaid_part, pdf.xmp_metadata.pdfaid_conformance) == ("3", "B")


def test_nothing_runs_off_the_page(audited):
    import weasyprint

    def right_edges(box):
        if type(box).__name__ in ("TextBox", "TableCellBox"):
            yield box.position_x + box.width
        for child in getattr(box, "children", ()):
            yield from right_edges(child)

    pages = weasyprint.HTML(string=(audited / "dossier.html").read_text()).render().pages
    margin = 16 / 25.4 * 96
    assert all(max(right_edges(page._page_box)) <= page.width - margin + 1 for page in pages)


def test_text_from_the_bundle_stays_text(audited):
    html = (audited / "dossier.html").read_text()
    assert html.count("<script>") == 1
    assert all(raw not in html for raw in ('<img src="x.png"', "\x1b", "\u202e"))
    assert "{{ 7*7 }}" in html
    assert not re.search(r'(src|href)="(?!#|data:)', html)


def test_no_csv_cell_can_act_as_a_formula(audited):
    for name in ("matrix.csv", "findings.csv"):
        text = (audited / name).read_text("utf-8-sig")
        for delimiter in ",;":
            assert not any(
                cell.lstrip().startswith(tuple("=+-@"))
                for row in csv.reader(text.splitlines(), delimiter=delimiter)
                for cell in row
            )
    rows = list(csv.DictReader((audited / "matrix.csv").read_text("utf-8-sig").splitlines()))
    assert (len(rows), rows[0]["status"], rows[0]["waived_rules"]) == (31, "failed", "G-002")
    assert "'=1+1;'@t.json" in (audited / "findings.csv").read_text()


def test_report_renders_the_same_from_the_record_alone(audited, tmp_path, cli):
    shutil.copy(audited / "evidence.json", tmp_path)
    assert (
        cli(
            "report", tmp_path / "evidence.json", "--out", tmp_path / "again", "--easa-issue", 3
        ).code
        == 0
    )
    assert (tmp_path / "again" / "dossier.html").read_text() == (
        audited / "dossier.html"
    ).read_text()


def test_rendering_fetches_nothing(tmp_path):
    (tmp_path / "secret.css").write_text("p::after { content: 'fetched' }")
    (tmp_path / "out.pdf").write_bytes(
        dossier.render_pdf(
            f'<link rel="stylesheet" href="{(tmp_path / "secret.css").as_uri()}"><p>own</p>', b"{}"
        )
    )
    assert pypdf.PdfReader(tmp_path / "out.pdf").pages[0].extract_text() == "own"


@pytest.mark.parametrize("javascript", [True, False])
def test_the_html_in_a_browser(audited, visit, javascript):
    page = visit(audited / "dossier.html", java_script_enabled=javascript)
    rows, findings = page.locator("[data-status]:visible"), page.locator(".finding:visible")
    assert (rows.count(), findings.count(), page.locator(".filters:visible").count()) == (
        31,
        3,
        2 * javascript,
    )
    if javascript:
        page.uncheck("[value=no-evidence]")
        page.uncheck("[value=partial]")
        assert set(rows.evaluate_all("rows => rows.map(row => row.dataset.status)")) == {"failed"}
        page.uncheck("[value=error]")
        assert findings.count() == 2
        assert page.evaluate(
            "[...document.links].every(link => document.getElementById(link.hash.slice(1)))"
        )
        assert (
            page.evaluate(
                "[...document.images].every(image => image.naturalWidth > 0) && "
                "document.images.length"
            )
            >= 4
        )
    page.click("nav >> text=Sign-off")
    assert page.url.endswith("#signoff")


def test_without_pango_the_record_and_the_html_are_still_written(world, cli, monkeypatch):
    def importing(name, *more, original=builtins.__import__, **options):
        if name == "weasyprint":
            raise OSError("cannot load library 'libpango-1.0-0'")
        return original(name, *more, **options)

    monkeypatch.setattr(builtins, "__import__", importing)
    result = cli(*world.audit_arguments())
    assert result.code == 2
    assert "apt install libpango-1.0-0" in result.err
    assert [
        (world.out / name).exists() for name in ("evidence.json", "dossier.html", "dossier.pdf")
    ] == [True, True, False]


@pytest.fixture
def html_of(monkeypatch, cli):
    monkeypatch.setattr(dossier, "render_pdf", lambda *_: b"")
    return lambda world: (
        cli("report", world.out, "--out", world.out).code,
        (world.out / "dossier.html").read_text(),
    )


def test_an_unusable_manifest_and_a_check_have_dossiers_too(world, cli, html_of):
    cli("check", world.folder, "--format", "json", "--output", world.out / "evidence.json")
    assert "static rules only" in html_of(world)[1]
    world.path.write_text('{"networks": ')
    world.audit()
    assert "The manifest could not be used" in html_of(world)[1]


def test_long_lists_are_capped_with_their_total(world, html_of):
    world.q = [-q for q in world.q]
    wrong = world.save_truth().audit().sweep.residual_errors
    assert f"The first 5 of {wrong} points are shown" in html_of(world)[1]
    assert len((world.out / "points.csv").read_text().splitlines()) == wrong + 1


def test_a_forged_record_gets_no_clean_dossier(world, html_of):
    del world.tables[0]["data"][0]
    world.save().audit()
    path = world.out / "evidence.json"
    path.write_text(path.read_text().replace('"verdict": "fail"', '"verdict": "pass"'))
    code, html = html_of(world)
    assert (code, "This record contradicts itself" in html) == (1, True)


def test_the_heat_map_shows_no_share_for_an_unchecked_subsystem(world, monkeypatch):
    (world.truth / "q1.h5").unlink()
    record, texts = world.audit(), []
    monkeypatch.setattr(pictures, "_cell", lambda axes, x, y, text, *_: texts.append(text))
    pictures._error_map(record.subject.coverage, record.sweep)
    assert texts == [f"{100 * len(world.errors(0)) / 35:.2f} %", "unchecked"]
