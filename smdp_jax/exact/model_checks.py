"""Refusing a finite model or a policy, with the name of the entry at fault.

A concrete array raises an `InputError`. A traced one cannot, so its checks give a flag instead.
"""

from collections.abc import Callable

import numpy as np

from smdp_jax.base.errors import InputError, RunError
from smdp_jax.base.host_types import FloatArray
from smdp_jax.base.pytrees import array_namespace, is_traced
from smdp_jax.base.types import SomeArray
from smdp_jax.exact.finite_model import FiniteSMDP

# How far from 1 the probabilities in a user's array may sum. It is far above float32 rounding, and
# far below a mistyped digit.
ROW_SUM_TOLERANCE = 1e-5
_MAX_STATES_NAMED = 5  # in one message


def check_model(model: FiniteSMDP) -> bool | SomeArray:
    """Check a model's arrays.

    Returns:
        Whether the traced ones are free of faults: True, or a traced [] flag.

    Raises:
        InputError: At the first fault in a concrete one.
    """
    P, R, T, allowed = model.probabilities, model.rewards, model.times, model.allowed

    def describe(name: str, values: SomeArray, rule: str) -> Callable[..., str]:
        return lambda *index: f"{_entry_name(model, name, index)} is {values[index]:g}: {rule}"

    def is_finite(values: SomeArray) -> SomeArray:
        return array_namespace(values).isfinite(values)

    valid = _require(
        (allowed > 0).any(axis=1),
        lambda s: f"allowed[{s}] leaves state {s} with no allowed action: allow at least one",
    )
    valid &= _require(P >= 0, describe("P", P, "a probability must be a number from 0 to 1"))
    sums = model.row_sums(P)
    valid &= _require(
        _is_near_one(sums) | (allowed.T == 0),
        lambda a, s: (
            f"P[{a}, {s}] (action {a}, state {s}) sums to {sums[a, s]:.9g}, not 1: "
            f"correct the row, or forbid the action with allowed[{s}, {a}] = False"
        ),
    )
    valid &= _require(
        is_finite(R), describe("R", R, "a reward must be finite; forbid an action with `allowed`")
    )
    valid &= _require(
        is_finite(T) & (T >= 0), describe("T", T, "a time must be a finite number, 0 or more")
    )
    if (rates := model.reward_rates) is not None:
        valid &= _require(is_finite(rates), describe("reward_rate", rates, "a rate must be finite"))
    for field, named in (("info", model.info), ("info_rate", model.info_rate)):
        for name, amounts in (named or {}).items():
            entry = f"{field}[{name!r}]"
            valid &= _require(is_finite(amounts), describe(entry, amounts, "it must be finite"))
    if not is_traced((P, T, allowed)):
        _check_time_passes(model)
    return valid & _check_start(model)


def check_no_overflow(*results: FloatArray) -> None:
    """Raise a `RunError` unless all these results are finite."""
    if not all(np.isfinite(result).all() for result in results):
        raise RunError(
            "the result overflows double precision: rescale the rewards or the times or, if an "
            "episode may last for over 10³⁰⁰ steps, give a discount_rate"
        )


def check_policy_shape(model: FiniteSMDP, policy: SomeArray) -> None:
    """Refuse what is neither [S] actions nor [S, A] probabilities."""
    states, actions = model.allowed.shape
    if policy.shape not in ((states,), (states, actions)):
        raise InputError(
            f"policy has shape {policy.shape}: give an action for each state, {(states,)}, or "
            f"probabilities, {(states, actions)}. For many policies, use jax.vmap"
        )


def read_policy_probabilities(model: FiniteSMDP, policy: np.ndarray) -> FloatArray:
    """Check concrete [S] actions or [S, A] probabilities, and give them as [A, S] probabilities."""
    actions = model.num_actions
    if policy.ndim == 1:
        _require(
            np.isin(policy, np.arange(actions)),
            lambda s: f"policy[{s}] is {policy[s]:g}: actions count from 0 to {actions - 1}",
        )
        weights = (policy[:, None] == np.arange(actions)).astype(float)
    else:
        weights = policy.astype(float)
        _require(
            np.isfinite(weights) & (weights >= 0),
            lambda s, a: f"policy[{s}, {a}] is {weights[s, a]:g}: a probability is from 0 to 1",
        )
    sums = weights.sum(axis=1)
    _require(_is_near_one(sums), lambda s: f"policy[{s}] sums to {sums[s]:.9g}, not 1")
    _require(
        (weights == 0) | (model.allowed > 0),
        lambda s, a: f"policy[{s}] takes action {a}, which allowed[{s}, {a}] forbids",
    )
    return weights.T / sums


def _check_start(model: FiniteSMDP) -> bool | SomeArray:
    start = model.start
    if start is None:
        return True
    valid = _require(start >= 0, lambda s: f"start[{s}] is {start[s]:g}: it must be 0 or more")
    if model.terminal is not None:
        valid &= _require(
            (start * (1 - model.terminal)).sum() > 0,
            lambda: (
                "every state in which an episode may start is terminal: make at least one of them "
                "non-terminal"
            ),
        )
    return valid & _require(
        _is_near_one(start.sum()), lambda: f"start sums to {start.sum():.9g}, not 1"
    )


def _check_time_passes(model: FiniteSMDP) -> None:
    """Refuse a model in which some policy takes infinitely many steps in no time."""
    instant = np.asarray((model.expect(model.times) == 0) & (model.allowed.T > 0))
    if not instant.any():
        return
    # These load SciPy, which is slow to import.
    from smdp_jax.exact.connectivity import support_graph, sustainable_actions
    from smdp_jax.exact.matrix_model import transition_matrix

    graph = support_graph(transition_matrix(model, np.asarray(model.probabilities)))
    endless = sustainable_actions(graph, instant)
    if endless.any():
        states = np.flatnonzero(endless.any(axis=0))
        named, others = states[:_MAX_STATES_NAMED], states[_MAX_STATES_NAMED:]
        pairs = ", ".join(f"action {endless[:, s].argmax()} in state {s}" for s in named)
        more = f" and so on in {len(others):,} more states" if len(others) else ""
        raise InputError(
            f"no time passes under a policy that takes {pairs}{more}: T is 0 for all that can "
            "follow. Give one of these a positive time, or forbid it"
        )


def _is_near_one(sums: SomeArray) -> SomeArray:
    return array_namespace(sums).abs(sums - 1) <= ROW_SUM_TOLERANCE


def _require(holds: SomeArray | np.bool_, message: Callable[..., str]) -> bool | SomeArray:
    """Raise `message(*index)` at the first index that fails. If traced, say whether none does."""
    if is_traced(holds):
        return array_namespace(holds).all(holds)
    if not holds.all():
        raise InputError(message(*map(int, np.unravel_index(holds.argmin(), holds.shape))))
    return True


def _entry_name(model: FiniteSMDP, name: str, index: tuple[int, ...]) -> str:
    """An entry by pair or by transition, as the user indexed it."""
    if len(index) == 2:
        action, state = index
        return f"{name}[{state}, {action}] (state {state}, action {action})"
    if model.pattern:
        action, state = divmod(int(model.pattern.rows[index]), model.num_states)
        successor = int(model.pattern.successors[index])
    else:
        action, state, successor = index
    return (
        f"{name}[{action}, {state}, {successor}] "
        f"(action {action}, from state {state} to state {successor})"
    )
