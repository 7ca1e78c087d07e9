"""From the rules' results to findings, outcomes and the verdict."""

from safetynet_audit.domain.finding import (
    Finding,
    NotApplicable,
    RuleResult,
    Skipped,
    merge_findings,
)
from safetynet_audit.loader.bundle import LoadedBundle
from safetynet_audit.pipeline.lines import with_lines
from safetynet_audit.pipeline.waivers import Waiving
from safetynet_audit.record.model import Outcome, Record, RuleOutcome, Verdict, WaiverUse
from safetynet_audit.rulebook import RULES
from safetynet_audit.rules.judge import RuleResults

NO_SWEEP = "no sweep ran"
_SEVERITIES = ("error", "warning", "note")


def judge(
    loaded: LoadedBundle, results: RuleResults, no_waivers: bool
) -> tuple[list[Finding], list[RuleOutcome], list[WaiverUse]]:
    profile = loaded.provenance.profile
    components = [one.component for one in loaded.bundle.members] if loaded.bundle else []
    waiving = Waiving(
        () if no_waivers else profile.waivers,
        profile.adopted,
        {one.pointer: one.name for one in components},
    )
    findings = [
        waiving.apply(one)
        for found in results.values()
        for one in found
        if isinstance(one, Finding)
    ]
    whole = [
        rule
        for rule, found in results.items()
        if not any(isinstance(one, Skipped) for one in found)
    ]
    findings = merge_findings([*findings, *waiving.warnings(whole, profile.name)])
    order = list(RULES)
    findings.sort(
        key=lambda one: (one.waived, _SEVERITIES.index(one.severity), order.index(one.rule))
    )
    judged: RuleResults = {
        **results,
        "W-001": [] if waiving.waivers else [NotApplicable("there are no waivers")],
    }
    outcomes = [_outcome(rule, judged.get(rule, [Skipped(NO_SWEEP)]), findings) for rule in RULES]
    uses = [
        WaiverUse(one.rule, one.reason, list(one.files), one in waiving.used)
        for one in waiving.waivers
    ]
    return with_lines(findings, loaded), outcomes, uses


def _outcome(rule: str, results: list[RuleResult], findings: list[Finding]) -> RuleOutcome:
    skipped = list(dict.fromkeys(one.reason for one in results if isinstance(one, Skipped)))
    inapplicable = [one.reason for one in results if isinstance(one, NotApplicable)]
    errors = [one for one in findings if one.rule == rule and one.severity == "error"]
    outcome: Outcome = (
        "failed"
        if errors
        else "not-checked"
        if skipped
        else "not-applicable"
        if inapplicable
        else "passed"
    )
    waived = bool(errors) and all(one.waived for one in errors)
    return RuleOutcome(
        rule,
        RULES[rule].title,
        outcome,
        "; ".join(skipped or inapplicable) or None,
        not skipped,
        waived,
    )


def open_rules(record: Record) -> list[RuleOutcome]:
    """The rules that should have been checked in full, and were not."""
    return [
        one
        for one in record.rules
        if not one.complete and (record.mode == "audit" or one.reason != NO_SWEEP)
    ]


def verdict_of(record: Record) -> Verdict:
    sweep = record.sweep
    if any(finding.fails for finding in record.findings) or (sweep and sweep.residual_errors):
        return "fail"
    swept_in_full = (
        sweep is not None and not sweep.unchecked_points and sweep.swept_points == sweep.points
    )
    return (
        "incomplete"
        if open_rules(record) or (record.mode == "audit" and not swept_in_full)
        else "pass"
    )
