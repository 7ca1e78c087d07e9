"""The work of one worker: some chunks of one ground-truth file, read front to back."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

from safetynet_audit.domain.errors import AuditError, FormatError
from safetynet_audit.domain.ties import QScale, Ties
from safetynet_audit.formats.io import store
from safetynet_audit.formats.io.folder import cannot_read, sha256_of
from safetynet_audit.formats.truth.source import Rows, Source, Stream
from safetynet_audit.parallel.hashing import signature
from safetynet_audit.sweep.analysis import Analysis
from safetynet_audit.sweep.chunk import sweep_chunk
from safetynet_audit.sweep.planning.chunks import Chunk
from safetynet_audit.sweep.results.chunk_result import ChunkResult


@dataclass(frozen=True)
class FileScan:
    sha256: str
    ordered: bool


@dataclass(frozen=True, eq=False)
class Job:
    """Some chunks, and the ground-truth file that holds them."""

    #: None where there is no ground truth.
    source: Source | None
    #: In the file's order, each with its analyses.
    chunks: dict[Chunk, list[Analysis]]
    ties: Ties
    #: Without one, the job hashes the file as it reads it.
    scan: FileScan | None = None
    #: Where to put the chunks' results. Without one, the job returns them.
    staging: store.Store | None = None
    threads: int = 1
    #: On another machine: the hash that each file must have there.
    expected: dict[Path, str] = field(default_factory=dict)


@dataclass
class JobResult:
    scan: FileScan | None = None
    encoded_results: list[bytes] = field(default_factory=list)
    problem: FormatError | None = None


def in_order(source: Source) -> bool | FormatError:
    try:
        with Stream(source.path, hashing=False) as stream:
            return source.in_order(stream)
    except FormatError as error:
        return error
    except OSError as error:
        return cannot_read(error)


def run_job(job: Job) -> JobResult:
    for path, sha256 in job.expected.items():
        confirm_hash(path, sha256)
    job_result, source = JobResult(job.scan), job.source
    try:
        with Stream(source.path, hashing=job.scan is None) if source else nullcontext() as stream:
            rows, ordered = None, False
            if source and stream:
                ordered = job.scan.ordered if job.scan else source.in_order(stream)
                rows = source.open(stream, ordered)
            for chunk, result in zip(job.chunks, _chunk_results(job, rows), strict=True):
                if rows:
                    result.stray_rows, result.first_stray = rows.stray, rows.first_stray
                if job.staging:
                    job.staging.put(chunk.key, store.encode(result))
                else:
                    job_result.encoded_results.append(store.encode(result))
            if stream and not job.scan:
                job_result.scan = FileScan(stream.sha256(), ordered)
    except FormatError as error:
        job_result.problem = error
    return job_result


def _chunk_results(job: Job, rows: Rows | None) -> Iterator[ChunkResult]:
    """This thread reads in the file's order, a little ahead of those that evaluate."""
    scale = job.source.q_scale if job.source else QScale()
    calls = (
        (chunk, analyses, rows.truth_in(chunk.box) if rows else None, job.ties, scale)
        for chunk, analyses in job.chunks.items()
    )
    if job.threads == 1:
        yield from (sweep_chunk(*call) for call in calls)
        return
    with ThreadPoolExecutor(job.threads) as threads:
        pending: deque[Future[ChunkResult]] = deque()
        for call in calls:
            pending.append(threads.submit(sweep_chunk, *call))
            if len(pending) > job.threads:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)


def confirm_hash(path: Path, sha256: str) -> None:
    state = signature(path)
    if not state or _hash_once(path, state) != sha256:
        raise AuditError(
            f"{path}: a worker {'sees other contents' if state else 'cannot see this file'}. "
            "Give every worker the same ground truth under the same path."
        )


@lru_cache(maxsize=1024)
def _hash_once(path: Path, _: tuple[int, ...]) -> str:
    return sha256_of(path)
