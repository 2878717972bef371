"""Turning a step's writes to its tables into data, so that a loop can make them later.

XLA updates an array in place only if it can see that every read comes before the write, and
otherwise copies it whole. It always can if the writes are made at the top of the next step. So the
step is interpreted with a `TableVersion` in place of each table, as a store buffer works in a CPU:

- a write is added to the version's list, and changes nothing;
- a read takes the table's old entries, and applies to them the listed writes that hit them;
- a `where` between two versions becomes a condition on the writes in which they differ.
"""

import functools
import itertools
import math
import operator
from collections.abc import Container, Sequence
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np

from smdp_jax.base.pytrees import pytree, static
from smdp_jax.base.types import Array, Numeric
from smdp_jax.loops.fast_loop.internals import ClosedJaxpr, JaxprEqn, Literal, Var, jaxpr_as_fun
from smdp_jax.loops.fast_loop.jaxprs import Atom, build_jaxpr, type_of, variables_in
from smdp_jax.loops.fast_loop.table_analysis import INDEX_LIMIT, MAX_UNROLLED, SLICES
from smdp_jax.loops.fast_loop.table_reads import take


@pytree
class Write:
    """Consecutive values, to be put or added into a flat array."""

    address: Array  # [] that of the first value
    values: Array  # [N]
    enabled: Array  # [] bool. Only if it holds is the write made, and the address in range.
    adds: bool = static()

    def only_if(self, condition: Array) -> "Write":
        return Write(self.address, self.values, self.enabled & condition, self.adds)


