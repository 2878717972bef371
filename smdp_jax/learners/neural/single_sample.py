"""The neural actor-critic of Gosavi (2007, §5): TD(0), from one transition at a time."""

from typing import Any

import jax
import jax.numpy as jnp

from smdp_jax.base.pytrees import pytree
from smdp_jax.core.records import Transition
from smdp_jax.learners.neural.neural_learner import ActorCriticWeights, NeuralLearner, NeuralState
from smdp_jax.learners.risk_aversion import felt, with_luck


@pytree
class SingleSample(NeuralLearner):
    """With δ = w + d J(j) − J(i), the critic moves by δ ∇J(i) and the actor by δ ∇Q(i, a)."""

    risk_aversion: Any = None

    def update(self, state: NeuralState, transition: Transition) -> NeuralState:
        here, action, outcome, there = transition
        outcome = with_luck(outcome, self.risk_aversion)
        tracked = self.objective.track(state.tracked, outcome)
        architecture = state.architecture.fitted(here.features, jnp.bool_(True))
        size = jnp.maximum(self.objective.worth(tracked, outcome) ** 2, 1e-4 * outcome.reward**2)
        state = self.rescaled(
            state._replace(tracked=tracked, architecture=architecture), size, 10_000
        )

        def J(weights: ActorCriticWeights, features: jax.Array) -> jax.Array:
            return architecture.value(weights.critic, features)

        target = self.objective.target(
            tracked, outcome, state.scale * J(state.weights, there.features)
        )
        error = target - state.scale * J(state.weights, here.features)
        delta = felt(outcome.weighed(error), self.risk_aversion) / state.scale

        def losses(weights: ActorCriticWeights) -> tuple[jax.Array, jax.Array]:
            moved = self.value(state, weights, here.features) - J(state.weights, here.features)
            preference = self.actor(state, weights.actor).preferences(here)[action]
            return (delta - moved) ** 2 / 2, -delta * preference

        return self.descend(state, losses)
