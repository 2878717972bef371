"""What the two rules of `hdp` share: discounting, scales, and the gradient of the trained critic.

Both learn a critic J from Bellman residuals whose mean over the events is exact. They differ in the
policy, which is a lookahead in `hdp_lookahead.py` and an actor in `hdp_actor.py`.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jax.lax import stop_gradient

from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.derivatives import gradient_only, refuse_second_derivative
from smdp_jax.base.products import matmul
from smdp_jax.base.pytrees import pytree, select, static
from smdp_jax.base.types import Array, Numeric, PRNGKey, PyTree
from smdp_jax.core.lookahead import Backup, QuadraticArchitecture
from smdp_jax.core.process import Process
from smdp_jax.core.records import Observation, Outcome, Transition
from smdp_jax.core.settling import Settling
from smdp_jax.learners.neural.critic import Critic
from smdp_jax.learners.neural.minibatches import MinibatchLearner, SampleT
from smdp_jax.learners.neural.neural_learner import NeuralState

# The numbers here are tuning constants.

SAMPLE_SIZE = 1_024  # states, which are enough to fit the gain and to differentiate the critic

_HALF_LIVES_TO_START = 6  # of the initial discount. A shorter run is short-sighted
_UNSET_SCALE = 1e-20  # a scale below this has seen no reward yet, and is not frozen
_MIN_REWARD_UNIT = 1e-25
# Where rewards hardly vary, the unit of reward is at least this share of their mean size.
_MIN_UNIT_SHARE = 0.1

# Gauss-Newton leaves out directions of the weights whose singular value is below this share of the
# largest. The residuals do not determine them.
_SINGULAR_VALUE_CUTOFF = 1e-5


class ResidualFit(NamedTuple):
    residuals: Array  # [states], weighted, in units of a step's reward
    gain: Array  # [], the ψ at which they were taken


_FIRST_ORDER_ONLY = (
    "the critic of hdp has only a first derivative in the process. Use evaluate_exact, or "
    "differences of first derivatives"
)


@pytree
class HDPBase(MinibatchLearner[SampleT]):
    """The base of both rules.

    Bellman's equation has other solutions, in which queues grow for ever and values fall. A
    discount that soon vanishes leads to the right one.

    Attributes:
        exploration: The probability of a uniformly random action.
        time_scale: [] The time of a typical step.
        initial_discount: That discount, over a typical step.
        discount_half_life: The updates in which it halves.
    """

    exploration: Numeric
    time_scale: Numeric
    initial_discount: float
    discount_half_life: int = static()

    def sample_of_states(self, state: NeuralState) -> PyTree:
        """[SAMPLE_SIZE, ...] states of the process that training has met."""
        raise NotImplementedError

    def own_backup(
        self, state: NeuralState, critic: PyTree, process: Process, rate: Numeric, at: PyTree
    ) -> Backup:
        """The backup of these weights in one state of a process, under the learned action."""
        raise NotImplementedError

    def init(self, key: PRNGKey, process: Process) -> NeuralState:
        state = super().init(key, process)
        min_batches = _HALF_LIVES_TO_START * self.discount_half_life // self.updates_per_batch
        return state._replace(
            settling=Settling.empty(self.batch, process.num_features, min_batches)
        )

    def settling_record(self, state: NeuralState) -> Settling | None:
        return state.settling

    def discount_rate(self, state: NeuralState) -> Array:
        """The objective's rate, or whatever is left of the initial discount if that is larger."""
        fading = self.initial_discount * jnp.exp2(-state.updates / self.discount_half_life)
        rate = self.objective.discount_rate
        return jnp.maximum(stop_gradient(fading / self.time_scale), 0 if rate is None else rate)

    def critic_error(self, state: NeuralState, transition: Transition) -> Array:
        model, at = not_none(self.model), transition.observation.context
        backup = self.own_backup(state, state.averaged.critic, model, self.discount_rate(state), at)
        return backup.residual(self.objective.gain(state.tracked)) * backup.divisor

    def critic(self, state: NeuralState, process: Process) -> Critic:
        """The critic, whose gradient in the process is that of the solution of Bellman's equation.

        That is implicit differentiation. One Gauss-Newton step on the residuals says how the best
        weights move with the process, and the weights take its gradient but not its value.
        """
        weights, unflatten = ravel_pytree(state.averaged.critic)
        process = not_none(process.markov_model)
        model = process, self.discount_rate(state)
        states = stop_gradient(self.sample_of_states(state))
        observations = jax.vmap(process.observe)(states)

        def fit(weights: Array, model: tuple[Process, Array]) -> ResidualFit:
            backup = functools.partial(self.own_backup, state, unflatten(weights), *model)
            return fit_residuals(state, jax.vmap(backup)(states), observations)

        fixed_model = stop_gradient(model)
        jacobian = stop_gradient(jax.jacfwd(lambda w: fit(w, fixed_model).residuals)(weights))
        inverse = jnp.linalg.pinv(jacobian, rtol=_SINGULAR_VALUE_CUTOFF)
        weights -= gradient_only(matmul(inverse, fit(weights, model).residuals))
        weights = refuse_second_derivative(weights, weights.sum(), _FIRST_ORDER_ONLY)

        critic = Critic(
            unflatten(weights), state.architecture, state.scale, 0.0, process.num_features
        )
        offset: Numeric = 0.0
        rate = self.objective.discount_rate
        if has_gain(state) and rate is None:  # relative values are given a mean of 0
            offset = -critic(not_none(observations.features)).mean()
        elif has_gain(state) and rate is not None:  # discounted ones get back the gain of all time
            offset = fit(weights, model).gain / rate
        return dataclasses.replace(critic, offset=offset)


