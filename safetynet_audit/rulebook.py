"""All rules, static or of the sweep."""

from safetynet_audit.rules.rule import REGISTRY, Rule
from safetynet_audit.sweep.analyses import ANALYSES

SWEEP_RULES = {analysis.rule.id: analysis.rule for analysis in ANALYSES if analysis.rule}
#: By ID, in the order of the standard.
RULES: dict[str, Rule] = dict(
    sorted(
        (REGISTRY | SWEEP_RULES).items(), key=lambda item: ("FMGLNCPSW".index(item[0][0]), item[0])
    )
)
