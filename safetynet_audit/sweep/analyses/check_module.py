"""Exercise the check module against the sweep."""

import math
import time
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from safetynet_audit.domain.arrays import Array
from safetynet_audit.domain.decision import NONE
from safetynet_audit.domain.finding import Point
from safetynet_audit.domain.quantiser import OutsideODD, Refused
from safetynet_audit.record.sweep_figures import CheckModuleTrial
from safetynet_audit.runtime import CheckModule
from safetynet_audit.sweep.execution.driver import FinishedSweep
from safetynet_audit.sweep.results.chunk_result import Mark, marked
from safetynet_audit.sweep.results.lookup import planes_at

SEED = 0
_SAMPLES = 1000
_CHUNKS = 16
#: A sampled state lies up to this share of the way to the next grid value.
_JITTER = 0.45


@dataclass(frozen=True)
class Trial:
    figures: CheckModuleTrial
    witness: Point | None
    #: The median time of one advisory, on this host.
    microseconds: float | None


def try_check_module(swept: FinishedSweep) -> Trial:
    module, grid = CheckModule(swept.plan.bundle), swept.plan.bundle.grid
    indices = _sample(swept)
    expected = planes_at(swept, indices)
    answered = expected.answer != NONE
    indices, expected = indices[answered], expected.at(answered)
    states = _jittered(swept, indices)
    held = marked(expected.marks, Mark.HELD)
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
    witness = (
        None if agrees.all() else dict(zip(grid.ids, states[agrees.argmin()].tolist(), strict=True))
    )
    return Trial(figures, witness, float(np.median(seconds)) * 1e6 if seconds else None)


def _sample(swept: FinishedSweep) -> Array:
    """Points of a few chunks; a fifth of them are held by a table, where there are such."""
    random, chunks = np.random.default_rng(SEED), swept.plan.chunks
    numbers = np.sort(random.choice(len(chunks), min(len(chunks), _CHUNKS), replace=False)).tolist()
    share, parts = -(-_SAMPLES // len(numbers)), []
    for number in numbers:
        held = np.flatnonzero(marked(swept.planes(number).marks, Mark.HELD))
        positions = random.integers(0, chunks[number].box.size, share)
        if len(held):
            positions[: share // 5] = random.choice(held, share // 5)
        parts.append(chunks[number].box.indices(positions))
    return np.concatenate(parts)


def _jittered(swept: FinishedSweep, indices: Array) -> Array:
    random = np.random.default_rng(SEED)
    states = np.empty(indices.shape)
    for axis, item in enumerate(swept.plan.bundle.grid.inputs):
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
