"""Heuristic dynamic programming (HDP) by lookahead, for a process with few actions and events.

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
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient

from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.pytrees import pytree
from smdp_jax.base.types import Array, Numeric, PRNGKey, PyTree
from smdp_jax.core.lookahead import Backup, LookaheadPolicy
from smdp_jax.core.process import Process
from smdp_jax.core.randomness import uniforms
from smdp_jax.core.records import Observation, Transition
from smdp_jax.learners.neural.hdp_base import (
    SAMPLE_SIZE,
    HDPBase,
    ResidualFit,
    fit_residuals,
    has_gain,
    quadratic_architecture,
    record_settling,
    reward_unit,
    update_scales,
)
from smdp_jax.learners.neural.minibatches import discounted_sums, over_batch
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
# Each batch pairs its transitions with a run of slots, whose start moves by this for each update.
# It shares no factor with the buffer's size, so the starts do not soon repeat.
_SLOT_STRIDE = 7_919

# The weight of the second loss beside the first, for an error that is spread over a trace's steps.
_RETURNS_WEIGHT = 10

# After this many updates the scales of features and values are frozen, so the weights can settle.
_UPDATES_TO_FREEZE_SCALES = 1_000


class HDPSample(NamedTuple):
    features: Array  # [features], of a state on the latest trajectories
    target: Array  # [], its λ-return, in units of reward
    slot: Array  # [] int32, of the replayed state that shares a minibatch with it


@pytree
class LookaheadHDP(HDPBase[HDPSample]):
    """The update rule above."""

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
        batch_gain = backups.td_error.sum() / backups.time.sum() if has_gain(state) else 0.0
        decays = self.trace_decay * ~(outcomes.done | outcomes.truncated)
        decays *= jnp.exp(-policy.discount_rate * outcomes.time)
        targets = over_batch(policy.value)(observations.features)
        targets += discounted_sums(backups.td_error - batch_gain * backups.time, decays, valid)

        if has_gain(state):
            gain = _fit_residuals(state, policy, self.sample_of_states(state)).gain
            state = state._replace(tracked=state.tracked._replace(gain=gain))
        # The pairing is arbitrary, since a minibatch is drawn from these at random.
        slots = state.updates * _SLOT_STRIDE + jnp.arange(valid.size).reshape(valid.shape)
        samples = HDPSample(not_none(observations.features), targets, slots % _BUFFER_SIZE)
        state = record_settling(state, transitions)
        features = not_none(observations.features)
        return update_scales(state, features, outcomes, _UPDATES_TO_FREEZE_SCALES), samples

    def losses(
        self, state: NeuralState, weights: ActorCriticWeights, minibatch: HDPSample
    ) -> Losses:
        features, targets, slots = (column[:, 0] for column in minibatch)  # the only replica
        policy = self._lookahead(state, weights)
        replayed = jax.tree.map(lambda column: column[slots], state.replay_buffer)

        errors = jax.vmap(policy.value)(features) - targets
        errors = errors * (1 - self.trace_decay) / reward_unit(state)
        # Large states have large errors, which would otherwise swamp those of the usual ones.
        importance = jax.vmap(policy.architecture.size)(features) ** -2
        if has_gain(state):  # values are then relative, and their level means nothing
            errors -= jnp.average(errors, weights=importance)

        residuals = _fit_residuals(state, policy, replayed).residuals
        loss = jnp.mean(residuals**2) + _RETURNS_WEIGHT * jnp.mean(importance * errors**2)
        return Losses(critic=loss, actor=0.0)

    def sample_of_states(self, state: NeuralState) -> PyTree:
        return jax.tree.map(lambda column: column[:SAMPLE_SIZE], state.replay_buffer)

    def own_backup(
        self, state: NeuralState, critic: PyTree, process: Process, rate: Numeric, at: PyTree
    ) -> Backup:
        policy = dataclasses.replace(
            self._lookahead(state, state.averaged), weights=critic, view=process, discount_rate=rate
        )
        return _greedy_backup(policy, at)

    def _lookahead(self, state: NeuralState, weights: ActorCriticWeights) -> LookaheadPolicy:
        """The greedy policy of these weights, which holds the model and the objective fixed."""
        rate, gain, model = stop_gradient(
            (self.discount_rate(state), self.objective.gain(state.tracked), self.model)
        )
        return LookaheadPolicy(
            quadratic_architecture(state), weights.critic, state.scale, rate, gain, model
        )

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


def _greedy_backup(policy: LookaheadPolicy, process_state: PyTree) -> Backup:
    seen = policy.process.observe(process_state)
    return policy.backup(seen, stop_gradient(policy).act(seen))


def _fit_residuals(state: NeuralState, policy: LookaheadPolicy, states: PyTree) -> ResidualFit:
    """The Bellman residuals of some states under their best actions."""
    backups = jax.vmap(functools.partial(_greedy_backup, policy))(states)
    return fit_residuals(state, backups, jax.vmap(policy.process.observe)(states))
