"""The neural actor-critic that learns from one transition at a time, by TD(0).

After a step from state i to state j under action a, with the critic J and the actor Q:

    δ                 = w + d · J(j) − J(i)
    critic's weights += step · δ ∇J(i)
    actor's weights  += step · δ ∇Q(i, a)

The objective supplies the adjusted reward w and the discount d. With risk aversion, the utility of
δ takes the place of δ.

References:
    Gosavi (2007), "Adaptive Critics for Airline Revenue Management", POMS, section 5. As printed,
    the weights climb the error and the critic's error lacks − J(i). This is the corrected form.
"""

import jax.numpy as jnp

from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.pytrees import pytree
from smdp_jax.base.types import Array, Numeric
from smdp_jax.core.records import Transition
from smdp_jax.learners.neural.neural_learner import (
    ActorCriticWeights,
    Losses,
    NeuralLearner,
    NeuralState,
)
from smdp_jax.learners.risk_aversion import restore_reward_noise, utility_td_error

_SCALE_MEMORY = 10_000  # transitions, each of which alone says little of the scale
# The scale follows w, but is at least a hundredth of the raw reward. At the first step the running
# gain cancels the reward, and w is about 0.
_MIN_SQUARED_SHARE = 1e-4


@pytree
class SingleSampleActorCritic(NeuralLearner):
    """The update rule above.

    Attributes:
        risk_aversion: The α of an exponential utility of an episode's total reward, or None.
    """

    risk_aversion: Numeric | None = None

    def update(self, state: NeuralState, transition: Transition) -> NeuralState:
        observation, action, outcome, next_observation = transition
        features = not_none(observation.features)
        next_features = not_none(next_observation.features)
        outcome = restore_reward_noise(outcome, self.risk_aversion)
        tracked = self.objective.track(state.tracked, outcome)
        architecture = state.architecture.update_statistics(features, jnp.bool_(True))
        state = state._replace(tracked=tracked, architecture=architecture)
        reward = self.objective.adjusted_reward(tracked, outcome)
        square = jnp.maximum(reward**2, _MIN_SQUARED_SHARE * outcome.reward**2)
        state = self.update_scale(state, square, _SCALE_MEMORY)

        def J(features: Array) -> Array:
            return architecture.value(state.weights.critic, features)

        target = self.objective.target(tracked, outcome, state.scale * J(next_features))
        error = target - state.scale * J(features)
        delta = utility_td_error(outcome.weighed(error), self.risk_aversion) / state.scale

        def losses(weights: ActorCriticWeights) -> Losses:
            # At the present weights the change is 0, so the gradients are −δ ∇J and −δ ∇Q.
            change = self.value_for_loss(state, weights, features) - J(features)
            preferences = self.greedy_policy(state, weights.actor).preferences(observation)
            # An action in parts has the sum of its parts' preferences.
            preference = jnp.take_along_axis(preferences, jnp.asarray(action)[..., None], -1).sum()
            return Losses(critic=(delta - change) ** 2 / 2, actor=-delta * preference)

        return self.descend(state, losses)
