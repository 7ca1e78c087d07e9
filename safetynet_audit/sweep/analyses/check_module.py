"""S-006: the check module agrees with the sweep."""

import math
import time
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from safetynet_audit.domain.arrays import Array
from safetynet_audit.domain.bundle import Bundle
from safetynet_audit.domain.findings.finding import Finding, Location, Point, RuleResult, Skipped
from safetynet_audit.domain.grid.quantiser import OutsideODD, Refused
from safetynet_audit.domain.networks.decision import NONE
from safetynet_audit.record.sweep_figures import CheckModuleTrial
from safetynet_audit.rules.rule import Rule
from safetynet_audit.runtime import CheckModule
from safetynet_audit.sweep.analysis import Analysis, Conclusion
from safetynet_audit.sweep.results import marks
from safetynet_audit.sweep.results.figures import AdviseTime
from safetynet_audit.sweep.results.finished import FinishedSweep
from safetynet_audit.sweep.results.totals import Totals

SEED = 0
_SAMPLES = 1000
_CHUNKS = 16
#: A sampled state lies up to this share of the way to the next grid value.
_JITTER = 0.45


RULE = Rule(
    "S-006",
    "The check module agrees with the sweep",
    "The check module refuses NaN and states just outside each limit, and gives the sweep's "
    "advisory on a seeded sample of states. A normalisation that only the ground truth has is "
    "a warning, since the delivery alone would answer otherwise or not at all.",
    "The sweep's result carries over to operation only if states reach their grid points.",
    "Report this to the maintainers of safetynet-audit, with the record.",
)


class CheckModuleAnalysis(Analysis):
    rule = RULE

    def conclude(self, totals: Totals) -> Conclusion:
        figures, state, microseconds = _try(totals.finished)
        results = _results(totals.bundle, figures, state)
        return Conclusion(results, [figures, AdviseTime(microseconds)])


def _results(
    bundle: Bundle, figures: CheckModuleTrial, state: Point | None
) -> Iterator[RuleResult]:
    if not figures.sound:
        faults = figures.outside_states - figures.refused
        faults += figures.wrapped_states - figures.wrapped_alike
        yield Finding(
            RULE.id,
            f"The check module mishandles {faults} states at the limits, and differs from the "
            f"sweep at {figures.samples - figures.agreeing} of {figures.samples} sampled states.",
            "Run `audit --prove` to see whether rounding is the cause. If not, report it to the "
            "maintainers.",
            (Location(bundle.provenance.manifest_name),),
            witness=state,
            kind="disagrees",
        )
    if borrowing := [network for network in bundle.networks if network.borrows_normalization]:
        yield Finding(
            RULE.id,
            "The networks' normalisation stands only in the ground truth. Without that, `load`, "
            "`query` and any other user of the bundle could not feed them the inputs that were "
            "audited.",
            "State network.normalization in the profile. `safetynet-audit repair` does that.",
            tuple(Location(network.name) for network in borrowing),
            "warning",
            kind="borrowed-normalisation",
        )
    if not figures.samples:
        yield Skipped("no sampled state has an answer")


def _try(finished: FinishedSweep) -> tuple[CheckModuleTrial, Point | None, float | None]:
    """The figures, a state that shows a difference, and the median time of one advisory."""
    module, grid = CheckModule(finished.plan.bundle), finished.plan.bundle.grid
    indices = _sample(finished)
    expected = finished.planes_at(indices)
    answered = expected.answer != NONE
    indices, expected = indices[answered], expected.at(answered)
    states = _jittered(finished, indices)
    held = expected.marked(marks.HELD)
    agrees, seconds = np.zeros(len(states), bool), []
    for row, state in enumerate(states.tolist()):
        with suppress(Refused):
            begun = time.perf_counter()
            advice = module.advise(state)
            seconds.append(time.perf_counter() - begun)
            agrees[row] = (advice.advisory, advice.source == "table") == (
                expected.answer[row],
                held[row],
            )
    try:
        agrees &= module.advise_many(states).advisory == expected.answer
    except Refused:
        agrees[:] = False
    base = states[0].tolist() if len(states) else list(grid.point(grid.box.start).values())
    outside, wrapped = _limit_states(module, base)
    refused = sum(_refuses(module, state) for state in outside)
    alike = sum(
        [q.one(value) for q, value in zip(module.quantisers, state, strict=True)]
        == [q.one(value) for q, value in zip(module.quantisers, inside, strict=True)]
        for state, inside in wrapped
    )
    figures = CheckModuleTrial(
        len(outside), refused, len(wrapped), alike, SEED, len(states), int(agrees.sum())
    )
    differing = (
        None if agrees.all() else dict(zip(grid.ids, states[agrees.argmin()].tolist(), strict=True))
    )
    return figures, differing, round(float(np.median(seconds)) * 1e6, 1) if seconds else None


def _sample(finished: FinishedSweep) -> Array:
    """Points of a few chunks; a fifth of them are held by a table, where there are such."""
    random, chunks = np.random.default_rng(SEED), finished.plan.chunks
    numbers = np.sort(random.choice(len(chunks), min(len(chunks), _CHUNKS), replace=False)).tolist()
    share, parts = -(-_SAMPLES // len(numbers)), []
    for number in numbers:
        held = np.flatnonzero(finished.planes(number, [marks.HELD]).marked(marks.HELD))
        positions = random.integers(0, chunks[number].box.size, share)
        if len(held):
            positions[: share // 5] = random.choice(held, share // 5)
        parts.append(chunks[number].box.indices(positions))
    return np.concatenate(parts)


def _jittered(finished: FinishedSweep, indices: Array) -> Array:
    random = np.random.default_rng(SEED)
    states = np.empty(indices.shape)
    for axis, item in enumerate(finished.plan.bundle.grid.inputs):
        moved = indices[:, axis] + random.uniform(-_JITTER, _JITTER, len(indices))
        states[:, axis] = np.interp(moved, np.arange(len(item.values)), item.values)
    return states


def _limit_states(
    module: CheckModule, base: list[float]
) -> tuple[list[list[float]], list[tuple[list[float], list[float]]]]:
    """States to refuse; and states a period away, each with its equal inside the limits."""
    outside, wrapped = [], []
    for axis, quantiser in enumerate(module.quantisers):
        values = [math.nan, math.inf, -math.inf]
        if quantiser.period:
            inside = [
                *base[:axis],
                quantiser.low / 2 + quantiser.midpoints[quantiser.shift] / 2,
                *base[axis + 1 :],
            ]
            for turn in (-quantiser.period, quantiser.period):
                wrapped.append(([*inside[:axis], inside[axis] + turn, *inside[axis + 1 :]], inside))
        else:
            values += [
                math.nextafter(quantiser.low, -math.inf),
                math.nextafter(quantiser.high, math.inf),
            ]
        outside += [[*base[:axis], value, *base[axis + 1 :]] for value in values]
    return outside, wrapped


def _refuses(module: CheckModule, state: list[float]) -> bool:
    """Both alone and in an array."""
    refusals = 0
    for form in (state, [state]):
        try:
            module.advise(form)
        except Refused as refusal:
            refusals += isinstance(refusal, OutsideODD)
    return refusals == 2
