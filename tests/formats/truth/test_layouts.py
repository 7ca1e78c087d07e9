"""Each layout, in CSV and in xlsx: as `init` drafts it, and against a manifest of one's own."""

import csv
import itertools
import zipfile
from dataclasses import replace

import numpy as np
import pytest
import xlsxwriter

from safetynet_audit import AuditError
from safetynet_audit.construct.spec import read_spec
from safetynet_audit.construct.spec_draft import draft_spec
from safetynet_audit.domain import limits
from safetynet_audit.domain.errors import FormatError
from safetynet_audit.formats.truth.source import Stream
from safetynet_audit.loader.truth import open_truth

NAMES, SPEEDS, GAPS = ["COAST", "EASE", "BRAKE"], [10, 20, 30], [5, 15, 25, 35]
STATES = list(itertools.product(SPEEDS, GAPS))


def q(speed, gap):
    return [0.125 + speed / 997, speed - gap + 5.5 + gap / 991, 2 * (speed - gap) - 0.25]


def index(speed, gap):
    return int(np.argmax(q(speed, gap)))


def best(speed, gap):
    return NAMES[index(speed, gap)]


def rows(row):
    return [row(n, *state) for n, state in enumerate(STATES)]


def crossed(cell):
    return [[speed, *(cell(speed, gap) for gap in GAPS)] for speed in SPEEDS]


def long(name=NAMES.__getitem__, sign=1):
    return [[*state, name(n), sign * q(*state)[n]] for n in range(3) for state in STATES]


HEADER = ["speed", "gap", "advisory"]
LABELS, SCORES = rows(lambda _, *s: [*s, best(*s)]), rows(lambda _, *s: [*s, *q(*s)])
NUMBERED = [[n, *row] for n, row in enumerate(SCORES)]
LAYOUTS = {
    "titles": [["Brakes"], [], ["", *HEADER], *(["", *row] for row in LABELS)],
    "units": [["speed", "gap", "go"], ["m/s", "[m]", "-"], *LABELS],
    "units over Q-values": [["speed", "gap", *NAMES], ["m/s", "m"], *SCORES],
    "numbers as headings": [["speed", "gap", 0, 1, 2], *SCORES],
    "numbers from 1": [["speed", "gap", 1, 2, 3], *SCORES],
    "state number": [["state", "speed", "gap", *NAMES], *NUMBERED],
    "state number and labels": [
        ["s", "speed", "gap", "go"],
        *rows(lambda n, *s: [n + 1, *s, best(*s)]),
    ],
    "long": [["speed", "gap", "action", "q"], *long()],
    "long by state": [["speed", "gap", "a", "value"], *sorted(long(int))],
    "long with any heading": [["speed", "gap", "action", "merit"], *long()],
    "long with an index": [
        ["", "speed", "gap", "action", "Q"],
        *([n, *row] for n, row in enumerate(long())),
    ],
    "long with state numbers": [
        ["state", "speed", "gap", "action", "Q"],
        *([n % 12, *row] for n, row in enumerate(long())),
    ],
    "long with Q first": [["q", "action", "speed", "gap"], *([r[3], r[2], *r[:2]] for r in long())],
    "map with a margin": [[], ["", "speed \\ gap", *GAPS], *(["", *r] for r in crossed(best))],
    "no header, a title": [["Brakes"], [], *SCORES],
    "map": [["speed \\ gap", *GAPS], *crossed(best)],
    "map of indices": [["Brakes"], ["speed/gap", *GAPS], *crossed(index)],
    "map with a name above": [["", "gap"], ["speed", *GAPS], *crossed(best)],
    "map with one name": [["speed", *GAPS], *crossed(best)],
    "map with no name": [["", *GAPS], *crossed(best)],
    "map with a name beside": [
        ["", "", "gap"],
        ["", "", *GAPS],
        *(["speed", *row] for row in crossed(best)),
    ],
    "map from MATLAB": [[0, *GAPS], *crossed(index)],
    "map from pandas": [["", *["advisory"] * 4], ["gap", *GAPS], ["speed"], *crossed(best)],
    "no header": SCORES,
    "no header, labels": LABELS,
    "no header, indices": rows(lambda _, *s: [*s, index(*s)]),
    "no header, row numbers": NUMBERED,
    "pandas' array": [[0, 1, 2, 3, 4], *SCORES],
    "pandas' array and index": [["", 0, 1, 2, 3, 4], *NUMBERED],
    "R": [HEADER, *([str(n + 1), *row] for n, row in enumerate(LABELS))],
    "pandas' index names": [["", "", *NAMES], ["speed", "gap"], *SCORES],
    "pandas' unstack": [["", "", "q", "q", "q"], ["action", "", *NAMES], ["speed", "gap"], *SCORES],
    "pandas' groups": [["speed", "gap", "q", "q", "q"], ["", "", *NAMES], *SCORES],
    "pandas' groups and index": [["", "speed", "gap", "q"], ["", "", "", *NAMES], [], *NUMBERED],
    "groups above": [["state", "state", "q", "q", "q"], ["speed", "gap", *NAMES], *SCORES],
}


