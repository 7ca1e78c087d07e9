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
from safetynet_audit.domain.bundle import Bundle, Member, NetworkMember, Reading, TableMember
from safetynet_audit.domain.errors import AuditError, FormatError
from safetynet_audit.domain.finding import Assumption, FileHash, Finding, Location
from safetynet_audit.domain.manifest import Component, Manifest
from safetynet_audit.domain.placement import OFF_GRID, place
from safetynet_audit.domain.preprocessing import Feed
from safetynet_audit.domain.profile import PROFILE_NAME, Alias, Profile
from safetynet_audit.domain.table import Column, TableFile
from safetynet_audit.formats import castrainer, settings
from safetynet_audit.formats.io import text
from safetynet_audit.formats.io.folder import Folder
from safetynet_audit.formats.manifest import read_manifest
from safetynet_audit.formats.profile import read_profile
from safetynet_audit.loader import truth_keys
from safetynet_audit.loader.components import Loaded, load_network, load_table
from safetynet_audit.loader.predictors import Feeder, TruthNormalization
from safetynet_audit.parallel.workers import Pool

if TYPE_CHECKING:
    from safetynet_audit.formats.truth.find import GroundTruth

#: With fewer bytes of tables than this, starting processes costs more than it saves.
_PARALLEL_BYTES = 40 * limits.MIB
M = TypeVar("M", bound=Member)
T = TypeVar("T")


@dataclass
class Opened:
    """A manifest and its profile. `bundle` is None if the manifest is beyond use."""

    folder: Folder
    reading: Reading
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
) -> Opened:
    """With `stand_in`, the grid's normalisation may stand in for a ground truth's that is absent.

    That serves the static rules, but gives no answers to rely on.
    """
    opened = open_bundle(manifest, profile, allow_outside)
    if bundle := opened.bundle:
        if truth is not None and not bundle.grid.continuous_ids:
            from safetynet_audit.formats.truth.find import find_truth
            from safetynet_audit.loader.truth_overrides import overrides_of

            opened.truth = find_truth(truth, bundle, bundle.profile.truth, allow_outside)
            bundle.reading.overrides += overrides_of(opened.truth, bundle, "truth")
        else:
            bundle.reading.overrides += truth_keys.without_files(bundle)
        with nullcontext(pool) if pool else Pool() as workers:
            normalization = opened.truth.normalization if opened.truth else None
            _load_components(bundle, opened.folder, workers, normalization)
        if not stand_in:
            require_normalization(bundle, truth)
    return opened


def require_normalization(bundle: Bundle, truth: Path | None) -> None:
    if any(network.lacks_normalization for network in bundle.networks):
        lack = f"{truth} has no means and ranges for these inputs" if truth else "none was given"
        raise AuditError(
            f"{bundle.profile.path}: network.normalization is the ground truth's, and {lack}. "
            "Pass the training data with --truth, or state the means and ranges in the profile."
        )


def open_bundle(
    manifest_path: Path, profile_path: Path | None = None, allow_outside: bool = False
) -> Opened:
    """Read the manifest and the profile alone."""
    folder, name = Folder(manifest_path.parent, allow_outside), manifest_path.name
    reading = Reading(name, Profile())
    profile_text, inside = _read_profile(folder, profile_path, reading)
    problems: list[FormatError] = []
    manifest = None
    try:
        data = folder.read(name, "manifest", limits.MANIFEST_BYTES, reading.files.append)
        with np.errstate(all="ignore"):
            manifest = read_manifest(data, name, folder, problems)
    except FormatError as error:
        problems.append(error)
    reading.defects.extend(_finding(problem, name) for problem in problems)
    bundle = assemble(reading, manifest, folder) if manifest else None
    return Opened(folder, reading, bundle, profile_text, inside)


def _read_profile(folder: Folder, given: Path | None, reading: Reading) -> tuple[str | None, bool]:
    if given is None and not folder.has(PROFILE_NAME):
        return None, False
    home, name = (Folder(given.parent, True), given.name) if given else (folder, PROFILE_NAME)
    try:
        data = home.read(
            name, "profile", limits.PROFILE_BYTES, reading.files.append, may_be_empty=True
        )
        content = text.decode(data)
    except FormatError as error:
        raise error.about(home.root / name) from error
    reading.profile = read_profile(content, str(home.root / name), adopted=given is not None)
    return content, home.root.resolve() == folder.root.resolve()


def _finding(problem: FormatError, file: str, component: Component | None = None) -> Finding:
    location = Location(file, problem.pointer, problem.line)
    if component and problem.rule == "G-001":
        # A file that cannot be opened has no line of its own to point at.
        location = component.at("file", detail=file)
    message = problem.cause[:1].upper() + problem.cause[1:] + "."
    return Finding(problem.rule, message, problem.remedy, (location,))


