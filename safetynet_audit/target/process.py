"""Start a program so that neither it nor what it starts outlives its use."""

import os
import signal
import subprocess
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from safetynet_audit.domain.errors import AuditError
from safetynet_audit.target.command import Command

#: It leads the process group, and kills that when its input ends: even if the audit is killed.
_GUARD = ("/bin/sh", "-c", "read _; kill -s KILL 0")
#: Descendants inherit it, and so can be found after they have left the group.
_VARIABLE = "SAFETYNET_AUDIT_TARGET_RUN"


@contextmanager
def running(command: Command) -> Iterator["subprocess.Popen[bytes]"]:
    """All three streams are unbuffered pipes."""
    pipe, token = subprocess.PIPE, uuid.uuid4().hex
    with ExitStack() as stack:
        guard = stack.enter_context(subprocess.Popen(_GUARD, stdin=pipe, process_group=0))
        try:
            process = subprocess.Popen(
                command.words,
                bufsize=0,
                stdin=pipe,
                stdout=pipe,
                stderr=pipe,
                env={**os.environ, _VARIABLE: token},
                process_group=guard.pid,
            )
        except OSError as error:
            raise AuditError(
                f"{command.words[0]}: --target cannot run it ({error.strerror}). If it is built "
                "for another processor, name an emulator first; if it is a script, its interpreter."
            ) from error
        stack.enter_context(process)
        try:
            yield process
        finally:
            process.kill()
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(guard.pid, signal.SIGKILL)
            _kill_descendants(f"{_VARIABLE}={token}".encode())


def _kill_descendants(marker: bytes) -> None:
    """Only Linux shows other processes' environments."""
    for environment in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if marker in (environment / "environ").read_bytes():
                os.kill(int(environment.name), signal.SIGKILL)
