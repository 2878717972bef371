"""How results print: a heading, and a few labelled lines that say what was found.

A result is a pytree, so its fields may be numbers, batches of them from `vmap`, tracers, or any
placeholder that `jax.tree.map` put there. Printing must not fail on any of these.
"""

from collections.abc import Mapping, Sequence

import jax
import numpy as np

from smdp_jax.base.pytrees import describe_value, is_traced


def is_readable(value: object) -> bool:
    """Whether a value is an array with at least one axis, whose numbers the host can read."""
    return isinstance(value, np.ndarray | jax.Array) and value.ndim > 0 and not is_traced(value)


def describe_number(value: object, digits: int = 4) -> str:
    """Return a number to so many significant digits, or a batch of them as its range."""
    is_numeric = isinstance(value, float | int | np.generic | np.ndarray | jax.Array)
    if not is_numeric or is_traced(value):
        return describe_value(value)
    numbers = np.asarray(value, dtype=float)
    if numbers.ndim == 0:
        return _round(float(numbers), digits)
    known = numbers[~np.isnan(numbers)]
    if not known.size:
        return "nan"
    low, high = _round(known.min(), digits), _round(known.max(), digits)
    return low if low == high else f"[{low} … {high}]"


def describe_result(heading: str, lines: Mapping[str, str], batch: Sequence[int] = ()) -> str:
    """Return a heading, and under it a line for each label.

    Args:
        heading: What the result is.
        lines: The text for each label.
        batch: The leading axes that `vmap` gave the result, if any.
    """
    if batch:
        heading += f", in a batch of {' × '.join(map(str, batch))}"
    width = max(map(len, lines), default=0) + 1
    return "\n".join([heading, *(f"  {name + ':':{width}} {text}" for name, text in lines.items())])


def _round(number: float, digits: int) -> str:
    """Write large numbers in full, since "20,983" reads better than "2.098e+04"."""
    return f"{number:,.0f}" if 10 ** (digits - 1) <= abs(number) < 1e12 else f"{number:.{digits}g}"