def fit_residuals(state: NeuralState, backups: Backup, observations: Observation) -> ResidualFit:
    """The Bellman residuals of [states] backups, at the gain that fits best."""
    sizes = jax.vmap(quadratic_architecture(state).size)(not_none(observations.features))
    weights = stop_gradient(backups.divisor / sizes)
    gain = jnp.zeros(())
    if has_gain(state):
        # A residual falls by this for each unit of gain, so the fit is a regression on it.
        times = backups.time / backups.divisor
        gain = matmul(weights * times, backups.residual(0)) / matmul(weights * times, times)
    unit = reward_unit(state) / stop_gradient(backups.divisor.mean())
    return ResidualFit(backups.residual(gain) / unit * jnp.sqrt(weights / weights.mean()), gain)


def update_scales(
    state: NeuralState, features: Array, outcomes: Outcome, updates_to_freeze: int
) -> NeuralState:
    """Early in training, fit the scales of the features and of the values to a batch.

    A typical value is about what a step pays, times the steps from the least state to the mean one.
    Later the scales are frozen, so that the weights can settle.
    """
    everywhere = jnp.ones(jnp.shape(outcomes.time), bool)
    architecture = quadratic_architecture(state).update_statistics(features, everywhere)
    # The noise in a step's time is left out, since the exact mean over events has none.
    rewards = outcomes.reward - outcomes.rate * (outcomes.time - jnp.mean(outcomes.time))
    batch_unit = jnp.maximum(jnp.std(rewards), _MIN_UNIT_SHARE * jnp.abs(rewards).mean())
    scale = jnp.maximum(reward_unit(state), batch_unit) * architecture.mean_distance
    adapting = (state.updates < updates_to_freeze) | (state.scale < _UNSET_SCALE)
    return state._replace(
        architecture=select(adapting, architecture, quadratic_architecture(state)),
        scale=jnp.where(adapting, scale, state.scale),
    )


def record_settling(state: NeuralState, transitions: Transition) -> NeuralState:
    """Add a batch to the record from which a run says whether it has settled."""
    return state._replace(settling=not_none(state.settling).add(stop_gradient(transitions)))


def quadratic_architecture(state: NeuralState) -> QuadraticArchitecture:
    assert isinstance(state.architecture, QuadraticArchitecture)
    return state.architecture


def has_gain(state: NeuralState) -> bool:
    """Whether the process goes on for ever, so that a gain is learned."""
    return state.tracked.gain is not None


def reward_unit(state: NeuralState) -> Array:
    """[] about what one step pays."""
    return jnp.maximum(state.scale / quadratic_architecture(state).mean_distance, _MIN_REWARD_UNIT)
