"""`init`"""

import os
from pathlib import Path

from safetynet_audit.cli import console
from safetynet_audit.cli import options as o
from safetynet_audit.domain.errors import AuditError
from safetynet_audit.loader.delivery import delivery_of


def init(
    bundle: o.Bundle, truth: o.OptionalTruth = None, allow_outside: o.AllowOutside = False
) -> None:
    """Write a commented audit.toml from what can be inferred. Never overwrites one."""
    from safetynet_audit.loader.bundle import read_bundle
    from safetynet_audit.loader.discover import find_manifests
    from safetynet_audit.loader.profile_draft import draft_profile
    from safetynet_audit.rules.judge import broken_rules

    manifests = {_target(manifest): manifest for manifest in reversed(find_manifests(bundle))}
    if existing := [target for target in manifests if os.path.lexists(target)]:
        raise AuditError(
            f"{existing[0]}: it exists already, and is left as it is. Move it away to get a new "
            "draft."
        )
    for target, manifest in reversed(manifests.items()):
        loaded = read_bundle(manifest, None, truth, allow_outside=allow_outside)
        if loaded.bundle is None:
            raise AuditError(
                f"{manifest}: {loaded.provenance.defects[-1].message} Run `safetynet-audit "
                "check` on it."
            )
        draft = draft_profile(
            loaded.bundle,
            loaded.truth.template if loaded.truth else None,
            broken_rules(loaded.bundle),
        )
        with target.open("x", encoding="utf-8") as file:
            file.write(draft)
        console.say(f"Wrote {target}")


def _target(manifest: Path) -> Path:
    """An archive is never written to, so its draft goes beside it, for use with --profile."""
    from safetynet_audit.domain.profile import PROFILE_NAME

    if not (delivery := delivery_of(manifest)):
        return manifest.with_name(PROFILE_NAME)
    parts = delivery.archive.name, *manifest.parent.relative_to(delivery.folder).parts
    return delivery.archive.with_name(".".join([*parts, PROFILE_NAME]))
