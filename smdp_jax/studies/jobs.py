"""Independent jobs on all cores, each with a progress bar."""

import threading
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import TypeVar

from smdp_jax.cli.output import progress
from smdp_jax.training.cpu import usable_cores

T = TypeVar("T")
Report = Callable[[float], None]

_MOST_THREADS = 4  # each holds a compiler's memory


def run_jobs(jobs: Mapping[str, Callable[[Report], T]]) -> dict[str, T]:
    """Start the jobs in order. Each is given a function to report the share that it has done."""
    stopping = threading.Event()
    with progress() as bars:
        tasks = {name: bars.add_task(name, total=1, start=False) for name in jobs}

        def work(name: str) -> T:
            def report(share: float) -> None:
                if stopping.is_set():
                    raise CancelledError
                bars.update(tasks[name], completed=share)

            report(0)
            bars.start_task(tasks[name])
            result = jobs[name](report)
            report(1)
            return result

        with ThreadPoolExecutor(min(usable_cores(), _MOST_THREADS)) as pool:
            try:
                return dict(zip(jobs, pool.map(work, jobs), strict=True))
            finally:
                stopping.set()
