"""Type aliases for JAX code. Those that need no JAX are in `host_types`.

An alias cannot hold a shape, so shapes are written beside each field and argument, with named axes:
`[states, actions]` is a matrix, and `[]` a scalar.
"""

from typing import Any, TypeAlias

import jax
import numpy as np

Array: TypeAlias = jax.Array
"""An array on a device, or a tracer of one."""

SomeArray: TypeAlias = jax.Array | np.ndarray
"""An array of either library, as in a record that is built on the host and later traced."""

Numeric: TypeAlias = jax.Array | np.ndarray | float
"""An array or a Python number, such as a setting that may be traced."""

ArrayLike: TypeAlias = jax.typing.ArrayLike
"""Anything that `jax.numpy` takes as an array."""

Flag: TypeAlias = jax.Array | bool
"""A truth value that may be traced."""

PRNGKey: TypeAlias = jax.Array
"""One key of `jax.random`."""

PyTree: TypeAlias = Any
"""Nested containers of arrays whose structure the code does not know, such as a user's state."""
