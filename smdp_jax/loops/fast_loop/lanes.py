"""Running a loop for all its lanes at once, with no copy or selection of a table at any step.

`vmap` of a loop whose length differs by lane selects, at each step, between the old and the new
value of all that it carries. Here there is one loop, with `vmap` inside its step. It runs for as
long as the longest lane, and a lane that has finished disables its writes to the tables.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from smdp_jax.base.types import Array, PyTree
from smdp_jax.loops.fast_loop.deferred_writes import (
    StepValue,
    TableVersion,
    as_array,
    run_with_deferred_writes,
)
from smdp_jax.loops.fast_loop.fence_placement import insert_fences
from smdp_jax.loops.fast_loop.hoisting import hoist_costly_arithmetic
from smdp_jax.loops.fast_loop.internals import jaxpr_as_fun
from smdp_jax.loops.fast_loop.jaxprs import simplify
from smdp_jax.loops.fast_loop.table_analysis import INDEX_LIMIT
from smdp_jax.loops.fast_loop.table_packing import run_packed, table_locations
from smdp_jax.loops.fast_loop.table_stores import (
    BatchedStore,
    PooledStore,
    Tables,
    TableStore,
    Unstacked,
    restack,
    unstack_if_short,
)
from smdp_jax.loops.fast_loop.traced_loop import TracedLoop
from smdp_jax.loops.fast_loop.xla_hints import fence
from smdp_jax.loops.indexing import row_at, with_row


class _LoopState(NamedTuple):
    """What XLA's loop carries."""

    tables: Tables
    others: dict[int, Unstacked]  # the rest of the carry, by slot
    pending: PyTree  # the last step's writes, in the store's form
    outputs: list[Array]  # [max_count, ..., *lanes reversed]


class _StepResult(NamedTuple):
    others: dict[int, Unstacked]  # the new carry but for its tables, by slot
    writes: PyTree  # to the tables
    outputs: list[Array]


# From the step's number, the arguments before the carry, the tables and the rest of the carry.
_Step = Callable[[Array, tuple[Array, ...], Tables, dict[int, Unstacked]], _StepResult]


def run_lanes(loop: TracedLoop, *arguments: Array, on_cpu: bool) -> list[Array]:
    """Compute a loop's results. `on_cpu` asks for the layouts and the hints that suit a CPU."""
    if not loop.lane_axes and not loop.large_steps:
        loop, arguments = hoist_costly_arithmetic(loop, arguments)
    elif loop.lane_axes and on_cpu:
        return run_packed(functools.partial(_run, on_cpu=True), loop, *arguments)
    return _run(loop, *arguments, on_cpu=on_cpu)


def _run(loop: TracedLoop, *arguments: Array, on_cpu: bool) -> list[Array]:
    fixed, carry = arguments[: -loop.num_carries], arguments[-loop.num_carries :]
    lanes = loop.lane_shape(arguments)
    can_pool = on_cpu and all(x.size < INDEX_LIMIT for x in carry)
    store: TableStore = PooledStore(lanes) if can_pool else BatchedStore(lanes)

    step_lanes: _Step = functools.partial(_step_one_lane, loop, store, on_cpu)
    if on_cpu:
        step_lanes = functools.partial(_step_with_fences, loop, step_lanes)
    out_axes = _StepResult(others=0, writes=0, outputs=-1)  # type: ignore[arg-type]
    for axes in reversed(loop.lane_axes):
        step_lanes = jax.vmap(step_lanes, (None, axes[: len(fixed)], 0, 0), out_axes)

    @functools.partial(jax.jit, inline=True)  # so that finding its shapes does not trace it twice
    def step(
        i: Array, fixed: tuple[Array, ...], tables: Tables, others: dict[int, Unstacked]
    ) -> _StepResult:
        by_lane = {slot: table.reshape(*lanes, -1) for slot, table in tables.items()}
        result = step_lanes(i, fixed, by_lane, others)
        return result._replace(writes=store.collect(result.writes, tables))

    def commit(state: _LoopState) -> Tables:
        return store.commit(state.tables, state.pending) if state.tables else state.tables

    def body(i: Array, state: _LoopState) -> _LoopState:
        tables = commit(state)
        result = step(i, fixed, tables, state.others)
        rows = zip(state.outputs, result.outputs, strict=True)
        outputs = [with_row(stack, i, row) for stack, row in rows]
        return _LoopState(tables, result.others, result.writes, outputs)

    tables = {at.slot: store.lay_out(carry[at.slot]) for at in table_locations(loop).values()}
    others = {
        slot: unstack_if_short(x, lanes) if on_cpu else x
        for slot, x in enumerate(carry)
        if slot not in loop.tables
    }
    zero = jnp.int32(0)
    write_types = jax.eval_shape(step, zero, fixed, tables, others).writes
    no_writes = jax.tree.map(lambda x: jnp.full(x.shape, -0.0, x.dtype), write_types)
    no_outputs = [
        jnp.zeros((loop.max_count, *x.shape, *lanes[::-1]), x.dtype) for x in loop.output_types
    ]
    longest = loop.split(arguments).num_steps.max()
    last = jax.lax.fori_loop(zero, longest, body, _LoopState(tables, others, no_writes, no_outputs))
    # Without the fence, XLA would fuse the last writes with the reshaping, and copy.
    final = fence(commit(last)) | last.others
    new_carry = [restack(final.get(slot, x), x.shape) for slot, x in enumerate(carry)]
    return loop.select_used([*new_carry, *last.outputs])


