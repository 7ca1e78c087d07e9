"""Files as people save them give the same result as clean ones."""

import re
import unicodedata

import pytest
from world import finding

from safetynet_audit import AuditError

SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "Windows-1252": lambda text: text.encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "1 for 1.0": lambda text: re.sub(r"(?<![\d.])(\d+)\.0(?![\d.])", r"\1", text).encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_text_file(world, form):
    world.manifest["description"] = "Für Köln"
    world.use_format("nnet").manifest["networks"][1] |= {"file": "n1.jnet", "networkFormat": "jnet"}
    truth = world.save().write_csv(world.csv_rows(True))
    clean = world.audit(truth)
    for path in (*world.folder.iterdir(), truth):
        path.write_bytes(SAVED[form](path.read_text().replace("\\u00fc", "ü")))
    record = world.audit(truth)
    assert (record.verdict, record.sweep, record.subject) == ("pass", clean.sweep, clean.subject)


@pytest.mark.parametrize("form", ["NFC", "NFD"])
def test_backslashes_spaces_and_accents_in_paths(world, form):
    world.manifest["luts"][0]["file"] = ".\\données 1\\t é.json"
    target = world.save().folder / unicodedata.normalize(form, "données 1/t é.json")
    target.parent.mkdir()
    (world.folder / "t0.json").rename(target)
    assert world.audit().verdict == "pass"


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: re.sub(r"-?\d+\.\d+", lambda number: f'"{number[0].replace(".", ",")}"', text),
        lambda text: text.replace(",", "\t"),
        lambda text: "Ground truth, export of x\n\n" + text,
        lambda text: "sep=;\n" + text.replace(",", " ; "),
        lambda text: text.replace("\n", "\n\n,,,,,\n", 3) + "\n\n",
        lambda text: text.swapcase(),
        lambda text: "# " + text,
        lambda text: "# x,y,mode,are the inputs\n" + text,
        lambda text: text + text,
        lambda text: text.replace("\n", ",\n"),
        lambda text: text.replace(",-", ",\u2212"),
    ],
)
def test_csv_from_a_spreadsheet(world, change):
    path = world.write_csv(world.csv_rows(True))
    clean = world.audit(path).sweep
    path.write_text(change(path.read_text()))
    assert world.audit(path).sweep == clean


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("1,000;0;0;1", "ambiguous"),
        ("1 m;0;0;1", "not a number"),
        ("1;0;0;SIDEWAYS", "not an advisory"),
        ("1;0", "truncated"),
        ("#N/A;0;0;1", "not a number"),
        ("1;0;0;1;5", "5 cells"),
    ],
)
def test_a_doubtful_cell_is_named_with_its_line(world, row, cause):
    path = world.write_csv(world.csv_rows())
    path.write_text(path.read_text().replace(",", ";") + row)
    with pytest.raises(AuditError, match=rf"truth\.csv:72: .*{cause}"):
        world.audit(path)


@pytest.mark.parametrize("name", ["t0.json", "n0.nnet", "n0.jnet", "n0.pt", "n0.onnx", "n0.tflite"])
@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[: path.stat().st_size // 2]), "truncated"),
        (lambda path: path.write_bytes(b""), "truncated"),
        (
            lambda path: path.write_text(
                "version https://git-lfs.github.com/spec/v1\noid sha256:0\n"
            ),
            "Git LFS",
        ),
        (lambda path: path.rename(path.with_name(path.name.upper())), "letter case"),
    ],
    ids=["half", "empty", "pointer", "case"],
)
def test_a_failed_download_is_named(world, name, damage, cause):
    world.use_format({"json": "jnet", "pt": "torch"}.get(name[3:], name[3:]))
    damage(world.folder / name)
    record = world.check()
    assert record.verdict == "fail"
    assert cause in record.findings[0].message


def test_a_manifest_that_is_a_pointer_fails(world, cli):
    world.path.write_text("version https://git-lfs.github.com/spec/v1\n")
    assert "Git LFS" in finding(world.check(), "G-001").message
    assert cli("check", world.folder).code == 1


def test_a_commented_table_is_named_as_bad_json(world):
    path = world.folder / "t0.json"
    path.write_text("// exported today\n" + path.read_text())
    assert "no comments" in finding(world.check(), "F-001").remedy
