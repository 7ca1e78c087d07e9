"""What a dossier is made of: one record or several, and perhaps the applicant's case."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PureWindowsPath
from typing import Literal

import msgspec

from safetynet_audit.domain.errors import AuditError, brief
from safetynet_audit.record import storage
from safetynet_audit.record.case import Case
from safetynet_audit.record.model import Record, Verdict
from safetynet_audit.record.outputs import (
    INDEX_NAME,
    PDF_NAME,
    RECORD_NAME,
    has_index,
    noted_subfolders,
)


@dataclass(frozen=True)
class IndexEntry:
    #: Of the record, from the dossier's folder.
    folder: str
    sha256: str
    #: Whether `report` put the record there, and so may replace it.
    copied: bool


@dataclass(frozen=True)
class Index:
    """`dossier.json`. A field added later needs a default."""

    format: Literal[1]
    #: Of the release that wrote it.
    version: str
    parts: list[IndexEntry]
    case: Case | None

    def encode(self) -> bytes:
        return msgspec.json.format(msgspec.json.encode(self), indent=1) + b"\n"

    @classmethod
    def decode(cls, data: bytes, path: Path) -> "Index":
        remedy = "Run `report` on the records again, or upgrade safetynet-audit."
        try:
            index = msgspec.json.decode(data, type=cls)
        except (msgspec.MsgspecError, UnicodeError, RecursionError) as error:
            raise AuditError(
                f"{path}: this is no index of a dossier ({brief(error)}). {remedy}"
            ) from error
        names = [each.name for each in index.case.attachments] if index.case else []
        # A Windows path has both kinds of separator.
        places = map(PureWindowsPath, [*names, *(each.folder for each in index.parts)])
        if not index.parts or any(each.anchor or ".." in each.parts for each in places):
            raise AuditError(f"{path}: it lists no record, or leaves its folder. {remedy}")
        return index

    @classmethod
    def read(cls, folder: Path) -> "Index":
        return cls.decode(storage.read_record_bytes(folder / INDEX_NAME), folder / INDEX_NAME)


@dataclass(frozen=True)
class Part:
    record: Record
    data: bytes

    @classmethod
    def read(cls, path: Path) -> "Part":
        data = storage.read_record_bytes(path)
        return cls(storage.decode(data, path), data)

    @cached_property
    def sha256(self) -> str:
        return hashlib.sha256(self.data).hexdigest()


@dataclass(frozen=True)
class Contents:
    parts: list[Part]
    #: None for the plain dossier of one record.
    index: Index | None = None

    @property
    def case(self) -> Case | None:
        return self.index.case if self.index else None

    @property
    def is_system(self) -> bool:
        return len(self.parts) > 1

    @cached_property
    def named(self) -> dict[str, Part]:
        """Each part by its function, or by its manifest where that does not tell them apart."""
        records = [part.record for part in self.parts]
        names = [brief((r.subject and r.subject.function) or r.manifest, 60) for r in records]
        places = [r.run.delivery.manifest if r.run.delivery else r.manifest for r in records]
        for suffixes in (places, range(1, len(names) + 1)):
            pairs = zip(names, suffixes, strict=True)
            names = [f"{name} ({end})" if names.count(name) > 1 else name for name, end in pairs]
        return dict(zip(names, self.parts, strict=True))

    @property
    def verdict(self) -> Verdict:
        """The worst of the parts'."""
        verdicts = (part.record.verdict for part in self.parts)
        return min(verdicts, key=("fail", "incomplete", "pass").index)

    @cached_property
    def not_covered(self) -> list[str]:
        """The manifests that were delivered with a system's parts, and are none of them."""
        if not self.is_system:
            return []
        deliveries = [each for part in self.parts if (each := part.record.run.delivery)]
        return sorted(
            {
                name
                for delivery in deliveries
                for name in delivery.manifests
                if not any(
                    (name, delivery.manifests) == (d.manifest, d.manifests) for d in deliveries
                )
            }
        )

    @property
    def repeated(self) -> list[str]:
        """The parts whose files are those of an earlier one."""
        roles = "manifest", "network", "table"
        files = [{f.sha256 for f in part.record.files if f.role in roles} for part in self.parts]
        return [name for number, name in enumerate(self.named) if files[number] in files[:number]]

    @property
    def embedded(self) -> dict[str, bytes]:
        """The files that the PDF carries, by name."""
        files = {
            f"{number}.{RECORD_NAME}" if self.is_system else RECORD_NAME: part.data
            for number, part in enumerate(self.parts, 1)
        }
        return files | ({INDEX_NAME: self.index.encode()} if self.index else {})


def indexed_folder(path: Path) -> Path | None:
    """Return the folder of the dossier with an index that this path stands for, if any."""
    folder = path.parent if path.name in (INDEX_NAME, PDF_NAME, RECORD_NAME) else path
    return folder if has_index(folder) else None


def record_files(path: Path) -> list[Path]:
    """Return the records that a path stands for: one, those of an index, or those of an audit."""
    if folder := indexed_folder(path):
        files = [folder / each.folder / RECORD_NAME for each in Index.read(folder).parts]
        # One part of a system can still be named by itself.
        return [path] if path in files else files
    if not path.is_dir():
        return [path]
    noted = [folder / RECORD_NAME for folder in noted_subfolders(path)]
    own = path / RECORD_NAME
    if own.exists() and not (own in noted and any(f.is_file() for f in noted if f != own)):
        return [own]
    for absent in (file for file in noted if not file.is_file()):
        raise AuditError(
            f"{absent}: the audit of several bundles left no record here. Audit again, or name "
            "the other records one by one."
        )
    return records_below(path) or [own]


def records_below(folder: Path) -> list[Path]:
    """Return all but the copies in the dossiers that were written further down."""
    inner = (file.parent for file in folder.glob(f"*/**/{INDEX_NAME}") if has_index(file.parent))
    copies = {
        each / part.folder for each in inner for part in Index.read(each).parts if part.copied
    }
    found = (file for file in folder.rglob(RECORD_NAME) if file.parent not in copies)
    return sorted(found, key=lambda file: file.parent.parts)
