"""The MLP actor-critic: what its two updates share, and the paper's single-sample one."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax

from smdp_jax.core.errors import InputError
from smdp_jax.core.learner import Learner
from smdp_jax.core.networks import Architecture
from smdp_jax.core.policy import NeuralPolicy
from smdp_jax.core.process import Process
from smdp_jax.core.pytree import pytree, static
from smdp_jax.core.randomness import softmax_action
from smdp_jax.core.records import Observation, Outcome, Transition
from smdp_jax.core.utility import utility
from smdp_jax.learners.objectives import Averages, Objective

_AVERAGING = 6  # the weights that are returned average about the last sixth of training
STEEPEST_UTILITY = 3.0  # a rare, dire step moves the critic at most e³ times as far as its size


@pytree
class Critic:
    """A trained critic. Calling it on one feature vector is pure and twice differentiable."""

    weights: Any
    architecture: Architecture
    scale: Any
    offset: Any

    def __call__(self, features: Any, weights: Any = None) -> jax.Array:
        """The value in the reward's units, under its own weights or those given."""
        weights = self.weights if weights is None else weights
        value = self.architecture.value(weights, jnp.asarray(features, dtype=float))
        return self.scale * value + self.offset


class Weights(NamedTuple):
    actor: Any
    critic: Any


class NeuralState(NamedTuple):
    weights: Weights
    averaged: Weights  # smoother than the latest, so these make the policy and the critic
    optimizer: Any
    updates: jax.Array  # [] int32
    averages: Averages
    scale: jax.Array  # [] the critic's unit of reward
    architecture: Architecture
    settings: Any  # the learner with its defaults filled in


