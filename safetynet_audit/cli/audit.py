"""`audit`"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from safetynet_audit.cli import console
from safetynet_audit.cli import options as o
from safetynet_audit.cli.flags import FLAGS, with_flags
from safetynet_audit.domain.errors import AuditError
from safetynet_audit.report.ci.formats import TEXT

if TYPE_CHECKING:
    from safetynet_audit.loader.discover import Inventory

#: Ground truth of this size, in several files, is swept in worker processes.
_LARGE_BYTES = 2**29
_FOR_WORKERS = (
    "safetynet_audit.loader.components",
    "safetynet_audit.sweep.analyses",
    "safetynet_audit.sweep.execution.job",
)


@with_flags(*FLAGS)
def audit(
    bundle: Annotated[
        Path,
        typer.Argument(
            metavar="BUNDLE", help="A manifest, its folder, or a folder of such folders."
        ),
    ],
    truth: o.Truth,
    out: o.Out,
    no_report: Annotated[
        bool, typer.Option("--no-report", help="Write the record, and no dossier.")
    ] = False,
    sign: Annotated[
        Path | None,
        typer.Option(
            "--sign",
            metavar="KEY",
            help="Sign the record and the dossier with this PEM private key.",
        ),
    ] = None,
    easa_issue: o.EasaIssue = 2,
    format: o.FormatOption = TEXT,
    output: o.Output = None,
    summary: o.Summary = None,
    fail_on: o.FailOnOption = o.FailOn.ERROR,
    baseline: o.Baseline = None,
    quiet: o.Quiet = False,
    verbose: o.Verbose = False,
    **flags: Any,
) -> None:
    """Check every grid point, and write the record and the dossier."""
    from safetynet_audit.parallel.workers import Pool

    pool = Pool(flags.get("workers"))
    if _is_large(truth) and not (flags.get("resume") or flags.get("scheduler")):
        # The imports below take a second, in which the other cores would be idle.
        pool.start(_FOR_WORKERS)

    from safetynet_audit.cli.results import ResultPrinter, read_baseline, remark_left_out
    from safetynet_audit.loader.discover import take_inventory
    from safetynet_audit.options import AuditOptions
    from safetynet_audit.pipeline.output import write_audit
    from safetynet_audit.record import outputs, storage
    from safetynet_audit.record.lock import Locks

    written, signer, accepted = [], None, read_baseline(baseline, output, summary, out)
    jobs: list[tuple[Path, Path]] = []
    # The locks outlast the results, which may be written into --out too.
    with (
        pool,
        Locks() as locks,
        ResultPrinter(format, output, fail_on, verbose - quiet, summary, accepted) as results,
    ):
        with results.attempt(bundle):
            outputs.refuse_inputs_in(out, bundle, [truth, *filter(None, [flags.get("observed")])])
            outputs.claim_subfolders(out, [out], locks)
            # Here, a bad target or scenario is reported as any cause is, in every output format.
            options = AuditOptions.of(truth=truth, out=out, **flags)
            inventory = take_inventory(bundle)
            spared = _spared(inventory, options.target is not None, options.converted)
            remark_left_out(inventory.passed_over | spared)
            manifests = [manifest for manifest in inventory.manifests if manifest not in spared]
            folders = outputs.subfolders(manifests, inventory.root, out)
            outputs.claim_subfolders(out, folders, locks)
            if options.target and len(manifests) > 1:
                raise AuditError(
                    f"{bundle}: it holds {len(manifests)} manifests, and a target implements one. "
                    "Name that manifest."
                )
            if sign:
                from safetynet_audit.record import signing

                signer = signing.load_signer(sign)
            jobs = list(zip(manifests, folders, strict=True))
        for manifest, folder in jobs:
            with results.attempt(manifest):
                with console.progress(quiet, log=verbose or options.prove_cells) as progress:
                    record = write_audit(
                        manifest,
                        folder,
                        replace(options, progress=progress),
                        locks,
                        inventory,
                        pool,
                    )
                results.add(record, manifest)
                written.append(f"Record: {folder / storage.RECORD_NAME}")
                try:
                    if not no_report:
                        from safetynet_audit.report.dossier.writing import write_dossier

                        write_dossier(folder, folder, easa_issue)
                        written.append(
                            f"Dossier: {folder / outputs.HTML_NAME} and {folder / outputs.PDF_NAME}"
                        )
                finally:
                    # Without Pango there is no PDF, but all else is still to be signed.
                    if signer:
                        signing.sign(storage.encode(record), signer, folder)
        raise typer.Exit(results.finish(written))


def _is_large(truth: Path) -> bool:
    """A guess from the folder alone. A wrong one costs only time."""
    try:
        sizes = [file.stat().st_size for file in truth.iterdir()]
    except OSError:
        return False
    return sum(sizes) >= _LARGE_BYTES and max(sizes) < 0.9 * sum(sizes)


def _spared(inventory: "Inventory", has_target: bool, converted: Path | None) -> dict[Path, str]:
    """Name the bundles below the named one that the flags are not meant for, with the reason."""
    below = [path for path in inventory.manifests if path.parent != inventory.path]
    if len(below) == len(inventory.manifests):
        return {}
    if has_target:
        return dict.fromkeys(below, "a target implements one bundle. Audit this one by itself")
    return {
        path: "it is the --converted bundle"
        for path in below
        if converted and converted.resolve() in (path.resolve(), path.parent.resolve())
    }
