"""The MLP actor-critic's default update: minibatch steps on the λ-returns of a batch of blocks.

Where a process previews its actions, the critic values the state just after an action, and the
actor is fitted to the critic's ranking of all actions. Elsewhere the critic values states, and the
actor follows a clipped policy gradient with an entropy bonus.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax

from smdp_jax.core.policy import greedy, mask
from smdp_jax.core.process import Process
from smdp_jax.core.pytree import pytree
from smdp_jax.core.randomness import uniforms
from smdp_jax.core.records import Observation, Transition
from smdp_jax.core.utility import utility
from smdp_jax.learners.neural import STEEPEST_UTILITY, NeuralLearner, NeuralState, Weights

_BATCH = 16
_REPLICAS = 4
_MINIBATCH = 256
_DESCENTS = 6  # for each batch
_SHARED_ERROR_WEIGHT = 0.02
_STEPS_AT_ONCE = 16
_RETENTION = 0.8  # of the running means, from one batch to the next
_AROUND = 17  # steps over which the critic's drift is measured
_NEUTRAL_BATCHES = 75  # risk aversion then rises to its full size over as many again
_TRUST = 0.2  # how far a probability ratio may move within one batch


class Lesson(NamedTuple):
    """What one transition teaches. Arrays of these are [steps, blocks]."""

    observation: Observation
    action: Any
    features: Any  # that the critic values
    target: Any  # for the critic
    advantage: Any  # of the action taken or, with a preview, [A] values of all actions
    log_chance: Any  # of the action, when it was taken


@pytree
class BatchedLearner(NeuralLearner):
    def batch_size(self, process: Process) -> int:
        return self.batch or (_BATCH if process.episodic else _BATCH // 2)

    def replicas(self, process: Process) -> int:
        shared = process.episodic and self.batch_size(process) % _REPLICAS == 0
        return _REPLICAS if shared else 1

    def default_steps(self, process: Process) -> int:
        if not process.episodic:
            return 1_000_000
        # More features, as of a network's legs, need more flights and make each step dearer.
        features = process.num_features
        flights = 8_000 * max(features - 2, 1)
        steps = max(flights * process.typical_steps, 1_000_000)
        return process.affordable(min(steps, 180_000_000 // (features + 12)))

    def update_batch(
        self, state: NeuralState, transitions: Transition, lengths: jax.Array, key: jax.Array
    ) -> NeuralState:
        outcome = transitions.outcome
        counted = jnp.arange(outcome.reward.shape[0])[:, None] < lengths
        averages = jax.tree.map(lambda sums: _RETENTION * sums, state.averages)
        state = state._replace(averages=averages.add(outcome.reward, outcome.time, counted))
        worth = state.settings.worth(state, outcome)
        state = self._rescaled(state, jnp.mean(worth**2, where=counted), 20 * _DESCENTS)
        lessons = self._lessons(state, transitions, worth / state.scale, counted, lengths.max())
        replicas = _REPLICAS if state.settings.episodic and len(lengths) % _REPLICAS == 0 else 1
        picks = _sample(key, lengths[::replicas], (_DESCENTS, _MINIBATCH // replicas))

        def descend(state: NeuralState, picked: Any) -> tuple[NeuralState, None]:
            step, group = picked
            block = group[:, None] * replicas + jnp.arange(replicas)
            sample = jax.tree.map(lambda column: column[step[:, None], block], lessons)
            return self._descend(state, lambda weights: self._loss(state, weights, sample)), None

        return jax.lax.scan(descend, state, picks)[0]

    def _lessons(
        self,
        state: NeuralState,
        transitions: Transition,
        worth: jax.Array,
        counted: jax.Array,
        longest: jax.Array,
    ) -> Lesson:
        here, action, outcome, there = transitions
        settings, (actor, critic) = state.settings, state.weights

        def value(features: jax.Array) -> jax.Array:
            return state.architecture.value(critic, features)

        def assess(observation: Observation) -> Any:
            logits = mask(self.logits(state, actor, observation), observation.allowed)
            if observation.preview is None:
                return logits, value(observation.features), 0.0
            at_once = self._policy(state, actor).at_once(observation.preview) / state.scale
            return logits, jax.vmap(value)(observation.preview.features), at_once

        logits, values, at_once = _map_steps(assess, here, longest)
        if here.preview is None:
            features, advantages = here.features, None
            following = jax.vmap(value)(there.features[-1])
        else:
            # The next step counts as the actor's best, so that exploring adds no noise or bias.
            advantages = at_once + values
            features, worth = (
                _chosen(here.preview.features, action),
                worth - _chosen(at_once, action),
            )
            ahead, values = (
                _chosen(advantages, greedy(logits, here.allowed)),
                _chosen(values, action),
            )
            following = jnp.zeros_like(values[0])
        ahead = jnp.vstack([(values if advantages is None else ahead)[1:], following])
        discount = jnp.where(outcome.done, 0, settings.objective.discount(outcome.time))
        errors, carried = worth + discount * ahead - values, discount * settings.trace_decay
        if settings.risk_aversion is not None:
            # An untrained critic's errors are no risk, and their utilities would swamp all else.
            share = jnp.clip(state.updates / (_NEUTRAL_BATCHES * _DESCENTS) - 1, 0, 1)
            aversion = share * settings.risk_aversion * state.scale
            errors, weights = _felt_errors(errors, counted, aversion)
            carried *= weights
        returns = _accumulate(jnp.where(counted, errors, 0), jnp.where(counted, carried, 0))
        if advantages is None:
            advantages = returns / (jnp.sqrt(jnp.mean(returns**2, where=counted)) + 1e-12)
        log_chance = _chosen(jax.nn.log_softmax(logits), action)
        return Lesson(here, action, features, values + returns, advantages, log_chance)

    def _loss(self, state: NeuralState, weights: Weights, sample: Lesson) -> jax.Array:
        """`sample` is [groups, replicas]."""
        entropy = state.settings.entropy

        def one(lesson: Lesson) -> tuple[jax.Array, jax.Array]:
            observation = lesson.observation
            error = state.architecture.value(weights.critic, lesson.features) - lesson.target
            logits = self.logits(state, weights.actor, observation)
            if observation.preview is None:
                return error, _clipped_gradient_loss(logits, lesson, entropy)
            return error, _ranking_loss(logits, lesson.advantage / entropy, observation.allowed)

        errors, actor_losses = jax.vmap(jax.vmap(one))(sample)
        # Replicas meet the same luck, so what their errors share is mostly noise, and how they
        # differ is what a seat is worth.
        shared = errors.mean(axis=1, keepdims=True)
        weight = _SHARED_ERROR_WEIGHT if errors.shape[1] > 1 else 1
        return jnp.mean((errors - shared) ** 2 + weight * shared**2 + actor_losses)

    def _defaults(self, process: Process) -> dict[str, Any]:
        if not process.episodic:
            return {"learning_rate": 0.005, "entropy": 0.05, "trace_decay": 0.7}
        # Several legs make prices noisier and finer, so they get smaller steps and shorter traces.
        rate, entropy, traces = (0.01, 0.15, 10) if process.num_features <= 3 else (0.004, 0.08, 40)
        # An error is carried back over a flight's steps divided by `traces`.
        trace_decay = max(1 - traces / process.typical_steps, 0.5)
        return {"learning_rate": rate, "entropy": entropy, "trace_decay": trace_decay}

    def _default_optimizer(self) -> optax.GradientTransformation:
        return optax.adam(lambda count: jax.lax.rsqrt(1 + count / 300), b2=0.99)


def _felt_errors(errors: jax.Array, counted: jax.Array, aversion: Any) -> tuple[Any, Any]:
    """[steps, blocks] errors as utilities, and how much of later errors passes back through each.

    Only the surprise is felt, beside the steps around it. If the critic's drift were felt too, it
    would act on the price of a seat as a discount of exp(−α · drift) a step.
    """

    def around(x: jax.Array) -> jax.Array:
        def total(x: jax.Array) -> jax.Array:
            sums = jnp.where(counted, x, 0.0).sum(axis=1, keepdims=True)
            return jax.lax.reduce_window(sums, 0.0, jax.lax.add, (_AROUND, 1), (1, 1), "SAME")

        return total(x) / jnp.maximum(total(jnp.ones_like(x)), 1)

    drift = around(errors)
    for _ in range(2):  # Newton's method for the certainty equivalent
        felt = utility(errors - drift, aversion, STEEPEST_UTILITY)
        drift += around(felt) / jnp.maximum(1 - aversion * around(felt), 1)
    felt = utility(errors - drift, aversion, STEEPEST_UTILITY)
    # A utility counts a lucky step for less than its chance, and so must what follows that step.
    return drift + felt, jnp.clip(1 - aversion * felt, 0, 1)


def _clipped_gradient_loss(logits: jax.Array, lesson: Lesson, entropy: jax.Array) -> jax.Array:
    allowed = lesson.observation.allowed
    log_chances = jnp.where(allowed, jax.nn.log_softmax(mask(logits, allowed)), 0)
    ratio = jnp.exp(log_chances[lesson.action] - lesson.log_chance)
    ratios = jnp.stack([ratio, jnp.clip(ratio, 1 - _TRUST, 1 + _TRUST)])
    surprise = -jnp.sum(jnp.exp(log_chances) * log_chances)
    return -jnp.min(ratios * lesson.advantage) - entropy * surprise


def _ranking_loss(logits: jax.Array, wanted: jax.Array, allowed: jax.Array) -> jax.Array:
    """Fit differences of logits, most closely where the choice is close. It cannot saturate."""
    weights = jnp.where(allowed, jax.nn.softmax(mask(wanted, allowed)) + 0.02, 0)
    gaps = logits - wanted
    return jnp.sum(weights * weights[:, None] * optax.huber_loss(gaps - gaps[:, None]))


def _chosen(by_action: jax.Array, action: jax.Array) -> jax.Array:
    """[steps, blocks, ...] from [steps, blocks, A, ...]."""
    index = action.reshape(action.shape + (1,) * (by_action.ndim - 2))
    return jnp.take_along_axis(by_action, index, axis=2, mode="clip")[:, :, 0]


def _accumulate(errors: jax.Array, carried: jax.Array) -> jax.Array:
    def back(later: jax.Array, step: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        total = step[0] + step[1] * later
        return total, total

    return jax.lax.scan(back, jnp.zeros_like(errors[0]), (errors, carried), reverse=True)[1]


def _map_steps(function: Callable[[Any], Any], inputs: Any, longest: jax.Array) -> Any:
    """Map over [steps, blocks], leaving zeros for the stretches past the `longest` block."""
    steps = jax.tree.leaves(inputs)[0].shape[0]
    mapped, size = jax.vmap(jax.vmap(function)), min(_STEPS_AT_ONCE, steps)

    def stretch(outputs: Any, first: jax.Array) -> tuple[Any, None]:
        def compute(outputs: Any) -> Any:
            part = mapped(
                jax.tree.map(lambda x: jax.lax.dynamic_slice_in_dim(x, first, size), inputs)
            )
            put = jax.lax.dynamic_update_slice_in_dim
            return jax.tree.map(lambda whole, new: put(whole, new, first, 0), outputs, part)

        return jax.lax.cond(first < longest, compute, lambda outputs: outputs, outputs), None

    empty = jax.tree.map(jnp.zeros_like, jax.eval_shape(mapped, inputs))
    return jax.lax.scan(stretch, empty, jnp.arange(0, steps, size))[0]


def _sample(key: jax.Array, lengths: jax.Array, shape: tuple[int, ...]) -> tuple[Any, Any]:
    """Steps and blocks, uniform over the transitions that count."""
    ends = jnp.cumsum(lengths)
    place = (uniforms(key, shape[0] * shape[1]) * ends[-1]).astype(jnp.int32).reshape(shape)
    block = jnp.minimum(jnp.sum(place[..., None] >= ends, axis=-1), len(ends) - 1)
    return jnp.minimum(place - (ends - lengths)[block], lengths[block] - 1), block
