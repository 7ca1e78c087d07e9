"""The dossier says what is so for this Safety Net, and says it once."""

import re

from dossiers import render_html
from world import World

from safetynet_audit.verify.dossier_facts import text_of_html


def text(record, section=None):
    page = render_html(record, b"")
    if section:
        page = re.search(rf'(?s) id="{section}".*?</(section|header)>', page)[0]
    return " ".join(text_of_html(page).split())


def test_a_rule_that_warned_is_not_listed_as_passed(world):
    header, *rows = world.csv_rows()
    record = world.save().audit(world.write_csv([header, *rows, [999, *rows[0][1:]]]))
    assert re.search(r"S-007 [^.]+\. ! warning", text(record, "rules"))
    assert re.search(r"S-001 [^.]+\. ✓ passed", text(record, "rules"))
    assert "Review the waivers" not in text(record)


def test_the_first_page_has_a_figure_between_points_and_the_odd_its_uneven_values(tmp_path):
    record = (
        World(tmp_path, {"x": [0, 1, 4.5, 2000], "y": [-1, 0, 1], "mode": [0, 1]}).save().audit()
    )
    assert f"of {record.sweep.interpolation.samples:,} sampled states" in text(record, "summary")
    assert re.findall(r"values of (\w) are uneven: (.*?)\. ", text(record, "odd")) == [
        ("x", "0, 1, 4.5, 2000")
    ]


def test_a_table_of_advisories_gets_no_aircraft_and_no_interpolation(world):
    record = world.save().audit(world.write_csv(world.csv_rows()))
    assert not re.findall(
        r"aircraft|\bfl(?:y|ies|own)\b|conflict|interpolates Q|interpolating", text(record)
    )


def test_the_condition_of_the_proof_is_not_repeated_with_each_figure(world):
    record = world.save().audit(prove=True)
    places = ("summary", "argument", "evidence", "rounding", "assumptions", "rules")
    stated = [
        each for each in places if re.search("(only )?if[^.]* in float64", text(record, each))
    ]
    assert stated == ["summary", "rounding", "assumptions"]


def test_no_badge_leaves_its_cell_on_a_phone(world, visit):
    (page := world.root / "page.html").write_text(render_html(world.save().audit(), b""))
    shown = visit(page, viewport={"width": 390, "height": 800})
    overflowing = """[...document.querySelectorAll("td .badge")].filter((badge) =>
        badge.getBoundingClientRect().right > badge.closest("td").getBoundingClientRect().right
    ).length"""
    assert shown.evaluate(overflowing) == 0
    assert shown.evaluate("document.documentElement.scrollWidth") == 390
