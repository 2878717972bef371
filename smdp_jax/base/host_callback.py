"""Calling NumPy code from a compiled program."""

from collections.abc import Callable

import jax
import numpy as np

from smdp_jax.base.types import PyTree

try:
    from jax.experimental.buffer_callback import buffer_callback
except ImportError:  # JAX does not promise it
    buffer_callback = None  # type: ignore[assignment]


def call_host(
    function: Callable[..., PyTree], shapes: PyTree, *arguments: PyTree, vmap_method: str
) -> PyTree:
    """Call a NumPy function from traced code, as `jax.pure_callback` does.

    On a CPU, `pure_callback` queues a copy of each large argument on the threads that are running
    the program, and waits for ever if none is free, as on a single core. So there the function is
    given the program's own buffers.

    Args:
        function: Takes the arguments as NumPy arrays, which last only as long as the call.
        shapes: The shapes and types of what it returns.
        *arguments: Pytrees of arrays, which may be traced.
        vmap_method: What the function is given under `vmap`, as in `jax.pure_callback`.

    Returns:
        The function's result, as JAX arrays.
    """

    def call_with_numpy(*inputs: PyTree) -> PyTree:
        return function(*jax.tree.map(np.asarray, inputs))

    if jax.default_backend() != "cpu" or buffer_callback is None:
        return jax.pure_callback(call_with_numpy, shapes, *arguments, vmap_method=vmap_method)

    def fill_outputs(context: object, outputs: PyTree, *inputs: PyTree) -> None:
        jax.tree.map(np.copyto, jax.tree.map(np.asarray, outputs), call_with_numpy(*inputs))

    return buffer_callback(fill_outputs, shapes, vmap_method=vmap_method)(*arguments)


def host_device() -> jax.Device | None:
    """Return the CPU, as a TPU has no double precision, or None if JAX may use no CPU."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return None
