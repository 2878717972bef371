"""What the exact solvers return. S is the number of states."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax


class ExactEvaluation(NamedTuple):
    """One policy. ρ and τ are its long-run mean reward and mean time per transition."""

    gain: Any  # ρ / τ
    variance: Any  # E (r − ρ)² / τ
    method2_variance: Any  # E (r − gain · t)² / τ
    score: Any  # gain − θ · variance
    # [S] discounted values. With no discount, totals until the end or, where there are no terminal
    # states, relative values that average 0 over time.
    values: Any
    stationary: Any  # [S] the long-run share of transitions that leave each state
    converged: Any  # False, with NaN in all else, where traced code could not raise


@jax.tree_util.register_pytree_node_class
class ExactSolution:
    """The best policy.

    Attributes:
        policy: [S] actions.
        states: For a process of events, a pytree of [S, ...].
        values: [S], as in `ExactEvaluation`.
        gain, variance, score: As in `ExactEvaluation`. A discounted solution computes them when
            they are first read, since they can cost more than the solution itself.
        converged: False, with NaN figures and actions of −1, where traced code could not raise.
    """

    def __init__(
        self, policy: Any, values: Any, converged: Any, long_run: Callable[[], tuple[Any, ...]]
    ) -> None:
        self.policy, self.values, self.converged = policy, values, converged
        self.states: Any = None
        self._long_run = functools.cache(long_run)

    @property
    def gain(self) -> Any:
        return self._long_run()[0]

    @property
    def variance(self) -> Any:
        return self._long_run()[1]

    @property
    def score(self) -> Any:
        return self._long_run()[2]

    def tree_flatten(self) -> tuple[tuple[Any, ...], None]:
        return (self.policy, self.values, self.converged, *self._long_run(), self.states), None

    @classmethod
    def tree_unflatten(cls, _: None, leaves: Any) -> "ExactSolution":
        policy, values, converged, *long_run = leaves
        solution = cls(policy, values, converged, lambda: tuple(long_run[:3]))
        solution.states = long_run[3] if len(long_run) > 3 else None  # an older pickle has none
        return solution

    def __reduce__(self) -> tuple[Any, ...]:
        return self.tree_unflatten, (None, self.tree_flatten()[0])

    def __repr__(self) -> str:
        names = ("policy", "gain", "variance", "score", "values", "converged")
        return f"ExactSolution({', '.join(f'{name}={getattr(self, name)}' for name in names)})"
