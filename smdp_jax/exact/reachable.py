"""The states that a process of events can reach from its start, by breadth-first search.

Each round runs the user's `events` on the whole frontier, in compiled batches. The host then keeps
the next states that it has not seen before, which it tells by a 64-bit hash of their numbers.

The search runs `events` on concrete values. So it works under `grad`, but not under `jit` or `vmap`
with traced `params`.
"""

import contextlib
import functools
import math
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.base.pytrees import is_traced, select
from smdp_jax.base.types import Array, ArrayLike, PyTree, SomeArray
from smdp_jax.core.faults import FaultCause, describe_fault, describe_state, first_failed_check
from smdp_jax.core.process import Process

T = TypeVar("T")

# These three stop the search of an unbounded process before it takes all memory, or for ever.
MAX_STATES = 2_000_000
MAX_EVENTS = 200_000_000  # over all states and actions
MAX_ROUNDS = 50_000
_START_DRAWS = 4_096  # of `init`, which stand for the start distribution

# The rest are tuning constants, and change only the time taken. There are two sizes of batch, so
# that `events` is compiled twice at most.
_SMALL_BATCH = 32  # states
_MAX_SMALL_BATCHES = 4  # in one round
_EVENTS_PER_LARGE_BATCH = 2**16
_PROBE_PERIOD = 16  # rounds between two probes along one event
_PROBE_LENGTH = 2_048  # steps


class StateGraph(NamedTuple):
    """The S reachable states and the N transitions between them.

    States are in the order of any `index` of the user's, and then of their numbers. Transitions are
    in the order of their action, source and successor.
    """

    states: PyTree  # of [S, ...]
    start: FloatArray  # [S] probabilities
    allowed: BoolArray  # [S, A]
    source: IntArray  # [N]
    action: IntArray  # [N]
    event: IntArray  # [N]
    successor: IntArray  # [N], which is S where the episode ends


class _Expansion(NamedTuple):
    """All E events of B states, under each action."""

    allowed: SomeArray  # [B, A] bool
    fault_code: SomeArray  # [B, A], 0 if the events keep the rules
    possible: SomeArray  # [B, A, E] bool
    done: SomeArray  # [B, A, E] bool
    next_states: PyTree  # of [B, A, E, ...]


class _Explored(NamedTuple):
    """Some B states, and the N transitions that can happen from them."""

    states: PyTree  # of [B, ...]
    allowed: BoolArray  # [B, A]
    source: IntArray  # [N] counting all states in the order in which they were explored
    action: IntArray  # [N]
    event: IntArray  # [N]
    done: BoolArray  # [N]
    successor_hash: np.ndarray  # [N] uint64


def find_reachable_states(process: Process) -> StateGraph:
    """List the states that `init` can lead to under any allowed actions, and their transitions.

    Raises:
        InputError: If there are too many, if the events of one break a rule, or if the process's
            numbers are traced.
    """
    with on_concrete_values():
        return _Search(jax.lax.stop_gradient(process)).run()


def on_concrete_values() -> contextlib.AbstractContextManager[None]:
    """A context in which, even within `jit`, a process whose numbers are known gives numbers."""
    within_jit = is_traced(jnp.arange(1))
    return jax.ensure_compile_time_eval() if within_jit else contextlib.nullcontext()


def state_numbers(states: PyTree) -> FloatArray:
    """[S, numbers] all that each state holds, from a pytree of [S, ...]."""
    columns = [x.reshape(len(x), math.prod(x.shape[1:])) for x in jax.tree.leaves(states)]
    return np.hstack(columns).astype(float)


