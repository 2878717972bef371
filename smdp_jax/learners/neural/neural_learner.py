"""What all neural learners share: their state, how they act, and one step of the optimiser.

A subclass states two losses, and `NeuralLearner.descend` does the rest:

    weights  += learning_rate · optimizer(∇ (critic's loss + actor's loss))
    averaged += c / (updates + c) · (weights − averaged)

The second line is polynomial-decay averaging. The averaged weights have less noise than the latest,
so they make the policy and the critic that are returned.

A network's outputs are of the order of 1, and `scale` turns them into units of reward.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax

from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.errors import InputError
from smdp_jax.base.pytrees import pytree, static
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, Numeric, PRNGKey, PyTree
from smdp_jax.core.actions import BoxSpace
from smdp_jax.core.learner import Learner
from smdp_jax.core.lookahead import NO_SPACING, QuadraticArchitecture
from smdp_jax.core.networks import Architecture, Network, PlainArchitecture, RunningMoments
from smdp_jax.core.policy import NeuralPolicy, Policy
from smdp_jax.core.process import PolicyView, Process
from smdp_jax.core.randomness import softmax_action
from smdp_jax.core.records import Observation, Transition
from smdp_jax.core.settling import Settling
from smdp_jax.learners.neural import gaussian
from smdp_jax.learners.neural.critic import Critic
from smdp_jax.learners.objectives import Objective, ObjectiveState

_AVERAGING = 6  # c above: two thirds of the average's weight is on the last sixth of training
# Added to each gradient. Adam and its like take a square root, so their own derivative is NaN at a
# gradient of exactly 0, and would spoil any gradient through training.
_GRADIENT_NUDGE = 1e-12


@stored("Weights", fields="actor critic")
class ActorCriticWeights(NamedTuple):
    actor: PyTree
    critic: PyTree


@stored("Pending", fields="transitions filled key")
class PendingBatch(NamedTuple):
    """Transitions that were given one at a time to a learner of batches."""

    transitions: Transition  # [BLOCK_SIZE, 1]
    filled: Array  # [] int32, how many of them are in use
    key: PRNGKey  # for drawing minibatches


@stored(
    "NeuralState",
    fields="weights averaged optimizer updates tracked scale architecture pending "
    "recent=replay_buffer settling",
    added=("recent", "settling"),
)
class NeuralState(NamedTuple):
    weights: ActorCriticWeights
    averaged: ActorCriticWeights
    optimizer: optax.OptState
    updates: Array  # [] int32, steps of the optimiser so far
    tracked: ObjectiveState
    scale: Array  # [], the reward that a value of 1 from the critic stands for
    architecture: Architecture
    pending: PendingBatch | None = None  # only for a learner of batches
    replay_buffer: PyTree = None  # only for `hdp`: [buffer, ...] states of the process
    settling: Settling | None = None  # only for `hdp`


class Losses(NamedTuple):
    critic: Array  # [], a squared error, so its least possible value is 0
    actor: Numeric  # []


@pytree
class NeuralLearner(Learner):
    """The base of every neural update rule.

    Attributes:
        objective: Gives the target of the critic.
        learning_rate: Scales the optimiser's steps.
        entropy: How much to explore. It is the weight of an entropy bonus, a temperature where the
            process previews its actions, or the first standard deviation of continuous actions.
        optimizer: One of optax's.
        hidden: The sizes of the hidden layers, or None for the architecture's own.
        network: The user's own network, or None.
        model: The process, if it lists its events and the rule reads them.
    """

    objective: Objective
    learning_rate: Numeric
    entropy: Numeric
    optimizer: optax.GradientTransformation = static()
    hidden: tuple[int, ...] | None = static()
    network: Network | None = static()
    model: Process | None

    tabular = False

    def init(self, key: PRNGKey, process: Process) -> NeuralState:
        architecture = self._choose_architecture(process)
        weights = ActorCriticWeights(*architecture.init(key, self.hidden))
        scale = architecture.reward_scale()
        optimizer = self.optimizer.init(weights)
        if optax.tree.get_all_with_path(optimizer, "steps_since_sync"):
            raise InputError(
                "optax.lookahead needs two sets of weights, and a learner keeps one: pass the "
                "optimizer inside it, since the weights that are returned are averaged already"
            )
        return NeuralState(
            weights=weights,
            averaged=weights,
            optimizer=optimizer,
            updates=jnp.int32(0),
            tracked=self.objective.init(),
            scale=jnp.asarray(0.0 if scale is None else scale, float),
            architecture=architecture,
        )

    def act(self, state: NeuralState, observation: Observation, key: PRNGKey) -> Array:
        logits = self.logits(state, state.weights.actor, observation)
        if box := state.architecture.box():
            deviation = gaussian.standard_deviation(self.entropy, state.updates)
            return gaussian.sample(key, logits, deviation, box)
        return softmax_action(key, logits, observation.allowed)

    def policy(self, state: NeuralState, process: Process) -> Policy:
        return self.greedy_policy(state, state.averaged.actor, process.view)

    def critic(self, state: NeuralState, process: Process) -> Critic:
        return Critic(
            weights=state.averaged.critic,
            architecture=state.architecture,
            scale=state.scale,
            offset=self.objective.value_offset(state.tracked),
            num_features=process.num_features,
        )

    def critic_error(self, state: NeuralState, transition: Transition) -> Array | None:
        observation, _, outcome, next_observation = transition
        if observation.preview is not None:  # the critic may then value afterstates, not states
            return None
        value = state.architecture.value(state.averaged.critic, not_none(observation.features))
        next_features = not_none(next_observation.features)
        next_value = state.architecture.value(state.averaged.critic, next_features)
        target = self.objective.target(state.tracked, outcome, state.scale * next_value)
        return target - state.scale * value

    def logits(self, state: NeuralState, actor: PyTree, observation: Observation) -> Array:
        """[actions] logits under these weights of the actor, or the means of continuous actions."""
        logits = self.greedy_policy(state, actor).preferences(observation)
        # With a preview, preferences are amounts of reward, and `entropy` is their temperature.
        return logits if observation.preview is None else logits / self.entropy

    def greedy_policy(
        self, state: NeuralState, actor: PyTree, view: PolicyView | None = None
    ) -> NeuralPolicy:
        """The policy of these weights of the actor, without exploration."""
        theta = self.objective.theta
        penalty = None if theta is None else (theta, state.tracked.averages.reward)
        return NeuralPolicy(state.architecture, actor, penalty, view)

    def update_scale(self, state: NeuralState, mean_square: Array, memory: int) -> NeuralState:
        """Track the root mean square of the critic's targets, unless the process knows a scale.

        Args:
            state: The learner's.
            mean_square: [] Of the latest targets, in squared units of reward.
            memory: About how many updates the running mean remembers.
        """
        if state.architecture.reward_scale() is not None:
            return state
        step_size = 1 / jnp.minimum(state.updates + 1, memory)
        squared = state.scale**2 + step_size * (mean_square - state.scale**2)
        return state._replace(scale=jnp.sqrt(jnp.maximum(squared, 1e-30)))

    def value_for_loss(
        self, state: NeuralState, weights: ActorCriticWeights, features: Array
    ) -> Array:
        """[] the critic's value, for use in a loss that is given to `descend`.

        The value is the plain one, and only its derivative through training differs. That follows
        the critic's errors and holds its Jacobian fixed, as Gauss-Newton does, because the exact
        derivative of a long, noisy run is chaotic. `descend` stops the gradient at the weights
        that it passes to a loss, and the zero that is added here puts back the wanted part.
        """
        zero = _zero_with_critic_gradient(state.weights.critic, state.architecture, features)
        return state.architecture.value(weights.critic, features) + zero

    def descend(
        self, state: NeuralState, losses_at: Callable[[ActorCriticWeights], Losses]
    ) -> NeuralState:
        """Take one step of the optimiser, down the sum of the two losses."""

        def total_loss(weights: ActorCriticWeights) -> tuple[Array, Array]:
            losses = losses_at(weights)
            return losses.critic + losses.actor, losses.critic

        (total, critic_loss), gradient = jax.value_and_grad(total_loss, has_aux=True)(
            jax.lax.stop_gradient(state.weights)
        )

        def shifted_loss(weights: ActorCriticWeights) -> Array:
            # Some optimisers take the least loss to be 0. An actor's loss has no known minimum, so
            # they are shown the total, shifted to the level of the critic's loss.
            return total_loss(weights)[0] - jax.lax.stop_gradient(total - critic_loss)

        gradient = jax.tree.map(lambda leaf: leaf + _GRADIENT_NUDGE, gradient)
        extra = {
            "value": critic_loss,
            "grad": gradient,
            "value_fn": shifted_loss,
            "obj_fn": shifted_loss,
        }
        update = optax.with_extra_args_support(self.optimizer).update
        try:
            steps, optimizer = update(gradient, state.optimizer, state.weights, **extra)
        except TypeError as error:
            raise InputError(f"the optimizer needs more than {', '.join(extra)}: {error}") from None
        weights = optax.tree.add_scale(state.weights, self.learning_rate, steps)
        averaging_step = _AVERAGING / (state.updates.astype(float) + _AVERAGING)
        return state._replace(
            weights=weights,
            averaged=optax.incremental_update(weights, state.averaged, averaging_step),
            optimizer=optimizer,
            updates=optax.safe_increment(state.updates),
        )

    def _choose_architecture(self, process: Process) -> Architecture:
        """The process's own if it has one, a quadratic one with events, and else a plain one."""
        offered = process.architecture()
        observation, _ = process.transition_shapes()
        if offered is not None and self.network is None:
            return offered
        if observation.features is None or not observation.features.size:
            raise InputError("a neural learner needs a process with features or num_states")
        zeros = jnp.zeros(observation.features.shape)
        moments = RunningMoments(jnp.zeros(()), zeros, zeros)
        unit = None if offered is None else offered.reward_scale()
        box = process.actions if isinstance(process.actions, BoxSpace) else None
        if box is not None:
            outputs = jnp.size(box.low)
        else:  # with a preview, the actor values one afterstate at a time
            outputs = 1 if observation.preview else observation.allowed.size
        if self.model is None:
            return PlainArchitecture(moments, unit, outputs, self.network, box)
        return QuadraticArchitecture(
            moments, unit, outputs, self.network, box, least=zeros, spacing=zeros + NO_SPACING
        )


@jax.custom_jvp
def _zero_with_critic_gradient(
    critic: PyTree, architecture: Architecture, features: Array
) -> Array:
    """0, with the gradient that the critic's value has in its weights."""
    return jnp.zeros(())


@_zero_with_critic_gradient.defjvp
def _critic_jvp(primals: PyTree, tangents: PyTree) -> tuple[Array, Array]:
    critic, architecture, features = primals
    critic_tangent, _, _ = tangents
    _, tangent = jax.jvp(lambda w: architecture.value(w, features), (critic,), (critic_tangent,))
    return _zero_with_critic_gradient(*primals), tangent
