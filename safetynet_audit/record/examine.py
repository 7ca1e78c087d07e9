"""Examine one bundle, and make its record."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from safetynet_audit.domain.bundle import Bundle
from safetynet_audit.domain.errors import AuditError
from safetynet_audit.domain.finding import FileHash, Skipped, merge_assumptions
from safetynet_audit.domain.progress import Progress, silent
from safetynet_audit.formats.bundle import Opened, read_bundle
from safetynet_audit.formats.discover import find_manifest
from safetynet_audit.formats.truth.observed import read_observed
from safetynet_audit.formats.workers import Pool
from safetynet_audit.record import environment, model, outcomes, subject
from safetynet_audit.record.catalogue import Catalogue
from safetynet_audit.record.outputs import CHUNKS_NAME
from safetynet_audit.record.points import write_points
from safetynet_audit.record.trace import traced
from safetynet_audit.rules import RULES
from safetynet_audit.rules.judge import Results, run_rules, validate_waivers
from safetynet_audit.sweep.driver import Resources, Swept
from safetynet_audit.sweep.options import Method
from safetynet_audit.sweep.plan import make_plan, refuse_if_too_large
from safetynet_audit.sweep.run import SweepResult, run_sweep
from safetynet_audit.sweep.store import Store
from safetynet_audit.version import __version__


@dataclass(frozen=True)
class Request:
    manifest: Path
    catalogue: Catalogue
    profile: Path | None = None
    #: Without it, only the static rules are judged.
    truth: Path | None = None
    options: model.Options = field(default_factory=model.Options)
    observed: Path | None = None
    converted: Path | None = None
    #: Where chunks and side files are kept. Without it, none are.
    out: Path | None = None
    workers: int | None = None
    scheduler: str | None = None
    resume: bool = False
    progress: Progress = silent


@dataclass(frozen=True)
class Examination:
    record: model.Record
    opened: Opened
    #: The results at each point. They can be read only while the examination is open.
    swept: Swept | None


def examine(request: Request) -> model.Record:
    with examination(request) as found:
        return found.record


@contextmanager
def examination(request: Request) -> Iterator[Examination]:
    started, begun = datetime.now(UTC), time.perf_counter()
    with tempfile.TemporaryDirectory(prefix="safetynet-audit-") as scratch:
        with Pool(request.workers) as pool, np.errstate(all="ignore"):
            request.progress("Reading", 0, 1)
            allow_outside = request.options.allow_outside
            opened = read_bundle(
                request.manifest,
                request.profile,
                request.truth,
                allow_outside=allow_outside,
                pool=pool,
            )
            validate_waivers(opened.reading.profile)
            results = run_rules(opened.reading, opened.bundle)
            request.progress("Reading", 1, 1)
            sweep_begun = time.perf_counter()
            store = Store(request.out / CHUNKS_NAME if request.out else Path(scratch))
            swept = _sweep(
                request,
                opened,
                results,
                Resources(pool, store, request.progress, request.scheduler, request.resume),
            )
            run = model.Run(
                started.isoformat(timespec="seconds"),
                0.0,
                environment.describe_platform(),
                environment.library_versions(),
            )
            if swept:
                run = replace(
                    run,
                    sweep_seconds=round(time.perf_counter() - sweep_begun, 3),
                    advise_microseconds=swept.trial.microseconds
                    and round(swept.trial.microseconds, 1),
                    workers=pool.workers,
                    on_cluster=request.scheduler is not None,
                    reused=_reuse(swept.swept) if request.resume else None,
                )
            record = _record(request, opened, results, swept, run)
        record = replace(record, run=replace(run, seconds=round(time.perf_counter() - begun, 3)))
        yield Examination(record, opened, swept.swept if swept else None)


def _sweep(
    request: Request, opened: Opened, results: Results, resources: Resources
) -> SweepResult | None:
    """Adds the sweep's results to `results`, and the files that it read to the reading."""
    bundle, options = opened.bundle, request.options
    if request.truth is None:
        return None
    if bundle is None or opened.truth is None:
        reason = (
            "an input is continuous (stride 0), so it cannot be swept"
            if bundle
            else "the manifest could not be used"
        )
        results.update({rule: [Skipped(reason)] for rule in RULES if rule.startswith("S")})
        return None
    refuse_if_too_large(bundle)
    observed = (
        read_observed(request.observed, bundle, options.allow_outside) if request.observed else None
    )
    converted = (
        _read_converted(request, request.converted, bundle, resources.pool)
        if request.converted
        else None
    )
    method = Method(options.engine, options.plain, options.prove, options.cross_check)
    result = run_sweep(
        make_plan(bundle, opened.truth, method, observed, converted),
        resources,
        options.require_proof,
    )
    for rule, found in result.results.items():
        results.setdefault(rule, []).extend(found)
    opened.reading.files += [
        file for source in opened.truth.sources for file in result.swept.files.get(source.name, ())
    ]
    opened.reading.files += observed.files if observed else []
    return result


def _read_converted(request: Request, path: Path, own: Bundle, pool: Pool) -> Bundle:
    manifest = find_manifest(path)
    other = read_bundle(
        manifest, None, request.truth, allow_outside=request.options.allow_outside, pool=pool
    )
    if other.bundle is None:
        raise AuditError(
            f"{manifest}: the manifest cannot be used. Run `safetynet-audit check` on it."
        )
    own.reading.files += [
        replace(file, role="converted") for file in other.reading.files if file.role != "table"
    ]
    return other.bundle


def _reuse(swept: Swept) -> model.Reuse:
    states: dict[str, set[bool]] = {}
    for chunk in swept.plan.chunks:
        for part in chunk.networks:
            states.setdefault(swept.plan.bundle.networks[part.number].name, set()).add(
                chunk.key in swept.reused
            )
    whole, partly = (
        [name for name, own in states.items() if own == wanted]
        for wanted in ({True}, {True, False})
    )
    return model.Reuse(len(swept.plan.chunks), len(swept.reused), whole, partly)


def _record(
    request: Request, opened: Opened, results: Results, swept: SweepResult | None, run: model.Run
) -> model.Record:
    reading = opened.reading
    findings, rules, waivers = outcomes.judge(opened, results, request.options.no_waivers)
    failed = {rule.id for rule in rules if rule.outcome == "failed"}
    described = subject.describe(opened.bundle, opened.truth, failed) if opened.bundle else None
    files: list[FileHash] = list(dict.fromkeys(reading.files))
    profile = opened.profile_text
    record = model.Record(
        format=1,
        verdict="incomplete",
        mode="check" if request.truth is None else "audit",
        tool=model.Tool("safetynet-audit", __version__),
        manifest=reading.manifest_name,
        document=reading.profile.document,
        options=request.options,
        findings=findings,
        rules=rules,
        waivers=waivers,
        assumptions=merge_assumptions(reading.assumptions),
        sweep=swept.sweep if swept else None,
        rounding=swept.rounding if swept else None,
        check_module=swept.trial.figures if swept else None,
        objectives=[],
        trace=model.Trace("", "", True, [], []),
        subject=described,
        sizes=subject.sizes(described, swept.sweep, files) if described and swept else None,
        files=files,
        profile=None
        if profile is None
        else model.ProfileCopy(reading.profile.name, opened.profile_inside, profile),
        run=run,
        side_files=write_points(swept.swept, request.out) if swept and request.out else [],
    )
    return traced(replace(record, verdict=outcomes.verdict_of(record)), request.catalogue)
