"""The states that a process of events can reach from its start, by breadth-first search.

Each round runs the user's `events` on the whole frontier, in compiled batches. The host then keeps
the next states whose hashes it has not seen before. No transition is kept.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.progress import StatusLine
from smdp_jax.base.pytrees import select
from smdp_jax.base.types import Array, PyTree
from smdp_jax.core.events import Events, Successors
from smdp_jax.core.faults import describe_state, first_failed_check
from smdp_jax.core.process import Process
from smdp_jax.exact.states import batches, limits
from smdp_jax.exact.states.event_table import over_actions, tabulate_events
from smdp_jax.exact.states.expansion import Expansion, Shapes, check_expansions, expand
from smdp_jax.exact.states.hashes import HashSet, as_uint64, hash_states
from smdp_jax.exact.states.index import NOT_LISTED, GridIndex, grid_index
from smdp_jax.processes.user_process import UserProcess

MAX_ROUNDS = 50_000  # stops a search that finds few states a round, and never ends
STATES_BEFORE_SIZE_TEST, _GROWTH_BETWEEN_SIZE_TESTS = 2_000_000, 4

# The rest are tuning constants, and change only the time taken. There are two sizes of batch, so
# that `events` is compiled twice at most.
_SMALL_BATCH = 32  # states
_MAX_SMALL_BATCHES = 4  # in one round
_EVENTS_PER_LARGE_BATCH = 2**16
_PROBE_PERIOD = 16  # rounds between two probes along one event
_PROBE_LENGTH = 2_048  # steps
# Screening a frontier costs about as much as exploring so many events, and so many for each state
# that is known.
_SCREENING_EVENTS, _SCREENING_EVENTS_PER_STATE = 2 * 10**7, 100
_EVENTS_PER_SCREENED_BATCH = 2**20


class Reachable(NamedTuple):
    """The result of a search."""

    states: PyTree  # of [S, ...], in narrow types and in the order in which they were found
    has_end: bool  # whether an episode can end


class _Move(NamedTuple):
    """An event that led to a new state."""

    state: PyTree  # the new one
    action: int
    event: int


def find_reachable_states(
    process: Process, shapes: Shapes, first_states: PyTree, status: StatusLine, most: int
) -> Reachable:
    """List the states that the first ones can lead to, under any allowed actions.

    Raises:
        InputError: If there are more than `most`, or if the events of one break a rule.
        TracedNumbers: If the process's numbers are traced.
    """
    search = _Search(process, shapes, status)
    frontier = search.keep_unseen(first_states)
    next_size_test = STATES_BEFORE_SIZE_TEST
    for depth in range(1, MAX_ROUNDS):
        if len(search.seen) > most:
            raise limits.too_many_states(shapes, len(search.seen), frontier)
        if len(search.seen) > next_size_test:
            limits.refuse_if_too_large(process, shapes, frontier)
            next_size_test *= _GROWTH_BETWEEN_SIZE_TESTS
        is_thin = batches.count(frontier) <= _SMALL_BATCH
        frontier = search.explore(frontier)
        if not batches.count(frontier):
            return Reachable(batches.concatenate(search.found), search.has_end)
        # A long, thin space, such as a queue's, would otherwise take a round for each state.
        if is_thin and depth % _PROBE_PERIOD == 0:
            frontier = batches.concatenate([frontier, *search.probe()])
    state = describe_state(batches.state_numbers(frontier)[-1])
    raise InputError(
        f"the process has too many states for an exact answer: the search had got to {state} "
        f"after {MAX_ROUNDS:,} steps from the start, and found no end. Bound the states, or use hdp"
    )


class _Search:
    """What one search has found so far."""

    def __init__(self, process: Process, shapes: Shapes, status: StatusLine) -> None:
        self.process = process
        self.shapes = shapes
        self.status = status
        self.seen = HashSet()
        self.found: list[PyTree] = []  # batches of states
        self.has_end = False
        self.last_move: _Move | None = None

    def keep_unseen(self, states: PyTree) -> PyTree:
        """Return each of these states that is new, once. They then count as found."""
        return self._keep(batches.take(states, self.seen.add(as_uint64(hash_states(states)))))

    def explore(self, frontier: PyTree) -> PyTree:
        """Return the new states that these lead to."""
        frontier = self._screen(frontier)
        batch = _SMALL_BATCH
        if batches.count(frontier) > _MAX_SMALL_BATCHES * _SMALL_BATCH:
            batch = max(_EVENTS_PER_LARGE_BATCH // self.shapes.events_per_state, _SMALL_BATCH)
        new_states = [batches.take(frontier, slice(0))]
        for rows, padded in batches.padded_batches(frontier, batch):
            states = batches.cast_like(padded, self.shapes.state)
            expanded = batches.to_host(_expand_and_hash(self.process, states))
            expansions, hashes = batches.take(expanded, slice(rows.stop - rows.start))
            check_expansions(self.process, states, expansions)
            self.has_end |= bool(expansions.may_end.any())

            events = np.flatnonzero(expansions.goes_on)
            events = events[self.seen.add(as_uint64(hashes).ravel()[events])]
            source, action, event = np.unravel_index(events, expansions.goes_on.shape)
            following = batches.take(expansions.next_states, (source, action, event))
            if len(events):
                self.last_move = _Move(batches.take(following, 0), action[0], event[0])
            new_states.append(self._keep(following))
        return batches.concatenate(new_states)

    def probe(self) -> list[PyTree]:
        """Repeat an event that has just led to a new state, and return the new states on the way.

        It goes on while all are new, but at most doubles the states that are known.
        """
        assert self.last_move is not None
        state, action, event = self.last_move
        new_states = []
        for _ in range(1 + len(self.seen) // _PROBE_LENGTH):
            visited = batches.to_host(_repeat_event(self.process, state, action, event))
            new_states.append(self.keep_unseen(visited))
            if batches.count(new_states[-1]) < _PROBE_LENGTH:
                break
            state = batches.take(visited, -1)
        return new_states

    def _keep(self, states: PyTree) -> PyTree:
        self.found.append(batches.narrow(states))
        self.status.show(f"listing the states: {len(self.seen):,} so far")
        return self.found[-1]

    def _screen(self, frontier: PyTree) -> PyTree:
        """Leave out the states that lead to none but known ones, where that is the quicker way.

        With thousands of events to a state, nearly all lead to known states. Compiled code can
        look those up in a grid many times faster than the host can.
        """
        size, events_per_state = batches.count(frontier), self.shapes.events_per_state
        cost = _SCREENING_EVENTS + _SCREENING_EVENTS_PER_STATE * len(self.seen)
        if size * events_per_state < cost or not isinstance(self.process, UserProcess):
            return frontier
        grid = jax.device_put(grid_index(batches.concatenate(self.found)))
        if grid is None:
            return frontier
        is_open = np.zeros(size, bool)
        batch = max(_EVENTS_PER_SCREENED_BATCH // events_per_state, 1)
        for rows, padded in batches.padded_batches(frontier, batch):
            states = batches.cast_like(padded, self.shapes.state)
            table = tabulate_events(self.process, grid, states, are_listed=False)
            flags, may_end = batches.to_host(_needs_exploring(grid, *table))
            is_open[rows] = flags[: rows.stop - rows.start]
            self.has_end |= bool(may_end)
            self.status.show(f"listing the states: checking {size:,}", rows.start / size)
        return batches.take(frontier, is_open)


@jax.jit
def _expand_and_hash(process: Process, states: PyTree) -> tuple[Expansion, Array]:
    expansions = jax.vmap(expand, (None, 0))(process, states)
    return expansions, jnp.asarray(hash_states(expansions.next_states, batch_axes=3))


@jax.jit
def _needs_exploring(grid: GridIndex, events: Events, allowed: Array) -> tuple[Array, Array]:
    """[B] whether each state has a fault or leads to an unknown one, and [] whether any may end."""

    def under(events: Events) -> tuple[Array, Array]:
        listed = Successors.from_events(events, jnp.int32(0))
        possible, done = listed.weight > 0, False if listed.done is None else listed.done
        is_unknown = possible & jnp.logical_not(done) & (grid.row_at(listed.state) == NOT_LISTED)
        return is_unknown.any() | first_failed_check(listed.checks()).occurred, (
            possible & done
        ).any()

    is_open, may_end = jax.vmap(lambda own: over_actions(under, own, allowed.shape[1]))(events)
    return (is_open & allowed).any(axis=1) | ~allowed.any(axis=1), (may_end & allowed).any()


@jax.jit
def _repeat_event(process: Process, state: PyTree, action: Array, event: Array) -> PyTree:
    """The states that one event leads through, for as long as it can happen again."""

    def step(state: PyTree, _: None) -> tuple[PyTree, PyTree]:
        expansion = expand(process, state)
        following = batches.take(expansion.next_states, (action, event))
        state = select(expansion.goes_on[action, event], following, state)
        return state, state

    _, visited = jax.lax.scan(step, state, length=_PROBE_LENGTH)
    return visited
