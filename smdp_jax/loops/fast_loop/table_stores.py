"""How a loop keeps its lanes' tables, and makes the writes that a step left pending.

There are two ways: `BatchedStore` for any platform, and `PooledStore` for a CPU. In both, pending
writes that are filled with −0 change nothing, so a loop starts with those. As a flag or an address
−0 becomes false or 0, and x + −0 is x even for x = −0.
"""

import collections
import dataclasses
import functools
import math
from typing import NamedTuple, Protocol, TypeAlias

import jax
import jax.numpy as jnp

from smdp_jax.base.pytrees import pytree, static
from smdp_jax.base.types import Array, PyTree
from smdp_jax.loops.fast_loop.deferred_writes import Write
from smdp_jax.loops.fast_loop.table_analysis import MAX_UNROLLED
from smdp_jax.loops.fast_loop.xla_hints import fence

Tables: TypeAlias = dict[int, Array]  # by slot, in the form that a store keeps them
Unstacked: TypeAlias = Array | list[Array]  # see `unstack_if_short`


class TableStore(Protocol):
    """A layout of all lanes' tables. Pending writes are pytrees, in a form of the store's own."""

    def lay_out(self, table: Array) -> Array:
        """A table of [*lanes, ...] as the loop carries it."""

    def encode(self, write: Write) -> PyTree:
        """One lane's write, as a pending one."""

    def collect(self, writes: dict[int, list[PyTree]], tables: Tables) -> PyTree:
        """All lanes' encoded writes, by the slot of their table, as the loop carries them."""

    def commit(self, tables: Tables, pending: PyTree) -> Tables:
        """Make the writes that were collected."""


@dataclasses.dataclass(frozen=True)
class BatchedStore:
    """A flat table for each lane, and a scatter for each write."""

    lanes: tuple[int, ...]

    def lay_out(self, table: Array) -> Array:
        return table.reshape(*self.lanes, -1)

    def encode(self, write: Write) -> Write:
        return dataclasses.replace(write, enabled=jnp.bool_(write.enabled))

    def collect(self, writes: dict[int, list[Write]], tables: Tables) -> dict[int, list[Write]]:
        return writes

    def commit(self, tables: Tables, pending: dict[int, list[Write]]) -> Tables:
        def commit_lane(tables: Tables, writes: dict[int, list[Write]]) -> Tables:
            return {slot: functools.reduce(_scatter, writes[slot], x) for slot, x in tables.items()}

        commit_all = commit_lane
        for _ in self.lanes:
            commit_all = jax.vmap(commit_all)
        return commit_all(tables, pending)


def _scatter(table: Array, write: Write) -> Array:
    axes = jax.lax.ScatterDimensionNumbers((0,), (), (0,))
    scatter = jax.lax.scatter_add if write.adds else jax.lax.scatter
    address = jnp.where(write.enabled, write.address, len(table))  # out of range, and so dropped
    return scatter(table, address[None], write.values, axes, mode="drop")


@pytree
class _PooledWrite:
    """A `Write` that can do without its flag, once it is collected.

    An addition that is not enabled adds −0. Any other write has its address stored plus 1, and 0
    if it is not enabled.
    """

    address: Array
    values: Unstacked
    enabled: Array | None
    adds: bool = static()


