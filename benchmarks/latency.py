"""Time one advisory beside torch with a k-d tree, the quick commands, and a large dossier."""

import argparse
import json
import shutil
import statistics
import tempfile
import time
import tomllib
from collections.abc import Callable
from pathlib import Path

import numpy as np
import tomli_w
import torch
from common import Subject, timed
from scipy.spatial import KDTree

from safetynet_audit.domain.bundle import Bundle
from safetynet_audit.loader.bundle import read_bundle
from safetynet_audit.loader.discover import find_manifest
from safetynet_audit.runtime import CheckModule

STATES = 20_000
SMALL_BUNDLE = Path(__file__).parent.parent / "tests" / "fixtures" / "format-1" / "bundle"


def with_a_tree(bundle: Bundle, number: int) -> Callable[[list[float]], int]:
    """The usual way. It is spared the selection and the quantisation."""
    predictor, table = bundle.networks[number].usable, bundle.tables[number].table
    assert predictor
    assert table
    assert predictor.preprocessing.normalization
    tree = KDTree(predictor.preprocessing.at(bundle.grid, bundle.grid.box.indices(table.keys)).T)
    held = table.advisories(table.key_entries, bundle.decision, None)
    network = torch.nn.Sequential()
    for layer in predictor.layers:
        network.append(torch.nn.Linear(*layer.weights.shape[::-1]))
        network[-1].load_state_dict(
            {"weight": torch.tensor(layer.weights), "bias": torch.tensor(layer.bias)}
        )
        network.extend([torch.nn.ReLU()] * (layer.activation.name == "relu"))
    mean, scale = (
        np.array(predictor.preprocessing.normalization.mean),
        np.array(predictor.preprocessing.normalization.range),
    )

    def advise(state: list[float]) -> int:
        inputs = (np.array(state[: len(mean)]) - mean) / scale
        distance, entry = tree.query(inputs, distance_upper_bound=1e-6)
        if np.isfinite(distance):
            return int(held[entry])
        return int(network(torch.from_numpy(inputs).float()).argmax())

    return advise


def microseconds(advise: Callable[[list[float]], object], states: list[list[float]]) -> float:
    advise(states[0])
    begun = time.perf_counter()
    for state in states:
        advise(state)
    return (time.perf_counter() - begun) / len(states) * 1e6


def advisories(folder: Path) -> None:
    bundle = read_bundle(find_manifest(folder)).bundle
    assert bundle
    module, usual = CheckModule(bundle), with_a_tree(bundle, 1)
    states = [
        list(bundle.grid.point(row).values()) for row in bundle.networks[1].box.sample(STATES)
    ]
    with torch.inference_mode():
        runs = [
            [microseconds(advise, states) for advise in (module.advise, usual)] for _ in range(5)
        ]
    ours, other = map(statistics.median, zip(*runs, strict=True))
    print(
        f"{folder.name}: advise {ours:.1f} µs; torch and a k-d tree {other:.1f} µs, "
        f"{other / ours:.1f} times that"
    )


def many_errors(space: Subject) -> None:
    """Read with argmin, the networks are wrong nearly everywhere."""
    with tempfile.TemporaryDirectory(dir=space.folder) as scratch:
        folder, out = (
            Path(shutil.copytree(space.bundle, Path(scratch, "bundle"))),
            Path(scratch, "out"),
        )
        profile = folder / "audit.toml"
        profile.write_text(
            tomli_w.dumps(tomllib.loads(profile.read_text()) | {"decision": "argmin"})
        )
        audited = timed("audit", folder, "--truth", space.own_truth, "--out", out, "--no-report")
        errors = json.loads((out / "evidence.json").read_text())["sweep"]["residual_errors"]
        print(
            f"{errors:,} residual errors: audit {audited}; report "
            f"{timed('report', out, '--out', out)}"
        )


def main() -> None:
    space = Subject(argparse.ArgumentParser(description=__doc__))
    torch.set_num_threads(1)
    advisories(space.bundle)
    commands = {
        "--help": ["--help"],
        "check, small": ["check", SMALL_BUNDLE],
        "check": ["check", space.bundle],
    }
    for name, command in commands.items():
        print(f"{name}: {statistics.median(timed(*command).seconds for _ in range(5)):.2f} s")
    many_errors(space)


if __name__ == "__main__":
    main()
