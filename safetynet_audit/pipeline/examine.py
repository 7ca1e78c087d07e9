"""One `check` or `audit` of one bundle, from its files to its record."""

import time
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from safetynet_audit.domain.errors import memory_for
from safetynet_audit.loader.bundle import LoadedBundle, read_bundle
from safetynet_audit.loader.discover import find_manifest
from safetynet_audit.objectives.catalogue import Catalogue, read_catalogue
from safetynet_audit.objectives.statuses import traced
from safetynet_audit.options import AuditOptions
from safetynet_audit.parallel.workers import Pool
from safetynet_audit.pipeline.recording import make_record
from safetynet_audit.pipeline.sweeping import sweep
from safetynet_audit.pipeline.waivers import validate_waivers
from safetynet_audit.record.model import Record
from safetynet_audit.rules.judge import run_rules


def examine(
    bundle: Path, options: AuditOptions, catalogue: Catalogue | None = None
) -> tuple[Record, LoadedBundle]:
    """A `catalogue` takes the place of the one that the options name."""
    started, begun = datetime.now(UTC), time.perf_counter()
    catalogue = catalogue or read_catalogue(options.catalogue)
    manifest = find_manifest(bundle)
    with Pool(options.workers) as pool, np.errstate(all="ignore"), memory_for(manifest):
        options.progress("Reading", 0, 1)
        loaded = _load(manifest, options, pool)
        static = run_rules(loaded.provenance, loaded.bundle)
        options.progress("Reading", 1, 1)
        sweep_result = sweep(loaded, options, pool)
        record = make_record(loaded, options, static, sweep_result, started)
        record = traced(record, catalogue)
    run = replace(record.run, seconds=round(time.perf_counter() - begun, 3))
    return replace(record, run=run), loaded


def _load(manifest: Path, options: AuditOptions, pool: Pool) -> LoadedBundle:
    loaded = read_bundle(
        manifest,
        options.profile,
        options.truth,
        allow_outside=options.allow_outside,
        pool=pool,
        stand_in=options.truth is None or options.legacy,
        legacy=options.legacy,
    )
    validate_waivers(loaded.provenance.profile)
    return loaded
