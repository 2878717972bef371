"""Running parts of a traced function. Only this file and `deferred` read JAX's programs."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var, jaxpr_as_fun

Arrays = Sequence[Any]
# Cheaper to do again than to store.
_FREE = ("broadcast_in_dim", "iota")
_MOST_STORED = 64  # numbers in one value that is worked out ahead for each step


def part(whole: Jaxpr, equations: list[JaxprEqn], inputs: Arrays, outputs: Arrays) -> Any:
    """The function from some of a program's variables to others, by these equations."""
    effects = frozenset().union(*(equation.effects for equation in equations))
    names = whole.debug_info.with_unknown_names()
    return jaxpr_as_fun(ClosedJaxpr(Jaxpr([], inputs, outputs, equations, effects, names), []))


def variables(atoms: Iterable[Any]) -> list[Var]:
    """Those that are no literal, each once."""
    return list(dict.fromkeys(atom for atom in atoms if not isinstance(atom, Literal)))


def hoist(
    traced: ClosedJaxpr, steps: jax.Array, by_steps: bool
) -> tuple[Arrays, Arrays, Callable[..., Arrays]]:
    """Split `traced(i, *carry)` into what can be known beforehand, and the rest.

    Returns what all steps share, what follows from each of the `steps` alone, and the function
    `(*shared, *row, *carry)` that remains. The second is random numbers above all, which vectorise
    over the steps. Without `by_steps` it is the step's number and no more.
    """
    program = traced.jaxpr
    index, *carry = program.invars
    shared, by_step = set(program.constvars), {index}
    before, ahead, late = [], [], []
    for equation in program.eqns:
        inputs = set(variables(equation.invars))
        if equation.effects or not inputs <= shared | by_step:
            late.append(equation)
        elif inputs <= shared:
            before.append(equation)
            shared.update(equation.outvars)
        elif by_steps and all(out.aval.size <= _MOST_STORED for out in equation.outvars):
            ahead.append(equation)
            by_step.update(equation.outvars)
        else:
            late.append(equation)

    wanted = {atom for equation in late for atom in variables(equation.invars)}
    late = [
        e for e in before + ahead if e.primitive.name in _FREE and e.outvars[0] in wanted
    ] + late
    made = {out for equation in late for out in equation.outvars}
    needed = variables([*(atom for equation in late for atom in equation.invars), *program.outvars])
    fixed, rows = (
        [v for v in needed if v in known and v not in made] for known in (shared, by_step)
    )
    early = part(program, before + ahead, [*program.constvars, index], fixed + rows)
    axes = [None] * len(fixed) + [0] * len(rows)
    known = jax.vmap(lambda i: early(*traced.consts, i), out_axes=axes)(steps)
    rest = part(program, late, fixed + rows + carry, program.outvars)
    return known[: len(fixed)], known[len(fixed) :], rest
