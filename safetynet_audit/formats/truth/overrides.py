"""Find what a profile changed about the reading of ground-truth files, by reading them without."""

import posixpath
from collections.abc import Iterator
from pathlib import Path

from safetynet_audit.domain.bundle import Bundle
from safetynet_audit.domain.errors import FormatError
from safetynet_audit.domain.profile import Layout, Override
from safetynet_audit.formats import castrainer, truth_keys
from safetynet_audit.formats.truth.csvtable import CsvTable
from safetynet_audit.formats.truth.find import SUFFIXES, GroundTruth, expand, open_source
from safetynet_audit.formats.truth.source import Source

#: How many of a folder's other files are tried as ground truth.
_RIVALS = 200


def overrides_of(truth: GroundTruth, bundle: Bundle) -> Iterator[Override]:
    if bundle.decision.lowest_wins and any(file.has_q_values for file in truth.sources):
        yield truth_keys.ARGMIN
    if truth.layout.files and truth.template:
        yield from _chosen_files(truth, bundle)
    yield from column_overrides(truth, bundle, "truth")


def column_overrides(truth: GroundTruth, bundle: Bundle, section: str) -> Iterator[Override]:
    """`section` is `truth` or `observed`: the part of the profile that gave the layout."""
    keys = truth_keys.stated_keys(truth.layout)
    for source in truth.sources:
        if keys and _unaided_layout(truth, bundle, source.name, source) != source.layout:
            yield from (truth_keys.remapping(section, key, source.name) for key in keys)
        elif _reorders(source, bundle):
            effect = "takes the Q-value columns in another order than the file's"
            yield Override("advisories", effect, source.name)


def _unaided_layout(truth: GroundTruth, bundle: Bundle, name: str, like: Source) -> str | None:
    """How a file is read with no word from the profile; None if it is not."""
    try:
        return open_source(truth.folder, name, like.box, bundle, Layout(), None).layout
    except FormatError:
        return None


def _reorders(source: Source, bundle: Bundle) -> bool:
    if not isinstance(source, CsvTable) or bundle.advisories != bundle.profile.advisories:
        return False
    by_name = not source.header[source.outputs[0]].removeprefix("q").lstrip("_").isdecimal()
    return by_name and list(source.outputs) != sorted(source.outputs)


def _chosen_files(truth: GroundTruth, bundle: Bundle) -> Iterator[Override]:
    """`truth.files` may say where the ground truth is, but not pick one of several."""
    boxes = truth.boxes
    for template in castrainer.TRUTH_FILES:
        try:
            _, usual = expand(template, bundle.grid, castrainer.ALIASES, truth.folder)
        except FormatError:
            continue
        moved = [name for name, box in usual if boxes.get(name) != box and truth.folder.has(name)]
        if moved:
            effect = "does not read a file as castrainer's name for it says"
            yield Override("truth.files", effect, moved[0])
            return
    used = {*boxes, *(name for source in truth.sources for name in source.linked)}
    # Those that fit the template are S-007's to report.
    used |= {omission.file for omission in truth.omissions}
    folders = {"", *map(posixpath.dirname, boxes)}
    others = sorted(
        name
        for folder in folders
        for name in _tables_in(truth.folder.root, folder)
        if name not in used
    )
    for name in others[:_RIVALS]:
        if _unaided_layout(truth, bundle, name, truth.sources[0]):
            effect = "passes over another file that could be the ground truth"
            yield Override("truth.files", effect, name)
            return


def _tables_in(root: Path, folder: str) -> Iterator[str]:
    for path in (root / folder).glob("*"):
        if path.name.lower().endswith(SUFFIXES):
            yield posixpath.join(folder, path.name)
