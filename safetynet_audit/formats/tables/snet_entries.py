"""Decode the entries of an `snet` table into arrays."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, repeat
from operator import attrgetter, itemgetter, methodcaller
from typing import Any

import msgspec
import numpy as np

from safetynet_audit.domain import limits
from safetynet_audit.domain.arrays import Array
from safetynet_audit.domain.errors import FormatError
from safetynet_audit.domain.networks.datatype import fits, is_float, rounded
from safetynet_audit.domain.table import HIGH_OPEN, LOW_OPEN, RANGE, STATED, Column, Outputs
from safetynet_audit.formats.inputs import read_interval
from safetynet_audit.formats.io import jsondoc
from safetynet_audit.formats.io.schema import identity, is_selector

_NUMBERS = {int, float}


class _Range(msgspec.Struct, forbid_unknown_fields=True, gc=False, rename="camel"):
    # JSON has no NaN, so it can stand for a bound that is not stated.
    minimum: float = math.nan
    maximum: float = math.nan
    exclusive_minimum: float = math.nan
    exclusive_maximum: float = math.nan


class _Entry(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    inputs: dict[str, float | _Range]
    outputs: msgspec.Raw


class _Document(msgspec.Struct, forbid_unknown_fields=True, rename="camel"):
    version: msgspec.Raw
    description: msgspec.Raw
    datatype: msgspec.Raw
    inputs: msgspec.Raw
    number_outputs: msgspec.Raw
    data: list[_Entry]


_DECODER = msgspec.json.Decoder(_Document)
_HEADER_KEYS = ("version", "description", "datatype", "inputs", "numberOutputs")


@dataclass
class DecodedEntries:
    columns: dict[str, Column]
    #: The distinct `outputs` values, and each entry's.
    outputs: list[Any]
    output_of: Array
    malformed: Array


def decode_regular(data: bytes) -> tuple[dict[str, Any], DecodedEntries] | None:
    """The fast way, for a table that conforms. Anything else is left to `decode_any`."""
    try:
        document = _DECODER.decode(data)
        limits.enforce(len(document.data), limits.TABLE_ENTRIES, "table entries")
        raw_header = [bytes(raw) for raw in msgspec.structs.astuple(document)[:-1]]
        distinct: dict[bytes, int] = {}
        raw_outputs = map(bytes, map(attrgetter("outputs"), document.data))
        output_of = np.array(
            [distinct.setdefault(raw, len(distinct)) for raw in raw_outputs], np.int32
        )
        outputs = msgspec.json.decode(b"[%b]" % b",".join(distinct), type=list[list[int | float]])
        columns = _columns([entry.inputs for entry in document.data])
        header = [jsondoc.parse_strictly(raw.decode()) for raw in raw_header]
    except (msgspec.MsgspecError, ValueError, RecursionError, FormatError):
        return None
    # msgspec keeps the last of two equal keys in silence. Each key has its colon, though.
    keys = len(_HEADER_KEYS) + 1 + 2 * len(output_of) + sum(raw.count(b":") for raw in raw_header)
    for column in columns.values():
        keys += int(np.count_nonzero(column.form) + 2 * np.count_nonzero(column.form & RANGE))
    if keys != _colons(data) or not all(outputs):
        return None
    entries = DecodedEntries(columns, outputs, output_of, np.zeros(len(output_of), bool))
    return dict(zip(_HEADER_KEYS, header, strict=True)), entries


def _colons(data: bytes, step: int = 2**18) -> int:
    codes = np.frombuffer(data, np.uint8)
    return sum(
        int(np.count_nonzero(codes[at : at + step] == 58)) for at in range(0, len(data), step)
    )


def decode_any(content: str, problems: list[FormatError]) -> tuple[dict[str, Any], DecodedEntries]:
    """The slow way, which says what is wrong and keeps all that is not."""
    header, not_finite = jsondoc.parse(content)
    if not isinstance(header, dict) or not isinstance(header.get("data"), list):
        raise FormatError(
            "the file is JSON, but not an `snet` table: it has no `data` list",
            "Name a lookup table in the standard's format.",
            "L-002",
        )
    items = header.pop("data")
    limits.enforce(len(items), limits.TABLE_ENTRIES, "table entries")
    # One place for each kind of defect is enough to find the rest.
    kinds = {problem.cause: problem for problem in reversed(not_finite)}
    inputs: list[dict[str, float | _Range]] = []
    distinct: dict[object, tuple[int, Any]] = {}
    output_of, malformed = np.zeros(len(items), np.int32), np.zeros(len(items), bool)
    for number, item in enumerate(items):
        for cause, remedy in _departures(item):
            kinds.setdefault(cause, FormatError(cause, remedy, pointer=f"/data/{number}"))
        entry = item if isinstance(item, dict) else {}
        selectors = _selectors(entry.get("inputs"))
        malformed[number] = selectors is None
        inputs.append(selectors or {})
        value = entry.get("outputs")
        output_of[number] = distinct.setdefault(identity(value), (len(distinct), value))[0]
    problems.extend(kinds.values())
    outputs = [value for _, value in distinct.values()]
    return header, DecodedEntries(_columns(inputs), outputs, output_of, malformed)


def _departures(item: Any) -> Iterator[tuple[str, str]]:
    if not isinstance(item, dict) or item.keys() != {"inputs", "outputs"}:
        yield "an entry is not an object of `inputs` and `outputs`", "Give it these two keys alone."
    entry = item if isinstance(item, dict) else {}
    inputs, outputs = entry.get("inputs", {}), entry.get("outputs", [0])
    if not isinstance(inputs, dict) or not all(map(is_selector, inputs.values())):
        yield (
            "an entry's `inputs` do not map ids to numbers or ranges",
            "Write a number, or a range with one lower and one upper bound.",
        )
    if not isinstance(outputs, list) or not outputs or not all(map(jsondoc.is_number, outputs)):
        yield "an entry's `outputs` are not a list of numbers", "Write one number for each output."


def _selectors(inputs: Any) -> dict[str, float | _Range] | None:
    if not isinstance(inputs, dict) or not all(map(read_interval, inputs.values())):
        return None
    try:
        return msgspec.convert(inputs, dict[str, float | _Range])
    except (msgspec.ValidationError, UnicodeError):
        return None


def _columns(inputs: list[dict[str, float | _Range]]) -> dict[str, Column]:
    keys = sorted(set().union(*inputs))
    limits.enforce(len(keys), limits.ENTRY_KEYS, "input names in the entries")
    return {key: _column(inputs, key) for key in keys}


def _column(inputs: list[dict[str, float | _Range]], key: str) -> Column:
    try:
        low = np.fromiter(map(itemgetter(key), inputs), np.float64, len(inputs))
        return Column(low, low, np.full(len(inputs), STATED, np.uint8))
    except (KeyError, TypeError):
        values = np.fromiter(map(methodcaller("get", key, math.nan), inputs), object, len(inputs))
    rows = np.flatnonzero(np.fromiter(map(isinstance, values, repeat(_Range)), bool, len(values)))
    stated_bounds = chain.from_iterable(map(msgspec.structs.astuple, values[rows]))
    bounds = np.fromiter(stated_bounds, np.float64, 4 * len(rows)).reshape(-1, 4)
    values[rows] = 0.0
    low = values.astype(np.float64)
    stated = ~np.isnan(bounds)
    if (stated[:, :2] == stated[:, 2:]).any():
        raise ValueError("a range needs one lower and one upper bound")
    form = np.where(np.isnan(low), 0, STATED).astype(np.uint8)
    form[rows] = STATED | RANGE | LOW_OPEN * stated[:, 2] | HIGH_OPEN * stated[:, 3]
    low[form == 0] = 0
    high = low.copy()
    low[rows], high[rows] = np.fmax(bounds[:, :2], bounds[:, 2:]).T
    return Column(low, high, form)


def outputs_of(values: list[Any], of_entry: Array, datatype: str, width: int) -> Outputs:
    """Round the distinct output vectors to the datatype, and mark those that cannot be used."""
    numeric = np.array([isinstance(v, list) and {*map(type, v)} <= _NUMBERS for v in values], bool)
    wrong_length = np.array([isinstance(v, list) and len(v) != width for v in values], bool)
    readable = numeric & ~wrong_length
    rows = [value if ok else [0] * width for value, ok in zip(values, readable, strict=True)]
    numbers = np.array(rows, np.float64).reshape(-1, width)
    finite = np.isfinite(numbers).all(axis=1)
    if not is_float(datatype):
        # Python's integers, since float64 does not hold every 64-bit one.
        numbers = np.array(rows, object).reshape(-1, width)
    numbers[~finite] = 0
    misfit = ~fits(numbers, datatype).all(axis=1)
    numbers[misfit] = 0
    vectors = rounded(numbers, datatype) + 0 if is_float(datatype) else numbers.astype(datatype)
    # Vectors that differ only in their spelling, or below the datatype's precision, are one.
    marks = np.stack([wrong_length, ~(numeric & finite), misfit], axis=1)
    keys = np.hstack([vectors.view(np.uint8), marks.view(np.uint8)])
    _, first, inverse = np.unique(keys.view(f"V{keys.shape[1]}").ravel(), True, True)
    return Outputs(vectors[first], inverse.astype(np.int32)[of_entry], *marks[first].T)


def duplicates(entries: DecodedEntries, outputs: Outputs) -> Iterator[FormatError]:
    """The schema's `uniqueItems`: sort by a hash, and compare only the entries that share one."""
    digest = outputs.of_entry.astype(np.uint64)
    parts = [p for c in entries.columns.values() for p in (c.low, c.high, c.form)]
    for column in entries.columns.values():
        digest = digest * np.uint64(0x9E3779B97F4A7C15) + (column.low + 0.0).view(np.uint64)
        digest ^= digest >> np.uint64(29)
    ordered = np.sort(digest)
    shared = np.isin(digest, ordered[1:][ordered[1:] == ordered[:-1]]) & ~entries.malformed
    seen: dict[object, int] = {}
    for number in np.flatnonzero(shared).tolist():
        written = identity(entries.outputs[entries.output_of[number]])
        if seen.setdefault((written, *(part[number] for part in parts)), number) != number:
            yield FormatError(
                "an entry is a duplicate of an earlier one", "Remove it.", pointer=f"/data/{number}"
            )
            return
