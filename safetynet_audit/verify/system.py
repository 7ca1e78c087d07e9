"""Verify whatever a path stands for: one record, several, or a dossier with a case."""

import hashlib
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from safetynet_audit.domain.errors import AuditError, brief
from safetynet_audit.domain.findings.finding import counted
from safetynet_audit.formats.io.folder import sha256_of
from safetynet_audit.formats.io.line_ends import matches_but_for_line_ends
from safetynet_audit.loader.discover import search
from safetynet_audit.objectives.review import Review
from safetynet_audit.parallel.progress import Progress, silent
from safetynet_audit.record.case import Case
from safetynet_audit.record.contents import (
    Contents,
    Index,
    Part,
    indexed_folder,
    record_files,
    records_below,
)
from safetynet_audit.record.model import Record
from safetynet_audit.record.outputs import (
    ATTACHMENTS_NAME,
    DOSSIER_NAMES,
    HTML_NAME,
    INDEX_NAME,
    PDF_NAME,
    RECORD_NAME,
)
from safetynet_audit.record.releases import release_of
from safetynet_audit.verify.locating import UNCOVERED
from safetynet_audit.verify.outcome import Sources, Verification
from safetynet_audit.verify.verification import verify

#: What only some parts may have had, by the role of its files in a record.
_BY_ROLE = ("truth", "profile", "observed", "converted", "target", "scenario")


def verify_all(
    evidence: Path,
    bundles: Sequence[Path],
    truths: Sequence[Path],
    shared: Sources,
    key: Path | None = None,
    with_replay: bool = False,
    progress: Progress = silent,
) -> Verification:
    """There is one bundle and one ground truth for all records, or one for each in its order."""
    folder = indexed_folder(evidence)
    files = record_files(folder or evidence)
    if not folder and (not evidence.is_dir() or files == [evidence / RECORD_NAME]):
        return verify(evidence, shared, key, with_replay, progress)
    contents = Contents(list(map(Part.read, files)))
    for flag, given in (("--bundle", bundles), ("--truth", truths)):
        if len(given) not in (0, 1, len(files)):
            raise AuditError(
                f"{evidence}: it has {len(files)} records. Give {flag} once for all, or once for "
                f"each in this order: {', '.join(contents.named)}."
            )
    first, *others = (part.record for part in contents.parts)
    result, compared = Verification(record=first, others=others), []
    for number, (name, part) in enumerate(contents.named.items()):
        truth = truths[number % len(truths)] if truths else None
        placed = replace(shared, bundle=bundles[number % len(bundles)], truth=truth)
        sources = _for_part(placed, part, contents)
        own = verify(files[number], sources, key, with_replay, progress, alone=False)
        if (inner := indexed_folder(files[number])) and inner != folder:
            _check_index(own, inner, key is not None)
        result.include(own, f"{name}: " * contents.is_system)
        compared += [own.manifest.resolve()] if own.manifest else []
    _check_deliveries(result, bundles, compared)
    for name in contents.not_covered:
        result.leave(f"{brief(name)}, which was delivered with the parts", UNCOVERED)
    if folder:
        _check_index(result, folder, key is not None)
    elif not (evidence / RECORD_NAME).exists():
        stray = [name for name in DOSSIER_NAMES if (evidence / name).exists()]
        result.problems += [f"{name} has no {INDEX_NAME} that lists its records" for name in stray]
    return result


def _for_part(shared: Sources, part: Part, contents: Contents) -> Sources:
    """What another part rests on is not meant for this one."""
    own = _rests_on(part.record)
    anywhere = set().union(*(_rests_on(each.record) for each in contents.parts))
    unmeant: dict[str, Any] = {role: None for role in _BY_ROLE if role in anywhere - own}
    return replace(shared, **unmeant)


def _rests_on(record: Record) -> set[str]:
    roles: set[str] = {file.role for file in record.files}
    return roles - {"profile"} if record.had_bundles_profile else roles


def _check_deliveries(result: Verification, bundles: Sequence[Path], compared: list[Path]) -> None:
    for bundle in dict.fromkeys(bundles):
        inventory, _ = search(bundle)
        for manifest in (each for each in inventory.manifests if each.resolve() not in compared):
            name = bundle / inventory.name_of(manifest)
            result.leave(f"{name}, which is another bundle", UNCOVERED)


def _check_index(result: Verification, folder: Path, has_key: bool) -> None:
    # Rendering takes long to import.
    from safetynet_audit.report.dossier.assembly import with_another_catalogue
    from safetynet_audit.verify.dossier_check import check_dossier

    index, files = Index.read(folder), record_files(folder)
    contents = Contents(list(map(Part.read, files)), index)
    for file, entry, part in zip(files, index.parts, contents.parts, strict=True):
        if entry.sha256 != part.sha256:
            result.problems.append(f"{file} has changed since the dossier was made")
    if "index" in (release := release_of(index.version)).lacks or not release.rules:
        result.problems.append(f"release {brief(index.version, 40)} wrote no {INDEX_NAME}")
    if len({part.sha256 for part in contents.parts}) < len(files):
        result.problems.append(f"{INDEX_NAME} lists a record twice")
    if file_of_other := with_another_catalogue(files, contents.parts):
        result.problems.append(f"{file_of_other} has another catalogue than the first record")
    for file in (each for each in records_below(folder) if each not in files):
        result.leave(f"{file}, which the dossier does not cover", "its folder has a further record")
    if not any((folder / name).exists() for name in (HTML_NAME, PDF_NAME)):
        result.leave(f"the dossier, which {folder} lacks", "its dossier is missing")
    if has_key:
        result.leave("who put the dossier together", "the signatures cover only the records")
    if index.case:
        _check_case(result, index.case, folder)
    check_dossier(result, contents, folder, {name: name for name in DOSSIER_NAMES})


def _check_case(result: Verification, case: Case, folder: Path) -> None:
    from safetynet_audit.report.dossier.case_file import source_of

    copies = {folder / ATTACHMENTS_NAME / each.name: each.sha256 for each in case.attachments}
    originals = {}
    if case.path and (case_file := folder / case.path).is_file():
        if _hash_of_case(case_file) == case.sha256:
            originals = {source_of(each, case_file): each.sha256 for each in case.attachments}
        else:
            unchecked = f"{os.path.normpath(case_file)}, which is not the dossier's case file"
            result.leave(unchecked, "the case file has changed since the dossier was made")
    problems = [f"{file} is missing" for file in copies if not file.is_file()]
    for file, sha256 in (copies | originals).items():
        if file.is_file() and sha256_of(file) != sha256:
            problems.append(f"{os.path.normpath(file)} has changed since it was attached")
            result.other_line_ends += [file.name] * matches_but_for_line_ends(file, sha256)
    result.add(Review(problems), f"{counted(len(copies), 'attachment')} unchanged")
    if unlisted := sorted(set((folder / ATTACHMENTS_NAME).glob("*")) - copies.keys()):
        names = brief(", ".join(file.name for file in unlisted))
        result.not_checked.append(f"{names}, which the dossier does not list as attached")
    result.not_checked.append("what the applicant's documents say, and who wrote the reviews")


def _hash_of_case(file: Path) -> str | None:
    from safetynet_audit.report.dossier.case_file import case_text

    with suppress(AuditError):
        return hashlib.sha256(case_text(file).encode()).hexdigest()
    return None
