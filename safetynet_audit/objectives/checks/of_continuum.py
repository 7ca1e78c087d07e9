"""Checks of the continuous ODD."""

from safetynet_audit.objectives.checks.registry import Judgement, of_sweep
from safetynet_audit.record.model import Record
from safetynet_audit.record.sweep_figures import Sweep


def _not_produced(record: Record, rule: str, asked: bool, flag: str) -> Judgement:
    outcome = record.rule(rule)
    if asked:
        return "missing", (outcome and outcome.reason) or f"{flag} gave no result"
    return "optional", f"not asked for ({flag})"


def _along(inputs: list[str], record: Record) -> str:
    """The supplier's conditions decide which inputs a cell spans, so the rest are always named."""
    rest = record.inputs_besides(inputs)
    return f" (with {', '.join(rest)} at grid values only)" if rest else ""


@of_sweep("between-points", "Loss between grid points", "between", ("S-010",))
def _between_points(record: Record, sweep: Sweep) -> Judgement:
    if not (bound := record.between_points):
        return _not_produced(record, "S-010", record.options.between_points, "--between-points")
    lost = "no bound on the Q-value lost"
    if bound.worst_loss is not None:
        lost = f"at most {bound.worst_loss:.6g} of Q-value lost"
    figures = (
        f"{bound.agreeing_subcells:,} of {bound.subcells:,} subcells agree with the interpolated "
        f"Q-values; {lost}{_along(bound.inputs, record)}"
    )
    if bound.unchecked_subcells:
        return "partial", f"{figures}, but {bound.unchecked_subcells:,} subcells are unchecked"
    if bound.covered_volume < 1:
        return "partial", f"{figures}, but the ODD reaches beyond the grid's values"
    return "partial" if bound.worst_loss is None else "passed", figures


@of_sweep("cell-proof", "Bare networks between grid points", "between", ("S-011",))
def _cell_proof(record: Record, sweep: Sweep) -> Judgement:
    """It measures the bare networks. A refuted cell says nothing against the Safety Net."""
    if not (proof := record.cell_proof):
        return _not_produced(record, "S-011", record.options.prove_cells, "--prove-cells")
    figures = (
        f"without quantising, {proof.proved:,} of {proof.cells:,} cells are proved, "
        f"{proof.refuted:,} refuted and {proof.undecided:,} undecided{_along(proof.inputs, record)}"
    )
    if proof.undecided == proof.cells:
        return "missing", figures
    return "partial" if proof.not_covered else "passed", figures
