"""Running parts of a traced function. Only this, `deferred` and `forks` read JAX's programs."""

import typing
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var, jaxpr_as_fun

from smdp_jax.core.randomness import is_key

Arrays = Sequence[Any]
# Lanes vectorise a dear function as it is, but one seed alone does so only over its steps.
Ahead = typing.Literal["nothing", "draws", "all"]
# Cheaper to do again than to store.
_FREE = ("broadcast_in_dim", "iota")
DEAR = ("rsqrt", "div", "exp", "expm1", "log", "sqrt")
_MOST_STORED = 2**20  # numbers in one value that is drawn ahead, over all steps


def part(whole: Jaxpr, equations: list[JaxprEqn], inputs: Arrays, outputs: Arrays) -> Any:
    """The function from some of a program's variables to others, by these equations."""
    effects = frozenset().union(*(equation.effects for equation in equations))
    names = whole.debug_info.with_unknown_names()
    return jaxpr_as_fun(ClosedJaxpr(Jaxpr([], inputs, outputs, equations, effects, names), []))


def variables(atoms: Iterable[Any]) -> list[Var]:
    """Those that are no literal, each once."""
    return list(dict.fromkeys(atom for atom in atoms if not isinstance(atom, Literal)))


def hoist(
    traced: ClosedJaxpr, steps: jax.Array, ahead: Ahead
) -> tuple[Arrays, Arrays, Callable[..., Arrays]]:
    """Split `traced(i, *carry)` into what can be known beforehand, and the rest.

    Returns what all steps share; what is worked out `ahead` for each of the `steps`;
    and the function `(i, *shared, *drawn, *carry)` that remains.
    """
    program = traced.jaxpr
    index, *carry = program.invars
    shared, by_step, drawn = set(program.constvars), {index}, set[Var]()
    early, late = [], []
    for equation in program.eqns:
        inputs, outputs = set(variables(equation.invars)), equation.outvars
        small = all(out.aval.size * len(steps) <= _MOST_STORED for out in outputs)
        # Steps are no lanes, so a rule for lanes must not be applied across them.
        movable = not equation.effects and equation.primitive.name != "custom_vmap_call"
        known = movable and inputs <= shared | by_step
        if known and inputs <= shared:
            shared.update(outputs)
        elif known and ahead != "nothing" and small:
            by_step.update(outputs)
            dear = equation.primitive.name in DEAR and ahead == "all"
            if dear or any(var in drawn or is_key(var.aval) for var in inputs):
                drawn.update(outputs)
        else:
            known = False
        early += [equation] * known
        stored = known and set(outputs) <= shared | drawn and equation.primitive.name not in _FREE
        late += [equation] * (not stored)

    late, needed = _leading_to(late, program.outvars)
    fixed, rows = ([var for var in needed if var in known] for known in (shared, drawn))
    work_out = part(
        program, _leading_to(early, fixed + rows)[0], [*program.constvars, index], fixed + rows
    )
    axes = [None] * len(fixed) + [0] * len(rows)
    values = jax.vmap(lambda i: work_out(*traced.consts, i), out_axes=axes)(steps)
    rest = part(program, late, [index, *fixed, *rows, *carry], program.outvars)
    return values[: len(fixed)], values[len(fixed) :], rest


def _leading_to(equations: list[JaxprEqn], results: Arrays) -> tuple[list[JaxprEqn], list[Var]]:
    """The equations that these results need, and the variables that those need in turn."""
    kept, needed = [], dict.fromkeys(variables(results))
    for equation in reversed(equations):
        if equation.effects or not needed.keys().isdisjoint(equation.outvars):
            kept.append(equation)
            for made in equation.outvars:
                needed.pop(made, None)
            needed |= dict.fromkeys(variables(equation.invars))
    return kept[::-1], list(needed)
