"""Running a loop for all its lanes at once, with no copy or selection of a table at any step."""

import functools
from typing import Any

import jax
import jax.numpy as jnp

from smdp_jax.loops.fast_loop.deferred_writes import Table, as_array, defer
from smdp_jax.loops.fast_loop.fence_placement import fenced
from smdp_jax.loops.fast_loop.hoisting import with_dear_work_ahead
from smdp_jax.loops.fast_loop.internals import jaxpr_as_fun
from smdp_jax.loops.fast_loop.jaxprs import flattened
from smdp_jax.loops.fast_loop.table_packing import homes, run_packed
from smdp_jax.loops.fast_loop.table_stores import Batch, ByPlace, Pool, apart, joined
from smdp_jax.loops.fast_loop.traced_loop import Loop
from smdp_jax.loops.fast_loop.xla_hints import fence
from smdp_jax.loops.indexing import row_at, with_row


def run(loop: Loop, cpu: bool, *arguments: Any) -> list[Any]:
    """The loop's results. All lanes take as many steps as the longest, and then stand still."""
    if not loop.axes and not loop.long:
        loop, arguments = with_dear_work_ahead(loop, arguments)
    elif loop.axes and cpu:
        return run_packed(functools.partial(_run, cpu), loop, *arguments)
    return _run(cpu, loop, *arguments)


def _run(cpu: bool, loop: Loop, *arguments: Any) -> list[Any]:
    fixed, carry = arguments[: -loop.carries], arguments[-loop.carries :]
    lanes = loop.lanes(arguments)
    store = Pool(lanes) if cpu and all(x.size < 2**31 for x in carry) else Batch(lanes)
    in_lanes = functools.partial(_step, loop, store.pending, cpu)
    for axes in reversed(loop.axes):
        in_lanes = jax.vmap(in_lanes, (None, axes[: len(fixed)], 0, 0), (0, 0, -1))

    @functools.partial(jax.jit, inline=True)  # so that finding its shapes does not trace it twice
    def step(i: jax.Array, fixed: Any, tables: ByPlace, others: ByPlace) -> Any:
        by_lane = {place: x.reshape(*lanes, -1) for place, x in tables.items()}
        others, writes, outputs = in_lanes(i, fixed, by_lane, others)
        return others, store.gathered(writes, tables), outputs

    def body(i: jax.Array, state: Any) -> Any:
        tables, others, writes, outputs = state
        tables = store.commit(tables, writes) if tables else tables
        others, writes, new = step(i, fixed, tables, others)
        outputs = [with_row(stack, i, x) for stack, x in zip(outputs, new, strict=True)]
        return tables, others, writes, outputs

    tables = {place: store.table(carry[place]) for place, _ in homes(loop).values()}
    others = {p: apart(x, lanes) if cpu else x for p, x in enumerate(carry) if p not in loop.tables}
    zero = jnp.int32(0)
    pending = jax.eval_shape(step, zero, fixed, tables, others)[1]
    idle = jax.tree.map(lambda x: jnp.full(x.shape, -0.0, x.dtype), pending)
    empty = [jnp.zeros((loop.most, *x.shape, *lanes[::-1]), x.dtype) for x in loop.outputs]
    state = jax.lax.fori_loop(zero, fixed[0].max(), body, (tables, others, idle, empty))
    tables, others, writes, outputs = state
    # Without the fence, XLA would fuse the last writes with the reshaping, and copy.
    final = fence(store.commit(tables, writes) if tables else tables) | others
    return loop.kept([*(joined(final.get(p, x), x.shape) for p, x in enumerate(carry)), *outputs])


def _step(loop: Loop, pending: Any, cpu: bool, *given: Any) -> Any:
    """One lane's step: the carry but for its tables, the writes to those, and the outputs."""
    kinds, uneven = loop.step.out_avals, any(axes[0] is not None for axes in loop.axes)

    def plain(i: Any, fixed: Any, tables: ByPlace, others: ByPlace) -> Any:
        count, shared, rows, _ = loop.split(fixed)
        live = i < count if uneven else True
        # It is in range already, but now the compiler knows so, and drops its checks.
        i = jnp.int32(jnp.minimum(jnp.uint32(i), loop.most - 1))
        carry: ByPlace = {p: joined(x, kinds[p].shape) for p, x in others.items()}
        for place, (home, first) in homes(loop).items():
            carry[place] = Table(tables[home], kinds[place].shape, first)
        arguments = [i, *shared, *(row_at(x, i) for x in rows), *(carry[p] for p in sorted(carry))]
        results = defer(loop.step, arguments, set().union(*loop.tables.values()))
        writes: ByPlace = {home: [] for home in tables}
        for place, (home, _) in homes(loop).items():
            writes[home] += [pending(write.only_if(live)) for write in results[place].writes]

        def unless_over(new: Any, old: Any) -> Any:
            return jax.tree.map(lambda a, b: jnp.where(live, a, b) if uneven else a, new, old)

        new = {p: jnp.asarray(as_array(x)) for p, x in enumerate(results) if p not in loop.tables}
        return (
            {p: unless_over(apart(new[p]) if cpu else new[p], x) for p, x in others.items()},
            writes,
            [unless_over(x, jnp.zeros_like(x)) for p, x in new.items() if p >= loop.carries],
        )

    if not cpu:
        return plain(*given)
    program, shapes = jax.make_jaxpr(plain, return_shape=True)(*given)
    own = (any(axes[place] is not None for axes in loop.axes) for place in range(len(given[1])))
    by_lane = jax.tree.broadcast((False, tuple(own), bool(loop.axes), bool(loop.axes)), given)
    program = fenced(flattened(program), jax.tree.leaves(by_lane))
    results = jaxpr_as_fun(program)(*jax.tree.leaves(given))
    return jax.tree.unflatten(jax.tree.structure(shapes), results)
