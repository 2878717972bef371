"""How much of a sweep is done, and how long the rest will take."""

import datetime
import sys
import time
from collections.abc import Callable

SweepProgressCallback = Callable[[float, float | None], None]

_SECONDS_BETWEEN_LINES = 10


class ProgressMeter:
    """Tells a callback or, given True, standard error: in place on a terminal, else in lines."""

    def __init__(self, listener: SweepProgressCallback | bool, total: int) -> None:
        self._listener, self._total = listener, total
        self._first: tuple[float, float] | None = None
        self._printed = -float("inf")

    def report(self, runs: float) -> None:
        now, share = time.monotonic(), min(runs / self._total, 1)
        # The pace is taken from the first report on, which leaves out compiling and earlier work.
        self._first = began, before = self._first or (now, share)
        left = (1 - share) * (now - began) / (share - before) if share > before else None
        if callable(self._listener):
            self._listener(share, left)
            return
        terminal = sys.stderr.isatty()
        due = terminal or share == 1 or now - self._printed >= _SECONDS_BETWEEN_LINES
        if self._listener and due:
            text = f"sweep: {share:.1%} of {self._total:,} runs"
            if left is not None:
                text += f", {datetime.timedelta(seconds=round(left))} left"
                self._printed = now
            end = "\r" if terminal and share < 1 else "\n"
            print(text.ljust(60 * terminal), end=end, file=sys.stderr, flush=True)
