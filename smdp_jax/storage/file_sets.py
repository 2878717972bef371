"""Replacing several files as one, though a file system renames only one at a time.

The old files are kept under hidden names until the last rename, and put back if one fails. A run
that is killed cannot put them back. So a hidden record of the new files lies beside the first of
them while they are renamed, from which a reader can tell that only some have arrived.
"""

import contextlib
import json
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from smdp_jax.storage.partial_files import PartialFiles, write_lock

_CLOSE_IT = "If it is open in another program, such as Excel, close it and run again"


class _Replacement(NamedTuple):
    """A complete file that has yet to be renamed."""

    partial: Path
    target: Path


class _Change(NamedTuple):
    """A file that has been replaced or removed."""

    target: Path
    old: Path | None  # where its old content is, if it had any


class FileSet:
    """Complete files that wait to replace their targets, and files that are to go with the old."""

    def __init__(self) -> None:
        self.partials = PartialFiles()
        self._replacements: list[_Replacement] = []
        self._removals: list[Path] = []

    def add(self, partial: Path, target: Path) -> None:
        """Note that a complete file is to take the target's place."""
        self._replacements.append(_Replacement(partial, target))

    def remove(self, path: Path) -> None:
        """Note that a file is to be removed."""
        self._removals.append(path)

    def commit(self) -> None:
        """Make all the changes, or none.

        Raises:
            OSError: If a file cannot be replaced or removed. It names that file.
        """
        with write_lock:  # so that Ctrl-C waits for the last
            if len(self._replacements) == 1 and not self._removals:  # One rename needs no undoing.
                partial, target = self._replacements[0]
                with _blaming(target):
                    os.replace(partial, target)
            elif self._replacements:
                self._commit_on_record()

    def _commit_on_record(self) -> None:
        first = self._replacements[0].target
        record, was_mixed = _record_path(first), is_half_replaced(first)
        new_files = {
            os.path.realpath(target): _fingerprint(partial)
            for partial, target in self._replacements
        }
        record.write_text(json.dumps({"was_mixed": was_mixed, "new_files": new_files}))
        done: list[_Change] = []
        try:
            for change in self._make_changes():
                done.append(change)
        except BaseException:
            for change in reversed(done):
                _undo(change)
            if not was_mixed:
                record.unlink(missing_ok=True)
            raise
        record.unlink(missing_ok=True)

    def _make_changes(self) -> Iterator[_Change]:
        """Change one file after another, and yield each change once it is made."""
        for path in self._removals:
            with _blaming(path):
                os.replace(path, hidden := self.partials.name_beside(path))
            yield _Change(path, hidden)
        for partial, target in self._replacements:
            with _blaming(target):
                old = self._keep_old(target) if target.exists() else None
                os.replace(partial, target)
            yield _Change(target, old)

    def _keep_old(self, target: Path) -> Path:
        """Give a file a second, hidden name, so that it is never missing under its own."""
        old = self.partials.name_beside(target)
        try:
            os.link(target, old)
        except OSError:  # Not every file system has hard links.
            shutil.copy2(target, old)
        return old


def is_half_replaced(first_file: Path) -> bool:
    """Whether the set that begins with this file holds files of different runs."""
    try:
        record = json.loads(_record_path(Path(os.path.realpath(first_file))).read_text())
    except (OSError, ValueError):  # A record is complete before the first rename.
        return False
    is_new = [_fingerprint(Path(path)) == new for path, new in record["new_files"].items()]
    return not all(is_new) and (any(is_new) or record["was_mixed"])


def _record_path(first_file: Path) -> Path:
    return first_file.with_name(f".{first_file.name}.replacing")


def _fingerprint(path: Path) -> list[int] | None:
    """What tells one version of a file from another, and outlasts a rename."""
    try:
        status = path.stat()
    except OSError:
        return None
    return [status.st_size, status.st_mtime_ns]


def _undo(change: _Change) -> None:
    if change.old is None:
        change.target.unlink()
        return
    try:
        os.replace(change.old, change.target)
    except OSError:  # A file that cannot be renamed over may still be written into.
        shutil.copyfile(change.old, change.target)


@contextlib.contextmanager
def _blaming(target: Path) -> Iterator[None]:
    """Make an error name the file that the user knows, and not a hidden one."""
    try:
        yield
    except OSError as error:
        cause = (error.strerror or str(error)).rstrip(".")
        cure = f". {_CLOSE_IT}" if isinstance(error, PermissionError) else ""
        raise OSError(error.errno, f"{cause}, so no file was changed{cure}", str(target)) from error
