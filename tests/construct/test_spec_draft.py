"""`init TABLE.csv`"""

import itertools
import tomllib

import pytest

from safetynet_audit.construct.spec import read_spec
from safetynet_audit.formats.truth.find import find_truth
from safetynet_audit.formats.truth.source import Stream

STATES = list(itertools.product((0, 0.5, 1.25), (10, 20), ("dry", "ice")))


def advisory(speed, gap, surface):
    return "BRAKE" if speed * (3 if surface == "ice" else 1) > gap / 15 else "HOLD"


def table(header, row, delimiter=","):
    rows = [header, *(row(n, *state) for n, state in enumerate(STATES))]
    return "".join(delimiter.join(map(str, cells)) + "\n" for cells in rows)


PLAIN = table(["speed", "gap", "surface", "go"], lambda _, *state: [*state, advisory(*state)])


@pytest.fixture
def drafted(tmp_path, cli):
    def draft(content, name="brake_table.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return cli("init", tmp_path / name)

    return draft


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("utf-8-sig"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        "Brakes,,,\n,,,\n" + PLAIN + ",,,\n",
        "sep=,\n" + PLAIN.replace("\n", ",,\n"),
        PLAIN.replace("1.25,20,ice", "1.250, 20 ,ICE "),
        table(
            ["Speed (m/s)", "Gap [m]", "Surface", "Go"],
            lambda _, *state: [*state, advisory(*state)],
        ),
        table(["go", "speed", "gap", "surface"], lambda _, *state: [advisory(*state), *state]),
        table(
            ["", "speed", "gap", "surface", "go"], lambda n, *state: [n, *state, advisory(*state)]
        ),
        table(
            ["id", "speed", "gap", "surface", "go", "why"],
            lambda n, *s: [n, *s, advisory(*s), "x" * (n == 2)],
        ),
        table(
            ["speed", "gap", "surface", "HOLD", "BRAKE"],
            lambda n, *s: [*s, n + 0.5, n + (advisory(*s) == "BRAKE")],
        ),
        table(
            ["speed", "gap", "surface", "action", "time"], lambda n, *s: [*s, advisory(*s), n / 7]
        ),
        table(["Rule ID", "speed", "gap", "surface", "go"], lambda n, *s: [n, *s, advisory(*s)]),
        table(
            ["speed", "gap", "surface", "Action", "Label"],
            lambda n, *s: [*s, advisory(*s), f"c{n}"],
        ),
    ],
    ids=range(14),
)
def test_the_draft_reads_the_table_as_it_was_meant(drafted, tmp_path, content):
    result = drafted(content)
    assert (result.code, "warning" in result.out) == (0, False), result
    spec = read_spec(str(tmp_path / "spec.toml"))
    outline, grid = spec.outline, spec.outline.grid
    assert (grid.ids, len(spec.subsystems)) == (("speed", "gap", "surface"), 2)
    assert outline.manifest.function in ("brake table", "Brakes")
    (source,) = find_truth(
        tmp_path / "brake_table.csv", outline, outline.profile.truth, False
    ).sources
    with Stream(source.path, hashing=False) as stream:
        truth = source.open(stream, False).truth_in(grid.box)
    best = truth.values if truth.values.ndim == 1 else truth.values.argmax(axis=1)
    in_grid_order = sorted(STATES, key=lambda state: state[::-1])
    assert not truth.missing.any()
    assert [outline.advisories[n] for n in best] == [advisory(*state) for state in in_grid_order]


def test_it_says_which_rows_are_missing_or_doubled(drafted):
    lines = PLAIN.splitlines(keepends=True)
    out = drafted("".join([*lines[:-1], lines[1], lines[2].replace("HOLD", "BRAKE")])).out
    assert "1 row is missing, of 12" in out
    assert "  speed=1.25, gap=20, surface=ice\n" in out
    assert "line 13 repeats line 2: speed=0, gap=10, surface=dry" in out
    assert "line 14 contradicts line 3" in out


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("1,2,3\n4,5,6\n", "no header"),
        ("speed,go\n", "no rows"),
        (
            PLAIN.replace("0.5,10,dry", "n/a,10,dry"),
            "csv:6: the column `speed` has `n/a` among numbers",
        ),
        (PLAIN.replace("0.5,10,dry", "0.5,10,"), "csv:6: the column `surface` has an empty cell"),
        ("a;go\n1,000;X\n2,000;Y\n", "ambiguous"),
        (b"PK\x03\x04" + b"." * 26 + b"[Content_Types]", "a spreadsheet"),
        ("a;go\n500;X\n1.000;Y\n", "csv:3: `1.000` is ambiguous"),
        ("a,zone,action\n1,near,GO\n2,far,\n3,far,\n", "the column `action` has an empty cell"),
        (PLAIN.replace("BRAKE", "#N/A", 1), "`#N/A`, which is no value"),
        (PLAIN.replace("ice", "*"), "`*`, which is no value"),
        (PLAIN.replace("1.25", "inf"), "csv:10: the input `speed` has the value inf"),
    ],
    ids=range(12),
)
def test_a_table_that_cannot_be_read_is_named(drafted, tmp_path, content, cause):
    result = drafted(content)
    assert (result.code, cause in result.err, (tmp_path / "spec.toml").exists()) == (
        2,
        True,
        False,
    ), result


def test_it_never_overwrites(drafted, tmp_path):
    (tmp_path / "spec.toml").write_text("mine")
    assert (drafted(PLAIN).code, (tmp_path / "spec.toml").read_text()) == (2, "mine")


def test_any_heading_gives_a_usable_id(drafted, tmp_path):
    drafted(
        table(['2nd "gear"', "max", "Höhe über Grund", "go"], lambda _, *s: [*s, 1 + (s[0] > 0)])
    )
    spec = tomllib.loads((tmp_path / "spec.toml").read_text())
    assert [item["id"] for item in spec["inputs"]] == ["x_2nd_gear", "max_", "höhe_über_grund"]
    assert spec["advisories"] == ["0", "1", "2"]


@pytest.mark.parametrize(
    ("content", "doubt"),
    [
        ("speed,dry,wet,ice\n10,0,0,1\n20,0,1,2\n30,1,2,2\n", "looks like codes"),
        ("speed,dry,ice\n10,GO,GO\n20,GO,STOP\n30,STOP,STOP\n", "may be in `dry` instead"),
        ("load,go\n10%,X\n20%,Y\n", "read as names, such as `10%`"),
        (PLAIN.replace("BRAKE", "BRAKE.", 1), "has both `BRAKE.` and `BRAKE`"),
    ],
)
def test_a_doubtful_reading_is_a_warning(drafted, content, doubt):
    assert doubt in drafted(content).out


def test_penalties_are_costs_and_other_numbers_are_no_q_values(drafted, tmp_path):
    header = ["speed", "gap", "surface", "TTC", "Penalty hold", "Penalty brake"]
    out = drafted(table(header, lambda n, *s: [*s, n / 3, n / 7, 1 - n / 7])).out
    assert "the lowest is best: Penalty hold, Penalty brake" in out
    assert tomllib.loads((tmp_path / "spec.toml").read_text())["decision"] == "argmin"
