"""Build a Safety Net round networks that exist already. Their files stay as they are."""

import re
import shutil
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import tomli_w

from safetynet_audit.construct import documents
from safetynet_audit.construct.destination import require_new, staged
from safetynet_audit.construct.read_back import read_back
from safetynet_audit.construct.repair import Misread, RepairOptions, mend
from safetynet_audit.construct.spec import Spec
from safetynet_audit.domain.bundle import Bundle
from safetynet_audit.domain.errors import AuditError, FormatError
from safetynet_audit.domain.findings.finding import counted
from safetynet_audit.domain.grid.box import Box
from safetynet_audit.domain.networks.network import Network
from safetynet_audit.domain.profile import PROFILE_NAME
from safetynet_audit.formats import castrainer
from safetynet_audit.formats.io.folder import Folder
from safetynet_audit.formats.io.output import write_file
from safetynet_audit.formats.networks import NETWORK_FORMATS
from safetynet_audit.formats.truth.find import expand
from safetynet_audit.loader.bundle import read_bundle
from safetynet_audit.loader.components import load_network
from safetynet_audit.parallel.workers import Pool


@dataclass(frozen=True)
class _Given:
    name: str
    box: Box
    format: str
    network: Network
    #: Its own file, and those that belong to it.
    files: list[str]


def build_round(
    spec: Spec, networks: str, truth: Path, out: Path, options: RepairOptions
) -> tuple[Path, list[str]]:
    """Return the manifest's path, and what had to be found out about the networks.

    `networks` is one file, or a template with fields as in `truth.files`.
    """
    require_new(out)
    if spec.unrefined and spec.outline.profile.normalization == "grid":
        raise AuditError(
            f"{spec.outline.profile.path}: network.normalization is the grid's, and --refine "
            "changes that. State the means and ranges."
        )
    folder, files = _named(networks, spec.outline)
    given = [_read(folder, name, box, len(spec.outline.advisories)) for name, box in files]
    profile, remarks = spec.profile, list[str]()
    with Pool(options.workers) as pool, tempfile.TemporaryDirectory() as scratch:
        bare = _write_bare(spec, folder, given, Path(scratch))
        try:
            remarks += _fill(bare, profile, truth, out, options, pool, spec)
        except Misread as error:
            found, stated = error.found, profile.get("network", {})
            settings = {
                key.removeprefix("network."): value for key, value in found.better.settings.items()
            }
            # The others change what the user has stated, or how the ground truth is read.
            if settings.keys() & {*stated, "decision", "advisories"}:
                raise
            remarks.append(
                f"warning: {found.network}: {found.message} So {found.better.setting} is ASSUMED, "
                f"and stated in {PROFILE_NAME}. Check it."
            )
            remarks += _fill(
                bare, profile | {"network": stated | settings}, truth, out, options, pool, spec
            )
    return out / bare.name, remarks


def _named(networks: str, outline: Bundle) -> tuple[Folder, list[tuple[str, Box]]]:
    """Return the networks' folder, and each file with the part of the grid that it answers."""
    path, grid = Path(networks), outline.grid
    if path.is_file():
        # The user named this very file, so it may be a link.
        return Folder(path.parent, True), [(path.name, grid.box)]
    fixed = next((n for n, part in enumerate(path.parts) if "{" in part), None)
    if fixed is None:
        raise AuditError(
            f"{path}: there is no such file. Give --networks one file, or a template such as "
            f"`net_{{{grid.ids[-1]}}}.onnx`."
        )
    folder, template = Folder(Path(*path.parts[:fixed]), True), "/".join(path.parts[fixed:])
    aliases = {name: alias for name, alias in castrainer.ALIASES.items() if name not in grid.ids}
    try:
        files = expand(template, grid, aliases | outline.aliases, folder)[1]
    except FormatError as error:
        raise error.about("--networks") from error
    if not any(folder.has(name) for name, _ in files):
        by_name = [(_with_names(template, outline, box), box) for _, box in files]
        files = by_name if any(folder.has(name) for name, _ in by_name) else files
    return folder, files


