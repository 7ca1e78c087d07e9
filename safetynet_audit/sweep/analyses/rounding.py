"""S-003: rounding changes no advisory, as seen on this machine and as proved."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from safetynet_audit.domain.arrays import Array
from safetynet_audit.domain.bundle import Bundle
from safetynet_audit.domain.findings.finding import (
    Assumption,
    Finding,
    Location,
    NotApplicable,
    RuleResult,
    Severity,
    counted,
)
from safetynet_audit.domain.judge import ACCEPTED
from safetynet_audit.domain.networks.decision import NONE
from safetynet_audit.record import sweep_figures
from safetynet_audit.record.model import Record
from safetynet_audit.rules.rule import Rule
from safetynet_audit.sweep.analysis import Analysis, Conclusion
from safetynet_audit.sweep.chunk_state import ChunkState, Inference
from safetynet_audit.sweep.inference import proof
from safetynet_audit.sweep.results.counts import Counts
from safetynet_audit.sweep.results.figures import RoundingErrors
from safetynet_audit.sweep.results.marks import Mark
from safetynet_audit.sweep.results.totals import Totals
from safetynet_audit.sweep.results.witnesses import at_points, witness

RULE = Rule(
    "S-003",
    "Rounding changes no advisory",
    "At no point that a network answers does the declared datatype give a wrong advisory on "
    "this machine where float64 gives a right one. With `--prove`, points that are not "
    "proved safe are a warning, or an error with `--require-proof`. Only the warning can be "
    f"waived. Mind that {sweep_figures.PROOF_CONDITION}.",
    "Another processor adds in another order, and a close call can then fall the other way.",
    "Move these points into the tables. `safetynet-audit repair --harden` does that.",
)

ROUNDED_WRONG = Mark("rounding")
ROUNDED_OFF_GRID = Mark("rounding-off-grid")
UNPROVED = Mark("unproved")


@dataclass
class Answered(Counts):
    #: The checked points that a network answers.
    points: int = 0
    #: Those of them that a graph answers, so that they cannot be settled.
    unsettled: int = 0
    #: Those at which the advisory hangs on how a runtime rounds a final Softmax.
    on_softmax: int = 0


class RoundingAnalysis(Analysis):
    rule = RULE
    listed = (ROUNDED_WRONG, UNPROVED, ROUNDED_OFF_GRID)

    @staticmethod
    def summary(record: Record) -> Iterator[str]:
        if record.rounding:
            yield (
                f"rounding proof: {record.rounding.unproved_points:,} of "
                f"{record.rounding.points:,} network answers unproved; "
                f"{sweep_figures.PROOF_CONDITION}"
            )

    def count_network(self, state: ChunkState, inference: Inference) -> None:
        predictor = inference.evaluator.predictor
        points = int(np.count_nonzero(inference.answers))
        unsettled = 0 if predictor.layers else points
        state.counts.add(Answered(points, unsettled, _count_on_softmax(state, inference)))
        mark_rounding_errors(state, inference, inference.native.advisory)
        if state.chunk.options.prove:
            covered = proof.obstacle(predictor) is None
            unproved = _unproved(state, inference) if covered else inference.answers
            state.planes.mark(UNPROVED, inference.where[unproved])

    def conclude(self, totals: Totals) -> Conclusion:
        options = totals.plan.options
        figures = _proof_figures(totals) if options.prove else None
        condition = Assumption(
            "the target's inputs", sweep_figures.PROOF_CONDITION, "the rounding proof"
        )
        return Conclusion(
            _results(totals, figures),
            [RoundingErrors(totals.marks[ROUNDED_WRONG]), figures],
            assumptions=[condition] if options.prove else [],
        )


def mark_rounding_errors(state: ChunkState, inference: Inference, native: Array) -> None:
    """Mark where an engine's advisory is unacceptable, and the settled one is not."""
    settled, judge = inference.advisory, state.chunk.judge
    differs = np.flatnonzero(inference.answers & (native != settled) & (settled != NONE))
    at, given = inference.where[differs], native[differs]
    objections, to_settled = (state.objections_to(at, each) for each in (given, settled[differs]))
    wrong = ((given == NONE) | judge.is_error(objections)) & ~judge.is_error(to_settled)
    off_grid = ~wrong & (objections != ACCEPTED) & (to_settled == ACCEPTED)
    for mark, rows in ((ROUNDED_WRONG, wrong), (ROUNDED_OFF_GRID, off_grid)):
        state.report(mark, at[rows], given[rows], state.acceptable_at(at[rows]))


