"""S-001: every grid point gets a correct advisory."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from safetynet_audit.domain.finding import RuleResult, Skipped, counted, describe_point
from safetynet_audit.rules.rule import Rule
from safetynet_audit.sweep.analysis import Analysis, Conclusion
from safetynet_audit.sweep.chunk_state import ChunkState
from safetynet_audit.sweep.results import marks
from safetynet_audit.sweep.results.counts import Counts
from safetynet_audit.sweep.results.hints import better_reading
from safetynet_audit.sweep.results.totals import Totals
from safetynet_audit.sweep.results.witnesses import at_points, first_point

RULE = Rule(
    "S-001",
    "Every grid point gets a correct advisory",
    "No grid point gets a wrong advisory, from a network or from a table entry. An advisory is "
    "correct if its Q-value is within `tie_tolerance` of the best.",
    "This is the claim that a Safety Net makes.",
    "Add or correct the table entries. `safetynet-audit repair` does that.",
    waivable=False,
)


@dataclass
class Barred(Counts):
    #: Wrong points at which the best advisory is not admissible.
    points: int = 0


class AdvisoriesAnalysis(Analysis):
    rule = RULE
    listed = (marks.WRONG,)

    def count(self, state: ChunkState) -> None:
        wrong = np.flatnonzero(state.planes.marked(marks.WRONG))
        if (allowed := state.chunk.decision.allowed_at(state.box, wrong)) is not None:
            barred = ~allowed[state.planes.truth[wrong], np.arange(len(wrong))]
            state.counts.add(Barred(int(np.count_nonzero(barred))))

    def conclude(self, totals: Totals) -> Conclusion:
        bundle, count, points = totals.bundle, totals.marks, totals.bundle.grid.box.size
        entries = {table.name: table.file.entries for table in bundle.tables if table.file}
        unchecked = count[marks.UNCHECKED] + points - totals.points
        restricted = bundle.decision.axis is not None
        figures = {
            "points": points,
            "swept_points": totals.points,
            "unchecked_points": unchecked,
            "network_errors": count[marks.NETWORK_WRONG],
            "strict_network_errors": count[marks.NETWORK_NOT_BEST],
            "lut_entries": sum(entries.values()),
            "lut_points": count[marks.HELD],
            "residual_errors": count[marks.WRONG],
            "tie_only_points": count[marks.TIE_ONLY],
            "inadmissible_choices": count[marks.INADMISSIBLE] if restricted else None,
        }
        return Conclusion(_results(totals, unchecked), sweep=figures)


def _results(totals: Totals, unchecked: int) -> Iterator[RuleResult]:
    what = "The Safety Net gives a wrong advisory at {}"
    if not totals.has_q_values:
        what += (
            " (the ground truth holds advisories and no Q-values, so it cannot show "
            "ties: some of these may be equally good)"
        )
    yield from at_points(totals, marks.WRONG, RULE.id, what, _remedy(totals))
    if unchecked:
        yield Skipped(
            f"{counted(unchecked, 'grid point')} had no answer, no single answer or no ground "
            f"truth, such as {describe_point(first_point(totals, marks.UNCHECKED))}"
        )


def _remedy(totals: Totals) -> str:
    if barred := totals.counts[Barred].points:
        return (
            f"At {barred:,} of them, [admissible] in the profile rules out the ground truth's "
            "best advisory. Make the two agree."
        )
    remedy, profile = RULE.remedy, totals.bundle.profile
    if not totals.has_q_values:
        remedy = f"Audit against Q-values to tell ties from errors. {remedy}"
    if setting := better_reading(totals):
        remedy = f"The tables fit another reading of the networks: try {setting} in the profile."
    if totals.has_q_values and profile.tie_tolerance > profile.accepted_tolerance:
        remedy += (
            f" truth.tie_tolerance in {profile.name} was not applied, since it is the "
            "supplier's word."
        )
    return remedy
