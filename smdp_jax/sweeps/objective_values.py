"""A policy's value under its learner's own objective, for `sweep(..., rank_by="objective")`.

A learner with a variance penalty or a discount gives up some reward on purpose, so ranking by
reward would favour the settings under which it fails to. Here the process is wrapped so that each
step pays what the objective counts for it, and the policy is run again on the same noise.

A process that never ends has no total to discount. Instead, after a step of time t, it restarts
with the probability 1 − exp(−rate · t) that the discount takes off. The reward between restarts
then has the discounted value of the initial state as its mean.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from smdp_jax.base.pytrees import pytree, select
from smdp_jax.base.types import Array, Numeric, PRNGKey, PyTree
from smdp_jax.core.learner import Learner
from smdp_jax.core.process import Process
from smdp_jax.core.records import Outcome
from smdp_jax.learners.objectives import CompensatedSum, Objective, ObjectiveState, RunningMeans
from smdp_jax.learners.recipes import Recipe
from smdp_jax.processes.process_wrapper import ProcessWrapper, WrappedState
from smdp_jax.sweeps.run_metrics import ObjectiveSample, RunSample

_RESTART_STREAM = 4  # folded into the key of a chain's initial state, for its restarts


def sample_objective(
    process: Process, learner: Learner, plain: RunSample, simulate: Callable[[Process], RunSample]
) -> ObjectiveSample:
    """Measure a policy by the objective that its learner was given.

    Args:
        process: The process that the policy runs on.
        learner: As the user made it. Its `discount_rate`, `theta`, `method` and `risk_aversion`
            count. A default discount only helps it to learn, and is left out.
        plain: The policy's sample on that process.
        simulate: Runs the policy on a process, always on the noise that gave `plain`.
    """
    arguments = learner.arguments if isinstance(learner, Recipe) else vars(learner)
    objective = Objective(
        arguments.get("discount_rate"), arguments.get("theta"), arguments.get("method", 1)
    )
    sample = plain
    if objective.discount_rate is not None or objective.theta is not None:
        # A variance penalty is centred on the policy's own mean reward: for each step under
        # Method I, and for each unit of time under Method II.
        steps: Numeric = 1.0
        if objective.theta is not None and objective.method == 1:
            steps = simulate(_StepCounter(process)).rewards.sum()
        means = RunningMeans(
            steps=CompensatedSum(steps, 0.0),
            rewards=CompensatedSum(plain.rewards.sum(), 0.0),
            squares=CompensatedSum(0.0, 0.0),
            times=CompensatedSum(plain.times.sum(), 0.0),
        )
        sample = simulate(_ObjectiveProcess(process, objective, ObjectiveState(means)))
    has_episodes = process.block_is_episode or process.ends
    risk_aversion = arguments.get("risk_aversion")
    return ObjectiveSample(
        totals=sample.rewards,
        weights=jnp.ones_like(sample.times) if has_episodes else sample.times,
        risk_aversion=jnp.asarray(0.0 if risk_aversion is None else risk_aversion),
    )


@pytree
class _StepCounter(ProcessWrapper):
    """A process that pays 1 for each step."""

    def initial(self, key: PRNGKey) -> WrappedState:
        return WrappedState(self.inner.initial(key), ())

    def step(
        self, state: WrappedState, action: Array, noise: PyTree, i: Array
    ) -> tuple[WrappedState, Outcome]:
        next_state, outcome = self.inner.step(state.inner, action, noise, i)
        return WrappedState(next_state, ()), outcome._replace(reward=jnp.ones(()))


class _Discounting(NamedTuple):
    """What `_ObjectiveProcess` keeps beside the state."""

    factor: Array  # [] the discount since the episode began
    restart_key: PRNGKey


@pytree
class _ObjectiveProcess(ProcessWrapper):
    """A process whose steps pay what an objective counts for them, with its discount."""

    objective: Objective
    objective_state: ObjectiveState

    def initial(self, key: PRNGKey) -> WrappedState:
        discounting = _Discounting(jnp.ones(()), jax.random.fold_in(key, _RESTART_STREAM))
        return WrappedState(self.inner.initial(key), discounting)

    def step(
        self, state: WrappedState, action: Array, noise: PyTree, i: Array
    ) -> tuple[WrappedState, Outcome]:
        next_state, outcome = self.inner.step(state.inner, action, noise, i)
        factor, key = state.memory
        outcome = outcome._replace(credit=None)  # so that the true reward counts, not a shaped one
        reward = self.objective.adjusted_reward(self.objective_state, outcome)
        step_discount = self.objective.discount(outcome)
        outcome = outcome._replace(reward=factor * reward)

        rate = self.objective.discount_rate
        if self.block_is_episode or self.ends or rate is None:
            return WrappedState(next_state, _Discounting(factor * step_discount, key)), outcome

        restart_probability = -jnp.expm1(-rate * outcome.time)
        key, draw_key, initial_key = jax.random.split(key, 3)
        restarts = jax.random.uniform(draw_key) < restart_probability
        next_state = select(restarts, self.inner.initial(initial_key), next_state)
        # With that probability as the step's time, the gain is the reward for each restart.
        outcome = outcome._replace(time=restart_probability)
        return WrappedState(next_state, _Discounting(factor, key)), outcome
