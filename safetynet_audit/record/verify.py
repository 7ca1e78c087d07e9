"""Check a record against the files that it names."""

import tempfile
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from safetynet_audit.domain.errors import AuditError, FormatError
from safetynet_audit.domain.finding import FileHash, counted
from safetynet_audit.domain.progress import Progress, silent
from safetynet_audit.formats.castrainer import training_info_name
from safetynet_audit.formats.discover import find_manifests
from safetynet_audit.formats.feeding import GUESSED
from safetynet_audit.formats.folder import Folder, sha256_of
from safetynet_audit.formats.profile import PROFILE_NAME
from safetynet_audit.record import storage
from safetynet_audit.record.catalogue import Catalogue
from safetynet_audit.record.checks import BUNDLE_ROLES
from safetynet_audit.record.consistency import contradictions
from safetynet_audit.record.examine import examine
from safetynet_audit.record.model import Record
from safetynet_audit.record.request import Request

#: Figures that another processor may give otherwise in their last digits.
_MACHINE_BOUND = ("close_calls", "sampled_margins", "cross_check", "worst_errors", "slices")


@dataclass(frozen=True)
class Sources:
    """Where the verifier has the files."""

    bundle: Path
    truth: Path | None = None
    profile: Path | None = None
    observed: Path | None = None
    converted: Path | None = None
    allow_outside: bool = False


@dataclass
class Verification:
    record: Record
    confirmed: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    not_checked: list[str] = field(default_factory=list)


def verify(
    evidence: Path,
    sources: Sources,
    key: Path | None = None,
    replay: bool = False,
    progress: Progress = silent,
) -> Verification:
    path, data = storage.record_path(evidence), storage.read_record_bytes(evidence)
    record = storage.decode(data, path)
    for given in (
        sources.bundle,
        sources.truth,
        sources.profile,
        sources.observed,
        sources.converted,
    ):
        if given and not given.exists():
            raise AuditError(f"{given}: there is no such file or folder. Check the path.")
    result = Verification(record)
    if key:
        from safetynet_audit.record.signing import signature_problem

        _note(
            result,
            "the signature is valid",
            list(filter(None, [signature_problem(data, path.parent, key)])),
        )
    else:
        result.not_checked.append("who made the record (--key)")
    _note(
        result,
        "the verdict and the statuses follow from the record's contents",
        contradictions(record),
    )
    manifest = _manifest(record, sources.bundle)
    _hash_files(result, sources, manifest, path.parent, progress)
    if replay:
        _note(
            result,
            "the replay gives the same results",
            _replay(record, sources, manifest, progress),
        )
    else:
        result.not_checked.append("that the recorded results are what the files give (--replay)")
    return result


def _note(result: Verification, confirmation: str, problems: list[str]) -> None:
    result.problems += problems
    if not problems:
        result.confirmed.append(confirmation)


def _manifest(record: Record, bundle: Path) -> Path:
    if not bundle.is_dir():
        return bundle
    own = bundle / Path(record.manifest).name
    if own.exists():
        return own
    try:
        namesakes = [one for one in find_manifests(bundle) if one.name == own.name]
    except AuditError:
        return own
    return namesakes[0] if len(namesakes) == 1 else own


def _hash_files(
    result: Verification, sources: Sources, manifest: Path, beside: Path, progress: Progress
) -> None:
    record = result.record
    homes: dict[str, Path | None] = dict.fromkeys(BUNDLE_ROLES, manifest.parent)
    homes |= {
        "manifest": manifest,
        "truth": sources.truth,
        "observed": sources.observed,
        "points": beside,
    }
    if sources.converted:
        homes["converted"] = (
            sources.converted if sources.converted.is_dir() else sources.converted.parent
        )
    if sources.profile or (record.profile and not record.profile.in_bundle):
        homes["profile"] = sources.profile
    # A record may be handed on without its lists.
    absent = [file for file in record.side_files if not (beside / Path(file.path).name).exists()]
    result.not_checked += [f"{file.path}, which is not beside the record" for file in absent]
    files = record.files + [file for file in record.side_files if file not in absent]
    problems, matched, firsts = [], 0, set()
    for done, file in enumerate(files, 1):
        if home := homes.get(file.role):
            # A file that the user named stands for the first of its role, whatever its name.
            named = home.is_file() and file.role not in firsts
            folder = Folder(home.parent if home.is_file() else home, sources.allow_outside or named)
            problem = (
                _compare(file, folder, home.name if named else file.path)
                if home.exists()
                else "missing"
            )
            problems += [f"{problem}: {file.path} ({file.role})"] if problem else []
            matched += problem is None
            firsts.add(file.role)
        progress("Hashing", done, len(files))
    for role in dict.fromkeys(file.role for file in files if not homes.get(file.role)):
        count = counted(sum(file.role == role for file in files), f"{role} file")
        result.not_checked.append(f"{count} (--{role})")
    problems += [
        f"added: {name}, which the recorded audit did not have"
        for name in _added(record, manifest, sources)
    ]
    result.problems += problems
    result.confirmed.append(f"{counted(matched, 'file')} unchanged")


