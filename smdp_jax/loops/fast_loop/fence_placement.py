"""Where a step needs a `fence`, so that a CPU does its arithmetic once, and in vectors.

XLA makes a loop over the lanes for each result of a step, and fuses into it a copy of all the cheap
arithmetic that leads there. So work that feeds several results is repeated. And a loop that also
reads from scattered addresses is vectorised badly. A fence ends such a fusion.
"""

import collections
import itertools
from collections.abc import Hashable

import jax.numpy as jnp

from smdp_jax.loops.fast_loop.hoisting import COSTLY_ARITHMETIC
from smdp_jax.loops.fast_loop.internals import ClosedJaxpr, Jaxpr, JaxprEqn, Var
from smdp_jax.loops.fast_loop.jaxprs import build_jaxpr, type_of, variables_in
from smdp_jax.loops.fast_loop.known_operations import SCATTERS
from smdp_jax.loops.fast_loop.table_analysis import MAX_UNROLLED
from smdp_jax.loops.fast_loop.table_reads import take_p
from smdp_jax.loops.fast_loop.xla_hints import fence_p

_READS = ("dynamic_slice", "gather")
_COSTLESS = ("squeeze", "reshape", "broadcast_in_dim", "convert_element_type", "slice")
# Of each kind of write, the position of the operand that holds the new values.
_WRITTEN_OPERAND = {"dynamic_update_slice": 1} | dict.fromkeys(SCATTERS, 2)
# A tuning constant: from this many equations on, their result is stored and not computed again.
_MIN_STORED_CHAIN = 10


def insert_fences(step: ClosedJaxpr, has_lanes: list[bool]) -> ClosedJaxpr:
    """Add a fence around each scattered read, at each fork and before each write.

    Args:
        step: One lane's step.
        has_lanes: For each of its arguments, whether that differs between lanes.
    """
    jaxpr = step.jaxpr
    fenced = _around_reads(jaxpr, set(itertools.compress(jaxpr.invars, has_lanes)))
    # `take` fences its own results.
    taken = {
        var for equation in jaxpr.eqns if equation.primitive is take_p for var in equation.outvars
    }
    fenced |= _forks(jaxpr, fenced | taken)
    fenced |= _written_values(jaxpr)

    equations = []
    for equation in jaxpr.eqns:
        unfenced = [Var(out.aval) if out in fenced else out for out in equation.outvars]
        equations.append(equation.replace(outvars=unfenced))
        equations += [
            equation.replace([before], [after], fence_p, {}, frozenset())
            for before, after in zip(unfenced, equation.outvars, strict=True)
            if before is not after
        ]
    return build_jaxpr(jaxpr, equations, jaxpr.invars, jaxpr.outvars, step.consts)


def _around_reads(jaxpr: Jaxpr, has_lanes: set[Var]) -> set[Var]:
    """The indices of each read that differs by lane, and its value where that is first used."""
    fenced, read_values = set[Var](), set[Var]()
    for equation in jaxpr.eqns:
        name, inputs = equation.primitive.name, variables_in(equation.invars)
        if not has_lanes.isdisjoint(inputs):
            has_lanes.update(equation.outvars)
        indices = inputs[1:]
        is_scattered_read = name in _READS and not has_lanes.isdisjoint(indices)
        if is_scattered_read and type_of(equation.invars[0]).size > MAX_UNROLLED:
            fenced.update(indices)
            read_values.update(equation.outvars)
        elif name in _COSTLESS and not read_values.isdisjoint(inputs):
            read_values.update(equation.outvars)
        else:
            fenced.update(read_values.intersection(inputs))
    return fenced


def _written_values(jaxpr: Jaxpr) -> set[Var]:
    """The arrays that are written into others.

    XLA may fuse the reading of a slice into a write that overlaps it, and so overwrite entries that
    it has yet to read (its issue 49176).
    """
    values = variables_in(
        equation.invars[_WRITTEN_OPERAND[equation.primitive.name]]
        for equation in jaxpr.eqns
        if equation.primitive.name in _WRITTEN_OPERAND
    )
    return {var for var in values if type_of(var).size > 1}


def _forks(jaxpr: Jaxpr, fenced: set[Var]) -> set[Var]:
    """The single numbers that take some work to compute, and go on to different results."""
    destinations = _destinations(jaxpr, fenced)
    # For each variable, the equations that XLA would repeat in order to compute it again.
    unstored_work: dict[Var, frozenset[int]] = collections.defaultdict(frozenset)
    forks = set()
    for number, equation in enumerate(jaxpr.eqns):
        own = frozenset([] if equation.primitive.name in _COSTLESS else [number])
        work = own.union(*(unstored_work[var] for var in variables_in(equation.invars)))
        for out in set(equation.outvars) - fenced:
            is_expensive = len(work) >= _MIN_STORED_CHAIN or _is_costly(equation)
            if type_of(out).size == 1 and is_expensive and len(destinations[out]) > 1:
                forks.add(out)
            else:
                unstored_work[out] = work
    return forks


def _destinations(jaxpr: Jaxpr, fenced: set[Var]) -> dict[Var, set[frozenset[Hashable]]]:
    """For each use of each variable, the results or fences that it leads to."""
    destinations: dict[Var, set[frozenset[Hashable]]] = collections.defaultdict(set)
    for result in variables_in(jaxpr.outvars):
        destinations[result].add(frozenset([result]))
    for equation in reversed(jaxpr.eqns):
        ends = frozenset().union(*(use for out in equation.outvars for use in destinations[out]))
        if not ends:
            continue
        if not fenced.isdisjoint(equation.outvars):
            ends = frozenset([id(equation)])
        for var in variables_in(equation.invars):
            destinations[var].add(ends)
    return destinations


def _is_costly(equation: JaxprEqn) -> bool:
    name = equation.primitive.name
    if name not in ("max", "min", "convert_element_type"):
        return name in COSTLY_ARITHMETIC
    # Clipping a float, or rounding it to an integer, takes several instructions because of NaN.
    operand, result = type_of(equation.invars[0]), type_of(equation.outvars[0])
    guards_nan = name != "convert_element_type" or jnp.issubdtype(result.dtype, jnp.integer)
    return guards_nan and jnp.issubdtype(operand.dtype, jnp.floating)
