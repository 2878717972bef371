"""The list of a process's reachable states, which is made once and then kept.

A search needs concrete numbers. `grad` leaves those in sight, but `jit` and `vmap` do not. A
process that they trace gets the states of a *twin*: the last process with the same functions that
was listed, or else a `stand_in`. Whoever uses such a list must check, as the program runs, that no
event leads off it.
"""

import collections
import dataclasses
import functools
import weakref
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.base.progress import SILENT, StatusLine
from smdp_jax.base.types import Array, PyTree
from smdp_jax.core.actions import BoxSpace, require_joint_form
from smdp_jax.core.process import Process
from smdp_jax.exact.states import batches, limits, stand_in
from smdp_jax.exact.states.expansion import Shapes
from smdp_jax.exact.states.index import StateIndex, grid_index, hash_in_batches, hash_index
from smdp_jax.exact.states.search import find_reachable_states
from smdp_jax.exact.states.start import Start, find_start
from smdp_jax.processes.user_process import UserProcess

_MAX_TWINS = 16
_MAX_TWIN_STATES = 2_000_000  # a longer list is not kept once its process is gone
_ROWS_AT_ONCE = 2**16


class StateList:
    """The S reachable states, in the order of any `index` of the user's, and then of their numbers.

    Called on a state, it gives the state's row, or −1.

    Attributes:
        narrow: The states, as a pytree of [S, ...] in types that save memory.
        has_end: Whether an episode can end.
    """

    def __init__(self, narrow: PyTree, shapes: Shapes, start: Start, has_end: bool) -> None:
        self.narrow = narrow
        self.shapes = shapes
        self.start = start
        self.has_end = has_end
        self.num_states = batches.count(narrow)

    @functools.cached_property
    def states(self) -> PyTree:
        """The states in their own types."""
        return batches.cast_like(self.narrow, self.shapes.state)

    @functools.cached_property
    def index(self) -> StateIndex:
        return grid_index(self.narrow) or hash_index(self.narrow, self.shapes.state)

    @functools.cached_property
    def start_probabilities(self) -> FloatArray:
        """[S] the probability of starting in each state."""
        rows = self.rows_of(self.start.states)
        return np.bincount(rows, self.start.probabilities, self.num_states).astype(float)

    def map(self, function: Callable[[PyTree], Array], batch: int = _ROWS_AT_ONCE) -> np.ndarray:
        """Return [S, ...] on the host, from a function of a batch of states."""
        with batches.on_concrete_values():
            results = [
                batches.to_host(function(batches.cast_like(states, self.shapes.state)))
                for _, states in batches.padded_batches(self.narrow, min(batch, self.num_states))
            ]
        return np.concatenate(results)[: self.num_states]

    def rows_of(self, states: PyTree) -> IntArray:
        """Return the row of each of a batch of listed states, on the host."""
        own, wanted = (hash_in_batches(x, self.shapes.state) for x in (self.narrow, states))
        rows = np.flatnonzero(np.isin(own, wanted))
        rows = rows[np.argsort(own[rows])]
        return rows[np.searchsorted(own[rows], wanted)]

    def has_states_of(self, other: "StateList") -> bool:
        ours, theirs = batches.columns(self.narrow), batches.columns(other.narrow)
        return self.has_end == other.has_end and all(map(np.array_equal, ours, theirs))

    def __call__(self, state: PyTree, params: PyTree = None) -> Array:
        state = batches.cast_like(batches.to_device(state), self.shapes.state)
        return self.index.row_at(self.index.address(state))


class Listing(NamedTuple):
    """The states of a process."""

    states: StateList
    twin: UserProcess  # with concrete numbers, from which they were listed


_LISTINGS = weakref.WeakKeyDictionary[Process, Listing]()
_LAST_BY_STRUCTURE = collections.OrderedDict[object, Listing]()


def listing_of(process: Process, status: StatusLine = SILENT) -> Listing:
    """Return the reachable states of a process of events.

    Raises:
        InputError: If the process lists no events, or its states cannot be listed.
    """
    if not process.lists_events or isinstance(process.actions, BoxSpace):
        raise InputError(
            "an exact answer needs finite_smdp, or a process with events= and num_actions"
        )
    require_joint_form(process.actions, "an exact answer")
    assert isinstance(process, UserProcess)
    if process not in _LISTINGS:
        process.transition_shapes()  # which checks the form of its events, and its clocks
        structure = jax.tree.structure(process)
        with batches.on_concrete_values():
            try:
                _LISTINGS[process] = _list_concrete(process, status)
            except batches.TracedNumbers:
                _LISTINGS[process] = _LAST_BY_STRUCTURE.get(structure) or _list_stand_in(process)
            else:
                _remember(structure, _LISTINGS[process])
    return _LISTINGS[process]


def list_states(
    process: Process, status: StatusLine = SILENT, most: int | None = None
) -> StateList:
    """Search for the states of a process with concrete numbers, and put them in order."""
    shapes = Shapes.of(process)
    start = find_start(process, shapes)
    most = most or limits.max_states(shapes)
    states, has_end = find_reachable_states(process, shapes, start.states, status, most)
    keys = batches.columns(states)[::-1]  # `lexsort` goes by its last key first
    if getattr(process, "index_fn", None):
        unsorted = StateList(states, shapes, start, has_end)
        keys.append(unsorted.map(functools.partial(_users_indices, process)))
    return StateList(batches.take(states, np.lexsort(keys)), shapes, start, has_end)


def _list_concrete(process: UserProcess, status: StatusLine) -> Listing:
    twin = batches.to_host(jax.lax.stop_gradient(batches.to_device(process)))
    return Listing(list_states(twin.view, status), twin)


def _remember(structure: object, listing: Listing) -> None:
    _LAST_BY_STRUCTURE.pop(structure, None)
    if listing.states.num_states <= _MAX_TWIN_STATES:
        _LAST_BY_STRUCTURE[structure] = listing
    if len(_LAST_BY_STRUCTURE) > _MAX_TWINS:
        _LAST_BY_STRUCTURE.popitem(last=False)


def _list_stand_in(process: UserProcess) -> Listing:
    twin = stand_in.make_stand_in(process)
    try:
        first, second = (
            list_states(dataclasses.replace(twin, params=number).view, most=_MAX_TWIN_STATES)
            for number in stand_in.PLACEHOLDERS
        )
    except InputError as error:
        raise stand_in.cannot_list(
            f"with other numbers in place of the traced ones, {error}"
        ) from None
    if not first.has_states_of(second):
        raise stand_in.cannot_list("they depend on its traced numbers")
    return Listing(first, twin)


@jax.jit
def _users_indices(process: Process, states: PyTree) -> Array | None:
    return jax.vmap(process.observe)(states).state
