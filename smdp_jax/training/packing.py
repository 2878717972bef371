"""Laying a learner's tables side by side, so that all of a state's entries share a cache line.

Many lanes' tables do not fit in a core's cache, so a step waits once for each line that it reads.
"""

import collections
import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import JaxprEqn, Var, jaxpr_as_fun

from smdp_jax.training.deferred import written
from smdp_jax.training.jaxprs import Arrays, closed, flattened, variables
from smdp_jax.training.loop import Loop, loop_p

_WIDEST = 16  # entries in a row


def run_packed(run: Callable[..., list[Any]], loop: Loop, *arguments: Any) -> list[Any]:
    """`run(loop, *arguments)`, with the tables packed that only a loop within its step touches."""
    program, first = loop.step.jaxpr, len(arguments) - loop.carries
    inner = (x for x in program.eqns if x.primitive is loop_p and not x.params["loop"].axes)
    candidates = [(equation, _handed_through(loop, equation)) for equation in inner]
    equation, pairs = max(candidates, key=lambda it: len(it[1]), default=(None, {}))
    if equation is None or len(pairs) < 2:
        return run(loop, *arguments)

    types = [loop.step.out_avals[place] for place in pairs]
    row = jax.eval_shape(_pack, types)
    before, after = (Var(jax.core.ShapedArray(row.shape, row.dtype)) for _ in range(2))
    within, places = equation.params["loop"], list(pairs.values())
    results = _by_carry(equation)
    inside = equation.replace(
        invars=_merged(equation.invars, places, before, len(equation.invars) - within.carries),
        outvars=[x for x in _merged(results, places, after) if x is not None],
        params={"loop": _taking_packed(within, places)},
    )
    step = closed(
        program,
        [inside if x is equation else x for x in program.eqns],
        _merged(program.invars, [*pairs], before, first),
        _merged(program.outvars, [*pairs], after),
    )
    pack: Any = _pack
    unpack: Any = functools.partial(_unpack, types=types)
    for _ in loop.axes:
        pack, unpack = jax.vmap(pack), jax.vmap(unpack)
    axes = tuple(tuple(_merged(each, [*pairs], 0, first)) for each in loop.axes)
    packed = dataclasses.replace(loop, step=step, used=(True,) * len(step.out_avals), axes=axes)
    tables = pack([arguments[first + place] for place in pairs])
    found = run(packed, *_merged(arguments, [*pairs], tables, first))
    return loop.kept(_parted(found, [*pairs], unpack(found[min(pairs)])))


def _handed_through(loop: Loop, equation: JaxprEqn) -> dict[int, int]:
    """The most tables of one length and type, by place in the outer and in the inner carry."""
    program, inner = loop.step.jaxpr, equation.params["loop"]
    atoms = [*(x for each in program.eqns for x in each.invars), *program.outvars]
    uses = collections.Counter(x for x in atoms if isinstance(x, Var))
    outer = {var: place for place, var in enumerate(program.invars[-loop.carries :])}
    given: Arrays = equation.invars[-inner.carries :]
    results = _by_carry(equation)
    groups: dict[Any, dict[int, int]] = collections.defaultdict(dict)
    for place, is_table in enumerate(written(inner.step, inner.carries)):
        old, new = given[place], results[place]
        handed = variables([old]) and old in outer and program.outvars[outer[old]] is new
        if is_table and handed and uses[old] == uses[new] == 1:
            table = old.aval
            if 0 < table.size <= _WIDEST * table.shape[0]:
                groups[table.shape[0], table.dtype][outer[old]] = place
    return max(groups.values(), key=len, default={})


def _by_carry(equation: JaxprEqn) -> list[Any]:
    """A loop's results, with None for those that it does not return."""
    results = iter(equation.outvars)
    return [next(results) if used else None for used in equation.params["loop"].used]


def _taking_packed(loop: Loop, places: list[int]) -> Loop:
    types, first = [loop.step.out_avals[p] for p in places], len(loop.step.in_avals) - loop.carries

    def step(*given: Any) -> list[Any]:
        tables = _unpack(given[first + min(places)], types)
        results = jaxpr_as_fun(loop.step)(*_parted(given, places, tables, first))
        return _merged(results, places, _pack([results[place] for place in places]))

    given = _merged(loop.step.in_avals, places, jax.eval_shape(_pack, types), first)
    used = tuple(_merged(loop.used, places, True))
    return dataclasses.replace(loop, step=flattened(jax.make_jaxpr(step)(*given)), used=used)


def _pack(tables: Arrays) -> jax.Array:
    return jax.lax.concatenate([x.reshape(len(x), -1) for x in tables], 1)


def _unpack(packed: jax.Array, types: Arrays) -> list[jax.Array]:
    columns = jax.lax.split(packed, [math.prod(x.shape[1:]) for x in types], 1)
    return [column.reshape(x.shape) for column, x in zip(columns, types, strict=True)]


def _merged(items: Arrays, places: list[int], one: Any, first: int = 0) -> list[Any]:
    """With `one` instead of the items at these places, which count from the `first`."""
    kept = [x for place, x in enumerate(items, -first) if place not in places]
    kept.insert(first + min(places), one)
    return kept


def _parted(items: Arrays, places: list[int], parts: Arrays, first: int = 0) -> list[Any]:
    """The reverse of `_merged`."""
    whole = [x for place, x in enumerate(items, -first) if place != min(places)]
    for place, part in sorted(zip(places, parts, strict=True), key=lambda it: it[0]):
        whole.insert(first + place, part)
    return whole