def _step_one_lane(
    loop: TracedLoop,
    store: TableStore,
    on_cpu: bool,
    i: Array,
    fixed: tuple[Array, ...],
    tables: Tables,
    others: dict[int, Unstacked],
) -> _StepResult:
    """Take step `i` of one lane. If the lane has finished, the result changes nothing."""
    count, shared, per_step, _ = loop.split(fixed)
    is_running = i < count if loop.has_lanes(0) else None  # None if all lanes stop together
    # It is in range already, but this tells the compiler so, and it drops its checks.
    i = jnp.int32(jnp.minimum(jnp.uint32(i), loop.max_count - 1))

    types, locations = loop.carry_types, table_locations(loop)
    carry: dict[int, StepValue] = {
        slot: restack(x, types[slot].shape) for slot, x in others.items()
    }
    for slot, location in locations.items():
        carry[slot] = TableVersion(tables[location.slot], types[slot].shape, location.offset)
    rows = [row_at(x, i) for x in per_step]
    arguments = [i, *shared, *rows, *(carry[slot] for slot in sorted(carry))]
    results = run_with_deferred_writes(loop.step, arguments, set().union(*loop.tables.values()))

    writes: dict[int, list[PyTree]] = {slot: [] for slot in tables}
    for slot, location in locations.items():
        version = results[slot]
        assert isinstance(version, TableVersion)
        for write in version.writes:
            enabled_write = write if is_running is None else write.only_if(is_running)
            writes[location.slot].append(store.encode(enabled_write))

    def if_running(new: PyTree, otherwise: PyTree) -> PyTree:
        if is_running is None:
            return new
        return jax.tree.map(functools.partial(jnp.where, is_running), new, otherwise)

    arrays = {n: jnp.asarray(as_array(x)) for n, x in enumerate(results) if n not in loop.tables}
    new_others = {
        slot: if_running(unstack_if_short(arrays[slot]) if on_cpu else arrays[slot], old)
        for slot, old in others.items()
    }
    outputs = [if_running(x, jnp.zeros_like(x)) for n, x in arrays.items() if n >= loop.num_carries]
    return _StepResult(new_others, writes, outputs)


def _step_with_fences(
    loop: TracedLoop,
    step: _Step,
    i: Array,
    fixed: tuple[Array, ...],
    tables: Tables,
    others: dict[int, Unstacked],
) -> _StepResult:
    """Take one lane's step, with the fences that a CPU needs put into it."""
    arguments = i, fixed, tables, others
    traced, shapes = jax.make_jaxpr(step, return_shape=True)(*arguments)
    fixed_has_lanes = tuple(loop.has_lanes(position) for position in range(len(fixed)))
    carry_has_lanes = bool(loop.lane_axes)
    flags = (False, fixed_has_lanes, carry_has_lanes, carry_has_lanes)
    has_lanes = jax.tree.leaves(jax.tree.broadcast(flags, arguments))
    results = jaxpr_as_fun(insert_fences(simplify(traced), has_lanes))(*jax.tree.leaves(arguments))
    return jax.tree.unflatten(jax.tree.structure(shapes), results)
