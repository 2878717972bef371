"""An actor-critic on afterstates, for whole episodes of a process that previews its actions.

An afterstate is the state just after an action, before any randomness. A critic V of afterstates
ranks all actions at once, with no need to try them:

    Q(i, a) = (reward of a) + V(afterstate of i and a)
    δ       = w + d · Q(j, the actor's best action) − Q(i, a)

The objective supplies the adjusted reward w and the discount d. V is fitted to the λ-returns of δ,
and the actor's logits are fitted to Q over a temperature.

Episodes come in groups of replicas, which meet the same noise and explore differently. What their
errors share is mostly that noise, and how they differ is the effect of their actions.
`replica_loss` weighs the two apart.

References:
    Sutton and Barto (2018), "Reinforcement Learning: An Introduction", section 6.8.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import chex
import jax
import jax.numpy as jnp
import optax

from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.pytrees import pytree
from smdp_jax.base.types import Array, Numeric
from smdp_jax.core.policy import greedy_action, mask_preferences
from smdp_jax.core.records import Observation, Transition
from smdp_jax.learners.neural.minibatches import MinibatchLearner, discounted_sums, over_batch
from smdp_jax.learners.neural.neural_learner import ActorCriticWeights, Losses, NeuralState
from smdp_jax.learners.risk_aversion import restore_reward_noise, utility_td_errors

# The steps of a batch that the networks are run on together. More vectorise better, and need more
# memory.
STEPS_AT_ONCE = 16

# Tuning constants.
# More weight on the error that replicas share finds the level of the values sooner, and lets more
# noise into their differences.
_SHARED_ERROR_WEIGHT = 0.02
# An untrained critic's errors are no risk, and their utilities would swamp all else. So risk
# aversion is 0 for this many batches, and then rises to its full size over as many again.
_RISK_NEUTRAL_BATCHES = 75
# Added to each action's probability in the actor's loss, so that a poor action is still fitted.
_MIN_ACTION_WEIGHT = 0.02

ResultT = TypeVar("ResultT")


class AfterstateSample(NamedTuple):
    observation: Observation
    afterstate: Array  # [features], after the action that was taken
    target: Array  # [], for its value, in units of `scale`
    action_values: Array  # [actions], Q, in units of `scale`


class _Assessment(NamedTuple):
    """What the networks make of one observation. Amounts are in units of `scale`."""

    best_action: Array  # [] int32, the actor's
    rewards: Array  # [actions]
    afterstate_values: Array  # [actions]


@pytree
class AfterstateActorCritic(MinibatchLearner[AfterstateSample]):
    """The update rule above. Each block of a batch must be one whole episode.

    Attributes:
        risk_aversion: The α of an exponential utility of an episode's total reward, or None.
    """

    risk_aversion: Numeric | None

    def make_samples(
        self, state: NeuralState, transitions: Transition, valid: Array
    ) -> tuple[NeuralState, AfterstateSample]:
        observations = transitions.observation._replace(context=None)
        actions, outcomes = transitions.action, transitions.outcome
        architecture = state.architecture.update_statistics(not_none(observations.features), valid)
        state = state._replace(architecture=architecture)

        longest = valid.sum(axis=0).max()
        assessed = _map_steps(lambda seen: self._assess(state, seen), observations, longest)
        action_values = assessed.rewards + assessed.afterstate_values
        values = _take_action(assessed.afterstate_values, actions)
        # The next step counts as the actor's best, so that exploring adds no noise or bias.
        next_values = shift_to_next_step(_take_action(action_values, assessed.best_action))
        next_values *= state.scale
        noisy_outcomes = restore_reward_noise(outcomes, self.risk_aversion)
        one_step_targets = self.objective.target(state.tracked, noisy_outcomes, next_values)
        errors = one_step_targets / state.scale - _take_action(assessed.rewards, actions) - values

        decays = self.trace_decay * self.objective.discount(outcomes) * ~outcomes.done
        if self.risk_aversion is not None:
            warm_up = _RISK_NEUTRAL_BATCHES * self.updates_per_batch
            aversion = jnp.clip(state.updates / warm_up - 1, 0, 1) * self.risk_aversion
            errors, trace_weights = utility_td_errors(errors, valid, aversion * state.scale)
            decays *= trace_weights
        targets = values + discounted_sums(errors, decays, valid)
        afterstates = _take_action(not_none(observations.preview).features, actions)
        return state, AfterstateSample(observations, afterstates, targets, action_values)

    def losses(
        self, state: NeuralState, weights: ActorCriticWeights, minibatch: AfterstateSample
    ) -> Losses:
        def error_and_actor_loss(sample: AfterstateSample) -> tuple[Array, Array]:
            error = self.value_for_loss(state, weights, sample.afterstate) - sample.target
            logits = self.logits(state, weights.actor, sample.observation)
            target_logits = sample.action_values / self.entropy
            return error, _ranking_loss(logits, target_logits, sample.observation.allowed)

        errors, actor_losses = over_batch(error_and_actor_loss)(minibatch)
        return Losses(replica_loss(errors, _SHARED_ERROR_WEIGHT), actor_losses.mean())

    def _assess(self, state: NeuralState, observation: Observation) -> _Assessment:
        (actor, critic), preview = state.weights, not_none(observation.preview)
        values = jax.vmap(state.architecture.value, (None, 0))(critic, preview.features)
        rewards = self.greedy_policy(state, actor).immediate_reward(preview) / state.scale
        best_action = greedy_action(self.logits(state, actor, observation), observation.allowed)
        return _Assessment(best_action, rewards, values)


def replica_loss(errors: Array, shared_weight: float) -> Array:
    """The critic's mean squared error, with less weight on the part that replicas share.

    Args:
        errors: [picks, replicas], at the same step of episodes that met the same noise.
        shared_weight: The weight of their mean, beside 1 for their differences from it. A single
            replica has no differences, so its errors keep their full weight.
    """
    chex.assert_rank(errors, 2)
    shared = errors.mean(axis=1, keepdims=True)
    weight = shared_weight if errors.shape[1] > 1 else 1
    return jnp.mean((errors - shared) ** 2 + weight * shared**2)


def shift_to_next_step(values: Array) -> Array:
    """[steps, blocks] values, each replaced by that of the next step. After the last it is 0."""
    return jnp.pad(values[1:], ((0, 1), (0, 0)))


def _ranking_loss(logits: Array, target_logits: Array, allowed: Array) -> Array:
    """Fit the differences between [actions] logits, most closely where the choice is close.

    Unlike a policy gradient, this does not vanish once the actor is sure of an action.
    """
    probabilities = jax.nn.softmax(mask_preferences(target_logits, allowed))
    weights = jnp.where(allowed, probabilities + _MIN_ACTION_WEIGHT, 0)
    errors = logits - target_logits
    return jnp.sum(weights * weights[:, None] * optax.huber_loss(errors - errors[:, None]))


def _take_action(by_action: Array, actions: Array) -> Array:
    """[steps, blocks, ...] from [steps, blocks, actions, ...], at [steps, blocks] actions."""
    index = actions.reshape(actions.shape + (1,) * (by_action.ndim - 2))
    return jnp.take_along_axis(by_action, index, axis=2, mode="clip")[:, :, 0]


def _map_steps(
    function: Callable[[Observation], ResultT], observations: Observation, longest: Array
) -> ResultT:
    """`over_batch(function)(observations)`, but with zeros well past the `longest` episode.

    A block has room for a rare long episode, so skipping its padding saves much of the work.
    """
    steps = len(observations.allowed)
    mapped, size = over_batch(function), min(STEPS_AT_ONCE, steps)

    def map_chunk(outputs: ResultT, start: Array) -> tuple[ResultT, None]:
        def read(column: Array) -> Array:
            return jax.lax.dynamic_slice_in_dim(column, start, size)

        def write(column: Array, chunk: Array) -> Array:
            return jax.lax.dynamic_update_slice_in_dim(column, chunk, start, 0)

        def compute(outputs: ResultT) -> ResultT:
            return jax.tree.map(write, outputs, mapped(jax.tree.map(read, observations)))

        return jax.lax.cond(start < longest, compute, lambda outputs: outputs, outputs), None

    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(mapped, observations))
    outputs, _ = jax.lax.scan(map_chunk, zeros, jnp.arange(0, steps, size))
    return outputs
