"""Two hints that make a CPU quicker. Neither changes a result, and the plain loop gives neither."""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp

from smdp_jax.core.loop_choice import fast_loop

T = TypeVar("T")


def fence(value: T) -> T:
    """The value, worked out in full and stored before anything uses it.

    Otherwise XLA repeats cheap arithmetic in every loop that uses its result, and vectorises no
    loop into which it has fused a scattered read. Under `vmap` the lanes are stored side by side.
    """
    fast = fast_loop()
    return fast.fence(value) if fast else value


def take(table: jax.Array, places: Any) -> jax.Array:
    """`table[places]` of a flat table, for places in range, and with no slope."""
    fast = fast_loop()
    return fast.take(table, places)[0] if fast else jnp.asarray(table)[places]