@pytree
class NeuralLearner(Learner):
    """Settings left at None are filled in by `init`."""

    objective: Objective
    risk_aversion: Any
    learning_rate: Any
    entropy: Any
    trace_decay: Any
    optimizer: optax.GradientTransformation | None = static()
    hidden: tuple[int, ...] | None = static()
    batch: int | None = static()
    episodic: bool = static(default=False)  # set by `init`

    @property
    def view(self) -> str:
        return "features"

    def init(self, key: jax.Array, process: Process) -> NeuralState:
        if self.risk_aversion is not None and not process.episodic:
            raise InputError("risk_aversion is about a whole flight: elsewhere use theta")
        architecture = process.architecture()
        weights = Weights(*architecture.init(key, self.hidden))
        unset = {k: v for k, v in self._defaults(process).items() if getattr(self, k) is None}
        if self.optimizer is not None and self.learning_rate is None:
            unset["learning_rate"] = 1.0
        settings = dataclasses.replace(self, episodic=process.episodic, **unset)
        scale = architecture.reward_scale()
        return NeuralState(
            weights=weights,
            averaged=weights,
            optimizer=self._optimizer().init(weights),
            updates=jnp.int32(0),
            averages=Averages.empty(),
            scale=jnp.asarray(0.0 if scale is None else scale, float),
            architecture=architecture,
            settings=jax.tree.map(lambda x: jnp.asarray(x, float), settings),
        )

    def act(self, state: NeuralState, observation: Observation, cue: jax.Array) -> jax.Array:
        logits = self.logits(state, state.weights.actor, observation)
        return softmax_action(logits, observation.allowed, cue)

    def logits(self, state: NeuralState, actor: Any, observation: Observation) -> jax.Array:
        logits = self._policy(state, actor).preferences(observation)
        # With a preview, preferences are amounts of reward, and `entropy` is their temperature.
        return logits if observation.preview is None else logits / state.settings.entropy

    def policy(self, state: NeuralState, process: Process) -> NeuralPolicy:
        return self._policy(state, state.averaged.actor, process.view)

    def critic(self, state: NeuralState, process: Process) -> Critic:
        objective, offset = state.settings.objective, 0.0
        if objective.discounted and not process.episodic:
            offset = objective.score(state.averages) / objective.discount_rate
        return Critic(state.averaged.critic, state.architecture, state.scale, offset)

    def worth(self, state: NeuralState, outcome: Outcome) -> jax.Array:
        """The w of the target. Every flight lasts as long, so there time needs no price."""
        worth = self.objective.worth(state.averages, outcome, centred=not self.episodic)
        if self.risk_aversion is None:
            return worth
        return worth + jnp.where(self.risk_aversion > 0, outcome.luck, 0)

    def felt(self, state: NeuralState, error: jax.Array) -> jax.Array:
        """An error as its utility. Where that averages 0, values are certainty equivalents."""
        if self.risk_aversion is None:
            return error
        return utility(error, self.risk_aversion * state.scale, STEEPEST_UTILITY)

    def _policy(self, state: NeuralState, actor: Any, view: Any = None) -> NeuralPolicy:
        theta = state.settings.objective.theta
        penalty = None if theta is None else (theta, state.averages.reward)
        return NeuralPolicy(state.architecture, actor, penalty, view)

    def _defaults(self, process: Process) -> dict[str, Any]:
        raise NotImplementedError

    def _default_optimizer(self) -> optax.GradientTransformation:
        raise NotImplementedError

    def _optimizer(self) -> optax.GradientTransformationExtraArgs:
        return optax.with_extra_args_support(self.optimizer or self._default_optimizer())

    def _rescaled(self, state: NeuralState, mean_square: jax.Array, memory: int) -> NeuralState:
        """Track the size of w over about `memory` updates, unless the process knows it."""
        if state.architecture.reward_scale() is not None:
            return state
        share = 1 / jnp.minimum(state.updates + 1, memory)
        squared = state.scale**2 + share * (mean_square - state.scale**2)
        return state._replace(scale=jax.lax.stop_gradient(jnp.sqrt(squared) + 1e-18))

    def _descend(self, state: NeuralState, loss: Callable[[Weights], jax.Array]) -> NeuralState:
        value, gradient = jax.value_and_grad(loss)(state.weights)
        steps, optimizer = self._optimizer().update(
            gradient, state.optimizer, state.weights, value=value, grad=gradient, value_fn=loss
        )
        rate = state.settings.learning_rate
        weights = jax.tree.map(lambda weight, step: weight + rate * step, state.weights, steps)
        share = _AVERAGING / (state.updates.astype(float) + _AVERAGING)
        return state._replace(
            weights=weights,
            averaged=optax.incremental_update(weights, state.averaged, share),
            optimizer=optimizer,
            updates=optax.safe_increment(state.updates),
        )


@pytree
class SingleSampleLearner(NeuralLearner):
    """With δ = w + d J(j) − J(i), the critic moves by δ ∇J(i) and the actor by δ ∇Q(i, a)."""

    def default_steps(self, process: Process) -> int:
        return 1_000 * process.typical_steps if process.episodic else 200_000

    def propose(self, state: NeuralState, transition: Transition, cue: Any) -> tuple[Any, Any]:
        here, action, outcome, there = transition
        settings, value = state.settings, state.architecture.value
        state = state._replace(averages=state.averages.add(outcome.reward, outcome.time))
        worth = settings.worth(state, outcome)
        state = self._rescaled(state, jnp.maximum(worth**2, 1e-4 * outcome.reward**2), 10_000)
        ahead = jnp.where(outcome.done, 0, value(state.weights.critic, there.features))
        target = worth / state.scale + settings.objective.discount(outcome.time) * ahead
        error = settings.felt(state, target - value(state.weights.critic, here.features))

        def loss(weights: Weights) -> jax.Array:
            preference = self._policy(state, weights.actor).preferences(here)[action]
            return -error * (value(weights.critic, here.features) + preference)

        return self._descend(state, loss), ()

    def _defaults(self, process: Process) -> dict[str, Any]:
        # A flight's value is the sum of many steps, and its gradient is larger to match.
        rate = 1 / process.typical_steps**2 if process.episodic else 0.002
        return {"learning_rate": rate, "entropy": 0.2}

    def _default_optimizer(self) -> optax.GradientTransformation:
        return optax.sgd(1.0)
