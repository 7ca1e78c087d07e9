"""The checks that a catalogue's claims can name. Each reads the record, and nothing else."""

from safetynet_audit.objectives.checks import of_bundle, of_continuum, of_grid, of_platform
from safetynet_audit.objectives.checks.registry import (
    BUNDLE_ROLES,
    CHECKS,
    RULE_PREFIX,
    SWEEP_ROLES,
    Check,
)
from safetynet_audit.record.model import CheckResult, Record

# Importing a module registers its checks.
__all__ = [
    "BUNDLE_ROLES",
    "CHECKS",
    "RULE_PREFIX",
    "evaluate",
    "of_bundle",
    "of_continuum",
    "of_grid",
    "of_platform",
]


def evaluate(name: str, record: Record) -> CheckResult:
    if name.startswith(RULE_PREFIX):
        rule = name.removeprefix(RULE_PREFIX)
        found = Check(
            lambda record: of_bundle.of_rule(record, rule),
            "rules",
            (rule,),
            SWEEP_ROLES if rule[:1] == "S" else BUNDLE_ROLES,
        )
    else:
        found = CHECKS.get(name) or Check(
            lambda _: ("missing", "this check is not known"), "rules", (), ()
        )
    rules = [outcome.id for outcome in record.rules if outcome.id.startswith(found.rules)]
    return CheckResult(name, *found.judge(record), found.section, rules, list(found.roles))
