"""Lay out a sweep: its chunks, what each depends on, and where its ground truth is."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from safetynet_audit.domain import limits
from safetynet_audit.domain.arrays import Array
from safetynet_audit.domain.box import Box
from safetynet_audit.domain.bundle import Bundle, NetworkMember
from safetynet_audit.domain.errors import AuditError, FormatError, Refusal
from safetynet_audit.domain.predictor import Predictor
from safetynet_audit.formats.truth.find import GroundTruth
from safetynet_audit.formats.truth.observed import Observations
from safetynet_audit.options import AuditOptions
from safetynet_audit.record.model import Options
from safetynet_audit.sweep.analyses import interpolation
from safetynet_audit.sweep.chunk import Chunk, NetworkPart, TablePart
from safetynet_audit.sweep.planning.tiling import Tiling, tile
from safetynet_audit.version import __version__


@dataclass(frozen=True)
class Plan:
    bundle: Bundle
    truth: GroundTruth
    options: AuditOptions
    tiling: Tiling
    chunks: list[Chunk]
    sample: interpolation.Sample | None
    #: The distinct positions in the grid of the sample's corners.
    corner_keys: Array
    observed: Observations | None
    has_conversion: bool


def refuse_if_too_large(bundle: Bundle) -> None:
    try:
        limits.enforce(bundle.grid.box.size, limits.SWEEP_POINTS, "grid points to sweep")
    except FormatError as error:
        raise error.about(bundle.provenance.manifest_name) from error


def make_plan(
    bundle: Bundle,
    truth: GroundTruth,
    options: AuditOptions,
    observed: Observations | None = None,
    converted: Bundle | None = None,
) -> Plan:
    grid, advisories = bundle.grid, len(bundle.advisories)
    single = {*truth.file_axes, *(axis for source in truth.sources for axis in source.single_axes)}
    tiling = tile(grid.box, [member.box for member in bundle.members], single, advisories)
    sample = interpolation.draw(bundle)
    corner_keys = np.unique(sample.keys) if sample else np.zeros(0, np.int64)
    # These three are applied after the chunks are counted.
    counting = replace(options.recorded, require_proof=False, no_waivers=False, allow_outside=False)
    shared = _digest(
        __version__, np.__version__, grid, advisories, bundle.decision, counting, bundle.periods
    )
    chunks = []
    for bare in chunks_of(bundle, tiling, counting, _twins(bundle, converted) if converted else {}):
        corners = grid.box.select(corner_keys, bare.box)[1]
        chunk = replace(
            bare, corners=corners, observed=observed.within(grid, bare.box) if observed else None
        )
        chunks.append(replace(chunk, key=_key(shared, chunk, bundle)))
    return Plan(
        bundle, truth, options, tiling, chunks, sample, corner_keys, observed, converted is not None
    )


def chunks_of(
    bundle: Bundle, tiling: Tiling, options: Options, converted_by_box: dict[Box, Predictor]
) -> list[Chunk]:
    """Each with the parts of the components that meet it, and no key yet."""
    boxes = list(tiling.boxes())
    networks: list[list[NetworkPart]] = [[] for _ in boxes]
    tables: list[list[TablePart]] = [[] for _ in boxes]
    for number, network in enumerate(bundle.networks):
        for at in tiling.meeting(network.box):
            networks[at].append(
                NetworkPart(
                    number,
                    network.box & boxes[at],
                    network.usable,
                    converted_by_box.get(network.box),
                )
            )
    for number, table in enumerate(bundle.tables):
        for at in tiling.meeting(table.box):
            tables[at].append(TablePart(number, table.box & boxes[at], table.usable))
    grid = bundle.grid
    limited = {
        a: n for a, n in enumerate(grid.box.shape) if n > 1 and grid.ids[a] not in bundle.periods
    }
    return [
        Chunk(
            grid,
            len(bundle.advisories),
            bundle.decision,
            options,
            limited,
            box,
            "",
            tuple(own_networks),
            tuple(own_tables),
            np.zeros(0, np.int64),
            None,
        )
        for box, own_networks, own_tables in zip(boxes, networks, tables, strict=True)
    ]


def _twins(bundle: Bundle, converted: Bundle) -> dict[Box, Predictor]:
    converted_by_box = {member.box: member.usable for member in converted.networks if member.usable}
    alike = converted.grid.same_points(bundle.grid) and len(converted.advisories) == len(
        bundle.advisories
    )
    if not alike or any(one.box not in converted_by_box for one in bundle.networks):
        raise AuditError(
            f"{converted.provenance.manifest_name}: the converted bundle needs the same grid and "
            "outputs, and a usable network for each condition. Run `safetynet-audit check` on it."
        )
    originals = {member.box: member for member in bundle.networks}
    for member in converted.networks:
        if member.box in originals and _is_copy(member, originals[member.box]):
            raise Refusal(
                f"{member.name}: this network of the converted bundle is the audited one, so "
                "comparing them shows nothing. Give --converted the networks in another form."
            )
    return converted_by_box


def _is_copy(converted: NetworkMember, original: NetworkMember) -> bool:
    """The same bytes, or the same weights and operators saved again in the same format."""

    def content(member: NetworkMember) -> object:
        operators = member.network and member.network.operators
        return member.component.format, operators, member.usable and member.usable.fingerprint

    return converted.sha256 == original.sha256 or content(converted) == content(original)


def _key(shared: str, chunk: Chunk, bundle: Bundle) -> str:
    networks = [
        (
            part.box,
            bundle.networks[part.number].sha256,
            [p and p.fingerprint for p in (part.predictor, part.converted)],
        )
        for part in chunk.networks
    ]
    tables = [
        (part.box, bundle.tables[part.number].sha256, part.table and part.table.fingerprint)
        for part in chunk.tables
    ]
    arrays = [
        hashlib.sha256(array.tobytes()).hexdigest()
        for array in (chunk.corners, *(chunk.observed or ()))
    ]
    return _digest(shared, chunk.box, networks, tables, arrays)


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode(errors="backslashreplace")).hexdigest()
