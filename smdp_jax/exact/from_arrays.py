"""Making a model from arrays laid out as pymdptoolbox has them."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np

from smdp_jax.base.argument_checks import check_choice, check_count
from smdp_jax.base.errors import InputError
from smdp_jax.base.pytrees import array_namespace, is_traced
from smdp_jax.exact.finite_model import FiniteSMDP
from smdp_jax.exact.model_checks import check_model
from smdp_jax.exact.sparse_entries import Entries
from smdp_jax.exact.thresholds import dense_thresholds, sparse_thresholds

MAX_TRANSITIONS = 2**30  # they are indexed in int32, with room for the search to overshoot


def finite_smdp(
    P: Any,
    R: Any,
    T: Any = None,
    allowed: Any = None,
    *,
    start: Any = None,
    terminal: Any = None,
    reward_rate: Any = None,
    sojourn: str = "fixed",
    max_episode_steps: int | None = None,
) -> FiniteSMDP:
    """A finite semi-Markov decision process, for `train`, `solve_exact` and `evaluate_exact`.

    Args:
        P: [A, S, S] probabilities by action, state and next state; or a list of A `scipy.sparse`
            matrices, which are never made dense. A place that P stores several times is that many
            outcomes, for each of which R and T may store an entry, in the same order.
        R: Lump sums, paid as a step begins: [A, S, S], a list of A sparse matrices, [S, A], [S] or
            one number.
        T: Times, in any of R's forms. By default every step takes 1.
        allowed: [S, A] flags. Whatever the other arrays hold for a forbidden action is ignored.
        start: [S] chances of starting in each state. By default all that are not terminal are
            equally likely.
        terminal: [S] flags. Reaching such a state ends the episode. It is worth 0, and whatever the
            other arrays hold for steps from it is ignored.
        reward_rate: What a step earns per unit of time while it lasts, in any of R's forms.
        sojourn: "fixed" if T is the time itself, or "exponential" if T is its mean.
        max_episode_steps: A simulated episode is cut short after this many steps.

    Raises:
        InputError: naming the entry at fault. A fault in a traced array cannot raise, so it makes
            the rewards NaN, which training and the solvers report.
    """
    check_choice("sojourn", sojourn, ("fixed", "exponential"))
    if max_episode_steps is not None:
        max_episode_steps = check_count("max_episode_steps", max_episode_steps, most=2**31 - 1)
    transitions = _read("P", P)
    shape = transitions.shape
    if len(shape) != 3 or shape[1] != shape[2] or 0 in shape:
        raise InputError(
            f"P has shape {shape}: it must be [actions, states, states], or a list of one square "
            "matrix for each action"
        )
    actions, states = shape[:2]
    payoffs = {"R": _read("R", R), "T": _read("T", 1.0 if T is None else T)}
    if reward_rate is not None:
        payoffs["reward_rate"] = _read("reward_rate", reward_rate)
    terminal = _read_terminal(terminal, states)
    flags = _read_allowed(allowed, terminal, states, actions)

    probabilities, pattern = transitions, None
    if terminal is not None:
        probabilities = transitions = _absorbing(transitions, terminal)
    if isinstance(transitions, Entries):
        if not any(isinstance(x, Entries) and x.has_repeats for x in payoffs.values()):
            transitions = transitions.merged()
        probabilities, pattern = transitions.values[transitions.values != 0], transitions.pattern()
    if probabilities.size > MAX_TRANSITIONS:
        raise InputError(f"P holds more than {MAX_TRANSITIONS:,} transitions: give it as sparse")

    model = FiniteSMDP(probabilities, None, None, flags, None, pattern, terminal=terminal)

    def payoff(name: str, at_end: float) -> Any:
        values = payoffs[name]
        if isinstance(values, Entries) and terminal is not None and not is_traced(terminal):
            values = values.with_loops(terminal > 0)  # or their repeats would not pair off
        values = _lay_out(name, values, transitions)
        if terminal is not None:
            going_on = array_namespace(terminal).broadcast_to(terminal == 0, (actions, states))
            values = _where(model, going_on, values, at_end)
        return _where(model, flags.T > 0, values, 0.0)

    model = dataclasses.replace(
        model,
        probabilities=_where(model, flags.T > 0, probabilities, 0.0),
        rewards=payoff("R", 0.0),
        times=payoff("T", 1.0),
        reward_rates=None if reward_rate is None else payoff("reward_rate", 0.0),
        start=_read_start(start, terminal, states),
        sojourn=None if sojourn == "fixed" else sojourn,
        max_episode_steps=max_episode_steps,
    )
    sound = check_model(model)
    model = model.normalised()
    if pattern:
        cumulative = sparse_thresholds(model.probabilities, pattern.starts, pattern.rows)
    else:
        cumulative = dense_thresholds(model.probabilities)
    return dataclasses.replace(
        model,
        rewards=jnp.where(sound, model.rewards, jnp.nan) if is_traced(sound) else model.rewards,
        cumulative=cumulative,
        start_cumulative=None if model.start is None else dense_thresholds(model.start),
    )


def read_array(name: str, value: Any) -> Any:
    """Real numbers as a NumPy float64 array, or as a JAX array if they are traced."""
    try:
        if is_traced(value):
            return jnp.asarray(value, dtype=float)
        if not np.iscomplexobj(value) and value is not None:
            return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be an array of real numbers, with rows of one length")


def _read(name: str, value: Any) -> Any:
    """A dense array, or `Entries` if any of the matrices given is sparse."""
    if _is_sparse(value):
        if value.ndim != 3:  # one number for each pair, at most
            if name != "P" and value.shape[-1] != value.shape[0]:
                return _read_sparse_pairs(name, value)
            raise InputError(f"{name} is one sparse matrix: give a list, with one for each action")
        from scipy import sparse  # slow to import

        (action, *place), data, shape = value.coords, value.data, value.shape
        value = [
            sparse.coo_array((data[action == a], [x[action == a] for x in place]), shape[1:])
            for a in range(shape[0])
        ]
    if isinstance(value, np.ndarray) and value.dtype == object and value.ndim:
        value = list(value)
    if not isinstance(value, list | tuple):
        return read_array(name, value)
    shapes = [getattr(matrix, "shape", None) for matrix in value]
    for action, shape in enumerate(shapes):
        if shape and shapes[0] and shape != shapes[0]:
            raise InputError(f"{name}[{action}] has shape {shape}, but {name}[0] has {shapes[0]}")
    if not any(map(_is_sparse, value)):
        return read_array(name, value)
    from scipy import sparse

    if any(np.iscomplexobj(matrix) for matrix in value):
        raise InputError(f"{name} must hold real numbers")
    return Entries.of([sparse.coo_array(matrix) for matrix in value])


def _is_sparse(value: Any) -> bool:
    return hasattr(value, "tocsr")


def _read_sparse_pairs(name: str, matrix: Any) -> np.ndarray:
    if Entries.of([matrix.tocoo()]).has_repeats:
        raise InputError(
            f"{name} stores several entries for one state and action: give one. To add the entries "
            "up, call sum_duplicates() first"
        )
    return read_array(name, matrix.toarray())


def _read_flags(name: str, value: Any, shape: tuple[int, ...], layout: str) -> Any:
    flags = read_array(name, value)
    if flags.shape != shape:
        raise InputError(f"{name} has shape {flags.shape}: it must be {layout}, {shape}")
    if not is_traced(flags):
        for place in np.argwhere((flags != 0) & (flags != 1))[:1]:
            found = flags[tuple(place)]
            raise InputError(f"{name}{place.tolist()} is {found:g}: it must be True or False")
    return flags.astype(np.float32)


def _read_terminal(terminal: Any, states: int) -> Any:
    if terminal is None:
        return None
    flags = _read_flags("terminal", terminal, (states,), "a flag for each state")
    return flags if is_traced(flags) or flags.any() else None


def _read_allowed(allowed: Any, terminal: Any, states: int, actions: int) -> Any:
    if allowed is None:
        return np.ones((states, actions), dtype=np.float32)
    flags = _read_flags("allowed", allowed, (states, actions), "[states, actions]")
    if terminal is None:
        return flags
    return array_namespace(flags, terminal).maximum(flags, terminal[:, None])


def _read_start(start: Any, terminal: Any, states: int) -> Any:
    if start is None:
        if terminal is None:
            return None
        going_on = (terminal == 0).astype(float)
        return going_on / array_namespace(terminal).maximum(going_on.sum(), 1)
    chances = read_array("start", start)
    if chances.shape != (states,):
        raise InputError(
            f"start has shape {chances.shape}: it must be a chance for each state, {(states,)}. To "
            f"start in state s, give np.arange({states}) == s"
        )
    return chances


def _absorbing(transitions: Any, terminal: Any) -> Any:
    """P, with each terminal state leading to itself."""
    if not isinstance(transitions, Entries):
        xp = array_namespace(transitions, terminal)
        return xp.where(terminal[:, None] > 0, xp.eye(len(terminal)), transitions)
    if is_traced(terminal):
        raise InputError("terminal cannot be traced where P is sparse: give P as a dense array")
    return transitions.with_loops(terminal > 0)


def _lay_out(name: str, values: Any, transitions: Any) -> Any:
    """Rewards, rates or times, by pair or by transition."""
    actions, states = transitions.shape[:2]
    if values.shape in ((), (states,), (states, actions)) and not isinstance(values, Entries):
        return array_namespace(values).broadcast_to(values.T, (actions, states))
    if values.shape != transitions.shape:
        raise InputError(
            f"{name} has shape {values.shape}, but P has {actions} actions and {states} states: it "
            f"must be {transitions.shape}, {(states, actions)} or {(states,)}"
        )
    if isinstance(transitions, Entries):
        places, possible = transitions.places, transitions.values != 0
        if isinstance(values, Entries):
            return values.beside(name, places, possible)[possible]
        return values[np.unravel_index(places[possible], values.shape)]
    if not isinstance(values, Entries):
        return values
    places, dense = np.unique(values.places), np.zeros(values.shape)
    dense.flat[places] = values.beside(name, places, np.True_)
    return dense


def _where(model: FiniteSMDP, pairs: Any, values: Any, other: float) -> Any:
    """A copy of an array by pair or by transition, with `other` outside the [A, S] `pairs`."""
    pairs, values = model.aligned(pairs, values)
    filled = array_namespace(pairs, values).where(pairs, values, other)
    return filled if is_traced(filled) else np.ascontiguousarray(filled)
