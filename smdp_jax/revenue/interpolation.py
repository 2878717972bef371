"""Linear interpolation in a table whose entries are evenly spaced.

Reading a table takes two steps: `locate` finds the two entries around a position, and `lerp` blends
them. The caller fetches the entries in between, since the fastest way to do so depends on the
table. Both functions take NumPy or JAX arrays, and this module does not load JAX.

>>> import numpy as np
>>> from smdp_jax.revenue.interpolation import lerp, locate
>>> table = np.array([10.0, 20.0, 40.0])
>>> index, fraction = locate(np.array([0.5, 1.75, 9.0]), intervals=len(table) - 1)
>>> lerp(table[index], table[index + 1], fraction)
array([15., 35., 40.])
"""

from typing import TYPE_CHECKING, TypeVar

import numpy as np

if TYPE_CHECKING:
    import jax

ArrayT = TypeVar("ArrayT", np.ndarray, "jax.Array")


def locate(position: ArrayT, intervals: int) -> tuple[ArrayT, ArrayT]:
    """Find the interval that each position falls in. One outside the table goes to its end.

    Args:
        position: [...] where to read, with the table's entries at 0, 1, ..., `intervals`.
        intervals: The number of entries, less one.

    Returns:
        The [...] index of the entry at the start of the interval, and the [...] fraction of the
        way from that entry to the next.
    """
    index = position.clip(0, intervals - 1).astype(np.int32)
    return index, (position - index).clip(0, 1)


def lerp(low: ArrayT, high: ArrayT, fraction: ArrayT) -> ArrayT:
    """Interpolate linearly: `low` at a fraction of 0, and `high` at 1."""
    return low + fraction * (high - low)
