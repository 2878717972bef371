"""Reading what a user's `step` function returns, in any of its forms."""

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.types import Array, Flag, PyTree
from smdp_jax.core.records import Outcome

_FORMS = (
    "(state, reward, time), with done and truncated after them if it has episodes, or "
    "(state, Outcome)"
)


def read_step_result(returned: object) -> tuple[PyTree, Outcome]:
    """Return the next state and the outcome, with its numbers as float arrays.

    A flag that the user left out stays Python's `False`, by which the library knows that the
    process has no episodes.

    Raises:
        InputError: If `returned` has none of the forms that `smdp_jax.process` describes.
    """
    next_state, *rest = returned if isinstance(returned, tuple | list) and returned else [None]
    outcome = _as_outcome(rest)
    _check_scalars(outcome)
    return next_state, outcome._replace(
        reward=_as_floats(outcome.reward),
        time=_as_floats(outcome.time),
        done=_as_flag(outcome.done),
        truncated=_as_flag(outcome.truncated),
        log_probability=_as_floats(outcome.log_probability),
        info=_as_floats(outcome.info),
        info_rate=_as_floats(outcome.info_rate),
    )


def _as_outcome(values: list[PyTree]) -> Outcome:
    """Make an outcome of what follows the state."""
    if len(values) == 1 and isinstance(values[0], Outcome):
        _refuse_boolean_time(values[0].time)
        return values[0]
    if len(values) >= 2:
        reward, time, *flags = values
        _refuse_boolean_time(time)
        if len(flags) <= 2 and all(map(_is_scalar, values)):
            named = dict(zip(("done", "truncated"), map(jnp.asarray, flags), strict=False))
            return Outcome(reward, time, named.get("done", False), named.get("truncated", False))
    raise InputError(f"step must return {_FORMS}, and all but the state as scalars")


def _refuse_boolean_time(time: PyTree) -> None:
    if _is_scalar(time) and jnp.result_type(time) == np.bool_:
        raise InputError(
            f"a time cannot be a boolean: step must return {_FORMS}. One in Gym's order, (state, "
            "reward, done), needs a time such as 1.0 before done"
        )


def _check_scalars(outcome: Outcome) -> None:
    if isinstance(outcome.info, dict | None) and isinstance(outcome.info_rate, dict | None):
        named = [*(outcome.info or {}).values(), *(outcome.info_rate or {}).values()]
        values = [*outcome._replace(info=None, info_rate=None), *named]
        if all(_is_scalar(value) for value in values if value is not None):
            return
    raise InputError("an Outcome holds scalars, and its info and info_rate are dicts of scalars")


def _is_scalar(value: object) -> bool:
    return np.isscalar(value) or getattr(value, "shape", None) == ()


def _as_floats(tree: PyTree) -> PyTree:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, float), tree)


def _as_flag(flag: Flag) -> Array | bool:
    return False if flag is False else jnp.asarray(flag, bool)
