"""The text of a CSV file as people and spreadsheets save it."""

import csv
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from safetynet_audit.domain import limits
from safetynet_audit.domain.arrays import Array
from safetynet_audit.domain.errors import FormatError, brief
from safetynet_audit.formats.io import text
from safetynet_audit.formats.io.folder import truncated
from safetynet_audit.formats.truth.source import Stream

DELIMITERS = ",;\t|"
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


class _Raw(io.RawIOBase):
    def __init__(self, stream: Stream) -> None:
        self._stream, self._offset = stream, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self._stream.read_some(self._offset, memoryview(buffer))
        self._offset += count
        return count


def _decompressed(stream: Stream) -> Any:
    plain = io.BufferedReader(_Raw(stream), 2**18)
    if plain.peek(6).startswith(b"\x1f\x8b"):
        return gzip.open(plain)
    return lzma.open(plain) if plain.peek(6).startswith(b"\xfd7zXZ\0") else plain


def head_of(stream: Stream) -> bytes:
    """Damage is left for `lines_of` to report."""
    try:
        return bytes(_decompressed(stream).read(2**16))
    except (EOFError, gzip.BadGzipFile, lzma.LZMAError, zlib.error):
        return b""


def lines_of(stream: Stream) -> Iterator[str]:
    """Decompressed by content and decoded, in bounded memory."""
    total = 0
    try:
        binary = _decompressed(stream)
        encoding, errors = text.encoding_of(binary.peek(4)[:4])
        content = io.TextIOWrapper(binary, encoding, errors)
        while line := content.readline(limits.CSV_LINE_CHARACTERS + 1):
            total += len(line)
            if len(line) > limits.CSV_LINE_CHARACTERS or total > limits.CSV_BYTES:
                limits.enforce(len(line), limits.CSV_LINE_CHARACTERS, "characters in a line")
                limits.enforce(total, limits.CSV_BYTES, "characters in the file")
            yield line
    except EOFError as error:
        raise truncated("the compressed data ends early") from error
    except (gzip.BadGzipFile, lzma.LZMAError, zlib.error, UnicodeError) as error:
        raise FormatError(
            f"the file is damaged ({brief(error)})", "Fetch or save it again."
        ) from error


def cells_of(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def is_numeral(cell: str) -> bool:
    return re.fullmatch(r"[+-]?[\d.,]+(e[+-]?\d+)?", cell) is not None


class Numbers:
    """Reads numbers with a decimal point or a decimal comma, and refuses to guess between them."""

    def __init__(self) -> None:
        self._point = False
        self._comma: tuple[int, str] | None = None
        self._surely_decimal = False

    def read(self, cells: Sequence[str], lines: Sequence[int], column: str) -> Array:
        joined = "".join(cells)
        self._point |= "." in joined
        try:
            return np.array(list(map(float, cells)))
        except ValueError:
            return np.array([self._one(*pair, column) for pair in zip(cells, lines, strict=True)])

    def _one(self, cell: str, line: int, column: str) -> float:
        plain = cell.translate(text.TYPESET).strip()
        if "," in plain:
            self._comma = self._comma or (line, cell)
            self._surely_decimal |= not _GROUPED.fullmatch(plain)
        try:
            return float(plain.replace(",", "."))
        except ValueError:
            raise FormatError(
                f"`{brief(cell, 40)}` in the column `{brief(column, 40)}` is not a number",
                "Write a plain number, with no unit and no thousands separator.",
                line=line,
            ) from None

    def finish(self) -> None:
        if self._comma and (self._point or not self._surely_decimal):
            line, cell = self._comma
            raise FormatError(
                f"`{brief(cell, 40)}` is ambiguous: its comma may be a decimal mark or a "
                "thousands separator",
                "Save the numbers with a decimal point and no thousands separator.",
                line=line,
            )
