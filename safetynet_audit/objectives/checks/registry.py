"""What a check is."""

from collections.abc import Callable
from dataclasses import dataclass

from safetynet_audit.record.model import Record, State
from safetynet_audit.record.sweep_figures import Sweep

Judgement = tuple[State, str]
BUNDLE_ROLES = ("manifest", "profile", "network", "table", "auxiliary")
SWEEP_ROLES = (*BUNDLE_ROLES, "truth")
RULE_PREFIX = "rule:"
_NO_SWEEP: Judgement = ("missing", "no sweep ran")


@dataclass(frozen=True)
class Check:
    judge: Callable[[Record], Judgement]
    section: str
    #: Rule IDs, or their beginnings.
    rules: tuple[str, ...]
    roles: tuple[str, ...]
    #: What the dossier calls this piece of evidence.
    title: str = ""


CHECKS: dict[str, Check] = {}
#: A sweep is a sweep of the bundle as the static rules read it, so it rests on them all.
_UNDER_SWEEP = ("F", "M", "G", "L", "N", "S-001", "S-002")


def state_of(holds: bool) -> State:
    return "passed" if holds else "failed"


def check(
    name: str,
    title: str,
    section: str,
    rules: tuple[str, ...] = (),
    roles: tuple[str, ...] = BUNDLE_ROLES,
) -> Callable[[Callable[[Record], Judgement]], None]:
    def register(judge: Callable[[Record], Judgement]) -> None:
        CHECKS[name] = Check(judge, section, rules, roles, title)

    return register


def of_sweep(
    name: str, title: str, section: str, rules: tuple[str, ...] = (), roles: tuple[str, ...] = ()
) -> Callable[[Callable[[Record, Sweep], Judgement]], None]:
    def register(judge: Callable[[Record, Sweep], Judgement]) -> None:
        CHECKS[name] = Check(
            lambda record: judge(record, record.sweep) if record.sweep else _NO_SWEEP,
            section,
            _UNDER_SWEEP + rules,
            SWEEP_ROLES + roles,
            title,
        )

    return register


def fails(record: Record, *rules: str) -> bool:
    return any(finding.fails and finding.rule in rules for finding in record.findings)
