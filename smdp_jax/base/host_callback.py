"""Calling NumPy code from a compiled program."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

try:
    from jax.experimental.buffer_callback import buffer_callback
except ImportError:  # JAX does not promise it
    buffer_callback = None  # type: ignore[assignment]


def call_host(function: Callable[..., Any], shapes: Any, *arguments: Any, vmap_method: str) -> Any:
    """As `jax.pure_callback`, with NumPy arguments that last only as long as the call."""

    def with_numpy(*inputs: Any) -> Any:
        return function(*jax.tree.map(np.asarray, inputs))

    if jax.default_backend() != "cpu" or buffer_callback is None:
        return jax.pure_callback(with_numpy, shapes, *arguments, vmap_method=vmap_method)

    # On a CPU, `pure_callback` queues a copy of each large argument on the threads that are running
    # the program, and waits for ever if none is free, as on a single core.
    def in_place(_: Any, outputs: Any, *inputs: Any) -> None:
        jax.tree.map(np.copyto, jax.tree.map(np.asarray, outputs), with_numpy(*inputs))

    return buffer_callback(in_place, shapes, vmap_method=vmap_method)(*arguments)
