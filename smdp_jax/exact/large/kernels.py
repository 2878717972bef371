"""The arithmetic of one step from a batch of B states, given their `event_table`.

The notation is that of `chain_equations`. For values h and a gain g, an action's *advantage* is

    r − g τ + D h − h.

Its *residual* is the advantage divided by the step's duration τ. That is a rate, which is
comparable between states and actions.

These functions must be called with 64-bit types enabled.
"""

import functools
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp

from smdp_jax.base.pytrees import pytree, static
from smdp_jax.base.types import Array, PyTree
from smdp_jax.core.events import Events, expected_discounting
from smdp_jax.core.records import step_amounts
from smdp_jax.exact.states.event_table import over_actions
from smdp_jax.exact.states.index import StateIndex

# A JAX array of one batch within a kernel, and a NumPy array of all the states outside.
_Numbers: TypeAlias = PyTree


@pytree
class Setting:
    """What all the steps share."""

    index: StateIndex
    discount_rate: float | None
    has_end: bool = static()

    @property
    def counts_steps(self) -> bool:
        """Whether τ is 1 for every step, as times do not matter to an undiscounted total."""
        return self.has_end and self.discount_rate is None


class Weights(NamedTuple):
    """A step pays `reward` times its reward, less a price for each named amount and for time."""

    reward: float = 1.0
    amounts: dict[str, float] | None = None
    time: float = 0.0


class Estimate(NamedTuple):
    """Where an iteration stands."""

    values: _Numbers  # [S] h
    gain: float
    instant: float  # the duration by which to divide where a step takes no time


class Backup(NamedTuple):
    """A policy's step from each state."""

    residual: _Numbers
    duration: _Numbers  # float32 τ
    reward: _Numbers  # float32


class Rows(NamedTuple):
    """Rows of (I − D) / τ, for a policy of K actions in each state."""

    successors: _Numbers  # [B, K · E] int32
    rates: _Numbers  # [B, K · E] the negatives of the entries off the diagonal
    diagonal: _Numbers  # [B]


class Moments(NamedTuple):
    """Undiscounted means over a policy's step from each state."""

    reward: _Numbers
    time: _Numbers
    amounts: dict[str, _Numbers]
    about_mean: _Numbers  # of (r − a mean reward)²
    about_gain: _Numbers  # of (r − a gain · t)²


class _Step:
    """The E events of one state and action, in double precision."""

    def __init__(self, setting: Setting, events: Events) -> None:
        self.successor = setting.index.row_at(events.state)
        self.done = False if events.done is None else jnp.asarray(events.done)
        numbers = jax.tree.map(lambda x: x.astype(jnp.float64), events._replace(state=None))
        self.exponential = events.rate is not None
        weight = numbers.rate if self.exponential else numbers.probability
        share = 1 / weight.sum()
        self.probability = weight * share
        self.time = share if self.exponential else 1.0 if numbers.time is None else numbers.time
        self.lump_sum, self.reward_rate = numbers.reward, numbers.reward_rate
        self.amounts = step_amounts(numbers.info, numbers.info_rate, self.time)

        self.factor: Array | float = 1.0
        self.discounted_time = self.time
        if setting.discount_rate is not None:
            self.factor, self.discounted_time = expected_discounting(
                self.time, setting.discount_rate, exponential=self.exponential
            )
        self.duration = jnp.ones(()) if setting.counts_steps else self.mean(self.discounted_time)

    def mean(self, values: Array | float) -> Array:
        """Return the mean over the events. One that cannot happen may hold anything."""
        if not jnp.ndim(values):
            return jnp.asarray(values)
        return jnp.where(self.probability > 0, self.probability * values, 0).sum()

    def reward(self, weights: Weights) -> Array:
        """Return what each event pays, discounted to the beginning of the step."""
        reward = weights.reward * (self.lump_sum + self.reward_rate * self.discounted_time)
        for name, price in (weights.amounts or {}).items():
            reward -= price * self.amounts[name]
        return reward - weights.time * self.time


def _advantage(
    setting: Setting, weights: Weights, estimate: Estimate, step: _Step, row: Array
) -> Array:
    value = estimate.values[row]
    next_value = jnp.where(step.done, 0, jnp.take(estimate.values, step.successor, mode="clip"))
    # Differences come first, so that what the state shares with its neighbours cancels exactly.
    earned = step.mean(step.reward(weights) + step.factor * (next_value - value))
    charge = estimate.gain + (0 if setting.discount_rate is None else setting.discount_rate * value)
    return earned - charge * step.duration


