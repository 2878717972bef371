"""Exploration with a purpose: now and then, head for whatever has been tried least.

Random actions seldom get far from where the policy leads, so they miss a distant reward. Counts
of visits know nothing of rewards or their units.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from smdp_jax.base.pytrees import pytree, select
from smdp_jax.base.schemas import stored
from smdp_jax.core.learner import LearnerWrapper
from smdp_jax.core.policy import greedy_action
from smdp_jax.core.process import Process
from smdp_jax.core.records import Observation, Transition
from smdp_jax.learners.tabular.lookup_tables import best_value, table_shape

_REACH = 0.95  # what is left of a pair's novelty, one step further from it
_STEP = 0.3


@stored("CuriousState", fields="inner visits novelty")
class CuriousState(NamedTuple):
    inner: Any
    visits: jax.Array  # [S, A]
    novelty: jax.Array  # [S, A] 1 / visits, of the rarest pair within reach


@pytree
class Curious(LearnerWrapper):
    """Wraps a tabular learner that can learn from actions which it did not choose."""

    share: Any  # of all steps

    def init(self, key: jax.Array, process: Process) -> CuriousState:
        shape = table_shape(process)
        return CuriousState(self.inner.init(key, process), jnp.zeros(shape), jnp.ones(shape))

    def act(self, state: CuriousState, observation: Observation, key: jax.Array) -> jax.Array:
        rarest = greedy_action(state.novelty[observation.state], observation.allowed)
        return jnp.where(self._on(state), rarest, self.inner.act(state.inner, observation, key))

    def update(self, state: CuriousState, transition: Transition) -> CuriousState:
        here, action, outcome, there = transition
        pair = here.state, action
        own = 1 / (state.visits[pair] + 1)
        ahead = jnp.where(outcome.done, 0, best_value(state.novelty[there.state], there.allowed))
        error = jnp.maximum(own, _REACH * ahead) - state.novelty[pair]
        novelty = state.novelty.at[pair].add(jnp.maximum(own, _STEP) * error)

        inner = self.inner.update(state.inner, transition)
        # The running means are to be those of the learner's own policy.
        averages = select(self._on(state), state.inner.tracked.averages, inner.tracked.averages)
        inner = inner._replace(tracked=inner.tracked._replace(averages=averages))
        return CuriousState(inner, state.visits.at[pair].add(1), novelty)

    def _on(self, state: CuriousState) -> jax.Array:
        """In stretches that grow with the run, so that any distance is reached in the end."""
        root = jnp.sqrt(state.inner.k.astype(float))
        return root - jnp.floor(root) >= 1 - self.share
