"""Lay out the argument in Goal Structuring Notation."""

import textwrap
from dataclasses import dataclass

from safetynet_audit.objectives.statuses import status_of
from safetynet_audit.record.model import Record, State, Status

#: As many as fit on one page. The trace matrix has them all.
GOALS, SOLUTIONS = 10, 4


@dataclass(frozen=True)
class Solution:
    id: str
    lines: list[str]
    state: State
    section: str


@dataclass(frozen=True)
class Goal:
    id: str
    lines: list[str]
    status: Status
    objectives: str
    solutions: list[Solution]


def goals(record: Record) -> list[Goal]:
    """One for each claim of a core objective."""
    results = {one.id: one for one in record.trace.checks}
    numbers: dict[str, int] = {}
    found: list[Goal] = []
    for claim in record.trace.claims:
        served = [
            one.id for one in record.objectives if one.group == "core" and claim.id in one.claims
        ]
        own = [results[name] for name in claim.checks if name in results]
        if not served:
            continue
        solutions = [
            Solution(
                f"Sn{numbers.setdefault(one.id, len(numbers) + 1)}",
                textwrap.wrap(
                    one.id.replace(":", " ").replace("-", " ", 0 if ":" in one.id else -1),
                    11,
                    max_lines=2,
                    placeholder="…",
                ),
                one.state,
                one.section,
            )
            for one in own[:SOLUTIONS]
        ]
        lines = textwrap.wrap(claim.text, 40, max_lines=2, placeholder="…")
        objectives = textwrap.shorten(", ".join(served), 44, placeholder=" …")
        found.append(
            Goal(
                f"G{len(found) + 2}",
                lines,
                status_of({one.state for one in own}),
                objectives,
                solutions,
            )
        )
    return found
