"""One `check` or `audit` of one bundle, from its files to its record."""

import time
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from safetynet_audit.domain.errors import memory_for
from safetynet_audit.formats.io.store import Store
from safetynet_audit.formats.tables.decoded import DecodedTables
from safetynet_audit.loader.bundle import LoadedBundle, read_bundle
from safetynet_audit.loader.discover import Inventory, take_inventory
from safetynet_audit.objectives.catalogue import Catalogue, read_catalogue
from safetynet_audit.objectives.statuses import traced
from safetynet_audit.options import AuditOptions
from safetynet_audit.parallel.workers import Pool
from safetynet_audit.pipeline.accounting import account
from safetynet_audit.pipeline.recording import make_record
from safetynet_audit.pipeline.sweeping import sweep
from safetynet_audit.pipeline.waivers import validate_waivers
from safetynet_audit.record.model import Record
from safetynet_audit.record.outputs import CHUNKS_NAME
from safetynet_audit.rules.judge import run_rules

if TYPE_CHECKING:
    from safetynet_audit.formats.truth.find import GroundTruth


def examine(
    bundle: Path,
    options: AuditOptions,
    catalogue: Catalogue | None = None,
    inventory: Inventory | None = None,
    pool: Pool | None = None,
) -> tuple[Record, LoadedBundle]:
    """Load a bundle, judge its rules, sweep its grid, and return the record with the bundle.

    A `catalogue` takes the place of the one that the options name. With an `inventory`, `bundle` is
    one of its manifests. The workers of a `pool` are stopped at the end.
    """
    started, begun = datetime.now(UTC), time.perf_counter()
    catalogue = catalogue or read_catalogue(options.catalogue)
    manifest = bundle
    if inventory is None:
        inventory = take_inventory(bundle)
        manifest = inventory.one_manifest()
    pool = pool or Pool(options.workers)
    with pool, np.errstate(all="ignore"), memory_for(manifest):
        options.progress("Reading", 0, 1)
        loaded = _load(manifest, options, pool)
        static = run_rules(loaded.provenance, loaded.bundle)
        options.progress("Reading", 1, 1)
        sweep_result = sweep(loaded, options, pool)
        record = make_record(loaded, options, static, sweep_result, started)
        record = traced(record, catalogue)
    delivery = account(inventory, loaded, options)
    run = replace(record.run, seconds=round(time.perf_counter() - begun, 3), delivery=delivery)
    return replace(record, run=run), loaded


def _load(manifest: Path, options: AuditOptions, pool: Pool) -> LoadedBundle:
    def hash_meanwhile(truth: "GroundTruth") -> None:
        # Otherwise the sweep hashes the very bytes that it compares.
        for source in truth.sources if options.resume or options.scheduler else ():
            pool.hash_of(source.path)

    tables = options.out and Store(options.out / CHUNKS_NAME).shelf("tables")
    loaded = read_bundle(
        manifest,
        options.profile,
        options.truth,
        allow_outside=options.allow_outside,
        interpolate=options.interpolate,
        pool=pool,
        stand_in=options.truth is None,
        kept=DecodedTables(tables, options.resume) if tables else None,
        on_truth=hash_meanwhile,
    )
    validate_waivers(loaded.provenance.profile)
    return loaded