def _added(record: Record, manifest: Path, sources: Sources) -> list[str]:
    """Files that an audit would read now, and did not read then."""
    guessed = [name for one in record.assumptions if one.source == GUESSED for name in one.files]
    names = [*map(training_info_name, guessed), *[PROFILE_NAME] * (record.profile is None)]
    hashed, folder = {file.path for file in record.files}, Folder(manifest.parent)
    given = [sources.profile.name] if sources.profile and record.profile is None else []
    return given + [name for name in names if name not in hashed and folder.has(name)]


def _compare(file: FileHash, folder: Folder, name: str) -> str | None:
    try:
        path = folder.locate(name)
    except FormatError as error:
        return f"missing ({error.cause})"
    return (
        None if path.stat().st_size == file.size and sha256_of(path) == file.sha256 else "changed"
    )


def _replay(record: Record, sources: Sources, manifest: Path, progress: Progress) -> list[str]:
    roles = {file.role for file in record.files} | ({"truth"} if record.mode == "audit" else set())
    given: dict[str, Any] = {
        role: getattr(sources, role) if role in roles else None
        for role in ("truth", "observed", "converted")
    }
    for role in (role for role, path in given.items() if role in roles and path is None):
        raise AuditError(f"--replay needs the files that the audit had. Pass --{role}.")
    with tempfile.TemporaryDirectory() as scratch:
        profile = sources.profile
        if record.profile and not profile:
            profile = manifest.parent / Path(record.profile.name).name
            if not record.profile.in_bundle:
                profile = Path(scratch, PROFILE_NAME)
                profile.write_text(record.profile.text, "utf-8")
        # Leave to follow a path out of its folder is the verifier's to give, and not the record's.
        options = replace(record.options, allow_outside=sources.allow_outside)
        again, _ = examine(
            Request(
                manifest, Catalogue.of(record), profile, options=options, progress=progress, **given
            )
        )
    stated, found = _results(record), _results(again)
    return [
        f"the replay differs in {key}"
        + (f": {stated[key]} -> {found.get(key)}" if isinstance(stated[key], int | str) else "")
        for key in stated
        if stated[key] != found.get(key)
    ]


def _without_fingerprints(value: Any) -> Any:
    """The files' hashes pin the contents, and a fingerprint may follow a processor's last digit."""
    return (
        [one | {"fingerprint": None} if isinstance(one, dict) else one for one in value]
        if isinstance(value, list)
        else value
    )


def _results(record: Record) -> dict[str, Any]:
    plain = storage.as_plain(record)
    return {
        "the verdict": record.verdict,
        "the findings": sorted(
            (one.rule, one.severity, one.waived, one.count or 0) for one in record.findings
        ),
        "the rules' outcomes": [(one.id, one.outcome) for one in record.rules],
        "the objectives": [(one.id, one.status) for one in record.objectives],
        "the files read": sorted(
            (one.role, one.sha256) for one in record.files if one.role != "profile"
        ),
        "the witnesses": sorted(repr(one.witness) for one in record.findings),
        "the assumptions": sorted(
            (one.subject, one.value, one.files) for one in record.assumptions
        ),
        "the profile": record.profile and record.profile.text,
        **{
            f"subject.{key}": _without_fingerprints(value)
            for key, value in (plain["subject"] or {}).items()
        },
        **{key: plain[key] for key in ("rounding", "check_module", "sizes", "document", "waivers")},
        "whether a sweep ran": record.sweep is not None,
        **{
            f"sweep.{key}": value
            for key, value in (plain["sweep"] or {}).items()
            if key not in _MACHINE_BOUND
        },
    }
