"""The neural actor-critic for whole episodes of a process that previews its actions.

The critic values the afterstate (Sutton and Barto, 2018), by λ-returns, and so ranks all actions at
once. The actor is fitted to that ranking.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax

from smdp_jax.base.pytrees import pytree
from smdp_jax.core.policy import greedy_action, mask_preferences
from smdp_jax.core.records import Observation, Transition
from smdp_jax.learners.neural.minibatches import MinibatchLearner, accumulate, chosen
from smdp_jax.learners.neural.neural_learner import ActorCriticWeights, NeuralState
from smdp_jax.learners.risk_aversion import felt_along, with_luck

_SHARED_ERROR_WEIGHT = 0.02
_STEPS_AT_ONCE = 16
_NEUTRAL_BATCHES = 75  # risk aversion then rises to its full size over as many again


class Sample(NamedTuple):
    observation: Observation
    after: Any  # the features after the action that was taken
    target: Any  # for their value
    worths: Any  # [A] of all actions


@pytree
class Afterstates(MinibatchLearner):
    risk_aversion: Any

    def samples(
        self, state: NeuralState, transitions: Transition, counted: jax.Array
    ) -> tuple[NeuralState, Sample]:
        here, action, outcome, _ = transitions
        here, (actor, critic) = here._replace(context=None), state.weights
        assert here.preview is not None
        state = state._replace(architecture=state.architecture.fitted(here.features, counted))

        def assess(seen: Any) -> tuple[jax.Array, jax.Array, jax.Array]:
            after = jax.vmap(state.architecture.value, (None, 0))(critic, seen.preview.features)
            at_once = self.actor(state, actor).immediate_reward(seen.preview) / state.scale
            return greedy_action(self.logits(state, actor, seen), seen.allowed), at_once, after

        best, at_once, after = _map_steps(assess, here, counted.sum(axis=0).max())
        worths, values = at_once + after, chosen(after, action)
        # The next step counts as the actor's best, so that exploring adds no noise or bias.
        ahead = jnp.pad(chosen(worths, best)[1:], ((0, 1), (0, 0))) * state.scale
        target = self.objective.target(state.tracked, with_luck(outcome, self.risk_aversion), ahead)
        errors = target / state.scale - chosen(at_once, action) - values
        carried = self.trace_decay * self.objective.discount(outcome) * ~outcome.done
        if self.risk_aversion is not None:
            # An untrained critic's errors are no risk, and their utilities would swamp all else.
            share = jnp.clip(state.updates / (_NEUTRAL_BATCHES * self.descents) - 1, 0, 1)
            errors, passed = felt_along(errors, counted, share * self.risk_aversion * state.scale)
            carried *= passed
        target = values + accumulate(errors, carried, counted)
        return state, Sample(here, chosen(here.preview.features, action), target, worths)

    def losses(
        self, state: NeuralState, weights: ActorCriticWeights, minibatch: Sample
    ) -> tuple[Any, Any]:
        def one(sample: Sample) -> tuple[jax.Array, jax.Array]:
            error = self.value(state, weights, sample.after) - sample.target
            logits = self.logits(state, weights.actor, sample.observation)
            wanted = sample.worths / self.entropy
            return error, _ranking_loss(logits, wanted, sample.observation.allowed)

        errors, actor_losses = jax.vmap(jax.vmap(one))(minibatch)
        # Replicas meet the same luck, so what their errors share is mostly noise, and how they
        # differ is what their actions were worth.
        shared = errors.mean(axis=1, keepdims=True)
        weight = _SHARED_ERROR_WEIGHT if errors.shape[1] > 1 else 1
        return jnp.mean((errors - shared) ** 2 + weight * shared**2), actor_losses.mean()


def _ranking_loss(logits: jax.Array, wanted: jax.Array, allowed: jax.Array) -> jax.Array:
    """Fit differences of logits, most closely where the choice is close. It cannot saturate."""
    weights = jnp.where(allowed, jax.nn.softmax(mask_preferences(wanted, allowed)) + 0.02, 0)
    gaps = logits - wanted
    return jnp.sum(weights * weights[:, None] * optax.huber_loss(gaps - gaps[:, None]))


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
