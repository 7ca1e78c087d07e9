"""Large JSON tables, kept as arrays so that `--resume` need not decode them again."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from safetynet_audit.domain import limits
from safetynet_audit.domain.table import Column
from safetynet_audit.formats.io import store
from safetynet_audit.formats.tables.snet_entries import DecodedEntries, decode_regular
from safetynet_audit.version import __version__

#: A smaller table decodes in a few hundredths of a second.
LEAST_BYTES = 4 * limits.MIB


@dataclass(frozen=True)
class _Kept:
    #: The header and the distinct outputs, as JSON.
    rest: str
    output_of: bytes
    #: Each column's low ends, its high ends unless they are the same, and its forms.
    columns: dict[str, tuple[bytes, bytes | None, bytes]]


@dataclass(frozen=True)
class DecodedTables:
    store: store.Store
    #: Without it, tables are only put in.
    reuse: bool

    @property
    def has_any(self) -> bool:
        return self.reuse and self.store.count() > 0

    def decode(self, data: bytes, sha256: str) -> tuple[dict[str, Any], DecodedEntries] | None:
        """As `decode_regular`."""
        if len(data) < LEAST_BYTES:
            return decode_regular(data)
        if self.reuse and (kept := self.store.get(_name(sha256), _Kept)):
            return _unpacked(kept)
        if decoded := decode_regular(data):
            self.store.put(_name(sha256), store.encode(_packed(*decoded)))
        return decoded

    def keep_only(self, hashes: list[str]) -> None:
        self.store.keep_only(set(map(_name, hashes)))


def _name(sha256: str) -> str:
    return store.digest(__version__, sha256)


def _packed(header: dict[str, Any], entries: DecodedEntries) -> _Kept:
    columns = {
        key: (
            column.low.astype("<f8").tobytes(),
            None if column.high is column.low else column.high.astype("<f8").tobytes(),
            column.form.tobytes(),
        )
        for key, column in entries.columns.items()
    }
    rest = json.dumps([header, entries.outputs])
    return _Kept(rest, entries.output_of.astype("<i4").tobytes(), columns)


def _unpacked(kept: _Kept) -> tuple[dict[str, Any], DecodedEntries]:
    header, outputs = json.loads(kept.rest)
    columns = {}
    for key, (low, high, form) in kept.columns.items():
        lows = np.frombuffer(low, "<f8")
        highs = lows if high is None else np.frombuffer(high, "<f8")
        columns[key] = Column(lows, highs, np.frombuffer(form, np.uint8))
    output_of = np.frombuffer(kept.output_of, "<i4")
    return header, DecodedEntries(columns, outputs, output_of, np.zeros(len(output_of), bool))
