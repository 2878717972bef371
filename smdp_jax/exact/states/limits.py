"""How large a model the machine can solve, and telling early that a process is larger.

A search takes minutes to fill the memory. So once it has found many states, two quick tests look
for proof that there are too many.

- **A line.** If an event moves a state by some step, it may do so again and again, as an arrival
  to a queue with no limit does. The states along that line can all be checked at once.
- **A sample.** Random walks end in n reachable states, of which f₁ come up once and f₂ twice.
  However unevenly they are drawn, there are then at least about f₁² / (2 f₂) states.

References:
    Chao (1984), "Nonparametric estimation of the number of classes in a population".
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.machine import describe_bytes, memory_bytes
from smdp_jax.base.pytrees import select
from smdp_jax.base.types import Array, PRNGKey, PyTree
from smdp_jax.core.faults import describe_state
from smdp_jax.core.process import Process
from smdp_jax.core.randomness import sample_index, uniforms
from smdp_jax.exact.states import batches
from smdp_jax.exact.states.expansion import Shapes, expand
from smdp_jax.exact.states.hashes import as_uint64, hash_states

MAX_EVENTS = 10**12  # over all states and actions. One pass over them takes an hour or more
_MAX_STATES = 2**30  # rows are int32

# Measured peaks, in bytes. Beside two copies of each state, a large model keeps an index and a
# dozen vectors. A model with matrices keeps several arrays by event, and their factors.
_BYTES_PER_STATE = 160
_MATRIX_BYTES_PER_STATE, _MATRIX_BYTES_PER_EVENT = 400, 120
_MULTIGRID_BYTES_PER_EVENT = 18

_CURE = "bound the states more tightly, give any clocks fewer phases, or use hdp"
# Tuning constants of the two tests, which keep each to a few seconds.
_LINES_TRIED = 16
_EVENTS_PER_LINE_BATCH = 2**20
_WALKS, _WALK_STEPS, _MAX_WALKED_EVENTS = 2**17, 100, 2 * 10**8
_BIASES = (3.0,) * 6 + (0.0,)  # of each round of walks
_KEPT_SHARE = 0.25
_STEPS_PER_DIRECTION = 50  # of a walk, after which it favours other events


def bytes_for_large_model(shapes: Shapes, num_states: float) -> float:
    """Return the memory that it takes to solve a model with no matrix."""
    return num_states * (_BYTES_PER_STATE + 2 * shapes.state_bytes)


def fits_with_multigrid(shapes: Shapes, num_states: int, events_per_row: int) -> bool:
    """Whether a large model leaves room for the matrix of one policy, and its coarser copies."""
    entries = num_states * (events_per_row + 1)
    needed = bytes_for_large_model(shapes, num_states) + _MULTIGRID_BYTES_PER_EVENT * entries
    return entries < 2**31 and needed <= memory_bytes()


def bytes_for_matrices(shapes: Shapes, num_states: int) -> float:
    """Return the memory that it takes to solve a model with the matrices of all its actions."""
    by_event = _MATRIX_BYTES_PER_EVENT * shapes.events_per_state
    return num_states * (_MATRIX_BYTES_PER_STATE + by_event)


def max_states(shapes: Shapes) -> int:
    """Return the most states of these sizes that can be solved here."""
    by_memory = int(memory_bytes() / bytes_for_large_model(shapes, 1))
    return min(by_memory, MAX_EVENTS // shapes.events_per_state, _MAX_STATES)


def too_many_states(shapes: Shapes, at_least: float, example: PyTree) -> InputError:
    """Return the refusal of a process, given a batch whose last state shows how far they go."""
    state = describe_state(batches.state_numbers(batches.take(example, slice(-1, None)))[0])
    needed = describe_bytes(bytes_for_large_model(shapes, at_least))
    return InputError(
        f"the process has too many states for an exact answer: at least {at_least:,.0f}, and the "
        f"search had got to {state}. They need {needed} or more, and have "
        f"{at_least * shapes.events_per_state:,.0f} events over all actions. The limits are this "
        f"machine's {describe_bytes(memory_bytes())}, and {MAX_EVENTS:,} events: {_CURE}"
    )


def refuse_if_too_large(process: Process, shapes: Shapes, frontier: PyTree) -> None:
    """Raise `InputError` if either test shows too many states, starting from some known ones."""
    limit = max_states(shapes)
    newest = batches.cast_like(batches.take(frontier, -1), shapes.state)
    if _has_endless_line(process, shapes, newest, limit):
        raise too_many_states(shapes, limit + 1, frontier)

    # Walks that favour some events get far, but pile up at the edges. So each round goes on from
    # the most isolated of the last, and the final walks favour nothing.
    walks = max(min(_WALKS, _MAX_WALKED_EVENTS // (_WALK_STEPS * shapes.num_events)), 1)
    ends, rng = batches.cast_like(frontier, shapes.state), np.random.default_rng(0)
    for bias in _BIASES:
        origins = _most_isolated(ends)
        origins = batches.take(origins, rng.integers(batches.count(origins), size=walks))
        ends = batches.to_host(_walk(process, origins, bias))
    _, copies = np.unique(as_uint64(hash_states(ends)), return_counts=True)
    once, twice = np.sum(copies == 1), np.sum(copies == 2)
    # The count of pairs is about Poisson, so this is well above its mean.
    at_least = float(once) ** 2 / (2 * (twice + 3 * math.sqrt(twice) + 5))
    if at_least > limit:
        raise too_many_states(shapes, float(f"{at_least:.2g}"), ends)


def _most_isolated(states: PyTree) -> PyTree:
    """The states that lie furthest from the crowd: those whose numbers are the rarest."""
    commonness = np.zeros(batches.count(states))
    for column in batches.columns(states):
        _, values, copies = np.unique(column, return_inverse=True, return_counts=True)
        commonness += np.log(copies)[values]
    kept = math.ceil(_KEPT_SHARE * len(commonness))
    return batches.take(states, np.argsort(commonness)[:kept])


def _has_endless_line(process: Process, shapes: Shapes, origin: PyTree, length: int) -> bool:
    """Whether some event leads from `origin` along a straight line of so many states."""
    if any(leaf.dtype.kind != "i" or leaf.dtype.itemsize < 4 for leaf in jax.tree.leaves(origin)):
        return False  # another type may round or wrap, and come back to a state
    expansion = batches.to_host(_expand_one(process, origin))
    batch = max(_EVENTS_PER_LINE_BATCH // shapes.num_events, 1)
    for action, event in np.argwhere(expansion.goes_on)[:_LINES_TRIED]:
        following = batches.take(expansion.next_states, (action, event))
        step = jax.tree.map(np.subtract, following, origin)
        holds = functools.partial(_line_holds, process, origin, step, action, event, batch=batch)
        # Most lines end, so the far end is checked first.
        firsts = range(0, length, batch)
        if any(map(np.any, jax.tree.leaves(step))) and all(map(holds, [firsts[-1], *firsts])):
            return True
    return False


_expand_one = jax.jit(expand)


@functools.partial(jax.jit, static_argnames="batch")
def _line_holds(
    process: Process,
    origin: PyTree,
    step: PyTree,
    action: Array,
    event: Array,
    first: int,
    batch: int,
) -> Array:
    """Whether the event takes origin + k · step one step further, for a batch of k."""

    def holds(k: Array) -> Array:
        state = jax.tree.map(lambda start, move: start + k.astype(start.dtype) * move, origin, step)
        events = process.successors(state, action).at(event)
        moves = jax.tree.map(lambda new, old, move: new == old + move, events.state, state, step)
        goes_on = (events.weight > 0) & (True if events.done is None else ~events.done)
        is_straight = jnp.array([leaf.all() for leaf in jax.tree.leaves(moves)]).all()
        return process.observe(state).allowed[action] & goes_on & is_straight

    return jax.vmap(holds)(first + jnp.arange(batch)).all()


@jax.jit
def _walk(process: Process, origins: PyTree, bias: float) -> PyTree:
    """Where random walks end. With a `bias` above 0, each favours some events for a while."""

    def take_step(favour: Array, state: PyTree, draws: Array) -> tuple[PyTree, None]:
        action = sample_index(process.observe(state).allowed.astype(float), draws[0])
        events = process.successors(state, action)
        goes_on = (events.weight > 0) & (True if events.done is None else ~events.done)
        following = batches.take(events.state, sample_index(goes_on * favour, draws[1]))
        return select(goes_on.any(), batches.cast_like(following, state), state), None

    def take_direction(state: PyTree, key: PRNGKey) -> tuple[PyTree, None]:
        num_events = len(process.successors(state, jnp.int32(0)).weight)
        favour = uniforms(jax.random.fold_in(key, 1), num_events) ** bias
        draws = uniforms(key, 2 * _STEPS_PER_DIRECTION).reshape(-1, 2)
        return jax.lax.scan(functools.partial(take_step, favour), state, draws)

    def walk(state: PyTree, key: PRNGKey) -> PyTree:
        keys = jax.random.split(key, _WALK_STEPS // _STEPS_PER_DIRECTION)
        return jax.lax.scan(take_direction, state, keys)[0]

    keys = jax.random.split(jax.random.key(0), batches.count(origins))
    return jax.lax.stop_gradient(jax.vmap(walk)(origins, keys))
