"""Examine one bundle, and make its record."""

import time
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from safetynet_audit.domain.finding import FileHash, merge_assumptions
from safetynet_audit.loader.bundle import LoadedBundle, read_bundle
from safetynet_audit.loader.discover import find_manifest
from safetynet_audit.objectives.catalogue import Catalogue, read_catalogue
from safetynet_audit.objectives.statuses import traced
from safetynet_audit.options import AuditOptions
from safetynet_audit.parallel.workers import Pool
from safetynet_audit.pipeline import environment, outcomes, subject
from safetynet_audit.record import model
from safetynet_audit.rules.judge import RuleResults, run_rules, validate_waivers
from safetynet_audit.version import __version__

if TYPE_CHECKING:
    from safetynet_audit.sweep.run import SweepResult


def examine(
    bundle: Path, options: AuditOptions, catalogue: Catalogue | None = None
) -> tuple[model.Record, LoadedBundle]:
    catalogue = catalogue or read_catalogue(options.catalogue)
    manifest = find_manifest(bundle)
    started, begun = datetime.now(UTC).isoformat(timespec="seconds"), time.perf_counter()
    with Pool(options.workers) as pool, np.errstate(all="ignore"):
        options.progress("Reading", 0, 1)
        allow_outside = options.allow_outside
        loaded = read_bundle(
            manifest,
            options.profile,
            options.truth,
            allow_outside=allow_outside,
            pool=pool,
            stand_in=options.truth is None or options.legacy,
        )
        validate_waivers(loaded.provenance.profile)
        results = run_rules(loaded.provenance, loaded.bundle)
        options.progress("Reading", 1, 1)
        run = model.Run(
            started, 0.0, environment.describe_platform(), environment.library_versions()
        )
        swept, side_files, sweep_begun = None, list[FileHash](), time.perf_counter()
        if options.truth is not None:
            from safetynet_audit.pipeline.sweeping import sweep_bundle

            if outcome := sweep_bundle(options, loaded, results, pool):
                swept, side_files, reused = outcome
                run = replace(
                    run,
                    sweep_seconds=round(time.perf_counter() - sweep_begun, 3),
                    advise_microseconds=swept.trial.microseconds
                    and round(swept.trial.microseconds, 1),
                    workers=pool.workers,
                    on_cluster=options.scheduler is not None,
                    reused=reused,
                )
        record = traced(_record(options, loaded, results, swept, run), catalogue)
    run = replace(run, seconds=round(time.perf_counter() - begun, 3))
    return replace(record, run=run, side_files=side_files), loaded


def _record(
    options: AuditOptions,
    loaded: LoadedBundle,
    results: RuleResults,
    swept: "SweepResult | None",
    run: model.Run,
) -> model.Record:
    provenance = loaded.provenance
    findings, rules, waivers = outcomes.judge(loaded, results, options.no_waivers)
    points = {finding.rule: finding.count or 0 for finding in findings}
    described = subject.describe(loaded.bundle, loaded.truth, points) if loaded.bundle else None
    files: list[FileHash] = list(dict.fromkeys(provenance.files))
    profile = loaded.profile_text
    owner: model.ProfileOwner = "auditor" if provenance.profile.adopted else "supplier"
    record = model.Record(
        format=1,
        verdict="incomplete",
        mode="check" if options.truth is None else "audit",
        tool=model.Tool("safetynet-audit", __version__),
        manifest=provenance.manifest_name,
        document=provenance.profile.document,
        options=options.recorded,
        findings=findings,
        rules=rules,
        waivers=waivers,
        assumptions=merge_assumptions(provenance.assumptions),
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
        else model.ProfileCopy(provenance.profile.name, loaded.profile_inside, profile),
        run=run,
        profile_owner=None if profile is None else owner,
    )
    return replace(record, verdict=outcomes.verdict_of(record))