def assemble(reading: Reading, manifest: Manifest, folder: Folder) -> Bundle:
    aliases = settings.aliases(reading, manifest)
    names = settings.advisories(reading, manifest)
    has_training_info = any(
        one.format == "torch" and one.file and folder.has(castrainer.training_info_name(one.file))
        for one in manifest.networks
    )
    return Bundle(
        reading,
        manifest,
        aliases,
        names,
        settings.decision(reading, manifest.grid, names),
        settings.periods(reading.profile, manifest.grid),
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
    feeder = Feeder(bundle, folder, truth)
    for network in bundle.networks:
        network.network = _adopt(bundle.reading, network, networks)
        if network.network:
            _guarded(bundle.reading, network, partial(_prepare, feeder, network))
    boxes = BoxSet([network.box for network in bundle.networks], len(bundle.grid.ids))
    for table in bundle.tables:
        table.file = _adopt(bundle.reading, table, loaded_tables)
        if table.file and not bundle.grid.continuous_ids:
            _guarded(bundle.reading, table, partial(_place, bundle, table, table.file, boxes))


def _files(members: Iterable[Member]) -> dict[tuple[str, str], None]:
    return {(c.file, c.format or ""): None for member in members if (c := member.component).file}


def _start_tables(
    bundle: Bundle, folder: Folder, pool: Pool
) -> dict[tuple[str, str], Callable[[], Loaded[TableFile]]]:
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


def _adopt(reading: Reading, member: Member, files: dict[tuple[str, str], Loaded[T]]) -> T | None:
    component = member.component
    if component.file is None:
        return None
    loaded = files[component.file, component.format or ""]
    reading.files.extend(loaded.files)
    reading.defects.extend(
        _finding(problem, component.file, component) for problem in loaded.problems
    )
    member.sha256 = _digest(loaded.files)
    return loaded.content


def _digest(files: list[FileHash]) -> str:
    return hashlib.sha256("".join(file.sha256 for file in files).encode()).hexdigest()


def _guarded(reading: Reading, member: Member, step: Callable[[], None]) -> None:
    try:
        with np.errstate(all="ignore"):
            step()
    except FormatError as error:
        reading.defects.append(_finding(error, member.name))


def _prepare(feeder: Feeder, member: NetworkMember) -> None:
    assert member.network is not None
    member.predictor = feeder.predictor(member, member.network)
    if member.resolved and member.network.outputs == feeder.bundle.manifest.number_outputs:
        member.usable = member.predictor


def _place(bundle: Bundle, member: TableMember, file: TableFile, networks: BoxSet) -> None:
    ids = bundle.grid.ids
    normalised = castrainer.normalised_columns(file.columns, ids)
    feed = _feed_at(bundle, member.box, networks) if normalised else None
    columns: list[tuple[str | None, Column]] = []
    for key, column in file.columns.items():
        if feed and normalised.get(key, len(feed.expressions)) < len(feed.expressions):
            columns.append(_physical(column, feed, normalised[key]))
        else:
            columns.append((key if key in ids else None, column))
    member.normalised_keys = bool(normalised)
    if feed:
        names = ", ".join(f"input_{n} is {one.text}" for n, one in enumerate(feed.expressions))
        bundle.reading.assumptions.append(
            Assumption(
                "table keys",
                f"normalised as the network's inputs: {names}",
                "castrainer's layout",
                (member.name,),
            )
        )
    member.table = place(file, columns, bundle.grid, member.box)
    stood_in = any(bundle.networks[n].lacks_normalization for n in networks.meeting(member.box))
    if feed and stood_in and len(member.table.unplaced[OFF_GRID]):
        # The entries may well be right, and the stand-in wrong.
        member.table = None


def _feed_at(bundle: Bundle, box: Box, networks: BoxSet) -> Feed | None:
    """The feed of the network that a table belongs to."""
    members = [bundle.networks[number] for number in networks.meeting(box)]
    feeds = {member.predictor.feed for member in members if member.predictor}
    return feeds.pop() if len(feeds) == 1 else None


def _physical(column: Column, feed: Feed, number: int) -> tuple[str | None, Column]:
    scaling = feed.normalization
    mean, scale = (scaling.mean[number], scaling.range[number]) if scaling else (0.0, 1.0)
    low = column.low * scale + mean
    high = low if column.high is column.low else column.high * scale + mean
    return feed.expressions[number].plain_input, Column(low, high, column.form)