class TableVersion(NamedTuple):
    """A table as it was when the step began, and the writes made to it since."""

    flat: Array  # its rows in order, each of which may be packed with other tables' rows
    shape: tuple[int, ...]
    offset: int  # the address of its first entry in `flat`
    writes: tuple[Write, ...] = ()

    @property
    def strides(self) -> list[int]:
        inner = (math.prod(self.shape[axis + 1 :]) for axis in range(1, len(self.shape)))
        return [len(self.flat) // self.shape[0], *inner]

    def address(self, index: Sequence[Numeric]) -> Array:
        """Where an index on some leading axes begins in `flat`."""
        terms = map(operator.mul, index, self.strides)
        return functools.reduce(operator.add, terms) + self.offset

    def original(self) -> Array:
        """The table without the writes, in its own shape."""
        rows = self.flat.reshape(self.shape[0], -1)
        return rows[:, self.offset : self.offset + math.prod(self.shape[1:])].reshape(self.shape)

    def apply_writes(self, entries: Array, addresses: Array) -> Array:
        """Bring entries that were read from the original, at these addresses, up to date."""
        for write in self.writes:
            offsets, size = addresses - write.address, len(write.values)
            hit = write.enabled & (offsets >= 0) & (offsets < size)
            new = write.values[0] if size == 1 else write.values[jnp.clip(offsets, 0, size - 1)]
            entries = jnp.where(hit, entries + new if write.adds else new, entries)
        return entries


StepValue: TypeAlias = Array | TableVersion


def run_with_deferred_writes(
    step: ClosedJaxpr, arguments: Sequence[StepValue], versions: Container[Var]
) -> list[StepValue]:
    """Interpret a step, in which each of the `versions` from `find_tables` is a `TableVersion`."""
    jaxpr = step.jaxpr
    environment = dict(zip(jaxpr.invars, arguments, strict=True))

    def read(atom: Atom) -> StepValue:
        return atom.val if isinstance(atom, Literal) else environment[atom]

    for equation in jaxpr.eqns:
        name, inputs = equation.primitive.name, list(map(read, equation.invars))
        tables = [x for x in inputs if isinstance(x, TableVersion)]
        arrays = [x for x in inputs if not isinstance(x, TableVersion)]
        makes_version = bool(equation.outvars) and equation.outvars[0] in versions
        outputs: Sequence[StepValue]
        if makes_version and name == "select_n":
            (condition,), (if_false, if_true) = arrays, tables
            outputs = [_select_version(condition, if_false, if_true)]
        elif makes_version:
            indices, values = map(as_array, inputs[1:])  # either may be another table, read whole
            outputs = [_write(name, tables[0], indices, values)]
        elif name in SLICES and tables:
            outputs = [_read_slice(equation, tables[0], starts=arrays)]
        else:
            free = variables_in(equation.invars)
            run = jaxpr_as_fun(build_jaxpr(jaxpr, [equation], free, equation.outvars))
            outputs = run(*(as_array(environment[var]) for var in free))
        environment.update(zip(equation.outvars, outputs, strict=True))
    return list(map(read, jaxpr.outvars))


def as_array(value: StepValue) -> Array:
    if not isinstance(value, TableVersion):
        return value
    assert not value.writes, "only a table that was not written to is used whole"
    return value.original()


def _read_slice(equation: JaxprEqn, table: TableVersion, starts: Sequence[Array]) -> Array:
    """A `slice`, or a `dynamic_slice` at these starts, of a table's version."""
    sizes, params = type_of(equation.outvars[0]).shape, equation.params
    corner = params.get("start_indices") or [
        jnp.clip(_as_int32(start), 0, whole - size) if size < whole else 0  # as XLA clamps it
        for start, size, whole in zip(starts, sizes, table.shape, strict=True)
    ]
    strides = np.multiply(params.get("strides") or 1, table.strides)
    first = table.address(corner)
    if not 0 < math.prod(sizes) <= MAX_UNROLLED:
        whole_slice = equation.primitive.bind(table.original(), *starts, **params)
        ranges = (jnp.int32(jnp.arange(n) * int(x)) for n, x in zip(sizes, strides, strict=True))
        return table.apply_writes(whole_slice, first + sum(jnp.ix_(*ranges)))
    offsets = tuple(int(strides @ index) for index in np.ndindex(sizes))
    entries = [
        table.apply_writes(entry, first + offset)
        for entry, offset in zip(take(table.flat, first, offsets), offsets, strict=True)
    ]
    return (jnp.stack(entries) if len(entries) > 1 else entries[0]).reshape(sizes)


def _write(scatter: str, table: TableVersion, indices: Array, values: Array) -> TableVersion:
    """The version after the scatter of this name, with one `Write` for each of its indices."""
    indices, values, writes = _as_int32(indices), jnp.asarray(values), list(table.writes)
    if scatter == "scatter-sub":
        values = -values
    for row in np.ndindex(indices.shape[:-1]):
        index = [indices[*row, axis] for axis in range(indices.shape[-1])]
        in_range = ((x >= 0) & (x < size) for x, size in zip(index, table.shape, strict=False))
        enabled = functools.reduce(operator.and_, in_range)
        adds = scatter != "scatter"
        writes.append(Write(table.address(index), values[row].ravel(), enabled, adds))
    return table._replace(writes=tuple(writes))


def _select_version(
    condition: Array, if_false: TableVersion, if_true: TableVersion
) -> TableVersion:
    condition = jnp.asarray(condition)
    is_same = map(operator.is_, if_false.writes, if_true.writes)
    common = len(list(itertools.takewhile(bool, is_same)))
    writes = (
        *if_true.writes[:common],
        *(write.only_if(~condition) for write in if_false.writes[common:]),
        *(write.only_if(condition) for write in if_true.writes[common:]),
    )
    return if_true._replace(writes=writes)


def _as_int32(index: Array) -> Array:
    """Integers of any type. Those that do not fit stay out of range, on their own side."""
    index = jnp.asarray(index)
    if not np.can_cast(index.dtype, np.int32):
        index = jnp.clip(index, max(np.iinfo(index.dtype).min, -1), INDEX_LIMIT - 1)
    return index.astype(jnp.int32)
