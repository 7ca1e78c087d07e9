"""The checks that a catalogue's claims can name. Each reads the record, and nothing else."""

from collections.abc import Callable
from dataclasses import dataclass

from safetynet_audit.domain.finding import counted
from safetynet_audit.record.model import CheckResult, Record, State
from safetynet_audit.record.sweep_figures import PROOF_CONDITION, Sweep

Judgement = tuple[State, str]
BUNDLE_ROLES = ("manifest", "profile", "network", "table", "auxiliary")
_SWEEP_ROLES = (*BUNDLE_ROLES, "truth")
RULE_PREFIX = "rule:"
_NO_SWEEP: Judgement = ("missing", "no sweep ran")


@dataclass(frozen=True)
class Check:
    judge: Callable[[Record], Judgement]
    section: str
    #: Rule IDs, or their beginnings.
    rules: tuple[str, ...]
    roles: tuple[str, ...]


CHECKS: dict[str, Check] = {}
#: A sweep is a sweep of the bundle as the static rules read it, so it rests on them all.
_UNDER_SWEEP = ("F", "M", "G", "L", "N", "S-001", "S-002")


def _state(holds: bool) -> State:
    return "passed" if holds else "failed"


def check(
    name: str, section: str, rules: tuple[str, ...] = (), roles: tuple[str, ...] = BUNDLE_ROLES
) -> Callable[[Callable[[Record], Judgement]], None]:
    def register(judge: Callable[[Record], Judgement]) -> None:
        CHECKS[name] = Check(judge, section, rules, roles)

    return register


def of_sweep(
    name: str, section: str, rules: tuple[str, ...] = (), roles: tuple[str, ...] = ()
) -> Callable[[Callable[[Record, Sweep], Judgement]], None]:
    def register(judge: Callable[[Record, Sweep], Judgement]) -> None:
        CHECKS[name] = Check(
            lambda record: judge(record, record.sweep) if record.sweep else _NO_SWEEP,
            section,
            _UNDER_SWEEP + rules,
            _SWEEP_ROLES + roles,
        )

    return register


def _fails(record: Record, *rules: str) -> bool:
    return any(finding.fails and finding.rule in rules for finding in record.findings)


def _clean(record: Record, sweep: Sweep) -> bool:
    return not (sweep.residual_errors or sweep.unchecked_points or _fails(record, "S-001", "S-002"))


@of_sweep("clean-sweep", "sweep")
def _clean_sweep(record: Record, sweep: Sweep) -> Judgement:
    errors = counted(sweep.residual_errors, "residual error")
    return _state(
        _clean(record, sweep)
    ), f"{errors} and {sweep.unchecked_points:,} unchecked in {sweep.points:,} points"


@of_sweep("network-performance", "networks")
def _network_performance(record: Record, sweep: Sweep) -> Judgement:
    judged = sum(map(sum, sweep.confusion))
    if not judged:
        return "missing", "no network was evaluated"
    return (
        "passed",
        f"bare networks wrong at {sweep.network_errors:,} of {judged:,} points, with "
        "confusion matrix",
    )


@of_sweep("errors-held", "sweep")
def _errors_held(record: Record, sweep: Sweep) -> Judgement:
    left = counted(sweep.residual_errors, "error")
    return _state(
        _clean(record, sweep)
    ), f"tables hold {sweep.lut_points:,} points and leave {left}"


def _unless_truth_is_left_out(record: Record, holds: bool, figures: str) -> Judgement:
    left_out = any(
        (finding.rule, finding.severity, finding.waived) == ("S-007", "warning", False)
        for finding in record.findings
    )
    if holds and left_out:
        return "partial", f"{figures}, but ground truth was left out (S-007)"
    return _state(holds), figures


@of_sweep("truth-identified", "configuration", ("S-007",))
def _truth_identified(record: Record, sweep: Sweep) -> Judgement:
    files = sum(file.role == "truth" for file in record.files)
    figures = f"SHA-256 of {counted(files, 'ground-truth file')}"
    return _unless_truth_is_left_out(record, files > 0 and not _fails(record, "S-002"), figures)


@of_sweep("point-classes", "robustness")
def _point_classes(record: Record, sweep: Sweep) -> Judgement:
    whole = sum(point_class.points for point_class in sweep.classes) == sweep.points
    errors = sum(point_class.residual_errors for point_class in sweep.classes)
    points = ", ".join(
        f"{point_class.points:,} {point_class.name}" for point_class in sweep.classes
    )
    return _state(whole and not errors), f"{points} points; {errors:,} wrong"


