"""Write the files that are made from the code: the rules, the flags and the evidence schema."""

import json
import re
import textwrap
from collections import defaultdict
from pathlib import Path

import typer

from safetynet_audit.cli.main import app
from safetynet_audit.record.storage import json_schema
from safetynet_audit.rulebook import RULES

ROOT = Path(__file__).resolve().parent.parent
INTRODUCTION = """\
# Rules

<!-- Made by docs/generate.py from safetynet_audit/rules. -->

The rules whose IDs begin with M, G, L and N are the 17 business rules of DLR's SafetyNet standard
1.0.0, as this project reads them. The others are this project's own. `check` judges all but the S
rules, which need the sweep. `safetynet-audit explain RULE` prints the same text as this page.
[Formats](formats.md) defines the grid and its tolerance, and [the profile](profile.md#waivers)
says how to waive a rule.

Gaps and overlaps are counted exactly, from the ranges of grid values that the conditions select.
The same defect in many files is one finding with many locations.
"""


def rules_page() -> str:
    parts = [INTRODUCTION]
    for rule in RULES.values():
        items = {"Holds when": rule.holds_when, "Why": rule.why, "Remedy": rule.remedy}
        lines = [f"- **{name}:** {text}" for name, text in items.items()]
        lines += ["- It cannot be waived."] * (not rule.waivable)
        wrapped = (
            textwrap.fill(line, 100, subsequent_indent="  ", break_on_hyphens=False)
            for line in lines
        )
        parts.append(f"## {rule.id}: {rule.title}\n\n" + "\n".join(wrapped) + "\n")
    return "\n".join(parts)


FLAGS = """\
# Flags

<!-- Made by docs/generate.py from safetynet_audit/cli. -->

`safetynet-audit COMMAND --help` prints the same. [Commands](commands.md) has the exit codes, and
names the page that explains each command.
"""


def flag_row(usage: str, meaning: str) -> str:
    usage = re.sub(r" <(?:int|float)[a-z ]*>", " N", usage)
    usage = re.sub(r" <(?:str|path|list\[\w+\])>", " NAME" if usage[0] == "-" else "", usage)
    default = re.search(r"\[default: ([^;\]]+)", meaning)
    note = "required" if "required]" in meaning else f"`{default[1]}`" if default else ""
    usage = usage.replace("|", "\\|")
    return f"| `{usage}` | {meaning.partition('  [')[0]} | {note} |"


def flags_page() -> str:
    """An optional flag that means the same in several commands has its row under the first."""
    parts, first_in = [FLAGS], {}
    for name, command in typer.main.get_group(app).commands.items():
        rows, shared = ["| Argument | Meaning | Default |", "|---|---|---|"], defaultdict(list)
        for parameter in command.params:
            row, flag = (
                flag_row(*parameter.get_help_record(typer.Context(command))),
                parameter.opts[0],
            )
            if (
                flag.startswith("-")
                and not parameter.required
                and first_in.setdefault(row, name) != name
            ):
                shared[first_in[row]].append(f"`{flag}`")
            else:
                rows.append(row)
        parts.append(f"## {name}\n\n{command.help}\n\n" + "\n".join(rows) + "\n")
        if shared:
            lines = (
                f"- As in [{other}](#{other}): {', '.join(shared[other])}\n" for other in shared
            )
            parts.append("".join(lines))
    return "\n".join(parts)


def generated() -> dict[Path, str]:
    return {
        ROOT / "docs" / "rules.md": rules_page(),
        ROOT / "docs" / "flags.md": flags_page(),
        ROOT / "schemas" / "evidence.schema.json": json.dumps(json_schema(), indent=2) + "\n",
    }


if __name__ == "__main__":
    for path, content in generated().items():
        path.write_text(content, "utf-8")
