"""Place a table's entries on the grid, also where castrainer has normalised their keys."""

from safetynet_audit.domain.box import Box, BoxSet
from safetynet_audit.domain.bundle import Bundle, TableMember
from safetynet_audit.domain.finding import Assumption
from safetynet_audit.domain.placement import OFF_GRID, place
from safetynet_audit.domain.preprocessing import Preprocessing
from safetynet_audit.domain.table import Column, TableFile
from safetynet_audit.formats import castrainer


def place_table(bundle: Bundle, member: TableMember, file: TableFile, networks: BoxSet) -> None:
    ids = bundle.grid.ids
    normalised = castrainer.normalised_columns(file.columns, ids)
    preprocessing = _preprocessing_at(bundle, member.box, networks) if normalised else None
    columns: list[tuple[str | None, Column]] = []
    for key, column in file.columns.items():
        if preprocessing and normalised.get(key, len(preprocessing.expressions)) < len(
            preprocessing.expressions
        ):
            columns.append(_physical(column, preprocessing, normalised[key]))
        else:
            columns.append((key if key in ids else None, column))
    member.normalised_keys = bool(normalised)
    if preprocessing:
        names = ", ".join(
            f"input_{n} is {expression.text}"
            for n, expression in enumerate(preprocessing.expressions)
        )
        bundle.provenance.assumptions.append(
            Assumption(
                "table keys",
                f"normalised as the network's inputs: {names}",
                "castrainer's layout",
                (member.name,),
            )
        )
    member.table = place(file, columns, bundle.grid, member.box)
    stood_in = any(bundle.networks[n].lacks_normalization for n in networks.meeting(member.box))
    if preprocessing and stood_in and len(member.table.unplaced[OFF_GRID]):
        # The entries may well be right, and the stand-in wrong.
        member.table = None


def _preprocessing_at(bundle: Bundle, box: Box, networks: BoxSet) -> Preprocessing | None:
    """The preprocessing of the network that a table belongs to."""
    members = [bundle.networks[number] for number in networks.meeting(box)]
    preprocessings = {member.predictor.preprocessing for member in members if member.predictor}
    return preprocessings.pop() if len(preprocessings) == 1 else None


def _physical(
    column: Column, preprocessing: Preprocessing, number: int
) -> tuple[str | None, Column]:
    scaling = preprocessing.normalization
    mean, scale = (scaling.mean[number], scaling.range[number]) if scaling else (0.0, 1.0)
    low = column.low * scale + mean
    high = low if column.high is column.low else column.high * scale + mean
    return preprocessing.expressions[number].plain_input, Column(low, high, column.form)
