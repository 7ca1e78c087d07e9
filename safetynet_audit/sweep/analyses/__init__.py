"""One module for each question that the sweep answers, and for each S rule.

Begin with `sweep/analysis.py` for the steps, and `subsystems.py` for a small example.
"""

from pkgutil import resolve_name

from safetynet_audit.sweep.analysis import Analysis

#: They count in this order, and points.csv lists their points in it.
_NAMES = (
    "advisories:Advisories",
    "ground_truth:TruthQuality",
    "network_faults:NetworkFaults",
    "rounding:Rounding",
    "observed:Observed",
    "agreement:Agreement",
    "check_module:CheckModuleAgreement",
    "omissions:Omissions",
    "subsystems:Subsystems",
    "confusion:Confusion",
    "classes:Classes",
    "pairs:Pairs",
    "stability:Stability",
    "redundancy:Redundancy",
    "margins:Margins",
    "interpolation:Interpolation",
    "slices:Slices",
)
ANALYSES: list[type[Analysis]] = [resolve_name(f"{__name__}.{name}") for name in _NAMES]
