"""One run at a time in an output folder.

The system holds the lock for the process, so it ends with the process, however that ends.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Self

from safetynet_audit.domain.errors import AuditError


class FolderInUseError(AuditError):
    def __init__(self, folder: Path) -> None:
        super().__init__(
            f"{folder}: another run is writing to this folder. Wait for it to end, or name "
            "another --out."
        )
        self.folder = folder


class Locks:
    """The folders of one run. Each stays locked until the context ends."""

    def __init__(self) -> None:
        self._stack = ExitStack()
        self._held: set[Path] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def take(self, folder: Path) -> None:
        """Makes the folder if need be, and then removes it again if it stays empty."""
        if folder.resolve() not in self._held:
            is_new = not os.path.lexists(folder)
            if not is_new and not folder.is_dir():
                raise AuditError(f"{folder}: this is not a folder. Name a folder with --out.")
            folder.mkdir(parents=True, exist_ok=True)
            self._stack.enter_context(_locked(folder))
            self._held.add(folder.resolve())
            if is_new:
                self._stack.callback(_remove_if_empty, folder)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


if sys.platform == "win32":

    @contextmanager
    def _locked(folder: Path) -> Iterator[None]:
        """Windows cannot lock a folder, but it deletes this file when the process ends."""
        try:
            descriptor = os.open(folder / ".lock", os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
        except FileExistsError as error:
            raise FolderInUseError(folder) from error
        try:
            yield
        finally:
            os.close(descriptor)

else:
    import fcntl

    @contextmanager
    def _locked(folder: Path) -> Iterator[None]:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError as error:
                raise FolderInUseError(folder) from error
            except OSError:
                pass  # Some network file systems have no locks, and an audit must still run there.
            # The run before may have removed the folder, and a third have made it again.
            if not os.path.samestat(os.fstat(descriptor), folder.stat()):
                raise FolderInUseError(folder)
            yield
        finally:
            os.close(descriptor)
