"""The texts of the rules that the sweep and the waivers judge."""

from safetynet_audit.domain import remedies
from safetynet_audit.rules.rule import REGISTRY, Rule

_RULES = (
    Rule(
        "S-001",
        "Every grid point gets a correct advisory",
        "No grid point gets a wrong advisory, from a network or from a table entry. An advisory is "
        "correct if its Q-value is within `tie_tolerance` of the best.",
        "This is the claim that a Safety Net makes.",
        remedies.MEND_ENTRIES,
        waivable=False,
    ),
    Rule(
        "S-002",
        "The ground truth is whole",
        "The ground truth has every grid point, with finite Q-values, and does not "
        "contradict itself. Its ties hide no plainly worse advisory. Points at which all "
        "advisories tie are a warning, or an error if that is so everywhere.",
        "A point without ground truth cannot be called correct.",
        "Supply the whole ground truth, and check [truth] in the profile.",
        waivable=False,
    ),
    Rule(
        "S-003",
        "Rounding changes no advisory",
        "At no point that a network answers does the declared datatype give a wrong advisory on "
        "this machine where float64 gives a right one. With `--prove`, points that are not "
        "proved safe are a warning, or an error with `--require-proof`. Only the warning can be "
        f"waived. Mind that {remedies.PROOF_CONDITION}.",
        "Another processor adds in another order, and a close call can then fall the other way.",
        remedies.HARDEN,
    ),
    Rule(
        "S-004",
        "The target platform's advisories are correct",
        "Each advisory given with `--observed` is correct by the ground truth.",
        "Only the target platform shows what the integrated system does.",
        remedies.INSPECT_TARGET,
        waivable=False,
    ),
    Rule(
        "S-005",
        "Engines and formats agree",
        "With `--cross-check`, the engines differ at close calls at most. With `--converted`, both "
        "formats of each network give the same advisory at every point.",
        "A difference shows a fault in a conversion or an engine, or a network that amplifies "
        "rounding.",
        remedies.EXPORT_AGAIN,
    ),
    Rule(
        "S-006",
        "The check module agrees with the sweep",
        "The check module refuses NaN and states just outside each limit, and gives the sweep's "
        "advisory on a seeded sample of states.",
        "The sweep's result carries over to operation only if states reach their grid points.",
        "Report this to the maintainers of safetynet-audit, with the record.",
    ),
    Rule(
        "S-007",
        "No ground truth is left out",
        "Each file, row and column of the ground truth is compared. Any that is not is counted in "
        "a warning, and LM-10 and LM-16 are `partial` until it is waived.",
        "A grid that omits the hard part of the ODD passes on the rest.",
        "Extend the grid to the whole ground truth, or waive the warning with the reason.",
    ),
    Rule(
        "S-008",
        "The networks do the work",
        "Each network is right at half of its checked points or more. One that is not is a "
        "warning.",
        "Tables can make any network pass. The evidence then describes the tables, and a network "
        "that is fed the wrong inputs goes unnoticed.",
        remedies.CHECK_FEEDING,
    ),
    Rule(
        "W-001",
        "Waivers are used",
        "Each waiver in the profile matches a finding. One that is unused, or may not cover "
        "its finding, is a warning.",
        "A stale waiver would hide the next real breach of its rule.",
        "Remove the waiver, or correct its `rule` and `files`.",
        waivable=False,
    ),
)
REGISTRY.update({rule.id: rule for rule in _RULES})
