"""Taking a traced function apart, and putting parts together. It must have no effects."""

from collections.abc import Iterable, Sequence
from typing import Any

import jax
import numpy as np

from smdp_jax.loops.fast_loop.internals import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var, dce_jaxpr

Arrays = Sequence[Any]


def closed(
    whole: Jaxpr, equations: list[JaxprEqn], inputs: Arrays, outputs: Arrays, constants: Arrays = ()
) -> ClosedJaxpr:
    """The program from some of another's variables to others, by these equations."""
    names, given = whole.debug_info.with_unknown_names(), whole.constvars if constants else []
    return ClosedJaxpr(Jaxpr(given, inputs, outputs, equations, frozenset(), names), constants)


def array_type(shape: Sequence[int], dtype: Any) -> Any:
    return jax.typeof(jax.ShapeDtypeStruct(shape, dtype))


def types_of(atoms: Any) -> tuple[Any, ...]:
    return tuple(atom.aval for atom in atoms)


def variables(atoms: Iterable[Any]) -> list[Var]:
    """Those that are no literal, each once."""
    return list(dict.fromkeys(atom for atom in atoms if not isinstance(atom, Literal)))


def flattened(traced: ClosedJaxpr, final: bool = True) -> ClosedJaxpr:
    """The same program with its `jit`s written out, and nothing done twice or for nothing.

    If no slope will be taken of it, it is `final`, and needs no rules for slopes nor their inputs.
    """
    calls = {"jit": "jaxpr"} | ({"custom_jvp_call": "call_jaxpr"} if final else {})
    equations: list[JaxprEqn] = []
    done: dict[Any, list[Var]] = {}

    def identity(atom: Any) -> Any:
        return (np.asarray(atom.val).tobytes(), atom.aval) if isinstance(atom, Literal) else atom

    def write_out(program: Jaxpr, known: dict[Var, Any]) -> list[Any]:
        def read(atoms: Arrays) -> list[Any]:
            return [atom if isinstance(atom, Literal) else known[atom] for atom in atoms]

        for equation in program.eqns:
            inputs, settings = read(equation.invars), equation.params
            called = settings.get(calls.get(equation.primitive.name, ""))
            if called and not called.consts:
                inner = called.jaxpr
                outputs = write_out(inner, dict(zip(inner.invars, inputs, strict=True)))
            elif equation.primitive.name == "select_n" and isinstance(inputs[0], Literal):
                outputs = [inputs[1 + int(inputs[0].val)]]
            else:
                work = equation.primitive, *map(identity, inputs), *settings.items()
                if work not in done:
                    done[work] = [Var(out.aval) for out in equation.outvars]
                    equations.append(equation.replace(inputs, done[work]))
                outputs = done[work]
            known.update(zip(equation.outvars, outputs, strict=True))
        return read(program.outvars)

    whole = traced.jaxpr
    outputs = write_out(whole, {var: var for var in (*whole.constvars, *whole.invars)})
    flat = closed(whole, equations, whole.invars, outputs, traced.consts).jaxpr
    return ClosedJaxpr(dce_jaxpr(flat, [True] * len(outputs), True)[0], traced.consts)


def leading_to(equations: list[JaxprEqn], results: Arrays) -> tuple[list[JaxprEqn], list[Var]]:
    """The equations that these results need, and the variables that those need in turn."""
    kept, needed = [], dict.fromkeys(variables(results))
    for equation in reversed(equations):
        if not needed.keys().isdisjoint(equation.outvars):
            kept.append(equation)
            for made in equation.outvars:
                needed.pop(made, None)
            needed |= dict.fromkeys(variables(equation.invars))
    return kept[::-1], list(needed)
