"""Where a step needs a `fence`, so that a CPU does its arithmetic once, and in vectors.

XLA makes a loop over the lanes for each result of a step, with its own copy of all the cheap
arithmetic that leads there. It vectorises that loop badly if it also reads from a table.
"""

import collections
import itertools
from typing import Any

import jax.numpy as jnp

from smdp_jax.loops.fast_loop.hoisting import DEAR
from smdp_jax.loops.fast_loop.internals import ClosedJaxpr, Jaxpr, JaxprEqn, Var
from smdp_jax.loops.fast_loop.jaxprs import closed, types_of, variables
from smdp_jax.loops.fast_loop.known_operations import SCATTERS
from smdp_jax.loops.fast_loop.table_reads import take_p
from smdp_jax.loops.fast_loop.xla_hints import fence_p

_READS = ("dynamic_slice", "gather")
_FREE = ("squeeze", "reshape", "broadcast_in_dim", "convert_element_type", "slice")
_LONG = 10  # equations, from which on a copy costs more than storing their result
_FEW = 8


def fenced(traced: ClosedJaxpr, by_lane: list[bool]) -> ClosedJaxpr:
    """The same program, with a fence around each read, at each fork and before each write."""
    program = traced.jaxpr
    places = _around_reads(program, set(itertools.compress(program.invars, by_lane)))
    takes = [equation for equation in program.eqns if equation.primitive is take_p]
    places |= _forks(program, places.union(*(equation.outvars for equation in takes)))
    places |= _written_values(program)
    equations = []
    for equation in program.eqns:
        raw = [Var(out.aval) if out in places else out for out in equation.outvars]
        equations.append(equation.replace(outvars=raw))
        equations += [
            equation.replace([before], [out], fence_p, {}, frozenset())
            for before, out in zip(raw, equation.outvars, strict=True)
            if before is not out
        ]
    return closed(program, equations, program.invars, program.outvars, traced.consts)


def _around_reads(program: Jaxpr, by_lane: set[Var]) -> set[Var]:
    places, read = set[Var](), set[Var]()
    for equation in program.eqns:
        name, inputs = equation.primitive.name, variables(equation.invars)
        by_lane.update(() if by_lane.isdisjoint(inputs) else equation.outvars)
        scattered = name in _READS and not by_lane.isdisjoint(inputs[1:])
        if scattered and types_of(equation.invars)[0].size > _FEW:
            places.update(inputs[1:])
        elif name not in _FREE or read.isdisjoint(inputs):
            places.update(read.intersection(inputs))
            continue
        read.update(equation.outvars)
    return places


def _written_values(program: Jaxpr) -> set[Var]:
    """XLA may fuse the reading of a stretch into a write that overlaps it (its issue 49176)."""
    places = {"dynamic_update_slice": 1} | dict.fromkeys(SCATTERS, 2)
    writes = (x for x in program.eqns if x.primitive.name in places)
    values = variables(x.invars[places[x.primitive.name]] for x in writes)
    return {x for x in values if types_of([x])[0].size > 1}


def _forks(program: Jaxpr, fences: set[Var]) -> set[Var]:
    """The variables that end a long chain of cheap equations, and go on to different results."""
    ways: dict[Var, set[frozenset[Any]]] = collections.defaultdict(set)
    for result in variables(program.outvars):
        ways[result].add(frozenset([result]))
    for equation in reversed(program.eqns):
        ends = frozenset().union(*(way for out in equation.outvars for way in ways[out]))
        if ends and not fences.isdisjoint(equation.outvars):
            ends = frozenset([id(equation)])
        for var in variables(equation.invars) if ends else ():
            ways[var].add(ends)

    chains: dict[Var, frozenset[int]] = collections.defaultdict(frozenset)
    found = set()
    for number, equation in enumerate(program.eqns):
        own = frozenset([] if equation.primitive.name in _FREE else [number])
        chain = own.union(*(chains[var] for var in variables(equation.invars)))
        for out in set(equation.outvars) - fences:
            long = len(chain) >= _LONG or _is_dear(equation)
            if types_of([out])[0].size == 1 and long and len(ways[out]) > 1:
                found.add(out)
            else:
                chains[out] = chain
    return found


def _is_dear(equation: JaxprEqn) -> bool:
    """Clipping a float, or rounding it to a whole number, takes several instructions for NaN."""
    name = equation.primitive.name
    if name not in ("max", "min", "convert_element_type"):
        return name in DEAR
    given, result = (x.dtype for x in types_of([equation.invars[0], *equation.outvars]))
    guarded = name != "convert_element_type" or jnp.issubdtype(result, jnp.integer)
    return guarded and jnp.issubdtype(given, jnp.floating)
