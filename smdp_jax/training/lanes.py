"""Running a loop for all its lanes at once, with no copy or selection of a table at any step."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import jaxpr_as_fun

from smdp_jax.core.compiler import fence
from smdp_jax.core.indexing import row_at, with_row
from smdp_jax.training.deferred import Table, defer, written
from smdp_jax.training.fences import fenced
from smdp_jax.training.jaxprs import flattened
from smdp_jax.training.loop import Loop
from smdp_jax.training.packing import run_packed
from smdp_jax.training.stores import Batch, Pool, Tables, apart


def run(loop: Loop, cpu: bool, *arguments: Any) -> list[Any]:
    """The loop's results. All lanes take as many steps as the longest, and then stand still."""
    if not loop.axes:
        loop, arguments = loop.prepared(arguments)
    elif cpu:
        return run_packed(functools.partial(_run, cpu), loop, *arguments)
    return _run(cpu, loop, *arguments)


def _run(cpu: bool, loop: Loop, *arguments: Any) -> list[Any]:
    fixed, carry = arguments[: -loop.carries], arguments[-loop.carries :]
    lanes, is_table = loop.lanes(arguments), written(loop.step, loop.carries)
    store = Pool(lanes) if cpu and all(x.size < 2**31 for x in carry) else Batch(lanes)
    in_lanes = functools.partial(_step, loop, store.pending, cpu)
    for axes in reversed(loop.axes):
        in_lanes = jax.vmap(in_lanes, (None, axes[: len(fixed)], 0, 0), (0, 0, 0, -1))

    @functools.partial(jax.jit, inline=True)  # so that finding its shapes does not trace it twice
    def step(i: jax.Array, fixed: Any, tables: Tables, others: Tables) -> Any:
        by_lane = {place: x.reshape(*lanes, -1) for place, x in tables.items()}
        replaced, others, writes, outputs = in_lanes(i, fixed, by_lane, others)
        return jax.tree.map(store.table, replaced), others, store.gathered(writes, tables), outputs

    def body(i: jax.Array, state: Any) -> Any:
        tables, others, writes, outputs = state
        tables = store.commit(tables, writes) if tables else tables
        replaced, others, writes, new = step(i, fixed, tables, others)
        outputs = [with_row(stack, i, x) for stack, x in zip(outputs, new, strict=True)]
        return tables | replaced, others, writes, outputs

    tables = {p: store.table(x) for p, x in enumerate(carry) if is_table[p]}
    others = {p: apart(x, lanes) for p, x in enumerate(carry) if not is_table[p]}
    zero = jnp.int32(0)
    idle = jax.tree.map(jnp.zeros_like, jax.eval_shape(step, zero, fixed, tables, others)[2])
    empty = [jnp.zeros((loop.most, *x.shape, *lanes[::-1]), x.dtype) for x in loop.outputs]
    state = jax.lax.fori_loop(zero, fixed[0].max(), body, (tables, others, idle, empty))
    tables, others, writes, outputs = state
    # Without the fence, XLA would fuse the last writes with the reshaping, and copy.
    final = fence(store.commit(tables, writes) if tables else tables) | others
    return loop.kept([*(_joined(final[p], x.shape) for p, x in enumerate(carry)), *outputs])


def _step(loop: Loop, pending: Any, cpu: bool, *given: Any) -> Any:
    """One lane's step: the tables that it replaces, the rest of the carry, writes and outputs."""
    types, uneven = loop.step.out_avals, any(axes[0] is not None for axes in loop.axes)

    def plain(i: Any, fixed: Any, tables: Tables, others: Tables) -> Any:
        count, shared, rows, _ = loop.split(fixed)
        # It is in range already, but now the compiler knows so, and drops its checks.
        i = jnp.int32(jnp.minimum(jnp.uint32(i), loop.most - 1))
        carry = [
            Table(tables[p], x.shape) if p in tables else _joined(others[p], x.shape)
            for p, x in enumerate(types[: loop.carries])
        ]
        results, writes = defer(loop.step, [i, *shared, *(row_at(x, i) for x in rows)], carry)
        live = i < count if uneven else True

        def unless_over(new: Any, old: Any) -> Any:
            return jax.tree.map(lambda a, b: jnp.where(live, a, b) if uneven else a, new, old)

        return (
            {p: unless_over(results[p], x) for p, x in tables.items() if results[p] is not None},
            {p: unless_over(apart(results[p]), x) for p, x in others.items()},
            {p: [pending(write.only_if(live)) for write in writes[p]] for p in tables},
            [unless_over(jnp.asarray(x), jnp.zeros_like(x)) for x in results[loop.carries :]],
        )

    if not cpu:
        return plain(*given)
    program, shapes = jax.make_jaxpr(plain, return_shape=True)(*given)
    own = (any(axes[place] is not None for axes in loop.axes) for place in range(len(given[1])))
    by_lane = jax.tree.broadcast((False, tuple(own), bool(loop.axes), bool(loop.axes)), given)
    program = fenced(flattened(program), jax.tree.leaves(by_lane))
    results = jaxpr_as_fun(program)(*jax.tree.leaves(given))
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def _joined(x: Any, shape: tuple[int, ...]) -> jax.Array:
    return (jnp.stack(x, axis=-1) if isinstance(x, list) else x).reshape(shape)
