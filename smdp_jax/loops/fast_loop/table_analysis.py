"""Which parts of a loop's carry are tables, whose writes can wait until the next step.

A table's *versions* are the array that the step is given, and what these make of a version:

- `.at[i, ...]` with `set`, `add` or `subtract`, at a few places that are whole numbers on the
  leading axes, with all of the other axes;
- `where` between two versions, on one condition.

The step must return a version in the table's place. It may do anything with the array that it was
given, but may only slice the later versions. Any other array is carried as `lax.scan` carries it.
"""

import math

import jax
import numpy as np

from smdp_jax.loops.fast_loop.internals import ClosedJaxpr, Jaxpr, JaxprEqn, Var
from smdp_jax.loops.fast_loop.jaxprs import types_of, variables

FEW = 8  # entries that are read, or places that are written, one by one
SLICES = ("slice", "dynamic_slice")
_MOST_WRITES = 64  # to one table, since each read must look through them


def tables_of(step: ClosedJaxpr, carries: int) -> dict[int, set[Var]]:
    """The versions of each table, by its place among the step's last `carries` arguments."""
    program = step.jaxpr
    given = program.invars[len(program.invars) - carries :]
    found = {place: _versions(program, place, var) for place, var in enumerate(given)}
    return {place: versions for place, versions in found.items() if versions}


def _versions(program: Jaxpr, place: int, given: Var) -> set[Var] | None:
    (kind,) = types_of([given])
    # Narrower floats are worked on in single precision, so a write would round at another time.
    exact = kind.dtype in (np.float32, np.float64) or getattr(kind.dtype, "kind", "O") in "biu"
    if not exact or not kind.ndim or not 0 < kind.size < 2**31:
        return None
    versions, writes = {given}, 0
    for equation in program.eqns:
        uses = [isinstance(x, Var) and x in versions for x in equation.invars]
        name, as_operand = equation.primitive.name, uses[:1] == [True] and not any(uses[1:])
        if as_operand and _is_write(equation):
            versions.update(equation.outvars)
            writes += math.prod(types_of(equation.invars)[1].shape[:-1])
        elif name == "select_n" and uses == [False, True, True] and _has_one_condition(equation):
            versions.update(equation.outvars)
        elif not (as_operand and name in SLICES) and _uses_later(equation.invars, versions, given):
            return None
    own, others = program.outvars[place], program.outvars[:place] + program.outvars[place + 1 :]
    returned = _uses_later([own], versions, given) and not _uses_later(others, versions, given)
    return versions if returned and 0 < writes <= _MOST_WRITES else None


def _uses_later(atoms: list, versions: set[Var], given: Var) -> bool:
    return any(x in versions and x is not given for x in variables(atoms))


def _has_one_condition(equation: JaxprEqn) -> bool:
    condition = types_of(equation.invars)[0]
    return condition.dtype == bool and not condition.ndim


def _is_write(equation: JaxprEqn) -> bool:
    name, settings = equation.primitive.name, equation.params
    if name not in ("scatter", "scatter-add", "scatter-sub"):
        return False
    table, places, values = types_of(equation.invars)
    leading = tuple(range(places.shape[-1]))
    window = tuple(range(places.ndim - 1, values.ndim))
    modes = jax.lax.GatherScatterMode
    return (
        # `.at[i].apply(f)` is a scatter too, which holds its function.
        (settings["update_jaxpr"] is None if name == "scatter" else table.dtype != bool)
        and settings["mode"] in (modes.FILL_OR_DROP, modes.PROMISE_IN_BOUNDS)
        and settings["dimension_numbers"] == (window, leading, leading, (), ())
        and values.shape == places.shape[:-1] + table.shape[len(leading) :]
        and len(leading) > 0
        and 0 < math.prod(places.shape[:-1]) <= FEW
    )
