"""How much constant data each form of the C module would take."""

import math

import numpy as np

from safetynet_audit.domain.arrays import Array
from safetynet_audit.domain.bundle import Bundle
from safetynet_audit.domain.compact import bits, diagram, rom, runs
from safetynet_audit.domain.networks.decision import NONE
from safetynet_audit.record.sweep_figures import Rom
from safetynet_audit.sweep.analysis import Analysis, Conclusion
from safetynet_audit.sweep.results import marks
from safetynet_audit.sweep.results.totals import Totals

#: Past these, working the sizes out would slow the audit, and they are estimated or left out.
_POINTS, _HELD = 50_000_000, 2_000_000
#: A narrower search than `export` makes, so that its diagram may be smaller.
_ORDERS, _FIRST_INPUTS = 3, 2
_BYTES_AN_ENTRY = 2


class RomAnalysis(Analysis):
    only_reads = True

    def conclude(self, totals: Totals) -> Conclusion:
        bundle, held, grid = totals.bundle, totals.marks[marks.HELD], totals.bundle.grid
        tables, levels = _BYTES_AN_ENTRY * held, None
        exact = grid.box.size <= _POINTS and held <= _HELD
        if grid.box.size <= _POINTS:
            answers, is_held = _answers(totals)
            if exact:
                tables = _of_runs(bundle, answers, is_held)
            if answers.max() != NONE:
                levels = diagram.smallest_diagram(answers, _ORDERS, _FIRST_INPUTS)
        tables += (rom.TABLE + rom.of_region(grid)) * len(bundle.tables)
        common, networks = rom.of_quantiser(grid), _of_networks(bundle)
        advisory_bits = bits.width_of(len(bundle.advisories) - 1)
        figures = Rom(
            quantiser=common,
            tables=tables,
            tables_estimated=not exact,
            safety_net=None if networks is None else common + networks + tables,
            plain_table=common + math.ceil(grid.box.size * advisory_bits / 8),
            diagram=common + diagram.size_of(levels) + rom.LEVEL * len(levels) if levels else None,
        )
        return Conclusion(figures=[figures])


def _answers(totals: Totals) -> tuple[Array, Array]:
    """Return the Safety Net's advisories and where a table gives them, each as a cube."""
    whole = totals.bundle.grid.box
    answers, held = (np.empty(whole.shape, dtype, order="F") for dtype in (np.uint8, bool))
    for number, chunk in enumerate(totals.plan.chunks):
        planes, window = totals.finished.planes(number, [marks.HELD]), whole.window(chunk.box)
        answers[window] = chunk.box.cube(planes.answer)
        held[window] = chunk.box.cube(planes.marked(marks.HELD))
    return answers, held


def _of_runs(bundle: Bundle, answers: Array, held: Array) -> int:
    size = 0
    for box in dict.fromkeys(table.box for table in bundle.tables if table.box.size):
        window = bundle.grid.box.window(box)
        if len(positions := np.flatnonzero(held[window].ravel(order="F"))):
            size += runs.best_format(box, positions, answers[window].ravel(order="F")[positions])[1]
    return size


def _of_networks(bundle: Bundle) -> int | None:
    """Their weights and their tables of inputs. None if one has no weights that C could use."""
    if bundle.manifest.datatype not in ("float32", "float64"):
        return None
    number_bytes, grid = np.dtype(bundle.manifest.datatype).itemsize, bundle.grid
    # Equal arrays are stored once.
    parts: dict[object, int] = {}
    for member in bundle.networks:
        if not (predictor := member.usable) or not predictor.layers:
            return None
        if any(layer.activation.negative_slope is None for layer in predictor.layers):
            return None
        sizes = [
            predictor.layers[0].weights.shape[1],
            *(len(each.bias) for each in predictor.layers),
        ]
        parts[predictor.fingerprint] = rom.of_layers(sizes, number_bytes)
        extents = dict(zip(grid.ids, member.box.shape, strict=True))
        for expression in predictor.preprocessing.expressions:
            counts = [extents[id] for id in expression.variables]
            # A larger table gives way to arithmetic on a table of doubles for each input.
            small = len(counts) == 1 or math.prod(counts) <= rom.SMALL_TABLE
            size = number_bytes * math.prod(counts) if small else 8 * sum(counts)
            parts[predictor.preprocessing, expression] = size
    return sum(parts.values()) + (rom.NETWORK + rom.of_region(grid)) * len(bundle.networks)
