"""Results go to stdout; progress and diagnostics to stderr."""

import os
import re
import shlex
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from safetynet_audit.domain.findings.finding import Assumption, merge_assumptions
from safetynet_audit.formats.io.output import printable
from safetynet_audit.parallel.progress import Progress, silent

_LONG_SECONDS = 30


def say(text: str) -> None:
    print(printable(text))


def command_line(*words: object) -> str:
    """Quote a command for this system's shell. cmd.exe and PowerShell both take double quotes."""
    if sys.platform != "win32":
        return shlex.join(map(str, words))
    plain = re.compile(r"[\w./:\\-]+")
    return " ".join(word if plain.fullmatch(word) else f'"{word}"' for word in map(str, words))


def emit(text: str) -> None:
    """Output for a program is UTF-8, whatever the locale."""
    sys.stdout.flush()
    if binary := getattr(sys.stdout, "buffer", None):
        binary.write(text.encode(errors="backslashreplace"))
    else:
        sys.stdout.write(text)


def remark(text: str) -> None:
    print(printable(text), file=sys.stderr)


def remark_on_guesses(assumptions: Iterable[Assumption]) -> None:
    """Without an audit, nothing else would show that a network may be read wrongly."""
    from safetynet_audit.loader.predictors import GUESSED

    for assumed in merge_assumptions(assumptions):
        doubtful = assumed.value == "none" or assumed.source == GUESSED
        if doubtful and assumed.subject in ("activation", "normalisation"):
            remark(f"assumed {assumed.subject}: {assumed.value} (from {assumed.source})")


def complain(error: object) -> None:
    remark(f"error: {error}")


def wants_colour() -> bool:
    return (
        sys.stdout.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
    )


@contextmanager
def progress(quiet: bool = False, *, log: bool = False) -> Iterator[Progress]:
    """Bars on a terminal. Elsewhere a line for each tenth of a long stage, or with `log` of any."""
    if quiet or not sys.stderr.isatty():
        yield silent if quiet else _logger(0 if log else _LONG_SECONDS)
        return
    from rich import console
    from rich import progress as bars

    with bars.Progress(console=console.Console(stderr=True), transient=True) as display:
        tasks: dict[str, bars.TaskID] = {}

        def show(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = display.add_task(stage)
            display.update(tasks[stage], completed=done, total=total)

        yield show


def _logger(silence: float) -> Progress:
    """A stage is logged once it has taken more than `silence` seconds."""
    tenths: dict[str, int] = {}
    starts: dict[str, tuple[float, int]] = {}
    ended: set[str] = set()

    def log(stage: str, done: int, total: int) -> None:
        # Each bundle of a delivery, and each part of a system, goes through the same stages.
        if done < total and stage in ended:
            ended.remove(stage)
            del starts[stage]
            tenths.pop(stage, None)
        elif done >= total:
            ended.add(stage)
        begun, first = starts.setdefault(stage, (time.monotonic(), done))
        spent, tenth = time.monotonic() - begun, 10 * done // max(total, 1)
        if tenth > tenths.get(stage, -1) and spent >= silence:
            tenths[stage] = tenth
            left = spent / (done - first) * (total - done) if done > first else 0
            amount = f"{left / 60:,.0f} min" if left > 120 else f"{left:.0f} s"
            remark(f"{stage}: {done:,} of {total:,}" + f", about {amount} left" * (left >= 5))

    return log
