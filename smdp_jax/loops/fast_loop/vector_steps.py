"""Running a step that works on short vectors, such as a network's queues, across the lanes.

`vmap` puts the lanes first, so a CPU's innermost loops run along the short vectors, and its
reductions take one number at a time. Here the step is interpreted with the lanes on the last axis
of every array, so that each operation is a long loop over them, in vector instructions:

- A reduction is written out, as arithmetic on the array's rows.
- A read of one row, at an index that differs by lane, goes to the arrays that the row is made
  from. So of `(jobs + moves)[event]`, only `jobs + moves[event]` is computed.
- A value that takes some work and has several uses is fenced, or XLA would compute it for each.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp

from smdp_jax.base.types import Array
from smdp_jax.loops.fast_loop.internals import Jaxpr, JaxprEqn, Literal, Var
from smdp_jax.loops.fast_loop.jaxprs import (
    Atom,
    bind,
    count_uses,
    simplify,
    type_of,
    types_of,
    value_of,
    variables_in,
)
from smdp_jax.loops.fast_loop.known_operations import ELEMENTWISE
from smdp_jax.loops.fast_loop.row_reads import narrow_row_reads, reads_one_row
from smdp_jax.loops.fast_loop.traced_loop import TracedLoop
from smdp_jax.loops.fast_loop.xla_hints import fence
from smdp_jax.loops.indexing import row_at, with_row

# Tuning constants.
_MAX_UNROLLED = 128  # rows of a reduction. A longer one would take too long to compile
_MIN_STORED_WORK = 3  # operations, from which a value with several uses is stored

_FOLDS: dict[str, Callable[[Array, Array], Array]] = {
    "reduce_sum": jax.lax.add,
    "reduce_prod": jax.lax.mul,
    "reduce_max": jax.lax.max,
    "reduce_min": jax.lax.min,
    "reduce_and": jax.lax.bitwise_and,
    "reduce_or": jax.lax.bitwise_or,
}
_COSTLESS = ("reshape", "squeeze", "slice", "broadcast_in_dim", "unstack", "stop_gradient", "copy")


class _Value(NamedTuple):
    array: Array  # with a last axis of lanes, if it has them
    has_lanes: bool
    work: int = 0  # the operations that XLA would repeat in order to compute it again


def can_run_vector_steps(loop: TracedLoop) -> bool:
    """Whether a loop has one axis of lanes, which all take as many steps, and no tables."""
    return len(loop.lane_axes) == 1 and not loop.has_lanes(0) and not loop.tables


def run_vector_steps(loop: TracedLoop, *arguments: Array) -> list[Array]:
    """Compute a loop's results, as `lanes.run_lanes` does."""
    (axes,), (lanes,) = loop.lane_axes, loop.lane_shape(arguments)
    values = [
        _Value(x, False) if axis is None else _Value(jnp.moveaxis(x, axis, -1), True)
        for x, axis in zip(arguments, axes, strict=True)
    ]
    count, shared, per_step, carry = loop.split(values)
    step = narrow_row_reads(simplify(loop.step))

    def body(i: Array, state: tuple[list[Array], list[Array]]) -> tuple[list[Array], list[Array]]:
        carried, stacks = state
        rows = [x._replace(array=row_at(x.array, i)) for x in per_step]
        inputs = [_Value(i, False), *shared, *rows, *(_Value(x, True) for x in carried)]
        constants = [_Value(x, False) for x in step.consts]
        results = _interpret(step.jaxpr, [*constants, *inputs], lanes)
        outputs = zip(stacks, results[len(carried) :], strict=True)
        return results[: len(carried)], [with_row(stack, i, row) for stack, row in outputs]

    stacks = [jnp.zeros((loop.max_count, *x.shape, lanes), x.dtype) for x in loop.output_types]
    first = fence([x.array for x in carry]), stacks
    last, stacks = jax.lax.fori_loop(jnp.int32(0), count.array, body, first)
    return loop.select_used([*(jnp.moveaxis(x, -1, 0) for x in fence(last)), *stacks])


def _interpret(jaxpr: Jaxpr, inputs: Sequence[_Value], lanes: int) -> list[Array]:
    """Evaluate one lane's program for all lanes, and give every result the lanes' axis."""
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], inputs, strict=True))
    shared = _used_more_than_once(jaxpr)

    def read(atom: Atom) -> _Value:
        return _Value(value_of(atom), False) if isinstance(atom, Literal) else values[atom]

    for equation in jaxpr.eqns:
        operands, name = list(map(read, equation.invars)), equation.primitive.name
        if not any(x.has_lanes for x in operands):
            results = bind(equation, *(x.array for x in operands))
            values.update(zip(equation.outvars, (_Value(x, False) for x in results), strict=True))
            continue
        work = sum(x.work for x in operands) + (name not in _COSTLESS)
        fuses_well = name in ELEMENTWISE or name in _COSTLESS
        results = _over_lanes(equation, operands, lanes)
        for var, result in zip(equation.outvars, results, strict=True):
            if fuses_well and (var not in shared or work < _MIN_STORED_WORK):
                values[var] = _Value(result, True, work)
            else:
                values[var] = _Value(result if name == "fence" else fence(result), True)
    return [_with_lanes(read(atom), type_of(atom).shape, lanes) for atom in jaxpr.outvars]


