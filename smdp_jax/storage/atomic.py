"""Writing a file so that it is either whole or as it was."""

import contextlib
import contextvars
import errno
import os
import shutil
import stat
import sys
import tempfile
import threading
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from smdp_jax.base.host_types import PathLike

_STDOUT, _STDERR = 1, 2

_partials: set[Path] = set()
_starting = threading.RLock()  # held while a partial file is made
_waiting = contextvars.ContextVar[list[tuple[Path, Path]] | None]("waiting", default=None)


@contextlib.contextmanager
def atomic_write(path: PathLike) -> Iterator[IO[bytes]]:
    """A binary stream whose content reaches `path` only once all of it is written.

    A link is followed, a file keeps its permissions, and a pipe or a device is written into.
    """
    try:
        with (_streamed if _is_stream(path) else _replaced)(Path(path)) as stream:
            yield stream
    except OSError as error:
        # The user knows the file by its final name.
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error


@contextlib.contextmanager
def replace_together() -> Iterator[None]:
    """The files that are written within replace the old ones only once all of them are whole."""
    token = _waiting.set(written := list[tuple[Path, Path]]())
    try:
        yield
        with _starting:  # so that Ctrl-C waits for the last
            for partial, target in written:
                os.replace(partial, target)
    finally:
        _waiting.reset(token)
        for partial, _ in written:
            _discard(partial)


def write_text(path: PathLike, text: str) -> None:
    with atomic_write(path) as stream:
        stream.write(text.encode())


def abandon_writes() -> None:
    """For a process that exits without unwinding: remove its partial files, and start no more."""
    _starting.acquire()
    for partial in list(_partials):
        with contextlib.suppress(OSError):
            partial.unlink()


def is_open_as(path: PathLike, descriptor: int = _STDOUT) -> bool:
    """Whether a path leads to where standard output, or another descriptor, goes."""
    try:
        return os.path.samestat(os.stat(path), os.fstat(descriptor))
    except OSError:
        return False


def _is_stream(path: PathLike) -> bool:
    """Whether replacing the path would cut off whoever has it open."""
    if not os.path.exists(path):
        return False
    descriptor = os.path.realpath(Path(path).parent) == os.path.realpath("/dev/fd")
    return descriptor or not os.path.isfile(path) or is_open_as(path) or is_open_as(path, _STDERR)


@contextlib.contextmanager
def _streamed(path: Path) -> Iterator[IO[bytes]]:
    with tempfile.TemporaryFile() as whole:
        yield whole
        whole.seek(0)
        # Opened anew, a redirected standard output would lose what it holds.
        ours = [number for number in (_STDOUT, _STDERR) if is_open_as(path, number)]
        sys.stdout.flush()
        with open(os.dup(ours[0]) if ours else path, "wb") as stream:
            shutil.copyfileobj(whole, stream)


@contextlib.contextmanager
def _replaced(path: Path) -> Iterator[IO[bytes]]:
    target = Path(os.path.realpath(path))
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        old = target.stat()
    except FileNotFoundError:
        old = None
    if old and not os.access(target, os.W_OK):
        raise OSError(errno.EACCES, os.strerror(errno.EACCES))
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with _started(partial) as stream:
            if old:
                # Not every user may give a file away, nor does every system have owners.
                for owner in ((-1, old.st_gid), (old.st_uid, -1)):
                    with contextlib.suppress(OSError, AttributeError):
                        os.chown(partial, *owner)
                partial.chmod(stat.S_IMODE(old.st_mode))
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if (waiting := _waiting.get()) is not None:
            waiting.append((partial, target))
            return
        os.replace(partial, target)
    except BaseException:
        _discard(partial)
        raise
    _partials.discard(partial)


def _discard(partial: Path) -> None:
    partial.unlink(missing_ok=True)
    _partials.discard(partial)


def _started(partial: Path) -> IO[bytes]:
    with _starting:
        _partials.add(partial)
        return open(partial, "wb")
