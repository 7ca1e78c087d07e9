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
            raise AuditError(f"{path}: there is no such file or folder. Name a manifest or its folder.")
        found = _search(path, _DEPTH)
    except OSError as error:
        raise AuditError(f"{error.filename or path}: {error.strerror}. Check its permissions.") from error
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


def manifests_in(folder: Path) -> list[Path]:
    kinds = {p: _kind(p) for p in sorted(folder.iterdir()) if p.suffix.lower() == ".json" and p.is_file()}
    # A manifest too damaged to be recognised must fail, and not be passed over.
    return [p for p in kinds if kinds[p] == "manifest"] or [p for p in kinds if kinds[p] == "broken"]


def _search(folder: Path, depth: int) -> list[Path]:
    if own := manifests_in(folder):
        return own
    entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    below = [found for e in entries if depth and e.is_dir() for found in _search(e, depth - 1)]
    parts = [e for e in entries if e.suffix.lower() in _NETWORK_SUFFIXES or e.name == PROFILE_NAME]
    if parts and not below:
        raise AuditError(
            f"{folder}: no manifest found, though the folder holds {parts[0].name}. "
            "Add the manifest, or name each bundle by itself."
        )
    return below


def _kind(path: Path) -> str:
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
    is_record = {"format", "verdict", "findings"} <= keys
    looks_like_one = keys & {"networks", "luts"} or {"function", "inputs"} <= keys
    return "manifest" if looks_like_one and not is_record else "other"
