"""Environments with gymnax's calling convention, as processes. gymnax itself is not imported."""

import copy
import numbers
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import Foreign
from smdp_jax.base.pytrees import array_namespace, flatten_to_vector, select
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, PRNGKey, PyTree
from smdp_jax.core.process import Process
from smdp_jax.processes.make_process import process

_STEP_LIMIT = "max_steps_in_episode"  # what gymnax's parameters call the time limit


@stored("GymnaxState", fields="observation state steps")
class GymnaxState(NamedTuple):
    """The state of a process from `from_gymnax`."""

    observation: PyTree  # the environment's last observation
    state: PyTree  # the environment's own state
    steps: Array  # [] int32, taken in this episode


def from_gymnax(env: Foreign, params: PyTree = None) -> Process:
    """Make a process from a gymnax environment, or from any class that acts like one.

    Each step takes a time of 1, and the time limit truncates an episode rather than ends it. The
    features are the observation, flattened, and a `Discrete` observation is also a tabular
    learner's row. A learned policy can be called on the environment's own observation. Actions and
    rows are numbered from 0, so 0 corresponds to the `start` of a `Discrete` space.

    It may be called under `jit`, `vmap` and `grad`, with traced `params`.

    Args:
        env: An object with `reset(key, params)` and `step(key, state, action, params)`, or with
            `reset_env` and `step_env`. Its actions are `Discrete` or a `Box`.
        params: The environment's parameters, by default `env.default_params`. `vmap`, `grad` and
            `sweep` can vary the numbers in them.

    Returns:
        A process with episodes.

    Raises:
        InputError: If `env` lacks those methods, is a Gymnasium environment, or has another kind of
            action space.

    Example:
        A corridor that takes three steps to the right to leave:

        >>> import jax
        >>> import jax.numpy as jnp
        >>> import smdp_jax as sj
        >>> class Corridor:
        ...     num_actions = 2
        ...
        ...     def reset(self, key, params):
        ...         return jnp.zeros(1), 0
        ...
        ...     def step(self, key, position, action, params):
        ...         position += action
        ...         return jnp.full(1, position), position, -1.0, position == 3, {}
        >>> corridor = sj.from_gymnax(Corridor())
        >>> float(sj.evaluate(jax.random.key(0), corridor, lambda state: 1, episodes=4).mean)
        -3.0
    """
    uses_raw_steps = _has_own_raw_steps(env)
    if not uses_raw_steps and not (hasattr(env, "reset") and hasattr(env, "step")):
        raise InputError(
            f"env must have gymnax's reset and step, unlike a {type(env).__name__}. gymnax.make "
            "gives two things: write from_gymnax(*gymnax.make(name))"
        )
    if hasattr(env, "unwrapped") and hasattr(env, "np_random"):
        raise InputError("env is Gymnasium's, which JAX cannot trace: see from_gymnasium")
    if params is None:
        params = getattr(env, "default_params", None)
    reset = env.reset_env if uses_raw_steps else env.reset
    action_space = _find_space(env, "action_space", params)
    observation_space = _find_space(env, "observation_space", params)
    first_action = _first_value(action_space)

    def init(key: PRNGKey, params: PyTree = params) -> GymnaxState:
        observation, state = reset(key, params)
        return GymnaxState(observation, state, jnp.int32(0))

    def step(
        key: PRNGKey, state: GymnaxState, action: Array, params: PyTree = params
    ) -> tuple[GymnaxState, Array, float, Array, Array]:
        action = action + first_action if first_action else action
        return _step_environment(env, uses_raw_steps, key, state, action, params)

    num_states = getattr(observation_space, "n", None)
    if num_states is not None and jax.eval_shape(init, jax.random.key(0)).observation.size > 1:
        num_states = None  # some environments call a one-hot vector `Discrete`
    is_discrete = num_states is not None
    num_actions, action_bounds = _read_action_space(env, action_space)
    numeric = (numbers.Number, np.ndarray, np.generic, jax.Array)
    can_trace_params = all(isinstance(leaf, numeric) for leaf in jax.tree.leaves(params))
    return process(
        init=init,
        step=step,
        num_actions=num_actions,
        action_bounds=action_bounds,
        num_states=None if num_states is None else int(num_states),
        index=_make_index(_first_value(observation_space)) if is_discrete else None,
        features=None if is_discrete else _features,
        params=params if can_trace_params else None,
    )


