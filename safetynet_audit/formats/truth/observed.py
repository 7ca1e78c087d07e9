"""Advisories recorded on the target platform, in any ground-truth format."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from safetynet_audit.domain.arrays import Array
from safetynet_audit.domain.box import Box
from safetynet_audit.domain.bundle import Bundle
from safetynet_audit.domain.errors import AuditError, FormatError
from safetynet_audit.domain.finding import FileHash
from safetynet_audit.domain.grid import Grid
from safetynet_audit.domain.profile import Layout, Override
from safetynet_audit.formats.truth.find import GroundTruth, find_truth
from safetynet_audit.formats.truth.matching import MatchedRows
from safetynet_audit.formats.truth.overrides import column_overrides
from safetynet_audit.formats.truth.source import Rows, Source, Stream, slabs

_SUBJECT = "observed advisories"


@dataclass(frozen=True)
class Observations:
    #: Sorted positions in the grid. A point that was recorded twice is judged twice.
    keys: Array
    advisories: Array
    stray_rows: int
    files: list[FileHash]
    overrides: list[Override]

    def within(self, grid: Grid, box: Box) -> tuple[Array, Array]:
        chosen, positions = grid.box.select(self.keys, box)
        return positions, self.advisories[chosen]


def read_observed(path: Path, bundle: Bundle, allow_outside: bool) -> Observations:
    found = _find(path, bundle, allow_outside)
    for one in found.unreadable:
        # Observations may cover a part of the grid, but a file that is there must be read.
        if found.folder.has(one.name):
            raise one.problem.about(found.folder.root / one.name)
    section = "observed" if bundle.profile.observed else "truth"
    overrides = list(column_overrides(found, bundle, section))
    if found.omissions:
        raise AuditError(
            f"{path / found.omissions[0].file}: these advisories belong to no part of the grid. "
            "Check that they are this Safety Net's, or move the file away."
        )
    parts, files, stray = [], [], 0
    for source in found.sources:
        try:
            with Stream(source.path, hashing=True) as stream:
                rows = source.open(stream, source.in_order(stream))
                parts += _decided(source, rows, bundle)
                files += source.file_hashes("observed", stream.sha256())
                stray += rows.stray
        except FormatError as error:
            raise error.about(source.path) from error
    keys, advisories = (np.concatenate(part) for part in zip(*parts, strict=True))
    if not len(keys):
        raise AuditError(
            f"{path}: no row is on the grid. Check its units, and [observed] in the profile."
        )
    order = np.argsort(keys, kind="stable")
    return Observations(keys[order], advisories[order], stray, files, overrides)


def _find(path: Path, bundle: Bundle, allow_outside: bool) -> GroundTruth:
    """Without [observed] in the profile: laid out as the ground truth, or else by input ids."""
    profile = bundle.profile
    try:
        return find_truth(path, bundle, profile.observed or profile.truth, allow_outside, _SUBJECT)
    except AuditError:
        if profile.observed or profile.truth == Layout():
            raise
        return find_truth(path, bundle, Layout(), allow_outside, _SUBJECT)


def _decided(source: Source, rows: Rows, bundle: Bundle) -> list[tuple[Array, Array]]:
    grid_box, decision = bundle.grid.box, bundle.decision

    def decide(keys: Array, values: Array) -> tuple[Array, Array]:
        if values.ndim == 1:
            return keys, values
        allowed = decision.allowed_at(grid_box, keys)
        return keys, decision.choose(np.ascontiguousarray(values.T), allowed)

    if isinstance(rows, MatchedRows):
        return [decide(rows.keys, rows.values[rows.rows])]
    return [
        decide(grid_box.positions_of(slab), rows.block(slab).values)
        for slab in slabs(source.box, 2**17)
    ]
