"""The states that follow a state, under every action and event."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.types import Array, PyTree, SomeArray
from smdp_jax.core.faults import FaultCause, describe_fault, first_failed_check
from smdp_jax.core.process import Process
from smdp_jax.exact.states.batches import cast_like, state_numbers, take


class Expansion(NamedTuple):
    """All E events of one state under each of A actions. A batch has a leading axis more."""

    allowed: SomeArray  # [A] bool
    fault_code: SomeArray  # [A], 0 if the action is forbidden or its events keep the rules
    goes_on: SomeArray  # [A, E] bool, whether the event can happen and leaves the episode running
    may_end: SomeArray  # [] bool, whether some event can end the episode
    next_states: PyTree  # of [A, E, ...]


def expand(process: Process, state: PyTree) -> Expansion:
    """Return all that can follow one state."""

    def under(action: Array, is_allowed: Array) -> Expansion:
        events = process.successors(state, action)
        possible = is_allowed & (events.weight > 0)
        done = jnp.zeros_like(possible) if events.done is None else events.done
        code = jnp.where(is_allowed, first_failed_check(events.checks()).code, 0)
        following = cast_like(events.state, state)
        return Expansion(is_allowed, code, possible & ~done, (possible & done).any(), following)

    actions = jnp.arange(process.num_actions, dtype=jnp.int32)
    expansion = jax.vmap(under)(actions, process.observe(state).allowed)
    return jax.lax.stop_gradient(expansion._replace(may_end=jnp.any(expansion.may_end)))


class Shapes(NamedTuple):
    """The sizes of a process of events."""

    state: PyTree  # the shapes and types of one
    num_actions: int
    num_events: int
    has_rates: bool

    @staticmethod
    def of(process: Process) -> "Shapes":
        state = jax.eval_shape(process.initial, jax.random.key(0))
        events = jax.eval_shape(process.successors, state, jnp.int32(0))
        return Shapes(state, process.num_actions, len(events.weight), events.exponential)

    @property
    def events_per_state(self) -> int:
        return self.num_actions * self.num_events

    @property
    def state_bytes(self) -> int:
        return sum(math.prod(x.shape) * x.dtype.itemsize for x in jax.tree.leaves(self.state))


def check_expansions(process: Process, states: PyTree, expansions: Expansion) -> None:
    """Refuse the first of a batch of states that allows no action, or whose events break a rule."""
    stuck = np.flatnonzero(~expansions.allowed.any(axis=1))
    if stuck.size:
        checks = process.checks(process.observe(take(states, stuck[0])))
        causes = (FaultCause.NO_OPTION, FaultCause.NO_ACTION)
        fault = first_failed_check([check for check in checks if check.cause in causes])
        numbers = state_numbers(states)[stuck[0]]
        raise InputError(describe_fault(int(fault.code), numbers, part=int(fault.state)))
    if expansions.fault_code.any():
        state, action = np.argwhere(expansions.fault_code)[0]
        users_action = np.asarray(process.actions.decode(jnp.asarray(action))).tolist()
        code, numbers = int(expansions.fault_code[state, action]), state_numbers(states)[state]
        raise InputError(describe_fault(code, numbers, f" under action {users_action}"))
