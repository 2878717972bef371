"""How a loop keeps its lanes' tables, and makes the writes that a step left pending.

Pending writes that are all −0 change nothing, as x + −0 is x even for x = −0.
"""

import collections
import dataclasses
import functools
import math
from typing import Any

import jax
import jax.numpy as jnp

from smdp_jax.base.pytrees import pytree, static
from smdp_jax.loops.fast_loop.deferred_writes import Write
from smdp_jax.loops.fast_loop.table_analysis import FEW
from smdp_jax.loops.fast_loop.xla_hints import fence

ByPlace = dict[int, Any]  # in the carry


@dataclasses.dataclass(frozen=True)
class Batch:
    """A flat table for each lane, and a scatter for each write."""

    lanes: tuple[int, ...]

    def table(self, entries: jax.Array) -> jax.Array:
        return entries.reshape(*self.lanes, -1)

    def pending(self, write: Write) -> Write:
        """One lane's write, as the loop carries it."""
        return dataclasses.replace(write, made=jnp.bool_(write.made))

    def gathered(self, writes: ByPlace, tables: ByPlace) -> Any:
        """All lanes' `pending` writes."""
        return writes

    def commit(self, tables: ByPlace, writes: Any) -> ByPlace:
        def make(tables: ByPlace, writes: ByPlace) -> ByPlace:
            return {p: functools.reduce(_scatter, writes[p], x) for p, x in tables.items()}

        return functools.reduce(lambda f, _: jax.vmap(f), self.lanes, make)(tables, writes)


def _scatter(table: jax.Array, write: Write) -> jax.Array:
    axes = jax.lax.ScatterDimensionNumbers((0,), (), (0,))
    change = jax.lax.scatter_add if write.adds else jax.lax.scatter
    address = jnp.where(write.made, write.address, len(table))
    return change(table, address[None], write.values, axes, mode="drop")


class Pool(Batch):
    """For a CPU: one flat table for all lanes, which is written by slices, lane after lane.

    A scatter would keep the loop out of a single kernel.
    """

    def table(self, entries: jax.Array) -> jax.Array:
        return entries.ravel()

    def pending(self, write: Write) -> Write:
        address, values = jnp.uint32(write.address), apart(write.values)
        if not write.adds:
            return Write(address, values, jnp.bool_(write.made), adds=False)
        # Adding nothing is quicker than asking, lane by lane, whether to add.
        values = jax.tree.map(lambda x: jnp.where(write.made, x, jnp.full_like(x, -0.0)), values)
        return Write(address, values, None, adds=True)

    def gathered(self, writes: ByPlace, tables: ByPlace) -> Any:
        count = math.prod(self.lanes)
        lane = jnp.arange(count, dtype=jnp.uint32).reshape(self.lanes)

        def in_pool(write: Write, size: int) -> Write:
            address = write.address + lane * size
            if not write.adds:  # whose address is one more, and 0 for none
                address = jnp.where(write.made, address + 1, 0)
            return Write(address, write.values, None, write.adds)

        writes = {p: [in_pool(w, len(x) // count) for w in writes[p]] for p, x in tables.items()}
        return _Stacked.of(writes, count) if count > 1 else writes

    def commit(self, tables: ByPlace, writes: Any) -> ByPlace:
        def make(table: jax.Array, write: Write) -> jax.Array:
            address = write.address.reshape(())
            start = [address - (not write.adds)]
            new = jnp.concatenate([x.ravel() for x in jax.tree.leaves(write.values)])
            old = jax.lax.dynamic_slice(table, start, new.shape)
            new = old + new if write.adds else jnp.where(address, new, old)
            return jax.lax.dynamic_update_slice(table, new, start)

        def one_lane(tables: ByPlace, writes: ByPlace) -> ByPlace:
            return {p: functools.reduce(make, writes[p], x) for p, x in tables.items()}

        count = math.prod(self.lanes)
        if count == 1:
            return one_lane(tables, writes)

        def next_lane(state: tuple[Any, ByPlace]) -> tuple[Any, ByPlace]:
            lane, tables = state
            return lane + 1, one_lane(tables, writes.lane(lane))

        return jax.lax.while_loop(lambda it: it[0] < count, next_lane, (jnp.uint32(0), tables))[1]


def apart(x: Any, lanes: tuple[int, ...] = ()) -> Any:
    """A short array as a list of its entries, each of which is a vector over the lanes."""
    short = x.ndim > len(lanes) and 0 < x.size <= FEW * math.prod(lanes)
    if not short or jnp.issubdtype(x.dtype, jax.dtypes.extended):
        return x
    return list(jnp.unstack(x.reshape(*lanes, -1), axis=-1))


def joined(x: Any, shape: tuple[int, ...]) -> jax.Array:
    """The reverse of `apart`."""
    return (jnp.stack(x, axis=-1) if isinstance(x, list) else x).reshape(shape)


@pytree
class _Stacked:
    """A pytree's arrays as the rows of one [rows, lanes] array for each type.

    XLA's loops copy a pointer to each of their arrays at every pass.
    """

    arrays: dict[str, jax.Array]
    places: tuple[tuple[str, int, int], ...] = static()  # each leaf's type, first row and end
    structure: Any = static()

    @staticmethod
    def of(tree: Any, lanes: int) -> "_Stacked":
        leaves, structure = jax.tree.flatten(tree)
        rows: dict[str, list[jax.Array]] = collections.defaultdict(list)
        places = []
        for leaf in leaves:
            kind = leaf.dtype.name
            first = sum(len(x) for x in rows[kind])
            rows[kind].append(fence(leaf).reshape(lanes, -1).T)
            places.append((kind, first, first + len(rows[kind][-1])))
        return _Stacked(
            {k: jax.lax.concatenate(x, 0) for k, x in rows.items()}, (*places,), structure
        )

    def lane(self, lane: Any) -> Any:
        columns = {k: jax.lax.dynamic_slice_in_dim(x, lane, 1, 1) for k, x in self.arrays.items()}
        return self.structure.unflatten(columns[kind][a:b, 0] for kind, a, b in self.places)
