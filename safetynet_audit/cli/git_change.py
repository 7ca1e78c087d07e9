"""What git knows of the change that `check --changed` judges, and pre-commit does not pass on."""

import os
import subprocess
from dataclasses import dataclass
from pathlib import Path

from safetynet_audit.domain.errors import AuditError


@dataclass(frozen=True)
class GitChange:
    #: The revision before the change. None outside a repository.
    base: str | None
    #: The deleted files, and those whose names the hook leaves out because they read as flags.
    unlisted: list[Path]

    def earlier_content(self, path: Path) -> bytes | None:
        """Empty for a new file, and None if there is no history to ask."""
        if self.base is None:
            return None
        name = Path(os.path.relpath(path)).as_posix()
        return _git("cat-file", "blob", f"{self.base}:./{name}") or b""


def current_change() -> GitChange:
    """The range of `pre-commit run --from-ref/--to-ref` or of a push, and else what is staged."""
    start, end = (os.environ.get(f"PRE_COMMIT_{side}_REF") for side in ("FROM", "TO"))
    if not start or not end:
        staged = _unlisted("--cached")
        return GitChange(None, []) if staged is None else GitChange("HEAD", staged)
    # As pre-commit does: from where the two parted, if they have a common ancestor.
    ancestor = _git("merge-base", "--end-of-options", start, end)
    base = ancestor.decode().strip() if ancestor else start
    unlisted = _unlisted("--end-of-options", base, end)
    if unlisted is None:
        raise AuditError(
            f"git cannot compare {start} with {end}, so the deleted files are not known. Fetch "
            "both, or name the bundles without --changed."
        )
    return GitChange(base, unlisted)


def _unlisted(*revisions: str) -> list[Path] | None:
    listing = _git("diff", "--name-status", "--relative", "--no-renames", "-z", *revisions, "--")
    if listing is None:
        return None
    fields = os.fsdecode(listing).split("\0")[:-1]
    return [
        Path(name)
        for status, name in zip(fields[::2], fields[1::2], strict=True)
        if status == "D" or name.startswith("-")
    ]


def _git(*arguments: str) -> bytes | None:
    try:
        return subprocess.run(["git", *arguments], capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return None
