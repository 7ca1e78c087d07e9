"""The business rules, each a small function with its ID and text."""

from safetynet_audit.rules import (  # noqa: F401 (importing them registers their rules)
    castrainer,
    conditions,
    files,
    networks,
    profile,
    swept,
    tables,
    uniformity,
)
from safetynet_audit.rules.rule import REGISTRY, Rule

__all__ = ["RULES", "Rule"]

#: By ID, in the order of the standard.
RULES: dict[str, Rule] = dict(
    sorted(REGISTRY.items(), key=lambda item: ("FMGLNCPSW".index(item[0][0]), item[0]))
)
