"""The record of a traced loop, which `primitive` makes and `lanes` and `kernels` run."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax

from smdp_jax.loops.fast_loop.internals import ClosedJaxpr, Primitive, Var, dce_jaxpr
from smdp_jax.loops.fast_loop.jaxprs import Arrays, array_type
from smdp_jax.loops.fast_loop.table_analysis import tables_of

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
    packed: tuple[int, ...] = ()  # the places of tables that come as one: see `packing`

    @functools.cached_property
    def tables(self) -> dict[int, set[Var]]:
        """The versions of each table, by its place in the carry."""
        return tables_of(self.step, self.carries)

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
        stacks = [array_type((self.most, *x.shape, *lanes), x.dtype) for x in self.outputs]
        return self.kept(carry + stacks)

    def kept(self, results: Arrays) -> list[Any]:
        return list(itertools.compress(results, self.used))

    def over_lanes(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """A function of one lane's arguments, under each `vmap`."""
        for axes in reversed(self.axes):
            function = jax.vmap(function, axes, self.result_axes)
        return function

    def giving(self, wanted: Sequence[bool]) -> tuple["Loop", list[bool]]:
        """The loop that returns only these of its results, and which arguments it still needs."""
        answers = iter(wanted)
        used = [before and next(answers) for before in self.used]
        first, last = len(self.step.in_avals) - self.carries, self.carries - 1
        # The last carry stays, since it tells the lanes. So does all of a packed loop's.
        live = [it or place == last or bool(self.packed) for place, it in enumerate(used)]
        while True:
            forced = [True] + [False] * (first - 1) + live[: self.carries]
            step, needed = dce_jaxpr(self.step.jaxpr, live, instantiate=forced)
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
