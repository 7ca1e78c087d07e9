"""Turn the sweep's totals into findings."""

from collections.abc import Iterator

import numpy as np

from safetynet_audit.domain import remedies
from safetynet_audit.domain.decision import NONE
from safetynet_audit.domain.finding import (
    Example,
    Finding,
    Location,
    NotApplicable,
    RuleResult,
    Severity,
    Skipped,
    counted,
    describe_point,
)
from safetynet_audit.record.sweep_figures import Rounding, Sweep
from safetynet_audit.sweep.analyses.check_module import Trial
from safetynet_audit.sweep.analyses.hints import better_reading
from safetynet_audit.sweep.inference import engines
from safetynet_audit.sweep.results.chunk_result import Case, Mark
from safetynet_audit.sweep.results.totals import Totals


def example(totals: Totals, case: Case) -> tuple[Example, Location]:
    """The point, and the entry or the network that answered it."""
    bundle = totals.plan.bundle
    indices = bundle.grid.box.indices(np.array([case.key]))
    source, place = None, Location(bundle.provenance.manifest_name)
    for network in (one for one in bundle.networks if one.box.holds(indices[0])):
        source, place = "network", network.component.at(detail=network.name)
    for member in (
        one for one in bundle.tables if case.mark == Mark.WRONG and one.box.holds(indices[0])
    ):
        if member.table and (entry := member.table.entries_at(indices)[0]) >= 0:
            source, place = "table", Location(member.name, f"/data/{entry}")
    given, expected = (
        None if advisory == NONE else advisory for advisory in (case.given, case.expected)
    )
    return Example(bundle.grid.point(indices[0]), given, expected, source), place


