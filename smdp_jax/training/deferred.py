"""Turning a step's writes to its tables into data, so that a loop can make them later.

XLA updates an array in place only if it can see that every read comes before the write, and
otherwise copies it whole. It always can if the writes are made at the top of the next step. A
`where` between an old and a new table becomes a condition on the writes, for the same reason.
"""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal

from smdp_jax.core.pytree import pytree, static
from smdp_jax.training import lanes
from smdp_jax.training.forks import forks, once
from smdp_jax.training.jaxprs import part, variables

_FEW = 8  # entries that are read, or places that are written, one by one


@pytree
class Write:
    """[N] values in a row, put or added into a flat table."""

    address: Any  # or `lanes.NOWHERE`
    values: Any
    adds: bool = static()

    def only_if(self, condition: Any) -> "Write":
        return Write(jnp.where(condition, self.address, lanes.NOWHERE), self.values, self.adds)


class Table(NamedTuple):
    """An array that the step was given, or a stretch of it, and the writes made to it since."""

    flat: jax.Array
    shape: tuple[int, ...]
    writes: tuple[Write, ...] = ()
    start: Any = None  # the address of a stretch

    def entry(self, offset: Any) -> jax.Array:
        address = jnp.int32(offset if self.start is None else self.start + offset)
        return self.patched(lanes.read(self.flat, address), address)

    def patched(self, found: jax.Array, addresses: jax.Array) -> jax.Array:
        """What was found at these addresses before the writes, as it is after them."""
        for write in self.writes:
            offsets, size = addresses - write.address, len(write.values)
            hit = (write.address != lanes.NOWHERE) & (offsets >= 0) & (offsets < size)
            new = write.values[0] if size == 1 else write.values[offsets]
            found = jnp.where(hit, found + new if write.adds else new, found)
        return found


def written(traced: ClosedJaxpr, count: int) -> list[bool]:
    """Which of a step's last `count` arguments, its carry, are tables that it may write to."""
    reached = _scattered_into(traced)
    return [var in reached for var in traced.jaxpr.invars[len(traced.jaxpr.invars) - count :]]


def defer(
    traced: ClosedJaxpr,
    others: Sequence[Any],
    carry: Sequence[Any],
    tables: Sequence[bool],
    one: Any,
) -> tuple[list[Any], list[tuple[Write, ...]]]:
    """The results of `traced(*others, *carry)`, which start with the new carry. Tables are flat.

    Beside them are the writes that are still to be made to each array of that carry.
    """
    given = zip(carry, traced.in_avals[len(others) :], tables, strict=True)
    results = _interpret(
        traced, [*others, *(Table(x, a.shape) if t else x for x, a, t in given)], one
    )
    pending: list[tuple[Write, ...]] = [()] * len(carry)
    for place in np.flatnonzero(tables).tolist():
        new = results[place]
        if _is_whole_table(new) and new.flat is carry[place]:
            results[place], pending[place] = new.flat, new.writes
        else:
            results[place] = _whole(new).ravel()
    return [_whole(result) for result in results], pending


def nothing_written(shapes: Any) -> Any:
    """Writes of these shapes that change nothing."""
    zeros = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)
    return [tuple(write.only_if(False) for write in table) for table in zeros]


def commit(table: jax.Array, writes: Sequence[Write]) -> jax.Array:
    for write in writes:
        table = lanes.writer(write.adds)(table, write.address, write.values)
    return table


def _scattered_into(traced: ClosedJaxpr) -> set[Any]:
    reached = set()
    for equation in reversed(traced.jaxpr.eqns):
        name, inputs = equation.primitive.name, equation.invars
        if _RULES.get(name) is _scattered:
            reached.update(variables(inputs[:1]))
        elif name == "jit":
            marked = written(equation.params["jaxpr"], len(inputs))
            reached.update(variables(x for x, mark in zip(inputs, marked, strict=True) if mark))
    return reached


def _interpret(traced: ClosedJaxpr, arguments: Sequence[Any], one: Any = None) -> list[Any]:
    program = traced.jaxpr
    shared = set() if one is None else forks(program)
    names = [*program.constvars, *program.invars]
    known = dict(zip(names, [*traced.consts, *arguments], strict=True))

    def read(atom: Any) -> Any:
        return atom.val if isinstance(atom, Literal) else known[atom]

    for equation in program.eqns:
        inputs, outputs = [read(atom) for atom in equation.invars], None
        if any(isinstance(x, Table) for x in inputs) and equation.primitive.name in _RULES:
            outputs = _RULES[equation.primitive.name](equation, *inputs)
        if outputs is None:
            free = variables(equation.invars)
            run = part(program, [equation], free, equation.outvars)
            outputs = run(*(_whole(known[var]) for var in free))
        for var, value in zip(equation.outvars, outputs, strict=True):
            known[var] = once(_whole(value), one) if var in shared else value
    return [read(atom) for atom in program.outvars]


def _is_whole_table(value: Any) -> bool:
    return isinstance(value, Table) and value.start is None


