"""A finished sweep, and its results at chosen grid points."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from safetynet_audit.domain.arrays import Array
from safetynet_audit.domain.errors import AuditError
from safetynet_audit.domain.findings.finding import FileHash
from safetynet_audit.domain.grid.box import Box
from safetynet_audit.domain.ties import Ties
from safetynet_audit.formats.io.store import Store
from safetynet_audit.formats.truth.find import Unreadable
from safetynet_audit.parallel.hashing import signature
from safetynet_audit.sweep.planning.plan import Plan
from safetynet_audit.sweep.results.chunk_result import ChunkResult
from safetynet_audit.sweep.results.marks import Mark
from safetynet_audit.sweep.results.planes import Planes


@dataclass
class FinishedSweep:
    """The result of every chunk. They stay on disk, so that memory does not grow with the grid."""

    plan: Plan
    store: Store
    ties: Ties
    #: Each chunk's name in the store, by its key.
    names: dict[str, str] = field(default_factory=dict)
    reused: set[str] = field(default_factory=set)
    files: dict[str, list[FileHash]] = field(default_factory=dict)
    unreadable: list[Unreadable] = field(default_factory=list)
    #: For reading the ground truth again: which files are in grid order, and their state before.
    ordered: dict[str, bool] = field(default_factory=dict)
    signatures: dict[Path, tuple[int, ...]] = field(default_factory=dict)
    #: For each tile of a pass after the sweep, whether an earlier run's result served.
    tiles_reused: list[bool] = field(default_factory=list)

    def require_unchanged_truth(self) -> None:
        for path, state in self.signatures.items():
            if signature(path) != state:
                raise AuditError(f"{path}: the file changed during the audit. Run it again.")

    def result(self, number: int) -> ChunkResult:
        result = self.store.get(self.names[self.plan.chunks[number].key], ChunkResult)
        if result is None:
            raise AuditError(f"{self.store.folder}: a chunk has gone. Give each run its own --out.")
        return result

    def planes(self, number: int, only: Collection[Mark] | None = None) -> Planes:
        return self.result(number).planes.unpack(only)

    def planes_at(self, indices: Array) -> Planes:
        """One element for each row of grid indices."""
        numbers = self.plan.tiling.numbers(indices)
        truth, network, answer = np.empty((3, len(indices)), np.uint8)
        found = Planes(truth, network, answer)
        for number in np.unique(numbers).tolist():
            rows = np.flatnonzero(numbers == number)
            part = self.planes(number).at(self.plan.chunks[number].box.positions(indices[rows]))
            truth[rows], network[rows], answer[rows] = part.truth, part.network, part.answer
            for mark, mask in part.marks.items():
                found.mark(mark, rows[mask])
        return found

    def planes_in(self, box: Box) -> Planes:
        """One element for each point of a box, which may span chunks."""
        truth, network, answer = np.empty((3, box.size), np.uint8)
        found = Planes(truth, network, answer)
        for number in self.plan.tiling.meeting(box):
            whole, planes = self.plan.chunks[number].box, self.planes(number)
            for mark in planes.marks.keys() - found.marks.keys():
                found.marks[mark] = np.zeros(box.size, bool)
            pairs = [(truth, planes.truth), (network, planes.network), (answer, planes.answer)]
            pairs += [(found.marks[mark], mask) for mark, mask in planes.marks.items()]
            shared = whole & box
            for target, source in pairs:
                box.cube(target)[box.window(shared)] = whole.cube(source)[whole.window(shared)]
        return found

    def points_marked(
        self, marks: Collection[Mark], box: Box | None = None
    ) -> Iterator[tuple[Array, Planes]]:
        """Chunk by chunk, the grid indices and results of the points with any of these marks."""
        for number in self.plan.tiling.meeting(box or self.plan.region):
            chunk, result = self.plan.chunks[number], self.result(number)
            if result.marks.keys() & marks:
                planes = result.planes.unpack()
                positions = np.flatnonzero(planes.marked(*marks))
                if box and not box.contains(chunk.box):
                    positions = positions[box.holds(chunk.box.indices(positions))]
                yield chunk.box.indices(positions), planes.at(positions)
