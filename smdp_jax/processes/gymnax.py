"""Environments with gymnax's calling convention, as processes. gymnax itself is not imported."""

import copy
import numbers
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.pytrees import array_namespace, flatten_to_vector, select
from smdp_jax.base.schemas import stored
from smdp_jax.core.process import Process
from smdp_jax.processes.user_process import process

_LIMIT = "max_steps_in_episode"


@stored("GymnaxState", fields="observation state steps")
class GymnaxState(NamedTuple):
    observation: Any
    state: Any  # the environment's own
    steps: Any  # taken in this episode


def from_gymnax(env: Any, params: Any = None) -> Process:
    """A process from a gymnax environment, or any class that acts like one.

    Each step takes a time of 1, and the time limit truncates an episode rather than ends it. The
    features are the observation, flattened; a `Discrete` one is also a tabular learner's row. A
    learned policy can be called on the environment's own observation. Actions and rows count from
    0, which stands for a `Discrete` space's `start`.

    Args:
        env: With `reset` and `step`, or `reset_env` and `step_env`.
        params: By default `env.default_params`. `vmap`, `grad` and `sweep` reach their numbers.
    """
    raw = _has_own_raw_steps(env)
    if not raw and not (hasattr(env, "reset") and hasattr(env, "step")):
        raise InputError(
            f"env must have gymnax's reset and step, unlike a {type(env).__name__}. gymnax.make "
            "gives two things: write from_gymnax(*gymnax.make(name))"
        )
    if hasattr(env, "unwrapped") and hasattr(env, "np_random"):
        raise InputError("env is Gymnasium's, which JAX cannot trace: see from_gymnasium")
    params = getattr(env, "default_params", None) if params is None else params
    reset, advance = (env.reset_env, env.step_env) if raw else (env.reset, env.step)
    actions, observations = (_space(env, f"{x}_space", params) for x in ("action", "observation"))
    first_action = _start(actions)

    def init(key: jax.Array, params: Any = params) -> GymnaxState:
        observation, state = reset(key, params)
        return GymnaxState(observation, state, jnp.int32(0))

    def step(key: jax.Array, now: GymnaxState, action: Any, params: Any = params) -> Any:
        action = action + first_action if first_action else action
        observation, state, reward, done, *truncated, info = advance(key, now.state, action, params)
        limit = _get(params, _LIMIT, getattr(env, _LIMIT, None))
        timed_out = jnp.bool_(limit is not None and now.steps + 1 >= limit)
        if raw and hasattr(env, "is_truncated"):
            truncated = [env.is_truncated(state, params)]
        if truncated:
            timed_out = truncated[0]
        elif _get(params, _LIMIT) is not None:
            # `done` includes the limit. The same step under a later one tells a true end apart, and
            # is not followed by a reset. XLA computes what the two share only once.
            later = advance(key, now.state, action, _with_limit(params, limit + 1))
            done, timed_out = jnp.logical_and(done, later[3]), jnp.logical_or(done, timed_out)
            observation = observation if raw else select(timed_out, later[0], observation)
        else:
            timed_out |= _get(info, "truncated", False)
            done = jnp.logical_and(done, ~timed_out)
        observation = _get(info, "final_observation", observation)
        reward, done, timed_out = (jnp.squeeze(jnp.asarray(x)) for x in (reward, done, timed_out))
        cut_off = jnp.logical_and(timed_out, jnp.logical_not(done))
        return GymnaxState(observation, state, now.steps + 1), reward, 1.0, done, cut_off

    rows = getattr(observations, "n", None)
    if rows is not None and jax.eval_shape(init, jax.random.key(0)).observation.size > 1:
        rows = None  # some environments call a one-hot vector `Discrete`
    arrays = (numbers.Number, np.ndarray, np.generic, jax.Array)
    return process(
        init=init,
        step=step,
        **_actions(env, actions),
        num_states=None if rows is None else int(rows),
        index=None if rows is None else _rows_from(_start(observations)),
        features=_features if rows is None else None,
        params=params if all(isinstance(x, arrays) for x in jax.tree.leaves(params)) else None,
    )


def _observation(state: Any) -> Any:
    return state.observation if isinstance(state, GymnaxState) else state


def _row(state: Any, params: Any = None) -> jax.Array:
    return jnp.asarray(_observation(state)).reshape(()).astype(jnp.int32)


def _rows_from(first: int) -> Callable[..., jax.Array]:
    return (lambda state, params=None: _row(state) - first) if first else _row


def _start(space: Any) -> int:
    return int(getattr(space, "start", None) or 0)


def _features(state: Any, params: Any = None) -> jax.Array:
    return flatten_to_vector(_observation(state))


def _has_own_raw_steps(env: Any) -> bool:
    """Whether `step_env`, which does not reset, is all that `step` wraps.

    A wrapper changes `step`, and only passes on the `step_env` of what is inside it.
    """
    for owner in (env, *type(env).__mro__):
        names = getattr(owner, "__dict__", {})
        if "step_env" in names or "step" in names:
            return "step_env" in names
    return False


def _space(env: Any, name: str, params: Any) -> Any:
    """The space, or None if the environment does not say."""
    space = getattr(env, name, None)
    try:
        # Under `jit`, a space that is sized by a concrete setting should still have a known size.
        with jax.ensure_compile_time_eval():
            return space(params) if callable(space) else space
    except (NotImplementedError, jax.errors.JAXTypeError):
        return None


def _actions(env: Any, space: Any) -> dict[str, Any]:
    """As `process` takes them."""
    shape = getattr(space, "shape", None) or ()
    if space is None and hasattr(env, "num_actions"):
        return {"num_actions": int(env.num_actions)}
    if hasattr(space, "n") and not shape:
        return {"num_actions": int(space.n)}
    if hasattr(space, "low") and jnp.issubdtype(getattr(space, "dtype", float), jnp.floating):
        xp = array_namespace(space.low, space.high)
        return {"action_bounds": [xp.broadcast_to(x, shape) for x in (space.low, space.high)]}
    found = "no action_space or num_actions" if space is None else f"a {type(space).__name__}"
    raise InputError(f"the actions must be Discrete or a Box, but {type(env).__name__} has {found}")


def _get(record: Any, name: str, default: Any = None) -> Any:
    return (
        record.get(name, default) if isinstance(record, Mapping) else getattr(record, name, default)
    )


def _with_limit(params: Any, limit: Any) -> Any:
    if isinstance(params, Mapping):
        return {**params, _LIMIT: limit}
    if hasattr(params, "_replace"):
        return params._replace(**{_LIMIT: limit})
    changed = copy.copy(params)
    object.__setattr__(changed, _LIMIT, limit)  # which a frozen dataclass allows too
    return changed
