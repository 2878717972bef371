"""Tables with a row for each reachable state of a process of events, and policies as those."""

import dataclasses
import functools
from collections.abc import Iterator

import jax
import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import FloatArray
from smdp_jax.base.pytrees import array_namespace, is_traced
from smdp_jax.base.types import Array, PyTree, SomeArray
from smdp_jax.core.events import SUM_TOLERANCE
from smdp_jax.core.faults import FaultCause, describe_fault
from smdp_jax.core.policy import MixturePolicy, Policy, PolicyLike, TablePolicy
from smdp_jax.core.process import Process
from smdp_jax.exact.states import batches
from smdp_jax.exact.states.listing import StateList, listing_of
from smdp_jax.processes.user_policies import ProbabilityTablePolicy, as_policy
from smdp_jax.processes.user_process import UserProcess

# A policy may look ahead through every event, so this bounds the memory of asking it about a batch.
_EVENTS_PER_POLICY_BATCH = 2**18


def with_state_index(process: Process) -> Process:
    """Return a process of events with its reachable states as the rows of a table."""
    listed = listing_of(process).states
    assert isinstance(process, UserProcess)
    return dataclasses.replace(process, index_fn=listed, state_count=listed.num_states)


def indexed_for_policy(process: Process, policy: PolicyLike) -> Process:
    """Return the process with the index that a policy means, if that is an array by state."""
    if isinstance(policy, MixturePolicy):
        policy = policy.members[0]
    if isinstance(policy, ProbabilityTablePolicy):
        policy = policy.probabilities
    if isinstance(policy, TablePolicy) and not getattr(policy.view, "lists_events", False):
        policy = policy.preferences
    if callable(policy) or not (isinstance(process, Process) and process.lists_events):
        return process
    shape = np.shape(policy)
    return process if not shape or shape[0] == process.num_states else with_state_index(process)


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
    listed = listing_of(process).states
    indexed, runnable = _runnable(process, policy)
    table, allowed = _ask(indexed, runnable, listed.states, _batch_size(listed))
    if not is_traced((table, allowed)):
        table = _checked(table, allowed, listed.states)
    xp = array_namespace(table)
    return xp.vstack([table / table.sum(axis=1, keepdims=True), xp.eye(1, process.num_actions)])


def policy_in_batches(process: UserProcess, policy: PolicyLike) -> Iterator[FloatArray]:
    """As `tabulate_policy`, but yield [B, A] for a few states at a time, and none for the end.

    Raises:
        TracedNumbers: If the policy is traced.
    """
    listed = listing_of(process).states
    with batches.on_concrete_values():
        indexed, runnable = batches.to_device(_runnable(process, policy))
    size = _batch_size(listed)
    for rows, narrow in batches.padded_batches(listed.narrow, size):
        states = batches.cast_like(narrow, listed.shapes.state)
        with batches.on_concrete_values():
            table, allowed = batches.to_host(_ask(indexed, runnable, states, size))
        table = _checked(table, allowed, states)[: rows.stop - rows.start]
        yield table / table.sum(axis=1, keepdims=True)


def _runnable(process: UserProcess, policy: PolicyLike) -> tuple[Process, Policy]:
    indexed = indexed_for_policy(process, policy).view
    assert isinstance(indexed, Process)
    return indexed, as_policy(indexed, policy)


def _batch_size(listed: StateList) -> int:
    most = max(_EVENTS_PER_POLICY_BATCH // listed.shapes.events_per_state, 1)
    return min(most, listed.num_states)


def _checked(table: SomeArray, allowed: SomeArray, states: PyTree) -> FloatArray:
    table = np.asarray(table, float)
    allowed_total = np.where(allowed, table, 0).sum(axis=1)
    faulty = ~(np.abs(allowed_total - 1) < SUM_TOLERANCE) | (table < 0).any(axis=1)
    if faulty.any():
        numbers = batches.state_numbers(states)[faulty.argmax()]
        raise InputError(describe_fault(FaultCause.ACTION, numbers))
    return table


@functools.partial(jax.jit, static_argnums=3)
def _ask(process: Process, policy: Policy, states: PyTree, batch: int) -> tuple[Array, Array]:
    """[S, A] the probabilities and the allowed actions, for so many states at a time."""

    def ask(state: PyTree) -> tuple[Array, Array]:
        observation = process.observe(state)
        return policy.action_probabilities(observation), observation.allowed

    return jax.lax.map(ask, states, batch_size=batch)
