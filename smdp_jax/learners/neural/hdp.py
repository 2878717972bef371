"""Heuristic dynamic programming (HDP), for a process that lists its events.

There is no actor. The policy looks one event ahead with the critic J, a quadratic form plus an MLP
(see `core/lookahead.py`). Since the mean over events is exact, so is the Bellman residual

    R(i) = max over a of E[r − ψ t + exp(−γ t) J(j)] − J(i)

The critic descends the sum of two losses:

1. The mean of R(i)², on states from a replay buffer. This gives the differences between
   neighbouring states, which rank the actions.
2. The squared error from λ-returns of R, along the latest trajectories. This gives the slow shape
   of the values of a heavily loaded queue, which the first loss hardly feels.

The gain ψ is the least-squares fit to the residuals. It is 0 where episodes end.

References:
    Werbos (1992), "Approximate Dynamic Programming for Real-Time Control and Neural Modeling".
    Baird (1995), "Residual Algorithms: Reinforcement Learning with Function Approximation".
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.lax import stop_gradient

from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.pytrees import gradient_only, pytree, select
from smdp_jax.base.types import Array, Numeric, PRNGKey, PyTree
from smdp_jax.core.lookahead import Backup, LookaheadPolicy, QuadraticArchitecture
from smdp_jax.core.process import Process
from smdp_jax.core.randomness import uniforms
from smdp_jax.core.records import Observation, Outcome, Transition
from smdp_jax.learners.neural.critic import Critic
from smdp_jax.learners.neural.minibatches import MinibatchLearner, discounted_sums, over_batch
from smdp_jax.learners.neural.neural_learner import ActorCriticWeights, Losses, NeuralState
from smdp_jax.learners.tabular.q_learning import epsilon_greedy

# The sizes and weights here are tuning constants.

# The replay buffer holds states of the process. Its slots take turns at the lifetimes below, each
# the mean number of batches for which a slot keeps its state. Most of the buffer is thus recent,
# and an eighth is a uniform sample of the whole run. The old states hold the long queues of early
# policies, without which the critic may go astray when it meets a rare one.
_BUFFER_SIZE = 16_384
_WHOLE_RUN = 1e6
_SLOT_LIFETIMES = np.array([8, 8, 16, 64, 256, _WHOLE_RUN, 8, 16])
# The first slots, which are enough to fit the gain, and to differentiate the trained critic.
_SUBSAMPLE_SIZE = 1_024
# Each batch pairs its transitions with a run of slots, whose start moves by this for each update.
# It shares no factor with the buffer's size, so the starts do not soon repeat.
_SLOT_STRIDE = 7_919

# Bellman's equation has other solutions, in which queues grow for ever and values fall. A discount
# that soon vanishes leads to the right one.
_INITIAL_DISCOUNT = 0.02  # over a typical step
_DISCOUNT_HALF_LIFE = 50  # updates

# The weight of the second loss beside the first, for an error that is spread over a trace's steps.
_RETURNS_WEIGHT = 10

# After this many updates the scales of features and values are frozen, so the weights can settle.
_UPDATES_TO_FREEZE_SCALES = 1_000
_UNSET_SCALE = 1e-20  # a scale below this has seen no reward yet, and is not frozen
_MIN_REWARD_UNIT = 1e-25
# Where rewards hardly vary, the unit of reward is at least this share of their mean size.
_MIN_UNIT_SHARE = 0.1

# Gauss-Newton leaves out directions of the weights whose singular value is below this share of the
# largest. The residuals do not determine them.
_SINGULAR_VALUE_CUTOFF = 1e-5


class HDPSample(NamedTuple):
    features: Array  # [features], of a state on the latest trajectories
    target: Array  # [], its λ-return, in units of reward
    slot: Array  # [] int32, of the replayed state that shares a minibatch with it


class _ResidualFit(NamedTuple):
    residuals: Array  # [states], weighted, in units of a step's reward
    gain: Array  # [], the ψ at which they were taken


@pytree
class HDP(MinibatchLearner[HDPSample]):
    """The update rule above.

    Attributes:
        exploration: The probability of a uniformly random action.
        time_scale: [] The time of a typical step.
    """

    exploration: Numeric
    time_scale: Numeric

    def init(self, key: PRNGKey, process: Process) -> NeuralState:
        state = super().init(key, process)
        block = not_none(state.pending).transitions.observation.context  # [steps, 1, ...] states
        buffer = jax.tree.map(lambda x: jnp.zeros((_BUFFER_SIZE, *x.shape[2:]), x.dtype), block)
        weights = ActorCriticWeights(actor=None, critic=state.weights.critic)
        return state._replace(
            weights=weights,
            averaged=weights,
            optimizer=self.optimizer.init(weights),
            replay_buffer=buffer,
        )

    def act(self, state: NeuralState, observation: Observation, key: PRNGKey) -> Array:
        best = self._lookahead(state, state.weights).act(observation)
        return epsilon_greedy(key, best, observation.allowed, self.exploration)

    def policy(self, state: NeuralState, process: Process) -> LookaheadPolicy:
        return self._lookahead(state, state.averaged)

    def make_samples(
        self, state: NeuralState, transitions: Transition, valid: Array
    ) -> tuple[NeuralState, HDPSample]:
        observations, _, outcomes, _ = stop_gradient(transitions)
        state = self._add_to_buffer(state, observations.context)
        policy = self._lookahead(state, state.weights)

        backups = over_batch(lambda seen: policy.backup(seen, policy.act(seen)))(observations)
        batch_gain = backups.td_error.sum() / backups.time.sum() if _has_gain(state) else 0.0
        decays = self.trace_decay * ~(outcomes.done | outcomes.truncated)
        decays *= jnp.exp(-policy.discount_rate * outcomes.time)
        targets = over_batch(policy.value)(observations.features)
        targets += discounted_sums(backups.td_error - batch_gain * backups.time, decays, valid)

        if _has_gain(state):
            gain = _fit_residuals(state, policy, _subsample(state.replay_buffer)).gain
            state = state._replace(tracked=state.tracked._replace(gain=gain))
        # The pairing is arbitrary, since a minibatch is drawn from these at random.
        slots = state.updates * _SLOT_STRIDE + jnp.arange(valid.size).reshape(valid.shape)
        samples = HDPSample(not_none(observations.features), targets, slots % _BUFFER_SIZE)
        return _update_scales(state, observations, outcomes), samples

    def losses(
        self, state: NeuralState, weights: ActorCriticWeights, minibatch: HDPSample
    ) -> Losses:
        features, targets, slots = (column[:, 0] for column in minibatch)  # the only replica
        policy = self._lookahead(state, weights)
        replayed = jax.tree.map(lambda column: column[slots], state.replay_buffer)

        errors = jax.vmap(policy.value)(features) - targets
        errors = errors * (1 - self.trace_decay) / _reward_unit(state)
        # Large states have large errors, which would otherwise swamp those of the usual ones.
        importance = jax.vmap(policy.architecture.size)(features) ** -2
        if _has_gain(state):  # values are then relative, and their level means nothing
            errors -= jnp.average(errors, weights=importance)

        residuals = _fit_residuals(state, policy, replayed).residuals
        loss = jnp.mean(residuals**2) + _RETURNS_WEIGHT * jnp.mean(importance * errors**2)
        return Losses(critic=loss, actor=0.0)

    def critic(self, state: NeuralState, process: Process) -> Critic:
        """The critic, whose gradient in the process is that of the solution of Bellman's equation.

        That is implicit differentiation. One Gauss-Newton step on the residuals says how the best
        weights move with the process, and the weights take its gradient but not its value.
        """
        rate = self.objective.discount_rate
        policy = dataclasses.replace(
            self._lookahead(state, state.averaged),
            view=process,
            discount_rate=self._discount_rate(state),
        )
        weights, unflatten = ravel_pytree(policy.weights)
        fixed_policy, states = stop_gradient((policy, _subsample(state.replay_buffer)))

        def fit(weights: Array, policy: LookaheadPolicy) -> _ResidualFit:
            policy = dataclasses.replace(policy, weights=unflatten(weights))
            return _fit_residuals(state, policy, states)

        jacobian = stop_gradient(jax.jacfwd(lambda w: fit(w, fixed_policy).residuals)(weights))
        inverse = jnp.linalg.pinv(jacobian, rtol=_SINGULAR_VALUE_CUTOFF)
        weights -= gradient_only(inverse @ fit(weights, policy).residuals)
        policy = dataclasses.replace(policy, weights=unflatten(weights))

        offset: Numeric = 0.0
        if _has_gain(state) and rate is None:  # relative values are given a mean of 0
            features = not_none(jax.vmap(process.observe)(states).features)
            offset = -jax.vmap(policy.value)(features).mean()
        elif _has_gain(state) and rate is not None:  # discounted ones get back the gain of all time
            offset = fit(weights, policy).gain / rate
        return Critic(policy.weights, state.architecture, state.scale, offset, process.num_features)

    def critic_error(self, state: NeuralState, transition: Transition) -> Array:
        policy = self._lookahead(state, state.averaged)
        backup = policy.backup(transition.observation, policy.act(transition.observation))
        return backup.residual(policy.gain) * backup.divisor

    def _lookahead(self, state: NeuralState, weights: ActorCriticWeights) -> LookaheadPolicy:
        """The greedy policy of these weights, which holds the model and the objective fixed."""
        rate, gain, model = stop_gradient(
            (self._discount_rate(state), self.objective.gain(state.tracked), self.model)
        )
        return LookaheadPolicy(_architecture(state), weights.critic, state.scale, rate, gain, model)

    def _discount_rate(self, state: NeuralState) -> Array:
        """The objective's rate, or whatever is left of the initial discount if that is larger."""
        fading = _INITIAL_DISCOUNT * jnp.exp2(-state.updates / _DISCOUNT_HALF_LIFE)
        rate = self.objective.discount_rate
        return jnp.maximum(stop_gradient(fading / self.time_scale), 0 if rate is None else rate)

    def _add_to_buffer(self, state: NeuralState, new_states: PyTree) -> NeuralState:
        """Let each slot take a random one of [steps, blocks] states, with probability 1 / lifetime.

        A lifetime counts as at most the batches so far. So the first batch fills the buffer, and a
        long-lived slot is a reservoir sample of the run.
        """
        key = jax.random.key(state.updates)
        replace_draws, source_draws = uniforms(key, 2 * _BUFFER_SIZE).reshape(2, -1)
        batches = state.updates / self.updates_per_batch + 1
        lifetimes = jnp.minimum(batches, np.resize(_SLOT_LIFETIMES, _BUFFER_SIZE))
        replaced = replace_draws * lifetimes < 1

        def refill(old: Array, new: Array) -> Array:
            new = new.reshape(-1, *old.shape[1:])
            return jax.vmap(jnp.where)(replaced, new[(source_draws * len(new)).astype(int)], old)

        return state._replace(replay_buffer=jax.tree.map(refill, state.replay_buffer, new_states))


