"""Turning a step's writes to its tables into data, so that a loop can make them later.

XLA updates an array in place only if it can see that every read comes before the write, and
otherwise copies it whole. It always can if the writes are made at the top of the next step. A
`where` between an old and a new table becomes a condition on the writes, for the same reason.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal

from smdp_jax.core.pytree import pytree, static
from smdp_jax.training.jaxprs import part, variables

_MOST_ROWS = 16  # in one write


@pytree
class Write:
    """`table.at[place].add(values)`, or `.set`, where the condition holds."""

    place: tuple[Any, ...]  # a whole number for each leading axis
    values: Any
    condition: Any
    adds: bool = static()

    def only_if(self, condition: Any) -> "Write":
        return Write(self.place, self.values, self.condition & condition, self.adds)

    def merged(self, old: Any, new: Any) -> Any:
        return old + new if self.adds else new


class Table(NamedTuple):
    """An array that the step was given, and the writes that it has made to it since."""

    base: jax.Array
    writes: tuple[Write, ...] = ()


def defer(
    traced: ClosedJaxpr, others: Sequence[Any], carry: Sequence[Any]
) -> tuple[list[Any], list[tuple[Write, ...]]]:
    """The results of `traced(*others, *carry)`, which start with the new carry.

    Beside them are the writes that are still to be made to each array of that carry.
    """
    tables = [Table(x) if x.ndim and not _is_key(x) else x for x in carry]
    results = _interpret(traced, [*others, *tables])
    pending: list[tuple[Write, ...]] = [()] * len(carry)
    for place, (old, new) in enumerate(zip(carry, results, strict=False)):
        if isinstance(new, Table) and new.base is old:
            results[place], pending[place] = new
    return [_whole(result) for result in results], pending


def nothing_written(writes: Any) -> Any:
    """Writes of these shapes that change nothing."""
    return jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), writes)


def commit(table: jax.Array, writes: Sequence[Write]) -> jax.Array:
    return functools.reduce(_write, writes, table)


@jax.custom_batching.custom_vmap
def _write(table: jax.Array, write: Write) -> jax.Array:
    """By slices, since a scatter would keep one seed's loop out of a single CPU kernel."""
    values = write.values[(None,) * len(write.place)]
    corner = *write.place, *[jnp.int32(0)] * write.values.ndim
    old = jax.lax.dynamic_slice(table, corner, values.shape, allow_negative_indices=False)
    new = jnp.where(write.condition, write.merged(old, values), old)
    return jax.lax.dynamic_update_slice(table, new, corner, allow_negative_indices=False)


@_write.def_vmap
def _write_lanes(lanes: int, batched: Any, table: jax.Array, write: Write) -> tuple[Any, bool]:
    axes = jax.tree.map(lambda has: 0 if has else None, tuple(batched))
    return jax.vmap(_scatter, axes)(table, write), True


def _scatter(table: jax.Array, write: Write) -> jax.Array:
    first, *others = write.place
    place = table.at[jnp.where(write.condition, first, -1), *others]
    change = place.add if write.adds else place.set
    return change(write.values, mode="drop", wrap_negative_indices=False)


def _interpret(traced: ClosedJaxpr, arguments: Sequence[Any]) -> list[Any]:
    program = traced.jaxpr
    known = dict(
        zip([*program.constvars, *program.invars], [*traced.consts, *arguments], strict=True)
    )

    def read(atom: Any) -> Any:
        return atom.val if isinstance(atom, Literal) else known[atom]

    for equation in program.eqns:
        inputs = [read(atom) for atom in equation.invars]
        run = functools.partial(_run, program, equation)
        outputs = None
        if any(isinstance(x, Table) for x in inputs) and equation.primitive.name in _RULES:
            outputs = _RULES[equation.primitive.name](equation, run, *inputs)
        known.update(zip(equation.outvars, outputs or run(*map(_whole, inputs)), strict=True))
    return [read(atom) for atom in program.outvars]


