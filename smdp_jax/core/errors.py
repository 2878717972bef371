"""The errors and warnings that the library raises, and checks of single settings."""

import contextlib
import contextvars
import math
import numbers
import sys
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from smdp_jax.core.tracers import is_tracer

MAX_MONEY = 1e12

_collectors = contextvars.ContextVar[tuple[list[str], ...]]("collectors", default=())


class InputError(ValueError):
    """A file, model or setting cannot be used. The message names the cause."""

    def __init__(self, message: str, location: tuple[str | int, ...] = ()) -> None:
        super().__init__(message)
        # The keys that lead to the faulty entry, from which a file reader finds the line.
        self.location = location


class InputWarning(UserWarning):
    """An input is usable, but probably not what was meant."""


class RunError(RuntimeError):
    """A computation diverged, did not converge, or ran out of room."""


def warn(message: str) -> None:
    """Give an `InputWarning`, which also joins the result of the job under way."""
    for collected in _collectors.get():
        collected += [message] * (message not in collected)
    warnings.warn(message, InputWarning, stacklevel=3)


@contextlib.contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """A list of all that `warn` says within, whatever Python's filters make of it."""
    token = _collectors.set((*_collectors.get(), collected := list[str]()))
    try:
        yield collected
    finally:
        _collectors.reset(token)


def check_number(name: str, value: Any, *, most: float = math.inf, positive: bool = False) -> None:
    """Refuse a setting that is negative, not finite, or above `most`. Traced values pass."""
    jax = sys.modules.get("jax")  # without it nothing is traced, and loading it takes seconds
    if value is None or (jax and any(map(is_tracer, jax.tree.leaves(value)))):
        return
    try:
        values = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number, not {value!r}") from None
    large_enough = values > 0 if positive else values >= 0
    if not np.all(np.isfinite(values) & large_enough & (values <= most)):
        lower = "above 0" if positive else "0 or more"
        upper = f" and at most {most:,g}" if most < math.inf else ""
        raise InputError(f"{name} must be a finite number, {lower}{upper}, not {value}")


def check_count(name: str, value: Any, *, most: float = math.inf) -> int:
    """Return a positive whole number, which may be written as a float such as 1e6."""
    whole = isinstance(value, numbers.Real) and float(value).is_integer()
    if not whole or isinstance(value, bool) or not 1 <= float(value) <= most:
        upper = f" and at most {most:,.0f}" if most < math.inf else ""
        raise InputError(f"{name} must be a whole number, at least 1{upper}, not {value!r}")
    return int(value)


def check_choice(name: str, value: Any, choices: Iterable[Any]) -> None:
    """Refuse a value that is not one of `choices`."""
    choices = list(choices)
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(str, choices))}, not {value!r}")
