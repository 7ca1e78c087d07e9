"""Each objective's status, from the results that its claims reach."""

from dataclasses import replace

from safetynet_audit.objectives import checks
from safetynet_audit.objectives.basis import basis_of
from safetynet_audit.objectives.catalogue import Catalogue
from safetynet_audit.record.model import CheckResult, Group, Objective, Record, State, Status, Trace


def status_of(states: set[State], group: Group = "core") -> Status:
    if group == "out-of-reach":
        return "no-evidence"
    if "failed" in states:
        return "failed"
    if not states & {"passed", "partial"}:
        return "no-evidence"
    return "supported" if not states & {"missing", "partial"} and group == "core" else "partial"


def results_behind(objective: Objective, trace: Trace) -> list[CheckResult]:
    """In the catalogue's order."""
    checks_of = {claim.id: claim.checks for claim in trace.claims}
    results = {result.id: result for result in trace.checks}
    names = dict.fromkeys(name for claim in objective.claims for name in checks_of.get(claim, ()))
    return [results[name] for name in names if name in results]


def traced(record: Record, catalogue: Catalogue) -> Record:
    """The record with every objective's status worked out from its evidence."""
    names = dict.fromkeys(name for claim in catalogue.claims for name in claim.checks)
    results = [checks.evaluate(name, record) for name in names]
    trace = Trace(catalogue.name, catalogue.source, catalogue.built_in, catalogue.claims, results)
    objectives, waived = [], {finding.rule for finding in record.findings if finding.waived}
    for objective in catalogue.objectives:
        behind = results_behind(objective, trace)
        # The static rules alone show nothing about the advisories, whatever a catalogue says.
        states: set[State] = {result.state for result in behind}
        if record.sweep is None:
            states.add("missing")
        touched = sorted(waived & {rule for result in behind for rule in result.rules})
        status = status_of(states, objective.group)
        basis = None if record.legacy else basis_of(objective, behind, record)
        objectives.append(replace(objective, status=status, waived_rules=touched, basis=basis))
    return replace(record, objectives=objectives, trace=trace)
