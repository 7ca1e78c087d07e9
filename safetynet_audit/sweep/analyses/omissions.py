"""Report the ground truth that was left out."""

from collections.abc import Iterator

from safetynet_audit.domain.finding import Finding, Location, counted
from safetynet_audit.domain.omission import Omission, OmissionKind

_WAIVE = "If the ODD is meant to be smaller than the ground truth, waive S-007 with the reason."
_CHECK = "If they hold no ground truth of this Safety Net, remove them or waive S-007."
#: For each kind: what is counted, why it was left out, and the remedy.
_TEXTS: dict[OmissionKind, tuple[str, str, str]] = {
    "rows": (
        "row",
        "off the grid, beyond its limits, or in another subsystem's file",
        f"Extend the grid to hold them. {_WAIVE}",
    ),
    "files": (
        "file",
        "named as the others are, but for no value of the grid",
        f"Extend the grid to hold them. {_WAIVE}",
    ),
    "slices": (
        "row",
        "in slices of a raw table that the grid does not have",
        f"Extend the grid to hold them. {_WAIVE}",
    ),
    "arrays": ("array", "shaped like further Q-values", _CHECK),
    "columns": ("column", "with numbers, but read as neither an input nor an advisory", _CHECK),
    "text columns": ("column", "with labels or remarks", "Check that they hold no input."),
}


def omission_findings(omissions: list[Omission]) -> Iterator[Finding]:
    """One for each kind, with its places."""
    for kind, (noun, why, remedy) in _TEXTS.items():
        found = [omission for omission in omissions if omission.kind == kind]
        if not found:
            continue
        count = sum(omission.count for omission in found)
        places = tuple(
            Location(omission.file, detail=_detail(omission, noun)) for omission in found
        )
        yield Finding(
            "S-007",
            f"The audit left out {counted(count, noun)} of the ground truth: {why}.",
            remedy,
            places,
            "note" if kind == "text columns" else "warning",
            count,
        )


def _detail(omission: Omission, noun: str) -> str | None:
    return omission.detail and f"{counted(omission.count, noun)}: {omission.detail}"
