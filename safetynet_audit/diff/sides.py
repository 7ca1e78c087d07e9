"""Get the two sides of a comparison, from records or from bundles."""

from dataclasses import replace
from pathlib import Path

from safetynet_audit.diff.advisories import changed_advisories
from safetynet_audit.diff.records import Difference, compare
from safetynet_audit.domain.bundle import Bundle
from safetynet_audit.domain.errors import AuditError
from safetynet_audit.loader.discover import kind_of, manifests_in
from safetynet_audit.options import AuditOptions
from safetynet_audit.pipeline.examine import examine
from safetynet_audit.record import storage
from safetynet_audit.record.model import Record


def _is_record(path: Path) -> bool:
    if path.is_dir():
        return (path / storage.RECORD_NAME).is_file() and not manifests_in(path)
    return storage.is_pdf(path) or (path.is_file() and kind_of(path) == "record")


def compare_paths(
    old: Path,
    new: Path,
    advisories: bool,
    options: AuditOptions,
) -> tuple[Difference, Record]:
    """The difference, and the new side's record."""
    if _is_record(old) != _is_record(new) and old.exists() and new.exists():
        raise AuditError(
            f"{old}, {new}: one is a record, and the other is not. Name two bundles or two records."
        )

    def side(path: Path) -> tuple[Record, Bundle | None]:
        if _is_record(path):
            return storage.read_record(path), None
        record, loaded = examine(path, options)
        return record, loaded.bundle

    (before, old_bundle), (after, new_bundle) = side(old), side(new)
    grids = old_bundle.grid if old_bundle else None, new_bundle.grid if new_bundle else None
    difference = compare(before, after, grids)
    if advisories:
        if not old_bundle or not new_bundle:
            raise AuditError(
                "--advisories needs two bundles whose manifests can be used. Leave it out."
            )
        difference = replace(
            difference, advisories=changed_advisories(old_bundle, new_bundle, options.progress)
        )
    return difference, after
