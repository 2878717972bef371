"""Which arrays of a loop's carry are tables, whose writes can wait until the next step.

A table's *versions* are the array that the step is given, and what these make of a version:

- `.at[i, ...]` with `set`, `add` or `subtract`, at a few integer indices on the leading axes, with
  all of the other axes;
- `where` between two versions, on one condition.

The step must return a version in the table's own slot. It may do anything with the array that it
was given, but may only slice the later versions. Any other array is carried as `lax.scan` would.
"""

import math
from collections.abc import Sequence

import jax
import numpy as np

from smdp_jax.loops.fast_loop.internals import ClosedJaxpr, Jaxpr, JaxprEqn, Var
from smdp_jax.loops.fast_loop.jaxprs import Atom, type_of, types_of, variables_in

# Up to this many entries are read, written or carried one by one. Each makes the program longer.
MAX_UNROLLED = 8
INDEX_LIMIT = 2**31  # an array must be smaller than this, for int32 to address it
SLICES = ("slice", "dynamic_slice")
_MAX_WRITES = 64  # to one table in one step, since each later read must look through them all


def find_tables(step: ClosedJaxpr, num_carries: int) -> dict[int, set[Var]]:
    """The versions of each table, by its slot among the step's last `num_carries` arguments."""
    jaxpr = step.jaxpr
    carry = jaxpr.invars[len(jaxpr.invars) - num_carries :]
    candidates = {slot: _find_versions(jaxpr, slot, var) for slot, var in enumerate(carry)}
    return {slot: versions for slot, versions in candidates.items() if versions}


def _find_versions(jaxpr: Jaxpr, slot: int, original: Var) -> set[Var] | None:
    """The versions of the array in this slot, or None if it is not a table."""
    aval = type_of(original)
    # Narrower floats are worked on in single precision, so a write would round at another time.
    is_exact = aval.dtype in (np.float32, np.float64) or getattr(aval.dtype, "kind", "O") in "biu"
    if not is_exact or not aval.ndim or not 0 < aval.size < INDEX_LIMIT:
        return None
    versions, num_writes = {original}, 0

    def has_later_version(atoms: Sequence[Atom]) -> bool:
        return any(x in versions and x is not original for x in variables_in(atoms))

    for equation in jaxpr.eqns:
        name = equation.primitive.name
        is_version = [isinstance(x, Var) and x in versions for x in equation.invars]
        is_first_operand = is_version[:1] == [True] and not any(is_version[1:])
        if is_first_operand and _is_write(equation):
            versions.update(equation.outvars)
            indices = type_of(equation.invars[1])
            num_writes += math.prod(indices.shape[:-1])
        elif name == "select_n" and is_version == [False, True, True] and _is_on_one_flag(equation):
            versions.update(equation.outvars)
        elif not (is_first_operand and name in SLICES) and has_later_version(equation.invars):
            return None
    other_results = jaxpr.outvars[:slot] + jaxpr.outvars[slot + 1 :]
    is_returned = has_later_version([jaxpr.outvars[slot]]) and not has_later_version(other_results)
    return versions if is_returned and 0 < num_writes <= _MAX_WRITES else None


def _is_on_one_flag(select: JaxprEqn) -> bool:
    condition = type_of(select.invars[0])
    return condition.dtype == bool and not condition.ndim


def _is_write(equation: JaxprEqn) -> bool:
    """Whether an equation is a scatter of the form that the module's docstring describes."""
    name, params = equation.primitive.name, equation.params
    if name not in ("scatter", "scatter-add", "scatter-sub"):
        return False
    table, indices, values = types_of(equation.invars)
    leading = tuple(range(indices.shape[-1]))
    window = tuple(range(indices.ndim - 1, values.ndim))
    modes = jax.lax.GatherScatterMode
    return (
        # `.at[i].apply(f)` is a scatter too, which holds its function.
        (params["update_jaxpr"] is None if name == "scatter" else table.dtype != bool)
        and params["mode"] in (modes.FILL_OR_DROP, modes.PROMISE_IN_BOUNDS)
        and params["dimension_numbers"] == (window, leading, leading, (), ())
        and values.shape == indices.shape[:-1] + table.shape[len(leading) :]
        and len(leading) > 0
        and 0 < math.prod(indices.shape[:-1]) <= MAX_UNROLLED
    )
