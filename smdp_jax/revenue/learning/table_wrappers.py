"""Two wrappers that help a tabular learner on a flight. Both leave its update rule alone.

`CornerInterpolation` gives the values a smooth base, and `DetourExploration` explores for a stretch
of steps at a time.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.pytrees import pytree, select
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, Numeric, PRNGKey, PyTree
from smdp_jax.core.learner import LearnerWrapper
from smdp_jax.core.policy import TablePolicy
from smdp_jax.core.process import Process
from smdp_jax.core.records import Observation, Transition
from smdp_jax.learners.tabular.lookup_tables import TabularLearner
from smdp_jax.revenue.learning.table_views import Anchors, TableView

# The columns of the corners' table. They share a row, so that a corner takes one write.
_VALUE, _VISITS = 0, 1

# Tuning constants. A larger first step moves the corners' values sooner, and with more noise.
_INITIAL_CORNER_STEP = 0.5
# More and longer detours visit more loads, and leave fewer steps to learn from.
_DETOUR_PROBABILITY = 0.8  # that a flight has one
_LONGEST_DETOUR = 0.25  # as a share of a flight's requests

# A Weyl sequence. Multiples of these, out of 2³², fill the unit cube evenly, so detours need no
# random numbers.
_WEYL_STRIDES = (np.sqrt([2, 3, 5, 7]) % 1 * 2**32).astype(np.uint32)


@stored("AnchoredState", fields="inner corners")
class CornerState(NamedTuple):
    inner: PyTree  # the wrapped learner's state
    corners: Array  # [corners, 2], a value in money, and its weighted visits


@pytree
class CornerInterpolation(LearnerWrapper):
    """Gives each state a base value B, interpolated between the corners of its cell.

    In a plain table, a sale that stays within a wide bin looks free of cost. B changes with every
    sale, and all classes share it. The wrapped learner's rows hold values relative to B: it sees
    each step as an episode of its own, which pays w + d · B(j) − B(i). The corners learn from the
    same amount, by TD(0).

    Attributes:
        inner: A learner on a `TableView`.
        patience: The visits to a corner before its step size starts to shrink.
    """

    inner: TabularLearner
    patience: Numeric

    def init(self, key: PRNGKey, process: Process) -> CornerState:
        corners = jnp.zeros((_table_view(process).num_corners, 2))
        return CornerState(self.inner.init(key, process), corners)

    def update(self, state: CornerState, transition: Transition) -> CornerState:
        observation, action, outcome, next_observation = transition
        objective = self.inner.objective
        next_base = jnp.where(outcome.done, 0, _interpolate(state, next_observation.context))
        change = objective.discount(outcome) * next_base - _interpolate(state, observation.context)
        outcome = outcome._replace(credit=outcome.signal + change, done=True)
        inner = self.inner.update(state.inner, transition._replace(outcome=outcome))

        # After an exploring action, the learner's own estimate stands in for the step's error.
        on_policy = self.inner.is_on_policy(state.inner, observation, action)
        error = objective.adjusted_reward(inner.tracked, outcome)
        error = select(on_policy, error, self.inner.value(state.inner, observation))
        anchors: Anchors = observation.context
        table = state.corners
        for corner, weight in zip(anchors.corners, anchors.weights, strict=True):
            visits = state.corners[corner, _VISITS] + weight
            age = jnp.maximum(visits / self.patience, 1)
            step_size = _INITIAL_CORNER_STEP * jax.lax.rsqrt(age * jnp.sqrt(age))  # age^−0.75
            increments = jnp.where(jnp.arange(2) == _VALUE, step_size * error, 1)
            table = table.at[corner].add(weight * increments)
        return CornerState(inner, table)

    def policy(self, state: CornerState, process: Process) -> TablePolicy:
        preferences = self.inner.policy(state.inner, process).preferences
        # The memory of the critic's step-size rule, `ByVisits`, is its count of visits.
        visits = state.inner.critic_memory.reshape(len(preferences), -1).sum(axis=1)
        view = _table_view(process)
        return TablePolicy(view.fill_gaps(preferences, visits), view)

    def critic(self, state: CornerState, process: Process) -> Array:
        """[states] the corners' values in the first rows, and then those relative to them."""
        relative = self.inner.critic(state.inner, process)
        return relative.at[: len(state.corners)].add(state.corners[:, _VALUE])

    def critic_error(self, state: CornerState, transition: Transition) -> None:
        """None, since the wrapped learner's own would leave out the base."""


def _table_view(process: Process) -> TableView:
    assert isinstance(process.view, TableView)
    return process.view


def _interpolate(state: CornerState, anchors: Anchors) -> Numeric:
    pairs = zip(anchors.corners, anchors.weights, strict=True)
    return sum(weight * state.corners[corner, _VALUE] for corner, weight in pairs)


@stored("DetourState", fields="inner step flight")
class DetourState(NamedTuple):
    inner: PyTree  # the wrapped learner's state
    step: Array  # [], within the flight
    flight: Array  # [] uint32, counted from a random start


class _DetourDraws(NamedTuple):
    """Numbers from 0 to 1 that settle one flight's detour."""

    happens: Array
    length: Array
    position: Array
    action: Array


@pytree
class DetourExploration(LearnerWrapper):
    """Exploration that lasts: in most flights, one action is repeated over a stretch of requests.

    Single random actions cancel out, so a long flight keeps to a narrow band of loads. The wrapped
    learner does not learn from a detour's steps. That adds no bias, since where the detour lies
    does not depend on the states.

    Attributes:
        inner: A tabular learner, or a wrapper of one.
        flight_steps: The steps of a typical flight.
    """

    flight_steps: Numeric

    def init(self, key: PRNGKey, process: Process) -> DetourState:
        first_flight = jax.random.key_data(key)[-1]
        return DetourState(self.inner.init(key, process), jnp.zeros(()), first_flight)

    def act(self, state: DetourState, observation: Observation, key: PRNGKey) -> Array:
        allowed, usual = observation.allowed, self.inner.act(state.inner, observation, key)
        repeated = (_detour_draws(state).action * len(allowed)).astype(jnp.int32)
        # This is `allowed[repeated]`, without a gather.
        is_allowed = sum(allowed[a] & (repeated == a) for a in range(len(allowed))) > 0
        return jnp.where(self._is_on_detour(state) & is_allowed, repeated, usual)

    def update(self, state: DetourState, transition: Transition) -> DetourState:
        inner = self.inner.update(state.inner, transition)
        inner = select(self._is_on_detour(state), state.inner, inner)
        done = transition.outcome.done
        return DetourState(inner, jnp.where(done, 0, state.step + 1), state.flight + done)

    def _is_on_detour(self, state: DetourState) -> Array:
        draws = _detour_draws(state)
        length = draws.length * _LONGEST_DETOUR * self.flight_steps
        # It may hang over either end of the flight, so that every step is as likely to be in it.
        end = draws.position * (self.flight_steps + length)
        happens = draws.happens < _DETOUR_PROBABILITY
        return happens & (end - length <= state.step) & (state.step < end)


def _detour_draws(state: DetourState) -> _DetourDraws:
    # The top 24 bits are all that a float32 holds.
    top_bits = ((state.flight * stride) >> 8 for stride in _WEYL_STRIDES)
    return _DetourDraws(*(bits.astype(jnp.int32) * 2.0**-24 for bits in top_bits))
