"""Count-based exploration: for a share of the steps, head for whatever has been tried least.

Random actions seldom get far from where the policy leads, so they miss a distant reward. This
wrapper keeps a second table, the novelty N, which is learned much as Q is. After a step from state
i to state j under action a, which has now been taken n times there:

    N(i, a) += max(1 / n, least step) · (max(1 / n, decay · max N(j, ·)) − N(i, a))

So N is 1 / n of the rarest pair that can be reached, discounted by how far away it is. A curious
step takes argmax N(i, ·). Counts know nothing of rewards, so their units do not matter.
"""

from typing import NamedTuple

import jax.numpy as jnp

from smdp_jax.base.pytrees import pytree, select
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, Numeric, PRNGKey, PyTree
from smdp_jax.core.learner import LearnerWrapper
from smdp_jax.core.policy import FORBIDDEN, TablePolicy, greedy_action
from smdp_jax.core.process import Process
from smdp_jax.core.records import Observation, Transition
from smdp_jax.learners.tabular.lookup_tables import TabularLearner, best_value, table_shape

# What is left of a pair's novelty one step further from it. Nearer 1, distant pairs pull harder.
_NOVELTY_DECAY = 0.95
# Novelty keeps changing as visits add up, so its step size has a floor.
_MIN_NOVELTY_STEP = 0.3
_UNTRIED = FORBIDDEN / 2  # the preference of an action that is allowed, but was never taken


@stored("CuriousState", fields="inner visits novelty")
class CuriousState(NamedTuple):
    inner: PyTree  # the wrapped learner's state
    visits: Array  # [states, actions]
    novelty: Array  # [states, actions]


@pytree
class CountBasedExploration(LearnerWrapper):
    """Wraps a tabular learner that can learn from actions which it did not choose.

    Attributes:
        inner: That learner.
        share: The share of all steps that are curious.
    """

    inner: TabularLearner
    share: Numeric

    def init(self, key: PRNGKey, process: Process) -> CuriousState:
        shape = table_shape(process)
        return CuriousState(self.inner.init(key, process), jnp.zeros(shape), jnp.ones(shape))

    def act(self, state: CuriousState, observation: Observation, key: PRNGKey) -> Array:
        most_novel = greedy_action(state.novelty[observation.state], observation.allowed)
        curious = self._is_curious(state)
        return jnp.where(curious, most_novel, self.inner.act(state.inner, observation, key))

    def update(self, state: CuriousState, transition: Transition) -> CuriousState:
        observation, action, outcome, next_observation = transition
        pair = observation.state, action
        rarity = 1 / (state.visits[pair] + 1)
        next_novelty = best_value(state.novelty[next_observation.state], next_observation.allowed)
        next_novelty = jnp.where(outcome.done, 0, next_novelty)
        error = jnp.maximum(rarity, _NOVELTY_DECAY * next_novelty) - state.novelty[pair]
        novelty = state.novelty.at[pair].add(jnp.maximum(rarity, _MIN_NOVELTY_STEP) * error)

        inner = self.inner.update(state.inner, transition)
        # The running means are to be those of the learner's own policy, so curious steps skip them.
        before, after = state.inner.tracked.averages, inner.tracked.averages
        averages = select(self._is_curious(state), before, after)
        inner = inner._replace(tracked=inner.tracked._replace(averages=averages))
        return CuriousState(inner, state.visits.at[pair].add(1), novelty)

    def policy(self, state: CuriousState, process: Process) -> TablePolicy:
        """An action that was never tried still has its first value, which says nothing for it."""
        policy = self.inner.policy(state.inner, process)
        is_untried = (state.visits == 0) & state.visits.any(axis=-1, keepdims=True)
        return TablePolicy(jnp.where(is_untried, _UNTRIED, policy.preferences), policy.view)

    def _is_curious(self, state: CuriousState) -> Array:
        """True for the last `share` of the steps between one square number and the next.

        These stretches grow with the run, so that any distance is covered in the end.
        """
        root = jnp.sqrt(state.inner.k.astype(float))
        return root - jnp.floor(root) >= 1 - self.share
