"""The default neural actor-critic: a critic on λ-returns, and a clipped policy gradient."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from smdp_jax.core.networks import PlainArchitecture
from smdp_jax.core.policy import mask
from smdp_jax.core.pytree import pytree
from smdp_jax.core.records import Observation, Transition
from smdp_jax.learners.batches import MinibatchLearner, accumulate, chosen
from smdp_jax.learners.neural import NeuralState, Weights

_TRUST = 0.2  # how far a probability ratio may move within one batch
_SCALE_MEMORY = 10  # batches
_CURIOUS_BATCHES = 12  # in which curiosity halves


class Sample(NamedTuple):
    observation: Observation
    action: Any
    log_chance: Any  # of the action, when it was taken
    target: Any  # for the critic
    advantage: Any


@pytree
class PolicyGradient(MinibatchLearner):
    curiosity: Any  # the weight at first of reaching unusual features, beside that of reward

    def samples(
        self, state: NeuralState, transitions: Transition, counted: jax.Array
    ) -> tuple[NeuralState, Sample]:
        here, action, outcome, there = transitions
        here, weights = here._replace(context=None), state.weights

        @jax.vmap
        @jax.vmap
        def J(features: jax.Array) -> jax.Array:
            return state.scale * state.architecture.value(weights.critic, features)

        log_chances = jax.vmap(jax.vmap(lambda seen: self._log_chances(state, weights, seen)))(here)
        values = J(here.features)
        errors = self.objective.target(state.tracked, outcome, J(there.features)) - values
        carried = self.trace_decay * ~(outcome.done | outcome.truncated)
        advantage = accumulate(errors, carried * self.objective.discount(outcome), counted)
        target = values + advantage

        state = state._replace(architecture=state.architecture.fitted(here.features, counted))
        state = self.rescaled(
            state, jnp.mean(target**2, where=counted), _SCALE_MEMORY * self.descents
        )
        advantage = _standardised(advantage, counted)
        if isinstance(state.architecture, PlainArchitecture):
            scores = (state.architecture.spread.scores(seen.features) for seen in (here, there))
            before, after = (jnp.log1p(jnp.sum(each**2, axis=-1)) for each in scores)
            novelty = accumulate(jnp.where(outcome.done, 0, after - before), carried, counted)
            fading = jnp.exp2(-state.updates / (_CURIOUS_BATCHES * self.descents))
            advantage += self.curiosity * fading * _standardised(novelty, counted)
        samples = Sample(here, action, chosen(log_chances, action), target / state.scale, advantage)
        return state, samples

    def losses(self, state: NeuralState, weights: Weights, minibatch: Sample) -> tuple[Any, Any]:
        def one(sample: Sample) -> tuple[jax.Array, jax.Array]:
            value = self.value(state, weights, sample.observation.features)
            log_chances = self._log_chances(state, weights, sample.observation)
            taken = jnp.sum(log_chances, where=jnp.arange(len(log_chances)) == sample.action)
            ratio = jnp.exp(taken - sample.log_chance)
            trusted = jnp.clip(ratio, 1 - _TRUST, 1 + _TRUST)
            gain = jnp.minimum(ratio * sample.advantage, trusted * sample.advantage)
            entropy = -jnp.sum(jnp.exp(log_chances) * log_chances)
            return (value - sample.target) ** 2, -gain - self.entropy * entropy

        return jax.tree.map(jnp.mean, jax.vmap(jax.vmap(one))(minibatch))

    def _log_chances(self, state: NeuralState, weights: Weights, seen: Observation) -> jax.Array:
        logits = mask(self.logits(state, weights.actor, seen), seen.allowed)
        return jnp.where(seen.allowed, jax.nn.log_softmax(logits), 0)


def _standardised(x: jax.Array, counted: jax.Array) -> jax.Array:
    """An action is a step function, so no slope that reaches the actor could mean anything."""
    x = jax.lax.stop_gradient(x - jnp.mean(x, where=counted))
    return x * jax.lax.rsqrt(jnp.mean(x**2, where=counted) + 1e-30)
