"""What each release stored, as `tests/freeze.py` lays it out."""

import json
import shutil
from pathlib import Path

FIXTURES = Path(__file__).parent / "fixtures"
#: Such as `release-1.1.0/passing`.
STORED = sorted(
    record.parent.relative_to(FIXTURES).as_posix() for record in FIXTURES.glob("release-*/*/record")
)
#: Those with a dossier of two parts, of which the other lies in `second`.
SYSTEMS = [stored for stored in STORED if (FIXTURES / stored / "dossier").exists()]
_FLAGS = {
    "bundle": "--bundle",
    "truth.csv": "--truth",
    "key.pub": "--key",
    "auditor.toml": "--profile",
    "observed.csv": "--observed",
    "target": "--target",
    "scenario.py": "--closed-loop",
}


def copy_of(stored, folder):
    """The originals are never written to, and never made anew."""
    return Path(shutil.copytree(FIXTURES / stored, folder / stored))


def verify_arguments(folder):
    """To be run in `folder`, with everything that the audit had."""
    given = [(flag, f"./{name}") for name, flag in _FLAGS.items() if (folder / name).exists()]
    return ["verify", "record", *(word for pair in given for word in pair)]


def system_arguments(folder):
    second = "--bundle", "second/bundle", "--truth", "second/truth.csv"
    return ["verify", "dossier", *verify_arguments(folder)[2:], *second]


def edit_record(folder, change):
    path = folder / "evidence.json"
    record = json.loads(path.read_text())
    change(record)
    path.write_text(json.dumps(record))


def keep_only_the_record(folder):
    """With no signature and no dossier, only the record's contents can give a forger away."""
    for path in [*folder.glob("record/d*"), *folder.glob("record/[fm]*"), folder / "key.pub"]:
        path.unlink(missing_ok=True)
    (folder / "record" / "evidence.dsse.json").unlink(missing_ok=True)
