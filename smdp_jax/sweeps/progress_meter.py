"""Reporting how much of a sweep is done, and how long the rest will take."""

import datetime
import math
import sys
import time
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

SweepProgressCallback: TypeAlias = Callable[[float, float | None], None]
"""What `sweep` takes as `progress`: a function of the fraction done and the seconds left."""

_SECONDS_BETWEEN_LINES = 10  # in a log, where a line cannot be written over
_LINE_WIDTH = 60  # on a terminal, enough to cover the previous line


class _Reading(NamedTuple):
    seconds: float
    fraction: float


class ProgressMeter:
    """A `ProgressCallback` that estimates the time left, and passes both on.

    Args:
        listener: A function to call, or True to print to standard error, or False to do neither.
        total_runs: The runs of the sweep, which the printed line names.
    """

    def __init__(self, listener: SweepProgressCallback | bool, total_runs: int) -> None:
        self._listener = listener
        self._total_runs = total_runs
        self._first: _Reading | None = None
        self._last_printed = -math.inf

    def __call__(self, fraction: float) -> None:
        reading = _Reading(time.monotonic(), min(fraction, 1))
        # The pace is measured from the first report, to leave out compiling and resumed work.
        first = self._first = self._first or reading
        seconds_left = None
        if reading.fraction > first.fraction:
            elapsed, gained = reading.seconds - first.seconds, reading.fraction - first.fraction
            seconds_left = (1 - reading.fraction) * elapsed / gained
        if callable(self._listener):
            self._listener(reading.fraction, seconds_left)
        elif self._listener:
            self._print(reading, seconds_left)

    def _print(self, reading: _Reading, seconds_left: float | None) -> None:
        """Write over the last line on a terminal, and elsewhere add a line now and then."""
        on_terminal, finished = sys.stderr.isatty(), reading.fraction == 1
        is_due = reading.seconds - self._last_printed >= _SECONDS_BETWEEN_LINES
        if not (on_terminal or finished or is_due):
            return
        text = f"sweep: {reading.fraction:.1%} of {self._total_runs:,} runs"
        if seconds_left is not None:  # the first estimate is printed without waiting
            text += f", {datetime.timedelta(seconds=round(seconds_left))} left"
            self._last_printed = reading.seconds
        if on_terminal:
            text = text.ljust(_LINE_WIDTH)
        print(text, end="\r" if on_terminal and not finished else "\n", file=sys.stderr, flush=True)
