"""Text in any script, whichever fonts the machine has."""

import io

import pypdf
from world import World

from safetynet_audit.report import pdf

#: Unicode has not assigned these, so no font has them.
UNKNOWN = "\u0378\U0001fff0"


def first_page(content):
    return pypdf.PdfReader(io.BytesIO(content)).pages[0]


def test_a_character_that_no_font_has_is_written_as_its_escape():
    page = first_page(pdf.render_pdf(f"<p>ρ{UNKNOWN}</p>", b"{}"))
    assert page.extract_text() == r"ρ\u0378\U0001fff0"


def test_a_verdict_without_a_glyph_for_its_symbol_is_still_read(tmp_path, cli, monkeypatch):
    world = World(tmp_path, {"x": [0, 1, 2, 3], "mode": [0]})
    monkeypatch.setattr(pdf, "_without_a_glyph", lambda _: {"✓"})
    assert cli(*world.audit_arguments()).code == 0
    assert r"\u2713 PASS" in first_page((world.out / "dossier.pdf").read_bytes()).extract_text()
    assert cli("verify", world.out, "--bundle", world.folder).code == 0
