"""A process of events as a finite model, with the matrices of all its actions.

The states are listed once. The numbers of the events are computed afresh from the process, so that
derivatives reach its `params`. Under `jit` and `vmap` it is not known which events can happen, so
the model then has a transition for each, of probability 0 or more.
"""

import warnings
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.machine import describe_bytes, memory_bytes
from smdp_jax.base.pytrees import array_namespace, is_traced
from smdp_jax.base.types import Array, PyTree, SomeArray
from smdp_jax.core.faults import describe_state, first_failed_check
from smdp_jax.core.process import Process
from smdp_jax.exact.finite_model import FiniteSMDP, SparsityPattern
from smdp_jax.exact.model_checks import check_model
from smdp_jax.exact.states import batches, limits
from smdp_jax.exact.states.index import NOT_LISTED, StateIndex
from smdp_jax.exact.states.listing import StateList
from smdp_jax.exact.states.stand_in import LIST_FIRST
from smdp_jax.exact.states.start import Dependence, draw_first_states, draws_under_transform

_END = -2  # in place of the row of a next state


class _Structure(NamedTuple):
    """Where the E events of each of A actions lead, from each of S states."""

    allowed: SomeArray  # [A, S] bool
    possible: SomeArray  # [A, S, E] bool
    successor: SomeArray  # [A, S, E] a row, `NOT_LISTED` or `_END`
    is_sound: SomeArray  # [A, S] whether the events keep the rules


class _Numbers(NamedTuple):
    """What the events do. Each is [A, S, E], and 0 for an event that cannot happen."""

    probability: SomeArray
    time: SomeArray  # its mean
    reward: SomeArray
    reward_rate: SomeArray
    amounts: Mapping[str, SomeArray]


def matrices_fit(listed: StateList) -> bool:
    """Whether the memory holds the finite model of these states, and what solving it takes."""
    return limits.bytes_for_matrices(listed.shapes, listed.num_states) <= memory_bytes()


def as_finite_model(process: Process, listed: StateList) -> FiniteSMDP:
    """Return a sparse model of a process of events, for the solvers alone.

    Its states are the listed ones. If episodes end, they do so in one more, the last.

    Raises:
        InputError: If it would not fit the memory.
    """
    if not matrices_fit(listed):
        needed = describe_bytes(limits.bytes_for_matrices(listed.shapes, listed.num_states))
        raise InputError(
            f"the matrices of these {listed.num_states:,} states need {needed}, and this machine "
            f"has {describe_bytes(memory_bytes())}. A model is solved without them unless it has "
            "theta, clocks with memory or a hidden state, or is under jit, vmap or grad"
        )
    structure, numbers = _all_events(process, listed.index, listed.states)
    structure = jax.lax.stop_gradient(structure)
    structure = structure if is_traced(structure) else batches.to_host(structure)
    xp = array_namespace(numbers)
    numbers = jax.tree.map(lambda x: xp.asarray(x, float), numbers)
    start = _start_probabilities(process, listed)

    leaves_list = structure.possible & (
        (structure.successor == NOT_LISTED) | ((structure.successor == _END) & (not listed.has_end))
    )
    if is_traced((structure, start)):
        is_off_list = leaves_list.any() | ~(start.sum() > 1 - 1e-5)
        jax.debug.callback(_warn_if_off_list, is_off_list)
        has_failed = is_off_list | (structure.allowed & ~structure.is_sound).any()
        numbers = numbers._replace(reward=numbers.reward + jnp.where(has_failed, jnp.nan, 0))
    elif leaves_list.any():
        state = batches.state_numbers(listed.states)[leaves_list.any(axis=(0, 2)).argmax()]
        raise InputError(
            f"an event from {describe_state(state)} leads to a state that was not listed: keep the "
            "state in whole numbers, which do not round, and `events` a pure function"
        )
    if listed.has_end:
        structure, numbers = _with_terminal_state(structure, numbers)
        start = array_namespace(start).append(start, 0)

    num_states = len(start)
    pattern, kept = _transitions(structure)
    model = FiniteSMDP(
        probabilities=numbers.probability.ravel()[kept],
        rewards=numbers.reward.ravel()[kept],
        times=numbers.time.ravel()[kept],
        allowed=structure.allowed.T.astype(np.float32),
        cumulative=None,
        pattern=pattern,
        reward_rates=numbers.reward_rate.ravel()[kept],
        terminal=np.eye(1, num_states, num_states - 1, np.float32)[0] if listed.has_end else None,
        start=start,
        sojourn="exponential" if listed.shapes.has_rates else None,
        info={name: values.ravel()[kept] for name, values in numbers.amounts.items()} or None,
    ).normalised()
    if not is_traced(model):
        check_model(model)
    return model


