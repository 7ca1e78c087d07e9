"""`verify` holds the dossier beside a record to that record."""

import csv
import io
import re
import shutil

import pypdf
import pytest
from cryptography.hazmat.primitives.asymmetric import ed25519
from keys import key_pair
from releases import FIXTURES, keep_only_the_record, verify_arguments
from world import World

from safetynet_audit import AuditError
from safetynet_audit.cli.main import run
from safetynet_audit.report.dossier import pdf
from safetynet_audit.verify import dossier_check

pytestmark = pytest.mark.xdist_group("dossier-check")
SMALL = {"x": [0, 1, 2, 3], "mode": [0]}


@pytest.fixture(scope="module")
def audits(tmp_path_factory):
    """A passing and a failing audit, each with its dossier."""
    worlds = [World(tmp_path_factory.mktemp("dossier-check"), SMALL) for _ in range(2)]
    worlds[1].tables[0]["data"] = [{"inputs": {}, "outputs": [1, 0, 0]}]
    for code, world in enumerate(worlds):
        arguments = world.save().audit_arguments("--easa-issue", 2 + code)
        assert run(list(map(str, arguments))) == code
    return worlds


@pytest.fixture
def verify(audits, tmp_path, cli):
    """Verify the failing record with some of its dossier's files, changed first."""

    def with_files(*names, change=lambda path: None):
        for name in ("evidence.json", *names):
            shutil.copy(audits[1].out / name, tmp_path)
        change(tmp_path / names[0])
        return cli("verify", tmp_path, "--bundle", audits[1].folder)

    return with_files


def replacing(old, new):
    def change(path):
        assert old.encode() in path.read_bytes()
        path.write_bytes(path.read_bytes().replace(old.encode(), new.encode(), 1))

    return change


def test_an_untouched_dossier_is_confirmed(verify):
    result = verify("dossier.html", "dossier.pdf", "matrix.csv", "findings.csv")
    assert (result.code, result.out.count("is what the record gives")) == (0, 4)
    assert "could not be checked in full" not in result.out


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("dossier.html", replacing("✗ FAIL", "✓ PASS")),
        ("dossier.html", replacing("</html>", "</html>\n<p>Approved</p>")),
        ("dossier.html", replacing('<path d="M', '<path d="M1')),
        ("dossier.html", replacing("; EASA issue", "")),
        ("dossier.html", replacing("safetynet-audit 1", "safetynet-audit 0")),
        ("dossier.pdf", lambda path: path.write_bytes(path.read_bytes()[:5000])),
        ("matrix.csv", replacing("failed", "supported")),
        ("findings.csv", replacing("error", "note")),
        ("findings.csv", lambda path: path.write_text("")),
    ],
)
def test_an_edited_file_is_not_verified(verify, name, change):
    result = verify(name, change=change)
    assert (result.code, f"problem: {name} is not this record's" in result.out) == (1, True)


@pytest.mark.parametrize("name", ["dossier.html", "dossier.pdf", "matrix.csv", "findings.csv"])
def test_another_runs_file_is_not_verified(audits, verify, name):
    assert verify(name, change=lambda path: shutil.copy(audits[0].out / name, path)).code == 1


def test_a_pdf_that_lost_a_page_is_not_verified(verify):
    def drop_a_page(path):
        writer = pypdf.PdfWriter(clone_from=path)
        writer.remove_page(4)
        writer.write(path)

    assert "its pages differ" in verify("dossier.pdf", change=drop_a_page).out


@pytest.mark.slow
def test_what_other_libraries_rendered_is_said_to_be_checked_in_part(verify, monkeypatch):
    monkeypatch.setattr(pdf, "typesetting_hash", lambda _: "other")
    monkeypatch.setattr(dossier_check, "typesetting_hash", lambda _: "other")
    result = verify("dossier.html", "dossier.pdf")
    assert result.code == 0
    assert result.out.endswith("; dossier.pdf could not be checked in full\n")
    assert verify("dossier.html", change=replacing("Sign-off", "Approval")).code == 1