def _fit_residuals(state: NeuralState, policy: LookaheadPolicy, states: PyTree) -> _ResidualFit:
    """The Bellman residuals of some states under their best actions, at the gain that fits best."""

    def backup_and_weight(process_state: PyTree) -> tuple[Backup, Array]:
        seen = policy.process.observe(process_state)
        backup = policy.backup(seen, stop_gradient(policy).act(seen))
        return backup, stop_gradient(
            backup.divisor / _architecture(state).size(not_none(seen.features))
        )

    backups, weights = jax.vmap(backup_and_weight)(states)
    gain = jnp.zeros(())
    if _has_gain(state):
        # A residual falls by this for each unit of gain, so the fit is a regression on it.
        times = backups.time / backups.divisor
        gain = (weights * times) @ backups.residual(0) / ((weights * times) @ times)
    unit = _reward_unit(state) / stop_gradient(backups.divisor.mean())
    return _ResidualFit(backups.residual(gain) / unit * jnp.sqrt(weights / weights.mean()), gain)


def _update_scales(state: NeuralState, observations: Observation, outcomes: Outcome) -> NeuralState:
    """Early in training, fit the scales of the features and of the values to a batch.

    A typical value is about what a step pays, times the steps from the least state to the mean one.
    """
    everywhere = jnp.ones(jnp.shape(outcomes.time), bool)
    architecture = _architecture(state).update_statistics(
        not_none(observations.features), everywhere
    )
    # The noise in a step's time is left out, since the exact mean over events has none.
    rewards = outcomes.reward - outcomes.rate * (outcomes.time - jnp.mean(outcomes.time))
    batch_unit = jnp.maximum(jnp.std(rewards), _MIN_UNIT_SHARE * jnp.abs(rewards).mean())
    scale = jnp.maximum(_reward_unit(state), batch_unit) * architecture.mean_distance
    adapting = (state.updates < _UPDATES_TO_FREEZE_SCALES) | (state.scale < _UNSET_SCALE)
    return state._replace(
        architecture=select(adapting, architecture, _architecture(state)),
        scale=jnp.where(adapting, scale, state.scale),
    )


def _architecture(state: NeuralState) -> QuadraticArchitecture:
    assert isinstance(state.architecture, QuadraticArchitecture)
    return state.architecture


def _has_gain(state: NeuralState) -> bool:
    """Whether the process goes on for ever, so that a gain is learned."""
    return state.tracked.gain is not None


def _reward_unit(state: NeuralState) -> Array:
    """[] about what one step pays."""
    return jnp.maximum(state.scale / _architecture(state).mean_distance, _MIN_REWARD_UNIT)


def _subsample(buffer: PyTree) -> PyTree:
    return jax.tree.map(lambda column: column[:_SUBSAMPLE_SIZE], buffer)
