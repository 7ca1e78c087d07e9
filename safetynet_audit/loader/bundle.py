"""Read a whole bundle. A broken file becomes a finding, and the reading goes on."""

import hashlib
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from safetynet_audit.domain import limits
from safetynet_audit.domain.box import Box, BoxSet
from safetynet_audit.domain.bundle import Bundle, Member, NetworkMember, Provenance, TableMember
from safetynet_audit.domain.errors import AuditError, FormatError
from safetynet_audit.domain.finding import Assumption, FileHash, Finding, Location
from safetynet_audit.domain.manifest import Component, Manifest
from safetynet_audit.domain.placement import OFF_GRID, place
from safetynet_audit.domain.preprocessing import Preprocessing
from safetynet_audit.domain.profile import PROFILE_NAME, Alias, Profile
from safetynet_audit.domain.table import Column, TableFile
from safetynet_audit.formats import castrainer, settings
from safetynet_audit.formats.io import text
from safetynet_audit.formats.io.folder import Folder
from safetynet_audit.formats.manifest import read_manifest
from safetynet_audit.formats.profile import read_profile
from safetynet_audit.loader import truth_keys
from safetynet_audit.loader.components import LoadedFile, load_network, load_table
from safetynet_audit.loader.predictors import PredictorFactory, TruthNormalization
from safetynet_audit.parallel.workers import Pool

if TYPE_CHECKING:
    from safetynet_audit.formats.truth.find import GroundTruth

#: With fewer bytes of tables than this, starting processes costs more than it saves.
_PARALLEL_BYTES = 40 * limits.MIB
M = TypeVar("M", bound=Member)
T = TypeVar("T")


@dataclass
class LoadedBundle:
    """A manifest and its profile. `bundle` is None if the manifest is beyond use."""

    folder: Folder
    provenance: Provenance
    bundle: Bundle | None
    profile_text: str | None
    #: Whether the profile is a file of the bundle's folder.
    profile_inside: bool
    truth: "GroundTruth | None" = None


def read_bundle(
    manifest: Path,
    profile: Path | None = None,
    truth: Path | None = None,
    *,
    allow_outside: bool = False,
    pool: Pool | None = None,
    stand_in: bool = False,
) -> LoadedBundle:
    """With `stand_in`, the grid's normalisation may stand in for a ground truth's that is absent.

    That serves the static rules, but gives no answers to rely on.
    """
    loaded = open_bundle(manifest, profile, allow_outside)
    if bundle := loaded.bundle:
        if truth is not None and not bundle.grid.continuous_ids:
            from safetynet_audit.formats.truth.find import find_truth
            from safetynet_audit.loader.truth_overrides import overrides_of

            loaded.truth = find_truth(truth, bundle, bundle.profile.truth, allow_outside)
            bundle.provenance.overrides += overrides_of(loaded.truth, bundle, "truth")
        else:
            bundle.provenance.overrides += truth_keys.without_files(bundle)
        with nullcontext(pool) if pool else Pool() as workers:
            normalization = loaded.truth.normalization if loaded.truth else None
            _load_components(bundle, loaded.folder, workers, normalization)
        if not stand_in:
            require_normalization(bundle, truth)
    return loaded


def require_normalization(bundle: Bundle, truth: Path | None) -> None:
    if any(network.lacks_normalization for network in bundle.networks):
        lack = f"{truth} has no means and ranges for these inputs" if truth else "none was given"
        raise AuditError(
            f"{bundle.profile.path}: network.normalization is the ground truth's, and {lack}. "
            "Pass the training data with --truth, or state the means and ranges in the profile."
        )


def open_bundle(
    manifest_path: Path, profile_path: Path | None = None, allow_outside: bool = False
) -> LoadedBundle:
    """Read the manifest and the profile alone."""
    folder, name = Folder(manifest_path.parent, allow_outside), manifest_path.name
    provenance = Provenance(name, Profile())
    profile_text, inside = _read_profile(folder, profile_path, provenance)
    problems: list[FormatError] = []
    manifest = None
    try:
        data = folder.read(name, "manifest", limits.MANIFEST_BYTES, provenance.files.append)
        with np.errstate(all="ignore"):
            manifest = read_manifest(data, name, folder, problems)
    except FormatError as error:
        problems.append(error)
    provenance.defects.extend(_finding(problem, name) for problem in problems)
    bundle = assemble(provenance, manifest, folder) if manifest else None
    return LoadedBundle(folder, provenance, bundle, profile_text, inside)


