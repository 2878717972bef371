"""Making a model from arrays laid out as pymdptoolbox has them."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.core.errors import InputError
from smdp_jax.core.pytree import is_traced, numerics_for
from smdp_jax.finite.checks import check_model
from smdp_jax.finite.model import FiniteSMDP, Pattern

MAX_TRANSITIONS = 2**30  # they are indexed in int32, with room for the search to overshoot


def finite_smdp(P: Any, R: Any, T: Any = None, allowed: Any = None) -> FiniteSMDP:
    """A finite semi-Markov decision process, for `train`, `solve_exact` and `evaluate_exact`.

    Args:
        P: [A, S, S] probabilities by action, state and next state; or a list of A `scipy.sparse`
            matrices, which are never made dense.
        R: Rewards: [A, S, S], a list of A sparse matrices, [S, A], [S] or one number.
        T: Times, in any of R's forms. By default every step takes 1.
        allowed: [S, A] flags. Whatever P, R and T hold for a forbidden action is ignored.

    Raises:
        InputError: naming the entry at fault. A fault in a traced array cannot raise, so it makes
            the rewards NaN, which training and the solvers report.
    """
    transitions = _read("P", P)
    shape = _shape(transitions)
    if len(shape) != 3 or shape[1] != shape[2] or 0 in shape:
        raise InputError(
            f"P has shape {shape}: it must be [actions, states, states], or a list of one square "
            "matrix for each action"
        )
    flags = _read_allowed(allowed, shape[1], shape[0])
    probabilities, pattern = transitions, None
    if isinstance(transitions, list):
        probabilities, pattern = _stack(transitions)
    if probabilities.size > MAX_TRANSITIONS:
        raise InputError(f"P holds more than {MAX_TRANSITIONS:,} transitions: give it as sparse")

    model = FiniteSMDP(probabilities, None, None, flags, None, pattern)
    model = dataclasses.replace(
        model,
        probabilities=_blank_forbidden(model, probabilities),
        rewards=_blank_forbidden(model, _read_payoff("R", R, model)),
        times=_blank_forbidden(model, _read_payoff("T", 1.0 if T is None else T, model)),
    )
    sound = check_model(model)
    model = model.normalised()
    rewards = jnp.where(sound, model.rewards, jnp.nan) if is_traced(sound) else model.rewards
    return dataclasses.replace(model, rewards=rewards, cumulative=_cumulative(model))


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
    """A dense array, or a list of CSR matrices if any of the matrices given is sparse."""
    if _is_sparse(value):
        if value.ndim != 3:  # one number for each pair, at most
            if name != "P" and value.shape[-1] != value.shape[0]:
                return read_array(name, value.toarray())
            raise InputError(f"{name} is one sparse matrix: give a list, with one for each action")
        actions, rows, columns = value.shape
        stacked = value.reshape((actions * rows, columns)).tocsr()
        value = [stacked[a * rows : (a + 1) * rows] for a in range(actions)]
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
    from scipy import sparse  # slow to import

    if any(np.iscomplexobj(matrix) for matrix in value):
        raise InputError(f"{name} must hold real numbers")
    return [sparse.csr_array(matrix, dtype=float) for matrix in value]


def _is_sparse(value: Any) -> bool:
    return hasattr(value, "tocsr")


def _shape(values: Any) -> tuple[int, ...]:
    return (len(values), *values[0].shape) if isinstance(values, list) else values.shape


def _read_allowed(allowed: Any, states: int, actions: int) -> Any:
    if allowed is None:
        return np.ones((states, actions), dtype=np.float32)
    flags = read_array("allowed", allowed)
    if flags.shape != (states, actions):
        raise InputError(
            f"allowed has shape {flags.shape}: it must be [states, actions], {(states, actions)}"
        )
    if not is_traced(flags):
        for state, action in np.argwhere((flags != 0) & (flags != 1))[:1]:
            value = flags[state, action]
            raise InputError(f"allowed[{state}, {action}] is {value:g}: it must be True or False")
    return flags.astype(np.float32)


def _stack(matrices: list[Any]) -> tuple[np.ndarray, Pattern]:
    from scipy import sparse

    stacked = sparse.vstack(matrices, format="csr").copy()
    stacked.sum_duplicates()
    stacked.eliminate_zeros()
    widths = np.diff(stacked.indptr)
    rows = np.repeat(np.arange(len(widths), dtype=np.int32), widths)
    starts, successors = stacked.indptr.astype(np.int32), stacked.indices.astype(np.int32)
    return stacked.data, Pattern(starts, rows, successors, int(widths.max()))


def _read_payoff(name: str, value: Any, model: FiniteSMDP) -> Any:
    """Rewards or times, by pair or by transition."""
    values, (states, actions) = _read(name, value), model.allowed.shape
    shape = _shape(values)
    if shape in ((), (states,), (states, actions)):
        return numerics_for(values).broadcast_to(values.T, (actions, states))
    if shape != (actions, states, states):
        raise InputError(
            f"{name} has shape {shape}, but P has {actions} actions and {states} states: it must "
            f"be {(actions, states, states)}, {(states, actions)} or {(states,)}"
        )
    if model.pattern is None:
        return np.stack([m.toarray() for m in values]) if isinstance(values, list) else values
    rows, successors = model.pattern.rows, model.pattern.successors
    if not isinstance(values, list):
        return values.reshape(-1, states)[rows, successors]
    from scipy import sparse

    return sparse.vstack(values, format="csr")[rows, successors]


def _blank_forbidden(model: FiniteSMDP, values: Any) -> Any:
    """A copy of an array by pair or by transition, with 0 under every forbidden action."""
    flags, values = model.aligned(model.allowed.T > 0, values)
    blanked = numerics_for(flags, values).where(flags, values, 0.0)
    return blanked if is_traced(blanked) else np.ascontiguousarray(blanked)


def _cumulative(model: FiniteSMDP) -> Any:
    """Running sums along each row. Rounding never gives an impossible transition a share."""
    probabilities, pattern = model.probabilities, model.pattern
    if pattern and is_traced(probabilities):

        def add_within_row(left: Any, right: Any) -> Any:
            return jnp.where(left[1] == right[1], left[0] + right[0], right[0]), right[1]

        sums = jax.lax.associative_scan(add_within_row, (probabilities, pattern.rows))[0]
        return jax.lax.stop_gradient(sums.at[pattern.starts[1:] - 1].set(1))
    if pattern:
        sums = np.cumsum(probabilities)
        sums -= np.append(0, sums)[pattern.starts[pattern.rows]]
        sums[pattern.starts[1:] - 1] = 1
        return sums.astype(np.float32)
    if is_traced(probabilities):
        probabilities = jax.lax.stop_gradient(probabilities)
        sums = jax.lax.cummax(jnp.where(probabilities > 0, probabilities.cumsum(axis=2), 0), axis=2)
        return jnp.where(sums < sums[..., -1:], sums, 1)
    # In float32 a total within rounding of 1 is exactly 1.
    return np.stack([matrix.cumsum(axis=1).astype(np.float32) for matrix in probabilities])
