"""Making a finite model from arrays that are laid out as pymdptoolbox has them."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal, TypeAlias

import jax.numpy as jnp
import numpy as np

from smdp_jax.base.argument_checks import check_choice, check_count
from smdp_jax.base.errors import InputError
from smdp_jax.base.pytrees import array_namespace, is_traced
from smdp_jax.base.types import ArrayLike, SomeArray
from smdp_jax.exact.finite_model import FiniteSMDP, SparsityPattern, align
from smdp_jax.exact.model_checks import check_model
from smdp_jax.exact.sparse_entries import SparseEntries
from smdp_jax.exact.thresholds import dense_thresholds, sparse_thresholds

if TYPE_CHECKING:
    from scipy import sparse  # slow to import

# Numbers as a user may write them: an array, one number, or nested lists.
NumbersLike: TypeAlias = ArrayLike | Sequence[object]
_Table: TypeAlias = SomeArray | SparseEntries  # P, R, T or reward_rate, once it is read

MAX_TRANSITIONS = 2**30  # they are indexed in int32, with room for the search to overshoot


def finite_smdp(
    P: NumbersLike,
    R: NumbersLike,
    T: NumbersLike | None = None,
    allowed: NumbersLike | None = None,
    *,
    start: NumbersLike | None = None,
    terminal: NumbersLike | None = None,
    reward_rate: NumbersLike | None = None,
    sojourn: Literal["fixed", "exponential"] = "fixed",
    max_episode_steps: int | None = None,
    info: Mapping[str, NumbersLike] | None = None,
    info_rate: Mapping[str, NumbersLike] | None = None,
) -> FiniteSMDP:
    """Make a finite semi-Markov decision process, for `train`, `solve_exact` and `evaluate_exact`.

    There are A actions and S states. Action a in state s leads to state s' with probability
    P[a, s, s']. The step takes a time t, which is T[a, s, s'] or is exponential with that mean, and
    earns the reward::

        r = R[a, s, s'] + reward_rate[a, s, s'] · t.

    Args:
        P: [A, S, S] probabilities by action, state and next state; or a list of A `scipy.sparse`
            matrices, which are never made dense. If a sparse matrix stores the same entry several
            times, each copy is a separate outcome. R and T may then store a value for each copy, in
            the same order.
        R: The lump-sum rewards, paid as a step begins: [A, S, S], a list of A sparse matrices,
            [S, A], [S] or one number.
        T: The sojourn times, in any unit and in any of the forms that R takes. By default every
            step takes a time of 1.
        allowed: [S, A] booleans, true where an action is allowed. Whatever the other arrays hold
            for a forbidden action is ignored.
        start: [S] the probability of starting in each state. By default all non-terminal states are
            equally likely.
        terminal: [S] booleans, true for a terminal state. Reaching one ends the episode. Its value
            is 0, and whatever the other arrays hold for steps from it is ignored.
        reward_rate: The reward per unit time while a step lasts, in any of the forms that R takes.
        sojourn: "fixed" if T is the time itself, or "exponential" if T is its mean.
        max_episode_steps: A simulated episode is cut short after this many steps. The exact
            solvers ignore it.
        info: A dict of amounts that a step counts, by name, each in any of the forms that R takes.
        info_rate: Likewise, of amounts that accrue per unit time while a step lasts. Results report
            both kinds per unit time as their `averages`, and `constraints` limit them.

    Returns:
        The model, which is a `Process`.

    Raises:
        InputError: If an array has the wrong shape, a row of P is more than 10⁻⁵ from summing to 1,
            a number is out of range, a state has no allowed action, or some policy lets no time
            pass. The message names the entry at fault.

    Note:
        Under `jit`, `vmap` and `grad` any dense array may be traced, except for `terminal` when P
        is sparse. An invalid value in a traced array cannot raise an error. It makes the rewards
        NaN instead, which training and the solvers report.

    Example:
        A machine earns 3 a day until it fails, after 10 days on average. A repair costs 5, and
        takes 2 days on average.

        >>> import smdp_jax as sj
        >>> machine = sj.finite_smdp(
        ...     [[[0, 1], [1, 0]]], R=[0, -5], T=[10, 2], reward_rate=[3, 0], sojourn="exponential"
        ... )
        >>> print(f"{sj.solve_exact(machine).gain:.4f} a day")
        2.0833 a day

    References:
        Puterman (1994), Markov Decision Processes, chapter 11.
    """
    check_choice("sojourn", sojourn, ("fixed", "exponential"))
    if max_episode_steps is not None:
        max_episode_steps = check_count("max_episode_steps", max_episode_steps, most=2**31 - 1)
    transitions = _read_transitions(P)
    actions, states = transitions.shape[:2]
    payoffs = {"R": _read_table("R", R), "T": _read_table("T", 1.0 if T is None else T)}
    if reward_rate is not None:
        payoffs["reward_rate"] = _read_table("reward_rate", reward_rate)
    for field, named in (("info", info), ("info_rate", info_rate)):
        if not isinstance(named, Mapping | None):
            raise InputError(f"{field} must be a dict of arrays by name")
        for name, values in (named or {}).items():
            payoffs[f"{field}[{name!r}]"] = _read_table(f"{field}[{name!r}]", values)
    is_terminal = _read_terminal(terminal, states)
    is_allowed = _read_allowed(allowed, is_terminal, states, actions)

    if is_terminal is not None:
        transitions = _make_absorbing(transitions, is_terminal)
    pattern = None
    probabilities: SomeArray
    if isinstance(transitions, SparseEntries):
        # Repeated entries are separate outcomes only if some payoff tells them apart.
        if not any(isinstance(x, SparseEntries) and x.has_repeats for x in payoffs.values()):
            transitions = transitions.sum_repeats()
        probabilities, pattern = transitions.values[transitions.values != 0], transitions.pattern()
    else:
        probabilities = transitions
    if probabilities.size > MAX_TRANSITIONS:
        raise InputError(f"P holds more than {MAX_TRANSITIONS:,} transitions: give it as sparse")

    def payoff(name: str, when_terminal: float) -> SomeArray:
        """One of the payoffs as the model keeps it, with the entries that are ignored replaced."""
        table = payoffs[name]
        if is_terminal is None:
            values = _lay_out(name, table, transitions)
        else:
            if isinstance(table, SparseEntries) and not is_traced(is_terminal):
                # As in P, or the repeated entries of these rows would not pair off.
                table = table.with_self_loops(np.asarray(is_terminal) > 0)
            values = _lay_out(name, table, transitions)
            going_on = array_namespace(is_terminal).broadcast_to(
                is_terminal == 0, (actions, states)
            )
            values = _where(pattern, going_on, values, when_terminal)
        return _where(pattern, is_allowed.T > 0, values, 0.0)

    def by_name(field: str, names: Mapping[str, object] | None) -> dict[str, SomeArray] | None:
        return {name: payoff(f"{field}[{name!r}]", 0.0) for name in names} if names else None

    model = FiniteSMDP(
        probabilities=_where(pattern, is_allowed.T > 0, probabilities, 0.0),
        rewards=payoff("R", when_terminal=0.0),
        times=payoff("T", when_terminal=1.0),
        allowed=is_allowed,
        cumulative=None,
        pattern=pattern,
        reward_rates=None if reward_rate is None else payoff("reward_rate", when_terminal=0.0),
        terminal=is_terminal,
        start=_read_start(start, is_terminal, states),
        sojourn=None if sojourn == "fixed" else sojourn,
        max_episode_steps=max_episode_steps,
        info=by_name("info", info),
        info_rate=by_name("info_rate", info_rate),
    )
    valid = check_model(model)
    model = _with_thresholds(model.normalised())
    if is_traced(valid):
        return dataclasses.replace(model, rewards=jnp.where(valid, model.rewards, jnp.nan))
    return model


def read_array(name: str, value: object) -> SomeArray:
    """Read real numbers as a NumPy float64 array, or as a JAX array if they are traced."""
    try:
        if is_traced(value):
            return jnp.asarray(value, dtype=float)
        if value is not None and not np.iscomplexobj(np.asarray(value)):
            return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be an array of real numbers, with rows of one length")


# Reading the user's arguments.


def _read_transitions(P: object) -> _Table:
    transitions = _read_table("P", P)
    shape = transitions.shape
    if len(shape) != 3 or shape[1] != shape[2] or 0 in shape:
        raise InputError(
            f"P has shape {shape}: it must be [actions, states, states], or a list of one square "
            "matrix for each action"
        )
    return transitions


def _read_table(name: str, value: object) -> _Table:
    """A dense array, or `SparseEntries` if any of the matrices given is sparse."""
    if _is_sparse(value):
        return _read_sparse_array(name, value)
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
    return SparseEntries.from_matrices([sparse.coo_array(matrix) for matrix in value])


def _is_sparse(value: object) -> bool:
    return hasattr(value, "tocsr")  # which needs no import of SciPy


def _read_sparse_array(name: str, array: "sparse.sparray") -> _Table:
    """One sparse array, and not a list of them: it is [A, S, S], or a payoff's [S, A]."""
    from scipy import sparse

    if array.ndim == 3:
        actions, *coordinates = array.coords
        masks = (actions == action for action in range(array.shape[0]))
        matrices = [
            sparse.coo_array((array.data[mask], [x[mask] for x in coordinates]), array.shape[1:])
            for mask in masks
        ]
        return _read_table(name, matrices)
    if name == "P" or array.shape[-1] == array.shape[0]:
        raise InputError(f"{name} is one sparse matrix: give a list, with one for each action")
    if SparseEntries.from_matrices([array.tocoo()]).has_repeats:
        raise InputError(
            f"{name} stores several entries for one state and action: give one. To add the entries "
            "up, call sum_duplicates() first"
        )
    return read_array(name, array.toarray())


