"""Compare a stored record with the one that a replay made. Nothing is left out unless listed."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from safetynet_audit.domain.errors import brief
from safetynet_audit.record import storage
from safetynet_audit.record.model import Record

#: No replay can confirm these. The trace is held to the record's own contents instead.
_NOT_REPLAYED = ("run", "trace", "objectives")
_SHOWN = 20
#: Another processor's libraries may give other last digits.
_LAST_DIGITS = 1e-9


def same_setup(stated: Record, replayed: Record) -> bool:
    """Whether even the figures that hang on the last bit must be the same."""
    return (stated.tool, stated.run.platform, stated.run.libraries) == (
        replayed.tool,
        replayed.run.platform,
        replayed.run.libraries,
    )


def differences(stated: Record, replayed: Record) -> list[str]:
    before, after = _claims(stated), _claims(replayed)
    # The verifier may hold the manifest under another name.
    after = _renamed(after, replayed.manifest, stated.manifest)
    if not same_setup(stated, replayed):
        _allow_for_the_machine(before, after)
    found = list(_differing("", before, after))
    more = [f"the replay differs in {len(found) - _SHOWN:,} more places"]
    return found if len(found) <= _SHOWN else found[:_SHOWN] + more


def _claims(record: Record) -> dict[str, Any]:
    # Unlike `as_plain`, this fills in the defaults of fields that an older record lacks.
    plain = storage.encodable(asdict(record))
    claims = {key: value for key, value in plain.items() if key not in _NOT_REPLAYED}
    del claims["tool"]["version"]
    # Leave to follow a path out of its folder is the verifier's to give.
    del claims["options"]["allow_outside"]
    # A profile may be replayed from the record's copy, which has its text and not its bytes.
    # An archive may have been unpacked since, and a target moved. `verify` compares their hashes.
    moved = ("profile", "archive", "target")
    claims["files"] = [file for file in claims["files"] if file["role"] not in moved]
    if claims["target"]:
        del claims["target"]["command"]
    if claims["profile"]:
        del claims["profile"]["in_bundle"]
    # The counts come first, since they say most.
    return {"verdict": None, "sweep": None} | claims


def _renamed(value: Any, old: str, new: str) -> Any:
    if isinstance(value, dict):
        return {key: _renamed(item, old, new) for key, item in value.items()}
    if isinstance(value, list):
        return [_renamed(item, old, new) for item in value]
    return new if value == old else value


def _allow_for_the_machine(before: dict[str, Any], after: dict[str, Any]) -> None:
    """Take out what the last bit of a sum can change. None of it bears on a verdict."""
    for claims in (before, after):
        for kind in ("inputs", "networks", "tables") if claims["subject"] else ():
            for item in claims["subject"][kind]:
                del item["fingerprint"]
    if before["cell_proof"] and after["cell_proof"]:
        _allow_for_other_bounds(before, after)
    if not (before["sweep"] and after["sweep"]):
        return
    sweeps = before["sweep"], after["sweep"]
    for sweep in sweeps:
        if sweep["cross_check"]:
            del sweep["cross_check"]["differences_at_close_calls"]
    if _nearly(*(sweep["close_calls"] for sweep in sweeps)):
        sweeps[1]["close_calls"] = sweeps[0]["close_calls"]
    old, new = (
        {margin["decade"]: margin["points"] for margin in sweep["sampled_margins"]}
        for sweep in sweeps
    )
    if all(_nearly(old.get(decade, 0), new.get(decade, 0)) for decade in old | new):
        sweeps[1]["sampled_margins"] = sweeps[0]["sampled_margins"]


def _allow_for_other_bounds(before: dict[str, Any], after: dict[str, Any]) -> None:
    """A bound right at zero may fall either way, and the search then takes another path."""
    for claims in (before, after):
        del claims["cell_proof"]["witnesses"]
        claims["side_files"] = [file for file in claims["side_files"] if file["role"] != "cells"]
    rows = (
        [claims["cell_proof"], *claims["cell_proof"]["subsystems"]] for claims in (before, after)
    )
    for old, new in zip(*rows, strict=False):
        keys = ("proved", "refuted", "undecided")
        if all(abs(old[key] - new[key]) <= 2 + new["undecided"] / 100 for key in keys):
            new |= {key: old[key] for key in keys}


def _nearly(first: int, second: int) -> bool:
    """For counts of points on one side of a threshold, where a few may lie right at it."""
    return abs(first - second) <= 2 + max(first, second) / 100


def _differing(path: str, before: Any, after: Any) -> Iterator[str]:
    if isinstance(before, dict) and isinstance(after, dict):
        for key in before | after:
            yield from _differing(f"{path}.{key}".lstrip("."), before.get(key), after.get(key))
    elif isinstance(before, list) and isinstance(after, list) and len(before) == len(after):
        for number, pair in enumerate(zip(before, after, strict=True)):
            yield from _differing(f"{path}[{number}]", *pair)
    elif isinstance(before, float) and isinstance(after, float):
        if not math.isclose(before, after, rel_tol=_LAST_DIGITS):
            yield f"the replay differs in {path}: {before} -> {after}"
    elif before != after:
        yield f"the replay differs in {path}: {_shown(before)} -> {_shown(after)}"


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return f"a list of {len(value):,}"
    return "nothing" if value is None else brief(value, 100)
