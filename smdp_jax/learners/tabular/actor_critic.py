"""The tabular actor-critic for semi-Markov decision processes.

The actor draws action a in state i from softmax Q(i, ·). After a step to state j, the critic J
moves first, and the actor learns from what is left of the error:

    target   = w + d · J(j)
    J(i)    += μ (target − J(i))
    Q(i, a) += η (target − J(i)), clipped to ±q0

The objective supplies the adjusted reward w and the discount d, and so makes this SM-DCAC,
Method I, Method II or SM-AC². The policy that is returned is argmax Q.

As published, the critic learns from every action. It can instead learn from greedy actions alone,
whose preferences then stop short of q0: see `critic_learns_from` and `ceiling_share`.

References:
    Gosavi (2007), "Adaptive Critics for Airline Revenue Management", POMS, after Barto, Sutton and
    Anderson (1983). The numbered steps below are those of Gosavi's algorithm.
"""

from typing import NamedTuple

import chex
import jax.numpy as jnp

from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.pytrees import pytree, select, static
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, Flag, Numeric, PRNGKey, PyTree
from smdp_jax.core.process import Process
from smdp_jax.core.randomness import softmax_action
from smdp_jax.core.records import Observation, Transition
from smdp_jax.learners.objectives import ObjectiveState
from smdp_jax.learners.tabular.lookup_tables import ActionFilter, TabularLearner, table_shape
from smdp_jax.learners.tabular.step_sizes import StepSize, increment_step_count


@stored("ActorCriticState", fields="J Q k tracked critic_memory actor_memory")
class ActorCriticState(NamedTuple):
    J: Array  # [states], the critic's values, in units of reward
    Q: Array  # [states, actions], the actor's preferences
    k: Array  # [] int32, steps so far
    tracked: ObjectiveState
    critic_memory: PyTree  # of the critic's step-size rule
    actor_memory: PyTree  # of the actor's


@pytree
class ActorCritic(TabularLearner):
    """The update rule above.

    Attributes:
        objective: Gives w and d.
        critic_step: The rule for μ.
        actor_step: The rule for η.
        q0: The limit on preferences.
        critic_learns_from: Picks the actions that the critic learns from, and so the policy that
            it values: the actor's own with `any_action`, or the greedy one with `is_greedy_action`.
        ceiling_share: The share of q0 that such an action's preference may reach. If it is under
            1, a better action can overtake the greedy one, where it could otherwise only tie.
    """

    critic_step: StepSize
    actor_step: StepSize
    q0: Numeric
    critic_learns_from: ActionFilter = static()
    ceiling_share: Numeric = 1.0

    def init(self, key: PRNGKey, process: Process) -> ActorCriticState:
        states, actions = table_shape(process)
        return ActorCriticState(
            J=jnp.zeros(states),
            Q=jnp.zeros((states, actions)),
            k=jnp.int32(0),
            tracked=self.objective.init(),
            critic_memory=self.critic_step.init((states,)),
            actor_memory=self.actor_step.init((states,)),
        )

    def act(self, state: ActorCriticState, observation: Observation, key: PRNGKey) -> Array:
        # Step 2: draw from the actor.
        return softmax_action(key, state.Q[observation.state], observation.allowed)

    def update(self, state: ActorCriticState, transition: Transition) -> ActorCriticState:
        observation, a, outcome, next_observation = transition
        chex.assert_rank([a, outcome.reward, outcome.time], 0)
        i, j = not_none(observation.state), not_none(next_observation.state)
        J, Q, k = state.J, state.Q, increment_step_count(state.k)
        tracked = self.objective.track(state.tracked, outcome)
        target = self.objective.target(tracked, outcome, J[j])

        # Step 3: the critic.
        on_policy = self.is_on_policy(state, observation, a)
        error = jnp.where(on_policy, outcome.weighed(target - J[i]), 0)
        mu, critic_memory = self.critic_step(state.critic_memory, i, k, error)
        critic_memory = select(on_policy, critic_memory, state.critic_memory)
        value = J[i] + mu * error

        # Step 4: the actor, on what is left of the error.
        eta, actor_memory = self.actor_step(state.actor_memory, i, k, target - value)
        ceiling = jnp.where(on_policy, self.ceiling_share, 1) * self.q0
        preference = jnp.clip(Q[i, a] + eta * (target - value), -self.q0, ceiling)

        return ActorCriticState(
            J=J.at[i].set(value),
            Q=Q.at[i, a].set(preference),
            k=k,
            tracked=self.objective.update_gain(tracked, error),
            critic_memory=critic_memory,
            actor_memory=actor_memory,
        )

    def critic(self, state: ActorCriticState, process: Process) -> Array:
        """[states] values, in units of reward."""
        return state.J + self.objective.value_offset(state.tracked)

    def critic_error(self, state: ActorCriticState, transition: Transition) -> Array:
        next_value = self.value(state, transition.next_observation)
        target = self.objective.target(state.tracked, transition.outcome, next_value)
        return target - self.value(state, transition.observation)

    def value(self, state: ActorCriticState, observation: Observation) -> Array:
        return state.J[observation.state]

    def is_on_policy(
        self, state: ActorCriticState, observation: Observation, action: Array
    ) -> Flag:
        return self.critic_learns_from(state.Q[observation.state], observation.allowed, action)
