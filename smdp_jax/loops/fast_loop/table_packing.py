"""Laying a learner's tables side by side, so that all of a state's entries share a cache line.

Many lanes' tables do not fit in a core's cache, so a step waits once for each line that it reads.
An [S, A] table of preferences and an [S] table of values cost two waits, but packed as [S, A + 1]
they cost one.

Packing copies the tables, so it is done once around an outer loop, such as that over the rounds of
training, for tables that nothing touches but one inner loop. The first table's slot then holds them
all, and the others' slots hold a flag that nothing reads.
"""

import collections
import dataclasses
import itertools
import math
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp

from smdp_jax.base.types import Array
from smdp_jax.loops.fast_loop.internals import ClosedJaxpr, JaxprEqn, ShapedArray, Var
from smdp_jax.loops.fast_loop.jaxprs import Atom, array_type, build_jaxpr, type_of
from smdp_jax.loops.fast_loop.table_analysis import INDEX_LIMIT
from smdp_jax.loops.fast_loop.traced_loop import TracedLoop, loop_p

_MAX_ROW_WIDTH = 16  # entries: a row of this many float32 fills a 64-byte cache line by itself


class TableLocation(NamedTuple):
    """Where a table is kept."""

    slot: int  # the one that holds it: its own, unless it is packed
    offset: int  # the address of its first entry there


class _LoopRunner(Protocol):
    def __call__(self, loop: TracedLoop, *arguments: Array) -> list[Array]: ...


class _Packing(NamedTuple):
    """Tables of one length and dtype, which an outer loop hands to an inner one."""

    inner_loop: JaxprEqn
    inner_slots: dict[int, int]  # by slot in the outer loop


def run_packed(run: _LoopRunner, loop: TracedLoop, *arguments: Array) -> list[Array]:
    """`run(loop, *arguments)`, with as many tables packed as can be."""
    packing = _choose_packing(loop)
    if packing is None:
        return run(loop, *arguments)
    slots = list(packing.inner_slots)
    table_types = [loop.carry_types[slot] for slot in slots]
    lanes, first_carry = loop.lane_shape(arguments), len(arguments) - loop.num_carries

    num_rows = table_types[0].shape[0]
    tables = [arguments[first_carry + slot].reshape(*lanes, num_rows, -1) for slot in slots]
    stand_ins = [jnp.concatenate(tables, -1), *[jnp.zeros(lanes, bool)] * (len(slots) - 1)]
    packed_arguments, new_types = list(arguments), {}
    for slot, stand_in in zip(slots, stand_ins, strict=True):
        packed_arguments[first_carry + slot] = stand_in
        new_types[slot] = array_type(stand_in.shape[len(lanes) :], stand_in.dtype)

    step = _packed_step(loop, packing, new_types)
    results = run(dataclasses.replace(loop.with_all_results(), step=step), *packed_arguments)
    unpacked = jax.lax.split(results[slots[0]], _row_widths(table_types), len(lanes) + 1)
    for slot, table in zip(slots, unpacked, strict=True):
        results[slot] = table.reshape(arguments[first_carry + slot].shape)
    return loop.select_used(results)


def table_locations(loop: TracedLoop) -> dict[int, TableLocation]:
    """Where each of a loop's tables is kept, by its own slot."""
    locations = {slot: TableLocation(slot, 0) for slot in loop.tables}
    widths = _row_widths(loop.carry_types[slot] for slot in loop.packed)
    for slot, offset in zip(loop.packed, itertools.accumulate(widths, initial=0), strict=False):
        locations[slot] = TableLocation(loop.packed[0], offset)
    return locations


def _row_widths(table_types: Iterable[ShapedArray]) -> list[int]:
    return [math.prod(x.shape[1:]) for x in table_types]


def _choose_packing(loop: TracedLoop) -> _Packing | None:
    """The largest group of tables that one inner loop is handed, or None if none is worth it."""
    candidates = [
        _Packing(equation, _packable_tables(loop, equation))
        for equation in loop.step.jaxpr.eqns
        if equation.primitive is loop_p and not equation.params["loop"].lane_axes
    ]
    best = max(candidates, key=lambda packing: len(packing.inner_slots), default=None)
    if best is None or len(best.inner_slots) < 2:
        return None
    size = sum(loop.carry_types[slot].size for slot in best.inner_slots)
    return best if size < INDEX_LIMIT else None


def _packable_tables(outer: TracedLoop, equation: JaxprEqn) -> dict[int, int]:
    """The `inner_slots` of the largest group that the inner loop of this equation is handed."""
    jaxpr, inner = outer.step.jaxpr, equation.params["loop"]
    if inner.packed:
        return {}
    atoms = [*(x for each in jaxpr.eqns for x in each.invars), *jaxpr.outvars]
    uses = collections.Counter(x for x in atoms if isinstance(x, Var))
    outer_slots = {var: slot for slot, var in enumerate(jaxpr.invars[-outer.num_carries :])}
    results = dict(zip(inner.select_used(range(len(inner.used))), equation.outvars, strict=True))
    groups: dict[Hashable, dict[int, int]] = collections.defaultdict(dict)
    for slot in inner.tables:
        before, after = equation.invars[slot - inner.num_carries], results.get(slot)
        if not isinstance(before, Var) or before not in outer_slots or after is None:
            continue
        # The table must go straight in, and straight back out to the same slot.
        if jaxpr.outvars[outer_slots[before]] is after and uses[before] == uses[after] == 1:
            table = type_of(before)
            if table.size <= _MAX_ROW_WIDTH * table.shape[0]:
                groups[table.shape[0], table.dtype][outer_slots[before]] = slot
    return max(groups.values(), key=len, default={})


def _packed_step(
    loop: TracedLoop, packing: _Packing, new_types: dict[int, ShapedArray]
) -> ClosedJaxpr:
    """The outer step, with new types in the packed slots, and its inner loop told of them."""
    jaxpr = loop.step.jaxpr
    first_carry = len(jaxpr.invars) - loop.num_carries
    renamed: dict[Atom, Var] = {}
    for slot, new_type in new_types.items():
        renamed[jaxpr.invars[first_carry + slot]] = Var(new_type)
        renamed[jaxpr.outvars[slot]] = Var(new_type)

    def rename(atoms: Sequence[Atom]) -> list[Atom]:
        return [renamed.get(x, x) if isinstance(x, Var) else x for x in atoms]

    old = packing.inner_loop
    inner = dataclasses.replace(old.params["loop"], packed=tuple(packing.inner_slots.values()))
    new = old.replace(
        invars=rename(old.invars),
        outvars=[renamed.get(x, x) for x in old.outvars],
        params={"loop": inner},
    )
    equations = [new if equation is old else equation for equation in jaxpr.eqns]
    inputs = [renamed.get(x, x) for x in jaxpr.invars]
    return build_jaxpr(jaxpr, equations, inputs, rename(jaxpr.outvars))
