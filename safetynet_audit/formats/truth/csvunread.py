"""The columns and rows of a CSV file that its reading passes over."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from safetynet_audit.domain.errors import brief
from safetynet_audit.domain.omission import Omission, OmissionKind
from safetynet_audit.formats.text import label

_NUMBERED = re.compile(r"q_?\d+")
#: Numbers that say nothing new: a row's number, or the label that the Q-values give.
_LABELS = ("", "index", "advisory")


@dataclass(frozen=True)
class Unread:
    omissions: tuple[Omission, ...]
    #: The columns that may hold the Q-values of a further advisory.
    like_q_values: tuple[int, ...]


def number_in(cells: Sequence[str]) -> float:
    """The first cell as a number; NaN if there is none."""
    try:
        return float(label(cells[0]).replace(",", "."))
    except (ValueError, IndexError):
        return math.nan


def find_unread(
    name: str,
    rows: list[list[str]],
    header_line: int,
    header: tuple[str, ...],
    read: Collection[int],
    q_columns: Sequence[int],
    in_doubt: bool,
) -> Unread:
    """`rows` are the file's first. If `in_doubt`, there may be more advisories than `q_columns`."""
    unread = [column for column in range(len(header)) if column not in read]
    numeric = [
        column
        for column in unread
        if header[column] not in _LABELS
        and any(not math.isnan(number_in(row[column:])) for row in rows[header_line:])
    ]
    kinds: dict[OmissionKind, list[int]] = {
        "columns": numeric,
        "text columns": [column for column in unread if column not in numeric],
    }
    omissions = [
        Omission(kind, name, len(columns), brief(", ".join(f"`{header[n]}`" for n in columns)))
        for kind, columns in kinds.items()
        if columns
    ]
    early = sum(
        all(not math.isnan(number_in(row[column:])) for column in read if column not in q_columns)
        and len(row) > max(read)
        for row in rows[: header_line - 1]
    )
    if early:
        omissions.append(Omission("rows", name, early, "above the header"))
    # Where the Q-values are numbered, a further one is too.
    numbered = all(_NUMBERED.fullmatch(header[column]) for column in q_columns)
    like_q_values = [
        column
        for column in (unread if numbered else numeric)
        if in_doubt and (not numbered or _NUMBERED.fullmatch(header[column]))
    ]
    return Unread(tuple(omissions), tuple(like_q_values))
