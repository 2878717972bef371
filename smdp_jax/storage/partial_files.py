"""The hidden files of a write in progress, and clearing those that a killed run left behind.

A writer holds an empty file `.ID.partial` open and locked in each folder that it writes to, and
names its others `.ID.N.partial`. A lock ends with its process, however that dies. So the files of
an ID whose lock is free belong to nobody.
"""

import contextlib
import os
import re
import sys
import threading
import uuid
from pathlib import Path
from typing import IO

if sys.platform != "win32":
    import fcntl

_PARTIAL_NAME = re.compile(r"\.(?P<writer>[0-9a-f]{32})(\.\d+)?\.partial")

# Held while a partial file is made or a group is renamed. `abandon_writes` takes it for good.
write_lock = threading.RLock()
# The partial files of this process, so that Ctrl-C can remove them.
_in_progress: set[Path] = set()


class PartialFiles:
    """The hidden files of one writer. `close` removes those that have not been renamed."""

    def __init__(self) -> None:
        self._lock_files: dict[Path, IO[bytes]] = {}  # by folder
        self._paths: list[Path] = []

    def name_beside(self, target: Path) -> Path:
        """Return the name for a new hidden file in the target's folder."""
        folder = target.parent
        with write_lock:
            if folder not in self._lock_files:
                _clear_leftovers(folder)
                self._lock_files[folder] = _open_lock_file(folder)
            lock_path = Path(self._lock_files[folder].name)
            path = lock_path.with_suffix(f".{len(self._paths)}.partial")
            self._paths.append(path)
            _in_progress.update((lock_path, path))
        return path

    def close(self) -> None:
        """Remove the files, and release their locks."""
        for lock_file in self._lock_files.values():
            lock_file.close()
            self._paths.append(Path(lock_file.name))
        for path in self._paths:
            _remove_if_possible(path)
            _in_progress.discard(path)


def abandon_writes() -> None:
    """Remove all partial files and start no more, for a process that exits without unwinding."""
    write_lock.acquire()
    for path in list(_in_progress):
        _remove_if_possible(path)


def _open_lock_file(folder: Path) -> IO[bytes]:
    while True:
        path = folder / f".{uuid.uuid4().hex}.partial"
        lock_file = path.open("xb")
        if sys.platform != "win32":  # On Windows, a file that is open cannot be removed.
            with contextlib.suppress(OSError):  # Without locks, nobody clears this folder either.
                fcntl.flock(lock_file, fcntl.LOCK_EX)
        if path.exists():
            return lock_file
        lock_file.close()  # Another run took it for a leftover, in the moment before the lock.


def _clear_leftovers(folder: Path) -> None:
    try:
        names = os.listdir(folder)
    except OSError:  # A folder may be writable and yet not readable.
        return
    for match in filter(None, map(_PARTIAL_NAME.fullmatch, names)):
        if _remove_unless_held(folder / f".{match['writer']}.partial"):
            _remove_if_possible(folder / match[0])


def _remove_unless_held(lock_path: Path) -> bool:
    """Remove a lock file if its writer has gone, and return whether it has."""
    try:
        if sys.platform == "win32":
            lock_path.unlink()
        else:
            with lock_path.open("r+b") as lock_file:
                fcntl.flock(lock_file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                lock_path.unlink()
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return True


def _remove_if_possible(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()
