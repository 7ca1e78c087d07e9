"""What changed in meaning between two records, and which evidence that makes stale."""

import tomllib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from safetynet_audit.diff.advisories import ChangedAdvisories
from safetynet_audit.diff.change import Change
from safetynet_audit.diff.findings import finding_changes
from safetynet_audit.diff.odd import Grids, odd_changes
from safetynet_audit.diff.requirements import requirement_changes
from safetynet_audit.domain.errors import brief
from safetynet_audit.objectives.checks import BUNDLE_ROLES
from safetynet_audit.objectives.trace import Node, file_node, resting_on, trace_graph
from safetynet_audit.record.model import ComponentSummary, Record, Subject

_VERDICTS = ("fail", "incomplete", "pass")
#: The profile's keys that bear on every subsystem. The others show in the components.
_SWEEPING_KEYS = ("decision", "admissible", "truth", "periodic", "aliases", "values")
#: For these counts, more is a regression.
_FAULTS = ("residual_errors", "unchecked_points", "rounding_errors")
_COUNTS = ("points", "network_errors", "lut_entries", "lut_points", *_FAULTS)


@dataclass(frozen=True)
class Difference:
    changes: list[Change]
    #: Condition -> network.
    sweep_again: dict[str, str]
    stale_objectives: list[str]
    #: Files whose bytes changed and whose meaning did not.
    reformatted_files: int
    regression: bool
    advisories: ChangedAdvisories | None = None


def compare(old: Record, new: Record, grids: Grids = (None, None)) -> Difference:
    changes = [*_profile(old, new), *_other_files(old, new)]
    if old.subject and new.subject:
        changes = [
            *odd_changes(old, new, grids),
            *_subject(old.subject, new.subject, new.manifest),
            *changes,
        ]
    elif old.subject or new.subject:
        changes.append(
            Change(
                "manifest",
                "only one of the manifests can be used",
                new.subject is None,
                (f"manifest:{new.manifest}",),
                True,
            )
        )
    changes += [*requirement_changes(old, new), *finding_changes(old, new), *_results(old, new)]
    nodes: list[Node] = [("file", name) for change in changes for name in change.files]
    graphs = trace_graph(old), trace_graph(new)
    stale = set().union(*(resting_on(graph, nodes, "objective") for graph in graphs))
    touched = set().union(*(resting_on(graph, nodes, "subsystem") for graph in graphs))
    everywhere = any(change.everywhere for change in changes)
    networks = new.subject.networks if new.subject else []
    hashes = {
        (file.role, file.path): file.sha256 for file in old.files if file.role in BUNDLE_ROLES
    }
    reformatted = [
        file
        for file in new.files
        if hashes.get((file.role, file.path), file.sha256) != file.sha256
        and file_node(file.role, file.path) not in nodes
    ]
    return Difference(
        changes,
        {
            network.condition: network.file
            for network in networks
            if everywhere or network.condition in touched
        },
        [objective.id for objective in new.objectives if objective.id in stale],
        len(reformatted),
        any(change.regression for change in changes),
    )


def _changed(old: dict[str, Any], new: dict[str, Any]) -> Iterator[tuple[str, str]]:
    for key in old | new:
        if old.get(key) != new.get(key):
            yield (
                key,
                f"{key}: {brief(old.get(key, 'not set'))} -> {brief(new.get(key, 'not set'))}",
            )


def _subject(old: Subject, new: Subject, manifest: str) -> Iterator[Change]:
    files = (f"manifest:{manifest}",)
    for _, text in _changed({"function": old.function}, {"function": new.function}):
        yield Change("manifest", text)
    yield from _components("network", old.networks, new.networks, files)
    yield from _components("table", old.tables, new.tables, files)


def _components(
    role: str,
    old: Sequence[ComponentSummary],
    new: Sequence[ComponentSummary],
    manifest: tuple[str, ...],
) -> Iterator[Change]:
    def unmatched(
        components: Sequence[ComponentSummary], other: Sequence[ComponentSummary]
    ) -> Iterator[ComponentSummary]:
        spare = Counter(
            (component.condition, component.points, component.fingerprint) for component in other
        )
        for component in components:
            spare[component.condition, component.points, component.fingerprint] -= 1
            if spare[component.condition, component.points, component.fingerprint] < 0:
                yield component

    gone = list(unmatched(old, new))
    for component in unmatched(new, old):
        files = (f"{role}:{component.file}",)
        before = next((o for o in gone if o.condition == component.condition), None) or next(
            (o for o in gone if o.file == component.file), None
        )
        if before is None:
            yield Change(
                "conditions",
                f"{role} {component.file} added for {component.condition}",
                False,
                files + manifest,
            )
            continue
        gone.remove(before)
        if before.condition != component.condition:
            yield Change(
                "conditions",
                f"{role} {component.file}: {before.condition} -> {component.condition}",
                False,
                files + manifest,
            )
        else:
            counts = [{"entries": getattr(each, "entries", None)} for each in (before, component)]
            detail = "".join(f" ({text})" for _, text in _changed(*counts))
            yield Change(
                "files",
                f"{role} {component.file} changed{detail}",
                False,
                (*files, f"{role}:{before.file}"),
            )
    for component in gone:
        yield Change(
            "conditions",
            f"{role} {component.file} removed from {component.condition}",
            False,
            (f"{role}:{component.file}", *manifest),
        )


