"""On which processors the evidence for an objective of the implementation holds."""

from safetynet_audit.record.model import CheckResult, Objective, Record

HOST = "host only"
PROVED = "proved for any IEEE 754 processor"
#: The proof is about arithmetic, and says nothing of the code around the networks.
_ABOUT_ARITHMETIC = {"declared-datatype", "no-rounding-error", "rounding-proof"}


def basis_of(objective: Objective, results: list[CheckResult], record: Record) -> str | None:
    """None for any other objective, and where no sweep ran."""
    sweep, proof = record.sweep, record.rounding
    if not objective.id.startswith("IMP") or objective.group == "out-of-reach" or not sweep:
        return None
    parts = []
    for run, how in ((record.target, ""), (sweep.observed, ", as supplied")):
        if run:
            parts.append(f"run on the target at {run.points:,} of {sweep.points:,} points{how}")
    if proof and proof.points and not proof.unproved_points and not sweep.unchecked_points:
        if any(result.id in _ABOUT_ARITHMETIC for result in results):
            parts.append(PROVED)
        else:
            parts = [*(parts or [HOST]), f"the networks' arithmetic is {PROVED}"]
    return "; ".join(parts) or HOST
