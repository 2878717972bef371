"""Writing a file so that it is either whole or as it was.

The content goes to a hidden partial file in the same folder, which is then renamed over the target.
A pipe or a device cannot be replaced, so it is written into once the content is complete.
"""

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
from typing import IO, NamedTuple

from smdp_jax.base.host_types import PathLike

_STDOUT, _STDERR = 1, 2


class _Replacement(NamedTuple):
    """A complete file that has yet to be renamed."""

    partial: Path
    target: Path


# The partial files that exist, so that Ctrl-C can remove them.
_partials: set[Path] = set()
# Held while a partial file is made or a group is renamed. `abandon_writes` takes it for good.
_write_lock = threading.RLock()
# Within `replace_together`, the files that wait for the rest of their group.
_waiting = contextvars.ContextVar[list[_Replacement] | None]("waiting", default=None)


@contextlib.contextmanager
def atomic_write(path: PathLike) -> Iterator[IO[bytes]]:
    """Yield a binary stream whose content reaches `path` only once all of it is written.

    A link is followed, a file keeps its permissions, and a pipe or a device is written into.
    """
    try:
        open_target = _write_into_stream if _is_stream(path) else _write_and_replace
        with open_target(Path(path)) as stream:
            yield stream
    except OSError as error:
        # The user knows the file by its final name.
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error


@contextlib.contextmanager
def replace_together() -> Iterator[None]:
    """Let the files written in this context replace the old ones only once all are complete."""
    written: list[_Replacement] = []
    token = _waiting.set(written)
    try:
        yield
        with _write_lock:  # so that Ctrl-C waits for the last
            for partial, target in written:
                os.replace(partial, target)
    finally:
        _waiting.reset(token)
        for partial, _ in written:
            _discard(partial)


def write_text(path: PathLike, text: str) -> None:
    """Write text as UTF-8, whole or not at all."""
    with atomic_write(path) as stream:
        stream.write(text.encode())


def abandon_writes() -> None:
    """Remove all partial files and start no more, for a process that exits without unwinding."""
    _write_lock.acquire()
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
    is_descriptor = os.path.realpath(Path(path).parent) == os.path.realpath("/dev/fd")
    is_standard_stream = is_open_as(path, _STDOUT) or is_open_as(path, _STDERR)
    return is_descriptor or is_standard_stream or not os.path.isfile(path)


@contextlib.contextmanager
def _write_into_stream(path: Path) -> Iterator[IO[bytes]]:
    with tempfile.TemporaryFile() as whole:
        yield whole
        whole.seek(0)
        # Opened anew, a redirected standard output would lose what it holds.
        descriptors = [number for number in (_STDOUT, _STDERR) if is_open_as(path, number)]
        sys.stdout.flush()
        with open(os.dup(descriptors[0]) if descriptors else path, "wb") as stream:
            shutil.copyfileobj(whole, stream)


@contextlib.contextmanager
def _write_and_replace(path: Path) -> Iterator[IO[bytes]]:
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
        with _open_partial(partial) as stream:
            if old:
                _copy_ownership(old, partial)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if (waiting := _waiting.get()) is not None:
            waiting.append(_Replacement(partial, target))
            return
        os.replace(partial, target)
    except BaseException:
        _discard(partial)
        raise
    _partials.discard(partial)


def _copy_ownership(old: os.stat_result, partial: Path) -> None:
    # Not every user may give a file away, nor does every system have owners. −1 changes nothing.
    for user, group in ((-1, old.st_gid), (old.st_uid, -1)):
        with contextlib.suppress(OSError, AttributeError):
            os.chown(partial, user, group)
    partial.chmod(stat.S_IMODE(old.st_mode))


def _discard(partial: Path) -> None:
    partial.unlink(missing_ok=True)
    _partials.discard(partial)


def _open_partial(partial: Path) -> IO[bytes]:
    with _write_lock:
        _partials.add(partial)
        return open(partial, "wb")
