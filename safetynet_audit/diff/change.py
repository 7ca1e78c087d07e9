"""One difference between two records."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Change:
    #: grid, manifest, conditions, files, profile, requirements, findings, counts, objectives or
    #: verdict.
    kind: str
    text: str
    regression: bool = False
    #: The files, as `role:path`, whose meaning this changes.
    files: tuple[str, ...] = ()
    everywhere: bool = False
