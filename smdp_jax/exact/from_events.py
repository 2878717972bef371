"""A process of events as a finite model, and as a process with a row for each state."""

import dataclasses
import functools
import weakref
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.pytrees import array_namespace, flatten_to_vector, is_traced
from smdp_jax.core.actions import BoxSpace
from smdp_jax.core.faults import FaultCause, describe_fault
from smdp_jax.core.policy import Policy, TablePolicy
from smdp_jax.core.process import Process
from smdp_jax.exact.finite_model import FiniteSMDP, SparsityPattern
from smdp_jax.exact.model_checks import check_model
from smdp_jax.exact.reachable import Graph, as_numbers, search
from smdp_jax.processes.user_policies import as_policy
from smdp_jax.processes.user_process import UserProcess

_EVENTS_AT_ONCE = 2**17


class Rows:
    """A process's states. Called on one, it gives its place among them, or −1."""

    def __init__(self, graph: Graph) -> None:
        self.graph, self.count = graph, len(graph.start)
        self._order = np.lexsort(as_numbers(graph.states).T[::-1]).astype(np.int32)
        self._table = as_numbers(graph.states)[self._order]

    def __call__(self, state: Any, params: Any = None) -> jax.Array:
        table, wanted = jnp.asarray(self._table), flatten_to_vector(state)

        def halve(_: Any, ends: Any) -> Any:
            middle = (ends[0] + ends[1]) // 2
            gaps = table[middle] - wanted
            before = gaps[jnp.argmax(gaps != 0)] < 0
            return jnp.where(before, middle + 1, ends[0]), jnp.where(before, ends[1], middle)

        ends = jnp.int32(0), jnp.int32(self.count - 1)
        place = jax.lax.fori_loop(0, self.count.bit_length(), halve, ends)[1]
        return jnp.where(jnp.all(table[place] == wanted), jnp.asarray(self._order)[place], -1)


_FOUND = weakref.WeakKeyDictionary[Process, Rows]()


def rows_of(process: Any) -> Rows:
    if not process.lists_events or isinstance(process.actions, BoxSpace):
        raise InputError(
            "an exact answer needs finite_smdp, or a process with events= and num_actions"
        )
    if process not in _FOUND:
        _FOUND[process] = Rows(search(process))
    return _FOUND[process]


def with_state_index(process: Any) -> UserProcess:
    """The process with its own states as a table's rows, in the order of `rows_of`."""
    rows = rows_of(process)
    return dataclasses.replace(process, index_fn=rows, state_count=rows.count)


def indexed_for_policy(process: Any, policy: Any) -> Any:
    """The process with the rows that a policy means, if that is an array."""
    if isinstance(policy, TablePolicy) and not getattr(policy.view, "lists_events", False):
        policy = policy.preferences
    listed = not callable(policy) and np.ndim(policy) > 0
    if not (listed and isinstance(process, Process) and process.lists_events):
        return process
    return process if len(policy) == process.num_states else with_state_index(process)


def as_model(process: UserProcess) -> FiniteSMDP:
    """For the solvers alone. If episodes end, they do so in one more state, the last."""
    graph = rows_of(process).graph
    size, actions = graph.allowed.shape
    ends = bool(np.any(graph.successor == size))
    figures, exponential = _figures(process, graph.states)
    xp, place = array_namespace(figures), (graph.source, graph.action, graph.event)
    columns = [xp.asarray(xp.asarray(x)[place], float) for x in figures]
    rows, successors = graph.action * (size + ends) + graph.source, graph.successor
    allowed, start, terminal = graph.allowed, graph.start, None
    if ends:
        loops = np.arange(actions) * (size + 1) + size
        at = np.searchsorted(rows, loops)
        rows, successors = np.insert(rows, at, loops), np.insert(successors, at, size)
        columns = [xp.insert(x, at, own) for x, own in zip(columns, (1, 1, 0, 0), strict=True)]
        allowed, start = np.vstack([allowed, np.ones(actions)]), np.append(start, 0)
        terminal = (np.arange(size + 1) == size).astype(np.float32)
    widths = np.bincount(rows, minlength=allowed.size)
    starts = np.append(0, np.cumsum(widths)).astype(np.int32)
    pattern = SparsityPattern(
        starts, rows.astype(np.int32), successors.astype(np.int32), int(widths.max())
    )
    chances, times, rewards, rates = columns
    model = FiniteSMDP(chances, rewards, times, allowed.astype(np.float32), None, pattern, rates)
    sojourn = "exponential" if exponential else None
    model = dataclasses.replace(model, terminal=terminal, start=start, sojourn=sojourn).normalised()
    if not is_traced(model):
        check_model(model)
    return model


def policy_table(process: UserProcess, policy: Any, rows: int) -> Any:
    """[rows, A] the chance of each action in each of the process's states, and at the end."""
    states, seen_as = rows_of(process).graph.states, indexed_for_policy(process, policy)
    policy, size = as_policy(seen_as, policy), len(jax.tree.leaves(states)[0])
    batch = max(_EVENTS_AT_ONCE * size // len(rows_of(process).graph.event), 1)
    chances = _chances(seen_as, policy, states, min(batch, size))
    if not is_traced(chances):
        chances = np.asarray(chances, float)
        lawful = np.where(rows_of(process).graph.allowed, chances, 0).sum(axis=1)
        for state in np.flatnonzero(~(np.abs(lawful - 1) < 1e-4) | (chances < 0).any(axis=1))[:1]:
            raise InputError(describe_fault(FaultCause.ACTION, as_numbers(states)[state]))
    xp = array_namespace(chances)
    chances = chances / chances.sum(axis=1, keepdims=True)
    return xp.vstack([chances, xp.eye(rows - size, process.num_actions)])


@functools.partial(jax.jit, static_argnums=3)
def _chances(process: Process, policy: Policy, states: Any, batch: int) -> jax.Array:
    return jax.lax.map(
        lambda state: policy.action_probabilities(process.observe(state)), states, batch_size=batch
    )


@jax.jit
def _figures(process: UserProcess, states: Any) -> tuple[Any, Any]:
    """[S, A, E] chances, times, rewards and reward rates, and whether times are exponential."""
    each = jax.vmap(jax.vmap(process.successors, (None, 0)), (0, None))
    found = each(states, jnp.arange(process.num_actions))
    return (found.probability, found.time, found.reward, found.reward_rate), [
        ()
    ] * found.exponential
