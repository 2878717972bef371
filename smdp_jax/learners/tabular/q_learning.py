"""SM-DISC: Q-learning (Watkins, 1989) with transition times (Bradtke and Duff, 1995)."""

from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp

from smdp_jax.base.pytrees import pytree
from smdp_jax.base.schemas import stored
from smdp_jax.core.learner import Learner
from smdp_jax.core.policy import TablePolicy, mask_preferences
from smdp_jax.core.process import Process
from smdp_jax.core.records import Observation, Transition
from smdp_jax.learners.objectives import Objective, ObjectiveState
from smdp_jax.learners.tabular.lookup_tables import (
    best_action,
    best_value,
    epsilon_greedy,
    table_shape,
)
from smdp_jax.learners.tabular.step_sizes import StepSize, next_step


@stored("QState", fields="Q tried k tracked critic_memory")
class QLearningState(NamedTuple):
    Q: jax.Array  # [S, A]
    tried: jax.Array  # [S, A] bool
    k: jax.Array  # [] int32, steps so far
    tracked: ObjectiveState
    critic_memory: Any


@pytree
class QLearning(Learner):
    objective: Objective
    critic_step: StepSize
    exploration: Any  # the chance of a uniformly random action

    def init(self, key: jax.Array, process: Process) -> QLearningState:
        shape = table_shape(process)
        Q, tried, memory = jnp.zeros(shape), jnp.zeros(shape, bool), self.critic_step.init(shape)
        return QLearningState(Q, tried, jnp.int32(0), self.objective.init(), memory)

    def act(self, state: QLearningState, observation: Observation, key: jax.Array) -> jax.Array:
        values = state.Q[observation.state]
        return epsilon_greedy(key, values, observation.allowed, self.exploration)

    def update(self, state: QLearningState, transition: Transition) -> QLearningState:
        here, a, outcome, there = transition
        chex.assert_rank([a, outcome.reward, outcome.time], 0)
        i, Q, k = here.state, state.Q, next_step(state.k)
        tracked = self.objective.track(state.tracked, outcome)
        target = self.objective.target(tracked, outcome, self.value(state, there))  # w + d max Q

        error = outcome.weighed(target - Q[i, a])
        mu, memory = self.critic_step(state.critic_memory, (i, a), k, error)
        Q = Q.at[i, a].add(mu * error)

        tracked = self.objective.correct(tracked, self.follows(state, here, a) * error)
        return QLearningState(Q, state.tried.at[i, a].set(True), k, tracked, memory)

    def policy(self, state: QLearningState, process: Process) -> TablePolicy:
        return TablePolicy(state.Q, process.view)

    def critic(self, state: QLearningState, process: Process) -> jax.Array:
        """The best Q of each state, among the actions that were tried there."""
        best = jnp.where(
            state.tried.any(axis=1), mask_preferences(state.Q, state.tried).max(axis=1), 0
        )
        return best + self.objective.offset(state.tracked)

    def critic_error(self, state: QLearningState, transition: Transition) -> jax.Array:
        here, a, outcome, there = transition
        target = self.objective.target(state.tracked, outcome, self.value(state, there))
        return target - state.Q[here.state, a]

    def value(self, state: QLearningState, observation: Observation) -> jax.Array:
        return best_value(state.Q[observation.state], observation.allowed)

    def follows(self, state: QLearningState, observation: Observation, action: Any) -> jax.Array:
        """Whether the policy that Q values could have taken this action."""
        return best_action(state.Q[observation.state], observation.allowed, action)
