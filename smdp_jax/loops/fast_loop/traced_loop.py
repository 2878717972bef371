"""The description of a traced loop, which `primitive` makes and `lanes` and `cpu_kernels` run."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import jax

from smdp_jax.base.types import Array
from smdp_jax.loops.fast_loop.internals import ClosedJaxpr, Primitive, ShapedArray, Var, dce_jaxpr
from smdp_jax.loops.fast_loop.jaxprs import array_type, types_of
from smdp_jax.loops.fast_loop.table_analysis import find_tables

T = TypeVar("T")
# From a loop's arguments to its results, both flat.
LoopFunction: TypeAlias = Callable[..., list[Array]]

loop_p = Primitive("loop")  # whose one parameter, `loop`, is a `TracedLoop`
loop_p.multiple_results = True


class LoopArguments(NamedTuple, Generic[T]):
    """The four groups of a loop's flat arguments, in order. T is an array, or a fact about one."""

    num_steps: T
    shared: list[T]  # what every step is given whole
    per_step: list[T]  # [max_count, ...], of which each step is given its own row
    carry: list[T]


@dataclasses.dataclass(frozen=True)
class TracedLoop:
    """A loop's step, and how it is called.

    The loop takes `LoopArguments`. Its results are the last carry and then the stacked outputs, of
    which it returns those that are `used`. It always has a carry, whose shape tells its lanes.
    """

    step: ClosedJaxpr  # from (i, *shared, *a row of each per_step, *carry) to (*carry, *outputs)
    max_count: int  # this and the next three are as in `dispatch.scan`
    large_steps: bool
    brief: bool
    on_vectors: bool
    num_shared: int
    num_per_step: int
    used: tuple[bool, ...]  # for each of the step's results
    # For each `vmap`, outermost first, the axis of each argument's lanes. The carry's is always 0.
    lane_axes: tuple[tuple[int | None, ...], ...] = ()
    packed: tuple[int, ...] = ()  # the slots of tables that come as one: see `table_packing`

    @functools.cached_property
    def tables(self) -> dict[int, set[Var]]:
        """The versions of each table, by its slot."""
        return find_tables(self.step, self.num_carries)

    @property
    def num_carries(self) -> int:
        return len(self.step.in_avals) - 1 - self.num_shared - self.num_per_step

    @property
    def carry_types(self) -> tuple[ShapedArray, ...]:
        """The types of one lane's carry."""
        return types_of(self.step.jaxpr.outvars[: self.num_carries])

    @property
    def output_types(self) -> tuple[ShapedArray, ...]:
        """The types of what one step of one lane puts out."""
        return types_of(self.step.jaxpr.outvars[self.num_carries :])

    @property
    def result_axes(self) -> list[int]:
        """Where a `vmap` has its lanes in each result: first in the carry, and last in outputs."""
        return self.select_used([0] * self.num_carries + [-1] * len(self.output_types))

    def split(self, arguments: Sequence[T]) -> LoopArguments[T]:
        num_steps, *rest = arguments
        end = self.num_shared + self.num_per_step
        shared, per_step = rest[: self.num_shared], rest[self.num_shared : end]
        return LoopArguments(num_steps, shared, per_step, carry=rest[end:])

    def lane_shape(self, arguments: Sequence[Array | ShapedArray]) -> tuple[int, ...]:
        """The size of each `vmap`, outermost first."""
        return arguments[-1].shape[: len(self.lane_axes)]

    def has_lanes(self, position: int) -> bool:
        """Whether the argument at this position differs between lanes."""
        return any(axes[position] is not None for axes in self.lane_axes)

    def result_types(self, argument_types: Sequence[ShapedArray]) -> list[ShapedArray]:
        lanes = self.lane_shape(argument_types)[::-1]
        carry = [x.update(weak_type=False) for x in self.split(argument_types).carry]
        stacks = [
            array_type((self.max_count, *x.shape, *lanes), x.dtype) for x in self.output_types
        ]
        return self.select_used(carry + stacks)

    def select_used(self, results: Iterable[T]) -> list[T]:
        """Of all the results, those that the loop returns."""
        return list(itertools.compress(results, self.used))

    def with_all_results(self) -> "TracedLoop":
        return dataclasses.replace(self, used=(True,) * len(self.used))

    def over_lanes(self, function: LoopFunction) -> LoopFunction:
        """Put a function of one lane's arguments under each `vmap`."""
        for axes in reversed(self.lane_axes):
            function = jax.vmap(function, axes, self.result_axes)
        return function

    def without_dead_code(self, wanted: Sequence[bool]) -> tuple["TracedLoop", list[bool]]:
        """Drop all that the `wanted` results do not need.

        Args:
            wanted: A flag for each result that the loop returns.

        Returns:
            The smaller loop, and a flag for each argument of this one that it still takes.
        """
        answers = iter(wanted)
        used = [was_used and next(answers) for was_used in self.used]
        carries = self.num_carries
        first_carry = len(self.step.in_avals) - carries
        # The last carry stays, since it tells the lanes. So does all of a packed loop's.
        live = [it or slot == carries - 1 or bool(self.packed) for slot, it in enumerate(used)]
        # A carry that a live result reads is live too, so go on until no more are found.
        while True:
            forced = [True] + [False] * (first_carry - 1) + live[:carries]
            step, needed = dce_jaxpr(self.step.jaxpr, live, instantiate=forced)
            if needed[first_carry:] == live[:carries]:
                break
            live[:carries] = needed[first_carry:]
        if all(live) and all(needed):  # the step stays the same object, which caches go by
            return dataclasses.replace(self, used=tuple(used)), needed
        groups = self.split(needed)
        smaller = dataclasses.replace(
            self,
            step=ClosedJaxpr(step, self.step.consts),
            num_shared=sum(groups.shared),
            num_per_step=sum(groups.per_step),
            used=tuple(itertools.compress(used, live)),
            lane_axes=tuple(tuple(itertools.compress(axes, needed)) for axes in self.lane_axes),
        )
        return smaller, needed
