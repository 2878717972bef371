"""Turning a step's writes to its tables into data, so that a loop can make them later.

XLA updates an array in place only if it can see that every read comes before the write, and
otherwise copies it whole. It always can if the writes are made at the top of the next step. A
`where` between an old and a new table becomes a condition on the writes, for the same reason.
"""

import functools
import itertools
import math
import operator
from collections.abc import Container
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.pytrees import pytree, static
from smdp_jax.loops.fast_loop.internals import ClosedJaxpr, JaxprEqn, Literal, Var, jaxpr_as_fun
from smdp_jax.loops.fast_loop.jaxprs import Arrays, closed, types_of, variables
from smdp_jax.loops.fast_loop.table_analysis import FEW, SLICES
from smdp_jax.loops.fast_loop.table_reads import take


@pytree
class Write:
    """[N] values in a row, put or added into a flat array."""

    address: Any
    values: Any
    made: Any  # [] bool. Only then is the address in range.
    adds: bool = static()

    def only_if(self, condition: Any) -> "Write":
        made = self.made if condition is True else self.made & condition
        return Write(self.address, self.values, made, self.adds)


class Table(NamedTuple):
    """A version of a table: where its rows lie in a flat array, and the writes made since."""

    flat: jax.Array
    shape: tuple[int, ...]
    first: int  # the address of its first entry
    writes: tuple[Write, ...] = ()

    @property
    def strides(self) -> list[int]:
        inner = (math.prod(self.shape[axis + 1 :]) for axis in range(1, len(self.shape)))
        return [len(self.flat) // self.shape[0], *inner]

    def address(self, corner: Arrays) -> Any:
        steps = map(operator.mul, corner, self.strides)
        return functools.reduce(operator.add, steps) + self.first

    def as_given(self) -> jax.Array:
        rows = self.flat.reshape(self.shape[0], -1)
        return rows[:, self.first : self.first + math.prod(self.shape[1:])].reshape(self.shape)

    def patched(self, found: jax.Array, addresses: Any) -> jax.Array:
        """What was found at these addresses before the writes, as it is after them."""
        for write in self.writes:
            offsets, size = addresses - write.address, len(write.values)
            hit = write.made & (offsets >= 0) & (offsets < size)
            new = write.values[0] if size == 1 else write.values[jnp.clip(offsets, 0, size - 1)]
            found = jnp.where(hit, found + new if write.adds else new, found)
        return found


def defer(step: ClosedJaxpr, arguments: Arrays, versions: Container[Var]) -> list[Any]:
    """`step(*arguments)`, in which each of the `versions` is a `Table`. `tables` has the forms."""
    program = step.jaxpr
    known = dict(zip(program.invars, arguments, strict=True))

    def read(atom: Any) -> Any:
        return atom.val if isinstance(atom, Literal) else known[atom]

    for equation in program.eqns:
        inputs, name = list(map(read, equation.invars)), equation.primitive.name
        outputs: Arrays
        if equation.outvars and equation.outvars[0] in versions:
            outputs = [_chosen(*inputs) if name == "select_n" else _written(name, *inputs)]
        elif name in SLICES and isinstance(inputs[0], Table):
            outputs = [_sliced(equation, *inputs)]
        else:
            free = variables(equation.invars)
            run = jaxpr_as_fun(closed(program, [equation], free, equation.outvars))
            outputs = run(*(as_array(known[var]) for var in free))
        known.update(zip(equation.outvars, outputs, strict=True))
    return list(map(read, program.outvars))


def as_array(value: Any) -> jax.Array:
    if not isinstance(value, Table):
        return value
    assert not value.writes, "only a table that was not written to is used whole"
    return value.as_given()


def _sliced(equation: JaxprEqn, table: Table, *starts: Any) -> jax.Array:
    sizes, settings = types_of(equation.outvars)[0].shape, equation.params
    corner = settings.get("start_indices") or [
        jnp.clip(_as_int32(start), 0, whole - size) if size < whole else 0
        for start, size, whole in zip(starts, sizes, table.shape, strict=True)
    ]
    steps = np.multiply(settings.get("strides") or 1, table.strides)
    start = table.address(corner)
    if not 0 < math.prod(sizes) <= FEW:
        ranges = (jnp.int32(jnp.arange(n) * int(x)) for n, x in zip(sizes, steps, strict=True))
        found = equation.primitive.bind(table.as_given(), *starts, **settings)
        return table.patched(found, start + sum(jnp.ix_(*ranges)))
    offsets = tuple(int(steps @ place) for place in np.ndindex(sizes))
    pairs = zip(take(table.flat, start, offsets), offsets, strict=True)
    entries = [table.patched(found, start + offset) for found, offset in pairs]
    return (jnp.stack(entries) if len(entries) > 1 else entries[0]).reshape(sizes)


def _written(name: str, table: Table, places: Any, values: Any) -> Table:
    places, values, writes = _as_int32(places), jnp.asarray(values), list(table.writes)
    values = -values if name == "scatter-sub" else values
    for row in np.ndindex(places.shape[:-1]):
        corner = [places[*row, axis] for axis in range(places.shape[-1])]
        inside = ((x >= 0) & (x < size) for x, size in zip(corner, table.shape, strict=False))
        made = functools.reduce(operator.and_, inside)
        writes.append(Write(table.address(corner), values[row].ravel(), made, name != "scatter"))
    return table._replace(writes=tuple(writes))


def _chosen(condition: Any, otherwise: Table, then: Table) -> Table:
    condition = jnp.asarray(condition)
    shared = len([*itertools.takewhile(bool, map(operator.is_, otherwise.writes, then.writes))])
    writes = (
        *then.writes[:shared],
        *(write.only_if(~condition) for write in otherwise.writes[shared:]),
        *(write.only_if(condition) for write in then.writes[shared:]),
    )
    return then._replace(writes=writes)


def _as_int32(index: Any) -> jax.Array:
    """Whole numbers of any type. Those that do not fit stay out of range, on their own side."""
    index = jnp.asarray(index)
    if not np.can_cast(index.dtype, np.int32):
        index = jnp.clip(index, max(np.iinfo(index.dtype).min, -1), 2**31 - 1)
    return index.astype(jnp.int32)
