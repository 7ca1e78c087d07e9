"""Get a tally for every chunk: from an earlier run, or from a job."""

import hashlib
import uuid
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, replace

from safetynet_audit.domain.errors import AuditError, FormatError
from safetynet_audit.domain.finding import FileHash
from safetynet_audit.domain.ties import Ties
from safetynet_audit.formats.truth.find import GroundTruth, Unreadable
from safetynet_audit.formats.truth.source import Source
from safetynet_audit.parallel import executors
from safetynet_audit.parallel.workers import Pool
from safetynet_audit.sweep.chunk import Chunk
from safetynet_audit.sweep.execution.job import FileScan, Job, JobResult, run_job, scan, signature
from safetynet_audit.sweep.planning.plan import Plan
from safetynet_audit.sweep.results.chunk_result import ChunkResult, Planes
from safetynet_audit.sweep.results.store import Store

#: With fewer points than this, starting processes costs more than it saves.
PROCESS_POINTS = 2**22
#: The size of a job whose results are kept as soon as it ends.
JOB_POINTS = 2**20


@dataclass
class FinishedSweep:
    """The tallies stay on disk, so that memory does not grow with the grid."""

    plan: Plan
    store: Store
    ties: Ties
    #: Each chunk's name in the store, by its key.
    names: dict[str, str] = field(default_factory=dict)
    reused: set[str] = field(default_factory=set)
    files: dict[str, list[FileHash]] = field(default_factory=dict)
    unreadable: list[Unreadable] = field(default_factory=list)

    def tally(self, number: int) -> ChunkResult:
        tally = self.store.get(self.names[self.plan.chunks[number].key])
        if tally is None:
            raise AuditError(f"{self.store.folder}: a chunk has gone. Give each run its own --out.")
        return tally

    def planes(self, number: int) -> Planes:
        return self.tally(number).planes()


def q_span(truth: GroundTruth) -> float:
    """The Q-values' max - min. Training data states it; other files take a pass to find it."""
    if all(source.normalised for source in truth.sources):
        return max(source.q_scale.range for source in truth.sources)
    found = []
    for source in truth.sources:
        try:
            stored = source.extremes()
        except FormatError:
            continue  # Its job will meet the same error, and report it.
        found.append(stored and source.q_scale.physical(*stored))
    spans = [pair for pair in found if pair and pair[0] <= pair[1]]
    return max(high for _, high in spans) - min(low for low, _ in spans) if spans else 0.0


def drive(plan: Plan, pool: Pool, store: Store, ties: Ties) -> FinishedSweep:
    driver = _Driver(FinishedSweep(plan, store, ties, unreadable=list(plan.truth.unreadable)), pool)
    paths = [path for source in plan.truth.sources for path in source.paths]
    before = list(map(signature, paths))
    driver.run()
    for path, state in zip(paths, before, strict=True):
        if signature(path) != state:
            raise AuditError(f"{path}: the file changed during the audit. Run it again.")
    return driver.swept


