"""The core of the sweep, for one chunk: answer each point, and compare."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from safetynet_audit.domain.arrays import Array
from safetynet_audit.domain.errors import FormatError
from safetynet_audit.domain.networks.decision import NONE
from safetynet_audit.domain.selection import BoxPoints, answer, look_up
from safetynet_audit.domain.ties import QScale, Ties
from safetynet_audit.formats.truth.source import TruthValues
from safetynet_audit.sweep.analysis import Analysis
from safetynet_audit.sweep.chunk_state import ChunkState, Inference
from safetynet_audit.sweep.chunk_truth import ChunkTruth
from safetynet_audit.sweep.inference import proof
from safetynet_audit.sweep.inference.evaluate import Evaluator
from safetynet_audit.sweep.planning.chunks import Chunk, NetworkPart
from safetynet_audit.sweep.results import marks
from safetynet_audit.sweep.results.chunk_result import ChunkResult
from safetynet_audit.sweep.results.planes import Planes


def sweep_chunk(
    chunk: Chunk,
    analyses: Sequence[Analysis],
    values: TruthValues | None,
    ties: Ties,
    scale: QScale,
) -> ChunkResult:
    """Answer every point of the chunk, compare it with the ground truth, and run the analyses."""
    with np.errstate(all="ignore"):
        state = ChunkState(chunk, ChunkTruth(values, chunk.box.size, chunk.decision, ties, scale))
        points, tables = BoxPoints(chunk.box), [(part.box, part.table) for part in chunk.tables]
        lookup = look_up(points, tables, chunk.decision)
        state.planes.mark(marks.HELD, lookup.entry >= 0)
        infer = partial(_run_networks, state, lookup.taken, analyses)
        state.planes.answer[:] = answer(
            points, lookup, [part.box for part in chunk.networks], infer
        )
        _compare(state)
        for analysis in analyses:
            analysis.count(state)
        return state.result()


def answers_in(chunk: Chunk, analyses: Sequence[Analysis] = ()) -> Planes:
    """What the Safety Net says, with no ground truth to compare it with."""
    return sweep_chunk(chunk, analyses, None, Ties(0, 0), QScale()).planes.unpack()


def _run_networks(
    state: ChunkState, taken: Array, analyses: Sequence[Analysis], sole: Array
) -> Array:
    for number, part in enumerate(state.chunk.networks):
        try:
            _infer(state, part, taken, sole, analyses)
        except FormatError as error:
            state.failures.append((number, error.cause, error.remedy))
    return state.planes.network


def _infer(
    state: ChunkState, part: NetworkPart, taken: Array, sole: Array, analyses: Sequence[Analysis]
) -> None:
    if part.predictor is None:
        return
    chunk, planes, options = state.chunk, state.planes, state.chunk.options
    evaluator = Evaluator(part.predictor, chunk.grid, part.box, chunk.decision)
    provable = options.prove and proof.obstacle(part.predictor) is None
    native = evaluator.run(options.engine, plain=options.plain, prove=provable)
    whole = part.box == chunk.box
    where = np.arange(chunk.box.size) if whole else chunk.box.positions_of(part.box)
    within: slice | Array = slice(None) if whole else where
    answers = sole[within] & (planes.truth[within] != NONE) & ~taken[within]
    # What would be reported, as wrong or as unproved, is settled in float64 too.
    doubtful = native.advisory != planes.truth[within]
    if provable:
        doubtful |= ~native.proved_by_patch
    again = np.flatnonzero(native.unsure | (answers & doubtful))
    settled, advisory = evaluator.settle(again), native.advisory.copy()
    advisory[again] = settled.advisory
    if native.unrestricted is not None:
        native.unrestricted[again] = settled.unrestricted
        planes.mark(marks.INADMISSIBLE, where[(native.unrestricted != advisory) & sole[within]])
    inference = Inference(part, evaluator, where, answers, native, settled, advisory)
    for analysis in analyses:
        analysis.count_network(state, inference)
    planes.mark(marks.NOT_FINITE, where[advisory == NONE])
    planes.network[within] = np.where(sole[within], advisory, NONE)


def _compare(state: ChunkState) -> None:
    planes, truth = state.planes, state.truth
    known = planes.truth != NONE
    not_best = np.flatnonzero((planes.network != planes.truth) & (planes.network != NONE) & known)
    network_wrong = truth.is_error(truth.loss(not_best, planes.network[not_best]))
    planes.mark(marks.NETWORK_NOT_BEST, not_best)
    planes.mark(marks.NETWORK_WRONG, not_best[network_wrong])
    unchecked = ~known | (planes.answer == NONE)
    differs = np.flatnonzero((planes.answer != planes.truth) & ~unchecked)
    loss = truth.loss(differs, planes.answer[differs])
    wrong = truth.is_error(loss)
    tied = differs[~wrong]
    planes.mark(marks.WRONG, differs[wrong])
    planes.mark(marks.TIE_ONLY, tied)
    planes.mark(marks.WIDE_TIE, tied[truth.plainly_worse(tied, loss[~wrong])])
    planes.mark(marks.UNCHECKED, unchecked)
    planes.mark(marks.MISSING, truth.missing)
    planes.mark(marks.CONTRADICTORY, truth.contradictory)
