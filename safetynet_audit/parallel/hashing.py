"""Hash large files in the background."""

import hashlib
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

#: Large, since a thread waits for Python's lock after each step while another one computes.
_STEP = 2**24


def signature(path: Path) -> tuple[int, ...]:
    """Changes whenever the file does."""
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino


@dataclass(frozen=True)
class _Started:
    signature: tuple[int, ...]
    sha256: Future[str]


class Hasher:
    def __init__(self, threads: int) -> None:
        self._threads, self._stopped = ThreadPoolExecutor(threads), threading.Event()
        self._started: dict[Path, _Started] = {}

    def hash_of(self, path: Path) -> Future[str]:
        """Of the file as it is now. An earlier call's work serves if it has not changed since."""
        state = signature(path)
        if path not in self._started or self._started[path].signature != state:
            self._started[path] = _Started(state, self._threads.submit(self._sha256, path))
        return self._started[path].sha256

    def _sha256(self, path: Path) -> str:
        digest, buffer = (
            hashlib.sha256(),
            memoryview(bytearray(min(_STEP, path.stat().st_size + 1))),
        )
        with path.open("rb", buffering=0) as file:
            while count := file.readinto(buffer):
                if self._stopped.is_set():
                    raise InterruptedError
                digest.update(buffer[:count])
        return digest.hexdigest()

    def stop(self) -> None:
        self._stopped.set()
        self._threads.shutdown(cancel_futures=True)