class Findings:
    """The results of the S rules, and what the sweep adds to the static ones."""

    def __init__(self, totals: Totals, sweep: Sweep) -> None:
        self.totals, self.sweep, self.bundle = totals, sweep, totals.plan.bundle

    def _at_points(
        self,
        rule: str,
        mark: Mark,
        what: str,
        remedy: str,
        severity: Severity = "error",
        *,
        compare: bool = True,
        places: list[Location] | None = None,
    ) -> Iterator[Finding]:
        """`what` says what happened, with {} for the number of points."""
        count = self.totals.marks[mark]
        if not count:
            return
        examples, own = zip(
            *(example(self.totals, case) for case in self.totals.cases[mark]), strict=True
        )
        first, name = examples[0], self.bundle.advisory_name
        message = f"{what.replace('{}', counted(count, 'grid point'))}. "
        if compare:
            message += (
                f"At {describe_point(first.point)}: given {name(first.given)}, expected "
                f"{name(first.expected)}."
            )
        else:
            message += f"The first is {describe_point(first.point)}."
        if places is None:
            places = [place for place in own if place.file != self.bundle.provenance.manifest_name]
            subsystems = [
                one.component.at(detail=f"{one.name}: {counted(marks[mark], 'point')}")
                for one, marks in zip(self.bundle.networks, self.totals.by_network, strict=True)
                if marks[mark]
            ]
            places = places + subsystems if own[0] in places else subsystems + places
        yield Finding(
            rule,
            message,
            remedy,
            tuple(dict.fromkeys(places or own[:1])),
            severity,
            count,
            first.point,
            examples,
        )

    def wrong_advisories(self) -> Iterator[RuleResult]:
        what = "The Safety Net gives a wrong advisory at {}"
        remedy = remedies.MEND_ENTRIES
        if not self.sweep.has_q_values:
            what += (
                " (the ground truth holds advisories and no Q-values, so it cannot show "
                "ties: some of these may be equally good)"
            )
            remedy = f"Audit against Q-values to tell ties from errors. {remedy}"
        if self.sweep.residual_errors and (setting := better_reading(self.totals)):
            remedy = (
                f"The tables fit another reading of the networks: try {setting} in the profile."
            )
        profile = self.bundle.profile
        if self.sweep.has_q_values and profile.tie_tolerance > profile.accepted_tolerance:
            remedy += (
                f" truth.tie_tolerance in {profile.name} was not applied, since it is the "
                "supplier's word."
            )
        if barred := self.totals.counts["best_not_admissible"]:
            remedy = (
                f"At {barred:,} of them, [admissible] in the profile rules out the ground truth's "
                "best advisory. Make the two agree."
            )
        yield from self._at_points("S-001", Mark.WRONG, what, remedy)
        if self.sweep.unchecked_points:
            point = example(self.totals, self.totals.cases[Mark.UNCHECKED][0])[0].point
            yield Skipped(
                f"{counted(self.sweep.unchecked_points, 'grid point')} had no answer, no single "
                f"answer or no ground truth, such as {describe_point(point)}"
            )

    def ground_truth(self) -> Iterator[RuleResult]:
        totals = self.totals
        unreadable = sorted(totals.swept.unreadable, key=lambda one: one.box.start[::-1])
        places = [
            Location(one.name, line=one.problem.line, detail=one.problem.cause)
            for one in unreadable
        ]
        remedy = (
            unreadable[0].problem.remedy
            if unreadable
            else "Supply the missing rows, and check [truth] in the profile."
        )
        what = "The ground truth lacks {}" + (
            f" ({unreadable[0].name}: {unreadable[0].problem.cause})" if unreadable else ""
        )
        yield from self._at_points(
            "S-002",
            Mark.MISSING,
            what,
            remedy,
            compare=False,
            places=places or self._files_at(Mark.MISSING),
        )
        what, remedy = (
            "The ground truth contradicts itself at {}",
            "Keep one row for each grid point.",
        )
        yield from self._at_points(
            "S-002",
            Mark.CONTRADICTORY,
            what,
            remedy,
            compare=False,
            places=self._files_at(Mark.CONTRADICTORY),
        )
        yield from self._all_tied()
        yield from self._wide_ties()
        yield from self._inverted_labels()
        yield from self._at_points(
            "S-002",
            Mark.UNRESOLVED,
            "The stored Q-values are too coarse to show whether two advisories really tie at {}",
            "Store the Q-values in physical units. To rule an advisory out, give it an infinite "
            "cost.",
            compare=False,
            places=self._files_at(Mark.UNRESOLVED),
        )

    def _all_tied(self) -> Iterator[Finding]:
        totals = self.totals
        remedy = "Check that the Q-values were written, and truth.tie_tolerance."
        if totals.low == totals.high and len(self.bundle.advisories) > 1:
            places = [Location(source.name) for source in totals.plan.truth.sources]
            message = "All Q-values of the ground truth are equal, so any advisory would pass."
            yield Finding("S-002", message, remedy, tuple(places))
            return
        nothing_decided = totals.marks[Mark.ALL_TIED] == totals.points
        yield from self._at_points(
            "S-002",
            Mark.ALL_TIED,
            "All advisories tie, so that any would pass, at {}",
            remedy,
            "error" if nothing_decided and not totals.swept.ties.widened else "warning",
            compare=False,
            places=self._files_at(Mark.ALL_TIED),
        )

    def _wide_ties(self) -> Iterator[Finding]:
        """A penalty such as -1e30 widens max - min, and the tolerance with it."""
        ties, count = self.totals.swept.ties, self.totals.marks[Mark.WIDE_TIE]
        if not count:
            return
        first = example(self.totals, self.totals.cases[Mark.WIDE_TIE][0])[0]
        profile = (Location(self.bundle.profile.name),)
        yield Finding(
            "S-002",
            f"The tie tolerance, {ties.share:g} of the Q-values' max - min, comes to "
            f"{ties.tolerance:.3g}, and lets {counted(count, 'grid point')} pass "
            "with a plainly worse advisory.",
            "Lower truth.tie_tolerance. To rule an advisory out, give it an infinite cost.",
            profile if ties.widened else tuple(self._files_at(Mark.WIDE_TIE)),
            "warning" if ties.widened else "error",
            count,
            first.point,
        )

    def _inverted_labels(self) -> Iterator[Finding]:
        """By argmin, all the wrong advisories of a one-hot row tie as the best."""
        profile, totals = self.bundle.profile, self.totals
        if 2 * totals.counts["one_hot_points"] > totals.points - totals.marks[Mark.MISSING]:
            yield from self._at_points(
                "S-002",
                Mark.AGAINST_LABEL,
                'The ground truth is one-hot, and decision = "argmin" lets an advisory other than '
                "its label pass at {}",
                "Remove `decision` from the profile. If the values really are costs, name the "
                "profile with --profile.",
                "warning" if profile.adopted else "error",
                places=[Location(profile.name)],
            )

    def _files_at(self, mark: Mark) -> list[Location]:
        keys = np.array([case.key for case in self.totals.cases[mark]], np.int64)
        points = self.bundle.grid.box.indices(keys)
        return [
            Location(one.name)
            for one in self.totals.plan.truth.sources
            if one.box.holds(points).any()
        ]

    def rounding(self, proof: Rounding | None, required: bool) -> Iterator[RuleResult]:
        datatype = self.bundle.manifest.datatype
        remedy = remedies.HARDEN
        what = (
            f"{datatype} arithmetic on this machine gives a wrong advisory, and exact enough "
            f"arithmetic a right one, at {{}}"
        )
        yield from self._at_points("S-003", Mark.ROUNDED_WRONG, what, remedy)
        what = "The advisory is not proved safe from rounding at {}"
        if proof and proof.not_covered:
            what += f" ({proof.not_covered[0].network}: {proof.not_covered[0].reason})"
            remedy = (
                "Use a feed-forward ReLU or LeakyReLU network, or test on the target with "
                "--observed."
            )
        yield from self._at_points(
            "S-003", Mark.UNPROVED, what, remedy, "error" if required else "warning", compare=False
        )
        unsettled = self.totals.counts["unsettled_points"]
        if unsettled:
            graphs = [one for one in self.bundle.networks if one.usable and not one.usable.layers]
            reason = (
                f"{counted(unsettled, 'grid point')} answered by a graph that only its own runtime "
                "can run, so there is no float64 evaluation to compare with"
            )
            yield NotApplicable(reason)
            yield Finding(
                "S-003",
                f"Rounding could not be judged at {reason}.",
                "Deliver a plain feed-forward network, or test on the target with --observed.",
                tuple(Location(graph.name) for graph in graphs),
                "note",
                unsettled,
            )
        elif not self.totals.counts["network_answers"]:
            yield NotApplicable("no network answers a checked point")

    def observed(self) -> Iterator[RuleResult]:
        observations, figures = self.totals.plan.observed, self.sweep.observed
        if not observations or not figures:
            yield NotApplicable("no advisories of the target platform were given (--observed)")
            return
        remedy = remedies.INSPECT_TARGET
        places = [Location(file.path) for file in observations.files]
        yield from self._at_points(
            "S-004",
            Mark.OBSERVED_WRONG,
            "The target platform gave a wrong advisory at {}",
            remedy,
            places=places,
        )
        if figures.unjudged_rows:
            yield Skipped(
                f"{counted(figures.unjudged_rows, 'observed row')} had no grid point, no "
                "advisory or no ground truth"
            )

    def agreement(self) -> Iterator[RuleResult]:
        remedy = remedies.EXPORT_AGAIN
        yield from self._at_points(
            "S-005",
            Mark.ENGINES_DIFFER,
            "The engines differ by more than a close call at {}",
            remedy,
        )
        what = "The converted network differs from the audited one at {}"
        yield from self._at_points(
            "S-005", Mark.CONVERSION_DIFFERS, what, "Convert the network again, without loss."
        )
        single = [
            one.name
            for one in self.bundle.networks
            if one.usable and not engines.has_choice(one.usable)
        ]
        if self.sweep.cross_check and single:
            yield Skipped(f"only one engine can run {single[0]}, so it was not cross-checked")
        if not self.sweep.cross_check and not self.sweep.conversion:
            yield NotApplicable("neither --cross-check nor --converted was given")

    def check_module(self, trial: Trial) -> Iterator[RuleResult]:
        figures = trial.figures
        faults = (
            figures.outside_states
            - figures.refused
            + figures.wrapped_states
            - figures.wrapped_alike
        )
        if not figures.sound:
            yield Finding(
                "S-006",
                f"The check module mishandles {faults} states at the limits, and differs from the "
                f"sweep at {figures.samples - figures.agreeing} of {figures.samples} sampled "
                "states.",
                "Run `audit --prove` to see whether rounding is the cause. If not, report it "
                "to the maintainers.",
                (Location(self.bundle.provenance.manifest_name),),
                witness=trial.witness,
            )
        borrowed = [Location(one.name) for one in self.bundle.networks if one.borrows_normalization]
        if borrowed:
            yield Finding(
                "S-006",
                "The networks' normalisation stands only in the ground truth. Without that, "
                "`load`, `query` and any other user of the bundle would feed them other inputs "
                "than were audited.",
                "State network.normalization in the profile. `safetynet-audit repair` does that.",
                tuple(borrowed),
                "note",
            )
        if not figures.samples:
            yield Skipped("no sampled state has an answer")

    def idle_networks(self) -> Iterator[RuleResult]:
        for member, subsystem in zip(self.bundle.networks, self.sweep.subsystems, strict=True):
            errors, checked = (
                subsystem.network_errors,
                subsystem.points - subsystem.unchecked_points,
            )
            if 2 * errors > checked > 0:
                yield Finding(
                    "S-008",
                    "The bare network is wrong at most of its points.",
                    remedies.CHECK_FEEDING,
                    (Location(member.name, detail=f"{errors:,} of {checked:,}"),),
                    "warning",
                    errors,
                )

    def not_finite(self) -> Iterator[RuleResult]:
        what, remedy = (
            "A network's output is NaN or infinite at {}",
            "Check network.inputs, or train the network again.",
        )
        yield from self._at_points("G-006", Mark.NOT_FINITE, what, remedy, compare=False)

    def failures(self) -> Iterator[RuleResult]:
        for number, (cause, remedy) in sorted(self.totals.failures.items()):
            yield Finding(
                "N-001", f"{cause}.", remedy, (Location(self.bundle.networks[number].name),)
            )
