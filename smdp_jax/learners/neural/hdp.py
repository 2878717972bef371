"""Heuristic dynamic programming (Werbos, 1992), for a process that lists its events.

The critic descends the squared residual of Bellman's equation (Baird, 1995), which is exact here,
since the mean over events is. That gives the differences between neighbours that rank actions.
It is also fitted to λ-returns of those residuals, which give the slow shape of a heavy queue's
values. The policy is the action that the critic ranks first.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from smdp_jax.base.pytrees import gradient_only, pytree, select
from smdp_jax.core.lookahead import Backup, LookaheadPolicy
from smdp_jax.core.process import Process
from smdp_jax.core.randomness import sample_index, uniform_pair, uniforms
from smdp_jax.core.records import Observation, Outcome, Transition
from smdp_jax.learners.neural.critic import Critic
from smdp_jax.learners.neural.minibatches import MinibatchLearner, accumulate
from smdp_jax.learners.neural.neural_learner import ActorCriticWeights, NeuralState

# Bellman's equation has other solutions, in which queues grow for ever and values fall. A discount
# that soon vanishes leads to the right one.
_FIRST_DISCOUNT, _HALF_LIFE = 0.02, 50  # over a typical step, and in updates
# States for replay, and for how many batches they stay. The old ones hold the long queues of early
# policies, without which the critic may go astray in a rare one.
_KEPT, _BATCHES_KEPT = 16_384, np.array([8, 8, 16, 64, 256, 1e6, 8, 16])
_FEW = 1_024  # of those, on which the price of time and the critic's slopes are found
_RETURNS_WEIGHT = 10  # beside the residuals, of an error that is spread over a trace's steps
_SETTLED = 1_000  # updates, after which the critic's units stay as they are


@pytree
class HDP(MinibatchLearner):
    exploration: Any  # the chance of a uniformly random action
    time_scale: Any

    def init(self, key: jax.Array, process: Process) -> NeuralState:
        state = super().init(key, process)
        first = state.pending.transitions.observation.context
        recent = jax.tree.map(lambda x: jnp.zeros((_KEPT, *x.shape[2:]), x.dtype), first)
        weights = ActorCriticWeights(None, state.weights.critic)
        fields = {
            "weights": weights,
            "averaged": weights,
            "optimizer": self.optimizer.init(weights),
        }
        return state._replace(recent=recent, **fields)

    def act(self, state: NeuralState, observation: Observation, key: jax.Array) -> jax.Array:
        whether, which = uniform_pair(key)
        best = self._policy(state, state.weights).act(observation)
        return jnp.where(
            whether < self.exploration, sample_index(observation.allowed * 1.0, which), best
        )

    def policy(self, state: NeuralState, process: Process) -> LookaheadPolicy:
        return self._policy(state, state.averaged)

    def critic_error(self, state: NeuralState, transition: Transition) -> jax.Array:
        policy = self._policy(state, state.averaged)
        found = policy.backup(transition.observation, policy.act(transition.observation))
        return found.residual(policy.gain) * found.span

    def samples(
        self, state: NeuralState, transitions: Transition, counted: jax.Array
    ) -> tuple[NeuralState, Any]:
        here, _, outcome, _ = jax.lax.stop_gradient(transitions)
        state = self._remembering(state, here.context)
        policy = self._policy(state, state.weights)
        found = jax.vmap(jax.vmap(lambda seen: policy.backup(seen, policy.act(seen))))(here)
        gain = 0.0 if state.tracked.gain is None else found.surplus.sum() / found.time.sum()
        carried = self.trace_decay * ~(outcome.done | outcome.truncated)
        carried *= jnp.exp(-policy.discount_rate * outcome.time)
        returns = jax.vmap(jax.vmap(policy.value))(here.features)
        returns += accumulate(found.surplus - gain * found.time, carried, counted)
        if state.tracked.gain is not None:
            gain = self._errors(state, policy, _few(state.recent))[1]
            state = state._replace(tracked=state.tracked._replace(gain=gain))
        # Any order will do, since a minibatch is drawn from these at random.
        places = (state.updates * 7_919 + jnp.arange(counted.size).reshape(counted.shape)) % _KEPT
        return self._rescaled(state, here, outcome), (here.features, returns, places)

    def losses(
        self, state: NeuralState, weights: ActorCriticWeights, minibatch: Any
    ) -> tuple[Any, Any]:
        features, returns, places = (column[:, 0] for column in minibatch)
        policy, replayed = (
            self._policy(state, weights),
            jax.tree.map(lambda x: x[places], state.recent),
        )
        gaps = (jax.vmap(policy.value)(features) - returns) * (1 - self.trace_decay) / _unit(state)
        weight = jax.vmap(state.architecture.size)(features) ** -2
        if state.tracked.gain is not None:  # relative values have no level
            gaps -= jnp.average(gaps, weights=weight)
        residuals = self._errors(state, policy, replayed)[0]
        return jnp.mean(residuals**2) + _RETURNS_WEIGHT * jnp.mean(weight * gaps**2), 0.0

    def _remembering(self, state: NeuralState, met: Any) -> NeuralState:
        """Some of the kept states give way to [steps, blocks] new ones."""
        whether, which = uniforms(jax.random.key(state.updates), 2 * _KEPT).reshape(2, -1)
        replaced = (
            whether
            * jnp.minimum(state.updates / self.descents + 1, np.resize(_BATCHES_KEPT, _KEPT))
            < 1
        )

        def mixed(old: jax.Array, new: jax.Array) -> jax.Array:
            new = new.reshape(-1, *old.shape[1:])
            return jax.vmap(jnp.where)(replaced, new[(which * len(new)).astype(int)], old)

        return state._replace(recent=jax.tree.map(mixed, state.recent, met))

    def _rescaled(self, state: NeuralState, here: Observation, outcome: Outcome) -> NeuralState:
        """A usual value is about what a step pays, times the steps that lead to a usual state."""
        fitted = state.architecture.fitted(here.features, jnp.ones(outcome.time.shape, bool))
        paid = outcome.reward - outcome.rate * (outcome.time - outcome.time.mean())
        unit = jnp.maximum(_unit(state), jnp.maximum(paid.std(), 0.1 * jnp.abs(paid).mean()))
        young = (state.updates < _SETTLED) | (state.scale < 1e-20)
        units = select(young, (fitted, unit * fitted.reach), (state.architecture, state.scale))
        return state._replace(architecture=units[0], scale=units[1])

    def critic(self, state: NeuralState, process: Process) -> Critic:
        """Its slopes are those of the weights that solve the equation, by Gauss-Newton."""
        policy = dataclasses.replace(self._policy(state, state.averaged), view=process)
        rate = self.objective.discount_rate
        policy = dataclasses.replace(policy, discount_rate=self._rate(state, rate))
        flat, unravel = ravel_pytree(policy.weights)

        def errors(flat: jax.Array, policy: Any, states: Any) -> tuple[jax.Array, jax.Array]:
            return self._errors(state, dataclasses.replace(policy, weights=unravel(flat)), states)

        fixed = jax.lax.stop_gradient((policy, _few(state.recent)))
        jacobian = jax.lax.stop_gradient(jax.jacfwd(lambda x: errors(x, *fixed)[0])(flat))
        flat -= gradient_only(
            jnp.linalg.pinv(jacobian, rtol=1e-5) @ errors(flat, policy, fixed[1])[0]
        )
        policy = dataclasses.replace(policy, weights=unravel(flat))
        offset: Any = 0.0
        if state.tracked.gain is not None:
            # Relative values average 0, and a discounted one is worth the price of all time more.
            features = jax.vmap(process.observe)(fixed[1]).features
            gain = errors(flat, policy, fixed[1])[1]
            offset = -jax.vmap(policy.value)(features).mean() if rate is None else gain / rate
        return Critic(policy.weights, state.architecture, state.scale, offset, process.num_features)

    def _policy(self, state: NeuralState, weights: ActorCriticWeights) -> LookaheadPolicy:
        rate = self._rate(state, self.objective.discount_rate)
        fixed = jax.lax.stop_gradient((rate, self.objective.gain(state.tracked), self.model))
        return LookaheadPolicy(state.architecture, weights.critic, state.scale, *fixed)

    def _rate(self, state: NeuralState, wanted: Any) -> jax.Array:
        fading = _FIRST_DISCOUNT * jnp.exp2(-state.updates / _HALF_LIFE)
        return jnp.maximum(
            jax.lax.stop_gradient(fading / self.time_scale), 0 if wanted is None else wanted
        )

    def _errors(self, state: NeuralState, policy: LookaheadPolicy, states: Any) -> tuple[Any, Any]:
        """[N] weighted residuals under the best actions, at the price that fits them best."""

        def one(context: Any) -> tuple[Backup, jax.Array]:
            seen = policy.view.observe(context)
            found = policy.backup(seen, jax.lax.stop_gradient(policy).act(seen))
            return found, jax.lax.stop_gradient(found.span / state.architecture.size(seen.features))

        found, weight = jax.vmap(one)(states)
        pace, gain = found.time / found.span, jnp.zeros(())
        if state.tracked.gain is not None:
            gain = (weight * pace) @ found.residual(0) / ((weight * pace) @ pace)
        unit = _unit(state) / jax.lax.stop_gradient(found.span.mean())
        return found.residual(gain) / unit * jnp.sqrt(weight / weight.mean()), gain


def _unit(state: NeuralState) -> jax.Array:
    """About what a step pays."""
    return jnp.maximum(state.scale / state.architecture.reach, 1e-25)


def _few(states: Any) -> Any:
    return jax.tree.map(lambda column: column[:_FEW], states)
