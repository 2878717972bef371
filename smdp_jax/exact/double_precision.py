"""Calling double-precision NumPy code from traced JAX code, whatever JAX's own precision."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.errors import InputError, RunError
from smdp_jax.base.host_callback import call_host
from smdp_jax.base.pytrees import is_traced


def split_traced(tree: Any) -> tuple[list[Any], Callable[[Any], Any]]:
    """The traced leaves, and a function that puts others in their place.

    The concrete leaves stay in that function, where JAX cannot round them to float32.
    """
    leaves, structure = jax.tree.flatten(tree)
    concrete = [None if is_traced(leaf) else leaf for leaf in leaves]

    def join(traced: Any) -> Any:
        supply = iter(traced)
        return jax.tree.unflatten(structure, [next(supply) if x is None else x for x in concrete])

    return [leaf for leaf in leaves if is_traced(leaf)], join


def call_in_float64(function: Callable[..., Any], failure: Any, *arguments: Any) -> Any:
    """`function(*arguments)`, with JAX arrays made NumPy ones, their floats float64.

    With concrete arguments it is a plain call. With traced ones it is a callback, which cannot
    raise: it gives `failure` instead, a pytree of NumPy arrays in the shape of the result.
    """
    traced, join = split_traced(jax.tree.map(_to_numpy, arguments))
    if not traced:
        return _quietly(function, join([]))
    dtypes = [leaf.dtype for leaf in traced]
    fallback, structure = jax.tree.flatten(failure)
    fallback = [np.asarray(x, jax.dtypes.canonicalize_dtype(x.dtype)) for x in fallback]

    # A callback may run on a thread that knows nothing of a `jax.enable_x64` block, and JAX would
    # round its arguments and results there. So they cross as 32-bit words.
    def callback(*words: Any) -> list[np.ndarray]:
        leaves = [_widened(_from_words(x, dtype)) for x, dtype in zip(words, dtypes, strict=True)]
        try:
            results = jax.tree.leaves(_quietly(function, join(leaves)))
        except (InputError, RunError):
            results = fallback
        return [_to_words(np.asarray(x, y.dtype)) for x, y in zip(results, fallback, strict=True)]

    shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in map(_to_words, fallback)]
    words = [_to_words(leaf) for leaf in traced]
    results = call_host(callback, shapes, *words, vmap_method="sequential")
    leaves = [_from_words(x, y.dtype, jnp) for x, y in zip(results, fallback, strict=True)]
    return jax.tree.unflatten(structure, leaves)


def _quietly(function: Callable[..., Any], arguments: Any) -> Any:
    # The solvers check their results for overflow, and say what to do about it.
    with np.errstate(all="ignore"):
        return function(*arguments)


def _to_numpy(leaf: Any) -> Any:
    if is_traced(leaf) or isinstance(leaf, np.ndarray):
        return leaf
    return _widened(np.asarray(leaf))


def _widened(array: np.ndarray) -> np.ndarray:
    return array.astype(float) if jnp.issubdtype(array.dtype, jnp.floating) else array


def _to_words(array: Any) -> Any:
    return array[..., None].view(np.uint32) if array.dtype.itemsize == 8 else array


def _from_words(words: Any, dtype: Any, xp: Any = np) -> Any:
    words = xp.asarray(words)
    return words.view(dtype)[..., 0] if dtype.itemsize == 8 else words
