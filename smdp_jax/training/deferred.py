"""Turning a step's writes to its tables into data, so that a loop can make them later.

XLA updates an array in place only if it can see that every read comes before the write, and
otherwise copies it whole. It always can if the writes are made at the top of the next step. A
`where` between an old and a new table becomes a condition on the writes, for the same reason.
"""

import dataclasses
import functools
import itertools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal, jaxpr_as_fun

from smdp_jax.core.indexing import take
from smdp_jax.core.pytree import pytree, static
from smdp_jax.training.jaxprs import closed, variables

FEW = 8  # entries that are read, or places that are written, one by one


@pytree
class Write:
    """[N] values in a row, put or added into a flat table."""

    address: Any
    values: Any
    made: Any  # [] bool. Only then is the address in range.
    adds: bool = static()

    def only_if(self, condition: Any) -> "Write":
        return (
            self
            if condition is True
            else Write(self.address, self.values, self.made & condition, self.adds)
        )


class Columns(NamedTuple):
    """Where a table lies in a wider one, whose flat entries these are."""

    flat: jax.Array
    stride: int
    first: int
    width: int

    def address(self, own: Any) -> Any:
        row = jnp.int32(jax.lax.div(jnp.uint32(own), jnp.uint32(self.width)))  # unsigned is quicker
        return own + row * (self.stride - self.width) + self.first


class Table(NamedTuple):
    """An array that the step was given, or a stretch of it, and the writes made to it since."""

    flat: jax.Array
    shape: tuple[int, ...]
    writes: tuple[Write, ...] = ()
    start: Any = None  # the address of a stretch
    columns: Columns | None = None

    def entries(self, size: int) -> list[jax.Array]:
        """Those of a short stretch."""
        if self.columns is None:
            found = take(self.flat, self.start, size)
        else:
            at_once = size if size <= self.columns.width else 1
            starts = (self.columns.address(self.start + n) for n in range(0, size, at_once))
            found = [x for start in starts for x in take(self.columns.flat, start, at_once)]
        return [self.patched(x, self.start + n) for n, x in enumerate(found)]

    def patched(self, found: jax.Array, addresses: jax.Array) -> jax.Array:
        """What was found at these addresses before the writes, as it is after them."""
        for write in self.writes:
            offsets, size = addresses - write.address, len(write.values)
            hit = write.made & (offsets >= 0) & (offsets < size)
            new = write.values[0] if size == 1 else write.values[offsets]
            found = jnp.where(hit, found + new if write.adds else new, found)
        return found


def written(traced: ClosedJaxpr, count: int) -> list[bool]:
    """Which of a step's last `count` arguments, its carry, are tables that it may write to."""
    program = traced.jaxpr
    reached: set[Any] = set()
    for equation in reversed(program.eqns):
        rule = _RULES.get(equation.primitive.name)
        if rule is _scattered or (rule in (_split, _reshaped) and reached & {*equation.outvars}):
            reached.update(variables(equation.invars[:1]))
    return [var in reached for var in program.invars[len(program.invars) - count :]]


def defer(
    traced: ClosedJaxpr, others: Sequence[Any], carry: Sequence[Any]
) -> tuple[list[Any], list[tuple[Write, ...]]]:
    """The results of `traced(*others, *carry)`, which start with the new carry.

    Beside them are the writes that are still to be made to each `Table` of the carry. Its result
    is then None or, if it changes in some other way too, its new entries.
    """
    results = _interpret(traced, [*others, *carry])
    pending: list[tuple[Write, ...]] = [()] * len(carry)
    for place, (old, new) in enumerate(zip(carry, results, strict=False)):
        if isinstance(old, Table) and _is_whole_table(new) and new.flat is old.flat:
            results[place], pending[place] = None, new.writes
        elif isinstance(old, Table):
            results[place] = _whole(new).ravel()
    return [_whole(result) for result in results], pending


def scatter(table: jax.Array, write: Write) -> jax.Array:
    """A flat table after the write."""
    axes = jax.lax.ScatterDimensionNumbers((0,), (), (0,))
    change = jax.lax.scatter_add if write.adds else jax.lax.scatter
    return change(
        table, jnp.where(write.made, write.address, -1)[None], write.values, axes, mode="drop"
    )


def _interpret(traced: ClosedJaxpr, arguments: Sequence[Any]) -> list[Any]:
    program = traced.jaxpr
    known = dict(zip(program.invars, arguments, strict=True))

    def read(atom: Any) -> Any:
        return atom.val if isinstance(atom, Literal) else known[atom]

    for equation in program.eqns:
        inputs, outputs = [read(atom) for atom in equation.invars], None
        if any(isinstance(x, Table) for x in inputs) and equation.primitive.name in _RULES:
            outputs = _RULES[equation.primitive.name](equation, *inputs)
        if outputs is None:
            free = variables(equation.invars)
            run = jaxpr_as_fun(closed(program, [equation], free, equation.outvars))
            outputs = run(*(_whole(known[var]) for var in free))
        known.update(zip(equation.outvars, outputs, strict=True))
    return [read(atom) for atom in program.outvars]