def write(path, table, **others):
    if path.suffix == ".xlsx":
        with xlsxwriter.Workbook(path) as book:
            for name, content in (others | {"Policy": table}).items():
                sheet = book.add_worksheet(name)
                for number, row in enumerate(content):
                    sheet.write_row(number, 0, row)
    elif path.suffix == ".txt":
        path.write_text("".join("".join(f"{cell:>22}" for cell in row) + "\n" for row in table))
    else:
        short = table[0] == HEADER
        width = 0 if short else max(map(len, table))
        with path.open("w", newline="") as file:
            csv.writer(file).writerows([*row, *[""] * (width - len(row))] for row in table)
    return path


def own_spec(truth="", gaps=GAPS):
    inputs = "".join(
        f'[[inputs]]\nid = "{id}"\nunit = "{unit}"\nvalues = {values}\n'
        for id, unit, values in (("speed", "m/s", SPEEDS), ("gap", "m", gaps))
    )
    return f"advisories = {NAMES}\n[truth]\n{truth}\n{inputs}"


class Read:
    """A table as an audit reads it, with the spec's keys as the supplier's word."""

    def __init__(self, path, spec):
        path.with_name("spec.toml").write_text(spec)
        bundle = read_spec(str(path.with_name("spec.toml"))).outline
        bundle.provenance.profile = replace(bundle.profile, adopted=False)
        (self.source,) = open_truth(path, bundle, [bundle.grid.box]).sources
        with Stream(path, hashing=False) as stream:
            truth = self.source.open(stream, False).truth_in(bundle.grid.box)
        assert not (truth.missing | truth.contradictory).any()
        self.values, self.advisories = truth.values, bundle.advisories
        pick = np.argmin if bundle.decision.lowest_wins else np.argmax
        self.best = (self.values if self.values.ndim == 1 else pick(self.values, axis=1)).tolist()
        self.unconfirmed = [override.key for override in bundle.provenance.overrides]
        self.left_out = [omission.kind for omission in self.source.omissions]

    def is_right(self):
        names = self.advisories if set(self.advisories) == set(NAMES) else NAMES
        return [names[n] for n in self.best] == [best(s, g) for g in GAPS for s in SPEEDS]


SPACED = ["units", "numbers as headings", "long", "no header", "R", "map of indices"]


@pytest.mark.parametrize(
    ("layout", "suffix"),
    [*itertools.product(LAYOUTS, ["csv", "xlsx"]), *itertools.product(SPACED, ["txt"])],
)
def test_each_layout_is_read(tmp_path, layout, suffix):
    path = write(tmp_path / f"t.{suffix}", LAYOUTS[layout])
    for spec in (own_spec(), draft_spec(path).text):
        read = Read(path, spec)
        assert read.is_right(), spec
        assert (read.unconfirmed, set(read.left_out) - {"text columns"}) == ([], set()), spec


def test_a_title_between_spaces_is_no_header(tmp_path):
    path = write(tmp_path / "t.txt", [["My", "brake", "table"], HEADER, *LABELS])
    assert Read(path, draft_spec(path).text).source.grid.ids == ("speed", "gap")


def test_units_reach_the_spec_and_are_held_to_the_manifest(tmp_path):
    path = write(tmp_path / "t.csv", [HEADER, ["km/h", "(m)", "-"], *LABELS])
    assert 'name = "gap"\nunit = "m"' in draft_spec(path).text
    (remark,) = Read(path, own_spec()).source.remarks
    assert (remark.rule, "speed (km/h)" in remark.message) == ("G-003", True)


