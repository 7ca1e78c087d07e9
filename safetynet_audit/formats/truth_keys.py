"""Which keys of a profile change how the ground truth is read.

Without the files, a key counts if it would change the reading of any. With them, it counts if
they would be read otherwise, or not at all, without it.
"""

from collections.abc import Iterator

from safetynet_audit.domain.bundle import Bundle
from safetynet_audit.domain.profile import Layout, Override
from safetynet_audit.formats.text import label

ARGMIN = Override("decision", "reads the ground truth's lowest value as the best")


def remapping(section: str, key: str, file: str | None = None) -> Override:
    subject = "the ground truth" if section == "truth" else "the observed advisories"
    return Override(f"{section}.{key}", f"says what the columns of {subject} hold", file)


def stated_keys(layout: Layout) -> list[str]:
    return [key for key in ("inputs", "columns", "outputs") if getattr(layout, key) is not None]


def without_files(bundle: Bundle) -> Iterator[Override]:
    layout, ids = bundle.profile.truth, bundle.grid.ids
    if bundle.decision.lowest_wins:
        yield ARGMIN
    inputs = [text.strip() for text in layout.inputs or ()]
    if inputs != [name for name in ids if name in inputs]:
        yield remapping("truth", "inputs")
    columns = list(map(label, layout.columns or ()))
    if columns != [name for name in map(label, inputs or ids) if name in columns]:
        yield remapping("truth", "columns")
    numbers = range(len(bundle.advisories))
    usual = (
        ["advisory"],
        list(map(label, bundle.advisories)),
        *([f"{prefix}{number}" for number in numbers] for prefix in ("q", "q_")),
    )
    outputs = [layout.outputs] if isinstance(layout.outputs, str) else layout.outputs
    if outputs and list(map(label, outputs)) not in usual:
        yield remapping("truth", "outputs")
