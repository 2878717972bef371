"""Laying a learner's tables side by side, so that all of a state's entries share a cache line.

Many lanes' tables do not fit in a core's cache, so a step waits once for each line that it reads.
The tables are packed before an outer loop, if nothing touches them but one loop within its step.
The first one's place then holds them all, and the others' places a number that nothing reads.
"""

import collections
import dataclasses
import itertools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from smdp_jax.loops.fast_loop.internals import JaxprEqn, Var
from smdp_jax.loops.fast_loop.jaxprs import Arrays, array_type, closed, types_of
from smdp_jax.loops.fast_loop.traced_loop import Loop, loop_p

_WIDEST = 16  # entries in one table's row


def run_packed(run: Callable[..., list[Any]], loop: Loop, *arguments: Any) -> list[Any]:
    """`run(loop, *arguments)`, with the most tables packed that can be."""
    program, first = loop.step.jaxpr, len(arguments) - loop.carries
    inner = (x for x in program.eqns if x.primitive is loop_p and not x.params["loop"].axes)
    candidates = [(equation, _handed_through(loop, equation)) for equation in inner]
    equation, pairs = max(candidates, key=lambda it: len(it[1]), default=(None, {}))
    kinds = [loop.step.out_avals[place] for place in pairs]
    if equation is None or len(pairs) < 2 or sum(x.size for x in kinds) >= 2**31:
        return run(loop, *arguments)

    lanes, rows, widths = loop.lanes(arguments), kinds[0].shape[0], row_widths(kinds)
    given, renamed = list(arguments), dict[Var, Var]()
    tables = [given[first + p].reshape(*lanes, rows, -1) for p in pairs]
    stand_ins = [jnp.concatenate(tables, -1), *[jnp.zeros(lanes, bool)] * (len(pairs) - 1)]
    for place, x in zip(pairs, stand_ins, strict=True):
        given[first + place], kind = x, array_type(x.shape[len(lanes) :], x.dtype)
        renamed |= {program.invars[first + place]: Var(kind)}
        renamed |= {program.outvars[place]: Var(kind)}

    def rename(atoms: Arrays) -> list[Any]:
        return [renamed.get(x, x) if isinstance(x, Var) else x for x in atoms]

    within = dataclasses.replace(equation.params["loop"], packed=tuple(pairs.values()))
    inside = equation.replace(
        invars=rename(equation.invars), outvars=rename(equation.outvars), params={"loop": within}
    )
    equations = [inside if x is equation else x for x in program.eqns]
    step = closed(program, equations, rename(program.invars), rename(program.outvars))
    results = run(dataclasses.replace(loop, step=step, used=(True,) * len(loop.used)), *given)
    columns = jax.lax.split(results[next(iter(pairs))], widths, len(lanes) + 1)
    for place, x in zip(pairs, columns, strict=True):
        results[place] = x.reshape(arguments[first + place].shape)
    return loop.kept(results)


def homes(loop: Loop) -> dict[int, tuple[int, int]]:
    """For each table, the place in the carry that holds it, and the address of its first entry."""
    widths = row_widths([loop.step.out_avals[place] for place in loop.packed])
    firsts = zip(loop.packed, itertools.accumulate(widths, initial=0), strict=False)
    return {p: (p, 0) for p in loop.tables} | {p: (loop.packed[0], first) for p, first in firsts}


def row_widths(kinds: Arrays) -> list[int]:
    return [math.prod(x.shape[1:]) for x in kinds]


def _handed_through(loop: Loop, equation: JaxprEqn) -> dict[int, int]:
    """The most tables of one length and type, by place in the outer and in the inner carry."""
    program, inner = loop.step.jaxpr, equation.params["loop"]
    atoms = [*(x for each in program.eqns for x in each.invars), *program.outvars]
    uses = collections.Counter(x for x in atoms if isinstance(x, Var))
    outer = {var: place for place, var in enumerate(program.invars[-loop.carries :])}
    results: Any = dict(zip(inner.kept(range(len(inner.used))), equation.outvars, strict=True))
    groups: dict[Any, dict[int, int]] = collections.defaultdict(dict)
    for place in () if inner.packed else inner.tables:
        old, new = equation.invars[place - inner.carries], results.get(place)
        handed = isinstance(old, Var) and old in outer and program.outvars[outer[old]] is new
        if handed and uses[old] == uses[new] == 1:
            (table,) = types_of([old])
            if table.size <= _WIDEST * table.shape[0]:
                groups[table.shape[0], table.dtype][outer[old]] = place
    return max(groups.values(), key=len, default={})
