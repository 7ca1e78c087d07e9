"""The seeded defects, each with what an audit must say of it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from safetynet_audit.selftest.specimen import Specimen, network

Seed = Callable[[Specimen], object]


@dataclass(frozen=True)
class SeededDefect:
    #: Its ID in evidence/requirements.toml.
    requirement: str
    defect: str
    seed: Seed
    #: The rules that must fail and no others, each with its number of grid points if it has one.
    errors: dict[str, int | None] = field(default_factory=dict)
    #: If no rule is to fail.
    otherwise: str = "pass"
    require_proof: bool = False
    #: The rules that must warn, and no others.
    warnings: tuple[str, ...] = ()
    #: Whether some core objective must be no more than partial, though no rule fails.
    partial: bool = False

    @property
    def verdict(self) -> str:
        return "fail" if self.errors else self.otherwise


def _put(path: str, value: object) -> Seed:
    """Set a place such as `table/data/0/outputs`."""

    def seed(specimen: Specimen) -> None:
        *parents, key = [int(part) if part.isdecimal() else part for part in path.split("/")]
        node: Any = vars(specimen)
        for parent in parents:
            node = node[parent]
        node[key] = value

    return seed


def _all(*seeds: Seed) -> Seed:
    return lambda specimen: [seed(specimen) for seed in seeds]


def _rule(rule: str, defect: str, path: str, value: object, *others: str) -> SeededDefect:
    return SeededDefect("TOR-01", defect, _put(path, value), dict.fromkeys((rule, *others)))


def _drop_entry(specimen: Specimen) -> None:
    del specimen.table["data"][0]


def _waive(rule: str) -> Seed:
    return _put("profile", f'[[waivers]]\nrule = "{rule}"\nreason = "A seeded defect."')


def _require(when: str) -> Seed:
    return _put(
        "profile",
        f'[[requirements]]\nid = "R"\ntext = "Seeded."\nwhen = {{ {when} }}\nadvisories = [0]',
    )


def _hold_all_of_mode_0(specimen: Specimen) -> None:
    specimen.table["data"] = [
        {"inputs": {"x": x, "y": y}, "outputs": q} for x, y, mode, *q in specimen.truth if not mode
    ]


def _hold_all(specimen: Specimen) -> None:
    """Both modes have one ground truth, so one table serves."""
    _hold_all_of_mode_0(specimen)
    specimen.manifest["luts"][1]["file"] = "t0.json"


_LOWER_HALF = _put("manifest/networks/0/if/x", {"minimum": 0, "maximum": 4})
# Output 0 is the sound one plus 20 ((2^24 + 1) - 2^24) - 20: the same, unless float32 loses the 1.
_CANCELLING = network(
    ([[1, 0], [0, 0], [0, 0]], [0, 2**24, 1]),
    ([[1, 0, 0], [0, 1, 1], [0, 1, 0]], [0, 0, 0]),
    ([[1, 0, 0], [0, 1, -1]], [0, 0]),
    ([[-1, 20], [1, 0], [0, 0]], [4.5 - 20, -4.5, -20]),
)
# The sound network, but at x = 7 output 0 gains 100 ((2^24 + 0.875) - 2^24): 0 in float32.
_HIDDEN = network(
    ([[1, 0], [0.125, 0], [1, 0], [-1, 0]], [0, 2**24, -7, 7]),
    ([[1, 0, 0, 0], [0, 1, -4096, -4096]], [0, -(2**24)]),
    ([[-1, 100], [1, 0], [0, 0]], [4.5, -4.5, -20]),
)
# At x = 4 output 0 wins by 2^-20, which float32 keeps and no bound can promise.
_NARROW = _put("network/layers/1/biases", [4 + 2.0**-20, -4, -20])

SEEDED_DEFECTS = (
    SeededDefect("TOR-04", "none", lambda _: None, require_proof=True),
    SeededDefect("TOR-08", "none; an ONNX network", _put("network_format", "onnx")),
    SeededDefect(
        "TOR-08", "none; a PyTorch network", _put("network_format", "torch"), warnings=("N-001",)
    ),
    _rule("F-001", "an unknown key", "manifest/extra", 1),
    _rule("M-001", "another manifest version", "manifest/version", "1.1.0", "F-001"),
    _rule("M-002", "another table version", "table/version", "2.0.0", "F-001"),
    _rule("G-001", "a missing file", "manifest/luts/0/file", "absent.json"),
    _rule("G-002", "another datatype", "table/datatype", "float64"),
    _rule("G-003", "table values off the grid", "table/inputs/1/ranges/0/stride", 0.5),
    _rule("G-004", "narrow table limits", "table/inputs/0/maximum", 8),
    _rule("G-005", "another number of outputs", "table/numberOutputs", 4),
    _rule("G-006", "NaN in an entry", "table/data/0/outputs/0", math.nan, "F-001"),
    _rule(
        "G-009",
        "a condition beyond the limits",
        "manifest/luts/1/if/mode",
        {"minimum": 1, "maximum": 2},
    ),
    _rule("G-010", "a condition on something else", "manifest/networks/0/if/weather", 1),
    _rule("L-001", "too few outputs in an entry", "table/data/0/outputs", [0, 1]),
    _rule("L-002", "another table format", "manifest/luts/0/lutFormat", "csv", "F-001"),
    _rule(
        "L-003",
        "two entries for one point",
        "table/data/1",
        {"inputs": {"x": {"minimum": 2, "maximum": 3}, "y": 4}, "outputs": [0, 0, 2]},
    ),
    _rule("N-001", "layers that do not chain", "network/layers/0/biases", [0]),
    _rule("N-002", "a wrongly declared format", "manifest/networks/0/networkFormat", "nnet"),
    SeededDefect("TOR-02", "a gap", _LOWER_HALF, {"G-007": 25}),
    SeededDefect(
        "TOR-02",
        "an overlap",
        _put("manifest/luts/1/if", {"y": {"minimum": 3, "maximum": 4}}),
        {"G-008": 20},
    ),
    SeededDefect(
        "TOR-03",
        "a repeated entry",
        lambda specimen: specimen.table["data"].append(specimen.table["data"][0]),
        {"F-001": None},
    ),
    SeededDefect("TOR-04", "a missing entry", _drop_entry, {"S-001": 1}),
    SeededDefect("TOR-04", "a wrong entry", _put("table/data/1/outputs", [0, 1, 0]), {"S-001": 1}),
    SeededDefect("TOR-08", "a changed bias", _put("network/layers/1/biases/0", 6.5), {"S-001": 5}),
    SeededDefect(
        "TOR-05",
        "none; HDF5 rows in reverse",
        _all(_put("truth_name", "truth.h5"), lambda specimen: specimen.truth.reverse()),
    ),
    SeededDefect(
        "TOR-05",
        "contradictory ground truth",
        lambda specimen: specimen.truth.append([0, 0, 0, 0, 1, 0]),
        {"S-002": 1},
    ),
    SeededDefect(
        "TOR-06", "a missing ground-truth row", lambda specimen: specimen.truth.pop(), {"S-002": 1}
    ),
    SeededDefect(
        "TOR-06", "a waived gap", _all(_LOWER_HALF, _waive("G-007")), otherwise="incomplete"
    ),
    SeededDefect(
        "TOR-07", "none; a tie in place of an entry", _all(_drop_entry, _put("truth/42/3", 1))
    ),
    SeededDefect(
        "TOR-07",
        "a near tie in place of an entry",
        _all(_drop_entry, _put("truth/42/3", 0.999)),
        {"S-001": 1},
    ),
    SeededDefect("TOR-09", "cancellation in float32", _put("network", _CANCELLING), {"S-003": 23}),
    SeededDefect("TOR-10", "a margin within rounding", _NARROW, {"S-003": 5}, require_proof=True),
    SeededDefect(
        "TOR-14",
        "a path out of the folder",
        _put("manifest/luts/0/file", "../truth.csv"),
        {"G-001": None},
    ),
    SeededDefect(
        "TOR-15",
        "the supplier's wide tolerance in place of an entry",
        _all(_drop_entry, _put("profile", "truth.tie_tolerance = 0.99"), _put("truth/42/3", 0.5)),
        {"S-001": 1},
        warnings=("P-001",),
    ),
    SeededDefect(
        "TOR-15",
        "one-hot ground truth read by argmin",
        _put("profile", 'decision = "argmin"'),
        {"S-002": 100},
        warnings=("P-001",),
    ),
    SeededDefect(
        "TOR-15",
        "the supplier's waiver of a wrong advisory",
        _all(_put("network", _CANCELLING), _waive("S-003")),
        {"S-003": 23},
        warnings=("W-001",),
    ),
    SeededDefect(
        "TOR-16",
        "a row beyond the grid",
        lambda specimen: specimen.truth.append([10, 0, 0, 1, 0, 0]),
        warnings=("S-007",),
        partial=True,
    ),
    SeededDefect(
        "TOR-17",
        "a point where all advisories tie",
        _put("truth/0/3", 0),
        warnings=("S-002",),
    ),
    SeededDefect(
        "TOR-17",
        "a penalty that makes an error tie",
        _all(_drop_entry, _put("truth/0/4", -1e13)),
        {"S-002": 1},
        warnings=("S-002",),
    ),
    SeededDefect(
        "TOR-18", "an error that only float64 shows", _put("network", _HIDDEN), {"S-001": 5}
    ),
    SeededDefect("TOR-19", "tables that hold every point", _hold_all, partial=True),
    SeededDefect(
        "TOR-19",
        "a network that is wrong at most points",
        _all(_put("network/layers/1/biases/2", 20), _hold_all_of_mode_0),
        warnings=("S-008",),
    ),
    SeededDefect(
        "TOR-29", "a requirement that is broken", _require("x = { maximum = 4 }"), {"S-009": 4}
    ),
    SeededDefect("TOR-29", "a requirement on no grid point", _require("x = 2.5"), {"P-002": None}),
)