def _step_environment(
    env: Foreign,
    uses_raw_steps: bool,
    key: PRNGKey,
    before: GymnaxState,
    action: Array,
    params: PyTree,
) -> tuple[GymnaxState, Array, float, Array, Array]:
    """Take a step, and return `(state, reward, time, done, truncated)`.

    Most of the work is to tell an episode's true end from its time limit, which environments report
    in three ways.
    """
    advance = env.step_env if uses_raw_steps else env.step
    observation, state, reward, done, *own_flag, info = advance(key, before.state, action, params)
    limit = _look_up(params, _STEP_LIMIT, getattr(env, _STEP_LIMIT, None))
    timed_out = jnp.bool_(limit is not None and before.steps + 1 >= limit)
    if uses_raw_steps and hasattr(env, "is_truncated"):
        own_flag = [env.is_truncated(state, params)]

    if own_flag:  # the environment says whether it was truncated
        timed_out = own_flag[0]
    elif _look_up(params, _STEP_LIMIT) is not None:
        # `done` includes the limit. The same step under a later limit tells a true end apart, and
        # is not followed by a reset. XLA computes what the two steps share only once.
        extended = _with_step_limit(params, limit + 1)
        later_observation, _, _, later_done, _ = advance(key, before.state, action, extended)
        done, timed_out = jnp.logical_and(done, later_done), jnp.logical_or(done, timed_out)
        if not uses_raw_steps:
            observation = select(timed_out, later_observation, observation)
    else:  # only the count of steps, or `info`, can tell
        timed_out |= _look_up(info, "truncated", False)
        done = jnp.logical_and(done, ~timed_out)

    observation = _look_up(info, "final_observation", observation)
    reward, done, timed_out = (jnp.squeeze(jnp.asarray(x)) for x in (reward, done, timed_out))
    truncated = jnp.logical_and(timed_out, jnp.logical_not(done))
    return GymnaxState(observation, state, before.steps + 1), reward, 1.0, done, truncated


def _observation_of(state: PyTree) -> PyTree:
    """A policy may be called on the process's state, or on the environment's own observation."""
    return state.observation if isinstance(state, GymnaxState) else state


def _features(state: PyTree, params: PyTree = None) -> Array:
    return flatten_to_vector(_observation_of(state))


def _index(state: PyTree, params: PyTree = None) -> Array:
    return jnp.asarray(_observation_of(state)).reshape(()).astype(jnp.int32)


def _make_index(first_value: int) -> Callable[..., Array]:
    """Return the function from a state to its row, for observations that start at this value."""
    return (lambda state, params=None: _index(state) - first_value) if first_value else _index


def _first_value(space: Foreign) -> int:
    return int(getattr(space, "start", None) or 0)


def _has_own_raw_steps(env: Foreign) -> bool:
    """Whether `step_env`, which does not reset, is all that `step` wraps.

    A wrapper changes `step`, and only passes on the `step_env` of what is inside it.
    """
    for owner in (env, *type(env).__mro__):
        names = getattr(owner, "__dict__", {})
        if "step_env" in names or "step" in names:
            return "step_env" in names
    return False


def _find_space(env: Foreign, name: str, params: PyTree) -> Foreign:
    """Return the environment's space of this name, or `None` if it does not say."""
    space = getattr(env, name, None)
    try:
        # Under `jit`, a space that is sized by a concrete setting should still have a known size.
        with jax.ensure_compile_time_eval():
            return space(params) if callable(space) else space
    except (NotImplementedError, jax.errors.JAXTypeError):
        return None


def _read_action_space(env: Foreign, space: Foreign) -> tuple[int | None, list[Array] | None]:
    """Return the `num_actions` and the `action_bounds` of the process, of which one is `None`."""
    shape = getattr(space, "shape", None) or ()
    if space is None and hasattr(env, "num_actions"):
        return int(env.num_actions), None
    if hasattr(space, "n") and not shape:
        return int(space.n), None
    if hasattr(space, "low") and jnp.issubdtype(getattr(space, "dtype", float), jnp.floating):
        xp = array_namespace(space.low, space.high)
        return None, [xp.broadcast_to(bound, shape) for bound in (space.low, space.high)]
    has = "no action_space or num_actions" if space is None else f"a {type(space).__name__}"
    raise InputError(f"the actions must be Discrete or a Box, but {type(env).__name__} has {has}")


def _look_up(record: PyTree, name: str, default: PyTree = None) -> PyTree:
    """Return a mapping's entry, or any other record's attribute."""
    if isinstance(record, Mapping):
        return record.get(name, default)
    return getattr(record, name, default)


def _with_step_limit(params: PyTree, limit: Array | int) -> PyTree:
    if isinstance(params, Mapping):
        return {**params, _STEP_LIMIT: limit}
    if hasattr(params, "_replace"):
        return params._replace(**{_STEP_LIMIT: limit})
    changed = copy.copy(params)
    object.__setattr__(changed, _STEP_LIMIT, limit)  # which a frozen dataclass allows too
    return changed