def _divisor(duration: Array, instant: float) -> Array:
    return jnp.where(duration > 0, duration, instant)


def _over_policy(probabilities: Array, tree: PyTree) -> PyTree:
    """The mean over a policy's K actions, of leaves that are [K]."""
    return jax.tree.map(lambda leaf: (probabilities * leaf).sum(), tree)


@functools.partial(jax.jit, static_argnames="count")
def best_actions(
    setting: Setting,
    weights: Weights,
    estimate: Estimate,
    events: Events,
    rows: Array,
    allowed: Array,
    count: int,
) -> Array:
    """Return [B, count] the positions of the allowed actions with the highest residuals.

    The best comes first. It is repeated where too few are allowed.
    """

    def of_state(events: Events, row: Array, allowed: Array) -> Array:
        def residual(events: Events) -> Array:
            step = _Step(setting, events)
            advantage = _advantage(setting, weights, estimate, step, row)
            return advantage / _divisor(step.duration, estimate.instant)

        residuals, ranked = over_actions(residual, events, len(allowed)), list[Array]()
        for _ in range(count):
            best = jax.lax.argmax(jnp.where(allowed, residuals, -jnp.inf), 0, jnp.int32)
            ranked.append(jnp.where(allowed.any(), best, ranked[0]) if ranked else best)
            allowed &= jnp.arange(len(allowed)) != best
        return jnp.stack(ranked)

    return jax.vmap(of_state)(events, rows, allowed)


@jax.jit
def back_up(
    setting: Setting,
    weights: Weights,
    estimate: Estimate,
    events: Events,
    rows: Array,
    probabilities: Array,
) -> Backup:
    """Return the backup of a policy that takes its K actions with these [B, K] probabilities."""

    def of_state(events: Events, row: Array, probabilities: Array) -> Backup:
        def under(events: Events) -> tuple[Array, Array, Array]:
            step = _Step(setting, events)
            advantage = _advantage(setting, weights, estimate, step, row)
            return advantage, step.duration, step.mean(step.reward(weights))

        by_action = over_actions(under, events, len(probabilities))
        advantage, duration, reward = _over_policy(probabilities, by_action)
        residual = advantage / _divisor(duration, estimate.instant)
        return Backup(residual, duration.astype(jnp.float32), reward.astype(jnp.float32))

    return jax.vmap(of_state)(events, rows, probabilities)


@jax.jit
def matrix_rows(
    setting: Setting, instant: float, events: Events, rows: Array, probabilities: Array
) -> Rows:
    """Return a policy's rows."""

    def of_state(events: Events, row: Array, probabilities: Array) -> Rows:
        def under(events: Events) -> tuple[Array, Array, Array, Array]:
            step = _Step(setting, events)
            moves = jnp.logical_not(step.done) & (step.successor != row) & (step.probability > 0)
            weights = jnp.where(moves, step.probability * step.factor, 0)
            ending = step.mean(step.done * step.factor)
            return jnp.where(moves, step.successor, 0), weights, ending, step.duration

        successors, weights, *by_action = over_actions(under, events, len(probabilities))
        ending, duration = _over_policy(probabilities, by_action)
        weights = (probabilities[:, None] * weights).ravel()
        # The diagonal is a sum of what leaves, and not 1 less what stays, so it keeps its digits.
        leaving = weights.sum() + ending
        if setting.discount_rate is not None:
            leaving += setting.discount_rate * duration
        divisor = _divisor(duration, instant)
        return Rows(successors.ravel(), weights / divisor, leaving / divisor)

    return jax.vmap(of_state)(events, rows, probabilities)


@jax.jit
def moments(
    setting: Setting,
    mean_reward: float,
    gain: float,
    events: Events,
    rows: Array,
    probabilities: Array,
) -> Moments:
    """Return a policy's means, with the squares taken about this mean reward and this gain."""

    def under(events: Events) -> Moments:
        step = _Step(setting, events)

        def square(centre: float, rate: Array) -> Array:
            accrued = rate * step.time  # an exponential time's standard deviation equals its mean
            return (step.lump_sum - centre + accrued) ** 2 + (accrued**2 if step.exponential else 0)

        squares = square(mean_reward, step.reward_rate), square(0, step.reward_rate - gain)
        reward = step.lump_sum + step.reward_rate * step.time
        return jax.tree.map(step.mean, Moments(reward, step.time, step.amounts, *squares))

    def of_state(events: Events, probabilities: Array) -> Moments:
        return _over_policy(probabilities, over_actions(under, events, len(probabilities)))

    return jax.vmap(of_state)(events, probabilities)