def _read_flags(name: str, value: object, shape: tuple[int, ...], layout: str) -> SomeArray:
    flags = read_array(name, value)
    if flags.shape != shape:
        raise InputError(f"{name} has shape {flags.shape}: it must be {layout}, {shape}")
    if not is_traced(flags):
        faulty = np.argwhere((flags != 0) & (flags != 1))
        if len(faulty):
            index = faulty[0].tolist()
            raise InputError(f"{name}{index} is {flags[tuple(index)]:g}: it must be True or False")
    return flags.astype(np.float32)


def _read_terminal(terminal: object, states: int) -> SomeArray | None:
    """[S] flags, or None if no state is terminal."""
    if terminal is None:
        return None
    flags = _read_flags("terminal", terminal, (states,), "a flag for each state")
    return flags if is_traced(flags) or flags.any() else None


def _read_allowed(
    allowed: object, terminal: SomeArray | None, states: int, actions: int
) -> SomeArray:
    """[S, A] flags, by which a terminal state allows every action."""
    if allowed is None:
        return np.ones((states, actions), dtype=np.float32)
    flags = _read_flags("allowed", allowed, (states, actions), "[states, actions]")
    if terminal is None:
        return flags
    return array_namespace(flags, terminal).maximum(flags, terminal[:, None])


