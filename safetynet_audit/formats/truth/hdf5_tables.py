"""Tell the two kinds of HDF5 ground truth apart: a raw table, and training data."""

from functools import partial

from safetynet_audit.domain.errors import FormatError
from safetynet_audit.formats.truth import hdf5, raw, training
from safetynet_audit.formats.truth.registry import TruthFile
from safetynet_audit.formats.truth.source import Source


def read_hdf5(file: TruthFile) -> Source:
    folder, name, path = file.folder, file.name, file.path
    grid, outputs = file.bundle.grid, file.bundle.manifest.number_outputs
    q = hdf5.find_dataset(folder, name, "q")
    if q and hdf5.find_dataset(folder, name, "y"):
        raise FormatError(
            "the file holds both a raw table `q` and training data `y`, so its reading is in doubt",
            "Keep one of them.",
        )
    further = hdf5.further_tables(name, path, outputs)
    if q:
        return raw.raw_table(name, path, q, grid, file.box, outputs, further)
    return training.training_data(file, partial(hdf5.find_dataset, folder, name), further)
