"""The record of a traced loop, which `loops` makes and `lanes` and `kernels` run."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, Primitive, Var, jaxpr_as_fun
from jax.interpreters import partial_eval as pe

from smdp_jax.core.compiler import fence
from smdp_jax.training.jaxprs import DEAR, Arrays, closed, hoist, leading_to

loop_p = Primitive("loop")
loop_p.multiple_results = True


@dataclasses.dataclass(frozen=True)
class Loop:
    """Its arguments: the count, what all steps share, arrays with a row a step, and the carry."""

    step: ClosedJaxpr  # from (i, *shared, *a row of each, *carry) to (*carry, *outputs)
    most: int
    long: bool
    brief: bool
    shared: int
    rows: int
    used: tuple[bool, ...]  # which of the step's results the loop returns
    # For each `vmap`, outermost first, the axis of each argument's lanes. The carry's is always 0.
    axes: tuple[tuple[int | None, ...], ...] = ()

    @property
    def carries(self) -> int:
        return len(self.step.in_avals) - 1 - self.shared - self.rows

    @property
    def outputs(self) -> list[Any]:
        """The types of what one step puts out."""
        return self.step.out_avals[self.carries :]

    @property
    def result_axes(self) -> list[int]:
        """Where a `vmap` has its lanes: first in the carry, and last in the outputs."""
        return self.kept([0] * self.carries + [-1] * len(self.outputs))

    def split(self, arguments: Arrays) -> tuple[Any, list[Any], list[Any], list[Any]]:
        count, *rest = arguments
        end = self.shared + self.rows
        return count, rest[: self.shared], rest[self.shared : end], rest[end:]

    def lanes(self, arguments: Arrays) -> tuple[int, ...]:
        """Of each `vmap`, outermost first."""
        return arguments[-1].shape[: len(self.axes)]

    def result_types(self, types: Arrays) -> list[Any]:
        lanes = self.lanes(types)[::-1]
        carry = [x.update(weak_type=False) for x in self.split(types)[3]]
        stacks = [
            jax.core.ShapedArray((self.most, *x.shape, *lanes), x.dtype) for x in self.outputs
        ]
        return self.kept(carry + stacks)

    def kept(self, results: Arrays) -> list[Any]:
        return list(itertools.compress(results, self.used))

    def over_lanes(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """A function of one lane's arguments, under each `vmap`."""
        for axes in reversed(self.axes):
            function = jax.vmap(function, axes, self.result_axes)
        return function

    def prepared(self, arguments: Arrays) -> tuple["Loop", tuple[Any, ...]]:
        """For one lane, which vectorises only over its steps: with all dear work done ahead."""
        if self.long:
            return self, tuple(arguments)
        count, shared, rows, carry = self.split(arguments)
        ahead, counters = (*DEAR, "random_wrap"), self._counters(shared, carry)
        fixed, more, step = hoist(self.step.jaxpr, shared, self.most, ahead, counters, self.brief)
        loop = dataclasses.replace(self, step=step, shared=len(fixed), rows=len(more) + len(rows))
        return loop, (count, *fixed, *fence(more), *rows, *carry)

    def _counters(self, shared: Arrays, carry: Arrays) -> dict[Var, jax.Array]:
        """At each step, the whole numbers in the carry that follow from themselves alone."""
        program, found = self.step.jaxpr, {}
        for old, new, first in zip(
            program.invars[-self.carries :], program.outvars, carry, strict=False
        ):
            equations, needed = leading_to(program.eqns, [new])
            pure = needed == [old] and not any(x.effects for x in equations)
            if pure and first.dtype == jnp.int32 and not first.ndim:
                found[old] = _iterates(closed(program, equations, [old], [new]), first, self.most)
        return found

    def giving(self, wanted: Sequence[bool]) -> tuple["Loop", list[bool]]:
        """The loop that returns only these of its results, and which arguments it still needs."""
        answers = iter(wanted)
        used = [before and next(answers) for before in self.used]
        first, last = len(self.step.in_avals) - self.carries, self.carries - 1
        # The last carry stays, since it tells the lanes.
        live = [it or place == last for place, it in enumerate(used)]
        while True:
            forced = [True] + [False] * (first - 1) + live[: self.carries]
            step, needed = pe.dce_jaxpr(self.step.jaxpr, live, instantiate=forced)
            if needed[first:] == live[: self.carries]:
                break
            live[: self.carries] = needed[first:]
        if all(live) and all(needed):  # the step stays the same object, which caches go by
            return dataclasses.replace(self, used=tuple(used)), needed
        _, shared, rows, _ = self.split(needed)
        smaller = dataclasses.replace(
            self,
            step=ClosedJaxpr(step, self.step.consts),
            shared=sum(shared),
            rows=sum(rows),
            used=tuple(itertools.compress(used, live)),
            axes=tuple(tuple(itertools.compress(has, needed)) for has in self.axes),
        )
        return smaller, needed


def _iterates(function: ClosedJaxpr, first: jax.Array, count: int) -> jax.Array:
    def step(now: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        return jaxpr_as_fun(function)(now)[0], now

    return jax.lax.scan(step, first, length=count, unroll=8)[1]
