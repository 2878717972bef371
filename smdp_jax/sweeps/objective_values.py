"""A policy's worth by its learner's own objective, measured as the reward of a wrapped process."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from smdp_jax.base.pytrees import pytree, select
from smdp_jax.core.process import Process
from smdp_jax.core.records import Outcome
from smdp_jax.learners.objectives import CompensatedSum, Objective, ObjectiveState, RunningMeans
from smdp_jax.learners.recipes import Recipe
from smdp_jax.processes.process_wrapper import ProcessWrapper, WrappedState

_RESTARTS = 4  # what a chain's first key is folded with


class ObjectiveSample(NamedTuple):
    """Over N episodes or chains, the objective is the sum of `worth` over that of `weight`."""

    worth: Any  # [N]
    weight: Any  # [N]
    aversion: Any  # [] if above 0, the objective is a certainty equivalent and not a mean


def sample_objective(
    process: Process, learner: Any, plain: Any, simulate: Callable[[Process], Any]
) -> ObjectiveSample:
    """`simulate` gives a process's `rewards` and `times`, always on the draws that gave `plain`.

    A discount that the learner was not given only helps it to learn, and is left out.
    """
    given = learner.arguments if isinstance(learner, Recipe) else vars(learner)
    goal = Objective(given.get("discount_rate"), given.get("theta"), given.get("method", 1))
    scored = plain
    if goal.discount_rate is not None or goal.theta is not None:
        steps = 1.0
        if goal.theta is not None and goal.method == 1:
            steps = simulate(_Rescored(process, None, None)).rewards.sum()
        totals = (
            CompensatedSum(x, 0.0) for x in (steps, plain.rewards.sum(), 0.0, plain.times.sum())
        )
        scored = simulate(_Rescored(process, goal, ObjectiveState(RunningMeans(*totals))))
    weight = (
        jnp.ones_like(scored.times) if process.block_is_episode or process.ends else scored.times
    )
    aversion = given.get("risk_aversion")
    return ObjectiveSample(
        scored.rewards, weight, jnp.asarray(0.0 if aversion is None else aversion)
    )


@pytree
class _Rescored(ProcessWrapper):
    """A process that pays an objective's worth for each step or, given none, 1.

    One that never ends is discounted by starting anew with the chance that the discount takes off.
    That chance stands in for the time, so that the gain is the value of the start.
    """

    objective: Objective | None
    tracked: ObjectiveState | None

    def step(self, state: Any, action: jax.Array, noise: Any, i: jax.Array) -> tuple[Any, Outcome]:
        following, outcome = self.inner.step(state.inner, action, noise, i)
        discount, key = state.memory  # since the episode began, and for restarts
        if self.objective is None or self.tracked is None:
            return WrappedState(following, state.memory), outcome._replace(reward=jnp.ones(()))
        outcome = outcome._replace(credit=None)
        worth, kept = self.objective.worth(self.tracked, outcome), self.objective.discount(outcome)
        outcome = outcome._replace(reward=discount * worth)
        if self.block_is_episode or self.ends or self.objective.discount_rate is None:
            return WrappedState(following, (discount * kept, key)), outcome
        lost = -jnp.expm1(-self.objective.discount_rate * outcome.time)
        key, chance_key, start_key = jax.random.split(key, 3)
        anew = jax.random.uniform(chance_key) < lost
        following = select(anew, self.inner.initial(start_key), following)
        return WrappedState(following, (discount, key)), outcome._replace(time=lost)

    def initial(self, key: jax.Array) -> WrappedState:
        return WrappedState(
            self.inner.initial(key), (jnp.ones(()), jax.random.fold_in(key, _RESTARTS))
        )
