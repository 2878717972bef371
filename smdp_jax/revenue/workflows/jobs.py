"""Independent jobs on all cores."""

import threading
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import TypeVar

from smdp_jax.training.devices import usable_cores

T = TypeVar("T")
Report = Callable[[float], None]
# Told a job's name and the share of it that is done: 0 when it is queued, and again as it starts.
OnProgress = Callable[[str, float], None] | None

_MOST_THREADS = 4  # each holds a compiler's memory


def run_jobs(jobs: Mapping[str, Callable[[Report], T]], on_progress: OnProgress) -> dict[str, T]:
    """Start the jobs in order. Each is given a function to report the share that it has done."""
    stopping = threading.Event()

    def report(name: str, share: float) -> None:
        if stopping.is_set():
            raise CancelledError
        if on_progress:
            on_progress(name, share)

    def work(name: str) -> T:
        report(name, 0)
        result = jobs[name](lambda share: report(name, share))
        report(name, 1)
        return result

    for name in jobs:
        report(name, 0)
    # More threads than cores, since only one at a time can trace.
    with ThreadPoolExecutor(min(2 * usable_cores(), _MOST_THREADS)) as pool:
        try:
            return dict(zip(jobs, pool.map(work, jobs), strict=True))
        finally:
            stopping.set()
