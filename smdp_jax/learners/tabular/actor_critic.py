"""The tabular actor-critic of Gosavi (2007), after Barto, Sutton and Anderson (1983).

By its objective it is SM-DCAC, Method I or II, or SM-AC².
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp

from smdp_jax.base.pytrees import pytree, select, static
from smdp_jax.base.schemas import stored
from smdp_jax.core.learner import Learner
from smdp_jax.core.policy import TablePolicy
from smdp_jax.core.process import Process
from smdp_jax.core.randomness import softmax_action
from smdp_jax.core.records import Observation, Transition
from smdp_jax.learners.objectives import Objective, ObjectiveState
from smdp_jax.learners.tabular.lookup_tables import table_shape
from smdp_jax.learners.tabular.step_sizes import StepSize, next_step


@stored("ActorCriticState", fields="J Q k tracked critic_memory actor_memory")
class ActorCriticState(NamedTuple):
    J: jax.Array  # [S] the critic
    Q: jax.Array  # [S, A] the actor's preferences
    k: jax.Array  # [] int32, steps so far
    tracked: ObjectiveState
    critic_memory: Any
    actor_memory: Any


@pytree
class ActorCritic(Learner):
    objective: Objective
    critic_step: StepSize
    actor_step: StepSize
    q0: Any
    # Which actions the critic learns from, and so which policy it values.
    evaluates: Callable[[jax.Array, jax.Array, jax.Array], Any] = static()
    # The share of q0 that such an action may reach. Under 1, a better one can pass it and not tie.
    lead: Any = 1.0

    def init(self, key: jax.Array, process: Process) -> ActorCriticState:
        states, actions = table_shape(process)
        memories = self.critic_step.init((states,)), self.actor_step.init((states,))
        J, Q = jnp.zeros(states), jnp.zeros((states, actions))
        return ActorCriticState(J, Q, jnp.int32(0), self.objective.init(), *memories)

    def act(self, state: ActorCriticState, observation: Observation, key: jax.Array) -> jax.Array:
        """Step 2."""
        return softmax_action(key, state.Q[observation.state], observation.allowed)

    def update(self, state: ActorCriticState, transition: Transition) -> ActorCriticState:
        here, a, outcome, there = transition
        chex.assert_rank([a, outcome.reward, outcome.time], 0)
        i, j, J, Q, k = here.state, there.state, state.J, state.Q, next_step(state.k)
        tracked = self.objective.track(state.tracked, outcome)
        target = self.objective.target(tracked, outcome, J[j])  # w + d J(j)

        # Step 3: the critic.
        followed = self.follows(state, here, a)
        error = jnp.where(followed, outcome.weighed(target - J[i]), 0)
        mu, memory = self.critic_step(state.critic_memory, i, k, error)
        critic_memory = select(followed, memory, state.critic_memory)
        value = J[i] + mu * error

        # Step 4: the actor, on what is left of the error.
        eta, actor_memory = self.actor_step(state.actor_memory, i, k, target - value)
        ceiling = jnp.where(followed, self.lead, 1) * self.q0
        preference = jnp.clip(Q[i, a] + eta * (target - value), -self.q0, ceiling)

        J, Q = J.at[i].set(value), Q.at[i, a].set(preference)
        tracked = self.objective.correct(tracked, error)
        return ActorCriticState(J, Q, k, tracked, critic_memory, actor_memory)

    def policy(self, state: ActorCriticState, process: Process) -> TablePolicy:
        return TablePolicy(state.Q, process.view)

    def critic(self, state: ActorCriticState, process: Process) -> jax.Array:
        return state.J + self.objective.offset(state.tracked)

    def critic_error(self, state: ActorCriticState, transition: Transition) -> jax.Array:
        here, _, outcome, there = transition
        return (
            self.objective.target(state.tracked, outcome, state.J[there.state])
            - state.J[here.state]
        )

    def value(self, state: ActorCriticState, observation: Observation) -> jax.Array:
        return state.J[observation.state]

    def follows(self, state: ActorCriticState, observation: Observation, action: Any) -> Any:
        """Whether the policy that the critic values could have taken this action."""
        return self.evaluates(state.Q[observation.state], observation.allowed, action)
