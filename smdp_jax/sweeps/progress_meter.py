"""Reporting how much of a sweep is done, and how long the rest will take."""

from collections.abc import Callable
from typing import TypeAlias

from smdp_jax.base.progress import StatusLine, TimeLeft, describe_time_left

SweepProgressCallback: TypeAlias = Callable[[float, float | None], None]
"""What `sweep` takes as `progress`: a function of the fraction done and the seconds left."""


class ProgressMeter:
    """A `ProgressCallback` that estimates the time left, and passes both on.

    Args:
        listener: A function to call, or True to print to standard error, or False to do neither.
        total_runs: The runs of the sweep, which the printed line names.
    """

    def __init__(self, listener: SweepProgressCallback | bool, total_runs: int) -> None:
        self._listener = listener
        self._total_runs = total_runs
        self._time_left = TimeLeft()
        self._line = StatusLine()

    def __call__(self, fraction: float) -> None:
        fraction = min(fraction, 1)
        seconds_left = self._time_left.after(fraction)
        if callable(self._listener):
            self._listener(fraction, seconds_left)
        elif self._listener:
            done = f"sweep: {fraction:.1%} of {self._total_runs:,} runs"
            self._line.show(done + describe_time_left(seconds_left), fraction)
            if fraction == 1:
                self._line.close()
