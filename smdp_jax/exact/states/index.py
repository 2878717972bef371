"""Finding a state's row in a list of states, in compiled code.

Most states are a few whole numbers that fill much of a box. A `GridIndex` then has a cell for each
point of the box, and a look-up is one read. Any other list gets a `HashIndex`.

A look-up has two halves: a state's `address`, and the `row_at` that address. XLA can do the first
in vectors only if it is compiled apart from the second.
"""

import math
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.pytrees import pytree, static
from smdp_jax.base.types import Array, PyTree, SomeArray
from smdp_jax.exact.states import batches
from smdp_jax.exact.states.hashes import as_uint64, hash_states

NOT_LISTED = -1

# A grid may always have the first number of cells for each state. It may have the second while it
# has no more cells than the third, which take 256 MB.
_CELLS_PER_STATE, _CELLS_PER_STATE_IF_SMALL, _SMALL_GRID = 8, 128, 2**26
_MAX_AXES = 32  # each is written out in the compiled code
_MAX_COORDINATE = 2**30  # so that differences fit an int32
_HASHED_AT_ONCE = 2**16  # states, which keeps the work in the cache


class Axis(NamedTuple):
    """The values that one number of the states takes: low, low + step, and so on."""

    low: int
    step: int
    size: int

    @staticmethod
    def of(column: np.ndarray) -> "Axis | None":
        """Return the shortest axis that holds [states] numbers, or None if one is not whole."""
        low, high = float(column.min()), float(column.max())
        if not -_MAX_COORDINATE < low <= high < _MAX_COORDINATE:
            return None
        whole = column.astype(np.int32)
        if not np.array_equal(whole, column):
            return None
        offsets = whole - int(low)
        step = 1 if np.any(offsets == 1) else max(int(np.gcd.reduce(offsets)), 1)
        return Axis(int(low), step, int(high - low) // step + 1)

    def positions(self, column: SomeArray) -> SomeArray:
        """Return where these numbers lie along it, counting from 0."""
        return (column.astype(np.int32) - self.low) // self.step


@pytree
class GridIndex:
    """A row for each cell of a box, whose axes are the numbers of a state."""

    rows: SomeArray  # [cells + 1] int32, or `NOT_LISTED`. The last is for all that lies outside
    axes: tuple[Axis, ...] = static()

    def address(self, state: PyTree, is_listed: bool = False) -> Array:
        """Return a state's cell. Saying that it is listed saves checking that it has one."""
        cell, is_on_grid = jnp.int32(0), jnp.bool_(True)
        for number, axis in zip(_numbers(state), self.axes, strict=True):
            offset = number.astype(np.int32) - axis.low
            cell = cell * axis.size + jax.lax.div(offset, np.int32(axis.step))
            is_on_grid &= (offset >= 0) & (offset <= (axis.size - 1) * axis.step)
            if axis.step > 1:
                is_on_grid &= jax.lax.rem(offset, np.int32(axis.step)) == 0
            if number.dtype != np.int32:
                is_on_grid &= number.astype(np.int32).astype(number.dtype) == number
        return cell if is_listed else jnp.where(is_on_grid, cell, len(self.rows) - 1)

    def row_at(self, addresses: Array) -> Array:
        """Return the rows at these addresses, or `NOT_LISTED`."""
        return jnp.take(self.rows, addresses, mode="clip")


@pytree
class HashIndex:
    """The states' hashes in order, with a directory of where each run of leading bits begins."""

    entries: SomeArray  # [states, 3] uint32: the low and the high half of a hash, and its row
    directory: SomeArray  # [2^bits + 1] int32
    bisections: int = static()  # enough to search the longest run

    def address(self, state: PyTree, is_listed: bool = False) -> Array:
        """Return the row of a state, or `NOT_LISTED`."""
        low_half, high_half = hash_states(state, batch_axes=0)
        bits = (len(self.directory) - 1).bit_length() - 1
        run = (high_half >> (32 - bits)).astype(np.int32)
        first, last = (jnp.take(self.directory, run + k, mode="clip") for k in (0, 1))
        last -= 1

        def entry(position: Array, column: int) -> Array:
            return jnp.asarray(self.entries).at[position, column].get(mode="clip")

        for _ in range(self.bisections):
            middle = (first + last) >> 1
            high = entry(middle, 1)
            is_before = (high < high_half) | ((high == high_half) & (entry(middle, 0) < low_half))
            is_before &= first < last
            first, last = (
                jnp.where(is_before, middle + 1, first),
                jnp.where(is_before, last, middle),
            )
        is_found = (entry(first, 0) == low_half) & (entry(first, 1) == high_half)
        return jnp.where(is_found, entry(first, 2).astype(np.int32), NOT_LISTED)

    def row_at(self, addresses: Array) -> Array:
        return addresses


StateIndex: TypeAlias = GridIndex | HashIndex


def grid_index(states: PyTree) -> GridIndex | None:
    """Return a grid for a batch of states, or None if they are too scattered for one."""
    columns, size = batches.columns(states), batches.count(states)
    axes = tuple(filter(None, map(Axis.of, columns))) if len(columns) <= _MAX_AXES else ()
    cells = math.prod(axis.size for axis in axes)
    most = max(_CELLS_PER_STATE * size, min(_CELLS_PER_STATE_IF_SMALL * size, _SMALL_GRID))
    if len(axes) < len(columns) or cells > min(most, 2**31 - 2):
        return None
    cell = np.zeros(size, np.int32)
    for column, axis in zip(columns, axes, strict=True):
        cell = cell * np.int32(axis.size) + axis.positions(column)
    rows = np.full(cells + 1, NOT_LISTED, np.int32)
    rows[cell] = np.arange(size, dtype=np.int32)
    return GridIndex(rows, axes)


def hash_index(states: PyTree, types: PyTree) -> HashIndex:
    """Return an index of a batch of states, which will be looked up in these types."""
    hashes = hash_in_batches(states, types)
    rows = np.argsort(hashes)
    hashes = hashes[rows]
    bits = max(len(rows).bit_length() - 1, 1)
    runs = np.bincount((hashes >> np.uint64(64 - bits)).astype(np.int32), minlength=2**bits)
    entries = np.column_stack([hashes.view("<u4").reshape(-1, 2), rows.astype(np.uint32)])
    directory = np.append(0, np.cumsum(runs)).astype(np.int32)
    return HashIndex(entries, directory, bisections=int(runs.max() - 1).bit_length())


def hash_in_batches(states: PyTree, types: PyTree) -> np.ndarray:
    """Return [states] uint64, the hashes that the states have in these types."""
    firsts = range(0, batches.count(states), _HASHED_AT_ONCE)
    parts = (batches.take(states, slice(first, first + _HASHED_AT_ONCE)) for first in firsts)
    return np.concatenate([as_uint64(hash_states(batches.cast_like(x, types))) for x in parts])


def _numbers(state: PyTree) -> list[Array]:
    """Each is sliced out of its own leaf, so that XLA need not build the rest of that leaf."""
    return [
        jax.lax.slice(leaf, position, np.add(position, 1).tolist()).reshape(())
        for leaf in jax.tree.leaves(state)
        for position in np.ndindex(leaf.shape)
    ]