@pytest.fixture(scope="module")
def with_other_fonts(audits):
    """Typeset the failing record's PDF with other breaks of lines and pages."""
    record = (audits[1].out / "evidence.json").read_bytes()
    html = (audits[1].out / "dossier.html").read_text().replace('"DejaVu Sans",', '"DejaVu Serif",')

    def typeset(change=lambda html: html):
        content = pdf.render_pdf(
            change(html).replace("font-size: 8.6pt", "font-size: 9.7pt"), {"evidence.json": record}
        )
        writer = pypdf.PdfWriter(clone_from=io.BytesIO(content))
        creator = re.sub(r"typesetting \w+", "typesetting 0", writer.metadata["/Creator"])
        writer.add_metadata({"/Creator": creator})
        return writer

    return typeset


def test_a_pdf_with_other_fonts_is_held_to_its_whole_text(audits, verify, with_other_fonts):
    honest = with_other_fonts()
    assert len(honest.pages) > len(pypdf.PdfReader(audits[1].out / "dossier.pdf").pages)
    result = verify("dossier.pdf", change=honest.write)
    assert (result.code, "dossier.pdf: its pictures and layout" in result.out) == (0, True)
    honest.remove_page(len(honest.pages) - 1)
    edited = with_other_fonts(lambda html: html.replace("not that it is safe", "that it is safe"))
    for forged in (honest, edited):
        result = verify("dossier.pdf", change=forged.write)
        assert (result.code, "its text differs after" in result.out) == (1, True)


@pytest.mark.parametrize("release", ["1.0.0", "1.1.0"])
@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("dossier.html", "✗ FAIL", "✓ PASS"),
        ("dossier.html", "</header>", "✓ PASS</header>"),
        ("dossier.html", " residual error", "0 residual error"),
        ("dossier.html", 's="failed', 's="x'),
        ("dossier.html", "<b>LM-10</b>", "<b>LM-1</b>"),
        ("dossier.html", "</b> The Safety Net gives a wrong", "</b> The Safety Net gives a right"),
        ("matrix.csv", "failed", "supported"),
        ("findings.csv", "error", "note"),
        ("findings.csv", "severity", "remark"),
    ],
)
def test_another_releases_dossier_is_held_to_its_facts(released, cli, release, name, old, new):
    folder = released(f"release-{release}/failing") / "record"
    for unwanted in ("evidence.dsse.json", "dossier.pdf"):
        (folder / unwanted).unlink()
    assert (result := cli("verify", folder, "--bundle", "bundle")).code == 0
    assert "dossier.html could not be checked in full" in result.out
    replacing(old, new)(folder / name)
    assert (
        f"problem: {name} is not this record's" in cli("verify", folder, "--bundle", "bundle").out
    )


@pytest.mark.parametrize("release", ["1.0.0", "1.1.0"])
def test_another_releases_pdf_cannot_lose_its_matrix_or_findings(released, cli, release):
    path = released(f"release-{release}/failing") / "record" / "dossier.pdf"
    writer = pypdf.PdfWriter(clone_from=path)
    while len(writer.pages) > 2:
        writer.remove_page(2)
    writer.write("cut.pdf")
    assert "problem: cut.pdf is not" in cli("verify", "cut.pdf", "--bundle", "bundle").out


def test_another_releases_matrix_that_lost_a_column_is_checked_in_part(released, cli):
    folder = released("release-1.1.0/passing")
    keep_only_the_record(folder)
    with (FIXTURES / "release-1.1.0/passing/record/matrix.csv").open(newline="") as file:
        rows = [row[:6] for row in csv.reader(file)]
    with (folder / "record" / "matrix.csv").open("w", newline="") as file:
        csv.writer(file).writerows(rows)
    assert "matrix.csv could not be checked in full" in cli(*verify_arguments(folder)).out


@pytest.mark.parametrize("key", [(), ("--key", "key.pub")])
def test_a_signed_dossier_is_held_to_its_signature_with_any_line_ends(released, cli, key):
    folder = released("release-1.1.0/passing") / "record"
    (folder / "dossier.pdf").unlink()
    for path in (folder / "evidence.json", folder / "dossier.html"):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    result = cli("verify", folder, "--bundle", "bundle", *key)
    assert (result.code, "line ends differ in evidence.json, dossier.html" in result.out) == (
        0,
        True,
    )
    replacing("Sign-off", "Approval")(folder / "dossier.html")
    assert "changed since it was signed" in cli("verify", folder, "--bundle", "bundle", *key).out


