"""What sweeping one chunk yields. It can be stored, and sent between machines."""

from dataclasses import dataclass

from safetynet_audit.sweep.results.marks import Mark
from safetynet_audit.sweep.results.planes import PackedPlanes

#: How many points of each kind a record keeps.
EXAMPLES = 10


@dataclass(frozen=True)
class MarkedPoint:
    """One marked point, kept as an example."""

    mark: Mark
    #: Its position in the grid.
    key: int
    given: int
    expected: int
    loss: float | None = None


@dataclass
class ChunkResult:
    """All that is kept of a swept chunk."""

    planes: PackedPlanes
    #: Points by mark: in the whole chunk, and in the part of each of its networks.
    marks: dict[Mark, int]
    network_marks: list[dict[Mark, int]]
    examples: list[MarkedPoint]
    #: The analyses' counts, packed.
    counts: dict[str, bytes]
    #: (the network's number in the chunk, cause, remedy) for each that failed to run.
    failures: list[tuple[int, str, str]]
    #: The least and the greatest Q-value, in physical units.
    extremes: tuple[float, float] | None
    #: The greatest loss taken for a tie, and the least taken for an error. Any tolerance
    #: between them gives this same result.
    greatest_tie: float
    least_error: float
    #: Rows of the whole ground-truth file that belong to no grid point.
    stray_rows: int = 0
    first_stray: str = ""
