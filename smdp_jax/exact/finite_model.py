"""A finite SMDP as a process, and sums over its transitions.

Means over one step, which pays r = lump sum + rate · t in a fixed or exponential time t.

Each works in NumPy, and so in double precision, unless it is given traced arrays.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.pytrees import array_namespace, pytree, static
from smdp_jax.base.schemas import stored
from smdp_jax.core.process import Process
from smdp_jax.core.randomness import uniforms
from smdp_jax.core.records import Observation, Outcome
from smdp_jax.exact.thresholds import entry_at
from smdp_jax.loops.indexing import row_at


@stored("Pattern", fields="starts rows successors width")
@pytree
class SparsityPattern:
    """Where the N transitions of a sparse model lie. State s under action a is row a · S + s."""

    starts: Any  # [A · S + 1] the first transition of each row
    rows: Any  # [N]
    successors: Any  # [N] in order within a row; outcomes that pay differently may share one
    width: int = static()  # the most transitions in one row


@stored(
    "FiniteSMDP",
    fields="probabilities rewards times allowed cumulative pattern reward_rates terminal start "
    "start_cumulative sojourn max_episode_steps",
)
@pytree
class FiniteSMDP(Process):
    """See `finite_smdp`.

    An array "by transition" is [A, S, S], or [N] in a sparse model. One "by pair" is [A, S].
    A terminal state leads to itself, pays nothing and takes a time of 1. Concrete inputs are kept
    as NumPy float64, whatever JAX's precision is.
    """

    probabilities: Any  # by transition; 0 under a forbidden action
    rewards: Any  # by transition or by pair
    times: Any  # by transition or by pair
    allowed: Any  # [S, A] of 0 and 1, as floats so that `grad` takes a dense model whole
    cumulative: Any  # `Thresholds` by transition
    pattern: SparsityPattern | None
    reward_rates: Any = None  # by transition or by pair
    terminal: Any = None  # [S] of 0 and 1
    start: Any = None  # [S] chances, or None if all are equal
    start_cumulative: Any = None  # their `Thresholds`
    sojourn: str | None = static(default=None)  # "exponential", or None for fixed times
    max_episode_steps: int | None = static(default=None)

    @property
    def ends(self) -> bool:
        """Whether the process runs in episodes."""
        return self.terminal is not None or self.max_episode_steps is not None

    @property
    def num_actions(self) -> int:
        return self.allowed.shape[-1]

    @property
    def num_states(self) -> int:
        return self.allowed.shape[-2]

    def initial(self, key: jax.Array) -> jax.Array:
        states = self.num_states
        if self.start is None:
            return jax.random.randint(key, (), 0, states, dtype=jnp.int32)
        return self.start_cumulative.search((), 0, states - 1, states, uniforms(key, 2))

    def draw(self, key: jax.Array) -> jax.Array:
        """[steps, 2] uniforms that pick each transition, and a third for an exponential time."""
        width = 3 if self.sojourn else 2
        return uniforms(key, self.block_size * width).reshape(-1, width)

    def observe(self, state: jax.Array) -> Observation:
        features = jax.nn.one_hot(state, self.num_states)
        return Observation(row_at(self.allowed, state) > 0, state, features)

    def step(self, state: Any, action: jax.Array, noise: Any, i: jax.Array) -> tuple[Any, Outcome]:
        # A transition's place is (action, state, successor) in a dense model, and else one number.
        pair: tuple[Any, ...]
        first: jax.Array | int
        last: jax.Array | int
        if self.pattern is None:
            pair, width = (action, state), self.num_states
            first, last = 0, width - 1
        else:
            pair, width, row = (), self.pattern.width, action * self.num_states + state
            first, last = row_at(self.pattern.starts, row), row_at(self.pattern.starts, row + 1) - 1
        draw = row_at(noise, i)
        entry = self.cumulative.search(pair, first, last, width, draw)

        def of_step(values: Any) -> jax.Array:
            place = (action, state) if values.ndim == 2 else (*pair, entry)
            return entry_at(values, *place).astype(float)

        following = row_at(self.pattern.successors, entry) if self.pattern else entry
        time = of_step(self.times) * (-jnp.log(draw[2]) if self.sojourn else 1)
        chance = jnp.log(of_step(self.probabilities))
        outcome = Outcome(of_step(self.rewards), time, log_probability=chance)
        if self.reward_rates is not None:
            rate = of_step(self.reward_rates)
            outcome = outcome._replace(reward=outcome.reward + rate * time, rate=rate)
        if self.terminal is not None:
            outcome = outcome._replace(done=row_at(self.terminal, following) > 0)
        return following.astype(jnp.int32), outcome

    def time_scale(self) -> jax.Array:
        """The mean time of a step, over the states that are not terminal and their actions."""
        pairs = self.allowed.T if self.terminal is None else self.allowed.T * (1 - self.terminal)
        return jnp.asarray((self.expect(self.times) * pairs).sum() / pairs.sum(), dtype=float)

    def all_observations(self) -> Observation:
        return jax.vmap(self.observe)(jnp.arange(self.num_states, dtype=jnp.int32))

    # The sums below stay in NumPy, and so in double precision, unless they are given JAX arrays.

    def by_transition(self, values: Any) -> Any:
        """An array by pair or by transition, made to broadcast against `probabilities`."""
        if np.ndim(values) != 2:
            return values
        if self.pattern is None:
            return values[..., None]
        return array_namespace(values, self.pattern).take(values.ravel(), self.pattern.rows)

    def at_successor(self, values: Any) -> Any:
        """[S] values of the state that each transition leads to."""
        if self.pattern is None:
            return values[None, None]
        return array_namespace(values, self.pattern).take(values, self.pattern.successors)

    def aligned(self, *arrays: Any) -> tuple[Any, ...]:
        """Arrays by pair, if all are; else all by transition. Single numbers stay as they are."""
        if all(np.ndim(array) in (0, 2) for array in arrays):
            return arrays
        return tuple(map(self.by_transition, arrays))

    def row_sums(self, values: Any) -> Any:
        """[A, S] sums of an array by transition."""
        if self.pattern is None:
            return values.sum(axis=-1)
        rows, shape = self.pattern.rows, (self.num_actions, self.num_states)
        xp = array_namespace(values, rows)
        size = {"minlength" if xp is np else "length": shape[0] * shape[1]}
        return xp.bincount(rows, values, **size).reshape(shape)

    def expect(self, values: Any) -> Any:
        """[A, S] means of an array by pair or by transition."""
        return values if values.ndim == 2 else self.row_sums(self.probabilities * values)

    def normalised(self) -> "FiniteSMDP":
        """The model with what rounding has left in its row sums divided out."""
        sums = self.row_sums(self.probabilities)
        probabilities = self.probabilities / self.by_transition(sums + (sums == 0))
        start = None if self.start is None else self.start / self.start.sum()
        return dataclasses.replace(self, probabilities=probabilities, start=start)


def discounting(model: FiniteSMDP, times: Any, rate: Any) -> tuple[Any, Any]:
    """The means of exp(−γ t) and of (1 − exp(−γ t)) / γ, for steps of these mean times."""
    if model.sojourn:
        return 1 / (1 + rate * times), times / (1 + rate * times)
    xp = array_namespace(times, rate)
    return xp.exp(-rate * times), -xp.expm1(-rate * times) / rate


def mean_reward(model: FiniteSMDP, rate: Any = None) -> Any:
    """[A, S] what a step is worth as it begins, at a discount rate or at none."""
    if model.reward_rates is None:
        return model.expect(model.rewards)
    times = model.times if rate is None else discounting(model, model.times, rate)[1]
    rates, times = model.aligned(model.reward_rates, times)
    return model.expect(model.rewards) + model.expect(rates * times)


def mean_square(model: FiniteSMDP, centre: Any = 0.0, pace: Any = None) -> Any:
    """[A, S] E (r − centre − pace · t)². Each of the two is one number, or [A, S]."""
    if model.reward_rates is None and pace is None:
        rewards, centre = model.aligned(model.rewards, centre)
        return model.expect((rewards - centre) ** 2)
    rates, pace = (0.0 if x is None else x for x in (model.reward_rates, pace))
    rewards, times, rates, centre, pace = model.aligned(
        model.rewards, model.times, rates, centre, pace
    )
    flow = (rates - pace) * times  # an exponential time's deviation equals its mean
    return model.expect((rewards - centre + flow) ** 2 + (flow**2 if model.sojourn else 0))
