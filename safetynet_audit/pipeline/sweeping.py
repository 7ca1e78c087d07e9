"""The sweep's part of an examination. `check` does not wait for these imports."""

import tempfile
from dataclasses import replace
from pathlib import Path

from safetynet_audit.domain.bundle import Bundle
from safetynet_audit.domain.errors import AuditError
from safetynet_audit.domain.finding import Assumption, FileHash, Skipped
from safetynet_audit.domain.remedies import PROOF_CONDITION
from safetynet_audit.formats.truth.observed import read_observed
from safetynet_audit.loader.bundle import LoadedBundle, read_bundle
from safetynet_audit.loader.discover import find_manifest
from safetynet_audit.options import AuditOptions
from safetynet_audit.parallel.workers import Pool
from safetynet_audit.pipeline.points import write_points
from safetynet_audit.record import model
from safetynet_audit.record.outputs import CHUNKS_NAME
from safetynet_audit.rules import RULES
from safetynet_audit.rules.judge import RuleResults
from safetynet_audit.rules.profile import override_warnings
from safetynet_audit.sweep.execution.driver import FinishedSweep
from safetynet_audit.sweep.planning.plan import make_plan, refuse_if_too_large
from safetynet_audit.sweep.results.store import Store
from safetynet_audit.sweep.run import SweepResult, run_sweep


def sweep_bundle(
    options: AuditOptions, loaded: LoadedBundle, results: RuleResults, pool: Pool
) -> tuple[SweepResult, list[FileHash], model.Reuse | None] | None:
    """The result, the side files, and what was reused; None if the bundle cannot be swept.

    Adds the sweep's results to `results`, and the files that it read to the reading.
    """
    bundle = loaded.bundle
    if bundle is None or loaded.truth is None:
        reason = (
            "an input is continuous (stride 0), so it cannot be swept"
            if bundle
            else "the manifest could not be used"
        )
        results.update({rule: [Skipped(reason)] for rule in RULES if rule.startswith("S")})
        return None
    refuse_if_too_large(bundle)
    observed = None
    if options.observed:
        observed = read_observed(options.observed, bundle, loaded.truth, options.allow_outside)
    converted = (
        _read_converted(options, options.converted, bundle, pool) if options.converted else None
    )
    results["P-001"] += override_warnings(bundle.profile, observed.overrides if observed else ())
    if converted and not bundle.profile.adopted:
        # Its networks are what is compared, so only their reading matters.
        results["P-001"] += override_warnings(
            converted.profile,
            (
                replace(override, effect=f"{override.effect}, in the converted bundle")
                for override in converted.provenance.overrides
                if override.key.startswith("network.")
            ),
        )
    plan = make_plan(bundle, loaded.truth, options, observed, converted)
    with tempfile.TemporaryDirectory(prefix="safetynet-audit-") as scratch:
        store = Store(options.out / CHUNKS_NAME if options.out else Path(scratch))
        result = run_sweep(plan, pool, store)
        side_files = write_points(result.swept, options.out) if options.out else []
    for rule, found in result.results.items():
        results.setdefault(rule, []).extend(found)
    loaded.provenance.files += [
        file for source in loaded.truth.sources for file in result.swept.files.get(source.name, ())
    ]
    loaded.provenance.files += observed.files if observed else []
    if options.prove and not options.legacy:
        assumption = Assumption("the target's inputs", PROOF_CONDITION, "the rounding proof")
        loaded.provenance.assumptions.append(assumption)
    return result, side_files, _reuse(result.swept) if options.resume else None


def _read_converted(options: AuditOptions, path: Path, own: Bundle, pool: Pool) -> Bundle:
    manifest = find_manifest(path)
    other = read_bundle(
        manifest, None, options.truth, allow_outside=options.allow_outside, pool=pool
    )
    if other.bundle is None:
        raise AuditError(
            f"{manifest}: the manifest cannot be used. Run `safetynet-audit check` on it."
        )
    own.provenance.files += [
        replace(file, role="converted") for file in other.provenance.files if file.role != "table"
    ]
    return other.bundle


def _reuse(swept: FinishedSweep) -> model.Reuse:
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
