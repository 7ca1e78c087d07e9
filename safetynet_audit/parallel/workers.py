"""A pool of worker processes that starts only when the work is worth it."""

import importlib
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from pathlib import Path
from typing import Any, Self, TypeVar

from safetynet_audit.parallel.hashing import Hasher

T = TypeVar("T")
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
#: Or glibc would hand each chunk's arrays back to the system, and fault them in for the next.
#: With one arena, a worker's threads take the same memory.
_KEEP_MEMORY = {
    "MALLOC_MMAP_MAX_": "0",
    "MALLOC_TRIM_THRESHOLD_": str(2**28),
    "MALLOC_ARENA_MAX": "1",
}


def available_cores() -> int:
    from loky import cpu_count

    return int(cpu_count())


def _wait_for_end_of(parent: int) -> None:
    if sys.platform == "win32":
        # There a process keeps the number of its parent when that ends.
        import _winapi

        with suppress(OSError):  # It has ended already.
            handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
            _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(0.5)


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        _wait_for_end_of(parent)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _import_all(modules: Sequence[str]) -> None:
    for module in modules:
        importlib.import_module(module)


def early_helper() -> Executor:
    """One worker that starts at no cost: a fork, while this process has no threads, or a thread."""
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

    # Libraries with threads of their own come in with numpy.
    if sys.platform == "linux" and threading.active_count() == 1 and "numpy" not in sys.modules:
        with suppress(OSError, NotImplementedError):  # Some sandboxes have no semaphores.
            return ProcessPoolExecutor(
                1, multiprocessing.get_context("fork"), _serve, (os.getpid(),)
            )
    return ThreadPoolExecutor(1)


class Pool:
    """The worker processes of one run, started when first needed."""

    def __init__(self, workers: int | None = None) -> None:
        self._workers = workers
        self._executor: Any = None
        self._hasher: Hasher | None = None

    @property
    def workers(self) -> int:
        self._workers = self._workers or available_cores()
        return self._workers

    def submit(self, function: Callable[..., T], *arguments: Any) -> Future[T]:
        if self._executor is None:
            # Unlike multiprocessing, loky does not import the caller's script again.
            from loky import ProcessPoolExecutor

            # A worker that has loaded torch looks like a leak to loky, and no work is lost by that.
            warnings.filterwarnings("ignore", "A worker was restarted", UserWarning, "loky")
            self._executor = ProcessPoolExecutor(
                self.workers,
                env=_ONE_THREAD | _KEEP_MEMORY,
                initializer=_serve,
                initargs=(os.getpid(),),
            )
        future: Future[T] = self._executor.submit(function, *arguments)
        return future

    def start(self, modules: Sequence[str]) -> None:
        """Start the workers now, and have them import these, while this process goes on."""
        # If they cannot start, that is an error only for work that needs them.
        with suppress(OSError, NotImplementedError):
            for _ in range(self.workers if self.workers > 1 else 0):
                self.submit(_import_all, modules)

    def hash_of(self, path: Path) -> Future[str]:
        self._hasher = self._hasher or Hasher(self.workers)
        return self._hasher.hash_of(path)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        if self._hasher is not None:
            self._hasher.stop()
            self._hasher = None
        if self._executor is not None:
            self._executor.shutdown(kill_workers=kind is not None)
            self._executor = None