@of_sweep("stability", "stability")
def _stability(record: Record, sweep: Sweep) -> Judgement:
    steps = sum(row.steps for row in sweep.stability)
    if not steps:
        return "missing", "no two neighbouring points were checked"
    safety_net, truth = (
        sum(getattr(row, key) for row in sweep.stability)
        for key in ("safety_net_changes", "truth_changes")
    )
    return (
        "passed",
        f"{safety_net / steps:.2%} of {steps:,} steps change the advisory (ground truth "
        f"{truth / steps:.2%})",
    )


@of_sweep("odd-detection", "robustness", ("S-006",))
def _odd_detection(record: Record, sweep: Sweep) -> Judgement:
    trial = record.check_module
    if not trial or not trial.samples:
        return "missing", "the check module was not exercised"
    figures = (
        f"{trial.refused} of {trial.outside_states} outside states refused; "
        f"{trial.agreeing:,} of {trial.samples:,} samples agree"
    )
    return _state(not _fails(record, "S-006")), figures


@of_sweep("whole-grid", "sweep", ("S-007",))
def _whole_grid(record: Record, sweep: Sweep) -> Judgement:
    checked = sweep.swept_points - sweep.unchecked_points
    whole = record.subject is not None and checked == record.subject.points
    return _unless_truth_is_left_out(record, whole, f"{checked:,} of {sweep.points:,} points swept")


@of_sweep("pairs", "robustness")
def _pairs(record: Record, sweep: Sweep) -> Judgement:
    if sweep.pairs.covered is None:
        return "missing", "the pairs were too many to count"
    if not sweep.pairs.total and not record.legacy:
        return "optional", "one input has no pairs of values"
    return _state(
        sweep.pairs.covered == sweep.pairs.total
    ), f"{sweep.pairs.covered:,} of {sweep.pairs.total:,} pairs of values covered"


@of_sweep("sweep-time", "environment")
def _sweep_time(record: Record, sweep: Sweep) -> Judgement:
    return (
        ("missing", "no sweep time")
        if record.run.sweep_seconds is None
        else ("passed", "sweep time recorded")
    )


@of_sweep("declared-datatype", "rounding")
def _declared_datatype(record: Record, sweep: Sweep) -> Judgement:
    datatype = record.subject.datatype if record.subject else "an unknown datatype"
    if _fails(record, "G-002"):
        return "failed", f"not every component is {datatype}"
    return "passed", f"swept in {datatype}"


@of_sweep("no-rounding-error", "rounding", ("S-003",))
def _no_rounding_error(record: Record, sweep: Sweep) -> Judgement:
    figures = (
        f"{counted(sweep.rounding_errors, 'rounding error')} in "
        f"{counted(sweep.close_calls, 'close call')}"
    )
    if record.rounding:
        figures += f"; {record.rounding.unproved_points:,} points unproved"
        figures += "" if record.legacy else ", if inputs are prepared in float64"
    if _fails(record, "S-003"):
        return "failed", figures
    if reason := _why_rounding_is_unjudged(record):
        return "missing", f"rounding not judged: {reason}"
    return "passed", figures


def _why_rounding_is_unjudged(record: Record) -> str | None:
    """A rule that had nothing to compare supports nothing. Release 1.0.0 let it."""
    outcome = record.rule("S-003")
    unjudged = outcome and outcome.outcome == "not-applicable" and not record.legacy
    return (outcome.reason or "no reason is given") if outcome and unjudged else None


@of_sweep("target-results", "rounding", ("S-004",), ("observed",))
def _target_results(record: Record, sweep: Sweep) -> Judgement:
    observed = sweep.observed
    if not observed:
        return "optional", "no target outputs supplied"
    figures = (
        f"target observed at {observed.points:,} of {sweep.points:,} points "
        f"({observed.coverage:.2%}); {observed.errors:,} wrong"
    )
    return (
        "failed" if observed.errors else "missing" if observed.unjudged_rows else "passed",
        figures,
    )


@of_sweep("conversion", "rounding", ("S-005",), ("converted",))
def _conversion(record: Record, sweep: Sweep) -> Judgement:
    if not sweep.conversion or not sweep.conversion.points:
        return "missing", "no second format supplied (--converted)"
    differences = sweep.conversion.differences
    return _state(
        not (differences and _fails(record, "S-005"))
    ), f"{differences:,} of {sweep.conversion.points:,} points differ"