@dataclasses.dataclass(frozen=True)
class PooledStore:
    """One flat table for all lanes, which is written by slices, lane after lane.

    A scatter would keep the loop out of a single CPU kernel.
    """

    lanes: tuple[int, ...]

    def lay_out(self, table: Array) -> Array:
        return table.ravel()

    def encode(self, write: Write) -> _PooledWrite:
        address, values = jnp.uint32(write.address), unstack_if_short(write.values)
        if not write.adds:
            return _PooledWrite(address, values, jnp.bool_(write.enabled), adds=False)
        # Adding nothing is quicker than asking, lane by lane, whether to add.
        values = jax.tree.map(lambda x: jnp.where(write.enabled, x, jnp.full_like(x, -0.0)), values)
        return _PooledWrite(address, values, None, adds=True)

    def collect(self, writes: dict[int, list[_PooledWrite]], tables: Tables) -> PyTree:
        num_lanes = math.prod(self.lanes)
        lane = jnp.arange(num_lanes, dtype=jnp.uint32).reshape(self.lanes)

        def address_in_pool(write: _PooledWrite, table_size: int) -> _PooledWrite:
            address = write.address + lane * table_size
            if write.enabled is not None:
                address = jnp.where(write.enabled, address + 1, 0)
            return _PooledWrite(address, write.values, None, write.adds)

        pending = {
            slot: [address_in_pool(write, len(pool) // num_lanes) for write in writes[slot]]
            for slot, pool in tables.items()
        }
        return _StackedTree.stack(pending, num_lanes) if num_lanes > 1 else pending

    def commit(self, tables: Tables, pending: PyTree) -> Tables:
        def commit_lane(tables: Tables, writes: dict[int, list[_PooledWrite]]) -> Tables:
            return {
                slot: functools.reduce(_update_slice, writes[slot], pool)
                for slot, pool in tables.items()
            }

        num_lanes = math.prod(self.lanes)
        if num_lanes == 1:
            return commit_lane(tables, pending)

        def has_next(state: tuple[Array, Tables]) -> Array:
            lane, _ = state
            return lane < num_lanes

        def next_lane(state: tuple[Array, Tables]) -> tuple[Array, Tables]:
            lane, tables = state
            return lane + 1, commit_lane(tables, pending.lane(lane))

        _, tables = jax.lax.while_loop(has_next, next_lane, (jnp.uint32(0), tables))
        return tables


def _update_slice(pool: Array, write: _PooledWrite) -> Array:
    """Make one lane's collected write."""
    address = write.address.reshape(())
    start = [address - (not write.adds)]
    new = jnp.concatenate([x.ravel() for x in jax.tree.leaves(write.values)])
    old = jax.lax.dynamic_slice(pool, start, new.shape)
    new = old + new if write.adds else jnp.where(address, new, old)
    return jax.lax.dynamic_update_slice(pool, new, start)


def unstack_if_short(x: Array, lanes: tuple[int, ...] = ()) -> Unstacked:
    """A short array of [*lanes, ...] as a list of its entries, each a vector over the lanes."""
    is_short = x.ndim > len(lanes) and 0 < x.size <= MAX_UNROLLED * math.prod(lanes)
    if not is_short or jnp.issubdtype(x.dtype, jax.dtypes.extended):
        return x
    return list(jnp.unstack(x.reshape(*lanes, -1), axis=-1))


def restack(x: Unstacked, shape: tuple[int, ...]) -> Array:
    """The reverse of `unstack_if_short`."""
    return (jnp.stack(x, axis=-1) if isinstance(x, list) else x).reshape(shape)


class _RowRange(NamedTuple):
    """Where one leaf lies in a `_StackedTree`."""

    dtype: str
    start: int
    stop: int


@pytree
class _StackedTree:
    """A pytree's arrays as the rows of one [rows, lanes] array for each dtype.

    XLA's loops copy a pointer to each of their arrays at every pass, so a few are quicker.
    """

    arrays: dict[str, Array]
    leaves: tuple[_RowRange, ...] = static()
    structure: jax.tree_util.PyTreeDef = static()

    @staticmethod
    def stack(tree: PyTree, num_lanes: int) -> "_StackedTree":
        leaves, structure = jax.tree.flatten(tree)
        blocks: dict[str, list[Array]] = collections.defaultdict(list)
        ranges = []
        for leaf in leaves:
            dtype, block = leaf.dtype.name, fence(leaf).reshape(num_lanes, -1).T
            start = sum(len(earlier) for earlier in blocks[dtype])
            blocks[dtype].append(block)
            ranges.append(_RowRange(dtype, start, start + len(block)))
        arrays = {dtype: jax.lax.concatenate(each, 0) for dtype, each in blocks.items()}
        return _StackedTree(arrays, tuple(ranges), structure)

    def lane(self, lane: Array) -> PyTree:
        """One lane's pytree, with every leaf flat."""
        columns = {k: jax.lax.dynamic_slice_in_dim(x, lane, 1, 1) for k, x in self.arrays.items()}
        leaves = [columns[dtype][start:stop, 0] for dtype, start, stop in self.leaves]
        return jax.tree.unflatten(self.structure, leaves)
