"""Whether a record's verdict and statuses follow from its contents."""

import math
from collections.abc import Iterator

from safetynet_audit.record.catalogue import Catalogue, read_catalogue
from safetynet_audit.record.model import Record
from safetynet_audit.record.outcomes import verdict_of
from safetynet_audit.record.statuses import traced
from safetynet_audit.rules import RULES
from safetynet_audit.sweep.summary import Sweep

#: Every record of format 1 judges these.
_ALWAYS = (
    *("F-001", "M-001", "M-002", *(f"G-{number:03d}" for number in range(1, 11))),
    *("L-001", "L-002", "L-003", "N-001", "N-002", "S-001", "S-002", "S-003"),
)


def contradictions(record: Record) -> list[str]:
    found = [*_of_rules(record), *_of_statuses(record)]
    if record.sweep:
        found += _of_sweep(record, record.sweep)
    if record.verdict != (verdict := verdict_of(record)):
        found.append(f"the verdict is {record.verdict}, but the contents give {verdict}")
    return found


def _of_rules(record: Record) -> Iterator[str]:
    for rule in (rule for rule in _ALWAYS if not record.rule(rule)):
        yield f"the outcome of {rule} is missing"
    hashed = {file.path for file in record.files}
    parts = [*record.subject.networks, *record.subject.tables] if record.subject else []
    named = [record.manifest] * bool(record.subject) + [
        one.file for one in parts if one.fingerprint
    ]
    yield from (f"{name} was audited, but has no hash" for name in named if name not in hashed)
    for outcome in record.rules:
        errors = [
            one for one in record.findings if one.rule == outcome.id and one.severity == "error"
        ]
        if (outcome.outcome == "failed") != bool(errors) or outcome.waived != (
            bool(errors) and all(one.waived for one in errors)
        ):
            yield f"the outcome of {outcome.id} does not follow from the findings"
        if outcome.outcome == "not-checked" and outcome.complete:
            yield f"{outcome.id} is both not checked and complete"
    waivers = {(waiver.rule, waiver.reason) for waiver in record.waivers}
    for finding in (one for one in record.findings if one.waived):
        if finding.rule in RULES and not RULES[finding.rule].waivable:
            yield f"a finding of {finding.rule} is waived, which it cannot be"
        elif (finding.rule, finding.waiver_reason) not in waivers:
            yield f"a finding of {finding.rule} is waived, but there is no such waiver"


def _of_sweep(record: Record, sweep: Sweep) -> Iterator[str]:
    def counted_by(rule: str) -> int:
        return sum(
            one.count or 0
            for one in record.findings
            if one.rule == rule and one.severity == "error"
        )

    unproved = (
        record.rounding.unproved_points if record.rounding and record.options.require_proof else 0
    )
    trial = record.check_module
    right = sum(row[number] for number, row in enumerate(sweep.confusion) if number < len(row))
    expectations = {
        "the S-001 findings": counted_by("S-001") == sweep.residual_errors,
        "the S-003 findings": counted_by("S-003") == sweep.rounding_errors + unproved,
        "the S-004 findings": counted_by("S-004")
        == (sweep.observed.errors if sweep.observed else 0),
        "the grid": record.subject is not None
        and math.prod(one.values for one in record.subject.inputs)
        == record.subject.points
        == sweep.points,
        "the subsystems": all(
            one.residual_errors <= sweep.residual_errors
            and one.unchecked_points <= sweep.unchecked_points
            for one in sweep.subsystems
        ),
        "the classes of points": sum(one.residual_errors for one in sweep.classes)
        == sweep.residual_errors
        and sum(one.points for one in sweep.classes) + sweep.unchecked_points == sweep.points,
        "the confusion matrix": sum(map(sum, sweep.confusion)) - right == sweep.network_errors,
        "the check module's trial": trial is not None
        and trial.sound
        != any(one.rule == "S-006" and one.severity == "error" for one in record.findings),
        "the record's mode": record.mode == "audit",
    }
    yield from (
        f"the sweep's counts do not agree with {part}"
        for part, holds in expectations.items()
        if not holds
    )


def _of_statuses(record: Record) -> Iterator[str]:
    # A record that names the built-in catalogue is held to it, and not to its own copy.
    again = traced(record, read_catalogue() if record.trace.built_in else Catalogue.of(record))
    stated = {one.id: one for one in record.objectives}
    for objective in again.objectives:
        own = stated.pop(objective.id, None)
        if own is None or own.status != objective.status:
            yield (
                f"{objective.id} is {own.status if own else 'missing'}, but the evidence "
                f"gives {objective.status}"
            )
        elif own.waived_rules != objective.waived_rules:
            yield f"{objective.id} does not show the waived findings that touch it"
    yield from (f"{name} is not in the catalogue" for name in stated)
    states = {one.id: one.state for one in again.trace.checks}
    for result in (one for one in record.trace.checks if states.get(one.id) != one.state):
        yield f"the check {result.id} is {result.state}, which does not follow from the evidence"
