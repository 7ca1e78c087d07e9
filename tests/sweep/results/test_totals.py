"""Chunks' results, written out here, add up to what the whole grid holds."""

import itertools
from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pytest

from safetynet_audit.domain.findings import point_set
from safetynet_audit.domain.grid.box import Box
from safetynet_audit.sweep.planning.chunks import NetworkPart
from safetynet_audit.sweep.planning.tiling import Tiling
from safetynet_audit.sweep.results.chunk_result import EXAMPLES, ChunkResult, MarkedPoint
from safetynet_audit.sweep.results.counts import Counts, CountsByKind
from safetynet_audit.sweep.results.finished import FinishedSweep
from safetynet_audit.sweep.results.marks import HELD, MISSING, WRONG, Mark
from safetynet_audit.sweep.results.planes import Planes
from safetynet_audit.sweep.results.totals import add_up

GRID = SimpleNamespace(box=Box((0, 0), (8, 6)))
#: Four chunks of 12 points, whose rows interleave in the grid's order.
TILING = Tiling(((0, 4, 8), (0, 3, 6)))
NETWORKS = [Box((0, 0), (5, 6)), Box((5, 0), (8, 6))]
CHUNKS = [
    SimpleNamespace(
        grid=GRID,
        box=box,
        networks=[
            NetworkPart(number, network & box, None)
            for number, network in enumerate(NETWORKS)
            if (network & box).size
        ][::-1],
    )
    for box in TILING.boxes()
]
MARKED = {
    WRONG: {(3, 0), (4, 0), (5, 1), (0, 2), (7, 5)},
    HELD: {(0, 0), (1, 4), (6, 4)},
    MISSING: {(1, 1), (6, 2)},
}


@dataclass
class Seen(Counts):
    points: int = 0


def points_of(box):
    xs, ys = map(range, box.start, box.stop)
    return [(x, y) for y in ys for x in xs]


def marks_in(box):
    counts = {mark: len(points & set(points_of(box))) for mark, points in MARKED.items()}
    return {mark: count for mark, count in counts.items() if count}


def result_of(chunk):
    masks = {m: np.array([p in MARKED[m] for p in points_of(chunk.box)]) for m in MARKED}
    counts = CountsByKind()
    counts.add(Seen(chunk.box.size))
    return ChunkResult(
        planes=Planes(*np.zeros((3, chunk.box.size), np.uint8), masks).pack(),
        marks=marks_in(chunk.box),
        network_marks=[marks_in(part.box) for part in chunk.networks],
        examples=[],
        counts=counts.pack(),
        failures=[],
        extremes=None,
        greatest_tie=0.0,
        least_error=np.inf,
    )


@pytest.fixture
def total():
    """Adds up the chunks. Each keyword is a field of their results, with a value for each chunk."""
    made = []

    def added_up(region=GRID.box, **fields):
        def result(number):
            own = {name: values[number] for name, values in fields.items()}
            return replace(result_of(CHUNKS[number]), **own)

        bundle = SimpleNamespace(grid=GRID, networks=NETWORKS)
        plan = SimpleNamespace(bundle=bundle, tiling=TILING, chunks=CHUNKS, region=region)
        finished = FinishedSweep(plan, None, None)
        finished.result = result
        made.append(add_up(finished, None))
        return made[-1]

    yield added_up
    for totals in made:
        totals.late.close()


def listed(totals, mark):
    first, last = point_set.corners(totals.points_with(mark), GRID.box.shape, totals.marks[mark])
    return {point for box in map(Box.of, first, last + 1) for point in points_of(box)}


@pytest.mark.parametrize("region", [GRID.box, Box((4, 0), (8, 6))])
def test_points_marks_and_counts_add_up_over_the_region_and_by_network(total, region):
    totals = total(region)
    assert totals.points == totals.counts[Seen].points == region.size
    assert totals.marks == marks_in(region)
    assert totals.network_marks == [marks_in(network & region) for network in NETWORKS]


