"""The files that a manifest names, read leniently and without loading them."""

from pathlib import Path
from typing import Any

from safetynet_audit.domain import limits
from safetynet_audit.domain.errors import FormatError
from safetynet_audit.formats.io import jsondoc, text
from safetynet_audit.formats.io.folder import Folder, read_named


def parse_object(content: bytes) -> dict[str, Any] | None:
    """None if it is not JSON. JSON of another type has no keys."""
    try:
        document, _ = jsondoc.parse(text.decode(content))
    except FormatError:
        return None
    return document if isinstance(document, dict) else {}


def read_object(path: Path) -> dict[str, Any] | None:
    try:
        return parse_object(read_named(path, limits.MANIFEST_BYTES))
    except FormatError:
        return None


def named_files(document: dict[str, Any], folder: Path) -> dict[Path, object]:
    """The networks and tables of a manifest in that folder, each with its `networkFormat`."""
    lists = [document.get(key) for key in ("networks", "luts")]
    items = [item for listed in lists if isinstance(listed, list) for item in listed]
    return {
        folder / Folder(folder).name_of(item["file"]): item.get("networkFormat")
        for item in items
        if isinstance(item, dict) and isinstance(item.get("file"), str)
    }


def real_path(path: Path) -> Path:
    """With links followed. A name that no file can have stays as it is."""
    try:
        return path.resolve()
    except (OSError, ValueError, RuntimeError):
        return path
