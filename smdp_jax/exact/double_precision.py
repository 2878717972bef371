"""Calling double-precision NumPy code from traced JAX code, whatever JAX's own precision is.

JAX rounds every array that passes through it to float32, unless the user has enabled float64. So
only the traced arguments go through a callback, and the concrete ones reach the function untouched.
"""

from collections.abc import Callable, Iterable
from types import ModuleType
from typing import Generic, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.errors import InputError, RunError
from smdp_jax.base.host_callback import call_host
from smdp_jax.base.pytrees import is_traced
from smdp_jax.base.types import Array, PyTree, SomeArray

T = TypeVar("T")


class TracedPartition(Generic[T]):
    """A pytree, split into its traced leaves and the rest, which JAX then cannot round.

    Attributes:
        traced: The traced leaves.
    """

    def __init__(self, tree: T) -> None:
        leaves, self._structure = jax.tree.flatten(tree)
        self.traced: list[Array] = [leaf for leaf in leaves if is_traced(leaf)]
        self._concrete = [None if is_traced(leaf) else leaf for leaf in leaves]

    def combine(self, replacements: Iterable[SomeArray]) -> T:
        """The pytree, with these in place of its traced leaves."""
        supply = iter(replacements)
        leaves = [next(supply) if leaf is None else leaf for leaf in self._concrete]
        return jax.tree.unflatten(self._structure, leaves)


def stop_traced_gradient(tree: T) -> T:
    """As `lax.stop_gradient`, but the concrete leaves are left as they are."""
    partition = TracedPartition(tree)
    return partition.combine(jax.lax.stop_gradient(partition.traced))


def call_in_float64(function: Callable[..., T], *arguments: PyTree, on_failure: PyTree) -> T:
    """Call a function on the host, with JAX arrays made NumPy ones, and their floats float64.

    With concrete arguments this is a plain call. With traced ones it is a callback, which takes the
    cases of a `vmap` one after another, and has no derivative.

    Args:
        function: It may raise `InputError` or `RunError`.
        *arguments: Its arguments.
        on_failure: What a callback gives in place of those errors, which it cannot raise. It is a
            pytree of NumPy arrays, and also tells the shapes and types of the result.
    """
    partition = TracedPartition(jax.tree.map(_to_numpy, arguments))

    def call(leaves: Iterable[SomeArray]) -> T:
        # The solvers check their own results for overflow, and say what to do about it.
        with np.errstate(all="ignore"):
            return function(*partition.combine(leaves))

    if not partition.traced:
        return call([])
    dtypes = [leaf.dtype for leaf in partition.traced]
    fallback, structure = jax.tree.flatten(on_failure)
    fallback = [np.asarray(x, jax.dtypes.canonicalize_dtype(x.dtype)) for x in fallback]

    # A callback may run on a thread that knows nothing of a `jax.enable_x64` block, and JAX would
    # round its arguments and results there. So they cross as 32-bit words.
    def callback(*words: np.ndarray) -> list[SomeArray]:
        leaves = [_widen(_from_words(x, dtype, np)) for x, dtype in zip(words, dtypes, strict=True)]
        try:
            results = jax.tree.leaves(call(leaves))
        except (InputError, RunError):
            results = fallback
        return [_to_words(np.asarray(x, y.dtype)) for x, y in zip(results, fallback, strict=True)]

    shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in map(_to_words, fallback)]
    words = [_to_words(leaf) for leaf in partition.traced]
    results = call_host(callback, shapes, *words, vmap_method="sequential")
    leaves = [_from_words(x, y.dtype, jnp) for x, y in zip(results, fallback, strict=True)]
    return jax.tree.unflatten(structure, leaves)


def _to_numpy(leaf: SomeArray) -> SomeArray:
    if is_traced(leaf) or isinstance(leaf, np.ndarray):
        return leaf
    return _widen(np.asarray(leaf))


def _widen(array: SomeArray) -> SomeArray:
    return array.astype(float) if jnp.issubdtype(array.dtype, jnp.floating) else array


def _to_words(array: SomeArray) -> SomeArray:
    """A 64-bit array as [..., 2] uint32. A narrower one stays as it is."""
    return array[..., None].view(np.uint32) if array.dtype.itemsize == 8 else array


def _from_words(words: SomeArray, dtype: np.dtype[np.generic], xp: ModuleType) -> SomeArray:
    """The reverse of `_to_words`, as an array of NumPy or of `jax.numpy`."""
    array = xp.asarray(words)
    return array.view(dtype)[..., 0] if dtype.itemsize == 8 else array
