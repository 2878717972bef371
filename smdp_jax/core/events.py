"""A step described by all that can happen next.

A user lists the `Events` that can follow an action. `Successors` is the same list, checked and in
one standard form, from which a step is drawn, an expectation is taken, or a model is built.
"""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp

from smdp_jax.base.errors import InputError
from smdp_jax.base.pytrees import array_namespace, pytree, static
from smdp_jax.base.types import Array, ArrayLike, Numeric, PRNGKey, PyTree
from smdp_jax.core.faults import FaultCause, StepCheck
from smdp_jax.core.randomness import sample_index, uniform_pair
from smdp_jax.core.records import Outcome, step_amounts
from smdp_jax.loops.indexing import row_at

# How far probabilities may be from a sum of 1. It is far above float32 rounding, even of a
# distribution that was computed through logarithms.
SUM_TOLERANCE = 1e-4
# Stands for a discount rate of 0, where (1 − exp(−γ t)) / γ would be 0 / 0.
_MIN_DISCOUNT_RATE = 1e-12


class Events(NamedTuple):
    """Everything that can follow an action, as the `events` function of a process returns it.

    Give each event a `rate`, or else a `probability`. An event whose rate or probability is 0 never
    happens, so its other entries may be anything. `time`, `reward`, `reward_rate`, `done` and the
    values of `info` and `info_rate` are each one number for all events, or an array of shape
    [events].

    If the process has `clocks`, every event needs a `rate`, at which its clock runs down.

    Any field may be traced by `jit` or `vmap`. `grad` can differentiate with respect to rates and
    probabilities as well as rewards.

    Attributes:
        state: The next state after each event: a pytree whose leaves are [events, ...].
        rate: [events] the rate of each event, per unit time. The step lasts until the first one
            happens. Without `clocks`, each event has an exponential waiting time.
        probability: [events] the probability of each event. They sum to 1.
        time: The fixed duration of the step, if the events have a `probability`. By default 1.
        reward: The lump-sum reward, which is paid as the step begins.
        reward_rate: The reward per unit time while the step lasts.
        done: Whether the episode ends.
        info: A dict of amounts that an event counts, such as jobs lost, by name.
        restart: [events] bool, the clocks that lose their progress as the step begins, and draw
            their work afresh. By default a clock keeps its progress until its event happens.
        info_rate: A dict of amounts per unit time that accrue while the step lasts, such as jobs
            waiting. `evaluate` and the exact solvers report both kinds per unit time as their
            `averages`, and `constraints` limit them.

    Example:
        A queue with room for two jobs, where a job costs 1 per unit time:

        >>> import jax.numpy as jnp
        >>> import smdp_jax as sj
        >>> def events(jobs, action):
        ...     arrival, service = 1.0 * (jobs < 2), 1.0 * (jobs > 0)
        ...     return sj.Events(
        ...         jobs + jnp.array([1, -1]), rate=jnp.array([arrival, service]), reward_rate=-jobs
        ...     )
        >>> queue = sj.process(init=lambda key: 0, events=events, num_actions=1)
        >>> round(float(sj.solve_exact(queue).gain), 4)
        -1.0
    """

    state: PyTree
    rate: ArrayLike | None = None
    probability: ArrayLike | None = None
    time: ArrayLike | None = None
    reward: ArrayLike = 0.0
    reward_rate: ArrayLike = 0.0
    done: ArrayLike | None = None
    info: Mapping[str, ArrayLike] | None = None
    restart: ArrayLike | None = None
    info_rate: Mapping[str, ArrayLike] | None = None


class Discounting(NamedTuple):
    """What a discount rate γ makes of a step of time t."""

    factor: Array  # E[exp(−γ t)], the weight of the next state's value
    duration: Array  # E[(1 − exp(−γ t)) / γ], the weight of a reward rate


def expected_discounting(
    mean_time: Numeric, discount_rate: Numeric, *, exponential: bool
) -> Discounting:
    """Return the discount factor and the discounted duration of steps.

    Args:
        mean_time: The mean time of each step, of any shape.
        discount_rate: γ, for each unit of time. For fixed times it must be above 0.
        exponential: Whether the times are exponential, or else fixed.

    Returns:
        Arrays of the shape of `mean_time`. They are NumPy's unless an argument is traced.
    """
    xp = array_namespace(mean_time, discount_rate)
    if exponential:
        factor = xp.divide(1, 1 + discount_rate * mean_time)
        return Discounting(factor, mean_time * factor)
    exponent = -discount_rate * mean_time
    return Discounting(xp.exp(exponent), -xp.expm1(exponent) / discount_rate)