def _unproved(state: ChunkState, inference: Inference) -> Array:
    """Return where rounding might give an unacceptable advisory, or the network already does."""
    where, advisory = inference.where, inference.advisory
    accepted = inference.answers & (advisory != NONE)
    # Without further criteria, the best advisory needs no judging.
    asked = accepted & (state.chunk.judge.narrows | (advisory != state.truth.best[where]))
    accepted[asked] = state.objections_to(where[asked], advisory[asked]) == ACCEPTED

    def unacceptable(rows: Array) -> Array:
        return np.asarray(state.objections(where[rows]) != ACCEPTED)

    lost = may_be_lost(inference, accepted, unacceptable)
    return np.asarray(lost | (inference.answers & ~accepted))


def _count_on_softmax(state: ChunkState, inference: Inference) -> int:
    """A tie between two acceptable advisories does no harm, if the proof can show that."""
    tied = inference.answers & inference.native.may_tie
    if tied.any() and proof.obstacle(inference.evaluator.predictor) is None:
        tied = _unproved(state, replace(inference, answers=tied))
    return int(np.count_nonzero(tied))


def may_be_lost(inference: Inference, asked: Array, rivals_at: Callable[[Array], Array]) -> Array:
    """Return where, of the points asked about, the proof cannot rule out that a rival wins.

    `rivals_at` gives a mask of (advisory, point) for some of the network's points.
    """
    evaluator, native, advisory = inference.evaluator, inference.native, inference.advisory
    doubtful = asked & ~(native.proved_by_patch & (native.advisory == advisory))
    rest = np.flatnonzero(doubtful)
    rivals = rivals_at(rest)
    if (allowed := evaluator.allowed(rest)) is not None:
        rivals &= allowed
    doubtful[rest] = proof.unproved(
        evaluator.predictor, evaluator.given[:, rest], evaluator.decision, rivals, advisory[rest]
    )
    return np.asarray(doubtful)


def uncovered_networks(bundle: Bundle) -> list[sweep_figures.Uncovered]:
    return [
        sweep_figures.Uncovered(network.name, reason)
        for network in bundle.networks
        if (reason := proof.obstacle(network.usable) if network.usable else "it could not be run")
    ]


def _proof_figures(totals: Totals) -> sweep_figures.Rounding:
    uncovered = uncovered_networks(totals.bundle)
    witnesses = [witness(totals.bundle, example)[0] for example in totals.examples[UNPROVED]]
    points = totals.counts[Answered].points
    return sweep_figures.Rounding(points, totals.marks[UNPROVED], uncovered, witnesses)


def _results(totals: Totals, figures: sweep_figures.Rounding | None) -> Iterator[RuleResult]:
    bundle, answered = totals.bundle, totals.counts[Answered]
    what = (
        f"{bundle.manifest.datatype} arithmetic on this machine gives a wrong advisory, and exact "
        "enough arithmetic a right one, at {}"
    )
    yield from at_points(totals, ROUNDED_WRONG, RULE.id, what, RULE.remedy)
    what = "A requirement selects states off the grid, and rounding breaks it for them at {}"
    yield from at_points(totals, ROUNDED_OFF_GRID, RULE.id, what, RULE.remedy, "warning")
    what, remedy = "The advisory is not proved safe from rounding at {}", RULE.remedy
    if figures and figures.not_covered:
        what += f" ({figures.not_covered[0].network}: {figures.not_covered[0].reason})"
        remedy = (
            "Use a feed-forward ReLU or LeakyReLU network, or test on the target with --observed."
        )
    severity: Severity = "error" if totals.plan.options.require_proof else "warning"
    yield from at_points(totals, UNPROVED, RULE.id, what, remedy, severity, compare=False)
    if answered.on_softmax:
        reason = (
            f"{counted(answered.on_softmax, 'grid point')} where a final Softmax may round the "
            "best scores to a tie, so that the advisory hangs on the runtime"
        )
        yield NotApplicable(reason)
        yield Finding(
            RULE.id,
            f"Rounding could not be judged at {reason}.",
            f"Export the scores without the Softmax. Or: {RULE.remedy}",
            tuple(Location(m.name) for m in bundle.networks if m.usable and m.usable.softmax),
            "note",
            answered.on_softmax,
            kind="softmax-tie",
        )
    if answered.unsettled:
        graphs = [
            member for member in bundle.networks if member.usable and not member.usable.layers
        ]
        reason = (
            f"{counted(answered.unsettled, 'grid point')} answered by a graph that only its own "
            "runtime can run, so there is no float64 evaluation to compare with"
        )
        yield NotApplicable(reason)
        first = graphs[0].usable
        why = f" ({graphs[0].name}: {first.obstacle})" if first and first.obstacle else ""
        yield Finding(
            RULE.id,
            f"Rounding could not be judged at {reason}{why}.",
            "Deliver a plain feed-forward network, or test on the target with --observed.",
            tuple(Location(graph.name) for graph in graphs),
            "note",
            answered.unsettled,
            kind="unjudged",
        )
    elif not answered.points:
        yield NotApplicable("no network answers a checked point")
