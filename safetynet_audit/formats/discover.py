"""Find the manifests that a path stands for."""

import re
from pathlib import Path

from safetynet_audit.domain import limits
from safetynet_audit.domain.errors import AuditError, FormatError
from safetynet_audit.formats import jsondoc, text
from safetynet_audit.formats.profile import PROFILE_NAME

_DEPTH = 4
_HEAD_BYTES = 2**16
_MANIFEST_KEY = re.compile(r'"(networks|luts|function|networkFormat|lutFormat)"\s*:')
_COMPONENT_KEY = re.compile(r'"(data|layers|hyperparameters)"\s*:')
_NETWORK_SUFFIXES = {".nnet", ".jnet", ".onnx", ".tflite", ".pt", ".pth", ".ckpt"}


def find_manifests(path: Path) -> list[Path]:
    """`path` is a manifest, its folder, or a folder of such folders."""
    try:
        if path.is_file():
            return [path]
        if not path.is_dir():
            raise AuditError(
                f"{path}: there is no such file or folder. Name a manifest or its folder."
            )
        found = _search(path, _DEPTH)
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
        raise AuditError(f"{path}: it holds {len(found)} manifests. Name one, such as {found[0]}.")
    return found[0]


def manifests_touched_by(changed: list[Path], top: Path) -> list[Path]:
    """The manifests in the folders of these files, and in those above them as far as `top`."""
    folders = {
        folder
        for path in changed
        for folder in path.absolute().parents
        if folder == path.absolute().parent or folder.is_relative_to(top)
    }
    found = []
    for folder in sorted(folder for folder in folders if folder.is_dir()):
        # Other JSON that does not parse, such as a tsconfig, is none of this tool's business.
        found += [
            one for one in manifests_in(folder) if _parts_in(folder) or kind_of(one) == "manifest"
        ]
    return found


def _parts_in(folder: Path) -> list[Path]:
    return sorted(
        e
        for e in folder.iterdir()
        if e.suffix.lower() in _NETWORK_SUFFIXES or e.name == PROFILE_NAME
    )


def manifests_in(folder: Path) -> list[Path]:
    kinds = {
        p: kind_of(p)
        for p in sorted(folder.iterdir())
        if p.suffix.lower() == ".json" and p.is_file()
    }
    # A manifest too damaged to be recognised must fail, and not be passed over.
    return [p for p in kinds if kinds[p] == "manifest"] or [
        p for p in kinds if kinds[p] == "broken"
    ]


def _search(folder: Path, depth: int) -> list[Path]:
    if own := manifests_in(folder):
        return own
    entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    below = [found for e in entries if depth and e.is_dir() for found in _search(e, depth - 1)]
    if not below and (parts := _parts_in(folder)):
        raise AuditError(
            f"{folder}: no manifest found, though the folder holds {parts[0].name}. "
            "Add the manifest, or name each bundle by itself."
        )
    return below


def kind_of(path: Path) -> str:
    """manifest, record, broken (JSON that does not parse) or other."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    start = head.decode(text.encoding_of(head)[0], "ignore")
    named = _MANIFEST_KEY.search(start) is not None
    if not named and _COMPONENT_KEY.search(start):
        return "other"
    try:
        limits.enforce(path.stat().st_size, limits.MANIFEST_BYTES, "bytes in the file")
        document, _ = jsondoc.parse(text.decode(path.read_bytes()))
    except FormatError:
        return "manifest" if named else "broken"
    keys = set(document) if isinstance(document, dict) else set()
    if keys & {"networks", "luts"} or {"function", "inputs"} <= keys:
        return "manifest"
    return "record" if {"format", "verdict"} <= keys else "other"
