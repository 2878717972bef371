"""The states that a process of events can reach from its start, by breadth-first search."""

import contextlib
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.pytrees import is_traced, select
from smdp_jax.core.faults import FaultCause, describe_fault, describe_state, first_failed_check
from smdp_jax.processes.user_process import UserProcess

MAX_STATES, MAX_EVENTS = 2_000_000, 200_000_000  # the second is of all states and actions
_DEEPEST = 50_000  # rounds of the search
_STARTS = 4_096  # draws of `init`
_FEW, _EVENTS_AT_ONCE = 32, 2**16
_STRIDE, _PATIENCE = 2_048, 16  # steps of a straight run, and rounds between two


class Graph(NamedTuple):
    """S states, by any index of the user's and then by their numbers, and N transitions."""

    states: Any  # a pytree of [S, ...]
    start: np.ndarray  # [S] chances
    allowed: np.ndarray  # [S, A] bool
    source: np.ndarray  # [N]
    action: np.ndarray  # [N]
    event: np.ndarray  # [N]
    successor: np.ndarray  # [N] S where the episode ends


def search(process: UserProcess) -> Graph:
    # Within `jit`, a process whose numbers are known can still be searched.
    with jax.ensure_compile_time_eval() if is_traced(jnp.arange(1)) else contextlib.nullcontext():
        process = jax.lax.stop_gradient(process)
        drawn = _concrete(_first_states(process))
        first_codes = _codes(drawn)
        seen: set[int] = set()
        frontier, parts, count = _unseen(drawn, first_codes, seen), list[Any](), 0
        each = int(np.prod(jax.eval_shape(_expand, process, frontier)[2].shape[1:]))
        for depth in range(_DEEPEST + 1):
            if not (size := _length(frontier)):
                return _ordered(process, parts, first_codes)
            if len(seen) > min(MAX_STATES, MAX_EVENTS // each) or depth == _DEEPEST:
                break
            found, most = [], _FEW if size <= 4 * _FEW else max(_EVENTS_AT_ONCE // each, _FEW)
            for begin in range(0, size, most):
                states = _rows(frontier, slice(begin, begin + most))
                part, following = _transitions(process, states, most, count)
                found.append(_unseen(following, part[-1][~part[-2]], seen))
                parts.append(part)
                count += _length(states)
            # A long, thin space would otherwise take a round for each state.
            if size <= _FEW and depth % _PATIENCE == _PATIENCE - 1 and len(part[2]):
                newest = np.argmax(np.isin(part[-1], _codes(_rows(found[-1], slice(1)))))
                origin = _rows(states, part[2][newest] - count + size)
                run = _concrete(_straight_on(process, origin, part[3][newest], part[4][newest]))
                found.append(_unseen(run, _codes(run), seen))
            frontier = _joined(found)
    raise InputError(
        f"the process has too many states for an exact answer, and the search had got to "
        f"{describe_state(as_numbers(frontier)[-1])} after {len(seen):,}. The limits are "
        f"{MAX_STATES:,} states, and {MAX_EVENTS:,} events over all states and actions: bound the "
        "states, or use hdp"
    )


def _transitions(process: UserProcess, states: Any, size: int, first: int) -> tuple[Any, Any]:
    """Those of some states, which are numbered from `first`, and the states that they lead to."""
    count = _length(states)
    expanded = _concrete(_expand(process, _rows(states, np.arange(size) % count)))
    allowed, faults, possible, done, following = _rows(expanded, slice(count))
    for state in np.flatnonzero(~allowed.any(axis=1))[:1]:
        raise InputError(
            describe_fault(FaultCause.NO_ACTION, as_numbers(_rows(states, [state]))[0])
        )
    for state, action in np.argwhere(allowed & (faults > 0))[:1]:
        named = f" under action {np.asarray(process.actions.decode(np.array(action))).tolist()}"
        numbers = as_numbers(_rows(states, [state]))[0]
        raise InputError(describe_fault(faults[state, action], numbers, named))
    places = np.nonzero(possible & allowed[..., None])
    following, ends = _rows(following, places), done[places]
    source, action, event = (x.astype(np.int32) for x in places)
    part = states, allowed, first + source, action, event, ends, _codes(following)
    return part, _rows(following, ~ends)


def _ordered(process: UserProcess, parts: list[Any], first_codes: np.ndarray) -> Graph:
    states, allowed, source, action, event, ends, codes = _joined(parts)
    own = [_concrete(_indices(process, states))] if process.index_fn else []
    order = np.lexsort([*as_numbers(states).T[::-1], *own])
    states, size = _rows(states, order), len(order)
    by_code = np.argsort(known := _codes(states)).astype(np.int32)

    def place(codes: np.ndarray) -> np.ndarray:
        return by_code[np.searchsorted(known[by_code], codes).clip(max=size - 1)]

    source, successor = (
        np.argsort(order).astype(np.int32)[source],
        np.where(ends, size, place(codes)),
    )
    ranked = np.argsort(
        (action.astype(int) * size + source) * (size + 1) + successor, kind="stable"
    )
    start = np.bincount(place(first_codes), minlength=size) / _STARTS
    return Graph(states, start, allowed[order], *_rows((source, action, event, successor), ranked))


@jax.jit
def _first_states(process: UserProcess) -> Any:
    keys = jax.random.split(jax.random.key(0), _STARTS)
    return jax.lax.stop_gradient(jax.vmap(process.initial)(keys))


@jax.jit
def _indices(process: UserProcess, states: Any) -> jax.Array:
    return jax.vmap(process.observe)(states).state


@jax.jit
def _expand(process: UserProcess, states: Any) -> Any:
    def one(state: Any, action: jax.Array) -> Any:
        events = process.successors(state, action)
        done = jnp.zeros(len(events.weight), bool) if events.done is None else events.done
        following = jax.tree.map(lambda new, old: new.astype(old.dtype), events.state, state)
        return first_failed_check(events.checks()).code, events.weight > 0, done, following

    found = jax.vmap(jax.vmap(one, (None, 0)), (0, None))(states, jnp.arange(process.num_actions))
    return jax.lax.stop_gradient((jax.vmap(process.observe)(states).allowed, *found))


@jax.jit
def _straight_on(process: UserProcess, state: Any, action: Any, event: Any) -> Any:
    """The states that one event leads through, for as long as it can happen again."""

    def step(state: Any, _: None) -> tuple[Any, Any]:
        expanded = _expand(process, jax.tree.map(lambda x: x[None], state))
        allowed, _, possible, done, following = jax.tree.map(lambda x: x[0, action], expanded)
        goes_on = allowed & possible[event] & ~done[event]
        return (state := select(goes_on, jax.tree.map(lambda x: x[event], following), state)), state

    return jax.lax.scan(step, state, length=_STRIDE)[1]


def _concrete(tree: Any) -> Any:
    if is_traced(tree):
        raise InputError(
            "the states of this process cannot be listed under jit or vmap, as its numbers are "
            "traced: call this outside them or, for a tabular learner, give num_states and index"
        )
    return jax.device_get(tree)


def _unseen(states: Any, codes: np.ndarray, seen: set[int]) -> Any:
    """Each of these states that is new, once. They are then seen."""
    codes, places = np.unique(codes, return_index=True)
    new = ~np.fromiter(map(seen.__contains__, codes.tolist()), bool, len(codes))
    seen.update(codes[new].tolist())
    return _rows(states, places[new])


def _codes(states: Any) -> np.ndarray:
    """[S] hashes. Among two million, the chance that any two collide is 10⁻⁷."""

    def mix(code: np.ndarray, word: np.ndarray) -> np.ndarray:
        code = (code ^ word ^ (word >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
        return (code ^ (code >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)

    words = (as_numbers(states) + 0.0).view(np.uint64).T
    return functools.reduce(mix, words, np.ones(_length(states), np.uint64))


def as_numbers(states: Any) -> np.ndarray:
    leaves = jax.tree.leaves(states)
    return np.hstack([x.reshape(len(x), np.prod(x.shape[1:], dtype=int)) for x in leaves]).astype(
        float
    )


def _length(states: Any) -> int:
    return len(jax.tree.leaves(states)[0])


def _rows(tree: Any, which: Any) -> Any:
    return jax.tree.map(lambda column: column[which], tree)


def _joined(trees: list[Any]) -> Any:
    return jax.tree.map(lambda *columns: np.concatenate(columns), *trees)
