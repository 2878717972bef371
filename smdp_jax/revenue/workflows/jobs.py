"""The named jobs of a workflow: reporting their progress, and running them side by side.

A user's `on_progress` hears of every job, so it takes the job's name. A step that does one job
takes the library's plain `ProgressCallback`, which `progress_of_job` makes from the user's.
"""

import functools
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import TypeAlias, TypeVar

from smdp_jax.base.host_types import ProgressCallback, ignore_progress
from smdp_jax.training.devices import usable_cores

T = TypeVar("T")

JobProgress: TypeAlias = Callable[[str, float], None]
"""Called with a job's name and the fraction of it that is done. Any thread may call it."""

# Only one thread at a time can trace, so more threads than cores keep the cores busy.
_THREADS_PER_CORE = 2
# Each thread holds a compiler's memory.
_MAX_THREADS = 4


def progress_of_job(on_progress: JobProgress | None, name: str) -> ProgressCallback:
    """Return the callback through which one job reports to the user's `on_progress`, if any."""
    return functools.partial(on_progress, name) if on_progress else ignore_progress


def run_jobs(
    jobs: Mapping[str, Callable[[ProgressCallback], T]], on_progress: JobProgress | None
) -> dict[str, T]:
    """Run independent jobs on a few threads, starting them in order.

    If a job raises, or the user interrupts, the others stop when they next report their progress.

    Args:
        jobs: By name, a function that does the job, given a callback for its progress.
        on_progress: Told 0 when a job is queued and again when it starts, and 1 when it ends.

    Returns:
        What each job returned, by name and in the order of `jobs`.
    """
    stopping = threading.Event()

    def report(name: str, fraction: float) -> None:
        if stopping.is_set():
            raise CancelledError
        if on_progress:
            on_progress(name, fraction)

    def run_job(name: str) -> T:
        report(name, 0)
        result = jobs[name](progress_of_job(report, name))
        report(name, 1)
        return result

    for name in jobs:
        report(name, 0)
    with ThreadPoolExecutor(min(_THREADS_PER_CORE * usable_cores(), _MAX_THREADS)) as pool:
        try:
            return dict(zip(jobs, pool.map(run_job, jobs), strict=True))
        finally:
            stopping.set()
