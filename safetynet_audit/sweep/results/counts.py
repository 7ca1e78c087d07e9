"""Typed counts, which add up over networks and chunks."""

from dataclasses import dataclass
from typing import Any, Self, TypeVar

import msgspec

C = TypeVar("C", bound="Counts")


@dataclass
class Counts:
    """What an analysis counts. Each field of a subclass has a default that stands for nothing.

    Numbers add, lists add by place and dicts by key. Override `merge` for any other rule.
    """

    def merge(self, other: Self) -> None:
        for name, value in vars(other).items():
            setattr(self, name, _add(getattr(self, name), value))


def _add(total: Any, part: Any) -> Any:
    if isinstance(total, dict):
        for key, value in part.items():
            total[key] = _add(total[key], value) if key in total else value
        return total
    if isinstance(total, list):
        return [_add(*pair) for pair in zip(total, part, strict=True)] if total else part
    return total + part


class CountsByKind:
    """The sum so far of each subclass of `Counts`."""

    def __init__(self) -> None:
        self._counts: dict[type[Counts], Any] = {}

    def __getitem__(self, kind: type[C]) -> C:
        counts: C = self._counts.setdefault(kind, kind())
        return counts

    def add(self, counts: Counts) -> None:
        self[type(counts)].merge(counts)

    def pack(self) -> dict[str, bytes]:
        return {repr(kind): msgspec.msgpack.encode(counts) for kind, counts in self._counts.items()}

    def add_packed(self, packed: dict[str, bytes]) -> None:
        kinds = {repr(kind): kind for kind in Counts.__subclasses__()}
        for name, content in packed.items():
            self.add(msgspec.msgpack.decode(content, type=kinds[name]))