@of_sweep("rounding-proof", "rounding", ("S-003",))
def _rounding_proof(record: Record, sweep: Sweep) -> Judgement:
    proof = record.rounding
    if not proof:
        return "missing", "no proof asked for (--prove)"
    if not proof.points and not record.legacy:
        return "missing", "no network answers a point, so nothing was proved"
    # Unproved points are evidence that was not produced, and no failure.
    state: State = "partial" if proof.unproved_points < proof.points else "missing"
    state = state if proof.unproved_points else "passed"
    figures = f"{proof.points - proof.unproved_points:,} of {proof.points:,} network answers proved"
    if not record.legacy:
        figures += f"; {PROOF_CONDITION}"
    return "failed" if _fails(record, "S-003") else state, figures


@of_sweep("engine-agreement", "rounding", ("S-005",))
def _engine_agreement(record: Record, sweep: Sweep) -> Judgement:
    crossed = sweep.cross_check
    if crossed and crossed.kernel_differences is not None and not _fails(record, "S-005"):
        differing = counted(crossed.kernel_differences, "point")
        state: State = "partial" if crossed.kernel_differences else "passed"
        return state, f"LiteRT's three sets of kernels differ at {differing}"
    if not crossed or not crossed.points:
        return "missing", "engines not compared (--cross-check)"
    figures = (
        f"{len(crossed.engines)} engines on {crossed.points:,} points; "
        f"{crossed.other_differences:,} differ beyond a close call"
    )
    return _state(not (crossed.other_differences and _fails(record, "S-005"))), figures


@check("all-rules", "rules", ("",), (*_SWEEP_ROLES, "observed", "converted"))
def _all_rules(record: Record) -> Judgement:
    failed = sum(outcome.outcome == "failed" and not outcome.waived for outcome in record.rules)
    waived, unchecked = (
        sum(outcome.waived for outcome in record.rules),
        sum(not outcome.complete for outcome in record.rules),
    )
    figures = (
        f"of {len(record.rules)} rules: {failed} failed, {waived} waived, {unchecked} not "
        "checked in full"
    )
    if failed or unchecked:
        return "failed" if failed else "missing", figures
    if _why_rounding_is_unjudged(record):
        return "partial", f"{figures}; S-003 not judged"
    return "passed", figures


@check("file-hashes", "configuration", ("G-001",), _SWEEP_ROLES)
def _file_hashes(record: Record) -> Judgement:
    return _state(
        bool(record.files) and not _fails(record, "G-001")
    ), f"SHA-256 of {counted(len(record.files), 'file')}"


@check("odd", "odd", ("F-001",), ("manifest",))
def _odd(record: Record) -> Judgement:
    if not record.subject:
        return "missing", "the manifest could not be used"
    with_unit = sum(bool(item.unit) for item in record.subject.inputs)
    return (
        "passed" if with_unit else "missing",
        f"{counted(len(record.subject.inputs), 'input')}, {with_unit} with a unit",
    )


@check(
    "architecture", "networks", ("N-001", "N-002"), ("manifest", "profile", "network", "auxiliary")
)
def _architecture(record: Record) -> Judgement:
    networks = record.subject.networks if record.subject else []
    described = sum(network.parameters is not None for network in networks)
    return (
        "passed" if described else "missing",
        f"{described} of {counted(len(networks), 'network')} described",
    )


@check("environment", "environment", roles=())
def _environment(record: Record) -> Judgement:
    return (
        ("passed", "tool and library versions recorded")
        if record.run.libraries
        else ("missing", "no versions")
    )


def _of_rule(record: Record, rule: str) -> Judgement:
    outcome = record.rule(rule)
    if _fails(record, rule):
        return "failed", f"{rule} failed"
    if outcome is None or not outcome.complete:
        return "missing", f"{rule} not checked"
    if rule == "S-003" and _why_rounding_is_unjudged(record):
        return "missing", f"{rule} not judged"
    if outcome.outcome == "not-applicable":
        return "optional", f"{rule} not applicable"
    return "passed", f"{rule} {'waived' if outcome.waived else 'passed'}"


def evaluate(name: str, record: Record) -> CheckResult:
    if name.startswith(RULE_PREFIX):
        rule = name.removeprefix(RULE_PREFIX)
        found = Check(
            lambda record: _of_rule(record, rule),
            "rules",
            (rule,),
            _SWEEP_ROLES if rule[:1] == "S" else BUNDLE_ROLES,
        )
    else:
        found = CHECKS.get(name) or Check(
            lambda _: ("missing", "this check is not known"), "rules", (), ()
        )
    rules = [outcome.id for outcome in record.rules if outcome.id.startswith(found.rules)]
    return CheckResult(name, *found.judge(record), found.section, rules, list(found.roles))
