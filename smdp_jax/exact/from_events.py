"""A process of events as a finite model, and as a process with an index for each state.

`reachable` lists the states once for each process. The numbers of its events are then computed
afresh from the process, so that derivatives reach its `params`.
"""

import dataclasses
import functools
import weakref

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import IntArray
from smdp_jax.base.pytrees import array_namespace, flatten_to_vector, is_traced, pytree, static
from smdp_jax.base.types import Array, PyTree, SomeArray
from smdp_jax.core.actions import BoxSpace, require_joint_form
from smdp_jax.core.events import SUM_TOLERANCE, Successors
from smdp_jax.core.faults import FaultCause, describe_fault
from smdp_jax.core.policy import Policy, PolicyLike, TablePolicy
from smdp_jax.core.process import Process
from smdp_jax.exact.finite_model import FiniteSMDP, SparsityPattern
from smdp_jax.exact.model_checks import check_model
from smdp_jax.exact.reachable import StateGraph, find_reachable_states, state_numbers
from smdp_jax.processes.user_policies import as_policy
from smdp_jax.processes.user_process import UserProcess

# A policy may look ahead through every event, so this bounds the memory of asking it about a batch.
_EVENTS_PER_POLICY_BATCH = 2**17


class StateIndex:
    """The reachable states of a process. Called on one, it gives its index among them, or −1."""

    def __init__(self, graph: StateGraph) -> None:
        self.graph = graph
        self.num_states = len(graph.start)
        numbers = state_numbers(graph.states)
        self._order = np.lexsort(numbers.T[::-1]).astype(np.int32)
        self._sorted_numbers = numbers[self._order]

    def rows_of(self, states: PyTree) -> IntArray:
        """The index of each of a batch of reachable states, on the host."""
        both = np.vstack([self._sorted_numbers, state_numbers(states)])
        _, ranks = np.unique(both, axis=0, return_inverse=True)
        return self._order[ranks.ravel()[self.num_states :]]

    def __call__(self, state: PyTree, params: PyTree = None) -> Array:
        table, wanted = jnp.asarray(self._sorted_numbers), flatten_to_vector(state)

        def bisect(_: Array, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high = bounds
            middle = (low + high) // 2
            differences = table[middle] - wanted
            is_before = differences[jnp.argmax(differences != 0)] < 0  # in lexicographic order
            return jnp.where(is_before, middle + 1, low), jnp.where(is_before, high, middle)

        bounds = jnp.int32(0), jnp.int32(self.num_states - 1)
        _, row = jax.lax.fori_loop(0, self.num_states.bit_length(), bisect, bounds)
        return jnp.where(jnp.all(table[row] == wanted), jnp.asarray(self._order)[row], -1)


@pytree
class _EventValues:
    """The numbers of every event, without the next states, which would take far more memory."""

    probability: Array  # [S, A, E]
    time: Array  # [S, A, E] its mean
    reward: Array  # [S, A, E]
    reward_rate: Array  # [S, A, E]
    exponential: bool = static()


_TERMINAL_SELF_LOOP = {"probability": 1, "time": 1, "reward": 0, "reward_rate": 0}
_STATE_INDICES = weakref.WeakKeyDictionary[Process, StateIndex]()


def state_index_of(process: Process) -> StateIndex:
    """The reachable states of a process of events, which are searched for once and then kept."""
    if not process.lists_events or isinstance(process.actions, BoxSpace):
        raise InputError(
            "an exact answer needs finite_smdp, or a process with events= and num_actions"
        )
    require_joint_form(process.actions, "an exact answer")
    if process not in _STATE_INDICES:
        assert isinstance(process, UserProcess)
        _STATE_INDICES[process] = StateIndex(find_reachable_states(process.view))
    return _STATE_INDICES[process]


def with_state_index(process: Process) -> Process:
    """A process of events with its reachable states as the rows of a table."""
    index = state_index_of(process)
    assert isinstance(process, UserProcess)
    return dataclasses.replace(process, index_fn=index, state_count=index.num_states)


def indexed_for_policy(process: Process, policy: PolicyLike) -> Process:
    """The process with the index that a policy means, if that is an array by reachable state."""
    if isinstance(policy, TablePolicy) and not getattr(policy.view, "lists_events", False):
        policy = policy.preferences
    if callable(policy) or not (isinstance(process, Process) and process.lists_events):
        return process
    shape = np.shape(policy)
    return process if not shape or shape[0] == process.num_states else with_state_index(process)


def as_finite_model(process: Process, graph: StateGraph) -> FiniteSMDP:
    """A sparse model of a process of events, for the solvers alone.

    Its states are the graph's. If episodes end, they do so in one more, the last.
    """
    num_reachable, num_actions = graph.allowed.shape
    has_end = bool(np.any(graph.successor == num_reachable))
    num_states = num_reachable + has_end
    events = _all_events(process, graph.states)
    xp = array_namespace(events)
    transitions = graph.source, graph.action, graph.event
    values = {
        name: xp.asarray(xp.asarray(getattr(events, name))[transitions], float)
        for name in _TERMINAL_SELF_LOOP
    }
    rows, successors = graph.action * num_states + graph.source, graph.successor
    allowed, start, terminal = graph.allowed.astype(np.float32), graph.start, None
    if has_end:
        end = num_reachable
        end_rows = np.arange(num_actions) * num_states + end
        at = np.searchsorted(rows, end_rows)
        rows, successors = np.insert(rows, at, end_rows), np.insert(successors, at, end)
        values = {name: xp.insert(x, at, _TERMINAL_SELF_LOOP[name]) for name, x in values.items()}
        allowed, start = np.vstack([allowed, np.ones(num_actions, np.float32)]), np.append(start, 0)
        terminal = (np.arange(num_states) == end).astype(np.float32)
    model = FiniteSMDP(
        probabilities=values["probability"],
        rewards=values["reward"],
        times=values["time"],
        allowed=allowed,
        cumulative=None,
        pattern=SparsityPattern.from_rows(rows, successors, allowed.size),
        reward_rates=values["reward_rate"],
        terminal=terminal,
        start=start,
        sojourn="exponential" if events.exponential else None,
    ).normalised()
    if not is_traced(model):
        check_model(model)
    return model


def tabulate_policy(process: UserProcess, policy: PolicyLike) -> SomeArray:
    """Ask a policy about every reachable state.

    Args:
        process: A process of events.
        policy: Anything that `evaluate` takes as one.

    Returns:
        [S + 1, A] the probability of each action. The last row is for the end of an episode.

    Raises:
        InputError: If the policy may take a forbidden action.
    """
    index = state_index_of(process)
    graph, size = index.graph, index.num_states
    indexed = indexed_for_policy(process, policy).view
    assert isinstance(indexed, Process)
    batch = min(max(_EVENTS_PER_POLICY_BATCH * size // len(graph.event), 1), size)
    table = _action_probabilities(indexed, as_policy(indexed, policy), graph.states, batch)
    if not is_traced(table):
        table = np.asarray(table, float)
        allowed_total = np.where(graph.allowed, table, 0).sum(axis=1)
        faulty = ~(np.abs(allowed_total - 1) < SUM_TOLERANCE) | (table < 0).any(axis=1)
        if faulty.any():
            numbers = state_numbers(graph.states)[faulty.argmax()]
            raise InputError(describe_fault(FaultCause.ACTION, numbers))
    xp = array_namespace(table)
    table = table / table.sum(axis=1, keepdims=True)
    return xp.vstack([table, xp.eye(1, process.num_actions)])


@functools.partial(jax.jit, static_argnums=3)
def _action_probabilities(process: Process, policy: Policy, states: PyTree, batch: int) -> Array:
    """[S, A], for so many states at a time."""
    return jax.lax.map(
        lambda state: policy.action_probabilities(process.observe(state)), states, batch_size=batch
    )


@jax.jit
def _all_events(process: Process, states: PyTree) -> _EventValues:
    over_all = jax.vmap(jax.vmap(process.successors, (None, 0)), (0, None))
    events: Successors = over_all(states, jnp.arange(process.num_actions))
    return _EventValues(
        events.probability, events.time, events.reward, events.reward_rate, events.exponential
    )
