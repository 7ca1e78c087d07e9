"""Sweep a bundle, and say what came of it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from safetynet_audit.domain.box import BoxSet
from safetynet_audit.domain.errors import AuditError
from safetynet_audit.domain.finding import RuleResult
from safetynet_audit.formats.truth.observed import no_observation
from safetynet_audit.options import ENGINES
from safetynet_audit.parallel.workers import Pool
from safetynet_audit.record import sweep_figures
from safetynet_audit.sweep.analyses import classes, interpolation
from safetynet_audit.sweep.analyses.check_module import Trial, try_check_module
from safetynet_audit.sweep.analyses.omissions import omission_findings
from safetynet_audit.sweep.analyses.slices import policy_slices
from safetynet_audit.sweep.execution.driver import FinishedSweep, drive, q_span
from safetynet_audit.sweep.inference import proof
from safetynet_audit.sweep.planning.plan import Plan
from safetynet_audit.sweep.results.chunk_result import Mark
from safetynet_audit.sweep.results.store import Store
from safetynet_audit.sweep.results.totals import Totals
from safetynet_audit.sweep.results.witnesses import Findings, example

#: A stated range this close to the real max - min is that, but for its rounding.
_SAME_SPAN = 1e-6


@dataclass(frozen=True)
class SweepResult:
    swept: FinishedSweep
    sweep: sweep_figures.Sweep
    rounding: sweep_figures.Rounding | None
    trial: Trial
    #: By rule.
    results: dict[str, list[RuleResult]]


def sweep_totals(plan: Plan, pool: Pool, store: Store) -> Totals:
    ties = plan.bundle.profile.ties(q_span(plan.truth))
    totals = Totals(drive(plan, pool, store, ties))
    kept = set(totals.swept.names.values())
    real = replace(ties, span=totals.high - totals.low)
    misstated = real.span > 0 and not math.isclose(real.span, ties.span, rel_tol=_SAME_SPAN)
    if misstated and not totals.greatest_tie <= real.tolerance < totals.least_error:
        # The range that the files state is not their max - min, and a result hangs on it.
        totals = Totals(drive(plan, pool, store, real))
    elif misstated:
        totals.swept.ties = real
    store.keep_only(kept | set(totals.swept.names.values()))
    if totals.marks[Mark.MISSING] == totals.points:
        raise AuditError(
            f"{plan.truth.sources[0].path}: no row gives a grid point its ground truth. Check "
            "that it is the ground truth of this Safety Net, and truth.inputs in the profile."
        )
    return totals


def run_sweep(plan: Plan, pool: Pool, store: Store) -> SweepResult:
    totals = sweep_totals(plan, pool, store)
    if plan.observed and totals.counts["observed_q_copies"] == totals.counts["observed_q_rows"] > 0:
        raise no_observation(plan.observed.files[0].path)
    with np.errstate(all="ignore"):
        sweep, trial = _summary(totals), try_check_module(totals.swept)
    rounding = _rounding(totals) if plan.options.prove else None
    findings = Findings(totals, sweep)
    results = {
        "G-006": findings.not_finite(),
        "N-001": findings.failures(),
        "S-001": findings.wrong_advisories(),
        "S-002": findings.ground_truth(),
        "S-003": findings.rounding(rounding, plan.options.require_proof),
        "S-004": findings.observed(),
        "S-005": findings.agreement(),
        "S-006": findings.check_module(trial),
        "S-007": omission_findings(totals.omissions()),
        "S-008": findings.idle_networks(),
    }
    return SweepResult(
        totals.swept, sweep, rounding, trial, {rule: list(found) for rule, found in results.items()}
    )


def _summary(totals: Totals) -> sweep_figures.Sweep:
    plan, marks, counts = totals.plan, totals.marks, totals.counts
    bundle, grid = plan.bundle, plan.bundle.grid
    worst = [(example(totals, case)[0].point, case) for case in totals.cases[Mark.NETWORK_WRONG]]
    estimate = observed = cross_check = None
    if plan.sample:
        q = totals.corner_q[np.searchsorted(plan.corner_keys, plan.sample.keys)]
        estimate = interpolation.estimate(
            plan.sample, q, bundle.decision, totals.swept.ties.tolerance
        )
    if plan.observed:
        points, unjudged = (
            counts["observed_points"],
            counts["observed_unjudged"] + plan.observed.stray_rows,
        )
        observed = sweep_figures.Observed(
            points, points / grid.box.size, marks[Mark.OBSERVED_WRONG], unjudged
        )
    if plan.options.cross_check:
        differences = counts["engines_differ_at_close_calls"], marks[Mark.ENGINES_DIFFER]
        cross_check = sweep_figures.CrossCheck(list(ENGINES), counts["cross_checked"], *differences)
    return sweep_figures.Sweep(
        points=grid.box.size,
        swept_points=totals.points,
        unchecked_points=marks[Mark.UNCHECKED] + grid.box.size - totals.points,
        network_errors=marks[Mark.NETWORK_WRONG],
        strict_network_errors=marks[Mark.NETWORK_NOT_BEST],
        lut_entries=sum({one.name: one.file.entries for one in bundle.tables if one.file}.values()),
        lut_points=marks[Mark.HELD],
        residual_errors=marks[Mark.WRONG],
        tie_only_points=marks[Mark.TIE_ONLY],
        close_calls=counts["close_calls"],
        rounding_errors=marks[Mark.ROUNDED_WRONG],
        redundant_entries=totals.redundant_entries(),
        inadmissible_choices=None if bundle.decision.axis is None else marks[Mark.INADMISSIBLE],
        has_q_values=bool(totals.low <= totals.high),
        tie_tolerance=bundle.profile.accepted_tolerance,
        subsystems=_subsystems(totals),
        classes=[
            sweep_figures.PointClass(name, *row)
            for name, row in zip(classes.CLASSES, totals.classes.tolist(), strict=True)
        ],
        pairs=totals.pairs(),
        stability=[
            sweep_figures.Stability(grid.ids[a], *row)
            for a, row in enumerate(totals.steps.tolist())
            if grid.box.shape[a] > 1
        ],
        confusion=totals.confusion.tolist(),
        worst_errors=[
            sweep_figures.WorstError(point, case.given, case.expected, case.loss or 0.0)
            for point, case in worst
        ],
        sampled_margins=[sweep_figures.MarginBin(*pair) for pair in sorted(totals.margins.items())],
        interpolation=estimate,
        observed=observed,
        cross_check=cross_check,
        conversion=sweep_figures.Conversion(counts["converted"], marks[Mark.CONVERSION_DIFFERS])
        if plan.has_conversion
        else None,
        slices=policy_slices(totals),
    )


def _subsystems(totals: Totals) -> list[sweep_figures.Subsystem]:
    bundle = totals.plan.bundle
    tables = BoxSet([one.box for one in bundle.tables], len(bundle.grid.ids))
    subsystems = []
    for member, marks in zip(bundle.networks, totals.by_network, strict=True):
        own = [bundle.tables[number] for number in tables.meeting(member.box)]
        subsystems.append(
            sweep_figures.Subsystem(
                network=member.name,
                condition=bundle.grid.describe(member.box),
                points=member.box.size,
                unchecked_points=marks[Mark.UNCHECKED],
                network_errors=marks[Mark.NETWORK_WRONG],
                strict_network_errors=marks[Mark.NETWORK_NOT_BEST],
                lut_entries=sum(table.entries_in(member.box) for table in own),
                lut_points=marks[Mark.HELD],
                residual_errors=marks[Mark.WRONG],
                unproved_points=marks[Mark.UNPROVED] if totals.plan.options.prove else None,
            )
        )
    return subsystems


def _rounding(totals: Totals) -> sweep_figures.Rounding:
    uncovered = [
        sweep_figures.Uncovered(one.name, reason)
        for one in totals.plan.bundle.networks
        if (reason := proof.obstacle(one.usable) if one.usable else "it could not be run")
    ]
    witnesses = [example(totals, case)[0] for case in totals.cases[Mark.UNPROVED]]
    return sweep_figures.Rounding(
        totals.counts["network_answers"], totals.marks[Mark.UNPROVED], uncovered, witnesses
    )
