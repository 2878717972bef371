"""Writing a file so that it is either whole or as it was.

The content goes to a hidden partial file in the same folder, which is then renamed over the target.
A pipe or a device cannot be replaced, so it is written into once the content is complete.
`file_sets` does the renaming, and `partial_files` looks after the hidden files.
"""

import contextlib
import contextvars
import errno
import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

from smdp_jax.base.host_types import PathLike
from smdp_jax.storage.file_sets import FileSet
from smdp_jax.storage.partial_files import write_lock

_STDOUT, _STDERR = 1, 2

# Within `replace_together`, the files that wait for the rest of their set.
_waiting = contextvars.ContextVar[FileSet | None]("waiting", default=None)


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
def replace_together(remove: Iterable[Path] = ()) -> Iterator[None]:
    """Let the files written in this context replace the old ones together, or not at all.

    Args:
        remove: Files of the old set that the new one lacks. Any that exist go in the same step.
    """
    with _current_set() as files:
        for path in filter(os.path.isfile, remove):
            files.remove(path)
        token = _waiting.set(files)
        try:
            yield
        finally:
            _waiting.reset(token)


def write_text(path: PathLike, text: str) -> None:
    """Write text as UTF-8, whole or not at all."""
    with atomic_write(path) as stream:
        stream.write(text.encode())


def is_open_as(path: PathLike, descriptor: int = _STDOUT) -> bool:
    """Whether a path leads to where standard output, or another descriptor, goes."""
    try:
        return os.path.samestat(os.stat(path), os.fstat(descriptor))
    except OSError:
        return False


@contextlib.contextmanager
def _current_set() -> Iterator[FileSet]:
    """Yield the set of an enclosing `replace_together`, or else one that ends with this context."""
    if (enclosing := _waiting.get()) is not None:
        yield enclosing
        return
    files = FileSet()
    with contextlib.closing(files.partials):
        yield files
        files.commit()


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
    with _current_set() as files:
        with write_lock:  # so that Ctrl-C leaves no file behind
            partial = files.partials.name_beside(target)
            stream = partial.open("wb")
        with stream:
            if old:
                _copy_ownership(old, partial)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        files.add(partial, target)


def _copy_ownership(old: os.stat_result, partial: Path) -> None:
    # Not every user may give a file away, nor does every system have owners. −1 changes nothing.
    for user, group in ((-1, old.st_gid), (old.st_uid, -1)):
        with contextlib.suppress(OSError, AttributeError):
            os.chown(partial, user, group)
    partial.chmod(stat.S_IMODE(old.st_mode))
