"""Text in any script, whichever fonts the machine has."""

import io
import os
import subprocess
import sys

import pypdf
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from world import World

from safetynet_audit.report.dossier import pdf

#: Unicode has not assigned these, so no font has them.
UNKNOWN = "\u0378\U0001fff0"


def first_page(content):
    return pypdf.PdfReader(io.BytesIO(content)).pages[0]


def test_a_character_that_no_font_has_is_written_as_its_escape():
    page = first_page(pdf.render_pdf(f"<p>ρ{UNKNOWN}</p>", {}))
    assert page.extract_text() == r"ρ\u0378\U0001fff0"


@pytest.mark.slow
def test_a_verdict_without_a_glyph_for_its_symbol_is_still_read(tmp_path, cli, monkeypatch):
    world = World(tmp_path, {"x": [0, 1, 2, 3], "mode": [0]})
    monkeypatch.setattr(pdf, "_without_a_glyph", lambda _: {"✓"})
    assert cli(*world.audit_arguments()).code == 0
    assert r"\u2713 PASS" in first_page((world.out / "dossier.pdf").read_bytes()).extract_text()
    assert cli("verify", world.out, "--bundle", world.folder).code == 0


def write_font(path, character):
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    pen.lineTo((250, 700))
    pen.lineTo((500, 0))
    pen.closePath()
    glyphs = dict.fromkeys([".notdef", "triangle"], pen.glyph())
    font = FontBuilder(1000)
    font.setupGlyphOrder(list(glyphs))
    font.setupCharacterMap({ord(character): "triangle"})
    font.setupGlyf(glyphs)
    font.setupHorizontalMetrics(dict.fromkeys(glyphs, (600, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Triangle", "styleName": "Regular"})
    font.setupOS2()
    font.setupPost()
    path.parent.mkdir(parents=True)
    font.save(path)


def verify_from_another_machine(cli, folder, text, fonts):
    """`fonts` is the environment that gives the supplier's machine its own."""
    world = World(folder, {"x": [0, 1, 2, 3], "mode": [0]})
    world.manifest["function"] = text
    audit = sys.executable, "-m", "safetynet_audit", *world.save().audit_arguments()
    environment = os.environ | {"XDG_CACHE_HOME": str(folder / "cache")} | fonts
    subprocess.run(audit, env=environment, check=True)
    return cli("verify", world.out, "--bundle", world.folder)


@pytest.mark.slow
def test_a_font_that_only_the_supplier_has_raises_no_alarm(tmp_path, cli):
    write_font(tmp_path / "data" / "fonts" / "triangle.ttf", "\U00013000")
    fonts = {"XDG_DATA_HOME": str(tmp_path / "data")}
    assert verify_from_another_machine(cli, tmp_path, "\U00013000", fonts).code == 0


@pytest.mark.slow
def test_a_font_that_only_a_sequence_selects_raises_no_alarm(tmp_path, cli):
    """Neither the warning sign nor the selector alone needs the emoji font."""
    (tmp_path / "fonts.conf").write_text(
        "<fontconfig><include>/etc/fonts/fonts.conf</include>"
        "<selectfont><rejectfont><glob>*Emoji*</glob></rejectfont></selectfont></fontconfig>"
    )
    fonts = {"FONTCONFIG_FILE": str(tmp_path / "fonts.conf")}
    assert verify_from_another_machine(cli, tmp_path, "\u26a0\ufe0f", fonts).code == 0
