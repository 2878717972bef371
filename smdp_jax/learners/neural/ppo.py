"""Proximal policy optimisation (PPO), with generalised advantage estimation and transition times.

With the objective's adjusted reward w and discount d, the critic J and the actor π:

    δ(t)          = w + d · J(j) − J(i)
    A(t)          = δ(t) + λ d A(t + 1)
    critic's loss = (J(i) − (J_old(i) + A))²
    ratio         = π(a | i) / π_old(a | i)
    actor's loss  = −min(ratio · Â, clip(ratio, 1 − ε, 1 + ε) · Â) − entropy bonus

Â is A, standardised over the batch.

Two things are added. Where a process lists its events, each δ is its exact mean over them, which
takes out most of the variance in a queue. And early in training, the advantage includes a bonus for
moving towards unusual features.

References:
    Schulman and others (2017), "Proximal Policy Optimization Algorithms".
    Schulman and others (2016), "High-Dimensional Continuous Control Using Generalized Advantage
    Estimation".
    Dai and Gluzman (2020), "Queueing Network Controls via Deep Reinforcement Learning", where the
    exact mean is the approximating martingale process of Henderson and Glynn (2002).
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient

from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.derivatives import gradient_only
from smdp_jax.base.pytrees import pytree
from smdp_jax.base.types import Array, Numeric
from smdp_jax.core.lookahead import bellman_backup
from smdp_jax.core.networks import PlainArchitecture, RunningMoments
from smdp_jax.core.policy import mask_preferences
from smdp_jax.core.records import Observation, Outcome, Transition
from smdp_jax.learners.neural import gaussian
from smdp_jax.learners.neural.minibatches import MinibatchLearner, discounted_sums, over_batch
from smdp_jax.learners.neural.neural_learner import ActorCriticWeights, Losses, NeuralState
from smdp_jax.learners.objectives import Objective, ObjectiveState

_CLIP = 0.2  # ε, as in Schulman and others (2017)
# Tuning constants. Each trades a steadier start against settling sooner.
_DISCOUNT_HALF_LIFE = 600  # updates, of the initial discount rate
_CURIOSITY_HALF_LIFE = 12  # batches
_SCALE_MEMORY = 10  # batches
_LEAST_SHARE = 0.1  # of an even choice's probability, below which a barrier acts


class PPOSample(NamedTuple):
    observation: Observation
    action: Array
    log_probability: Array  # of the action, under the actor that took it
    target: Array  # for the critic, in units of `scale`
    advantage: Array  # in standard deviations


@pytree
class PPO(MinibatchLearner[PPOSample]):
    """The update rule above.

    Attributes:
        curiosity: The first weight of the bonus for unusual features, beside that of reward.
        initial_discount_rate: A rate that fades to the objective's own, or None.
        barrier: The weight of a penalty on very low log-probabilities of actions, beside that of
            the entropy. None leaves it out.
    """

    curiosity: Numeric
    initial_discount_rate: Numeric | None
    barrier: Numeric | None

    def make_samples(
        self, state: NeuralState, transitions: Transition, valid: Array
    ) -> tuple[NeuralState, PPOSample]:
        observations, actions, outcomes, _ = transitions
        objective = self._current_objective(state)
        values, errors = self._td_errors(state, objective, transitions)
        traces = self.trace_decay * ~(outcomes.done | outcomes.truncated)
        decays = outcomes.weighed(jnp.multiply(traces, objective.discount(outcomes)))
        advantages = discounted_sums(errors, decays, valid)
        targets = values + advantages
        observations = observations._replace(context=None)
        assess = functools.partial(self._log_probability_and_bonus, state, state.weights)
        log_probabilities, _ = over_batch(assess)(observations, actions)

        state = state._replace(
            tracked=_with_gain_gradient(state.tracked, outcomes, advantages),
            architecture=state.architecture.update_statistics(
                not_none(observations.features), valid
            ),
        )
        mean_square = jnp.mean(targets**2, where=valid)
        state = self.update_scale(state, mean_square, _SCALE_MEMORY * self.updates_per_batch)

        advantages = _standardise(advantages, valid)
        if isinstance(state.architecture, PlainArchitecture):
            rises = _novelty_rises(state.architecture.moments, transitions)
            novelty = discounted_sums(rises, traces, valid)
            fading = jnp.exp2(-state.updates / (_CURIOSITY_HALF_LIFE * self.updates_per_batch))
            advantages += self.curiosity * fading * _standardise(novelty, valid)
        targets /= state.scale
        return state, PPOSample(observations, actions, log_probabilities, targets, advantages)

    def losses(
        self, state: NeuralState, weights: ActorCriticWeights, minibatch: PPOSample
    ) -> Losses:
        def sample_losses(sample: PPOSample) -> Losses:
            value = self.value_for_loss(state, weights, not_none(sample.observation.features))
            log_probability, bonus = self._log_probability_and_bonus(
                state, weights, sample.observation, sample.action
            )
            ratio = jnp.exp(log_probability - sample.log_probability)
            clipped = jnp.clip(ratio, 1 - _CLIP, 1 + _CLIP)
            surrogate = jnp.minimum(ratio * sample.advantage, clipped * sample.advantage)
            return Losses((value - sample.target) ** 2, -surrogate - self.entropy * bonus)

        return jax.tree.map(jnp.mean, over_batch(sample_losses)(minibatch))

    def _current_objective(self, state: NeuralState) -> Objective:
        """The objective, under whatever is left of the initial discount."""
        if self.initial_discount_rate is None:
            return self.objective
        rate = self.initial_discount_rate * jnp.exp2(-state.updates / _DISCOUNT_HALF_LIFE)
        rate = jnp.maximum(rate, not_none(self.objective.discount_rate))
        return dataclasses.replace(self.objective, discount_rate=rate)

    def _td_errors(
        self, state: NeuralState, objective: Objective, transitions: Transition
    ) -> tuple[Array, Array]:
        """[steps, blocks] values J(i) and errors δ, both in units of reward."""
        observations, actions, outcomes, next_observations = transitions

        def J(features: Array) -> Array:
            return state.scale * state.architecture.value(state.weights.critic, features)

        values = over_batch(J)(observations.features)
        # The mean over events leaves out a variance penalty, so with one the errors are sampled.
        if self.model is not None and objective.theta is None:
            rate = 0.0 if objective.discount_rate is None else objective.discount_rate
            backup = functools.partial(bellman_backup, self.model, J, rate)
            means = over_batch(backup)(observations, actions)
            return values, means.td_error - objective.gain(state.tracked) * means.time
        next_values = over_batch(J)(next_observations.features)
        errors = objective.target(state.tracked, outcomes, next_values) - values
        return values, outcomes.weighed(errors)

    def _log_probability_and_bonus(
        self, state: NeuralState, weights: ActorCriticWeights, seen: Observation, action: Array
    ) -> tuple[Array, Array]:
        """The actor's log-probability of an action, and its bonus for going on exploring.

        The bonus is the entropy or, for continuous actions, a penalty on means out of bounds.
        """
        logits = self.logits(state, weights.actor, seen)
        if box := state.architecture.box():
            deviation = gaussian.standard_deviation(self.entropy, state.updates)
            log_probability = gaussian.log_probability(action, logits, deviation, box)
            return log_probability, -gaussian.bound_penalty(logits)
        logs = jax.nn.log_softmax(mask_preferences(logits, seen.allowed))
        logs = jnp.where(seen.allowed, logs, 0)
        log_probability = jnp.sum(logs, where=jnp.arange(logs.shape[-1]) == action[..., None])
        entropy = -jnp.sum(jnp.exp(logs) * logs)
        if self.barrier is None:
            return log_probability, entropy
        floor = jnp.log(_LEAST_SHARE / seen.allowed.sum(axis=-1, keepdims=True))
        shortfall = jnp.where(seen.allowed, jax.nn.relu(floor - logs), 0)
        return log_probability, entropy - self.barrier * shortfall.sum()


def _with_gain_gradient(
    tracked: ObjectiveState, outcomes: Outcome, advantages: Array
) -> ObjectiveState:
    """Give the running gain its likelihood-ratio gradient in the process's probabilities.

    This adds 0, and matters only to a gradient through training.
    """
    rewards = tracked.averages.rewards
    if outcomes.log_probability is None or rewards is None:
        return tracked
    rewards = rewards.add(gradient_only(outcomes.log_probability * stop_gradient(advantages)).sum())
    return tracked._replace(averages=tracked.averages._replace(rewards=rewards))


def _novelty_rises(moments: RunningMoments, transitions: Transition) -> Array:
    """[steps, blocks] how much more unusual each step makes the features."""

    def novelty(observations: Observation) -> Array:
        z_scores = moments.z_scores(not_none(observations.features))
        return jnp.log1p(jnp.sum(z_scores**2, axis=-1))

    before, after = novelty(transitions.observation), novelty(transitions.next_observation)
    return jnp.where(transitions.outcome.done, 0, after - before)


def _standardise(x: Array, valid: Array) -> Array:
    """To mean 0 and variance 1, with no gradient: one through training holds the actor fixed."""
    x = stop_gradient(x - jnp.mean(x, where=valid))
    return x * jax.lax.rsqrt(jnp.mean(x**2, where=valid) + 1e-30)
