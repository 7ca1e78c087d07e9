"""What to examine, and how."""

from dataclasses import dataclass, field
from pathlib import Path

from safetynet_audit.domain.progress import Progress, silent
from safetynet_audit.objectives.catalogue import Catalogue
from safetynet_audit.record import model


@dataclass(frozen=True)
class Request:
    manifest: Path
    catalogue: Catalogue
    profile: Path | None = None
    #: Without it, only the static rules are judged.
    truth: Path | None = None
    options: model.Options = field(default_factory=model.Options)
    observed: Path | None = None
    converted: Path | None = None
    #: Where chunks and side files are kept. Without it, none are.
    out: Path | None = None
    workers: int | None = None
    scheduler: str | None = None
    resume: bool = False
    progress: Progress = silent
    #: Make the assumptions that release 1.0.0 made, in order to replay one of its records.
    legacy: bool = False
