"""What helps a tabular learner on a flight. Each wraps the learner, and leaves its rule alone."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.pytrees import pytree, select
from smdp_jax.base.schemas import stored
from smdp_jax.core.learner import LearnerWrapper
from smdp_jax.core.policy import TablePolicy
from smdp_jax.core.records import Observation, Transition

_FIRST_STEP = 0.5
_DETOUR_CHANCE = 0.8
_LONGEST_DETOUR = 0.25  # of a flight's requests
# Multiples of these, out of 2³², fill the unit cube evenly, so detours need no random numbers.
_STRIDES = (np.sqrt([2, 3, 5, 7]) % 1 * 2**32).astype(np.uint32)


@stored("AnchoredState", fields="inner corners")
class AnchoredState(NamedTuple):
    inner: Any
    corners: jax.Array  # [corners, 2] a value, and its weighted visits


@pytree
class Anchored(LearnerWrapper):
    """Values at the corners of the bins, which all classes share, give each state a smooth base.

    The learner's own rows hold values relative to it. In a plain table, a sale that stays within a
    wide bin looks free of cost.
    """

    patience: Any  # visits before the corners' steps shrink

    def init(self, key: jax.Array, process: Any) -> AnchoredState:
        return AnchoredState(
            self.inner.init(key, process), jnp.zeros((process.view.num_corners, 2))
        )

    def update(self, state: AnchoredState, transition: Transition) -> AnchoredState:
        here, action, outcome, there = transition
        objective, (corners, weights, _) = self.inner.objective, here.context
        ahead = jnp.where(outcome.done, 0, _base(state, there))
        rise = objective.discount(outcome) * ahead - _base(state, here)
        # The base stands for all that follows, so the learner sees an episode of one step.
        outcome = outcome._replace(credit=outcome.signal + rise, done=True)
        inner = self.inner.update(state.inner, transition._replace(outcome=outcome))

        followed = self.inner.follows(state.inner, here, action)
        error = objective.worth(inner.tracked, outcome)
        error = select(followed, error, self.inner.value(state.inner, here))
        table = state.corners
        for corner, weight in zip(corners, weights, strict=True):
            visits = state.corners[corner, 1] + weight
            age = jnp.maximum(visits / self.patience, 1)
            step = _FIRST_STEP * jax.lax.rsqrt(age * jnp.sqrt(age))
            table = table.at[corner].add(weight * jnp.where(jnp.arange(2) == 0, step * error, 1))
        return AnchoredState(inner, table)

    def policy(self, state: AnchoredState, process: Any) -> TablePolicy:
        preferences = self.inner.policy(state.inner, process).preferences
        visits = state.inner.critic_memory.reshape(len(preferences), -1).sum(axis=1)
        return TablePolicy(process.view.fill_gaps(preferences, visits), process.view)

    def critic_error(self, state: AnchoredState, transition: Transition) -> None:
        """The learner's own would leave out the base."""

    def critic(self, state: AnchoredState, process: Any) -> jax.Array:
        """The first rows are the corners'."""
        relative = self.inner.critic(state.inner, process)
        return relative.at[: len(state.corners)].add(state.corners[:, 0])


def _base(state: AnchoredState, observation: Observation) -> Any:
    corners, weights, _ = observation.context
    return sum(
        weight * state.corners[corner, 0] for corner, weight in zip(corners, weights, strict=True)
    )


@stored("DetourState", fields="inner step flight")
class DetourState(NamedTuple):
    inner: Any
    step: jax.Array  # [] within the flight
    flight: jax.Array  # [] uint32, counted from a random start


@pytree
class Detours(LearnerWrapper):
    """Exploration that lasts: one action, repeated over a stretch of most flights.

    Single random actions cancel out, so a long flight keeps to a narrow band of loads. The stretch
    does not depend on the states, so learning from the other steps alone has no bias.
    """

    flight_steps: Any

    def init(self, key: jax.Array, process: Any) -> DetourState:
        return DetourState(
            self.inner.init(key, process), jnp.zeros(()), jax.random.key_data(key)[-1]
        )

    def act(self, state: DetourState, observation: Observation, key: jax.Array) -> jax.Array:
        allowed, own = observation.allowed, self.inner.act(state.inner, observation, key)
        action = (_draws(state)[3] * len(allowed)).astype(jnp.int32)
        possible = sum(allowed[other] & (action == other) for other in range(len(allowed))) > 0
        return jnp.where(self.on_detour(state) & possible, action, own)

    def update(self, state: DetourState, transition: Transition) -> DetourState:
        learned = self.inner.update(state.inner, transition)
        done = transition.outcome.done
        learned = select(self.on_detour(state), state.inner, learned)
        return DetourState(learned, jnp.where(done, 0, state.step + 1), state.flight + done)

    def on_detour(self, state: DetourState) -> jax.Array:
        whether, how_long, where, _ = _draws(state)
        length = how_long * _LONGEST_DETOUR * self.flight_steps
        end = where * (self.flight_steps + length)
        return (whether < _DETOUR_CHANCE) & (end - length <= state.step) & (state.step < end)


def _draws(state: DetourState) -> list[jax.Array]:
    """From 0 to 1: whether this flight has a detour, how long, where, and with which action."""
    return [((state.flight * stride) >> 8).astype(jnp.int32) * 2.0**-24 for stride in _STRIDES]
