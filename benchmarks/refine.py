"""Build HCAS on finer grids, and time what follows. It needs nothing but the checkout.

whole     `--refine 4`: the build, its audit beside the bare pass, and the closed loop
cluster   that audit on a local Dask cluster that loses a worker half way
envelope  one subsystem at the size of the full envelope, and at a tenth of it
"""

import argparse
import json
import os
import signal
from dataclasses import replace
from pathlib import Path

import tomli_w
from common import Measured, Workspace, timed
from sweep import bare_forward_pass

import safetynet_audit
from safetynet_audit.loader.bundle import read_bundle
from safetynet_audit.reference import hcas

FIRST_FILE = "HCAS_rect_TrainingData_v6_pra0_tau00.h5"


def audit(bundle: Path, truth: Path, *flags: object) -> tuple[Measured, dict]:
    out = bundle.with_name(f"{bundle.name}-out")
    files = bundle, "--truth", truth, "--out", out
    measured = timed("audit", *files, "--interpolate", "--no-report", "--quiet", *flags)
    chunks = sum(path.stat().st_size for path in (out / ".chunks").rglob("*"))
    record = (out / "evidence.json").stat().st_size
    sizes = f"record {record / 1e6:.2f} MB, chunks {chunks / 1e6:.0f} MB"
    print(f"audit {' '.join(map(str, flags))}: {measured}, {sizes}\n{measured.output}", flush=True)
    return measured, json.loads((out / "evidence.json").read_text())


def whole(space: Workspace) -> None:
    bundle, truth = space.folder / "refined", space.truth("hcas")
    if not (space.arguments.keep and bundle.is_dir()):
        space.build(bundle.name, "hcas", truth, "--refine", 4)
    loaded = read_bundle(bundle / "hcas.json").bundle
    assert loaded
    bare = bare_forward_pass(loaded)
    print(f"bare pass: {bare:.1f} s; ratio: {audit(bundle, truth)[0].seconds / bare:.2f}")
    loop = audit(bundle, truth, "--resume", "--closed-loop", "hcas", "--runs", 100_000)[1]
    print(
        {key: value for key, value in loop["closed_loop"].items() if isinstance(value, int | str)}
    )


def cluster(space: Workspace) -> None:
    from distributed import Client

    bundle, truth = space.folder / "refined", space.truth("hcas")
    if not (bundle.with_name("refined-out") / "evidence.json").is_file():
        whole(space)
    local = safetynet_audit.read_record(bundle.with_name("refined-out"))
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        victims = list(client.run(os.getpid).values())[:1]

        def kill_half_way(stage: str, done: int, total: int) -> None:
            if stage == "Sweeping" and 2 * done > total and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        remote = safetynet_audit.audit(
            bundle,
            truth,
            bundle.with_name("refined-cluster"),
            scheduler=client.scheduler.address,
            progress=kill_half_way,
            **vars(local.options),
        )
    if victims or replace(remote, run=local.run) != local:
        raise SystemExit("no worker was lost, or the record differs")
    print(f"a cluster that lost a worker gave the same record, in {remote.run.seconds:.0f} s")


def envelope(space: Workspace) -> None:
    """This is the HCAS policy at the size of ACAS Xu's envelope, and not ACAS Xu."""
    axes = {"rho": hcas.RANGES, "theta": hcas.ANGLES, "psi": hcas.ANGLES}
    inputs = [{"id": id, "values": values.astype(float).tolist()} for id, values in axes.items()]
    for item, unit in zip(inputs, ("ft", "rad", "rad"), strict=True):
        item["unit"] = unit
    document = {"advisories": hcas.ADVISORIES, "periodic": ["theta", "psi"], "inputs": inputs}
    (spec := space.folder / "subsystem.toml").write_text(tomli_w.dumps(document))
    truth, costs = space.truth("hcas") / FIRST_FILE, []
    for parts in (13, 29):
        flags = "--refine", parts, "--packed", "--width", space.arguments.width
        bundle = space.build(f"subsystem-{parts}", spec, truth, *flags)
        measured, record = audit(bundle, truth)
        costs.append(measured.seconds / record["sweep"]["points"])
    print(f"a point costs {costs[1] / costs[0]:.2f} times as much as at a tenth of the size")
    exported = timed("export", bundle, "--out", space.folder / "subsystem-c", "--quiet")
    print(f"export: {exported}\n{exported.output}")


def main() -> None:
    parts = {"whole": whole, "cluster": cluster, "envelope": envelope}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", choices=parts)
    parser.add_argument("--keep", action="store_true", help="use the bundle of an earlier `whole`")
    parser.add_argument("--width", type=int, default=48, help="of the envelope's network")
    space = Workspace(parser)
    parts[space.arguments.part](space)


if __name__ == "__main__":
    main()
