"""Time the whole audit beside the bare ONNX Runtime forward pass over the same grid."""

import argparse
import json
import os
import statistics
import time
from pathlib import Path

import numpy as np
import onnxruntime
from common import Subject, timed

from safetynet_audit.domain.bundle import Bundle
from safetynet_audit.formats.networks.onnx_export import as_onnx
from safetynet_audit.formats.truth.source import slabs
from safetynet_audit.loader.bundle import read_bundle
from safetynet_audit.loader.discover import find_manifest

BATCH = 4096
COUNTS = ("points", "network_errors", "lut_entries", "lut_points", "residual_errors")


def bare_forward_pass(bundle: Bundle) -> float:
    """Only `session.run` is timed, on all cores, with its inputs ready in memory."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = os.cpu_count() or 1
    seconds = 0.0
    for member in bundle.networks:
        assert member.usable
        graph = as_onnx(member.usable.layers)
        session = onnxruntime.InferenceSession(graph.model, options)
        for slab in slabs(member.box, 2**23):
            inputs = np.ascontiguousarray(member.usable.inputs_over(bundle.grid, slab).T)
            begun = time.perf_counter()
            for start in range(0, len(inputs), BATCH):
                session.run(None, {graph.input_name: inputs[start : start + BATCH]})
            seconds += time.perf_counter() - begun
    return seconds


def stated_counts(bundle: Path | None) -> dict[str, int]:
    """Those that an `expected.json` beside the bundle gives for it, if any."""
    if bundle is None or not (file := bundle.with_name("expected.json")).is_file():
        return {}
    return json.loads(file.read_text()).get(bundle.name.partition(".")[0], {})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument(
        "--also",
        action="append",
        default=[],
        metavar="FLAGS",
        help="time the audit once more with these flags, as in --also=--prove",
    )
    space = Subject(parser)
    out = space.folder / "out"
    folder, truth = space.bundle, space.own_truth
    bundle = read_bundle(find_manifest(folder), truth=truth).bundle
    assert bundle
    expected = stated_counts(space.arguments.bundle)

    def audit(*flags: str) -> float:
        measured = timed("audit", folder, "--truth", truth, "--out", out, "--no-report", *flags)
        record = json.loads((out / "evidence.json").read_text())
        counts = {key: record["sweep"][key] for key in COUNTS}
        proof = (
            f", {record['rounding']['unproved_points']:,} unproved" if record["rounding"] else ""
        )
        print(f"audit {' '.join(flags)}: {measured}, exit {measured.code}{proof}")
        if not expected:
            # With none stated, every run must give those of the first.
            expected.update(counts)
        if counts != expected:
            raise SystemExit(f"the counts are {counts}, and should be {expected}")
        return measured.seconds

    audits, bares = [], []
    for _ in range(space.arguments.repeats):
        bares.append(bare_forward_pass(bundle))
        print(f"bare forward pass: {bares[-1]:.2f} s")
        audits.append(audit())
    print(expected)
    median = statistics.median(audits)
    print(f"ratio of the medians: {median / statistics.median(bares):.2f}")
    for flags in space.arguments.also:
        print(f"  {audit(*flags.split()) / median:.2f} times the audit without them")
    print(f"check: {timed('check', folder)}")
    print(f"report: {timed('report', out, '--out', out)}")


if __name__ == "__main__":
    main()
