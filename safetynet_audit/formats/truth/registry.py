"""The formats of ground truth, and which of them a file is in."""

from dataclasses import dataclass
from pathlib import Path
from pkgutil import resolve_name

from safetynet_audit.domain.box import Box
from safetynet_audit.domain.bundle import Bundle
from safetynet_audit.domain.expression import Expression
from safetynet_audit.domain.profile import Layout
from safetynet_audit.formats.io.folder import Folder, cannot_read, refuse_placeholder
from safetynet_audit.formats.truth.source import Source


@dataclass(frozen=True)
class TruthFile:
    """What a reader gets: a file, and what is known of it beforehand."""

    folder: Folder
    name: str
    #: The part of the grid that it should hold.
    box: Box
    bundle: Bundle
    layout: Layout
    #: Its inputs, if the profile states them.
    stated: tuple[Expression, ...] | None

    @property
    def path(self) -> Path:
        return self.folder.locate(self.name)


@dataclass(frozen=True)
class TruthFormat:
    #: As `module:function`. It is imported when first used.
    reader: str
    suffixes: tuple[str, ...]
    #: The first bytes of a file that is in this format whatever its name.
    signature: bytes


#: A file is in the first that fits. Text has no signature, so CSV fits any file, and stays last.
TRUTH_FORMATS = {
    "hdf5": TruthFormat("hdf5_tables:read_hdf5", (".h5", ".hdf5"), b"\x89HDF\r\n\x1a\n"),
    "csv": TruthFormat("csvtable:read_csv", (".csv", ".csv.gz", ".csv.xz"), b""),
}
SUFFIXES = tuple(suffix for format in TRUTH_FORMATS.values() for suffix in format.suffixes)


def open_source(file: TruthFile) -> Source:
    try:
        with file.path.open("rb") as stream:
            head = stream.read(256)
    except OSError as error:
        raise cannot_read(error) from error
    refuse_placeholder(head)
    format = next(
        format
        for format in TRUTH_FORMATS.values()
        if head.startswith(format.signature) or file.name.lower().endswith(format.suffixes)
    )
    source: Source = resolve_name(f"{__package__}.{format.reader}")(file)
    return source
