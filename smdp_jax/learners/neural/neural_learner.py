"""What the neural actor-critics share: their weights, and how an optimiser moves them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax

from smdp_jax.base.errors import InputError
from smdp_jax.base.pytrees import pytree, static
from smdp_jax.base.schemas import stored
from smdp_jax.core.actions import BoxSpace
from smdp_jax.core.learner import Learner
from smdp_jax.core.lookahead import QuadraticArchitecture
from smdp_jax.core.networks import Architecture, Network, PlainArchitecture, RunningMoments
from smdp_jax.core.policy import NeuralPolicy, Policy
from smdp_jax.core.process import Process
from smdp_jax.core.randomness import softmax_action
from smdp_jax.core.records import Observation, Transition
from smdp_jax.learners.neural import gaussian
from smdp_jax.learners.neural.critic import Critic
from smdp_jax.learners.objectives import Objective, ObjectiveState

_AVERAGING = 6  # the weights that are returned average about the last sixth of training
# Added to each gradient, since Adam and its like have no slope at a gradient of exactly 0.
_NUDGE = 1e-12


@stored("Weights", fields="actor critic")
class ActorCriticWeights(NamedTuple):
    actor: Any
    critic: Any


@stored(
    "NeuralState",
    fields="weights averaged optimizer updates tracked scale architecture pending recent",
    added=("recent",),
)
class NeuralState(NamedTuple):
    weights: ActorCriticWeights
    averaged: (
        ActorCriticWeights  # smoother than the latest, so these make the policy and the critic
    )
    optimizer: Any
    updates: jax.Array  # [] int32
    tracked: ObjectiveState
    scale: jax.Array  # [] the critic's unit of reward
    architecture: Any
    pending: Any = None  # transitions that wait for their batch to fill
    recent: Any = None  # states that were lately met


Loss = Callable[
    [ActorCriticWeights], tuple[jax.Array, jax.Array]
]  # the critic's squared error, and the rest


@pytree
class NeuralLearner(Learner):
    objective: Objective
    learning_rate: Any
    entropy: Any
    optimizer: optax.GradientTransformation = static()
    hidden: tuple[int, ...] | None = static()
    network: Network | None = static()
    model: Any  # the process, if it lists its events

    @property
    def tabular(self) -> bool:
        return False

    def init(self, key: jax.Array, process: Process) -> NeuralState:
        architecture = self._architecture(process)
        weights, scale = (
            ActorCriticWeights(*architecture.init(key, self.hidden)),
            architecture.reward_scale(),
        )
        optimizer = self.optimizer.init(weights)
        if optax.tree.get_all_with_path(optimizer, "steps_since_sync"):
            raise InputError(
                "optax.lookahead needs two sets of weights, and a learner keeps one: pass the "
                "optimizer inside it, since the weights that are returned are averaged already"
            )
        scale = jnp.asarray(0.0 if scale is None else scale, float)
        tracked = self.objective.init()
        return NeuralState(weights, weights, optimizer, jnp.int32(0), tracked, scale, architecture)

    def act(self, state: NeuralState, observation: Observation, key: jax.Array) -> jax.Array:
        logits = self.logits(state, state.weights.actor, observation)
        if box := state.architecture.box():
            return gaussian.draw(key, logits, gaussian.deviation(self.entropy, state.updates), box)
        return softmax_action(key, logits, observation.allowed)

    def logits(self, state: NeuralState, actor: Any, observation: Observation) -> jax.Array:
        logits = self.actor(state, actor).preferences(observation)
        # With a preview, preferences are amounts of reward, and `entropy` is their temperature.
        return logits if observation.preview is None else logits / self.entropy

    def actor(self, state: NeuralState, weights: Any, view: Any = None) -> NeuralPolicy:
        theta = self.objective.theta
        penalty = None if theta is None else (theta, state.tracked.averages.reward)
        return NeuralPolicy(state.architecture, weights, penalty, view)

    def policy(self, state: NeuralState, process: Process) -> Policy:
        return self.actor(state, state.averaged.actor, process.view)

    def critic(self, state: NeuralState, process: Process) -> Critic:
        offset, features = self.objective.offset(state.tracked), process.num_features
        return Critic(state.averaged.critic, state.architecture, state.scale, offset, features)

    def critic_error(self, state: NeuralState, transition: Transition) -> Any:
        here, _, outcome, there = transition
        if here.preview is not None:  # the critic is then of the state after an action
            return None
        now, ahead = (
            state.architecture.value(state.averaged.critic, x.features) for x in (here, there)
        )
        return (
            self.objective.target(state.tracked, outcome, state.scale * ahead) - state.scale * now
        )

    def rescaled(self, state: NeuralState, mean_square: jax.Array, memory: int) -> NeuralState:
        """Track the critic's unit over about `memory` updates, unless the process knows one."""
        if state.architecture.reward_scale() is not None:
            return state
        share = 1 / jnp.minimum(state.updates + 1, memory)
        squared = state.scale**2 + share * (mean_square - state.scale**2)
        return state._replace(scale=jnp.sqrt(jnp.maximum(squared, 1e-30)))

    def value(
        self, state: NeuralState, weights: ActorCriticWeights, features: jax.Array
    ) -> jax.Array:
        """The critic's value, for a loss that `descend` takes at weights that have no slope.

        A slope through training then follows the critic's errors, and holds its Jacobian fixed, as
        Gauss-Newton does. The exact slope of a long, noisy run is chaotic.
        """
        nothing = _slope_only(state.weights.critic, state.architecture, features)
        return state.architecture.value(weights.critic, features) + nothing

    def descend(self, state: NeuralState, losses: Loss) -> NeuralState:
        """One step of the optimiser."""

        def total(weights: ActorCriticWeights) -> tuple[jax.Array, jax.Array]:
            error, rest = losses(weights)
            return error + rest, error

        (both, error), gradient = jax.value_and_grad(total, has_aux=True)(
            jax.lax.stop_gradient(state.weights)
        )

        def shifted(weights: ActorCriticWeights) -> jax.Array:
            """An actor's loss has no known minimum, so optimisers see the critic's, which is 0."""
            return total(weights)[0] - jax.lax.stop_gradient(both - error)

        gradient = jax.tree.map(lambda slope: slope + _NUDGE, gradient)
        extra = {"value": error, "grad": gradient, "value_fn": shifted, "obj_fn": shifted}
        update = optax.with_extra_args_support(self.optimizer).update
        try:
            steps, optimizer = update(gradient, state.optimizer, state.weights, **extra)
        except TypeError as fault:
            raise InputError(f"the optimizer needs more than {', '.join(extra)}: {fault}") from None
        weights = optax.tree.add_scale(state.weights, self.learning_rate, steps)
        share = _AVERAGING / (state.updates.astype(float) + _AVERAGING)
        return state._replace(
            weights=weights,
            averaged=optax.incremental_update(weights, state.averaged, share),
            optimizer=optimizer,
            updates=optax.safe_increment(state.updates),
        )

    def _architecture(self, process: Process) -> Architecture:
        shaped, seen = process.architecture(), process.transition_shapes()[0]
        if shaped is not None and self.network is None:
            return shaped
        if seen.features is None or not seen.features.size:
            raise InputError("a neural learner needs a process with features or num_states")
        zeros = jnp.zeros(seen.features.shape)
        unit = None if shaped is None else shaped.reward_scale()
        box = process.actions if isinstance(process.actions, BoxSpace) else None
        outputs = jnp.size(box.low) if box else 1 if seen.preview else process.num_actions
        fields = RunningMoments(jnp.zeros(()), zeros, zeros), unit, outputs, self.network, box
        if self.model is None:
            return PlainArchitecture(*fields)
        return QuadraticArchitecture(*fields, zeros, zeros + 1e30)


@jax.custom_jvp
def _slope_only(critic: Any, architecture: Architecture, features: jax.Array) -> jax.Array:
    """0, with the slope that the critic's value has in its weights."""
    return jnp.zeros(())


@_slope_only.defjvp
def _slope_in_weights(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    critic, architecture, features = primals
    _, slope = jax.jvp(lambda own: architecture.value(own, features), (critic,), tangents[:1])
    return _slope_only(*primals), slope