def _read_profile(
    folder: Folder, given: Path | None, provenance: Provenance
) -> tuple[str | None, bool]:
    if given is None and not folder.has(PROFILE_NAME):
        return None, False
    home, name = (Folder(given.parent, True), given.name) if given else (folder, PROFILE_NAME)
    try:
        data = home.read(
            name, "profile", limits.PROFILE_BYTES, provenance.files.append, may_be_empty=True
        )
        content = text.decode(data)
    except FormatError as error:
        raise error.about(home.root / name) from error
    provenance.profile = read_profile(content, str(home.root / name), adopted=given is not None)
    return content, home.root.resolve() == folder.root.resolve()


def _finding(problem: FormatError, file: str, component: Component | None = None) -> Finding:
    location = Location(file, problem.pointer, problem.line)
    if component and problem.rule == "G-001":
        # A file that cannot be opened has no line of its own to point at.
        location = component.at("file", detail=file)
    message = problem.cause[:1].upper() + problem.cause[1:] + "."
    return Finding(problem.rule, message, problem.remedy, (location,))


def assemble(provenance: Provenance, manifest: Manifest, folder: Folder) -> Bundle:
    aliases = settings.aliases(provenance, manifest)
    names = settings.advisories(provenance, manifest)
    has_training_info = any(
        one.format == "torch" and one.file and folder.has(castrainer.training_info_name(one.file))
        for one in manifest.networks
    )
    return Bundle(
        provenance,
        manifest,
        aliases,
        names,
        settings.decision(provenance, manifest.grid, names),
        settings.periods(provenance.profile, manifest.grid),
        [_member(NetworkMember, one, manifest, aliases) for one in manifest.networks],
        [_member(TableMember, one, manifest, aliases) for one in manifest.luts],
        castrainer=has_training_info or bool(castrainer.aliases_in(manifest)),
    )


def _member(
    kind: type[M], component: Component, manifest: Manifest, aliases: dict[str, Alias]
) -> M:
    grid = manifest.grid
    condition, box = [], grid.box
    for key, interval in (component.condition or {}).items():
        alias = aliases.get(key, Alias(key))
        if alias.input in grid.ids:
            shifted = interval.shifted(-alias.offset)
            condition.append((key, alias.input, shifted))
            axis = grid.ids.index(alias.input)
            start, stop = grid.inputs[axis].span(shifted)
            start, stop = max(start, box.start[axis]), min(stop, box.stop[axis])
            box = box.along(axis, start, max(start, stop))
    resolved = component.condition is not None and len(condition) == len(component.condition)
    return kind(component, condition, box, resolved)


def _load_components(
    bundle: Bundle, folder: Folder, pool: Pool, truth: TruthNormalization | None
) -> None:
    # The tables decode in other processes while this one imports the networks' libraries.
    tables = _start_tables(bundle, folder, pool)
    networks = {key: load_network(folder, *key) for key in _files(bundle.networks)}
    loaded_tables = {key: result() for key, result in tables.items()}
    bundle.castrainer |= any(
        castrainer.normalised_columns(loaded.content.columns, bundle.grid.ids)
        for loaded in loaded_tables.values()
        if loaded.content
    )
    factory = PredictorFactory(bundle, folder, truth)
    for network in bundle.networks:
        network.network = _adopt(bundle.provenance, network, networks)
        if network.network:
            _guarded(bundle.provenance, network, partial(_prepare, factory, network))
    boxes = BoxSet([network.box for network in bundle.networks], len(bundle.grid.ids))
    for table in bundle.tables:
        table.file = _adopt(bundle.provenance, table, loaded_tables)
        if table.file and not bundle.grid.continuous_ids:
            _guarded(bundle.provenance, table, partial(_place, bundle, table, table.file, boxes))