def _run(program: Any, equation: JaxprEqn, *inputs: Any) -> list[Any]:
    given = {id(atom): x for atom, x in zip(equation.invars, inputs, strict=True)}
    free = variables(equation.invars)
    return part(program, [equation], free, equation.outvars)(*(given[id(atom)] for atom in free))


def _whole(value: Any) -> Any:
    return (
        functools.reduce(_scatter, value.writes, value.base) if isinstance(value, Table) else value
    )


def _is_key(x: Any) -> bool:
    return jax.dtypes.issubdtype(x.dtype, jax.dtypes.prng_key)


# Each rule gives an equation's results without making the writes, or None if it cannot.


def _inline(equation: JaxprEqn, run: Any, *inputs: Any) -> Any:
    return _interpret(equation.params["jaxpr"], inputs)


def _read(equation: JaxprEqn, run: Any, table: Any, *place: Any) -> Any:
    """Read the old table, and patch the entries that were written since."""
    if not isinstance(table, Table) or not table.writes:
        return None
    place, base = tuple(map(_whole, place)), table.base
    numbers = jnp.arange(base.size, dtype=jnp.int32).reshape(base.shape)
    settings = equation.params | ({"fill_value": -1} if "fill_value" in equation.params else {})
    found, entries = run(base, *place)[0], equation.primitive.bind(numbers, *place, **settings)
    for write in table.writes:
        first = numbers[write.place].ravel()[0]
        offset = entries - first
        hit = write.condition & (offset >= 0) & (offset < write.values.size)
        new = write.values if not write.values.ndim else write.values.ravel()[offset]
        found = jnp.where(hit, write.merged(found, new), found)
    return [found]


def _scattered(equation: JaxprEqn, run: Any, table: Any, places: Any, values: Any) -> Any:
    """`.at[...]` with whole numbers on the leading axes."""
    axes, name = equation.params["dimension_numbers"], equation.primitive.name
    places, values = jnp.asarray(_whole(places)), jnp.asarray(_whole(values))
    leading, count = tuple(range(places.shape[-1])), math.prod(places.shape[:-1])
    simple = (
        isinstance(table, Table)
        and axes.scatter_dims_to_operand_dims == axes.inserted_window_dims == leading
        and values.shape == places.shape[:-1] + table.base.shape[len(leading) :]
        and axes.update_window_dims == tuple(range(places.ndim - 1, values.ndim))
        and equation.params["mode"] != jax.lax.GatherScatterMode.CLIP
    )
    if not simple or not 0 < count <= _MOST_ROWS:
        return None
    values = -values if name == "scatter-sub" else values
    writes = list(table.writes)
    for row in np.ndindex(places.shape[:-1]):
        place = tuple(places[*row, axis].astype(jnp.int32) for axis in leading)
        inside = [(x >= 0) & (x < size) for x, size in zip(place, table.base.shape, strict=False)]
        writes.append(
            Write(place, values[row], functools.reduce(jnp.logical_and, inside), name != "scatter")
        )
    return [table._replace(writes=tuple(writes))]


def _chosen(equation: JaxprEqn, run: Any, condition: Any, *cases: Any) -> Any:
    """`where` between two versions of one table."""
    if len(cases) != 2 or not all(isinstance(case, Table) for case in cases):
        return None
    if isinstance(condition, Table) or jnp.ndim(condition) or cases[0].base is not cases[1].base:
        return None
    first, second = (case.writes for case in cases)
    shared = sum(a is b for a, b in zip(first, second, strict=False))
    condition = jnp.asarray(condition, dtype=bool)
    writes = (
        *first[:shared],
        *(write.only_if(~condition) for write in first[shared:]),
        *(write.only_if(condition) for write in second[shared:]),
    )
    return [Table(cases[0].base, writes)]


_RULES: dict[str, Callable[..., Any]] = {
    "jit": _inline,
    "select_n": _chosen,
    **dict.fromkeys(("dynamic_slice", "gather", "slice"), _read),
    **dict.fromkeys(("scatter", "scatter-add", "scatter-sub"), _scattered),
}
