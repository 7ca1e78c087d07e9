"""Print the records of `check` and `audit`, and settle the exit code."""

import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

from safetynet_audit.cli.console import complain, remark, say, wants_colour
from safetynet_audit.cli.options import FailOn, Format
from safetynet_audit.domain.errors import AuditError
from safetynet_audit.formats.discover import kind_of
from safetynet_audit.formats.output import write_file
from safetynet_audit.record import storage
from safetynet_audit.record.model import Record
from safetynet_audit.record.outputs import SUPERSEDED
from safetynet_audit.report import github, junit, markdown, sarif, terminal
from safetynet_audit.report.view import Shown

_RENDERERS: dict[Format, Callable[[list[Shown]], str]] = {
    Format.SARIF: sarif.render,
    Format.JUNIT: junit.render,
    Format.GITHUB: github.render,
    Format.MARKDOWN: markdown.render,
}


@dataclass
class Results:
    format: Format
    output: Path | None
    fail_on: FailOn
    verbosity: int
    summary: Path | None = None
    shown: list[Shown] = field(default_factory=list)
    errors: list[AuditError] = field(default_factory=list)

    def add(self, record: Record, manifest: Path) -> None:
        self.shown.append(Shown(record, manifest.parent, self.fail_on == FailOn.WARNING))

    def finish(self, remarks: Iterable[str] = ()) -> int:
        """A failure outweighs what could not be audited, and that outweighs a pass."""
        for target in filter(None, (self.output, self.summary)):
            self._refuse_if_input(target)
        if self.output:
            self._write(self.output)
        elif self.shown:
            sys.stdout.write(self._render(wants_colour()))
        sys.stdout.flush()
        if self.summary:
            with self.summary.open("a", encoding="utf-8") as file:
                file.write(markdown.render(self.shown))
                file.writelines(
                    f"## NOT AUDITED\n\n{markdown.inert(str(error))}\n" for error in self.errors
                )
        # Where the files are is a result too, but must not spoil a format that a program reads.
        for text in remarks if self.verbosity >= 0 else ():
            (say if self.format == Format.TEXT else remark)(text)
        for error in self.errors:
            complain(error)
        codes = {one.exit_code for one in self.shown} | ({2} if self.errors else set())
        return 1 if 1 in codes else max(codes, default=2)

    def _refuse_if_input(self, target: Path) -> None:
        read = {
            (one.folder / file.path).resolve() for one in self.shown for file in one.record.files
        }
        if target.resolve() in read or (target.is_file() and kind_of(target) == "manifest"):
            raise AuditError(f"{target}: this is a file of a bundle. Write the results to another.")

    def _write(self, output: Path) -> None:
        if not self.shown:
            # An earlier run's results must not stand for this one.
            if output.is_file() and not output.is_symlink():
                output.replace(output.with_name(output.name + SUPERSEDED))
        elif output.is_symlink() or (output.exists() and not output.is_file()):
            # Such as /dev/stdout, which must not be replaced.
            output.write_text(self._render(False), "utf-8")
        else:
            write_file(output, self._render(False))
        for one in self.shown:
            remark(one.summary)

    def _render(self, colour: bool) -> str:
        if self.format == Format.TEXT:
            return terminal.render(self.shown, self.verbosity, colour)
        if self.format == Format.JSON:
            records = [storage.encode(one.record).decode() for one in self.shown]
            return records[0] if len(records) == 1 else f"[{','.join(records)}]\n"
        return _RENDERERS[self.format](self.shown)