def _is_whole_table(value: Any) -> bool:
    return isinstance(value, Table) and value.start is None


def _whole(value: Any) -> Any:
    if not isinstance(value, Table):
        return value
    flat, size = value.flat, math.prod(value.shape)
    if value.start is None:
        flat = functools.reduce(scatter, value.writes, flat)
    elif size <= FEW:
        entries = value.entries(size)
        flat = jnp.stack(entries) if size > 1 else entries[0]
    else:
        flat = jax.lax.dynamic_slice_in_dim(flat, value.start, size, allow_negative_indices=False)
        flat = value.patched(flat, value.start + jnp.arange(size))
    return flat.reshape(value.shape)


def _shape(equation: Any) -> tuple[int, ...]:
    return equation.outvars[0].aval.shape


def _address(place: Sequence[Any], shape: tuple[int, ...]) -> jax.Array:
    terms = [
        jnp.int32(x) * math.prod(shape[axis + 1 :]) for axis, x in enumerate(place) if x is not None
    ]
    return functools.reduce(operator.add, terms) if terms else jnp.int32(0)


# Each rule gives an equation's results without making the writes, or None if it cannot.


def _sliced(equation: JaxprEqn, table: Any, *starts: Any) -> Any:
    """A stretch is read only once it is known which of its entries are used."""
    if not isinstance(table, Table) or equation.params.get("strides"):
        return _gathered(equation, table, *starts)
    sizes, starts = _shape(equation), equation.params.get("start_indices", starts)
    wide = next((axis for axis, size in enumerate(sizes) if size != 1), len(sizes))
    if sizes[wide + 1 :] != table.shape[wide + 1 :] or 0 in sizes:
        return _gathered(equation, table, *starts[: len(equation.invars) - 1])
    spans = zip(map(_whole, starts), sizes, table.shape, strict=True)
    corner = [jnp.clip(x, 0, whole - size) if size < whole else None for x, size, whole in spans]
    start = _address(corner, table.shape)
    start = start if table.start is None else table.start + start
    return [table._replace(shape=sizes, start=start)]


def _split(equation: JaxprEqn, table: Table) -> Any:
    """Into tables that are columns of this one."""
    widths = equation.params["sizes"]
    plain = table.start is None and table.columns is None and not table.writes
    if not plain or (len(table.shape), equation.params["axis"]) != (2, 1):
        return None
    parts = jax.lax.split(table.flat.reshape(table.shape), widths, 1)
    firsts = itertools.accumulate(map(int, widths), initial=0)
    return [
        Table(x.ravel(), x.shape, columns=Columns(table.flat, table.shape[1], first, x.shape[1]))
        for x, first in zip(parts, firsts, strict=False)
    ]


def _reshaped(equation: JaxprEqn, table: Table) -> Any:
    """Columns, with their rows kept whole."""
    rows_kept = _shape(equation)[:1] == table.shape[:1] and not equation.params["dimensions"]
    whole_columns = table.columns is not None and table.start is None
    return [table._replace(shape=_shape(equation))] if rows_kept and whole_columns else None


def _concatenated(equation: JaxprEqn, *parts: Any) -> Any:
    """All the columns of a table, each back in its place."""
    if not all(_is_whole_table(x) and x.columns and len(x.shape) == 2 for x in parts):
        return None
    flat, stride, _, _ = parts[0].columns
    firsts = list(itertools.accumulate((x.columns.width for x in parts), initial=0))
    in_place = firsts == [*(x.columns.first for x in parts), stride]
    if not (
        in_place and equation.params["dimension"] and all(x.columns.flat is flat for x in parts)
    ):
        return None
    writes = (
        dataclasses.replace(w, address=x.columns.address(w.address))
        for x in parts
        for w in x.writes
    )
    return [Table(flat, _shape(equation), tuple(writes))]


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
    if not simple or math.prod(places.shape[:-1]) > FEW or not values.size:
        return None
    values, writes = -values if name == "scatter-sub" else values, list(table.writes)
    for row in np.ndindex(places.shape[:-1]):
        place = [places[*row, axis] for axis in leading]
        inside = [(x >= 0) & (x < size) for x, size in zip(place, table.shape, strict=False)]
        made = functools.reduce(operator.and_, inside, True)
        writes.append(
            Write(_address(place, table.shape), values[row].ravel(), made, name != "scatter")
        )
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
    "select_n": _chosen,
    "dynamic_slice": _sliced,
    "gather": _gathered,
    "slice": _sliced,
    "split": _split,
    "reshape": _reshaped,
    "concatenate": _concatenated,
    "squeeze": _squeezed,
    **dict.fromkeys(("scatter", "scatter-add", "scatter-sub"), _scattered),
}