class _Driver:
    def __init__(self, swept: FinishedSweep, pool: Pool) -> None:
        self.swept, self.plan, self.pool = swept, swept.plan, pool
        self.options, self.store = swept.plan.options, swept.store
        self.done = 0
        self.staged: dict[Job, Store] = {}

    def run(self) -> None:
        plan, options, workers = self.plan, self.options, self.pool.workers
        sources = plan.truth.sources
        # Both need each file's hash before its chunks. Otherwise one pass serves for both.
        hash_first = options.resume or options.scheduler is not None
        in_processes = (
            workers > 1
            and plan.bundle.grid.box.size >= PROCESS_POINTS
            and (hash_first or len(sources) > 1)
        )
        local = executors.Processes(self.pool) if in_processes else executors.Threads(workers)
        self.store.folder.mkdir(parents=True, exist_ok=True)
        jobs = list(self._scanned_jobs(local) if hash_first else self._streaming_jobs(workers))
        with ExitStack() as stack:
            executor: executors.Executor = local
            if options.scheduler and jobs:
                executor = stack.enter_context(executors.cluster(options.scheduler, workers))
            for job, outcome in executor.map(run_job, jobs, self._tick):
                self._collect(job, outcome)
        if not self.swept.files:
            first = self.swept.unreadable[-1]
            raise AuditError(
                "no ground truth could be read. "
                f"{first.problem.about(plan.truth.folder.root / first.name)}"
            )
        blind = [
            job
            for one in self.swept.unreadable
            for job in self._small_jobs(None, self._chunks_in(one), None)
        ]
        for job, outcome in local.map(run_job, blind, self._tick):
            self._collect(job, outcome)
        options.progress("Sweeping", len(plan.chunks), len(plan.chunks))

    def _chunks_in(self, file: Source | Unreadable) -> list[Chunk]:
        return [self.plan.chunks[number] for number in self.plan.tiling.meeting(file.box)]

    def _job(self, source: Source | None, chunks: list[Chunk], found: FileScan | None) -> Job:
        return Job(source, chunks, self.swept.ties, found)

    def _streaming_jobs(self, workers: int) -> Iterator[Job]:
        sources = self.plan.truth.sources
        # The files left over for the last round share all the cores between them.
        last_round = len(sources) % workers
        for number, source in enumerate(sources):
            threads = -(-workers // last_round) if number >= len(sources) - last_round else 1
            staging = self.store.staging(uuid.uuid4().hex)
            job = replace(
                self._job(source, self._chunks_in(source), None), staging=staging, threads=threads
            )
            self.staged[job] = staging
            yield job

    def _scanned_jobs(self, local: executors.Executor) -> Iterator[Job]:
        sources = self.plan.truth.sources
        for count, (source, outcome) in enumerate(local.map(scan, sources, lambda: None), 1):
            self.options.progress("Hashing", count, len(sources))
            if self._accept(source, outcome):
                wanted = [
                    chunk for chunk in self._chunks_in(source) if not self._reuse(source, chunk)
                ]
                yield from self._small_jobs(source, wanted, outcome.scan)

    def _small_jobs(
        self, source: Source | None, chunks: list[Chunk], found: FileScan | None
    ) -> Iterator[Job]:
        # A file that is not in order is read whole, so it is one job.
        whole = found is not None and not found.ordered
        step = max(
            1, len(chunks) if whole else JOB_POINTS // max((c.box.size for c in chunks), default=1)
        )
        for at in range(0, len(chunks), step):
            job = self._job(source, chunks[at : at + step], found)
            if source and self.options.scheduler:
                job = replace(
                    job,
                    expected={
                        p: f.sha256
                        for p, f in zip(source.paths, self.swept.files[source.name], strict=True)
                    },
                )
            yield job

    def _name(self, source: Source | None, chunk: Chunk) -> str:
        truth = source and (
            [file.sha256 for file in self.swept.files[source.name]],
            source.layout,
            source.doubts,
            source.box,
        )
        name = hashlib.sha256(
            repr((chunk.key, truth, self.swept.ties)).encode(errors="replace")
        ).hexdigest()
        self.swept.names[chunk.key] = name
        return name

    def _reuse(self, source: Source, chunk: Chunk) -> bool:
        if not self.options.resume or self.store.get(self._name(source, chunk)) is None:
            return False
        self.swept.reused.add(chunk.key)
        self.done += 1
        return True

    def _accept(self, source: Source, outcome: JobResult) -> bool:
        if outcome.problem:
            self.swept.files.pop(source.name, None)
            if all(one.name != source.name for one in self.swept.unreadable):
                self.swept.unreadable.append(Unreadable(source.name, source.box, outcome.problem))
        elif outcome.scan and source.name not in self.swept.files:
            self.swept.files[source.name] = source.file_hashes("truth", outcome.scan.sha256)
        return outcome.problem is None

    def _collect(self, job: Job, outcome: JobResult) -> None:
        self.staged.pop(job, None)
        if job.source and not self._accept(job.source, outcome):
            return
        names = {chunk.key: self._name(job.source, chunk) for chunk in job.chunks}
        if job.staging:
            self.store.adopt(job.staging, names)
        else:
            for name, encoded in zip(names.values(), outcome.tallies, strict=True):
                self.store.put(name, encoded)
        self.done += len(job.chunks)

    def _tick(self) -> None:
        running = list(self.staged.values())[: self.pool.workers + 1]
        self.options.progress(
            "Sweeping", self.done + sum(one.count() for one in running), len(self.plan.chunks)
        )
