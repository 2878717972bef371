"""Q-learning with transition times, which Gosavi (2007) calls SM-DISC.

Actions are ε-greedy. After a step from state i to state j under action a:

    Q(i, a) += μ (w + d · max Q(j, ·) − Q(i, a))

The objective supplies the adjusted reward w and the discount d = exp(−γ t).

References:
    Watkins (1989), "Learning from Delayed Rewards".
    Bradtke and Duff (1995), "Reinforcement Learning Methods for Continuous-Time Markov Decision
    Problems".
"""

from typing import NamedTuple

import chex
import jax.numpy as jnp

from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.pytrees import pytree
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, Numeric, PRNGKey, PyTree
from smdp_jax.core.policy import greedy_action, mask_preferences
from smdp_jax.core.process import Process
from smdp_jax.core.randomness import sample_index, uniform_pair
from smdp_jax.core.records import Observation, Transition
from smdp_jax.learners.objectives import ObjectiveState
from smdp_jax.learners.tabular.lookup_tables import (
    TabularLearner,
    best_value,
    is_greedy_action,
    table_shape,
)
from smdp_jax.learners.tabular.step_sizes import StepSize, increment_step_count


@stored("QState", fields="Q tried k tracked critic_memory")
class QLearningState(NamedTuple):
    Q: Array  # [states, actions], in units of reward
    tried: Array  # [states, actions] bool
    k: Array  # [] int32, steps so far
    tracked: ObjectiveState
    critic_memory: PyTree  # of the step-size rule


@pytree
class QLearning(TabularLearner):
    """The update rule above.

    Attributes:
        objective: Gives w and d.
        critic_step: The rule for μ.
        exploration: ε, the probability of a uniformly random action.
    """

    critic_step: StepSize
    exploration: Numeric

    def init(self, key: PRNGKey, process: Process) -> QLearningState:
        shape = table_shape(process)
        return QLearningState(
            Q=jnp.zeros(shape),
            tried=jnp.zeros(shape, bool),
            k=jnp.int32(0),
            tracked=self.objective.init(),
            critic_memory=self.critic_step.init(shape),
        )

    def act(self, state: QLearningState, observation: Observation, key: PRNGKey) -> Array:
        row, allowed = state.Q[observation.state], observation.allowed
        return epsilon_greedy(key, greedy_action(row, allowed), allowed, self.exploration)

    def update(self, state: QLearningState, transition: Transition) -> QLearningState:
        observation, a, outcome, next_observation = transition
        chex.assert_rank([a, outcome.reward, outcome.time], 0)
        i, Q, k = not_none(observation.state), state.Q, increment_step_count(state.k)
        tracked = self.objective.track(state.tracked, outcome)
        target = self.objective.target(tracked, outcome, self.value(state, next_observation))

        error = outcome.weighed(target - Q[i, a])
        mu, critic_memory = self.critic_step(state.critic_memory, (i, a), k, error)
        Q = Q.at[i, a].add(mu * error)

        # The gain is to be the greedy policy's, so it learns from greedy actions alone.
        on_policy = self.is_on_policy(state, observation, a)
        tracked = self.objective.update_gain(tracked, on_policy * error)
        return QLearningState(Q, state.tried.at[i, a].set(True), k, tracked, critic_memory)

    def critic(self, state: QLearningState, process: Process) -> Array:
        """[states] the best Q of each state, among the actions that were tried there."""
        best = mask_preferences(state.Q, state.tried).max(axis=1)
        best = jnp.where(state.tried.any(axis=1), best, 0)
        return best + self.objective.value_offset(state.tracked)

    def critic_error(self, state: QLearningState, transition: Transition) -> Array:
        observation, a, outcome, next_observation = transition
        target = self.objective.target(state.tracked, outcome, self.value(state, next_observation))
        return target - state.Q[observation.state, a]

    def value(self, state: QLearningState, observation: Observation) -> Array:
        return best_value(state.Q[observation.state], observation.allowed)

    def is_on_policy(self, state: QLearningState, observation: Observation, action: Array) -> Array:
        return is_greedy_action(state.Q[observation.state], observation.allowed, action)


def epsilon_greedy(key: PRNGKey, greedy: Array, allowed: Array, epsilon: Numeric) -> Array:
    """With probability ε a uniform draw from the [actions] allowed, and else the greedy action."""
    explore_draw, action_draw = uniform_pair(key)
    random_action = sample_index(allowed.astype(float), action_draw)
    return jnp.where(explore_draw < epsilon, random_action, greedy)
