"""Pytrees as flat dictionaries of NumPy arrays, which is how a sweep holds and stores its runs.

Each leaf goes by its stored name, such as "totals.reward", which outlasts any renaming of classes
and fields.
"""

from collections.abc import Mapping
from typing import TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.schemas import stored_leaves
from smdp_jax.base.types import ArrayLike, PyTree
from smdp_jax.core.randomness import is_key

T = TypeVar("T")

NamedArrays: TypeAlias = dict[str, np.ndarray]
"""Arrays by name. Unless it is said otherwise, each has a leading axis of runs."""


def to_numpy(leaf: ArrayLike) -> np.ndarray:
    """Return a leaf as a NumPy array. A random key becomes its integers."""
    return np.asarray(jax.random.key_data(leaf) if is_key(leaf) else leaf)


def to_named_arrays(tree: PyTree) -> NamedArrays:
    """Return the leaves of a pytree by their stored names."""
    return {leaf.name: to_numpy(leaf.value) for leaf in stored_leaves(tree)}


def from_named_arrays(like: T, arrays: Mapping[str, np.ndarray]) -> T:
    """Return a pytree with the structure of `like`, whose leaves are the arrays of their names."""
    leaves = [
        jax.random.wrap_key_data(jnp.asarray(arrays[leaf.name]), dtype=leaf.value.dtype)
        if is_key(leaf.value)
        else arrays[leaf.name]
        for leaf in stored_leaves(like)
    ]
    return jax.tree.unflatten(jax.tree.structure(like), leaves)


def select_rows(arrays: Mapping[str, np.ndarray], rows: np.ndarray | int) -> NamedArrays:
    """Return the same rows of every array."""
    return {name: array[rows] for name, array in arrays.items()}
