"""Repeat a recorded audit, and compare all that the record claims."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

from safetynet_audit.domain.errors import AuditError
from safetynet_audit.domain.progress import Progress
from safetynet_audit.formats.profile import PROFILE_NAME
from safetynet_audit.record.catalogue import Catalogue
from safetynet_audit.record.comparison import differences, same_setup
from safetynet_audit.record.examine import examine
from safetynet_audit.record.model import Record
from safetynet_audit.record.request import Request


@dataclass(frozen=True)
class Sources:
    """Where the verifier has the files."""

    bundle: Path
    truth: Path | None = None
    profile: Path | None = None
    observed: Path | None = None
    converted: Path | None = None
    allow_outside: bool = False


@dataclass(frozen=True)
class Replay:
    problems: list[str]
    not_checked: list[str]


def replay(record: Record, sources: Sources, manifest: Path, progress: Progress) -> Replay:
    with tempfile.TemporaryDirectory(prefix="safetynet-audit-") as scratch:
        request = Request(
            manifest,
            Catalogue.of(record),
            profile=_profile(record, sources, manifest, Path(scratch, "profile")),
            truth=_source(record, "truth", sources.truth),
            observed=_source(record, "observed", sources.observed),
            converted=_source(record, "converted", sources.converted),
            options=replace(record.options, allow_outside=sources.allow_outside),
            out=Path(scratch, "out") if record.side_files else None,
            progress=progress,
        )
        replayed, _ = examine(request)
    not_checked = []
    if not same_setup(record, replayed):
        not_checked.append(
            "the fingerprints, and the exact counts of close calls and margins, since another "
            "machine or version made the record"
        )
    return Replay(differences(record, replayed), not_checked)


def _source(record: Record, role: str, path: Path | None) -> Path | None:
    used = any(file.role == role for file in record.files)
    if not (used or (role == "truth" and record.mode == "audit")):
        return None
    if path is None:
        raise AuditError(f"--replay needs the files that the audit had. Pass --{role}.")
    return path


def _profile(record: Record, sources: Sources, manifest: Path, scratch: Path) -> Path | None:
    """The profile to name. Findings give its name, so a copy takes the recorded one."""
    if record.profile is None:
        return sources.profile
    name = Path(record.profile.name).name
    if record.profile.in_bundle and not sources.profile:
        return manifest.parent / name
    scratch.mkdir()
    copy = scratch / (name if name.strip(".") else PROFILE_NAME)
    copy.write_bytes(
        sources.profile.read_bytes() if sources.profile else record.profile.text.encode()
    )
    return copy
