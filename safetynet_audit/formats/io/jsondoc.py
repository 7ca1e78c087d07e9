"""Strict JSON, and the line on which a JSON pointer's value stands."""

import json
import math
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from safetynet_audit.domain import limits
from safetynet_audit.domain.errors import FormatError, LimitError, brief
from safetynet_audit.domain.manifest import pointer
from safetynet_audit.formats.io.folder import truncated

_SKIP = re.compile(r"[\s,:]*")


class Constant(float):
    """NaN or Infinity, which Python writes and JSON does not have."""


class _Repeats(dict[str, Any]):
    key: str


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    plain = dict(pairs)
    if len(plain) == len(pairs):
        return plain
    marked = _Repeats(plain)
    marked.key = Counter(key for key, _ in pairs).most_common(1)[0][0]
    return marked


def _integer(digits: str) -> int | float:
    return int(digits) if len(digits) < 300 else float(digits)


def parse(text: str) -> tuple[Any, list[FormatError]]:
    """The document, and its numbers that are not finite. Anything ambiguous raises."""
    try:
        document = json.loads(
            text, object_pairs_hook=_object, parse_constant=Constant, parse_int=_integer
        )
    except json.JSONDecodeError as error:
        if _ends_early(text, error):
            raise truncated("the JSON ends early", error.lineno) from error
        raise FormatError(
            f"the file is not JSON: {error.msg} (column {error.colno})",
            "Correct the syntax. JSON has no comments, trailing commas or typographic quotes.",
            line=error.lineno,
        ) from error
    except RecursionError as error:
        raise LimitError(
            f"the nesting is far past the limit of {limits.NESTING} levels",
            "Check that the file is the one you meant.",
        ) from error
    return document, list(_inspect(document, ()))


def _ends_early(text: str, error: json.JSONDecodeError) -> bool:
    rest = text[error.pos : error.pos + 64].strip("\0 \n\t")
    return error.msg.startswith("Unterminated") or (
        not error.msg.startswith("Extra") and re.fullmatch(r"[\w.+\\-]*", rest) is not None
    )


def _inspect(value: Any, path: tuple[object, ...]) -> Iterator[FormatError]:
    if isinstance(value, _Repeats):
        raise FormatError(
            f"the key `{brief(value.key)}` is a duplicate, so readers may disagree on its value",
            "Keep one of them.",
            pointer=pointer(*path, value.key),
        )
    if isinstance(value, dict | list):
        limits.enforce(len(path), limits.NESTING, "levels of nesting")
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            if type(item) is not float or not math.isfinite(item):
                yield from _inspect(item, (*path, key))
    elif isinstance(value, float) and not math.isfinite(value):
        yield FormatError(
            "NaN and Infinity are not JSON"
            if isinstance(value, Constant)
            else "a number is too large",
            "Write a finite number.",
            pointer=pointer(*path),
        )


def parse_strictly(text: str) -> Any:
    document, problems = parse(text)
    if problems:
        raise problems[0]
    return document


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def whole_number(value: Any) -> int | None:
    """JSON does not tell 5 from 5.0."""
    return int(value) if is_number(value) and math.isfinite(value) and value % 1 == 0 else None


class Lines:
    """Finds lines lazily: a large array is scanned only as far as a pointer leads into it."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._decoder = json.JSONDecoder(parse_int=str)
        self._scans: dict[
            int, tuple[dict[str, tuple[int, int]], Iterator[tuple[str, int, int]]]
        ] = {}
        self._last = (0, 1)

    def find(self, target: str) -> tuple[int, str, bool]:
        """The line and text of the deepest part of the pointer that exists, and if that is all."""
        shown = position = self._skip(0)
        found: tuple[int, int] | None = shown, position
        for part in target.split("/")[1:]:
            found = self._child(position, part.replace("~1", "/").replace("~0", "~"))
            if found is None:
                break
            shown, position = found
        start, line = self._last if self._last[0] <= shown else (0, 1)
        self._last = shown, line + self._text.count("\n", start, shown)
        excerpt = brief(self._text[shown : shown + 200].partition("\n")[0], 100)
        return self._last[1], excerpt, found is not None

    def _skip(self, position: int) -> int:
        match = _SKIP.match(self._text, position)
        return match.end() if match else position

    def _child(self, position: int, key: str) -> tuple[int, int] | None:
        known, scan = self._scans.setdefault(position, ({}, self._children(position)))
        if key not in known:
            for name, start, value in scan:
                known[name] = start, value
                if name == key:
                    break
        return known.get(key)

    def _children(self, position: int) -> Iterator[tuple[str, int, int]]:
        opener, index = self._text[position : position + 1], 0
        position = self._skip(position + 1)
        try:
            while opener in ("{", "[") and self._text[position] not in "]}":
                start, name = position, str(index)
                if opener == "{":
                    name, position = self._decoder.raw_decode(self._text, position)
                    position = self._skip(position)
                yield str(name), start, position
                position = self._skip(self._decoder.raw_decode(self._text, position)[1])
                index += 1
        except (ValueError, IndexError, RecursionError):
            return