def _used_more_than_once(jaxpr: Jaxpr) -> set[Var]:
    """The values that several equations read, or one reads for each row of a larger result."""
    found = {var for var, uses in count_uses(jaxpr).items() if uses > 1}
    for equation in jaxpr.eqns:
        size = max((x.size for x in types_of(equation.outvars)), default=0)
        if equation.primitive.name not in ("concatenate", "stack"):
            found.update(x for x in variables_in(equation.invars) if type_of(x).size < size)
    return found


def _over_lanes(equation: JaxprEqn, operands: list[_Value], lanes: int) -> list[Array]:
    """The results of one equation. `vmap`'s own rules would move the lanes to the front."""
    name, params = equation.primitive.name, equation.params
    shape, first = type_of(equation.outvars[0]).shape, operands[0].array
    own_shapes = [x.shape for x in types_of(equation.invars)]
    types = types_of([*equation.invars, *equation.outvars])

    def full_operands() -> list[Array]:
        return [_with_lanes(x, own, lanes) for x, own in zip(operands, own_shapes, strict=True)]

    if any(jnp.issubdtype(x.dtype, jax.dtypes.extended) or not x.size for x in types):
        return _by_vmap(equation, operands)
    if name in ELEMENTWISE:
        return bind(equation, *(_with_lanes(x, shape, lanes) for x in operands))
    if name == "squeeze" or (name == "reshape" and params["dimensions"] is None):
        return [first.reshape(*shape, lanes)]
    if name == "broadcast_in_dim":
        kept = (*params["broadcast_dimensions"], len(shape))
        return [jax.lax.broadcast_in_dim(first, (*shape, lanes), kept)]
    if name == "concatenate":
        return [jnp.concatenate(full_operands(), params["dimension"])]
    if name == "stack":
        return [jnp.stack(full_operands(), params["axis"])]
    if name in (*_FOLDS, "argmin", "argmax", "cumsum"):
        axes = (params["axis"],) if name == "cumsum" else tuple(params["axes"])
        if math.prod(own_shapes[0][axis] for axis in axes) <= _MAX_UNROLLED:
            return [_unrolled(equation, first, axes)]
    if reads_one_row(equation) and operands[1].has_lanes and own_shapes[0][0] <= _MAX_UNROLLED:
        return [_row_by_lane(*operands[:2]).reshape(*shape, lanes)]
    if name == "gather" and not operands[1].has_lanes and _never_fills(equation):
        addresses = jnp.arange(math.prod(own_shapes[0])).reshape(own_shapes[0])
        (picked,) = bind(equation, addresses, operands[1].array)
        return [first.reshape(-1, lanes).at[picked].get(mode="promise_in_bounds")]
    return _by_vmap(equation, operands)


def _by_vmap(equation: JaxprEqn, operands: list[_Value]) -> list[Array]:
    in_axes = [x.array.ndim - 1 if x.has_lanes else None for x in operands]
    return jax.vmap(functools.partial(bind, equation), in_axes, -1)(*(x.array for x in operands))


def _unrolled(equation: JaxprEqn, array: Array, axes: tuple[int, ...]) -> Array:
    """A reduction or a running sum, as arithmetic on the rows along those axes."""
    name = equation.primitive.name
    in_front = jnp.moveaxis(array, axes, range(len(axes)))
    rows = jnp.unstack(in_front.reshape(-1, *in_front.shape[len(axes) :]))
    if name in _FOLDS:
        return functools.reduce(_FOLDS[name], rows)
    if name == "cumsum":
        order = -1 if equation.params["reverse"] else 1
        sums = list(itertools.accumulate(rows[::order], lambda total, row: fence(total + row)))
        return jnp.stack(sums[::order], axes[0])
    # As `argmin` and `argmax` do, it takes the first of equals, and the first NaN.
    best, index = rows[0], jnp.zeros(rows[0].shape, equation.params["index_dtype"])
    for number, row in enumerate(rows[1:], 1):
        is_no_better = best <= row if name == "argmin" else best >= row
        keeps = is_no_better | (best != best)
        best, index = jnp.where(keeps, best, row), jnp.where(keeps, index, number)
    return index


def _row_by_lane(table: _Value, index: _Value) -> Array:
    """[..., lanes] each lane's row. As in `dynamic_slice`, the index is clamped."""
    if not table.has_lanes:
        rows = table.array.at[index.array.clip(0, len(table.array) - 1)].get(
            mode="promise_in_bounds"
        )
        return jnp.moveaxis(fence(rows), 0, -1)
    picked, *later = jnp.unstack(table.array)
    for number, row in enumerate(later, 1):
        picked = jnp.where(index.array >= number, row, picked)
    return picked


def _never_fills(gather: JaxprEqn) -> bool:
    return gather.params["mode"] != jax.lax.GatherScatterMode.FILL_OR_DROP


def _with_lanes(value: _Value, shape: tuple[int, ...], lanes: int) -> Array:
    """[*shape, lanes] from a value that broadcasts to that shape."""
    array = value.array if value.has_lanes else value.array[..., None]
    return jnp.broadcast_to(array, (*shape, lanes))
