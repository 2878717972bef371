"""The record that every benchmark problem is returned in."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

from smdp_jax.base.types import Array, ArrayLike
from smdp_jax.core.clock_distributions import Clock, Exponential
from smdp_jax.core.process import Process

Rule: TypeAlias = Callable[[Array], ArrayLike]  # from a state to an action
Clocks: TypeAlias = Clock | Sequence[Clock]


@dataclasses.dataclass(frozen=True, repr=False)
class Problem:
    """A benchmark problem, as the functions of `smdp_jax.problems` return it.

    Attributes:
        process: The process, to give to `train`, `evaluate` or an exact solver.
        baselines: The usual rules by name, each a function from a state to an action.
        best_known: The highest gain that was known apart from this library's learners, or the
            highest mean reward of an episode if the process has episodes. A cost is a negative
            gain. It is None if none is known for these arguments.
        source: Where that figure comes from, and whether it is the optimum.

    Example:
        >>> import smdp_jax as sj
        >>> problem = sj.problems.lost_sales(penalty=4, lead_time=2)
        >>> problem.best_known, problem.source
        (-4.4, 'the optimum, from Zipkin (2008)')
    """

    process: Process
    baselines: Mapping[str, Rule]
    best_known: float | None = None
    source: str | None = None

    def __repr__(self) -> str:
        best = "none" if self.best_known is None else f"{self.best_known:.6g}, {self.source}"
        return (
            f"Problem\n  process:    {self.process}\n  baselines:  {', '.join(self.baselines)}\n"
            f"  best_known: {best}"
        )


def distinct(clocks: Clocks | None) -> set[Clock]:
    """Return the clocks that a problem's argument stands for. None stands for exponential ones."""
    if clocks is None:
        return {Exponential()}
    return {clocks} if isinstance(clocks, Clock) else set(clocks)


def are_exponential(clocks: Clocks | None) -> bool:
    """Whether a problem's clocks all have no memory."""
    return distinct(clocks) == {Exponential()}
