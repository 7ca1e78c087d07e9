"""Audit one bundle into a folder."""

from dataclasses import replace
from pathlib import Path

from safetynet_audit.formats.io.output import write_file
from safetynet_audit.loader.discover import Inventory
from safetynet_audit.options import AuditOptions
from safetynet_audit.parallel.workers import Pool
from safetynet_audit.pipeline.examine import examine
from safetynet_audit.record import outputs, storage
from safetynet_audit.record.lock import Locks
from safetynet_audit.record.model import Record


def write_audit(
    bundle: Path,
    out: Path,
    options: AuditOptions,
    locks: Locks,
    inventory: Inventory | None = None,
    pool: Pool | None = None,
) -> Record:
    """An earlier run's files are set aside first, so that they cannot stand for this one."""
    inputs = [path for path in (options.truth, options.observed) if path]
    outputs.refuse_inputs_in(out, bundle, inputs)
    locks.take(out)
    outputs.supersede(out)
    record, _ = examine(bundle, replace(options, out=out), inventory=inventory, pool=pool)
    write_file(out / storage.RECORD_NAME, storage.encode(record))
    outputs.discard_superseded(out)
    return record
