"""A generalised semi-Markov process: a process of events, each of which has a clock.

A clock holds an amount of work, and runs it down at its event's rate. A step lasts until the first
clock runs out. That event happens and its clock is drawn afresh, while the others keep their work.

The n-th amount of clock e depends only on the first key, on e and on n. So under any two policies
the n-th job of a class is the same job, which makes their comparison sharp.

Gradients in rates use the likelihood ratio of each step. With A the work that a clock has done,
which grows at its rate r, S its survival function and h its hazard, a step that ends in event e has

    log-likelihood = log(rₑ hₑ(Aₑ after)) + Σ over clocks of log(S(A after) / S(A before))

The step's time is held fixed, so the order of events never changes with the rates.

References:
    Glynn (1989), "A GSMP formalism for discrete event systems".
    Glynn (1990), "Likelihood ratio gradient estimation for stochastic systems".
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.derivatives import refuse_gradient
from smdp_jax.base.errors import InputError
from smdp_jax.base.phrases import format_count
from smdp_jax.base.pytrees import pytree, static
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, PRNGKey, PyTree
from smdp_jax.core.clock_distributions import Clock, Exponential
from smdp_jax.core.faults import StepCheck
from smdp_jax.core.process import Alternatives
from smdp_jax.core.randomness import as_threefry_key, uniform_pair
from smdp_jax.core.records import Observation, Outcome
from smdp_jax.loops.indexing import row_at
from smdp_jax.processes.user_process import UserProcess

_CLOCK_STREAM = 0x636C6B  # folded into the first key, to keep the clocks apart from `init`'s draws
# A clock that has done less than this fraction of its work counts as fresh. It allows for rounding.
_FRESH = 1e-6
_LEAST_AGE = 1e-12  # a hazard may be infinite at 0


@stored("ClockState", fields="state work draws key")
class ClockState(NamedTuple):
    """The user's state, and the clocks, which no policy sees."""

    state: PyTree
    work: Array  # [events] what each clock has left
    draws: Array  # [events] int32, the position of that amount in the clock's stream
    key: PRNGKey  # of the streams