def _transitions(structure: _Structure) -> tuple[SparsityPattern, SomeArray | slice]:
    """The pattern of the model, and which of the flattened events are its transitions."""
    num_actions, num_states, num_events = structure.successor.shape
    xp = array_namespace(structure)
    successors = xp.where(structure.successor == _END, num_states - 1, structure.successor)
    if xp is not np:
        rows = np.repeat(np.arange(num_actions * num_states), num_events)
        pattern = SparsityPattern.from_rows(rows, np.zeros_like(rows), num_actions * num_states)
        successors = jnp.where(structure.possible, jnp.maximum(successors, 0), 0).ravel()
        return SparsityPattern(pattern.starts, pattern.rows, successors, pattern.width), slice(None)
    kept = np.flatnonzero(structure.possible)
    rows, successors = kept // num_events, successors.ravel()[kept]
    order = np.argsort(rows * num_states + successors, kind="stable")
    return SparsityPattern.from_rows(rows, successors[order], num_actions * num_states), kept[order]


def _with_terminal_state(structure: _Structure, numbers: _Numbers) -> tuple[_Structure, _Numbers]:
    """One more state, whose first event leads back to it in a time of 1."""
    is_first = np.arange(structure.possible.shape[-1]) == 0

    def extend(array: SomeArray, values: SomeArray | float) -> SomeArray:
        last = np.broadcast_to(values, (len(array), 1, *array.shape[2:])).astype(array.dtype)
        return array_namespace(array).concatenate([array, last], axis=1)

    zeros = jax.tree.map(lambda _: 0.0, numbers)
    return (
        jax.tree.map(extend, structure, _Structure._make([True, is_first, _END, True])),
        jax.tree.map(extend, numbers, zeros._replace(probability=is_first, time=is_first)),
    )


def _start_probabilities(process: Process, listed: StateList) -> SomeArray:
    """[S]. They add up to less than 1 if the start depends on traced numbers, and is not listed."""
    dependence = Dependence.of(process)
    if not dependence.on_traced_numbers:
        return listed.start_probabilities
    draws = draws_under_transform(dependence)
    rows = jax.vmap(listed)(draw_first_states(process, 0, draws))
    if not is_traced(rows):  # `grad` alone, so the states were listed with these very numbers
        return listed.start_probabilities
    return jnp.bincount(rows + 1, length=listed.num_states + 1)[1:] / draws


def _warn_if_off_list(is_off_list: np.ndarray) -> None:
    if is_off_list.any():
        message = (
            "the result is NaN, as the process reaches states that were not listed before it was "
            f"traced. {LIST_FIRST}"
        )
        warnings.warn(message, RuntimeWarning, stacklevel=1)


@jax.jit
def _all_events(process: Process, index: StateIndex, states: PyTree) -> tuple[_Structure, _Numbers]:
    def under(state: PyTree, action: Array, is_allowed: Array) -> tuple[_Structure, _Numbers]:
        events = process.successors(state, action)
        rows = index.row_at(jax.vmap(index.address)(batches.cast_like(events.state, state)))
        possible = is_allowed & (events.weight > 0)
        successor = rows if events.done is None else jnp.where(events.done, _END, rows)
        is_sound = ~first_failed_check(events.checks()).occurred
        numbers = _Numbers(
            events.probability, events.time, events.reward, events.reward_rate, events.amounts
        )
        return (
            _Structure(is_allowed, possible, successor, is_sound),
            jax.tree.map(lambda values: jnp.where(possible, values, 0), numbers),
        )

    over_all = jax.vmap(jax.vmap(under, (0, None, 0)), (None, 0, 1))
    return over_all(
        states, jnp.arange(process.num_actions), jax.vmap(process.observe)(states).allowed
    )