@pytest.mark.parametrize("source", ["record", "record/dossier.pdf", "../failing/record"])
def test_report_never_overwrites_signed_files(released, cli, source):
    released("release-1.1.0/failing")
    folder = released("release-1.1.0/passing") / "record"
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    result = cli("report", source, "--out", "record")
    assert (result.code, "is signed" in result.err) == (2, True)
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before


def test_report_may_add_the_pdf_that_a_signed_audit_could_not_write(tmp_path, cli, monkeypatch):
    def no_pango(*_):
        raise AuditError("No Pango.")

    world = World(tmp_path, SMALL)
    private, public = key_pair(tmp_path, "key", ed25519.Ed25519PrivateKey.generate())
    monkeypatch.setattr("safetynet_audit.report.dossier.writing.render_pdf", no_pango)
    assert cli(*world.audit_arguments("--sign", private)).code == 2
    assert cli("report", world.out, "--out", world.out).code == 0
    result = cli("verify", world.out, "--bundle", world.folder, "--key", public)
    assert (result.code, "the signature does not cover dossier.pdf" in result.out) == (0, True)


def test_the_signature_covers_the_dossier(tmp_path, cli, monkeypatch):
    # Only the signature is under test here.
    monkeypatch.setattr("safetynet_audit.report.dossier.writing.render_pdf", lambda *_: b"%PDF")
    monkeypatch.setattr(dossier_check, "check_dossier", lambda *_: None)
    world = World(tmp_path, SMALL)
    private, public = key_pair(tmp_path, "key", ed25519.Ed25519PrivateKey.generate())
    command = "verify", world.out, "--bundle", world.folder, "--key", public
    assert cli(*world.audit_arguments("--sign", private)).code == cli(*command).code == 0
    for name in ("dossier.html", "dossier.pdf", "matrix.csv", "findings.csv"):
        (world.out / name).write_text("Approved")
        assert f"problem: {name} has changed since it was signed" in cli(*command).out
    cli(*world.audit_arguments("--sign", private, "--no-report"))
    (world.out / "matrix.csv").write_text("Approved")
    assert "matrix.csv, which the signature does not cover" in cli(*command).out


def test_the_pdf_alone_is_verified_and_says_what_it_lacks(audits, tmp_path, cli):
    copied = shutil.copy(audits[1].out / "dossier.pdf", tmp_path / "release 4.pdf")
    (tmp_path / "matrix.csv").write_text("Another audit's")
    result = cli(
        "verify", copied, "--bundle", audits[1].folder, "--truth", audits[1].truth, "--replay"
    )
    assert (result.code, "ok: release 4.pdf is what the record gives" in result.out) == (0, True)
    assert "not checked: the HTML dossier and the tables" in result.out
    assert "not checked: points.csv" in result.out


def test_a_pdf_with_another_record_or_none_is_not_verified(audits, tmp_path, cli):
    """The pages say PASS, and the record is the failing one."""
    writer = pypdf.PdfWriter()
    writer.append(audits[0].out / "dossier.pdf")
    writer.write(tmp_path / "printed.pdf")
    result = cli("verify", tmp_path / "printed.pdf", "--bundle", audits[1].folder)
    assert (result.code, "carries no record" in result.err) == (2, True)
    writer.add_attachment("evidence.json", (audits[1].out / "evidence.json").read_bytes())
    writer.write(tmp_path / "swapped.pdf")
    assert cli("verify", tmp_path / "swapped.pdf", "--bundle", audits[1].folder).code == 1


def test_report_takes_the_record_from_the_pdf(audits, tmp_path, cli, monkeypatch):
    monkeypatch.setattr("safetynet_audit.report.dossier.pdf.render_pdf", lambda *_: b"")
    assert cli("report", audits[0].out / "dossier.pdf", "--out", tmp_path).code == 0
    for name in ("evidence.json", "dossier.html"):
        assert (tmp_path / name).read_bytes() == (audits[0].out / name).read_bytes()
    assert cli("report", audits[1].out / "dossier.pdf", "--out", tmp_path).code == 2
