"""Refusing a model or a policy, with the name of the entry at fault."""

from collections.abc import Callable
from typing import Any

import numpy as np

from smdp_jax.base.errors import InputError, RunError
from smdp_jax.base.pytrees import array_namespace, is_traced
from smdp_jax.exact.finite_model import FiniteSMDP

# Far above float32 rounding, and far below a mistyped digit.
SUM_TOLERANCE = 1e-5


def check_model(model: FiniteSMDP) -> Any:
    """Refuse faults in concrete arrays. Returns whether the traced ones are free of them."""
    P, R, T, allowed = model.probabilities, model.rewards, model.times, model.allowed

    def entry(name: str, values: Any, rule: str) -> Callable[..., str]:
        return lambda *index: f"{_place(model, name, index)} is {values[index]:g}: {rule}"

    def is_finite(values: Any) -> Any:
        return array_namespace(values).isfinite(values)

    sound = _require(
        (allowed > 0).any(axis=1),
        lambda s: f"allowed[{s}] leaves state {s} with no allowed action: allow at least one",
    )
    sound &= _require(P >= 0, entry("P", P, "a probability must be a number from 0 to 1"))
    sums = model.row_sums(P)
    sound &= _require(
        (abs(sums - 1) <= SUM_TOLERANCE) | (allowed.T == 0),
        lambda a, s: (
            f"P[{a}, {s}] (action {a}, state {s}) sums to {sums[a, s]:.9g}, not 1: "
            f"correct the row, or forbid the action with allowed[{s}, {a}] = False"
        ),
    )
    sound &= _require(
        is_finite(R), entry("R", R, "a reward must be finite; forbid an action with `allowed`")
    )
    sound &= _require(
        is_finite(T) & (T >= 0), entry("T", T, "a time must be a finite number, 0 or more")
    )
    if (rates := model.reward_rates) is not None:
        sound &= _require(is_finite(rates), entry("reward_rate", rates, "a rate must be finite"))
    if not is_traced((P, T, allowed)):
        _check_time_passes(model)
    return sound & _check_episodes(model)


def _check_episodes(model: FiniteSMDP) -> Any:
    start = model.start
    if start is None:
        return True
    sound = _require(start >= 0, lambda s: f"start[{s}] is {start[s]:g}: it must be 0 or more")
    if model.terminal is not None:
        sound &= _require(
            (start * (1 - model.terminal)).sum() > 0,
            lambda: "every state is terminal in which an episode may start: leave at least one out",
        )
    return sound & _require(
        abs(start.sum() - 1) <= SUM_TOLERANCE, lambda: f"start sums to {start.sum():.9g}, not 1"
    )


def check_finite(*figures: Any) -> None:
    if not all(np.isfinite(figure).all() for figure in figures):
        raise RunError(
            "the result overflows double precision: rescale the rewards or the times or, if an "
            "episode may last for over 10³⁰⁰ steps, give a discount_rate"
        )


def check_policy_shape(model: FiniteSMDP, policy: Any) -> None:
    """Refuse what is neither [S] actions nor [S, A] probabilities."""
    states, actions = model.allowed.shape
    if policy.shape not in ((states,), (states, actions)):
        raise InputError(
            f"policy has shape {policy.shape}: give an action for each state, {(states,)}, or "
            f"probabilities, {(states, actions)}. For many policies, use jax.vmap"
        )


def policy_weights(model: FiniteSMDP, policy: np.ndarray) -> np.ndarray:
    """[A, S] probabilities of a concrete policy, once checked."""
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
    _require(abs(sums - 1) <= SUM_TOLERANCE, lambda s: f"policy[{s}] sums to {sums[s]:.9g}, not 1")
    _require(
        (weights == 0) | (model.allowed > 0),
        lambda s, a: f"policy[{s}] takes action {a}, which allowed[{s}, {a}] forbids",
    )
    return weights.T / sums


def _check_time_passes(model: FiniteSMDP) -> None:
    instant = (model.expect(model.times) == 0) & (model.allowed.T > 0)
    if not instant.any():
        return
    from smdp_jax.exact import connectivity as graph
    from smdp_jax.exact import matrix_model as tables  # SciPy is slow to import

    moves = graph.support(tables.as_matrix(model, model.probabilities))
    endless = graph.sustainable(moves, instant)
    if endless.any():
        states = np.flatnonzero(endless.any(axis=0))
        pairs = [f"action {endless[:, s].argmax()} in state {s}" for s in states[:5]]
        more = f" and so on in {len(states) - 5:,} more states" if len(states) > 5 else ""
        raise InputError(
            f"no time passes under a policy that takes {', '.join(pairs)}{more}: T is 0 for all "
            "that can follow. Give one of these a positive time, or forbid it"
        )


def _require(holds: Any, message: Callable[..., str]) -> Any:
    """Raise `message` of the first index where `holds` fails. If traced, say whether none does."""
    if is_traced(holds):
        return holds.all()
    if not holds.all():
        raise InputError(message(*map(int, np.unravel_index(holds.argmin(), holds.shape))))
    return True


def _place(model: FiniteSMDP, name: str, index: tuple[int, ...]) -> str:
    if len(index) == 2:
        action, state = index
        return f"{name}[{state}, {action}] (state {state}, action {action})"
    if model.pattern:
        action, state = divmod(int(model.pattern.rows[index]), model.num_states)
        index = action, state, int(model.pattern.successors[index])
    return "{0}[{1}, {2}, {3}] (action {1}, from state {2} to state {3})".format(name, *index)
