"""Say which profile an error is about. The readers know only its name, which bundles share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from safetynet_audit.domain.errors import AuditError
from safetynet_audit.formats.discover import find_manifest
from safetynet_audit.formats.profile import PROFILE_NAME


@contextmanager
def naming_profile(
    manifest: Path, profile: Path | None, converted: Path | None = None
) -> Iterator[None]:
    try:
        yield
    except AuditError as error:
        name, _, cause = str(error).partition(":")
        profiles = [profile or manifest.parent / PROFILE_NAME]
        if converted and name == PROFILE_NAME and converted.exists():
            profiles.append(find_manifest(converted).parent / PROFILE_NAME)
        meant = [str(path) for path in profiles if path.name == name and path.exists()]
        if not meant:
            raise
        raise AuditError(f"{' or '.join(meant)}:{cause}") from error