def _files(members: Iterable[Member]) -> dict[tuple[str, str], None]:
    return {(c.file, c.format or ""): None for member in members if (c := member.component).file}


def _start_tables(
    bundle: Bundle, folder: Folder, pool: Pool
) -> dict[tuple[str, str], Callable[[], LoadedFile[TableFile]]]:
    manifest = bundle.manifest
    calls = {
        key: partial(load_table, folder, *key, manifest.datatype, manifest.number_outputs)
        for key in _files(bundle.tables)
    }
    size = 0
    for name, _ in calls:
        try:
            size += folder.locate(name).stat().st_size
        except (FormatError, OSError):
            continue  # Reading it will say why.
    if size < _PARALLEL_BYTES or len(calls) < 2 or pool.workers < 2:
        return dict(calls)
    return {key: pool.submit(call).result for key, call in calls.items()}


def _adopt(
    provenance: Provenance, member: Member, files: dict[tuple[str, str], LoadedFile[T]]
) -> T | None:
    component = member.component
    if component.file is None:
        return None
    loaded = files[component.file, component.format or ""]
    provenance.files.extend(loaded.files)
    provenance.defects.extend(
        _finding(problem, component.file, component) for problem in loaded.problems
    )
    member.sha256 = _digest(loaded.files)
    return loaded.content


def _digest(files: list[FileHash]) -> str:
    return hashlib.sha256("".join(file.sha256 for file in files).encode()).hexdigest()


def _guarded(provenance: Provenance, member: Member, step: Callable[[], None]) -> None:
    try:
        with np.errstate(all="ignore"):
            step()
    except FormatError as error:
        provenance.defects.append(_finding(error, member.name))


def _prepare(factory: PredictorFactory, member: NetworkMember) -> None:
    assert member.network is not None
    member.predictor = factory.predictor(member, member.network)
    if member.resolved and member.network.outputs == factory.bundle.manifest.number_outputs:
        member.usable = member.predictor


def _place(bundle: Bundle, member: TableMember, file: TableFile, networks: BoxSet) -> None:
    ids = bundle.grid.ids
    normalised = castrainer.normalised_columns(file.columns, ids)
    preprocessing = _preprocessing_at(bundle, member.box, networks) if normalised else None
    columns: list[tuple[str | None, Column]] = []
    for key, column in file.columns.items():
        if preprocessing and normalised.get(key, len(preprocessing.expressions)) < len(
            preprocessing.expressions
        ):
            columns.append(_physical(column, preprocessing, normalised[key]))
        else:
            columns.append((key if key in ids else None, column))
    member.normalised_keys = bool(normalised)
    if preprocessing:
        names = ", ".join(
            f"input_{n} is {one.text}" for n, one in enumerate(preprocessing.expressions)
        )
        bundle.provenance.assumptions.append(
            Assumption(
                "table keys",
                f"normalised as the network's inputs: {names}",
                "castrainer's layout",
                (member.name,),
            )
        )
    member.table = place(file, columns, bundle.grid, member.box)
    stood_in = any(bundle.networks[n].lacks_normalization for n in networks.meeting(member.box))
    if preprocessing and stood_in and len(member.table.unplaced[OFF_GRID]):
        # The entries may well be right, and the stand-in wrong.
        member.table = None


def _preprocessing_at(bundle: Bundle, box: Box, networks: BoxSet) -> Preprocessing | None:
    """The feed of the network that a table belongs to."""
    members = [bundle.networks[number] for number in networks.meeting(box)]
    preprocessings = {member.predictor.preprocessing for member in members if member.predictor}
    return preprocessings.pop() if len(preprocessings) == 1 else None


def _physical(
    column: Column, preprocessing: Preprocessing, number: int
) -> tuple[str | None, Column]:
    scaling = preprocessing.normalization
    mean, scale = (scaling.mean[number], scaling.range[number]) if scaling else (0.0, 1.0)
    low = column.low * scale + mean
    high = low if column.high is column.low else column.high * scale + mean
    return preprocessing.expressions[number].plain_input, Column(low, high, column.form)