def _profile(old: Record, new: Record) -> Iterator[Change]:
    def settings(record: Record) -> dict[str, Any]:
        try:
            document = tomllib.loads(record.profile.text if record.profile else "")
        except (ValueError, RecursionError):
            return {"profile": "unreadable"}
        document.pop("requirements", None)  # They are compared by what they mean.
        flat = {key: value for key, value in document.items() if not isinstance(value, dict)}
        return flat | {
            f"{key}.{inner}": value
            for key in document.keys() - flat.keys()
            for inner, value in document[key].items()
        }

    files = tuple(f"profile:{record.profile.name}" for record in (old, new) if record.profile)
    for key, text in sorted(_changed(settings(old), settings(new))):
        cosmetic = key.startswith("dossier.")
        yield Change(
            "profile", text, False, () if cosmetic else files, key.startswith(_SWEEPING_KEYS)
        )
    if old.mode == new.mode:
        yield from (
            Change("profile", f"option {text}")
            for _, text in _changed(asdict(old.options), asdict(new.options))
        )


def _other_files(old: Record, new: Record) -> Iterator[Change]:
    """The ground truth is known by its hash alone."""
    if old.mode == new.mode:
        hashes = [
            {f"{f.role}:{f.path}": f.sha256 for f in record.files if f.role not in BUNDLE_ROLES}
            for record in (old, new)
        ]
        for name, _ in _changed(*hashes):
            what = (
                "removed" if name not in hashes[1] else "changed" if name in hashes[0] else "added"
            )
            yield Change("files", f"{name.replace(':', ' ', 1)} {what}", False, (name,))


def _results(old: Record, new: Record) -> Iterator[Change]:
    if (old.trace.built_in, old.trace.claims) != (new.trace.built_in, new.trace.claims):
        # Under a catalogue of its own, a side's statuses can be anything.
        text = "the catalogue has changed, so the statuses do not mean the same"
        yield Change("objectives", text, regression=not new.trace.built_in)
    if old.sweep and new.sweep:
        before, after = (
            {key: getattr(sweep, key) for key in _COUNTS} for sweep in (old.sweep, new.sweep)
        )
        yield from (
            Change("counts", text, key in _FAULTS and after[key] > before[key])
            for key, text in _changed(before, after)
        )
    if old.target and new.target:
        runs = (
            {"target.command": run.command, "target.points": run.points}
            for run in (old.target, new.target)
        )
        yield from (Change("counts", text) for _, text in _changed(*runs))
        before, after = (
            {f"target.{key}": getattr(target, key) for key in ("wrong_points", "wrong_probes")}
            for target in (old.target, new.target)
        )
        yield from (
            Change("counts", text, after[key] > before[key])
            for key, text in _changed(before, after)
        )
    elif old.target and new.sweep:
        yield Change("counts", "the target was not run again", regression=True)
    yield from _between_points(old, new)
    if old.rounding and new.rounding:
        unproved = (
            {"unproved_points": proof.unproved_points} for proof in (old.rounding, new.rounding)
        )
        yield from (Change("counts", text) for _, text in _changed(*unproved))
    was, now = (
        {objective.id: objective.status for objective in record.objectives} for record in (old, new)
    )
    for key, text in _changed(was, now):
        # Evidence that is merely lost is a regression only where it had supported the objective.
        worse = now.get(key) == "failed" or was.get(key) == "supported"
        yield Change("objectives", text, worse)
    if old.verdict != new.verdict:
        yield Change(
            "verdict",
            f"{old.verdict} -> {new.verdict}",
            _VERDICTS.index(new.verdict) < _VERDICTS.index(old.verdict),
        )


def _between_points(old: Record, new: Record) -> Iterator[Change]:
    for name, keys in (
        ("between_points", ("agreeing_subcells", "worst_loss")),
        ("cell_proof", ("proved", "refuted", "undecided")),
    ):
        before, after = getattr(old, name), getattr(new, name)
        if not (before and after):
            continue
        figures = (
            {f"{name}.{key}": getattr(side, key) for key in keys} for side in (before, after)
        )
        yield from (Change("counts", text) for _, text in _changed(*figures))
        # The figures improve when an input is left out.
        if lost := [id for id in before.inputs if id not in after.inputs]:
            yield Change("counts", f"{name} no longer spans {', '.join(lost)}", regression=True)
