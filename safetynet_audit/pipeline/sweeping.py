"""The sweep's step of an examination."""

import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from itertools import groupby
from operator import attrgetter, methodcaller
from pathlib import Path

from safetynet_audit.domain.findings.finding import Assumption, FileHash, Finding, Skipped
from safetynet_audit.formats.io.store import Store
from safetynet_audit.loader.bundle import LoadedBundle
from safetynet_audit.options import AuditOptions
from safetynet_audit.parallel.workers import Pool
from safetynet_audit.pipeline.points import write_points
from safetynet_audit.record.model import Reuse
from safetynet_audit.record.outputs import CHUNKS_NAME
from safetynet_audit.rulebook import SWEEP_RULES
from safetynet_audit.rules.judge import RuleResults
from safetynet_audit.sweep.analyses import ANALYSES
from safetynet_audit.sweep.analysis import Analysis, Conclusion
from safetynet_audit.sweep.planning.plan import make_plan
from safetynet_audit.sweep.results.figures import Figures, TargetTime
from safetynet_audit.sweep.results.finished import FinishedSweep
from safetynet_audit.sweep.results.marks import Mark
from safetynet_audit.sweep.results.totals import Totals


@dataclass
class SweepResult:
    """The conclusions of all analyses. It is empty if no sweep was asked for."""

    results: RuleResults = field(default_factory=dict)
    figures: Figures = field(default_factory=Figures)
    files: list[FileHash] = field(default_factory=list)
    assumptions: list[Assumption] = field(default_factory=list)
    side_files: list[FileHash] = field(default_factory=list)
    #: The marks for points.csv, each with its rule.
    listed: dict[Mark, str] = field(default_factory=dict)
    #: None if no sweep ran.
    seconds: float | None = None
    workers: int | None = None
    reused: Reuse | None = None


def sweep(loaded: LoadedBundle, options: AuditOptions, pool: Pool) -> SweepResult:
    """Sweep the grid if there is ground truth, and gather what the analyses conclude."""
    if options.truth is None:
        return SweepResult()
    if loaded.bundle is None:
        return _skipped("the manifest could not be used")
    if loaded.truth is None:
        return _skipped("an input is continuous (stride 0), so it cannot be swept")
    # `check` does not wait for this import.
    from safetynet_audit.sweep.run import run_sweep

    begun = time.perf_counter()
    plan = make_plan(loaded.bundle, loaded.truth, options)
    analyses = [analysis.prepare(plan, pool) for analysis in ANALYSES]
    with tempfile.TemporaryDirectory(prefix="safetynet-audit-") as scratch:
        store = Store(options.out / CHUNKS_NAME if options.out else Path(scratch))
        totals = run_sweep(plan, analyses, pool, store)
        with closing(totals.late):
            result = _conclude(analyses, totals)
            if options.out:
                result.side_files[:0] = write_points(totals, result.listed, options.out)
    on_target = sum(each.seconds for each in result.figures.every(TargetTime))
    result.seconds = round(time.perf_counter() - begun - on_target, 3)
    result.workers = pool.workers
    result.reused = _reuse(totals.finished) if options.resume else None
    return result


def _skipped(reason: str) -> SweepResult:
    return SweepResult({rule: [Skipped(reason)] for rule in SWEEP_RULES})


def _conclusions(analyses: list[Analysis], totals: Totals) -> Iterator[Conclusion]:
    conclude = methodcaller("conclude", totals)
    for only_read, neighbours in groupby(analyses, attrgetter("only_reads")):
        if only_read:
            with ThreadPoolExecutor(totals.pool.workers) as threads:
                yield from threads.map(conclude, neighbours)
        else:
            yield from map(conclude, neighbours)


def _conclude(analyses: list[Analysis], totals: Totals) -> SweepResult:
    result, figures = SweepResult({rule: [] for rule in SWEEP_RULES}), list[object]()
    for analysis, conclusion in zip(analyses, _conclusions(analyses, totals), strict=True):
        for found in conclusion.results:
            rule = found.rule if isinstance(found, Finding) else analysis.rule and analysis.rule.id
            assert rule, "only an analysis with a rule can leave something unchecked"
            result.results.setdefault(rule, []).append(found)
        figures += conclusion.figures
        result.files += conclusion.files
        result.assumptions += conclusion.assumptions
        result.side_files += conclusion.side_files
        if analysis.rule:
            result.listed |= dict.fromkeys((*analysis.listed, *conclusion.listed), analysis.rule.id)
    result.figures = Figures(figures)
    return result


def _reuse(finished: FinishedSweep) -> Reuse:
    plan, reused = finished.plan, dict[str, set[bool]]()
    for chunk in plan.chunks:
        for part in chunk.networks:
            name = plan.bundle.networks[part.number].name
            reused.setdefault(name, set()).add(chunk.key in finished.reused)
    whole = [name for name, chunks in reused.items() if chunks == {True}]
    partly = [name for name, chunks in reused.items() if chunks == {True, False}]
    tiles = finished.tiles_reused
    return Reuse(len(plan.chunks), len(finished.reused), whole, partly, len(tiles), sum(tiles))
