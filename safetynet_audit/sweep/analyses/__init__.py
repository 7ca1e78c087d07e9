"""One module for each question that the sweep answers, and for each S rule.

Begin with `sweep/analysis.py` for the steps, and `subsystems.py` for a small example.
"""

from pkgutil import resolve_name

from safetynet_audit.sweep.analysis import Analysis

#: They count in this order, and points.csv and the terminal list their results in it.
_NAMES = (
    "advisories:AdvisoriesAnalysis",
    "ground_truth:GroundTruthAnalysis",
    "network_faults:NetworkFaultsAnalysis",
    "rounding:RoundingAnalysis",
    "observed:ObservedAnalysis",
    "agreement:AgreementAnalysis",
    "check_module:CheckModuleAnalysis",
    "omissions:OmissionsAnalysis",
    "periods:PeriodsAnalysis",
    "subsystems:SubsystemsAnalysis",
    "confusion:ConfusionAnalysis",
    "classes:ClassesAnalysis",
    "pairs:PairsAnalysis",
    "rom:RomAnalysis",
    "stability:StabilityAnalysis",
    "redundancy:RedundancyAnalysis",
    "margins:MarginsAnalysis",
    "interpolation:InterpolationAnalysis",
    "between_points.analysis:BetweenPointsAnalysis",
    "cell_proof.analysis:CellProofAnalysis",
    "requirements.analysis:RequirementsAnalysis",
    "target.analysis:TargetAnalysis",
    "closed_loop.analysis:ClosedLoopAnalysis",
    "slices:SlicesAnalysis",
)
ANALYSES: list[type[Analysis]] = [resolve_name(f"{__name__}.{name}") for name in _NAMES]
