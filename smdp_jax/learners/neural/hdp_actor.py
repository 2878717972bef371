"""Heuristic dynamic programming (HDP) with an actor, for large or partly hidden processes.

It is approximate policy iteration. The actor π sees the features alone, and picks each part of the
action. The critic J sees the whole state (see `core/gated_networks.py`), and values the actor's
policy through its Bellman residual, whose mean over the events is exact:

    δ(i) = E[r − ψ t + exp(−γ t) J(j)] − J(i)        under the action π(i)

The critic descends two losses, as in `hdp_lookahead.py`: δ², whose gradient needs only the next
state that was drawn, and the squared error from λ-returns of δ.

The actor is a classifier. Each option o is compared with the part's present choice c, by the
difference A of their residuals, and the logits l descend

    |A| · log(1 + exp(−sign(A) (l(o) − l(c))))

This is least where the logits have the sign of the mean of A over all that the actor cannot see. So
the actor learns what is best on average over hidden phases, and over the draws that estimate A.

Neighbouring states of a chain are much alike, and simulating costs far less than a backup. So a
large batch is thinned, to as few as every eighth state.

References:
    Werbos (1992), "Approximate Dynamic Programming for Real-Time Control and Neural Modeling".
    Lazaric, Ghavamzadeh and Munos (2016), "Analysis of Classification-based Policy Iteration
    Algorithms".
    Baisero and Amato (2022), "Unbiased Asymmetric Reinforcement Learning under Partial
    Observability".
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax.lax import stop_gradient

from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.derivatives import refuse_gradient
from smdp_jax.base.pytrees import pytree
from smdp_jax.base.types import Array, Numeric, PRNGKey, PyTree
from smdp_jax.core.gated_networks import GatedArchitecture
from smdp_jax.core.lookahead import NO_SPACING, Backup, backup_from_values
from smdp_jax.core.networks import Architecture, RunningMoments
from smdp_jax.core.policy import greedy_action
from smdp_jax.core.process import BLOCK_SIZE, Process
from smdp_jax.core.randomness import uniforms
from smdp_jax.core.records import Observation, Transition
from smdp_jax.learners.neural.critic import Critic
from smdp_jax.learners.neural.hdp_base import (
    SAMPLE_SIZE,
    HDPBase,
    has_gain,
    record_settling,
    update_scales,
)
from smdp_jax.learners.neural.minibatches import discounted_sums, over_batch
from smdp_jax.learners.neural.neural_learner import ActorCriticWeights, Losses, NeuralState
from smdp_jax.learners.neural.option_values import OptionBackups, backup_options

# The numbers here are tuning constants.
_SAMPLES_PER_BATCH = 4_096  # states that are learned from, as far as the next limit allows
_MAX_THINNING = 8  # steps for each of them
_BACKUPS_AT_ONCE = 64  # so that the critic's layers stay in a CPU's cache
_RETURNS_WEIGHT = 10  # of the second loss, for an error that is spread over a trace's steps
_UPDATES_TO_FREEZE_SCALES = 160
# Training starts with random actions, so that the scales are fitted to more than one corner.
_EXPLORATION_HALF_LIFE = 16  # updates
_MAX_DIFFERENTIATED_WEIGHTS = 4 * SAMPLE_SIZE  # which is about eight features
_TINY = 1e-30


class ActorSample(NamedTuple):
    observation: Observation  # without its context
    features: Array  # [features], the hidden ones included
    next_features: Array  # [features], of the state that followed
    next_discount: Array  # [] the weight of that state's value
    change_target: Array  # [] the change in value at which δ would be 0
    return_target: Array  # [] the λ-return
    weight: Array  # [] of the critic's squared errors
    advantages: Array  # in the shape of `allowed`, and in units of their mean size


@pytree
class ActorHDP(HDPBase[ActorSample]):
    """The update rule above."""

    def init(self, key: PRNGKey, process: Process) -> NeuralState:
        start = process.observe(process.open(process.initial(key), process.draw(key))).context
        states = jax.tree.map(lambda x: jnp.broadcast_to(x, (SAMPLE_SIZE, *x.shape)), start)
        return super().init(key, process)._replace(replay_buffer=states)

    def act(self, state: NeuralState, observation: Observation, key: PRNGKey) -> Array:
        best = self.greedy_policy(state, state.weights.actor).act(observation)
        exploration = jnp.maximum(
            self.exploration / best.size, jnp.exp2(-state.updates / _EXPLORATION_HALF_LIFE)
        )
        # A draw that is below the probability of exploring is itself uniform below it.
        share = uniforms(key, best.size).reshape(best.shape) / exploration
        allowed = observation.allowed
        rank = share * allowed.sum(axis=-1)
        random = jnp.sum(jnp.cumsum(allowed, axis=-1) <= rank[..., None], axis=-1, dtype=jnp.int32)
        return jnp.where(rank < allowed.sum(axis=-1), random, best)

    def update_batch(
        self, state: NeuralState, transitions: Transition, lengths: Array, key: PRNGKey
    ) -> NeuralState:
        transitions = stop_gradient(transitions)
        state = record_settling(state, transitions)
        state = jax.lax.cond(
            state.updates < _UPDATES_TO_FREEZE_SCALES,
            self._fit_scales,
            lambda s, _: s,
            state,
            transitions,
        )
        state, samples = self._make_samples(state, transitions, key)

        def by_minibatch(column: Array) -> Array:  # each takes some steps from every chain
            grouped = column.reshape(-1, self.updates_per_batch, *column.shape[1:]).swapaxes(0, 1)
            return grouped.reshape(self.updates_per_batch, -1, *column.shape[2:])

        def descend(state: NeuralState, minibatch: ActorSample) -> tuple[NeuralState, None]:
            return self.descend(state, lambda weights: self.losses(state, weights, minibatch)), None

        state, _ = jax.lax.scan(descend, state, jax.tree.map(by_minibatch, samples))
        return state

    def losses(
        self, state: NeuralState, weights: ActorCriticWeights, minibatch: ActorSample
    ) -> Losses:
        value = jax.vmap(functools.partial(_value, state, weights.critic))
        values, next_values = value(minibatch.features), value(minibatch.next_features)
        residuals = minibatch.next_discount * next_values - values - minibatch.change_target
        trace_steps = steps_per_sample(self.batch) / (1 - self.trace_decay)
        errors = (values - minibatch.return_target) / trace_steps
        if has_gain(state):  # values are then relative, and their level means nothing
            errors -= jnp.average(errors, weights=minibatch.weight)
        critic_loss = jnp.mean(minibatch.weight * (residuals**2 + _RETURNS_WEIGHT * errors**2))

        policy = self.greedy_policy(state, weights.actor)
        logits = jax.vmap(policy.preferences)(minibatch.observation)
        allowed = minibatch.observation.allowed
        return Losses(critic_loss, _ranking_loss(logits, minibatch.advantages, allowed))

    def critic(self, state: NeuralState, process: Process) -> Critic:
        critic = super().critic(state, process)
        if optax.tree.size(critic.weights) <= _MAX_DIFFERENTIATED_WEIGHTS:
            return critic
        message = (
            f"the gradient of this critic in the process would be unreliable, as {SAMPLE_SIZE:,} "
            f"states do not determine over {_MAX_DIFFERENTIATED_WEIGHTS:,} weights: differentiate "
            "evaluate, under the learned policy"
        )
        weights = jax.tree.map(lambda leaf: refuse_gradient(leaf, message), critic.weights)
        return dataclasses.replace(critic, weights=weights)

    def sample_of_states(self, state: NeuralState) -> PyTree:
        return state.replay_buffer

    def own_backup(
        self, state: NeuralState, critic: PyTree, process: Process, rate: Numeric, at: PyTree
    ) -> Backup:
        def value(process_state: PyTree) -> Array:
            return _value(state, critic, _full_features(process, process_state))

        action = self.greedy_policy(state, state.averaged.actor).act(process.observe(at))
        events = process.successors(at, action)
        return backup_from_values(events, value(at), jax.vmap(value)(events.state), rate)

    def _choose_architecture(self, process: Process) -> Architecture:
        seen = process.observe(process.initial(jax.random.key(0)))
        hidden = process.hidden_features(seen.context)
        zeros = jnp.zeros(process.num_features + len(hidden))
        return GatedArchitecture(
            RunningMoments(jnp.zeros(()), zeros, zeros),
            unit=None,
            outputs=seen.allowed.size,
            network=self.network,
            least=zeros,
            spacing=zeros + NO_SPACING,
            hidden_at_start=stop_gradient(hidden),
        )

    def _fit_scales(self, state: NeuralState, transitions: Transition) -> NeuralState:
        model = stop_gradient(not_none(self.model))
        features = over_batch(functools.partial(_full_features, model))
        seen = features(transitions.observation.context)
        return update_scales(state, seen, transitions.outcome, _UPDATES_TO_FREEZE_SCALES)

    def _make_samples(
        self, state: NeuralState, transitions: Transition, key: PRNGKey
    ) -> tuple[NeuralState, ActorSample]:
        """Return [thinned steps, chains] samples, and the state with their gain and states."""
        model, rate = stop_gradient((not_none(self.model), self.discount_rate(state)))
        thinning = steps_per_sample(self.batch)
        seen, _, outcomes, after = jax.tree.map(lambda column: column[::thinning], transitions)
        backups = self._back_up(state, model, rate, seen, key)
        given = backups.given
        gain = given.td_error.sum() / given.time.sum() if has_gain(state) else jnp.zeros(())
        errors = given.td_error - gain * given.time

        every_step = transitions.outcome
        discounts = jnp.exp(-rate * every_step.time) * ~(every_step.done | every_step.truncated)
        decays = self.trace_decay * discounts.reshape(-1, thinning, len(errors[0])).prod(axis=1)
        # An error stands for those of the steps until the next, as far as they share its episode.
        returns = discounted_sums(thinning * errors, decays, jnp.ones(errors.shape, bool))

        full_features = over_batch(functools.partial(_full_features, model))
        features, next_features = full_features(seen.context), full_features(after.context)
        next_values = over_batch(functools.partial(_value, state, state.weights.critic))(
            next_features
        )
        next_discounts = jnp.where(outcomes.done, 0, 1 - rate * given.time)
        # Large states have large errors, which would otherwise swamp those of the usual ones.
        importance = over_batch(_architecture(state).size)(features) ** -2

        residuals = backups.options.residual(gain) - _by_option(given.residual(gain), seen)
        advantages = jnp.where(seen.allowed, residuals * _by_option(given.divisor, seen), 0)
        advantages = jnp.nan_to_num(advantages)
        samples = ActorSample(
            observation=seen._replace(context=None),
            features=features,
            next_features=next_features,
            next_discount=next_discounts,
            change_target=next_discounts * next_values - backups.value - errors,
            return_target=backups.value + returns,
            weight=importance / (jnp.mean(importance * errors**2) + _TINY),
            advantages=advantages / (jnp.abs(advantages).mean() + _TINY),
        )
        tracked = state.tracked._replace(gain=gain) if has_gain(state) else state.tracked
        return state._replace(tracked=tracked, replay_buffer=_subsample(seen.context)), samples

    def _back_up(
        self, state: NeuralState, model: Process, rate: Array, seen: Observation, key: PRNGKey
    ) -> OptionBackups:
        """The backups of [steps, chains] observations, under the actor's own actions."""
        actor = self.greedy_policy(state, state.weights.actor)

        def value(process_state: PyTree) -> Array:
            return _value(state, state.weights.critic, _full_features(model, process_state))

        def back_up(item: tuple[Observation, Array]) -> OptionBackups:
            observation, draw = item
            action = actor.act(observation)
            return backup_options(model, value, rate, observation.context, action, draw)

        shape = not_none(seen.features).shape[:2]
        flat = jax.tree.map(lambda column: column.reshape(-1, *column.shape[2:]), seen)
        draws = uniforms(key, shape[0] * shape[1])
        backups = jax.lax.map(back_up, (flat, draws), batch_size=_BACKUPS_AT_ONCE)
        return jax.tree.map(lambda column: column.reshape(*shape, *column.shape[1:]), backups)


