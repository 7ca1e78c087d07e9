"""Write the files that are made from the code: docs/rules.md and the evidence schema."""

import json
import textwrap
from pathlib import Path

from safetynet_audit.record.storage import json_schema
from safetynet_audit.rulebook import RULES

ROOT = Path(__file__).resolve().parent.parent
INTRODUCTION = """\
# Rules

<!-- Made by docs/generate.py from safetynet_audit/rules. -->

M, G, L and N are the 17 business rules of DLR's SafetyNet standard 1.0.0, as this project reads
them. The others are its own. `check` judges all but the S rules, which need the sweep.
`safetynet-audit explain RULE` prints the same text. [Formats](formats.md) defines the grid and
its tolerance, and [the profile](profile.md#waivers) how to waive a rule.

Gaps and overlaps are counted exactly, by box arithmetic on index ranges, after aliases are
resolved. One defect in many files is one finding with many locations.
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


def generated() -> dict[Path, str]:
    return {
        ROOT / "docs" / "rules.md": rules_page(),
        ROOT / "schemas" / "evidence.schema.json": json.dumps(json_schema(), indent=2) + "\n",
    }


if __name__ == "__main__":
    for path, content in generated().items():
        path.write_text(content, "utf-8")
