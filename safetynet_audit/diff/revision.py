"""A bundle as it stood at a git revision, in a scratch folder. The work tree is left alone."""

import os
import re
import shutil
import subprocess
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from safetynet_audit.domain.errors import AuditError, brief
from safetynet_audit.formats.io.folder import sha256_of
from safetynet_audit.loader.named_files import named_files, read_object

_POINTER = re.compile(rb"version https://git-lfs\S+\s.*?oid sha256:([0-9a-f]{64})", re.DOTALL)
_POINTER_BYTES = 1024
_LINK = "120000"
_MOST_LINKS = 40


def _git(folder: Path, *arguments: str) -> str | None:
    command = ["git", "--literal-pathspecs", "-C", str(folder), *arguments]
    try:
        return os.fsdecode(subprocess.run(command, capture_output=True, check=True).stdout)
    except subprocess.CalledProcessError:
        return None
    except OSError as error:
        raise AuditError(f"--base needs git ({error.strerror}). Install it.") from error


@dataclass
class Revision:
    ref: str
    commit: str
    work_tree: Path
    scratch: Path
    #: Files that are Git LFS pointers there, each with whether its content was found here.
    pointers: dict[Path, bool] = field(default_factory=dict)

    @classmethod
    def of(cls, ref: str, bundle: Path, scratch: Path) -> "Revision":
        if not bundle.exists():
            raise AuditError(
                f"{bundle}: there is no such file or folder. Name a manifest or its folder."
            )
        folder = bundle if bundle.is_dir() else bundle.parent
        if (top := _git(folder, "rev-parse", "--show-toplevel")) is None:
            raise AuditError(
                f"{bundle}: it is in no git work tree. Name two bundles, without --base."
            )
        commit = _git(folder, "rev-parse", "--verify", "--end-of-options", f"{ref}^{{commit}}")
        if commit is None:
            raise AuditError(
                f"{bundle}: git knows no commit `{brief(ref)}` here. Fetch it; a shallow clone may "
                "lack it."
            )
        return cls(ref, commit.strip(), Path(top.rstrip("\n")).resolve(), scratch.resolve())

    def bundle(self, path: Path) -> Path:
        """With all of its folder, and the files elsewhere that its manifests name."""
        is_folder = path.is_dir()
        path = self._followed(path) if is_folder else self._followed(path.parent) / path.name
        if not path.is_relative_to(self.work_tree):
            raise AuditError(
                f"{path}: at {self.ref} the bundle lay outside the repository. Name two bundles, "
                "without --base."
            )
        folder = path if is_folder else path.parent
        # A manifest or an archive may itself be a link.
        if (real := self._followed(path)) != path and real.is_relative_to(self.work_tree):
            self._extract([real])
        self._extract([folder if path.suffix.lower() == ".json" else path])
        copy = self.scratch / path.relative_to(self.work_tree)
        if not copy.exists():
            raise AuditError(
                f"{path}: it does not exist at {self.ref}, so there is nothing to compare with. "
                "Leave out --base."
            )
        for manifest in list(copy.glob("*.json")) if copy.is_dir() else [copy]:
            named = map(
                Path,
                map(os.path.realpath, named_files(read_object(manifest) or {}, manifest.parent)),
            )
            inside = (
                file for file in named if file.is_relative_to(self.scratch) and not file.exists()
            )
            self._extract([self.work_tree / file.relative_to(self.scratch) for file in inside])
        return copy

    def file(self, path: Path) -> Path | None:
        """As it stood there, or None if that revision lacks it. One from outside stays as it is."""
        if not (real := self._followed(path)).is_relative_to(self.work_tree):
            return real
        self._extract([real])
        copy = self.scratch / real.relative_to(self.work_tree)
        return copy if copy.is_file() else None

    def has_changed(self, path: Path) -> bool:
        """Whether git tracks a file there that has changed since."""
        if not (real := path.resolve()).is_relative_to(self.work_tree):
            return False
        listed = "--no-optional-locks", "diff-index", "--numstat", self.commit, "--", str(real)
        return real != self._followed(path) or bool(_git(self.work_tree, *listed))

    def _followed(self, path: Path) -> Path:
        """Without links, each of which is followed as it pointed at that revision."""
        reached, parts, links = Path(), list(path.absolute().parts), 0
        while parts:
            part = parts.pop(0)
            step = reached.parent if part == ".." else reached / part
            if (target := self._link_at(step)) is None:
                reached = step
            elif (links := links + 1) > _MOST_LINKS:
                raise AuditError(f"{path}: at {self.ref} its links form a loop. Name another base.")
            else:
                parts[:0] = Path(target).parts
        return reached

    def _link_at(self, path: Path) -> str | None:
        if self.work_tree in path.parents:
            name = path.relative_to(self.work_tree).as_posix()
            if entry := (_git(self.work_tree, "ls-tree", self.commit, "--", name) or "").split():
                is_link = entry[0] == _LINK
                return _git(self.work_tree, "cat-file", "blob", entry[2]) if is_link else None
        return str(path.readlink()) if path.is_symlink() else None

    def shown(self, text: str) -> str:
        return text.replace(f"{self.scratch}{os.sep}", f"{self.ref}:").replace(
            str(self.scratch), f"{self.ref}:"
        )

    def _extract(self, paths: Iterable[Path]) -> None:
        """Blob by blob, since `git archive` and a checkout would apply attributes and filters."""
        names = [
            path.relative_to(self.work_tree).as_posix() for path in paths if "\0" not in str(path)
        ]
        listing = names and _git(self.work_tree, "ls-tree", "-r", "-z", self.commit, "--", *names)
        for entry in listing.split("\0")[:-1] if listing else ():
            (mode, kind, blob), name = entry.partition("\t")[0].split(), entry.partition("\t")[2]
            target = self.scratch / PurePosixPath(name)
            inside = Path(os.path.realpath(target.parent)).is_relative_to(self.scratch)
            if kind == "blob" and inside and not os.path.lexists(target):
                target.parent.mkdir(parents=True, exist_ok=True)
                self._write(target, blob, is_link=mode == _LINK)

    def _write(self, target: Path, blob: str, is_link: bool) -> None:
        with target.open("xb") as file:
            command = ["git", "-C", str(self.work_tree), "cat-file", "blob", blob]
            failed = subprocess.run(command, stdout=file, stderr=subprocess.DEVNULL).returncode
        if failed:
            raise AuditError(
                f"{self.shown(str(target))}: git cannot read it. Fetch that commit in full."
            )
        content = target.read_bytes() if is_link or target.stat().st_size < _POINTER_BYTES else b""
        if is_link:
            target.unlink()
            target.symlink_to(os.fsdecode(content))
        elif pointer := _POINTER.match(content):
            self.pointers[target] = self._fill(target, pointer[1].decode())

    def _fill(self, target: Path, sha256: str) -> bool:
        """From the work tree if the file is unchanged, or else from Git LFS's local store."""
        store = (
            self.work_tree / (_git(self.work_tree, "rev-parse", "--git-common-dir") or "").strip()
        )
        for source in (
            self.work_tree / target.relative_to(self.scratch),
            store / "lfs" / "objects" / sha256[:2] / sha256[2:4] / sha256,
        ):
            if source.is_file() and sha256_of(source) == sha256:
                shutil.copyfile(source, target)
                return True
        return False
