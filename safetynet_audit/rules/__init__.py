"""The static rules, each a small function with its ID and text.

Begin with `rule.py`. The S rules are in `sweep/analyses`.
"""

from safetynet_audit.rules import (  # noqa: F401 (importing them registers their rules)
    castrainer,
    conditions,
    files,
    networks,
    profile,
    tables,
    uniformity,
)
