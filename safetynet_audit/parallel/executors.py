"""Where jobs run: in this process, in worker processes, or on a Dask cluster."""

from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import contextmanager
from itertools import islice
from typing import Any, Protocol, TypeVar

from safetynet_audit.domain.errors import AuditError, brief
from safetynet_audit.parallel.workers import Pool
from safetynet_audit.version import __version__

T = TypeVar("T")
R = TypeVar("R")
_TICK_SECONDS = 0.25
#: How long a cluster may be without a worker.
CLUSTER_SECONDS = 60


class Executor(Protocol):
    """Runs one function on many items, and yields the results as they come."""

    def map(
        self, function: Callable[[T], R], items: Iterable[T], tick: Callable[[], None]
    ) -> Iterator[tuple[T, R]]:
        """Yield results as they finish, and call `tick` now and then meanwhile."""


def _completed(
    submit: Callable[[T], futures.Future[R]],
    items: Iterable[T],
    window: int,
    tick: Callable[[], None],
) -> Iterator[tuple[T, R]]:
    # An item is made only when its turn comes, since it may be large.
    waiting = iter(items)
    running: dict[futures.Future[R], T] = {}
    while True:
        running |= {submit(item): item for item in islice(waiting, window - len(running))}
        if not running:
            return
        done, _ = futures.wait(running, _TICK_SECONDS, futures.FIRST_COMPLETED)
        for future in done:
            yield running.pop(future), future.result()
        tick()


class Threads:
    def __init__(self, count: int) -> None:
        self._count = count

    def map(
        self, function: Callable[[T], R], items: Iterable[T], tick: Callable[[], None]
    ) -> Iterator[tuple[T, R]]:
        from threadpoolctl import threadpool_limits

        threads = futures.ThreadPoolExecutor(self._count)
        try:
            # The work is spread over threads already, and must not depend on their number.
            with threadpool_limits(1):
                yield from _completed(
                    lambda item: threads.submit(function, item), items, self._count, tick
                )
        finally:
            threads.shutdown(wait=False, cancel_futures=True)


class Processes:
    def __init__(self, pool: Pool) -> None:
        self._pool = pool

    def map(
        self, function: Callable[[T], R], items: Iterable[T], tick: Callable[[], None]
    ) -> Iterator[tuple[T, R]]:
        return _completed(
            lambda item: self._pool.submit(function, item), items, self._pool.workers + 1, tick
        )


def _on_worker(version: str, function: Callable[[T], R], item: T) -> R:
    from threadpoolctl import threadpool_limits

    if version != __version__:
        raise AuditError(
            f"a worker has safetynet-audit {__version__}, and this is {version}. Install the same."
        )
    threadpool_limits(1)
    return function(item)


class _Sealed:
    """Keeps Dask from searching a job for tasks of its own."""

    def __init__(self, function: Callable[[Any], Any], item: object) -> None:
        self._call = (__version__, function, item)

    def __call__(self) -> Any:
        return _on_worker(*self._call)


class Cluster:
    def __init__(self, client: Any) -> None:
        self._client = client

    def map(
        self, function: Callable[[T], R], items: Iterable[T], tick: Callable[[], None]
    ) -> Iterator[tuple[T, R]]:
        from distributed import KilledWorker

        executor = self._client.get_executor(pure=False)

        def watch() -> None:
            self._client.wait_for_workers(1, timeout=CLUSTER_SECONDS)
            tick()

        try:
            watch()
            window = 2 * sum(self._client.nthreads().values())
            yield from _completed(
                lambda item: executor.submit(_Sealed(function, item)), items, max(window, 2), watch
            )
        except (KilledWorker, OSError, ImportError, futures.CancelledError) as error:
            raise AuditError(
                f"the Dask cluster could not finish ({brief(error) or type(error).__name__}). "
                "Check that it has workers with this version of safetynet-audit, then run again "
                "with --resume."
            ) from error
        finally:
            executor.shutdown(wait=False)


@contextmanager
def cluster(address: str, workers: int) -> Iterator[Cluster]:
    try:
        import distributed
    except ImportError as error:
        raise AuditError(
            "--scheduler needs Dask. Install safetynet-audit with its extra `dask`."
        ) from error
    connect: Any = distributed.Client
    local = {
        "n_workers": workers,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    try:
        client = connect(
            **(local if address == "local" else {"address": address}), set_as_default=False
        )
    except (OSError, ValueError) as error:
        raise AuditError(
            f"{address}: no Dask scheduler answers ({brief(error)}). Check the address, or pass "
            "`local`."
        ) from error
    with client:
        yield Cluster(client)
