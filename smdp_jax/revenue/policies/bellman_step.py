"""The one backward step of every dynamic program over seats.

With V(n) the value of holding n seats, a program carries the cost of one more, V(n) − V(n + 1).
That keeps single precision accurate at any size. A party is taken whole or refused, so it bears the
costs of all its seats (Lee and Hersh, 1993). Cancellations follow Subramanian, Stidham and
Lautenbacher (1999).
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np

from smdp_jax.base.pytrees import array_namespace

Array = TypeVar("Array", np.ndarray, jax.Array)


def step_back(
    costs: Array,
    selling: Callable[..., Array],
    *,
    sizes: tuple[int, ...] = (1,),
    leaving: Array | float | None = None,
    relief: Callable[[Array], Array] = lambda cost: cost,
    fixed: Array | None = None,
) -> tuple[Array, Array]:
    """What some time adds to the value of holding nothing, and to the [..., N] costs of one more.

    Args:
        selling: What the time's requests add to the value at each of N + 1 counts. It is given, for
            each of the party `sizes`, the mean cost of such a party's seats at each count.
        leaving: The chance that each booking cancels in that time.
        relief: What a cancellation is worth, given the cost of the seat that it frees.
        fixed: [..., N] the counts whose cost stays as it is.
    """
    numerics = array_namespace(costs)

    def later(table: Array, counts: int) -> Array:
        """Past the table, costs stay level."""
        ends = numerics.repeat(table[..., -1:], min(counts, table.shape[-1]), axis=-1)
        return numerics.concatenate([table[..., counts:], ends], axis=-1)

    totals = {1: numerics.concatenate([costs, costs[..., -1:]], axis=-1)}

    def total(size: int) -> Array:
        if size not in totals:
            totals[size] = total(size // 2) + later(total(size - size // 2), size // 2)
        return totals[size]

    rise = selling(*(total(size) / size for size in sizes))
    if leaving is not None:
        freed = numerics.concatenate([numerics.zeros_like(costs[..., :1]), costs], axis=-1)
        rise = rise + leaving * numerics.arange(freed.shape[-1]) * relief(freed)
    change = rise[..., :-1] - rise[..., 1:]
    return rise[..., 0], change if fixed is None else numerics.where(fixed, 0, change)
