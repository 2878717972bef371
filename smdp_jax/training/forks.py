"""Keeping XLA from working out one value many times over.

On a CPU it makes a kernel of each result of a step, with its own copy of all the cheap arithmetic
that leads there. A learner's error goes to every table, so it was computed once for each. XLA
never copies a division, and dividing by 1 changes nothing.
"""

import collections
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Jaxpr, Var

from smdp_jax.training.jaxprs import DEAR, variables

_LONG = 25  # equations, from which on a copy costs more than a kernel of their own


def forks(program: Jaxpr) -> set[Var]:
    """The variables that end a long chain of cheap equations, and go on to different results."""
    ways: dict[Var, set[frozenset[Any]]] = collections.defaultdict(set)
    for result in variables(program.outvars):
        ways[result].add(frozenset([result]))
    for equation in reversed(program.eqns):
        ends = frozenset().union(*(way for out in equation.outvars for way in ways[out]))
        if ends and equation.primitive.name.startswith(("scatter", *DEAR)):
            ends = frozenset([id(equation)])
        for var in variables(equation.invars) if ends else ():
            ways[var].add(ends)

    chains: dict[Var, frozenset[int]] = collections.defaultdict(frozenset)
    found = set()
    for number, equation in enumerate(program.eqns):
        chain = frozenset([number]).union(*(chains[var] for var in variables(equation.invars)))
        for out in () if equation.primitive.name in DEAR else equation.outvars:
            form: Any = out.aval
            plain = form.size == 1 and form.dtype in (jnp.bool_, jnp.float32, jnp.float64)
            if plain and len(chain) >= _LONG and len(ways[out]) > 1:
                found.add(out)
            else:
                chains[out] = chain
    return found


def once(value: jax.Array, one: jax.Array) -> jax.Array:
    """The value itself. XLA must not be able to tell that `one` is 1."""
    if value.dtype == bool:
        return value.astype(one.dtype) / one > 0
    return value / one.astype(value.dtype)