def steps_per_sample(chains: int) -> int:
    """The steps for each state that is learned from, in a batch of so many chains."""
    wanted = max(chains * BLOCK_SIZE // _SAMPLES_PER_BATCH, 1)
    return min(1 << (wanted.bit_length() - 1), _MAX_THINNING)  # a power of 2 divides a block


def _ranking_loss(logits: Array, advantages: Array, allowed: Array) -> Array:
    """The actor's loss, for arrays of [samples, options] or [samples, parts, options]."""
    is_chosen = jnp.arange(allowed.shape[-1]) == greedy_action(logits, allowed)[..., None]

    def over_chosen(values: Array) -> Array:
        return values - jnp.sum(values, axis=-1, where=is_chosen, keepdims=True)

    margins, gains = over_chosen(logits), over_chosen(advantages)
    losses = jnp.abs(gains) * jax.nn.softplus(-jnp.sign(gains) * margins)
    return jnp.mean(jnp.where(allowed, losses, 0))


def _full_features(process: Process, state: PyTree) -> Array:
    return jnp.append(not_none(process.observe(state).features), process.hidden_features(state))


def _value(state: NeuralState, critic: PyTree, features: Array) -> Array:
    return state.scale * _architecture(state).full_value(critic, features)


def _architecture(state: NeuralState) -> GatedArchitecture:
    assert isinstance(state.architecture, GatedArchitecture)
    return state.architecture


def _by_option(values: Array, seen: Observation) -> Array:
    """Give [steps, chains] values the further axes of `allowed`."""
    return jnp.expand_dims(values, range(2, seen.allowed.ndim))


def _subsample(states: PyTree) -> PyTree:
    """[SAMPLE_SIZE, ...] of [steps, chains, ...] states, evenly spread."""

    def pick(column: Array) -> Array:
        by_chain = column.swapaxes(0, 1).reshape(-1, *column.shape[2:])
        return by_chain[jnp.arange(SAMPLE_SIZE) * len(by_chain) // SAMPLE_SIZE]

    return jax.tree.map(pick, states)
