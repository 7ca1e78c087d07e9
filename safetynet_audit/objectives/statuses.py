"""Each objective's status, from the results that its claims reach."""

from dataclasses import replace

from safetynet_audit.objectives import checks
from safetynet_audit.objectives.catalogue import Catalogue
from safetynet_audit.record.model import Group, Record, State, Status, Trace


def status_of(states: set[State], group: Group = "core") -> Status:
    if group == "out-of-reach":
        return "no-evidence"
    if "failed" in states:
        return "failed"
    if not states & {"passed", "partial"}:
        return "no-evidence"
    return "supported" if not states & {"missing", "partial"} and group == "core" else "partial"


def traced(record: Record, catalogue: Catalogue) -> Record:
    """The record with every objective's status worked out from its evidence."""
    named = {claim.id: claim.checks for claim in catalogue.claims}
    results = {name: checks.evaluate(name, record) for own in named.values() for name in own}
    trace = Trace(
        catalogue.name,
        catalogue.source,
        catalogue.built_in,
        catalogue.claims,
        list(results.values()),
    )
    objectives, waived = [], {one.rule for one in record.findings if one.waived}
    for objective in catalogue.objectives:
        # The path through the trace graph, walked without networkx, which `check` cannot wait for.
        behind = [results[name] for claim in objective.claims for name in named.get(claim, ())]
        # The static rules alone show nothing about the advisories, whatever a catalogue says.
        states: set[State] = {one.state for one in behind}
        if record.sweep is None:
            states.add("missing")
        touched = sorted(waived & {rule for one in behind for rule in one.rules})
        objectives.append(
            replace(objective, status=status_of(states, objective.group), waived_rules=touched)
        )
    return replace(record, objectives=objectives, trace=trace)