def _with_names(template: str, outline: Bundle, box: Box) -> str:
    """Fill in the names of the values that have one."""
    point = outline.grid.point(box.start)
    fields = {id: f"{value:.12g}" for id, value in point.items()}
    for id, names in outline.value_names.items():
        fields[id] = next(name for name, value in names.items() if value == point[id])
    return re.sub(r"\{([^{}:]*)\}", lambda field: fields.get(field[1], field[0]), template)


def _read(folder: Folder, name: str, box: Box, outputs: int) -> _Given:
    path = folder.root / name
    if not path.is_file():
        raise AuditError(f"{path}: there is no such file. Check the template of --networks.")
    loaded = load_network(folder, name, format := _format_of(path), outputs)
    if not (network := loaded.content):
        raise loaded.problems[-1].about(path)
    if network.outputs != outputs:
        raise AuditError(
            f"{path}: the network has {counted(network.outputs, 'output')}, and the spec {outputs} "
            "advisories. It needs one output for each."
            + " A graph that gives an index must not change it after ArgMax or ArgMin."
            * (network.outputs == 1)
        )
    files = [file.path for file in loaded.files]
    if format == "torch" and folder.has(info := castrainer.training_info_name(name)):
        files.append(info)
    if outside := [file for file in files if ".." in Path(file).parts]:
        raise AuditError(f"{path}: it refers to {outside[0]}, outside its folder. Move that in.")
    return _Given(name, box, format, network, files)


def _format_of(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(16)
    formats = NETWORK_FORMATS.items()
    by_name = (name for name, each in formats if path.suffix.lower() in each.suffixes)
    by_content = (
        name for name, each in formats if each.signature and re.match(each.signature, head, re.S)
    )
    return next(by_name, None) or next(by_content, "jnet" if b"{" in head else "nnet")


def _write_bare(spec: Spec, folder: Folder, given: list[_Given], scratch: Path) -> Path:
    """Write a bundle of the networks alone, which is then repaired like any other."""
    grid, manifest = spec.outline.grid, scratch / f"{spec.name}.json"
    licences = [path.name for path in folder.root.glob("LICEN[CS]E*") if path.is_file()]
    for name in {*licences, *(name for each in given for name in each.files)}:
        (scratch / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(folder.root / name, scratch / name)
    if manifest.exists():
        manifest = manifest.with_stem(f"{spec.name}_manifest")
    items = [
        {
            "file": each.name,
            "networkFormat": each.format,
            "if": documents.selectors(grid, each.box, grid.box),
        }
        for each in given
    ]
    network = given[0].network
    datatype = next(
        filter(network.has_datatype, ["float32", *sorted(network.datatypes)]), "float32"
    )
    header = replace(spec.outline.manifest, datatype=datatype)
    write_file(manifest, documents.manifest_text(header, items, []))
    return manifest


def _fill(
    bare: Path,
    profile: dict[str, Any],
    truth: Path,
    out: Path,
    options: RepairOptions,
    pool: Pool,
    spec: Spec,
) -> list[str]:
    """Write the bundle with this profile, and return any warnings."""
    write_file(written := bare.with_name(PROFILE_NAME), tomli_w.dumps(profile))
    try:
        loaded = read_bundle(bare, written, truth, pool=pool)
    except AuditError as error:
        # The user knows the profile as the spec.
        raise AuditError(str(error).replace(str(written), spec.outline.profile.path)) from error
    assert loaded.bundle
    assert loaded.truth
    spec.require_table(loaded.truth)
    for name in (network.name for network in loaded.bundle.networks if not network.usable):
        defect = next(
            each
            for each in loaded.provenance.defects
            if each.severity == "error" and each.locations[0].file == name
        )
        remedy = defect.remedy.replace("as network.inputs in the profile", "with --network-inputs")
        raise AuditError(f"{name}: {defect.message} {remedy}")
    with staged(out) as folder:
        changes = mend(loaded, folder, options, pool)
        read_back(folder / bare.name, loaded.bundle, truth)
    return [line for line in changes if line.startswith("warning:") and "castrainer" not in line]
