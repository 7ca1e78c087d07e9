"""`reference`"""

from enum import StrEnum
from typing import Annotated

import typer

from safetynet_audit.cli import console
from safetynet_audit.cli import options as o


class ModelName(StrEnum):
    HCAS = "hcas"
    VCAS = "vcas"
    VCAS_2018 = "vcas-2018"


def reference(
    model: Annotated[ModelName, typer.Argument(help="The decision problem.")],
    out: o.Out,
    quiet: o.Quiet = False,
) -> None:
    """Solve a ground truth, and write it as HDF5 training data."""
    from safetynet_audit.reference.training_data import write_reference

    with console.progress(quiet) as progress:
        solution = write_reference(model.value, out, progress)
    console.say(
        f"Wrote {solution.files} files to {out}. Mean of Q {solution.mean:.12g}; max - min "
        f"{solution.span:.12g}."
    )
