"""A process with clocks as a Markov process, in which each clock is a chain of phases.

This is the model that the exact solvers solve, and that `hdp` learns on. Its state is the user's
state with the phase of every clock (see `core/phase_type.py`). It has the user's events, and one
more for each clock of several phases: that it moves on to its next phase.

Nobody can see such a move, so it calls for no decision. The state therefore also holds the action
that is under way, and allows no other until one of the user's events happens.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.base.products import matmul
from smdp_jax.base.pytrees import flatten_to_vector, pytree, static
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, PRNGKey, PyTree
from smdp_jax.core.actions import ActionSpace
from smdp_jax.core.clock_distributions import Clock
from smdp_jax.core.constraints import Prices
from smdp_jax.core.events import Events, Successors
from smdp_jax.core.faults import Fault, StepCheck
from smdp_jax.core.phase_type import PhaseTypeFit, fit_phases
from smdp_jax.core.process import Process
from smdp_jax.core.randomness import step_key
from smdp_jax.core.records import Observation, Outcome
from smdp_jax.processes.clock_process import ClockProcess
from smdp_jax.processes.user_process import UserProcess

NO_ACTION = -1  # is held at a decision epoch


@stored("PhaseState", fields="state phases held")
class PhaseState(NamedTuple):
    """The user's state, and what no policy sees."""

    state: PyTree
    phases: Array  # [phased clocks] int32
    held: Array | None  # the action under way, in the learner's form, if the process holds actions


