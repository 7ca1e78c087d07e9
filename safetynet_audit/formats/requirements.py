"""Fit the profile's requirements to the grid and the advisories."""

import re
from collections import Counter

from safetynet_audit.domain.bundle import Requirement
from safetynet_audit.domain.errors import AuditError, brief
from safetynet_audit.domain.grid import Grid
from safetynet_audit.domain.profile import Alias, Profile, StatedRequirement
from safetynet_audit.formats.settings import advisory_indices, input_named

#: A requirement gets a row in the trace matrix, where it must not pass for an objective.
_OBJECTIVE = re.compile(r"(LM|IMP|DA|DM|CM|QA)\W\d\d", re.IGNORECASE)


def fit_requirements(
    profile: Profile, grid: Grid, aliases: dict[str, Alias], advisories: tuple[str, ...]
) -> tuple[Requirement, ...]:
    for name, count in Counter(stated.id for stated in profile.requirements).items():
        if count > 1 or _OBJECTIVE.fullmatch(name):
            other = "another requirement" if count > 1 else "an EASA objective"
            raise AuditError(
                f"{profile.path}: the requirement `{brief(name)}` has the id of {other}. Give it "
                "its own."
            )
    return tuple(
        _fit(stated, profile, grid, aliases, advisories) for stated in profile.requirements
    )


def _fit(
    stated: StatedRequirement,
    profile: Profile,
    grid: Grid,
    aliases: dict[str, Alias],
    advisories: tuple[str, ...],
) -> Requirement:
    key, box = f"the requirement `{brief(stated.id)}`", grid.box
    for name, interval in stated.when.items():
        alias = aliases.get(name, Alias(name))
        axis = input_named(alias.input, key, profile, grid)
        box &= box.along(axis, *grid.inputs[axis].span(interval.shifted(-alias.offset)))
    named = advisory_indices(stated.advisories, key, profile, advisories)
    allowed = tuple(n for n in range(len(advisories)) if (n in named) != stated.never)
    return Requirement(stated.id, stated.text, box, allowed)
