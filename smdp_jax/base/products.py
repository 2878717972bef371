"""Matrix products that keep their digits on every device.

By default a TPU rounds the factors of a product to bfloat16, and a recent GPU to ten bits. A TD
error is a small difference of large values, and would be lost in that. So the library's own
products ask for full precision, and leave JAX's default to the user's functions.
"""

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.types import Array, SomeArray

FULL_PRECISION = jax.lax.Precision.HIGHEST


def matmul(left: SomeArray, right: SomeArray) -> Array:
    """Return `left @ right`. It is a NumPy array if both are."""
    if isinstance(left, jax.Array) or isinstance(right, jax.Array):
        return jnp.matmul(left, right, precision=FULL_PRECISION)
    return np.matmul(left, right)
