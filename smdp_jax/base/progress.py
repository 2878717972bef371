"""Showing on standard error how far a long job has got. Importing this does not load JAX."""

import datetime
import math
import sys
import time
from typing import Self

_SECONDS_BETWEEN_LINES = 10  # in a log, where a line cannot be written over
_QUIET_SECONDS, _QUIET_SECONDS_IN_LOG = 3, 20
_BAR_WIDTH = 20


class StatusLine:
    """A line that is written over in a terminal or a notebook. A log gets one now and then.

    Args:
        delay: The seconds for which it stays silent, so that a short job prints nothing.
    """

    def __init__(self, delay: float = 0) -> None:
        self._shows_from = time.monotonic() + delay
        self._last_printed = -math.inf
        self._width = 0  # of the line that is to be written over

    def show(self, text: str, fraction: float | None = None) -> None:
        """Show this text and, if the line can be written over, a bar for the fraction done."""
        now = time.monotonic()
        if now < self._shows_from or sys.stderr is None:
            return
        if _can_write_over():
            if fraction is not None:
                text = f"[{'#' * int(fraction * _BAR_WIDTH):{_BAR_WIDTH}}] {text}"
            print("\r" + text.ljust(self._width), end="", file=sys.stderr, flush=True)
            self._width = len(text)
        elif fraction == 1 or now - self._last_printed >= _SECONDS_BETWEEN_LINES:
            print(text, file=sys.stderr, flush=True)
            self._last_printed = now

    def close(self) -> None:
        """End the line, so that what is printed next starts on a new one."""
        if self._width:
            print(file=sys.stderr, flush=True)
            self._width = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()


SILENT = StatusLine(delay=math.inf)


def status_of_long_job(is_shown: bool) -> StatusLine:
    """Return a line for a job that is usually quick, and reports only if it is not."""
    if not is_shown:
        return SILENT
    return StatusLine(_QUIET_SECONDS if _can_write_over() else _QUIET_SECONDS_IN_LOG)


def _can_write_over() -> bool:
    return sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)


class TimeLeft:
    """Estimates how long the rest of a job will take.

    The pace is measured from the first report, to leave out compiling and resumed work.
    """

    def __init__(self) -> None:
        self._first: tuple[float, float] | None = None

    def after(self, fraction: float) -> float | None:
        """Return the seconds left, now that this fraction is done, or None if it is too early."""
        now = time.monotonic()
        started, first_fraction = self._first = self._first or (now, fraction)
        if fraction <= first_fraction:
            return None
        return (1 - fraction) * (now - started) / (fraction - first_fraction)


def describe_time_left(seconds: float | None) -> str:
    """Return ", 0:01:30 left" to end a line with, or nothing if the time is unknown."""
    return "" if seconds is None else f", {datetime.timedelta(seconds=round(seconds))} left"
