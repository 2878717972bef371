"""How much memory this machine has."""

import contextlib
import os
from pathlib import Path

_ASSUMED_BYTES = 16 * 2**30  # where the system does not say, as on Windows
# A container's limit, under the two versions of Linux's control groups.
_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def memory_bytes() -> int:
    """Return the memory of the machine, or of its container if that is less."""
    limits = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError):  # with no limit, the file says "max"
            limits.append(int(Path(path).read_text()))
    return min(limits, default=_ASSUMED_BYTES)


def describe_bytes(count: float) -> str:
    """Return an amount of memory as "0.25 GB" or "1,200 GB"."""
    gigabytes = count / 1e9
    return f"{gigabytes:,.0f} GB" if gigabytes >= 10 else f"{gigabytes:.2g} GB"
