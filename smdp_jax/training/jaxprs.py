"""Taking a traced function apart, and putting parts together."""

import functools
from collections.abc import Container, Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var, jaxpr_as_fun
from jax.interpreters import partial_eval as pe

Arrays = Sequence[Any]
# Cheaper to do again than to store.
_FREE = ("broadcast_in_dim", "iota", "unstack")
_PICKS = ("slice", "squeeze")
DEAR = ("rsqrt", "div", "exp", "expm1", "log", "sqrt")
_MOST_STORED = 2**20  # numbers in one value that is drawn ahead, over all steps


def closed(
    whole: Jaxpr, equations: list[JaxprEqn], inputs: Arrays, outputs: Arrays, constants: Arrays = ()
) -> ClosedJaxpr:
    """The program from some of another's variables to others, by these equations."""
    effects = frozenset().union(*(equation.effects for equation in equations))
    names, given = whole.debug_info.with_unknown_names(), whole.constvars if constants else []
    return ClosedJaxpr(Jaxpr(given, inputs, outputs, equations, effects, names), constants)


def types_of(atoms: Any) -> tuple[Any, ...]:
    return tuple(atom.aval for atom in atoms)


def variables(atoms: Iterable[Any]) -> list[Var]:
    """Those that are no literal, each once."""
    return list(dict.fromkeys(atom for atom in atoms if not isinstance(atom, Literal)))


def flattened(traced: ClosedJaxpr) -> ClosedJaxpr:
    """The same program with its `jit`s written out, and nothing done twice or for nothing."""
    equations: list[JaxprEqn] = []
    done: dict[Any, list[Var]] = {}

    def identity(atom: Any) -> Any:
        return (np.asarray(atom.val).tobytes(), atom.aval) if isinstance(atom, Literal) else atom

    def write_out(program: Jaxpr, known: dict[Var, Any]) -> list[Any]:
        def read(atoms: Arrays) -> list[Any]:
            return [atom if isinstance(atom, Literal) else known[atom] for atom in atoms]

        for equation in program.eqns:
            inputs, settings = read(equation.invars), equation.params
            if equation.primitive.name == "jit" and not settings["jaxpr"].consts:
                inner = settings["jaxpr"].jaxpr
                outputs = write_out(inner, dict(zip(inner.invars, inputs, strict=True)))
            else:
                work = equation.primitive, *map(identity, inputs), *settings.items()
                if equation.effects or work not in done:
                    done[work] = [Var(out.aval) for out in equation.outvars]
                    equations.append(equation.replace(inputs, done[work]))
                outputs = done[work]
            known.update(zip(equation.outvars, outputs, strict=True))
        return read(program.outvars)

    whole = traced.jaxpr
    outputs = write_out(whole, {var: var for var in (*whole.constvars, *whole.invars)})
    flat = closed(whole, equations, whole.invars, outputs, traced.consts).jaxpr
    return ClosedJaxpr(pe.dce_jaxpr(flat, [True] * len(outputs), True)[0], traced.consts)


def hoist(
    program: Jaxpr,
    given: Arrays,
    steps: int,
    worth_it: Container[str],
    counters: dict[Var, Any],
    brief: bool,
) -> tuple[Arrays, Arrays, ClosedJaxpr]:
    """Split a program of `(i, *given, *carry)` into what can be known beforehand, and the rest.

    Returns what all steps share; for each of so many `steps`, whatever follows from the primitives
    that are `worth_it`; and the program of `(i, *shared, *ahead, *carry)` that remains. If the
    loop is `brief`, single numbers stay in their arrays, since each copy is more to compile.
    """
    index, inputs, carry = program.invars[0], *_cut(program.invars[1:], len(given))
    shared, by_step, ahead = set(inputs), {index, *counters}, set[Var]()
    early, late = [], []
    for equation in program.eqns:
        needs, outputs = set(variables(equation.invars)), equation.outvars
        small = all(0 < out.size * steps <= _MOST_STORED for out in types_of(outputs))
        # Steps are no lanes, so a rule for lanes must not be applied across them.
        movable = not equation.effects and equation.primitive.name != "custom_vmap_call"
        known = movable and needs <= shared | by_step
        if known and needs <= shared:
            shared.update(outputs)
        elif known and small:
            by_step.update(outputs)
            if equation.primitive.name in worth_it or not needs.isdisjoint(ahead):
                ahead.update(outputs)
        else:
            known = False
        early += [equation] * known
        name = equation.primitive.name
        free = name in _FREE or (brief and name in _PICKS and types_of(outputs)[0].size == 1)
        stored = known and set(outputs) <= shared | ahead and not free
        late += [equation] * (not stored)

    late, needed = leading_to(late, program.outvars)
    fixed, rows = ([var for var in needed if var in known] for known in (shared, ahead))
    early = leading_to(early, fixed + rows)[0]
    columns = {index: jnp.arange(steps, dtype=jnp.int32)} | counters
    columns |= _in_order(early, index, dict(zip(inputs, given, strict=True)), steps)
    early = [equation for equation in early if equation.outvars[0] not in columns]
    work_out = jaxpr_as_fun(closed(program, early, [*inputs, *columns], fixed + rows))
    axes = [None] * len(fixed) + [0] * len(rows)
    values = jax.vmap(functools.partial(work_out, *given), out_axes=axes)(*columns.values())
    rest = closed(program, late, [index, *fixed, *rows, *carry], program.outvars)
    return *_cut(values, len(fixed)), rest


def _in_order(equations: list[JaxprEqn], i: Var, given: dict[Var, Any], steps: int) -> Any:
    """The reads of row i, or i + 1, for all steps as one slice. `vmap` would gather them."""
    offsets, found = {i: 0}, dict[Var, Any]()
    for equation in equations:
        name, (out, *_) = equation.primitive.name, equation.outvars
        first, second, *_ = *equation.invars, None, None
        if name == "add" and first is i and isinstance(second, Literal):
            offsets[out] = int(second.val)
        elif name == "dynamic_slice" and isinstance(second, Var) and second in offsets:
            whole, start = given.get(first), offsets[second]
            fits = whole is not None and 0 <= start <= len(whole) - steps
            if fits and out.aval.shape == (1, *whole.shape[1:]):
                found[out] = whole[start : start + steps, None]
    return found


def _cut(items: Arrays, place: int) -> tuple[Arrays, Arrays]:
    return items[:place], items[place:]


def leading_to(equations: list[JaxprEqn], results: Arrays) -> tuple[list[JaxprEqn], list[Var]]:
    """The equations that these results need, and the variables that those need in turn."""
    kept, needed = [], dict.fromkeys(variables(results))
    for equation in reversed(equations):
        if equation.effects or not needed.keys().isdisjoint(equation.outvars):
            kept.append(equation)
            for made in equation.outvars:
                needed.pop(made, None)
            needed |= dict.fromkeys(variables(equation.invars))
    return kept[::-1], list(needed)
