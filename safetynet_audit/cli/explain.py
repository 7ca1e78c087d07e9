"""`explain`"""

from typing import Annotated

import typer

from safetynet_audit.domain.errors import AuditError, brief


def explain(
    rule: Annotated[
        str | None,
        typer.Argument(metavar="RULE", help="Such as G-007. Without one, all are listed."),
    ] = None,
) -> None:
    """Print a rule's reason and remedy."""
    from safetynet_audit.report import terminal
    from safetynet_audit.rulebook import RULES

    if rule is None:
        print("\n".join(f"{rule.id}  {rule.title}" for rule in RULES.values()))
    elif found := RULES.get(rule.strip().upper()):
        print(terminal.explain(found), end="")
    else:
        raise AuditError(f"`{brief(rule)}` is not a rule. Use one of: {', '.join(RULES)}.")
