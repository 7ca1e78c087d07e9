"""Results on disk for `--resume`, each under a hash of all that it depends on."""

import hashlib
import re
import shutil
from collections.abc import Collection
from pathlib import Path
from typing import TypeVar

import msgspec

from safetynet_audit.formats.io.output import write_file

_OWN_FILE = re.compile(r"[0-9a-f]{64}|\.[0-9a-f]{32}\.partial")
_STAGING = "staging-"


R = TypeVar("R")


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode(errors="backslashreplace")).hexdigest()


def encode(result: object) -> bytes:
    content = msgspec.msgpack.encode(result)
    return hashlib.sha256(content).digest() + content


class Store:
    """A folder of results."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.absolute()

    def put(self, name: str, encoded: bytes) -> None:
        # The checksum catches what a power cut leaves, so nothing waits for the disk.
        write_file(self.folder / name, encoded, durable=False)

    def get(self, name: str, kind: type[R]) -> R | None:
        """None if the result is absent or damaged."""
        try:
            data = (self.folder / name).read_bytes()
            if hashlib.sha256(data[32:]).digest() != data[:32]:
                return None
            return msgspec.msgpack.decode(data[32:], type=kind)
        except (OSError, msgspec.MsgspecError):
            return None

    def shelf(self, name: str) -> "Store":
        """A place for another kind of result."""
        return Store(self.folder / name)

    def staging(self, token: str) -> "Store":
        """A place for chunks whose ground truth is still being hashed."""
        return Store(self.folder / f"{_STAGING}{token}")

    def count(self) -> int:
        return sum(1 for _ in self.folder.glob("[0-9a-f]*"))

    def adopt(self, staging: "Store", names: dict[str, str]) -> None:
        for staged, name in names.items():
            (staging.folder / staged).replace(self.folder / name)

    def keep_only(self, names: Collection[str]) -> None:
        for path in self.folder.glob("*"):
            if path.name.startswith(_STAGING) and not path.is_symlink():
                shutil.rmtree(path, ignore_errors=True)
            elif _OWN_FILE.fullmatch(path.name) and path.name not in names:
                path.unlink(missing_ok=True)
