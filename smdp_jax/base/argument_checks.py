"""Checks of single arguments, with messages that name them. Importing this does not load JAX."""

import functools
import math
import numbers
import sys
from collections.abc import Iterable
from typing import TypeVar

import numpy as np

from smdp_jax.base.errors import InputError

T = TypeVar("T")

# Far above any real fare or cost, and low enough that its square is finite in single precision.
MAX_MONEY = 1e12
_MAX_SEED = 2**32 - 1


def check_number(
    name: str, value: object, *, most: float = math.inf, positive: bool = False
) -> None:
    """Refuse a number, or an array of them, that is negative, not finite, or above `most`.

    Args:
        name: The argument, as the user wrote it.
        value: What was given. `None` and traced values pass.
        most: The largest value that is allowed.
        positive: Whether to refuse 0 too.

    Raises:
        InputError: If the value is refused.
    """
    jax = sys.modules.get("jax")  # without it nothing is traced, and loading it takes seconds
    if value is None or (jax and any(map(is_tracer, jax.tree.leaves(value)))):
        return
    try:
        values = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number, not {_as_typed(value)}") from None
    large_enough = values > 0 if positive else values >= 0
    if not np.all(np.isfinite(values) & large_enough & (values <= most)):
        lower = "above 0" if positive else "0 or more"
        upper = f" and at most {most:,g}" if most < math.inf else ""
        raise InputError(f"{name} must be a finite number, {lower}{upper}, not {value}")


def check_count(name: str, value: object, *, most: float = math.inf) -> int:
    """Return a whole number from 1 to `most`, which may be written as a float such as 1e6.

    Raises:
        InputError: If the value is anything else.
    """
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if number.is_integer() and 1 <= number <= most:
            return int(value) if isinstance(value, numbers.Integral) else int(number)
    upper = f" and at most {most:,.0f}" if most < math.inf else ""
    raise InputError(f"{name} must be a whole number, at least 1{upper}, not {_as_typed(value)}")


def check_seed(seed: object) -> int:
    """Return a seed that fits a key of 32 bits, or raise `InputError`."""
    if not isinstance(seed, int | np.integer) or not 0 <= seed <= _MAX_SEED:
        raise InputError(f"seed must be a whole number from 0 to {_MAX_SEED:,}, not {seed!r}")
    return int(seed)


def check_choice(name: str, value: object, choices: Iterable[object]) -> None:
    """Raise `InputError` if `value` is not one of `choices`."""
    choices = list(choices)
    if value not in choices:
        listed = ", ".join(map(str, choices))
        raise InputError(f"{name} must be one of {listed}, not {_as_typed(value)}")


def not_none(value: T | None) -> T:
    """Return an optional value that the caller knows to be present, for the type checker."""
    assert value is not None
    return value


def is_tracer(value: object) -> bool:
    """Whether a value is traced by JAX. It goes by the class's name, so as not to import JAX."""
    kind: type = type(value)
    return _is_tracer_class(kind)


@functools.cache
def _is_tracer_class(kind: type) -> bool:
    return any(
        base.__name__ == "Tracer" and base.__module__.startswith("jax") for base in kind.__mro__
    )


def _as_typed(value: object) -> str:
    """Return a value as a user would type it: `3.0`, and not `np.float64(3.0)`."""
    return repr(value.item() if isinstance(value, np.generic) else value)
