"""64-bit hashes of states, and a set of them.

Each number of a state is scrambled together with its position, and the results are added up, as in
Zobrist's hashing. That is done twice, in 32 bits, since JAX may have no wider type. Among 20
million states, the probability that any two have the same hash is 10⁻⁵.

References:
    Zobrist (1970), "A new hashing method with application for game playing".
"""

import math

import jax
import numpy as np

from smdp_jax.base.host_types import IntArray
from smdp_jax.base.pytrees import array_namespace
from smdp_jax.base.types import PyTree, SomeArray

_GOLDEN_RATIO = 0x9E3779B9  # as a fraction of 2³², whose multiples lie far apart
# For each half of the hash, the two odd multipliers of a known 32-bit mixer.
_MULTIPLIERS = (0x85EBCA6B, 0xC2B2AE35), (0x7FEB352D, 0x846CA68B)
_EMPTY = 0  # marks a free slot of a `HashSet`
_MIN_SLOTS = 2**10
_REHASHED_AT_ONCE = 2**20


def hash_states(states: PyTree, batch_axes: int = 1) -> SomeArray:
    """Return [..., 2] uint32 for states with so many leading axes, alike in NumPy and in JAX."""
    xp = array_namespace(states)
    words = xp.concatenate([_words(leaf, batch_axes) for leaf in jax.tree.leaves(states)], axis=-1)
    words = words + np.arange(1, words.shape[-1] + 1, dtype=np.uint32) * np.uint32(_GOLDEN_RATIO)
    halves = []
    for first, second in np.array(_MULTIPLIERS, np.uint32):
        mixed = (words ^ (words >> 16)) * first
        mixed = (mixed ^ (mixed >> 15)) * second
        halves.append((mixed ^ (mixed >> 16)).sum(axis=-1, dtype=np.uint32))
    return xp.stack(halves, axis=-1)


def as_uint64(hashes: SomeArray) -> np.ndarray:
    """Return [...] one number for each of [..., 2] hashes, whose second half is its high bits."""
    return np.ascontiguousarray(hashes, "<u4").view("<u8")[..., 0]


def _words(leaf: SomeArray, batch_axes: int) -> SomeArray:
    """[..., words] the bits of a leaf's numbers."""
    xp = array_namespace(leaf)
    leaf = xp.asarray(leaf)
    leaf = leaf.reshape(*leaf.shape[:batch_axes], math.prod(leaf.shape[batch_axes:]))
    is_float = leaf.dtype.kind not in "biu"
    if leaf.dtype.itemsize < 4:
        leaf = leaf.astype(np.float32 if is_float else np.int32)
    if is_float:
        leaf = xp.where(leaf == 0, xp.zeros_like(leaf), leaf)  # −0 is the same number as 0
    return (np.ascontiguousarray(leaf) if xp is np else leaf).view(np.uint32)


class HashSet:
    """A set of hashes that takes them in arrays. It is a table with linear probing."""

    def __init__(self) -> None:
        self._table = np.zeros(_MIN_SLOTS, np.uint64)
        self._size = 0

    def __len__(self) -> int:
        return self._size

    def add(self, hashes: np.ndarray) -> IntArray:
        """Add [N] uint64 hashes, and return the position of one copy of each that was new."""
        while 2 * (self._size + len(hashes)) > len(self._table):
            kept = self._table[self._table != _EMPTY]
            self._table = np.zeros(2 * len(self._table), np.uint64)
            for first in range(0, len(kept), _REHASHED_AT_ONCE):
                self._insert(kept[first : first + _REHASHED_AT_ONCE])
        new = self._insert(np.maximum(hashes, np.uint64(_EMPTY + 1)))
        _, first_copies = np.unique(hashes[new], return_index=True)
        self._size += len(first_copies)
        return np.sort(new[first_copies])

    def _insert(self, hashes: np.ndarray) -> IntArray:
        """Return the positions of all the copies of the hashes that took a free slot."""
        table, last_slot = self._table, len(self._table) - 1
        positions, slots = np.arange(len(hashes)), hashes.view(np.int64) & last_slot
        new = [positions[:0]]
        while len(hashes):
            held = table[slots]
            free = np.flatnonzero(held == _EMPTY)
            table[slots[free]] = hashes[free]  # of several that want one slot, one wins
            held[free] = table[slots[free]]
            new.append(positions[free[held[free] == hashes[free]]])
            going_on = np.flatnonzero(held != hashes)
            positions, hashes = positions[going_on], hashes[going_on]
            slots = (slots[going_on] + 1) & last_slot
        return np.concatenate(new)