@pytest.mark.parametrize(
    ("table", "columns"),
    [
        ([[g, s, int(s > g)] for s in SPEEDS for g in SPEEDS], ["column 2", "column 1"]),
        (
            [["", *SPEEDS], *([g, *(NAMES[s > g] for s in SPEEDS)] for g in SPEEDS)],
            ["column", "row"],
        ),
    ],
)
def test_inputs_with_the_same_values_need_names(tmp_path, table, columns):
    path = write(tmp_path / "t.csv", table)
    with pytest.raises(AuditError, match=r"more than one order.*truth\.columns"):
        Read(path, own_spec(gaps=SPEEDS))
    read = Read(path, own_spec(f"columns = {columns}", SPEEDS))
    assert read.best == [int(s > g) for g in SPEEDS for s in SPEEDS]
    assert read.unconfirmed == ["truth.columns"]


def test_a_long_table_of_costs(tmp_path):
    path = write(tmp_path / "t.csv", [["speed", "gap", "action", "cost"], *long(sign=-1)])
    read = Read(path, draft_spec(path).text)
    assert (read.is_right(), read.unconfirmed) == (True, [])
    with pytest.raises(AuditError, match="argmin"):
        Read(path, own_spec())


def test_a_long_table_hides_nothing(tmp_path):
    path, header = tmp_path / "t.csv", ["speed", "gap", "action", "q"]
    write(path, [header, *long(), [10, 5, "SWERVE", 99]])
    with pytest.raises(FormatError, match="`SWERVE` is not an advisory"):
        Read(path, own_spec())
    write(path, [header, *long(), [10, 5, "EASE", 99]])
    with pytest.raises(FormatError, match="a second Q-value"):
        Read(path, own_spec())
    write(path, [header, *long()[:-1]])
    assert np.isnan(Read(path, own_spec()).values).sum() == 1
    assert "lacks a finite Q-value" in draft_spec(path).warnings[0]
    write(path, [[*header, "reward"], *([*row, -row[-1]] for row in long())])
    with pytest.raises(AuditError, match=r"truth\.q_column"):
        Read(path, own_spec())
    read = Read(path, own_spec('q_column = "q"'))
    assert (read.is_right(), read.unconfirmed) == (True, ["truth.q_column"])
    assert read.left_out == ["columns"]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (
            [["speed", "gap", "action", "q"], *long(), *([*s, "EASE", 99] for s in STATES)],
            "not one row for each state and advisory",
        ),
        ([["speed", "gap", 0, 1, 2, 3], *([*row, 99] for row in SCORES)], "4 numbered columns"),
        ([["speed", "gap", 1, 2], *(row[:4] for row in SCORES)], "2 numbered columns"),
    ],
)
def test_a_table_with_other_q_values_than_advisories_is_refused_for_that(tmp_path, table, cause):
    with pytest.raises(AuditError, match=cause):
        Read(write(tmp_path / "t.csv", table), own_spec())


@pytest.mark.parametrize("place", [0, 2, 5])
@pytest.mark.parametrize("heading", ["visits", "count", "n"])
def test_a_count_is_neither_an_input_nor_an_advisory(tmp_path, heading, place):
    table = [["speed", "gap", *NAMES], *map(list, SCORES)]
    for number, row in enumerate(table):
        row.insert(place, 100 + number * 7 % 13 if number else heading)
    path = write(tmp_path / "t.csv", table)
    read = Read(path, draft_spec(path).text)
    assert (read.is_right(), read.unconfirmed, read.left_out) == (True, [], ["columns"])


@pytest.mark.parametrize("place", [0, 1, 2])
def test_a_constant_q_value_stays_an_advisory(tmp_path, place):
    order = np.roll(range(3), place)
    table = rows(lambda _, *s: [*s, *([0, *q(*s)[1:]][n] for n in order)])
    path = write(tmp_path / "t.csv", [["speed", "gap", *(NAMES[n] for n in order)], *table])
    assert Read(path, draft_spec(path).text).is_right()


