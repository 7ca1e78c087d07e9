"""How many grid points leave the rounding proof's condition on inputs if float32 prepares them."""

import argparse

import numpy as np
from common import Subject

from safetynet_audit.domain.arrays import Array
from safetynet_audit.domain.networks.preprocessing import Preprocessing
from safetynet_audit.loader.bundle import read_bundle
from safetynet_audit.loader.discover import find_manifest


def outside(single: Array, exact: Array) -> Array:
    """Where a float32 input is no neighbour of any value within 2^-48 of the exact one."""
    reach = 2.0**-48 * np.maximum(np.abs(exact), 1)
    below, above = (np.nextafter(single, np.float32(end)) for end in (-np.inf, np.inf))
    return (above <= exact - reach) | (below >= exact + reach)


def normalised_in_float32(preprocessing: Preprocessing, columns: dict[str, Array]) -> Array:
    assert preprocessing.normalization
    raw = np.array(
        Preprocessing(
            preprocessing.expressions, None, preprocessing.minimums, preprocessing.maximums
        )(columns),
        "f4",
    )
    mean, scale = np.array(
        [preprocessing.normalization.mean, preprocessing.normalization.range], "f4"
    )[:, :, None]
    return (raw - mean) / scale


def main() -> None:
    space = Subject(argparse.ArgumentParser(description=__doc__))
    bundle = read_bundle(find_manifest(space.bundle)).bundle
    assert bundle
    for name, dtype in (("normalising", np.float64), ("deriving and normalising", np.float32)):
        count = 0
        for network in bundle.networks:
            assert network.usable
            preprocessing, indices = (
                network.usable.preprocessing,
                network.box.indices(np.arange(network.box.size)),
            )
            columns = {k: v.astype(dtype) for k, v in bundle.grid.columns(indices).items()}
            single = normalised_in_float32(preprocessing, columns)
            count += outside(single, preprocessing.at(bundle.grid, indices)).any(axis=0).sum()
        print(f"{name} in float32: {count:,} points, {count / bundle.grid.box.size:.1%}")


if __name__ == "__main__":
    main()