class _Search:
    """One breadth-first search."""

    def __init__(self, process: Process) -> None:
        self.process = process
        self.seen: set[int] = set()  # hashes
        self.explored: list[_Explored] = []
        self.num_explored = 0

    def run(self) -> StateGraph:
        first_states = _to_host(_draw_first_states(self.process))
        first_hashes = _hash_states(first_states)
        frontier = self._keep_unseen(first_states, first_hashes)
        shapes = jax.eval_shape(_expand, self.process, frontier)
        events_per_state = math.prod(shapes.possible.shape[1:])
        max_states = min(MAX_STATES, MAX_EVENTS // events_per_state)
        large_batch = max(_EVENTS_PER_LARGE_BATCH // events_per_state, _SMALL_BATCH)

        depth = 0
        while size := _count(frontier):
            if len(self.seen) > max_states or depth == MAX_ROUNDS:
                raise InputError(
                    "the process has too many states for an exact answer, and the search had got "
                    f"to {describe_state(state_numbers(frontier)[-1])} after {len(self.seen):,}. "
                    f"The limits are {MAX_STATES:,} states, and {MAX_EVENTS:,} events over all "
                    "states and actions: bound the states, give any clocks fewer phases, or use hdp"
                )
            batch = _SMALL_BATCH if size <= _MAX_SMALL_BATCHES * _SMALL_BATCH else large_batch
            new_states = [
                self._explore(_take(frontier, slice(first, first + batch)), batch)
                for first in range(0, size, batch)
            ]
            depth += 1
            # A long, thin space, such as a queue's, would otherwise take a round for each state.
            if (
                size <= _SMALL_BATCH
                and depth % _PROBE_PERIOD == 0
                and len(self.explored[-1].source)
            ):
                new_states.append(self._probe(new_states[-1]))
            frontier = _concatenate(new_states)
        return _sort_graph(self.process, _concatenate(self.explored), first_hashes)

    def _explore(self, states: PyTree, batch: int) -> PyTree:
        """Record the transitions of up to `batch` states, and give the new states they lead to."""
        count = _count(states)
        padded = _take(states, np.arange(batch) % count)
        expansion = _take(_to_host(_expand(self.process, padded)), slice(count))
        _check_expansion(self.process, states, expansion)
        transitions = np.nonzero(expansion.possible & expansion.allowed[..., None])
        source, action, event = (x.astype(np.int32) for x in transitions)
        successors = _take(expansion.next_states, transitions)
        done, hashes = np.asarray(expansion.done)[transitions], _hash_states(successors)
        allowed = np.asarray(expansion.allowed)
        self.explored.append(
            _Explored(states, allowed, self.num_explored + source, action, event, done, hashes)
        )
        self.num_explored += count
        return self._keep_unseen(_take(successors, ~done), hashes[~done])

    def _probe(self, new_states: PyTree) -> PyTree:
        """Repeat the event that led to the first of the last batch's new states, for more."""
        last = self.explored[-1]
        transition = np.argmax(
            np.isin(last.successor_hash, _hash_states(_take(new_states, slice(1))))
        )
        first_of_batch = self.num_explored - _count(last.states)
        origin = _take(last.states, last.source[transition] - first_of_batch)
        action, event = last.action[transition], last.event[transition]
        visited = _to_host(_repeat_event(self.process, origin, action, event))
        return self._keep_unseen(visited, _hash_states(visited))

    def _keep_unseen(self, states: PyTree, hashes: np.ndarray) -> PyTree:
        """Each of these states that is new, once. They then count as seen."""
        hashes, indices = np.unique(hashes, return_index=True)
        is_new = ~np.fromiter(map(self.seen.__contains__, hashes.tolist()), bool, len(hashes))
        self.seen.update(hashes[is_new].tolist())
        return _take(states, indices[is_new])


def _check_expansion(process: Process, states: PyTree, expansion: _Expansion) -> None:
    """Refuse the first state that allows no action, or whose events break a rule."""
    stuck = np.flatnonzero(~expansion.allowed.any(axis=1))
    if stuck.size:
        checks = process.checks(process.observe(_take(states, stuck[0])))
        causes = (FaultCause.NO_OPTION, FaultCause.NO_ACTION)
        fault = first_failed_check([check for check in checks if check.cause in causes])
        numbers = state_numbers(states)[stuck[0]]
        raise InputError(describe_fault(int(fault.code), numbers, part=int(fault.state)))
    faulty = np.argwhere(expansion.allowed & (expansion.fault_code > 0))
    if len(faulty):
        state, action = faulty[0]
        users_action = np.asarray(process.actions.decode(jnp.asarray(action))).tolist()
        code, numbers = int(expansion.fault_code[state, action]), state_numbers(states)[state]
        raise InputError(describe_fault(code, numbers, f" under action {users_action}"))


def _sort_graph(process: Process, explored: _Explored, first_hashes: np.ndarray) -> StateGraph:
    """Put all that was explored in the order of `StateGraph`, with indices in place of hashes."""
    keys = list(state_numbers(explored.states).T[::-1])  # `lexsort` goes by its last key first
    if getattr(process, "index_fn", None):
        keys.append(_to_host(_users_indices(process, explored.states)))
    order = np.lexsort(keys)
    states, size = _take(explored.states, order), len(order)
    hashes = _hash_states(states)
    by_hash = np.argsort(hashes).astype(np.int32)

    def index_of(wanted: np.ndarray) -> IntArray:
        return by_hash[np.searchsorted(hashes[by_hash], wanted).clip(max=size - 1)]

    source = np.argsort(order).astype(np.int32)[explored.source]
    successor = np.where(explored.done, size, index_of(explored.successor_hash))
    row = explored.action.astype(int) * size + source
    ranked = np.argsort(row * (size + 1) + successor, kind="stable")
    return StateGraph(
        states=states,
        start=np.bincount(index_of(first_hashes), minlength=size) / _START_DRAWS,
        allowed=explored.allowed[order],
        source=source[ranked],
        action=explored.action[ranked],
        event=explored.event[ranked],
        successor=successor[ranked],
    )


# Calls of the user's functions.


@jax.jit
def _draw_first_states(process: Process) -> PyTree:
    keys = jax.random.split(jax.random.key(0), _START_DRAWS)
    return jax.lax.stop_gradient(jax.vmap(process.initial)(keys))


@jax.jit
def _users_indices(process: Process, states: PyTree) -> Array | None:
    return jax.vmap(process.observe)(states).state


@jax.jit
def _expand(process: Process, states: PyTree) -> _Expansion:
    def expand_one(state: PyTree, action: Array) -> tuple[ArrayLike, Array, Array, PyTree]:
        events = process.successors(state, action)
        done = jnp.zeros(len(events.weight), bool) if events.done is None else events.done
        next_states = jax.tree.map(lambda new, old: new.astype(old.dtype), events.state, state)
        return first_failed_check(events.checks()).code, events.weight > 0, done, next_states

    expand_all = jax.vmap(jax.vmap(expand_one, (None, 0)), (0, None))
    code, possible, done, next_states = expand_all(states, jnp.arange(process.num_actions))
    allowed = jax.vmap(process.observe)(states).allowed
    return jax.lax.stop_gradient(
        _Expansion(allowed, jnp.asarray(code), possible, done, next_states)
    )


@jax.jit
def _repeat_event(process: Process, state: PyTree, action: Array, event: Array) -> PyTree:
    """The states that one event leads through, for as long as it can happen again."""

    def step(state: PyTree, _: None) -> tuple[PyTree, PyTree]:
        expansion = _take(_expand(process, _take(state, None)), (0, action))
        goes_on = expansion.allowed & expansion.possible[event] & ~expansion.done[event]
        state = select(goes_on, _take(expansion.next_states, event), state)
        return state, state

    _, visited = jax.lax.scan(step, state, length=_PROBE_LENGTH)
    return visited


def _to_host(tree: T) -> T:
    if is_traced(tree):
        raise InputError(
            "the states of this process cannot be listed under jit or vmap, as its parameters are "
            "traced: call this outside them or, for a tabular learner, give num_states and index"
        )
    return jax.device_get(tree)


# Batches of states.


def _hash_states(states: PyTree) -> np.ndarray:
    """[S] uint64 hashes. Among two million, the probability that any two collide is 10⁻⁷."""

    def mix(hashes: np.ndarray, word: np.ndarray) -> np.ndarray:
        # Shifts and multiplications by two of SplitMix64's odd constants.
        hashes = (hashes ^ word ^ (word >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
        return (hashes ^ (hashes >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)

    words = (state_numbers(states) + 0.0).view(np.uint64).T  # adding 0 makes −0 the same as 0
    return functools.reduce(mix, words, np.ones(_count(states), np.uint64))


def _count(states: PyTree) -> int:
    return len(jax.tree.leaves(states)[0])


def _take(tree: T, index: object) -> T:
    return jax.tree.map(lambda leaf: leaf[index], tree)


def _concatenate(trees: list[T]) -> T:
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *trees)