@pytree
class Successors:
    """`Events` in standard form. Every array is [events], and 0 for an event that never happens."""

    state: PyTree  # each leaf is [events, ...]
    weight: Array  # the rates or the probabilities, as they were given
    probability: Array
    time: Array  # the mean time of the step
    reward: Array
    reward_rate: Array
    done: Array | None  # None if episodes do not end
    info: dict[str, Array] | None
    exponential: bool = static()  # whether the time is exponential, or else fixed
    restart: Array | None = None  # of clocks, whether or not their events can happen now
    info_rate: dict[str, Array] | None = None

    @staticmethod
    def from_events(events: object, state: PyTree) -> "Successors":
        """Check the form of what a user's `events` returned in `state`, and standardise it."""
        if not isinstance(events, Events):
            raise InputError(f"events must return sj.Events, not {type(events).__name__}")
        exponential = events.rate is not None
        has_probability, has_time = events.probability is not None, events.time is not None
        if exponential == has_probability or (exponential and has_time):
            raise InputError("Events takes either rate, or probability with an optional time")
        if has_probability and events.restart is not None:
            raise InputError("Events' restart is for clocks, which need a rate for each event")
        weight = jnp.asarray(events.rate if exponential else events.probability, float)
        if weight.ndim != 1 or not weight.size:
            raise InputError(f"Events needs a rate or a probability for each event: {weight.shape}")
        total = jnp.where(weight.sum() > 0, weight.sum(), 1)

        def checked(name: str, values: ArrayLike, dtype: type) -> Array:
            values = jnp.asarray(values, dtype)
            if values.shape not in ((), weight.shape):
                raise InputError(
                    f"Events' {name} has shape {values.shape}, not () or {weight.shape}"
                )
            return jnp.broadcast_to(values, weight.shape)

        def per_event(name: str, values: ArrayLike, dtype: type = float) -> Array:
            return jnp.where(weight > 0, checked(name, values, dtype), dtype(0))

        def by_name(field: str, named: Mapping[str, ArrayLike] | None) -> dict[str, Array] | None:
            if named is None:
                return None
            if not isinstance(named, Mapping):
                raise InputError(f"Events' {field} must be a dict, such as {{'jobs': jobs}}")
            return {name: per_event(name, values) for name, values in named.items()}

        next_states = _stack_next_states(state, events.state, len(weight))
        fixed_time = 1.0 if events.time is None else events.time
        mean_time = 1 / total if exponential else fixed_time
        return Successors(
            state=next_states,
            weight=weight,
            probability=weight / total,
            time=per_event("time", mean_time),
            reward=per_event("reward", events.reward),
            reward_rate=per_event("reward_rate", events.reward_rate),
            done=None if events.done is None else per_event("done", events.done, bool),
            info=by_name("info", events.info),
            exponential=exponential,
            restart=None if events.restart is None else checked("restart", events.restart, bool),
            info_rate=by_name("info_rate", events.info_rate),
        )

    @property
    def amounts(self) -> dict[str, Array]:
        """[events] the mean that a step adds to each named total, if it ends in that event."""
        return step_amounts(self.info, self.info_rate, self.time)

    def checks(self) -> list[StepCheck]:
        """Return the checks of the numbers, which can be made only as the process runs."""
        total = self.weight.sum()
        return [
            *self.weight_checks(),
            StepCheck(FaultCause.SUM, self.exponential | (jnp.abs(total - 1) <= SUM_TOLERANCE)),
            StepCheck(FaultCause.TIME, jnp.all((self.time >= 0) & (self.time < jnp.inf))),
            StepCheck(FaultCause.REWARD, jnp.isfinite(self.reward + self.reward_rate).all()),
        ]

    def weight_checks(self) -> list[StepCheck]:
        """Return those of the checks that the outcome of a race of clocks would not show."""
        return [
            StepCheck(FaultCause.RATE, jnp.all((self.weight >= 0) & (self.weight < jnp.inf))),
            StepCheck(FaultCause.NO_EVENT, jnp.any(self.weight > 0)),
        ]

    def draw(self, key: PRNGKey) -> tuple[PyTree, Outcome]:
        """Draw one event and its time, and return the next state and the outcome."""
        event_draw, time_draw = uniform_pair(key)
        index = sample_index(jax.lax.stop_gradient(self.probability), event_draw)
        event = self.at(index)
        time = event.time * -jnp.log(time_draw) if self.exponential else event.time
        # Only a faulty list draws an event of probability 0, and its logarithm must not hide that.
        probability = jnp.where(event.probability > 0, event.probability, 1)
        return event.state, event.outcome(time, jnp.log(probability))

    def at(self, index: Array) -> "Successors":
        """Return one event, whose arrays have no axis of events."""
        return jax.tree.map(lambda column: row_at(column, index), self)

    def outcome(self, time: Array, log_probability: Array | None) -> Outcome:
        """Return the outcome of a step of this length, which ends in this one event."""
        return Outcome(
            self.reward + self.reward_rate * time,
            time,
            done=False if self.done is None else self.done,
            rate=self.reward_rate,
            log_probability=log_probability,
            info=self.info,
            info_rate=self.info_rate,
        )

    def discounting(self, discount_rate: Numeric) -> Discounting:
        """Return the [events] discounting of the step. At a rate of 0 its duration is its time."""
        if not self.exponential:
            discount_rate = jnp.maximum(discount_rate, _MIN_DISCOUNT_RATE)
        return expected_discounting(self.time, discount_rate, exponential=self.exponential)


def _stack_next_states(state: PyTree, next_states: PyTree, num_events: int) -> PyTree:
    """Give every leaf a row for each event. A user may write once a leaf that no event changes."""

    def broadcast(leaf: ArrayLike, next_leaf: ArrayLike) -> Array:
        next_leaf, shape = jnp.asarray(next_leaf), (num_events, *jnp.shape(leaf))
        if next_leaf.shape not in (shape, shape[1:]):
            raise InputError(f"Events' state has shape {next_leaf.shape}: it needs {shape}")
        return jnp.broadcast_to(next_leaf, shape)

    try:
        return jax.tree.map(broadcast, state, next_states)
    except InputError:
        raise
    except ValueError:
        raise InputError(f"Events' state must be a {jax.tree.structure(state)}") from None
