"""Taking a jaxpr apart, and putting parts together. The jaxpr must have no effects.

A jaxpr is JAX's record of a traced function: a list of equations, each of which applies one
primitive to some *atoms*, and defines new variables. An atom is a variable or a literal.
"""

import collections
from collections.abc import Hashable, Iterable, Sequence
from typing import TypeAlias, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike

from smdp_jax.base.types import Array
from smdp_jax.loops.fast_loop.internals import (
    ClosedJaxpr,
    Jaxpr,
    JaxprEqn,
    Literal,
    ShapedArray,
    Var,
    dce_jaxpr,
    jaxpr_as_fun,
    jaxprs_in_params,
)

Atom: TypeAlias = Var | Literal


def build_jaxpr(
    original: Jaxpr,
    equations: list[JaxprEqn],
    inputs: Sequence[Var],
    outputs: Sequence[Atom],
    constants: Sequence[object] = (),
) -> ClosedJaxpr:
    """The program from some of another's variables to others, by these equations.

    If `constants` are given, they are the values of all the original's constant variables.
    """
    constant_variables = original.constvars if constants else []
    debug_info = original.debug_info.with_unknown_names()
    jaxpr = Jaxpr(constant_variables, inputs, outputs, equations, frozenset(), debug_info)
    return ClosedJaxpr(jaxpr, constants)


def bind(equation: JaxprEqn, *operands: Array) -> list[Array]:
    """Apply an equation's operation to these operands, of any shapes unless it is a call."""
    if body := next(iter(jaxprs_in_params(equation.params)), None):  # a call, which JAX must bind
        inputs = [Var(atom.aval) for atom in equation.invars]
        alone = build_jaxpr(body, [equation.replace(invars=[*inputs])], inputs, equation.outvars)
        return jaxpr_as_fun(alone)(*operands)
    results = equation.primitive.bind(*operands, **equation.params)
    return results if equation.primitive.multiple_results else [results]


def array_type(shape: Sequence[int], dtype: DTypeLike) -> ShapedArray:
    return jax.typeof(jax.ShapeDtypeStruct(shape, dtype))


def type_of(atom: Atom) -> ShapedArray:
    """The shape and dtype of an atom. `known_operations` admits no values but plain arrays."""
    return cast(ShapedArray, atom.aval)


def types_of(atoms: Iterable[Atom]) -> tuple[ShapedArray, ...]:
    return tuple(map(type_of, atoms))


def value_of(literal: Literal) -> Array:
    return jnp.asarray(literal.val, type_of(literal).dtype)


def variables_in(atoms: Iterable[Atom]) -> list[Var]:
    """The atoms that are not literals, each once."""
    return list(dict.fromkeys(atom for atom in atoms if not isinstance(atom, Literal)))


def count_uses(jaxpr: Jaxpr) -> collections.Counter[Var]:
    """For each variable, the equations that read it, and 1 more if it is a result."""
    readers = [jaxpr.outvars, *(equation.invars for equation in jaxpr.eqns)]
    return collections.Counter(var for atoms in readers for var in variables_in(atoms))


def simplify(traced: ClosedJaxpr, *, differentiable: bool = False) -> ClosedJaxpr:
    """The same program with its `jit`s inlined, and common subexpressions and dead code removed.

    Unless it must stay `differentiable`, calls with a custom derivative are inlined too.
    """
    # For each kind of call, the parameter that holds its body.
    inlined = {"jit": "jaxpr"} | ({} if differentiable else {"custom_jvp_call": "call_jaxpr"})
    equations: list[JaxprEqn] = []
    computed: dict[Hashable, list[Var]] = {}

    def identity(atom: Atom) -> Hashable:
        return (np.asarray(atom.val).tobytes(), atom.aval) if isinstance(atom, Literal) else atom

    def inline(jaxpr: Jaxpr, renamed: dict[Var, Atom]) -> list[Atom]:
        def read(atoms: Sequence[Atom]) -> list[Atom]:
            return [atom if isinstance(atom, Literal) else renamed[atom] for atom in atoms]

        for equation in jaxpr.eqns:
            inputs, name = read(equation.invars), equation.primitive.name
            body = equation.params.get(inlined.get(name, ""))
            outputs: Sequence[Atom]
            if body and not body.consts:
                outputs = inline(body.jaxpr, dict(zip(body.jaxpr.invars, inputs, strict=True)))
            elif name == "select_n" and isinstance(inputs[0], Literal):
                outputs = [inputs[1 + int(inputs[0].val)]]
            else:
                key = equation.primitive, *map(identity, inputs), *equation.params.items()
                if key not in computed:
                    computed[key] = [Var(out.aval) for out in equation.outvars]
                    equations.append(equation.replace(inputs, computed[key]))
                outputs = computed[key]
            renamed.update(zip(equation.outvars, outputs, strict=True))
        return read(jaxpr.outvars)

    whole = traced.jaxpr
    outputs = inline(whole, {var: var for var in (*whole.constvars, *whole.invars)})
    flat = build_jaxpr(whole, equations, whole.invars, outputs, traced.consts).jaxpr
    live, _ = dce_jaxpr(flat, [True] * len(outputs), instantiate=True)
    return ClosedJaxpr(live, traced.consts)


def backward_slice(
    equations: list[JaxprEqn], results: Sequence[Atom]
) -> tuple[list[JaxprEqn], list[Var]]:
    """The equations that these results depend on, and the variables that those take as inputs."""
    kept, needed = [], dict.fromkeys(variables_in(results))
    for equation in reversed(equations):
        if not needed.keys().isdisjoint(equation.outvars):
            kept.append(equation)
            for defined in equation.outvars:
                needed.pop(defined, None)
            needed |= dict.fromkeys(variables_in(equation.invars))
    return kept[::-1], list(needed)
