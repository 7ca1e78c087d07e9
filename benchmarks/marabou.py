"""Have Marabou confirm a sample of proved and of refuted cells. It needs `maraboupy`."""

import argparse
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from common import Subject
from maraboupy import Marabou, MarabouCore

from safetynet_audit.domain.grid.cells import Cells
from safetynet_audit.formats.io.store import Store
from safetynet_audit.loader.bundle import read_bundle
from safetynet_audit.loader.discover import find_manifest
from safetynet_audit.options import AuditOptions
from safetynet_audit.parallel.workers import Pool
from safetynet_audit.sweep.analyses.cell_proof import search, tile
from safetynet_audit.sweep.analyses.cell_proof.analysis import TILE_POINTS, CellProofAnalysis
from safetynet_audit.sweep.planning.plan import make_plan
from safetynet_audit.sweep.run import run_sweep

SAMPLE = 100


def first_problem(space: Subject) -> search.Problem:
    """The first tile of cells, with what is correct at their corners."""
    loaded = read_bundle(find_manifest(space.bundle), truth=space.own_truth)
    plan = make_plan(loaded.bundle, loaded.truth, AuditOptions(prove_cells=True))
    with tempfile.TemporaryDirectory() as scratch, Pool() as pool:
        finished = run_sweep(plan, [CellProofAnalysis(True)], pool, Store(Path(scratch))).finished
        cells = next(Cells.of(loaded.bundle).tiles(TILE_POINTS))
        return tile.gather(finished, cells).problems[0][1]


def add(query, terms: list[tuple[float, int]], kind, scalar: float) -> None:
    equation = MarabouCore.Equation(kind)
    for factor, variable in terms:
        equation.addAddend(factor, variable)
    equation.setScalar(scalar)
    query.addEquation(equation)


def can_win(problem: search.Problem, cell: np.ndarray, rival: int) -> str:
    """Marabou's answer to: is there a state in the cell at which this advisory is the best?"""
    predictor, kinds = problem.predictor, MarabouCore.Equation
    ends = {
        name: values[at : at + 2]
        for (name, values), at in zip(problem.values.items(), cell, strict=True)
    }
    inputs = predictor.preprocessing(ends | {k: np.full(2, v) for k, v in problem.fixed.items()})
    layers, query = predictor.exact_layers, MarabouCore.InputQuery()
    query.setNumberOfVariables(
        len(inputs) + 2 * sum(len(layer.bias) for layer in layers) - len(layers[-1].bias)
    )
    current, fresh = list(range(len(inputs))), iter(range(len(inputs), 10**6))
    for variable, pair in zip(current, inputs, strict=True):
        query.markInputVariable(variable, variable)
        query.setLowerBound(variable, pair.min())
        query.setUpperBound(variable, pair.max())
    for layer in layers:
        sums = [next(fresh) for _ in layer.bias]
        for variable, row, bias in zip(sums, layer.weights, layer.bias, strict=True):
            add(query, [*zip(row, current, strict=True), (-1, variable)], kinds.EQ, -bias)
        current = sums
        if layer.activation.name == "relu":
            current = [next(fresh) for _ in sums]
            for before, after in zip(sums, current, strict=True):
                MarabouCore.addReluConstraint(query, before, after)
                query.setLowerBound(after, 0)
    for number, variable in enumerate(current):
        query.markOutputVariable(variable, number)
        if number != rival:
            add(query, [(1, variable), (-1, current[rival])], kinds.LE, 0)
    return MarabouCore.solve(query, Marabou.createOptions(verbosity=0, timeoutInSeconds=20), "")[0]


def main() -> None:
    problem = first_problem(Subject(argparse.ArgumentParser(description=__doc__)))
    assert all(expression.plain_input for expression in problem.predictor.preprocessing.expressions)
    verdicts, random = search.Search(problem).run(), np.random.default_rng(0)
    print(f"undecided, proved, refuted: {np.bincount(verdicts.status.ravel())}")
    for name, status in (("proved", search.PROVED), ("refuted", search.REFUTED)):
        outcomes = Counter()
        for cell in random.permutation(np.argwhere(verdicts.status == status))[:SAMPLE]:
            rivals = np.flatnonzero(problem.forbidden[tuple(cell)]).tolist()
            if status == search.REFUTED:
                rivals = [int(verdicts.advisory[tuple(cell)])]
            outcomes[", ".join(sorted({can_win(problem, cell, rival) for rival in rivals}))] += 1
        print(f"{name}: Marabou's search for a forbidden advisory gives {dict(outcomes)}")


if __name__ == "__main__":
    main()
