"""One run of the target: send it states, and take its answers."""

import os
import selectors
import signal
import subprocess
import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from safetynet_audit.domain.arrays import Array
from safetynet_audit.domain.errors import brief
from safetynet_audit.target.command import Command
from safetynet_audit.target.process import running
from safetynet_audit.target.protocol import LONGEST_ANSWER, read_answers

_POLL_SECONDS = 0.05
_READ_BYTES = 2**16
_STDERR_BYTES = 300


@dataclass(frozen=True)
class Reply:
    #: One for each state, from the first on. NONE is a refusal.
    answers: Array
    #: How the program broke the protocol, if it did. It completes "The target program ...".
    failure: str | None
    stderr_end: str


class _Broken(Exception):
    """The program broke the protocol."""


class Exchange:
    """Writes and reads at once, so that a program may answer line by line or all at the end."""

    def __init__(self, lines: Iterable[bytes], count: int, advisories: int) -> None:
        self._lines, self._advisories = iter(lines), advisories
        self._answers = np.empty(count, np.uint8)
        #: Other threads may read it, to show progress.
        self.answered = 0
        self._offered, self._unsent = 0, memoryview(b"")
        self._partial_line, self._stderr = b"", b""

    def run(self, command: Command, timeout: float, stop: threading.Event) -> Reply:
        """`timeout` is how long the program may neither read nor answer."""
        failure = None
        with running(command) as process, selectors.DefaultSelector() as selector:
            for stream, event in (
                (process.stdin, selectors.EVENT_WRITE),
                (process.stdout, selectors.EVENT_READ),
                (process.stderr, selectors.EVENT_READ),
            ):
                assert stream is not None
                os.set_blocking(stream.fileno(), False)
                selector.register(stream, event)
            try:
                self._converse(process, selector, timeout, stop)
                self._finish(process)
            except _Broken as broken:
                failure = str(broken)
        stderr = " ".join(self._stderr.decode(errors="replace").split())
        return Reply(self._answers[: self.answered], failure, stderr)

    def _converse(
        self,
        process: "subprocess.Popen[bytes]",
        selector: selectors.BaseSelector,
        timeout: float,
        stop: threading.Event,
    ) -> None:
        deadline = time.monotonic() + timeout
        while not stop.is_set():
            # Asked first, so that all that an ended program wrote is then ready to be read.
            ended = process.poll() is not None
            ready = selector.select(0 if ended else _POLL_SECONDS if selector.get_map() else 0.001)
            if ended and not ready:
                return
            for key, _ in ready:
                if self._serve(process, selector, key):
                    deadline = time.monotonic() + timeout
            if time.monotonic() > deadline:
                if self.answered == len(self._answers):
                    raise _Broken(f"was still running {timeout:g} s after its last answer")
                raise _Broken(f"stalled for {timeout:g} s")
        raise _Broken("was stopped")

    def _serve(
        self,
        process: "subprocess.Popen[bytes]",
        selector: selectors.BaseSelector,
        key: selectors.SelectorKey,
    ) -> bool:
        """Whether that was progress. Writing to stderr is none."""
        if process.stdin and key.fileobj is process.stdin:
            if not self._send(key.fd):
                selector.unregister(process.stdin)
                process.stdin.close()
            return True
        data = os.read(key.fd, _READ_BYTES)
        if not data:
            selector.unregister(key.fileobj)
        elif key.fileobj is process.stdout:
            self._receive(data)
            return True
        else:
            self._stderr = (self._stderr + data)[-_STDERR_BYTES:]
        return False

    def _send(self, pipe: int) -> bool:
        """Whether there is more to send."""
        if not self._unsent:
            block = next(self._lines, b"")
            self._offered += block.count(b"\n")
            self._unsent = memoryview(block)
        try:
            if self._unsent:
                self._unsent = self._unsent[os.write(pipe, self._unsent) :]
                return True
        except BlockingIOError:
            return True
        except BrokenPipeError:
            pass
        return False

    def _receive(self, data: bytes) -> None:
        *lines, self._partial_line = (self._partial_line + data).split(b"\n")
        answers = read_answers(lines, self._advisories)
        room = min(self._offered, len(self._answers)) - self.answered
        self._answers[self.answered : self.answered + len(answers[:room])] = answers[:room]
        self.answered += len(answers[:room])
        if len(answers) > room:
            raise _Broken("gave more answers than it was sent states")
        if len(answers) < len(lines) or len(self._partial_line) > LONGEST_ANSWER:
            line = [*lines, self._partial_line][len(answers)].decode(errors="replace").strip()
            raise _Broken(
                f"wrote {f'`{brief(line, 40)}`' if line else 'an empty line'}, which is neither "
                f"-1 nor an advisory's index from 0 to {self._advisories - 1}"
            )

    def _finish(self, process: "subprocess.Popen[bytes]") -> None:
        if (code := process.returncode) < 0:
            raise _Broken(f"was killed by signal {-code} ({signal.strsignal(-code)})")
        if code:
            raise _Broken(f"exited with the status {code}")
        if self._partial_line:
            self._receive(b"\n")
        if self.answered < len(self._answers):
            raise _Broken("ended with too few answers")
        if self._unsent:
            raise _Broken("answered states that it had not read")