def _whole(value: Any) -> Any:
    if not isinstance(value, Table):
        return value
    flat, size = value.flat, math.prod(value.shape)
    if value.start is None:
        for write in value.writes:
            flat = lanes.scatter(write.adds, flat, write.address, write.values)
    elif size <= _FEW:
        flat = (
            jnp.stack([value.entry(offset) for offset in range(size)])
            if size > 1
            else value.entry(0)
        )
    else:
        flat = jax.lax.dynamic_slice_in_dim(flat, value.start, size, allow_negative_indices=False)
        flat = value.patched(flat, value.start + jnp.arange(size))
    return flat.reshape(value.shape)


def _shape(equation: Any) -> tuple[int, ...]:
    return equation.outvars[0].aval.shape


def _address(place: Sequence[Any], shape: tuple[int, ...]) -> jax.Array:
    strides = (math.prod(shape[axis + 1 :]) for axis in range(len(place)))
    return sum(
        (jnp.int32(x) * stride for x, stride in zip(place, strides, strict=True)), jnp.int32(0)
    )


# Each rule gives an equation's results without making the writes, or None if it cannot.


def _inline(equation: JaxprEqn, *inputs: Any) -> Any:
    return _interpret(equation.params["jaxpr"], inputs)


def _sliced(equation: JaxprEqn, table: Any, *starts: Any) -> Any:
    """A stretch is read only once it is known which of its entries are used."""
    if not isinstance(table, Table) or equation.params.get("strides"):
        return _gathered(equation, table, *starts)
    sizes, starts = _shape(equation), equation.params.get("start_indices", starts)
    wide = next((axis for axis, size in enumerate(sizes) if size != 1), len(sizes))
    if sizes[wide + 1 :] != table.shape[wide + 1 :] or 0 in sizes:
        return _gathered(equation, table, *starts[: len(equation.invars) - 1])
    spans = zip(map(_whole, starts), sizes, table.shape, strict=True)
    corner = [jnp.clip(x, 0, whole - size) if size < whole else 0 for x, size, whole in spans]
    start = _address(corner, table.shape) + (0 if table.start is None else table.start)
    return [table._replace(shape=sizes, start=start)]


def _squeezed(equation: JaxprEqn, table: Table) -> Any:
    return None if table.start is None else [table._replace(shape=_shape(equation))]


def _gathered(equation: JaxprEqn, table: Any, *place: Any) -> Any:
    """Any other read. The same read of the entries' own addresses tells which it takes."""
    if not isinstance(table, Table) or not table.writes or table.start is not None:
        return None
    place, numbers = tuple(map(_whole, place)), jnp.arange(table.flat.size, dtype=jnp.int32)
    settings = equation.params | ({"fill_value": -1} if "fill_value" in equation.params else {})
    addresses = equation.primitive.bind(numbers.reshape(table.shape), *place, **settings)
    old = equation.primitive.bind(table.flat.reshape(table.shape), *place, **equation.params)
    return [table.patched(old, addresses)]


def _scattered(equation: JaxprEqn, table: Any, places: Any, values: Any) -> Any:
    """`.at[...]` with whole numbers on the leading axes."""
    axes, name = equation.params["dimension_numbers"], equation.primitive.name
    places, values = jnp.asarray(_whole(places)), jnp.asarray(_whole(values))
    leading = tuple(range(places.shape[-1]))
    simple = (
        _is_whole_table(table)
        and axes.scatter_dims_to_operand_dims == axes.inserted_window_dims == leading
        and values.shape == places.shape[:-1] + table.shape[len(leading) :]
        and axes.update_window_dims == tuple(range(places.ndim - 1, values.ndim))
        and equation.params["mode"] != jax.lax.GatherScatterMode.CLIP
    )
    if not simple or math.prod(places.shape[:-1]) > _FEW or not values.size:
        return None
    values, writes = -values if name == "scatter-sub" else values, list(table.writes)
    for row in np.ndindex(places.shape[:-1]):
        place = [places[*row, axis] for axis in leading]
        inside = [(x >= 0) & (x < size) for x, size in zip(place, table.shape, strict=False)]
        write = Write(_address(place, table.shape), values[row].ravel(), name != "scatter")
        writes.append(write.only_if(functools.reduce(operator.and_, inside, True)))
    return [table._replace(writes=tuple(writes))]


def _chosen(equation: JaxprEqn, condition: Any, *cases: Any) -> Any:
    """`where` between two versions of one table."""
    if len(cases) != 2 or not all(map(_is_whole_table, cases)):
        return None
    if isinstance(condition, Table) or jnp.ndim(condition) or cases[0].flat is not cases[1].flat:
        return None
    first, second = (case.writes for case in cases)
    shared = sum(a is b for a, b in zip(first, second, strict=False))
    condition = jnp.asarray(condition, dtype=bool)
    writes = (
        *first[:shared],
        *(write.only_if(~condition) for write in first[shared:]),
        *(write.only_if(condition) for write in second[shared:]),
    )
    return [cases[0]._replace(writes=writes)]


_RULES: dict[str, Callable[..., Any]] = {
    "jit": _inline,
    "select_n": _chosen,
    "dynamic_slice": _sliced,
    "gather": _gathered,
    "slice": _sliced,
    "squeeze": _squeezed,
    **dict.fromkeys(("scatter", "scatter-add", "scatter-sub"), _scattered),
}
