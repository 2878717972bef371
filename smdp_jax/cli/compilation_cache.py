"""The folder in which the commands keep compiled code: where it is, its size and its repair."""

import contextlib
import glob
import os
import re
from pathlib import Path
from typing import NamedTuple

CACHE_WARNING = r"Error (?:writing|reading) persistent compilation cache"
MAX_CACHE_BYTES = 256 * 2**20  # unless JAX_COMPILATION_CACHE_MAX_SIZE says otherwise
_UNREADABLE_ENTRY = re.compile(r"Error reading persistent compilation cache entry for '([^'/]+)'")
_ENTRY, _LAST_USE = "-cache", "-atime"  # how JAX ends the names of its files


class _CacheEntry(NamedTuple):
    last_use: float  # seconds since the epoch
    size: int  # bytes
    path: str


def make_cache_folder() -> Path | None:
    """Return our folder in the user's cache, or `None` if it cannot be made."""
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "smdp-jax"
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder


def prune_cache(folder: Path, max_bytes: int) -> None:
    """Remove the entries that were read or written longest ago, until the rest fit.

    JAX's own limit reads a file for every entry at each write, under a lock that all threads share,
    and JAX 0.10 then writes nothing more to a folder that was filled without a limit.
    """
    total_bytes = 0
    for entry in sorted(_list_entries(folder), reverse=True):
        total_bytes += entry.size
        if total_bytes > max_bytes:
            _remove(entry.path)


def _list_entries(folder: Path) -> list[_CacheEntry]:
    entries = []
    with contextlib.suppress(OSError), os.scandir(folder) as files:
        for file in files:
            with contextlib.suppress(OSError):  # another command may be pruning too
                if file.name.endswith(_ENTRY):
                    stat = file.stat(follow_symlinks=False)
                    last_use = max(stat.st_atime, stat.st_mtime)
                    # Linux records a read only once a day, unless the file has been modified since.
                    if stat.st_atime > stat.st_mtime:
                        os.utime(file, (last_use, last_use))
                    entries.append(_CacheEntry(last_use, stat.st_size, file.path))
    return entries


def repair_cache(warning: str) -> None:
    """Remove what JAX could not read from its cache, since it never writes over an entry.

    Its warning names the function and not the entry, so all of that function's entries go.
    """
    import jax

    folder = getattr(jax.config, "jax_compilation_cache_dir", None)
    if folder and (unreadable := _UNREADABLE_ENTRY.match(warning)):
        for entry in Path(folder).glob(f"{glob.escape(unreadable[1])}-*{_ENTRY}"):
            _remove(str(entry))


def _remove(entry: str) -> None:
    for path in (entry, entry.removesuffix(_ENTRY) + _LAST_USE):
        with contextlib.suppress(OSError):
            os.unlink(path)
