"""Telling a traced value from a number, with no import of JAX, which moves the name about."""

import functools
import math
import numbers
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np

from smdp_jax.base.errors import InputError


def is_tracer(value: object) -> bool:
    return _traces(type(value))  # type: ignore[arg-type]


@functools.cache
def _traces(kind: type) -> bool:
    return any(x.__name__ == "Tracer" and x.__module__.startswith("jax") for x in kind.__mro__)


MAX_MONEY = 1e12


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
