"""Run pytest in a copy of the project, in a fork that has the libraries imported already."""

import json
import multiprocessing
import os
import resource
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from multiprocessing.process import BaseProcess
from pathlib import Path

import coverage
import pytest

LOG = "pytest.log"
_BASELINE = "baseline.json"
_MEMORY_BYTES = 4 * 2**30
_COLLECTION_SECONDS = 30


@dataclass
class Baseline:
    """What the tests do without a mutant."""

    seconds: dict[str, float] = field(default_factory=dict)
    #: For each source file and line, the tests that run it. "" stands for pytest's collection.
    reached_by: dict[str, dict[str, list[str]]] = field(default_factory=dict)

    @classmethod
    def read(cls, copy: Path) -> "Baseline":
        return cls(**json.loads((copy / _BASELINE).read_text()))

    def tests_reaching(self, path: str, lines: range | None) -> set[str]:
        tests = {test for line in lines or () for test in self.reached_by[path].get(str(line), ())}
        return set(self.seconds) if lines is None or "" in tests else tests


class _Recorder:
    def __init__(self, tracer: coverage.Coverage, baseline: Baseline) -> None:
        self.tracer, self.baseline = tracer, baseline

    def pytest_runtest_logstart(self, nodeid: str) -> None:
        self.tracer.switch_context(nodeid)
        self.baseline.seconds[nodeid] = 0

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        self.baseline.seconds[report.nodeid] += report.duration


class _Selector:
    """Runs the given tests, fastest first, and lets SIGALRM end the process if one hangs."""

    def __init__(self, seconds: dict[str, float]) -> None:
        self.seconds = seconds

    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> None:
        chosen = [item for item in items if item.nodeid in self.seconds]
        items[:] = sorted(chosen, key=lambda item: self.seconds[item.nodeid])

    def pytest_runtest_logstart(self, nodeid: str) -> None:
        # Generous, since a busy machine must not kill a mutant.
        signal.alarm(10 + round(5 * self.seconds[nodeid]))


def record_baseline(copy: Path, arguments: list[str], sources: list[str]) -> int:
    # The default core of newer Pythons cannot tell one test from another.
    os.environ["COVERAGE_CORE"] = "ctrace"
    files = {source: str(copy / source) for source in sources}
    tracer = coverage.Coverage(data_file=None, config_file=False, include=list(files.values()))
    baseline = Baseline()
    with tracer.collect():
        status = _pytest(copy, arguments, _Recorder(tracer, baseline))
    for source, file in files.items():
        contexts = tracer.get_data().contexts_by_lineno(file)
        baseline.reached_by[source] = {str(line): tests for line, tests in contexts.items()}
    (copy / _BASELINE).write_text(json.dumps(asdict(baseline)))
    return status


def run_selected(copy: Path, seconds: dict[str, float]) -> int:
    signal.alarm(_COLLECTION_SECONDS)
    files = sorted({test.partition("::")[0] for test in seconds})
    return _pytest(copy, ["--tb=no", *files], _Selector(seconds))


def _pytest(copy: Path, arguments: list[str], plugin: object) -> int:
    options = ["-x", "-q", "-p", "no:cacheprovider", "-o", "addopts=", f"--basetemp={copy / 'tmp'}"]
    return int(pytest.main([*options, *arguments], [plugin]))


def start(copy: Path, work: Callable[[], int]) -> BaseProcess:
    def in_the_copy() -> None:
        os.setpgid(0, 0)
        os.chdir(copy)
        # Ahead of the installed checkout, here and in any process that a test starts.
        sys.path.insert(0, str(copy))
        os.environ["PYTHONPATH"] = str(copy)
        resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY_BYTES, _MEMORY_BYTES))
        with (copy / LOG).open("w") as log:
            os.dup2(log.fileno(), sys.stdout.fileno())
            os.dup2(log.fileno(), sys.stderr.fileno())
        sys.exit(work())

    process = multiprocessing.get_context("fork").Process(target=in_the_copy)
    process.start()
    return process


def stop(process: BaseProcess) -> None:
    """End a fork, and whatever its tests have left running."""
    assert process.pid
    process.kill()
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.join()