@stored(
    "ClockProcess",
    fields="params init_fn step_fn index_fn features_fn allowed_fn action_count state_count "
    "max_episode_steps events_fn space prices clocks scores_rates",
    added=("prices",),
)
@pytree
class ClockProcess(UserProcess):
    """What `process` returns when it is given `clocks`.

    It is stepped on a `ClockState`. An observation's `context` is the user's own state, as is the
    argument of `events` and `successors`.

    Attributes:
        clocks: One for all the events, or one for each.
        scores_rates: Whether its caller follows the likelihood ratio over many steps, as `evaluate`
            does. Only then is a gradient in the rates right for clocks with memory.
    """

    clocks: Clock | tuple[Clock, ...] = static(default=())
    scores_rates: bool = static(default=False)

    @staticmethod
    def of(process: UserProcess, clocks: Clock | tuple[Clock, ...]) -> "ClockProcess":
        """Return a process of events with these clocks."""
        return ClockProcess(**vars(process), clocks=clocks)

    @property
    def _form(self) -> str:
        return "events and clocks"

    @property
    def view(self) -> UserProcess:
        """The same process without clocks. It has the same states, and observes them alike."""
        fields = dataclasses.fields(UserProcess)
        return UserProcess(**{field.name: getattr(self, field.name) for field in fields})

    @property
    def distinct_clocks(self) -> tuple[Clock, ...]:
        return (self.clocks,) if isinstance(self.clocks, Clock) else (*dict.fromkeys(self.clocks),)

    @property
    def has_clocks_with_memory(self) -> bool:
        return not all(isinstance(clock, Exponential) for clock in self.distinct_clocks)

    @property
    def markov_model(self) -> UserProcess | None:
        return None if self.has_clocks_with_memory else self.view

    def clock_of_each_event(self, state: PyTree) -> tuple[Clock, ...]:
        """Return a clock for each event, given any of the user's states.

        Raises:
            InputError: If the events have no rates, or there is another number of clocks.
        """
        events = jax.eval_shape(self.successors, state, self.actions.default_action())
        if not events.exponential:
            raise InputError(
                "clocks run at the events' rates: give Events a rate in place of a probability"
            )
        count = len(events.weight)
        if isinstance(self.clocks, Clock):
            return (self.clocks,) * count
        if len(self.clocks) not in (1, count):
            raise InputError(
                f"there are {format_count(len(self.clocks), 'clock')} for "
                f"{format_count(count, 'event')}: give one for each event, or one for all"
            )
        return self.clocks * (count // len(self.clocks))

    def initial(self, key: PRNGKey) -> ClockState:
        state = super().initial(key)
        draws = jnp.zeros(len(self.clock_of_each_event(state)), jnp.int32)
        key = jax.random.fold_in(as_threefry_key(key), _CLOCK_STREAM)
        return ClockState(state, self._draw(key, jnp.arange(len(draws)), draws), draws, key)

    def observe(self, state: ClockState) -> Observation:
        return super().observe(state.state)

    def all_observations(self) -> Observation | None:
        return self.view.all_observations()

    def alternatives(self, state: ClockState, action: Array) -> Alternatives | None:
        """Their probabilities are those of exponential clocks, and no clock is drawn afresh."""
        listed = not_none(super().alternatives(state.state, action))
        states = jax.vmap(lambda own: state._replace(state=own))(listed.states)
        return listed._replace(states=states)

    def action_checks(self, observation: Observation, action: Array) -> list[StepCheck]:
        return self.successors(observation.context, action).weight_checks()

    def step(
        self, state: ClockState, action: Array, noise: PyTree, i: Array
    ) -> tuple[ClockState, Outcome]:
        events = self.successors(state.state, action)
        if events.restart is not None:
            state = self._restart(state, events.restart)
        rates = self._guard_gradient(events.weight)

        work, fixed_rates = jax.lax.stop_gradient((state.work, rates))
        times = jnp.where(fixed_rates > 0, work / fixed_rates, jnp.inf)
        index = jnp.argmin(times).astype(jnp.int32)
        time = row_at(times, index)
        has_fired = jnp.arange(len(times)) == index
        left = jnp.abs(state.work - rates * time)  # rounding may take a tied clock below 0

        draws = state.draws + has_fired
        fresh = self._draw(state.key, index, row_at(state.draws, index) + 1)
        event = events.at(index)
        next_state = jax.tree.map(lambda new, old: new.astype(old.dtype), event.state, state.state)
        return (
            ClockState(next_state, jnp.where(has_fired, fresh, left), draws, state.key),
            event.outcome(time, self._log_likelihood(state, rates, time, index)),
        )

    def _draw(self, key: PRNGKey, events: Array, draws: Array) -> Array:
        """Return the amounts at these positions in these events' streams."""
        first, second = uniform_pair(key, stream=events, position=draws)
        return self._by_clock(events, lambda clock: clock.draw(first, second))

    def _by_clock(self, events: Array, function: Callable[[Clock], Array]) -> Array:
        """Return, for each of these events, its entry of the function of its own clock."""
        first, *others = self.distinct_clocks
        values = function(first)
        for clock in others:
            values = jnp.where(self._has_clock(events, clock), function(clock), values)
        return values

    def _has_clock(self, events: Array, clock: Clock) -> Array:
        if isinstance(self.clocks, Clock) or len(self.clocks) == 1:
            return jnp.ones(events.shape, bool)
        return jnp.array([own == clock for own in self.clocks])[events]

    def _restart(self, state: ClockState, restart: Array) -> ClockState:
        """Draw those clocks afresh. One that has not yet run keeps its amount, and its job."""
        events = jnp.arange(len(restart))
        has_run = state.work < (1 - _FRESH) * self._draw(state.key, events, state.draws)
        draws = state.draws + (restart & has_run)
        work = jnp.where(restart, self._draw(state.key, events, draws), state.work)
        return state._replace(work=work, draws=draws)

    def _log_likelihood(
        self, state: ClockState, rates: Array, time: Array, index: Array
    ) -> Array | None:
        """Return [] the formula above. `jit` drops it unless a gradient is taken."""
        if self._why_rates_have_no_gradient():
            return None
        events = jnp.arange(len(rates))

        def log_survival(ages: Array) -> Array:
            def of_own_ages(clock: Clock) -> Array:  # another's may be far out in its tail
                is_own = self._has_clock(events, clock)
                return clock.log_survival(jnp.where(is_own, ages + _LEAST_AGE, 1))

            return self._by_clock(events, of_own_ages)

        ages = self._draw(state.key, events, state.draws) - state.work
        before = ages - jax.lax.stop_gradient(jnp.minimum(ages, 0))  # rounding aside, ages ≥ 0
        after, hazards = jax.jvp(log_survival, (before + rates * time,), (-jnp.ones_like(rates),))
        return jnp.log(rates[index] * hazards[index]) + jnp.sum(after - log_survival(before))

    def _guard_gradient(self, rates: Array) -> Array:
        """Return the rates, made to raise an error if a gradient in them would be wrong."""
        reason = self._why_rates_have_no_gradient()
        if not reason:
            return rates
        return refuse_gradient(
            rates,
            f"a gradient in the events' rates would be wrong here, as {reason}. Differentiate "
            "evaluate_exact or the critic of hdp, which use phases",
        )

    def _why_rates_have_no_gradient(self) -> str | None:
        for clock in self.distinct_clocks:
            if not clock.is_smooth:
                return f"the clock {clock} has no smooth density"
        if self.has_clocks_with_memory and not self.scores_rates:
            return "training looks only one step back, and the clocks remember more"
        return None