@pytest.mark.parametrize("mark", MARKED)
def test_the_points_of_a_mark_are_gathered_from_all_chunks(total, mark):
    # A mark that was read from the store is equal to the constant, and not the same object.
    assert listed(total(), Mark(mark.encode().decode())) == MARKED[mark]


@pytest.mark.parametrize("mark", MARKED)
def test_the_stored_form_of_the_points_does_not_show_the_chunks(total, mark):
    mask = [point in MARKED[mark] for point in points_of(GRID.box)]
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    assert total().points_with(mark) == point_set.of_runs([edges], GRID.box)


def test_a_network_keeps_its_first_failure(total):
    failures = [[], [(0, "first", "a")], [(0, "other", "b")], [(0, "again", "c")]]
    assert total(failures=failures).failures == {1: ("first", "a"), 0: ("other", "b")}


def test_the_extremes_are_those_of_all_chunks(total):
    totals = total(
        extremes=[(2, 3), (-4, 1), (0, 9), None],
        greatest_tie=[0, 0.25, 0.5, 0.125],
        least_error=[np.inf, 2, 3, 4],
    )
    assert (totals.low, totals.high, totals.greatest_tie, totals.least_error) == (-4, 9, 0.5, 2)
    assert totals.has_q_values is True


def test_one_q_value_is_enough_and_none_leaves_no_tie_and_no_error(total):
    assert total(extremes=[None, (-5, -5), None, None]).has_q_values is True
    totals = total()
    assert (totals.has_q_values, totals.greatest_tie, totals.least_error) == (False, 0, np.inf)


def test_the_greatest_q_value_can_be_negative(total):
    totals = total(extremes=[None, (-5, -3), (-4, -2), None])
    assert (totals.low, totals.high) == (-5, -2)


def test_an_empty_region_adds_up_to_nothing(total):
    totals = total(Box((2, 0), (2, 6)))
    assert (totals.points, totals.marks, totals.greatest_tie) == (0, {}, 0)


def test_the_examples_are_the_greatest_losses_and_then_the_first_points(total):
    losses = [None, 0.5, 0.0, 3.0, None, 0.5] * 2
    examples = [MarkedPoint(WRONG, 1000 + n, 0, 1, loss) for n, loss in enumerate(losses)]
    again, other = MarkedPoint(WRONG, 1003, 2, 1, 3.0), MarkedPoint(HELD, 1003, 0, 0)
    for first, second in itertools.permutations([examples[:6], examples[6:]]):
        kept = total(examples=[first, second, [again, other], []]).examples
        best = [examples[n] for n in (3, 9, 1, 5, 7, 11, 0, 2, 4, 6, 8, 10)]
        assert kept == {WRONG: best[:EXAMPLES], HELD: [other]}


def test_points_marked_after_the_sweep_count_like_the_others(total):
    totals = total()
    # (4, 1) is the first network's. (6, 0) and (7, 2) are the second's, and so is (5, 3).
    totals.add_late(1, WRONG, np.array([2, 4, 11]), np.array([0, 1, 2]), np.array([1, 2, 0]))
    totals.add_late(3, WRONG, np.array([1]), np.array([2]), np.array([1]))
    totals.add_late(2, WRONG, np.array([0]), np.array([0]), np.array([2]))
    assert totals.marks == marks_in(GRID.box) | {WRONG: 10}
    assert [marks[WRONG] for marks in totals.network_marks] == [5, 5]
    assert listed(totals, WRONG) == MARKED[WRONG] | {(6, 0), (4, 1), (7, 2), (5, 3), (0, 3)}
    assert [(each.key, each.given, each.expected) for each in totals.examples[WRONG]] == [
        (6, 0, 1),
        (12, 1, 2),
        (23, 2, 0),
        (24, 0, 2),
        (29, 2, 1),
    ]


def test_no_late_points_leave_no_mark(total):
    totals = total()
    totals.add_late(0, Mark("late"), *np.zeros((3, 0), int))
    assert list(totals.marks.keys() - MARKED.keys()) == list(totals.late) == []
