"""`check` and `audit` for Python. They return the evidence record, and never print or exit."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from safetynet_audit.domain.errors import AuditError
from safetynet_audit.domain.progress import Progress, silent
from safetynet_audit.formats.io.output import write_file
from safetynet_audit.loader.discover import find_manifest
from safetynet_audit.objectives.catalogue import read_catalogue
from safetynet_audit.options import Request
from safetynet_audit.pipeline.examine import examine
from safetynet_audit.record import outputs, storage
from safetynet_audit.record.lock import LockedFolder, Locks
from safetynet_audit.record.model import Options, Record
from safetynet_audit.sweep.options import ENGINES

PathLike = str | os.PathLike[str]


def _path(path: PathLike | None) -> Path | None:
    return None if path is None else Path(path)


@contextmanager
def _system_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise AuditError.of_system(error) from error


def check(
    bundle: PathLike,
    *,
    profile: PathLike | None = None,
    no_waivers: bool = False,
    allow_outside: bool = False,
    catalogue: PathLike | None = None,
) -> Record:
    """Judge the static rules of one manifest. Raises `AuditError` if that cannot be done."""
    options = Options(no_waivers=no_waivers, allow_outside=allow_outside)
    with _system_errors():
        objectives = read_catalogue(_path(catalogue))
        return examine(
            Request(find_manifest(Path(bundle)), objectives, _path(profile), options=options)
        )[0]


def audit(
    bundle: PathLike,
    truth: PathLike,
    out: PathLike | None = None,
    *,
    profile: PathLike | None = None,
    prove: bool = False,
    require_proof: bool = False,
    engine: str = "numpy",
    plain: bool = False,
    cross_check: bool = False,
    observed: PathLike | None = None,
    converted: PathLike | None = None,
    no_waivers: bool = False,
    allow_outside: bool = False,
    catalogue: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    progress: Progress = silent,
) -> Record:
    """Judge the rules of one manifest, and sweep every grid point against the ground truth.

    With `out`, the record is written there as evidence.json. A bundle that fails is a result;
    `AuditError` means that the audit could not be made, as when another run is writing to `out`.
    """
    folder = _path(out)
    if engine not in ENGINES:
        raise AuditError(f"`{engine}` is not an engine. Use one of: {', '.join(ENGINES)}.")
    if (workers is not None and workers < 1) or (resume and folder is None):
        raise AuditError("`workers` must be 1 or more, and `resume` needs `out`.")
    options = Options(
        engine, plain, prove or require_proof, require_proof, cross_check, no_waivers, allow_outside
    )
    with _system_errors(), Locks() as locks:
        if folder:
            outputs.refuse_inputs_in(
                folder, Path(bundle), [Path(one) for one in (truth, observed) if one]
            )
            if not isinstance(out, LockedFolder):
                locks.take(folder)
            outputs.supersede(folder)
        record, _ = examine(
            Request(
                find_manifest(Path(bundle)),
                read_catalogue(_path(catalogue)),
                _path(profile),
                Path(truth),
                options,
                _path(observed),
                _path(converted),
                folder,
                workers,
                scheduler,
                resume,
                progress,
            )
        )
        if folder:
            write_file(folder / storage.RECORD_NAME, storage.encode(record))
            outputs.discard_superseded(folder)
        return record