@pytest.mark.parametrize(
    ("table", "doubt"),
    [
        ([["state", 0, 1, 2], *rows(lambda n, *s: [n, *q(*s)])], "may only number the rows"),
        ([["", *NAMES], *rows(lambda n, *s: [n, *q(*s)])], "may only number the rows"),
        ([["speed", "gap", *NAMES, "seen"], *([*r, 90 + r[0]] for r in SCORES)], "may be a count"),
        ([["speed", "gap", "A", "B"], *([*r[:2], 0, r[3]] for r in SCORES)], "0 in every row"),
        (SCORES, "no header"),
        ([["Brakes", "by", "me"], HEADER, *LABELS], "line 2 is read as units"),
    ],
)
def test_init_says_what_it_guesses(tmp_path, table, doubt):
    path = write(tmp_path / "t.csv", table)
    draft = draft_spec(path)
    assert doubt in " ".join(draft.warnings)
    assert Read(path, draft.text).values.shape[0] == 12


def test_init_asks_whether_numbers_head_a_map_or_q_values(tmp_path):
    with pytest.raises(AuditError, match=r"values in a map, or advisories.*corner"):
        draft_spec(write(tmp_path / "t.csv", [["speed", 0, 1, 2, 3], *crossed(index)]))


def test_each_sheet_is_read_or_counted(tmp_path):
    notes, old = [["Author", "me"], ["Revision", 3]], [HEADER, *([*s, "COAST"] for s in STATES)]
    path = write(tmp_path / "t.xlsx", [HEADER, *LABELS], Notes=notes)
    read = Read(path, draft_spec(path).text)
    assert (read.is_right(), read.unconfirmed, read.left_out) == (True, [], ["text sheets"])
    write(path, [HEADER, *LABELS], Old=old)
    assert "truth.sheet" in draft_spec(path).warnings[0]
    with pytest.raises(AuditError, match=r"`Old`, `Policy` as truth\.sheet"):
        Read(path, own_spec())
    read = Read(path, own_spec('sheet = "Policy"'))
    assert (read.is_right(), read.unconfirmed, read.left_out) == (True, ["truth.sheet"], ["sheets"])


def workbook(path, change):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.merge_range("A1:C1", "Brakes")
        for number, row in enumerate([HEADER, *LABELS], 1):
            sheet.write_row(number, 0, row)
        change(sheet)
    return path


def test_merged_cells_and_formulas(tmp_path):
    def change(sheet):
        sheet.merge_range("A3:A6", 10)
        sheet.write_formula("B3", "=2+3", None, 5)

    path = workbook(tmp_path / "t.xlsx", change)
    assert Read(path, draft_spec(path).text).is_right()


def test_an_error_cell_is_named(tmp_path):
    path = workbook(tmp_path / "t.xlsx", lambda s: s.write_formula("C5", "=1/0", None, "#DIV/0!"))
    with pytest.raises(AuditError, match=r"xlsx:5: .*#DIV/0!"):
        draft_spec(path)
    with pytest.raises(FormatError, match="`#DIV/0!` is not an advisory"):
        Read(path, own_spec())


SHEET, STRINGS = "xl/worksheets/sheet1.xml", "xl/sharedStrings.xml"


@pytest.mark.parametrize(
    ("part", "old", "new", "cause"),
    [
        (SHEET, 'r="C14"', 'r="XFD1048576"', "reaches row 1,048,576 and column 16,384"),
        (SHEET, "A1:C1", "A1:XFD1048576", "merged ones too"),
        (SHEET, "<sheetData>", "<sheetData>" + " " * 2**20, "bytes, unpacked"),
        (SHEET, "<worksheet", "<!DOCTYPE a><worksheet", "document type"),
        (STRINGS, 'uniqueCount="', 'uniqueCount="99999999', "shared strings"),
        (STRINGS, "COAST", "x" * 30_000, "characters in the cells"),
    ],
    ids=range(6),
)
def test_a_workbook_that_asks_for_too_much(tmp_path, monkeypatch, part, old, new, cause):
    monkeypatch.setattr(limits, "XLSX_BYTES", 2**20)
    monkeypatch.setattr(limits, "XLSX_CHARACTERS", 50_000)
    with (
        zipfile.ZipFile(workbook(tmp_path / "sound.xlsx", lambda _: None)) as sound,
        zipfile.ZipFile(tmp_path / "t.xlsx", "w", zipfile.ZIP_DEFLATED) as greedy,
    ):
        for name in sound.namelist():
            text = sound.read(name).decode()
            greedy.writestr(name, text.replace(old, new) if name == part else text)
    with pytest.raises(AuditError, match=cause):
        draft_spec(tmp_path / "t.xlsx")