def _read_start(start: object, terminal: SomeArray | None, states: int) -> SomeArray | None:
    """[S] probabilities, or None if all states are equally likely."""
    if start is None:
        if terminal is None:
            return None
        going_on = (terminal == 0).astype(float)
        return going_on / array_namespace(terminal).maximum(going_on.sum(), 1)
    probabilities = read_array("start", start)
    if probabilities.shape != (states,):
        raise InputError(
            f"start has shape {probabilities.shape}: it must be a probability for each state, "
            f"{(states,)}. To start in state s, give np.arange({states}) == s"
        )
    return probabilities


# Bringing them into the model's form.


def _make_absorbing(transitions: _Table, terminal: SomeArray) -> _Table:
    """P, with each terminal state leading to itself."""
    if not isinstance(transitions, SparseEntries):
        xp = array_namespace(transitions, terminal)
        return xp.where(terminal[:, None] > 0, xp.eye(len(terminal)), transitions)
    if is_traced(terminal):
        raise InputError("terminal cannot be traced where P is sparse: give P as a dense array")
    return transitions.with_self_loops(np.asarray(terminal) > 0)


def _lay_out(name: str, payoff: _Table, transitions: _Table) -> SomeArray:
    """Rewards, rates or times by pair, or else by transition in the form that P has."""
    actions, states = transitions.shape[:2]
    if not isinstance(payoff, SparseEntries) and payoff.shape in ((), (states,), (states, actions)):
        return array_namespace(payoff).broadcast_to(payoff.T, (actions, states))
    if payoff.shape != transitions.shape:
        raise InputError(
            f"{name} has shape {payoff.shape}, but P has {actions} actions and {states} states: it "
            f"must be {transitions.shape}, {(states, actions)} or {(states,)}"
        )
    if isinstance(transitions, SparseEntries):
        possible = transitions.values != 0
        if isinstance(payoff, SparseEntries):
            return payoff.values_at(name, transitions.indices, possible)[possible]
        return payoff[np.unravel_index(transitions.indices[possible], payoff.shape)]
    if not isinstance(payoff, SparseEntries):
        return payoff
    indices, dense = np.unique(payoff.indices), np.zeros(payoff.shape)
    dense.flat[indices] = payoff.values_at(name, indices, possible=True)
    return dense


def _where(
    pattern: SparsityPattern | None, pairs: SomeArray, values: SomeArray, otherwise: float
) -> SomeArray:
    """A copy of an array by pair or by transition, with `otherwise` outside the [A, S] `pairs`."""
    pairs, values = align(pattern, pairs, values)
    filled = array_namespace(pairs, values).where(pairs, values, otherwise)
    return filled if is_traced(filled) else np.ascontiguousarray(filled)


def _with_thresholds(model: FiniteSMDP) -> FiniteSMDP:
    """The model with the running sums from which simulation draws."""
    if model.pattern:
        pattern = model.pattern
        cumulative = sparse_thresholds(model.probabilities, pattern.starts, pattern.rows)
    else:
        cumulative = dense_thresholds(model.probabilities)
    start_cumulative = None if model.start is None else dense_thresholds(model.start)
    return dataclasses.replace(model, cumulative=cumulative, start_cumulative=start_cumulative)
