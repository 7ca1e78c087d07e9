"""Values of arguments that several commands take."""

import re
from typing import TYPE_CHECKING

from safetynet_audit.domain.errors import AuditError, brief

if TYPE_CHECKING:
    from safetynet_audit.domain.activation import Activation


def parse_assignments(pairs: list[str]) -> dict[str, float]:
    """A witness may be pasted as it was printed, with its commas and its full stop."""
    values = {}
    parts = (re.split(r"(?<=\d),\s*", text) if text.count("=") > 1 else [text] for text in pairs)
    for pair in (pair.rstrip(",.;") for part in parts for pair in part if pair):
        name, _, value = pair.rpartition("=")
        try:
            if not name or name in values:
                raise ValueError(pair)
            values[name] = float(value)
        except ValueError:
            raise AuditError(
                f"`{brief(pair)}` cannot be used. Give each input once, as NAME=NUMBER."
            ) from None
    return values


def parse_activation(text: str) -> "Activation":
    from safetynet_audit.domain.activation import Activation

    activation = Activation.parse(text)
    if activation is None or activation.name not in ("relu", "leaky_relu", "gelu"):
        raise AuditError(
            f"`{brief(text)}` cannot be trained. Use --activation relu, leaky_relu or gelu."
        )
    return activation


def listed(values: list[str]) -> list[str]:
    """An option may be repeated, or hold several values between commas."""
    return list(dict.fromkeys(part.strip() for value in values for part in value.split(",")))