@stored("PhaseProcess", fields="clocked clocks holds_actions")
@pytree
class PhaseProcess(Process):
    """The Markov process above. An observation's `context` is its whole state.

    Attributes:
        clocked: The process that it stands for.
        clocks: That of each event.
        holds_actions: Whether an action is held. If not, one is taken at every change of phase too.
            A deterministic policy of the user's state takes the same again, so it earns the same
            unless actions restart clocks. A learner then gets by with a smaller state.
    """

    clocked: ClockProcess
    clocks: tuple[Clock, ...] = static()
    holds_actions: bool = static()

    @staticmethod
    def of(process: ClockProcess, *, holds_actions: bool = True) -> "PhaseProcess":
        """Return the model of a process with clocks."""
        state = jax.eval_shape(process.view.initial, jax.random.key(0))
        return PhaseProcess(process, process.clock_of_each_event(state), holds_actions)

    @property
    def fits(self) -> list[PhaseTypeFit]:
        """The fit of each event's clock."""
        return [fit_phases(clock) for clock in self.clocks]

    # As the process that it stands for

    lists_events = True
    num_states = None

    @property
    def view(self) -> UserProcess:
        return self.clocked.view

    @property
    def actions(self) -> ActionSpace:
        return self.clocked.actions

    @property
    def num_actions(self) -> int:
        return self.clocked.num_actions

    @property
    def ends(self) -> bool:
        return self.clocked.ends

    @property
    def finishes(self) -> bool:
        return self.clocked.finishes

    @property
    def max_episode_steps(self) -> int | None:  # type: ignore[override]
        """About as many steps as the user's limit comes to, with the changes of phase."""
        limit = self.clocked.max_episode_steps
        return limit and min(limit * max(fit.phases for fit in self.fits), 2**31 - 1)

    def with_prices(self, prices: Prices) -> "PhaseProcess":
        return dataclasses.replace(self, clocked=self.clocked.with_prices(prices))

    def original(self) -> Process:
        return self.clocked

    def time_scale(self) -> Array:
        return self.view.time_scale()

    def all_observations(self) -> Observation | None:
        return self.view.all_observations()

    def checks(self, observation: Observation) -> list[StepCheck]:
        return self.view.checks(_as_seen(observation))

    def action_checks(self, observation: Observation, action: Array) -> list[StepCheck]:
        return self.view.action_checks(_as_seen(observation), action)

    def fault(self, observation: Observation | None = None) -> Fault:
        return self.view.fault(observation and _as_seen(observation))

    # With the phases

    def initial(self, key: PRNGKey) -> PhaseState:
        held = self.actions.default_action() * 0 + NO_ACTION if self.holds_actions else None
        return PhaseState(self.view.initial(key), jnp.zeros(len(self._phased), jnp.int32), held)

    def observe(self, state: PhaseState) -> Observation:
        seen = self.view.observe(state.state)._replace(context=state)
        if state.held is None:
            return seen
        is_held = jnp.arange(seen.allowed.shape[-1]) == state.held[..., None]
        return seen._replace(allowed=jnp.where(is_held.any(), is_held, seen.allowed))

    def hidden_features(self, state: PhaseState) -> Array:
        """Beside the user's own: each clock's mean work to come, and the action that is held."""
        hidden = [self.view.hidden_features(state.state)]
        hidden.append(_in_phase(self._by_phase("mean_work_left"), state.phases))
        if state.held is not None:
            options = self.actions.all_allowed(self.num_actions).shape[-1]
            hidden.append(jax.nn.one_hot(state.held, options))
        return flatten_to_vector(hidden)

    def step(
        self, state: PhaseState, action: Array, noise: PyTree, i: Array
    ) -> tuple[PhaseState, Outcome]:
        return self.successors(state, action).draw(step_key(noise, i))

    def successors(self, state: PhaseState, action: Array) -> Successors:
        given = self.view.events(state.state, action)
        events, phased = Successors.from_events(given, state.state), self._phased
        if any(map(np.ndim, [given.reward_rate, *(given.info_rate or {}).values()])):
            raise InputError(
                "with clocks, the exact solvers and hdp need one reward_rate for all the events, "
                "and one of each info_rate, since they accrue before anyone knows which will happen"
            )
        is_decision = state.held is None or jnp.all(state.held == NO_ACTION)
        phases = state.phases
        if events.restart is not None:
            phases = jnp.where(events.restart[phased] & is_decision, 0, phases)

        # [phased clocks, events] picks those clocks' events.
        own_event = phased[:, None] == np.arange(len(self.clocks))
        finishing = _in_phase(self._by_phase("finish_rates"), phases)
        advancing = _in_phase(self._by_phase("advance_rates"), phases)
        position = np.full(len(self.clocks), -1)
        position[phased] = np.arange(len(phased))
        speeds = jnp.append(finishing, 1)[position]  # a single phase is left at the rate 1

        def joined(at_events: Array, at_advances: Array | float) -> Array:
            rows = jnp.broadcast_to(at_advances, (len(phased), *at_events.shape[1:]))
            return jnp.concatenate([at_events, rows.astype(at_events.dtype)])

        typed = jax.tree.map(lambda new, old: new.astype(old.dtype), events.state, state.state)
        next_states = PhaseState(
            jax.tree.map(joined, typed, state.state),
            joined(jnp.where(own_event.T, 0, phases), phases + np.eye(len(phased), dtype=np.int32)),
            None
            if state.held is None
            else joined(jnp.full((len(self.clocks), *action.shape), NO_ACTION, jnp.int32), action),
        )
        # A lump sum is due as the step begins, when its event is not yet known. So its mean is paid
        # then, and the difference when the event happens.
        advance = 0.0 if state.held is None else matmul(events.probability, events.reward)
        listed = Events(
            next_states,
            rate=joined(events.weight * speeds, events.weight[phased] * advancing),
            reward=joined(events.reward - advance, 0.0) + is_decision * advance,
            reward_rate=given.reward_rate,
            done=None if events.done is None else joined(events.done, 0.0),
            info=jax.tree.map(lambda counted: joined(counted, 0.0), events.info),
            info_rate=given.info_rate,
        )
        return Successors.from_events(listed, state)

    @property
    def _phased(self) -> IntArray:
        """The events whose clocks have more than one phase."""
        return np.flatnonzero([fit.phases > 1 for fit in self.fits])

    def _by_phase(self, attribute: str) -> FloatArray:
        """[phased clocks, phases] an attribute of their fits, padded with 0."""
        rows = [getattr(fit, attribute) for fit in self.fits if fit.phases > 1]
        width = max(map(len, rows), default=1)
        return np.array([np.pad(row, (0, width - len(row))) for row in rows]).reshape(-1, width)


def _as_seen(observation: Observation) -> Observation:
    return observation._replace(context=observation.context.state)


def _in_phase(table: FloatArray, phases: Array) -> Array:
    """[clocks] each one's entry of a [clocks, phases] table."""
    return jnp.asarray(table)[np.arange(len(table)), phases]
