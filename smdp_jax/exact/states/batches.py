"""Batches of states, which are pytrees whose leaves are [states, ...]."""

import contextlib
import math
from collections.abc import Iterator
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.host_types import FloatArray
from smdp_jax.base.pytrees import is_traced
from smdp_jax.base.types import PyTree

T = TypeVar("T")


class TracedNumbers(Exception):
    """The host needs numbers of a process, and `jit` or `vmap` hides them."""


def on_concrete_values() -> contextlib.AbstractContextManager[None]:
    """A context in which, even within `jit`, a process whose numbers are known gives numbers."""
    within_jit = is_traced(jnp.arange(1))
    return jax.ensure_compile_time_eval() if within_jit else contextlib.nullcontext()


def to_host(tree: T) -> T:
    """Return JAX's arrays as NumPy's, or raise `TracedNumbers`."""
    if is_traced(tree):
        raise TracedNumbers
    return jax.tree.map(np.asarray, tree)


def to_device(tree: T) -> T:
    """Return NumPy's arrays as JAX's, so that they are copied once and not in every call."""
    return jax.tree.map(jnp.asarray, tree)


def count(states: PyTree) -> int:
    return len(jax.tree.leaves(states)[0])


def take(tree: T, index: object) -> T:
    return jax.tree.map(lambda leaf: leaf[index], tree)


def concatenate(trees: list[T]) -> T:
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *trees)


def padded_batches(tree: T, size: int) -> Iterator[tuple[slice, T]]:
    """Yield the rows of each batch, and the batch. The last repeats rows to fill up."""
    total = count(tree)
    for first in range(0, total, size):
        rows = slice(first, min(first + size, total))
        is_whole = first + size <= total
        yield rows, take(tree, rows if is_whole else first + np.arange(size) % (total - first))


def columns(states: PyTree) -> list[np.ndarray]:
    """Return [states] each number that a state holds, in its own type."""
    tables = (x.reshape(len(x), math.prod(x.shape[1:])) for x in jax.tree.leaves(states))
    return [column for table in tables for column in table.T]


def state_numbers(states: PyTree) -> FloatArray:
    """Return [states, numbers] all that each state holds."""
    return np.stack(columns(states), axis=1).astype(float)


def narrow(states: T) -> T:
    """Return the states with their whole numbers in as few bytes as will hold them."""

    def narrow_leaf(leaf: np.ndarray) -> np.ndarray:
        if leaf.dtype.kind == "i":
            for dtype in (np.int8, np.int16):
                limits = np.iinfo(dtype)
                if limits.min <= leaf.min(initial=0) and leaf.max(initial=0) <= limits.max:
                    return leaf.astype(dtype)
        return leaf

    return jax.tree.map(narrow_leaf, states)


def cast_like(states: T, like: PyTree) -> T:
    """Return the states in the types of another state, or of its shapes."""
    return jax.tree.map(lambda leaf, other: leaf.astype(other.dtype), states, like)
