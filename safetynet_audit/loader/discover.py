"""Find the manifests that a path stands for."""

import re
from itertools import repeat
from pathlib import Path

from safetynet_audit.domain import limits
from safetynet_audit.domain.errors import AuditError, FormatError
from safetynet_audit.domain.profile import PROFILE_NAME
from safetynet_audit.formats.castrainer import training_info_name
from safetynet_audit.formats.io import jsondoc, text
from safetynet_audit.formats.networks import NETWORK_FORMATS
from safetynet_audit.loader.delivery import delivery_of, unpacked

_HEAD_BYTES = 2**16
_MANIFEST_KEY = re.compile(r'"(networks|luts|function|networkFormat|lutFormat)"\s*:')
_COMPONENT_KEY = re.compile(r'"(data|layers|hyperparameters)"\s*:')
_JNET_KEY = re.compile(r'"(layerSizes|inputOutputMeans)"\s*:')
_NETWORK_SUFFIXES = {suffix for format in NETWORK_FORMATS.values() for suffix in format.suffixes}


def find_manifests(path: Path) -> list[Path]:
    """`path` is a manifest, its folder, a folder of such folders, or an archive of one."""
    try:
        path = unpacked(path)
        if path.is_file():
            return [path]
        if not path.is_dir():
            raise AuditError(
                f"{path}: there is no such file or folder. Name a manifest or its folder."
            )
        found = _search(path, set())
    except OSError as error:
        raise AuditError(
            f"{error.filename or path}: {error.strerror}. Check its permissions."
        ) from error
    if not found:
        raise AuditError(
            f"{path}: no manifest found. Name a manifest (a JSON file with `networks` and `luts`), "
            "its folder, or a folder of such folders."
        )
    return found


def find_manifest(path: Path) -> Path:
    found = find_manifests(path)
    if len(found) > 1:
        remedy = "Unpack it, and name one" if delivery_of(found[0]) else "Name one"
        raise AuditError(f"{path}: it holds {len(found)} manifests. {remedy}, such as {found[0]}.")
    return found[0]


def is_part(path: Path) -> bool:
    """Whether the file is a network or a profile, as far as that shows without a manifest."""
    if path.suffix.lower() == ".json" and path.is_file():
        return _JNET_KEY.search(_start_of(path, _HEAD_BYTES)) is not None
    return path.suffix.lower() in _NETWORK_SUFFIXES or path.name == PROFILE_NAME


def parts_in(folder: Path) -> list[Path]:
    return list(filter(is_part, _listed(folder)))


def _listed(folder: Path) -> list[Path]:
    return [path for path in sorted(folder.iterdir()) if not _is_leftover(path)]


def _is_leftover(path: Path) -> bool:
    """Whether it is a resource file of macOS. A manifest cannot hide behind such a name."""
    if not path.name.startswith("._") or path.is_dir():
        return False
    return not (path.suffix.lower() == ".json" and path.is_file() and kind_of(path) == "manifest")


def manifests_in(folder: Path) -> list[Path]:
    """One too damaged to be recognised is listed too: it must fail, and not be passed over."""
    files = [p for p in _listed(folder) if p.suffix.lower() == ".json" and p.is_file()]
    kinds = {p: kind_of(p) for p in files if not p.name.endswith(training_info_name(""))}
    sound = [p for p in kinds if kinds[p] == "manifest"]
    if not sound:
        suspect = ("damaged", "empty", "foreign") if parts_in(folder) else ("damaged", "empty")
        return [p for p in kinds if kinds[p] in suspect]
    damaged = [p for p in kinds if kinds[p] == "damaged"]
    named = (
        "".join(map(_start_of, sound, repeat(limits.MANIFEST_BYTES))).casefold() if damaged else ""
    )
    return sound + [p for p in damaged if p.name.casefold() not in named]


def _search(folder: Path, visited: set[Path], in_bundle: bool = False) -> list[Path]:
    if folder.resolve() in visited:
        return []
    # Lightning's checkpoints need no manifest, but a bundle cannot hide among them either.
    in_bundle |= bool(visited) and folder.name in ("lightning_logs", "__MACOSX")
    manifests = manifests_in(folder)
    if in_bundle:
        manifests = [path for path in manifests if kind_of(path) == "manifest"]
    if manifests and not visited and not delivery_of(folder):
        return manifests
    visited.add(folder.resolve())
    # In a working tree, hidden folders hold tools. In a delivery, they might hold a bundle.
    inner = [child for child in _listed(folder) if child.is_dir()]
    inner = [child for child in inner if delivery_of(child) or not child.name.startswith(".")]
    found = manifests + [
        path for child in inner for path in _search(child, visited, in_bundle or bool(manifests))
    ]
    if not found and not in_bundle and (parts := parts_in(folder)):
        raise AuditError(
            f"{folder}: no manifest found, though the folder holds {parts[0].name}. "
            "Add the manifest, or name each bundle by itself."
        )
    return found


def _start_of(path: Path, size: int) -> str:
    with path.open("rb") as file:
        head = file.read(size)
    return head.decode(text.encoding_of(head)[0], "ignore")


def kind_of(path: Path) -> str:
    """manifest, record or other; or, if it does not parse, damaged, empty or foreign."""
    start = _start_of(path, _HEAD_BYTES)
    named = _MANIFEST_KEY.search(start) is not None
    if not named and _COMPONENT_KEY.search(start):
        return "other"
    try:
        limits.enforce(path.stat().st_size, limits.MANIFEST_BYTES, "bytes in the file")
        document, _ = jsondoc.parse(text.decode(path.read_bytes()))
    except FormatError:
        ours = '"datatype"' in start or start.startswith("version https://git-lfs")
        return "manifest" if named else "damaged" if ours else "foreign" if start else "empty"
    keys = set(document) if isinstance(document, dict) else set()
    if keys & {"networks", "luts"} or {"function", "inputs"} <= keys:
        return "manifest"
    return "record" if {"format", "verdict"} <= keys else "other"
