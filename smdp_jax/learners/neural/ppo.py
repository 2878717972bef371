"""PPO (Schulman and others, 2017) with generalised advantage estimation (GAE: the same, 2016).

Where a process lists its events, each error is its exact mean over them. That takes out most of the
variance in a queue, and is the approximating martingale process of Dai and Gluzman (2020).
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient

from smdp_jax.base.pytrees import gradient_only, pytree
from smdp_jax.core.lookahead import backup
from smdp_jax.core.networks import PlainArchitecture
from smdp_jax.core.policy import mask_preferences
from smdp_jax.core.records import Observation, Transition
from smdp_jax.learners.neural import gaussian
from smdp_jax.learners.neural.minibatches import MinibatchLearner, accumulate
from smdp_jax.learners.neural.neural_learner import ActorCriticWeights, NeuralState

_CLIP = 0.2  # how far a probability ratio may move within one batch
_HALF_LIFE = 600  # updates, of the first discount
_SCALE_MEMORY = 10  # batches
_CURIOUS_BATCHES = 12  # in which curiosity halves


class Sample(NamedTuple):
    observation: Observation
    action: Any
    log_probability: Any  # of the action, when it was taken
    target: Any  # for the critic
    advantage: Any


@pytree
class PPO(MinibatchLearner):
    curiosity: Any  # the weight at first of reaching unusual features, beside that of reward
    first_discount: Any  # a rate that fades to the objective's own, or None

    def samples(
        self, state: NeuralState, transitions: Transition, counted: jax.Array
    ) -> tuple[NeuralState, Sample]:
        here, action, outcome, there = transitions
        weights, objective = state.weights, self.objective
        if self.first_discount is not None:
            rate = self.first_discount * jnp.exp2(-state.updates / _HALF_LIFE)
            rate = jnp.maximum(rate, objective.discount_rate)
            objective = dataclasses.replace(objective, discount_rate=rate)

        def J(features: jax.Array) -> jax.Array:
            return state.scale * state.architecture.value(weights.critic, features)

        values = _over_batch(J)(here.features)
        errors = objective.target(state.tracked, outcome, _over_batch(J)(there.features)) - values
        errors = outcome.weighed(errors)
        if self.model is not None and objective.theta is None:
            rate = 0.0 if objective.discount_rate is None else objective.discount_rate
            means = _over_batch(functools.partial(backup, self.model, J, rate))(here, action)
            errors = means.surplus - objective.gain(state.tracked) * means.time
        carried = self.trace_decay * ~(outcome.done | outcome.truncated)
        advantage = accumulate(
            errors, outcome.weighed(carried * objective.discount(outcome)), counted
        )
        target, here = values + advantage, here._replace(context=None)
        taken = _over_batch(functools.partial(self._chances, state, weights))(here, action)[0]
        if outcome.log_probability is not None and (paid := state.tracked.averages.rewards):
            # The gain, which is the price of time, moves with the chances too.
            paid = paid.plus(
                gradient_only(outcome.log_probability * stop_gradient(advantage)).sum()
            )
            averages = state.tracked.averages._replace(rewards=paid)
            state = state._replace(tracked=state.tracked._replace(averages=averages))

        state = state._replace(architecture=state.architecture.fitted(here.features, counted))
        state = self.rescaled(
            state, jnp.mean(target**2, where=counted), _SCALE_MEMORY * self.descents
        )
        advantage = _standardised(advantage, counted)
        if isinstance(state.architecture, PlainArchitecture):
            z_scores = (
                state.architecture.moments.z_scores(seen.features) for seen in (here, there)
            )
            before, after = (jnp.log1p(jnp.sum(each**2, axis=-1)) for each in z_scores)
            novelty = accumulate(jnp.where(outcome.done, 0, after - before), carried, counted)
            fading = jnp.exp2(-state.updates / (_CURIOUS_BATCHES * self.descents))
            advantage += self.curiosity * fading * _standardised(novelty, counted)
        samples = Sample(here, action, taken, target / state.scale, advantage)
        return state, samples

    def losses(
        self, state: NeuralState, weights: ActorCriticWeights, minibatch: Sample
    ) -> tuple[Any, Any]:
        def one(sample: Sample) -> tuple[jax.Array, jax.Array]:
            value = self.value(state, weights, sample.observation.features)
            taken, entropy = self._chances(state, weights, sample.observation, sample.action)
            ratio = jnp.exp(taken - sample.log_probability)
            clipped = jnp.clip(ratio, 1 - _CLIP, 1 + _CLIP)
            surrogate = jnp.minimum(ratio * sample.advantage, clipped * sample.advantage)
            return (value - sample.target) ** 2, -surrogate - self.entropy * entropy

        return jax.tree.map(jnp.mean, _over_batch(one)(minibatch))

    def _chances(
        self, state: NeuralState, weights: ActorCriticWeights, seen: Observation, action: Any
    ) -> tuple[jax.Array, jax.Array]:
        """The actor's log-probability of an action, and the bonus for going on exploring."""
        logits = self.logits(state, weights.actor, seen)
        if box := state.architecture.box():
            deviation = gaussian.deviation(self.entropy, state.updates)
            return gaussian.log_probability(action, logits, deviation, box), -gaussian.overshoot(
                logits
            )
        logs = jnp.where(
            seen.allowed, jax.nn.log_softmax(mask_preferences(logits, seen.allowed)), 0
        )
        return jnp.sum(logs, where=jnp.arange(len(logs)) == action), -jnp.sum(jnp.exp(logs) * logs)


def _over_batch(function: Any) -> Any:
    return jax.vmap(jax.vmap(function))


def _standardised(x: jax.Array, counted: jax.Array) -> jax.Array:
    """A slope through training holds the policy fixed, so none reaches the actor."""
    x = stop_gradient(x - jnp.mean(x, where=counted))
    return x * jax.lax.rsqrt(jnp.mean(x**2, where=counted) + 1e-30)
