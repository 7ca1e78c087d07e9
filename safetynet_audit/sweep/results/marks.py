"""What can be remarkable about a grid point. An analysis may define further marks."""

from typing import NewType

#: Its text is the `kind` in points.csv, and must be unique.
Mark = NewType("Mark", str)

#: A table holds the point.
HELD = Mark("held")
NETWORK_WRONG = Mark("network-wrong")
#: The bare network does not give the strictly best advisory.
NETWORK_NOT_BEST = Mark("network-not-best")
NOT_FINITE = Mark("not-finite")
#: The bare network's first choice is not admissible.
INADMISSIBLE = Mark("inadmissible")
WRONG = Mark("wrong")
TIE_ONLY = Mark("tie-only")
#: Within the tolerance, and yet plainly worse than the best.
WIDE_TIE = Mark("plainly-worse")
UNCHECKED = Mark("unchecked")
MISSING = Mark("missing")
CONTRADICTORY = Mark("contradictory")
#: With a requirement's id after it: the Safety Net's advisory breaks that.
BREAKS = "breaks "


def also_correct(advisory: int) -> Mark:
    """This advisory is not the best, and ties with it. Only `ChunkState.mark_ties` sets it."""
    return Mark(f"also-correct-{advisory}")
