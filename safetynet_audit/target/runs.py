"""Start the target once for each of many lists of states, some of them at the same time."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent import futures

from safetynet_audit.target.command import Command
from safetynet_audit.target.exchange import Exchange, Reply

_TICK_SECONDS = 0.25


def replies(
    command: Command,
    exchanges: Iterable[Exchange],
    jobs: int,
    timeout: float,
    show: Callable[[int], None],
) -> Generator[Reply, None, None]:
    """In order, so that the results do not depend on `jobs`. Close it to stop the programs.

    `show` is given the number of answers so far.
    """
    stop, done, waiting = threading.Event(), 0, iter(exchanges)
    started: deque[tuple[Exchange, futures.Future[Reply]]] = deque()
    with futures.ThreadPoolExecutor(jobs, "target") as threads:
        try:
            while True:
                while len(started) < 2 * jobs and (exchange := next(waiting, None)):
                    started.append((exchange, threads.submit(exchange.run, command, timeout, stop)))
                if not started:
                    return
                futures.wait([started[0][1]], _TICK_SECONDS)
                show(done + sum(exchange.answered for exchange, _ in started))
                if started[0][1].done():
                    reply = started.popleft()[1].result()
                    done += len(reply.answers)
                    yield reply
        finally:
            stop.set()
            threads.shutdown(cancel_futures=True)
