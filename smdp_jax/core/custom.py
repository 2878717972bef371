"""A process made of a user's own functions."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.core import plain_loop
from smdp_jax.core.errors import InputError, check_count
from smdp_jax.core.faults import Cause, Check
from smdp_jax.core.process import Process
from smdp_jax.core.pytree import pytree, select, static
from smdp_jax.core.randomness import pick, step_key, uniform
from smdp_jax.core.records import Observation, Outcome


@pytree
class CustomProcess(Process):
    """See `process`. An observation's `context` is the user's own state."""

    params: Any
    init_fn: Callable[..., Any] = static()
    step_fn: Callable[..., Any] = static()
    index_fn: Callable[..., Any] | None = static()
    features_fn: Callable[..., Any] | None = static()
    allowed_fn: Callable[..., Any] | None = static()
    action_count: int = static()
    state_count: int | None = static()
    max_episode_steps: int | None = static(default=None)

    @property
    def num_actions(self) -> int:
        return self.action_count

    @property
    def num_states(self) -> int | None:
        return self.state_count

    @property
    def ends(self) -> bool:
        return self.max_episode_steps is not None or len(_step_types(self)) > 3

    def initial(self, key: jax.Array) -> Any:
        return _cast(self._call(self.init_fn, key), _step_types(self)[0])

    def observe(self, state: Any) -> Observation:
        allowed = jnp.ones(self.num_actions, dtype=bool)
        if self.allowed_fn:
            allowed = jnp.asarray(self._call(self.allowed_fn, state), dtype=bool)
        if allowed.shape != (self.num_actions,):
            raise InputError(f"allowed must return {self.num_actions} flags, not {allowed.shape}")
        index = features = None
        if self.state_count:
            index = jnp.asarray(self._call(self.index_fn, state) if self.index_fn else state)
            if index.shape or jnp.issubdtype(index.dtype, jnp.floating):
                raise InputError("with num_states, the state or its index must be one integer")
            index = index.astype(jnp.int32)
            features = jax.nn.one_hot(index, self.state_count)
        if self.features_fn:
            features = jnp.asarray(self._call(self.features_fn, state), dtype=float).ravel()
        return Observation(allowed, index, features, context=state)

    def step(self, state: Any, action: jax.Array, noise: Any, i: jax.Array) -> tuple[Any, Outcome]:
        following, reward, time, *flags = self._call(
            self.step_fn, step_key(noise, i), state, action
        )
        following = _cast(following, state)
        reward, time = jnp.asarray(reward, dtype=float), jnp.asarray(time, dtype=float)
        outcome = Outcome(reward, time, *(jnp.asarray(flag, dtype=bool) for flag in flags))
        return following, outcome

    def checks(self, observation: Observation) -> list[Check]:
        index, found = observation.state, []
        if self.state_count:
            in_range = (index >= 0) & (index < self.state_count)
            found.append(Check(Cause.OUT_OF_RANGE, in_range, index))
        found.append(Check(Cause.NO_ACTION, observation.allowed.any(), index))
        if self.features_fn and observation.features is not None:
            found.append(Check(Cause.FEATURES, jnp.isfinite(observation.features).all(), index))
        return found

    def time_scale(self) -> jax.Array:
        """The mean time of a step under random actions, over one fixed block."""
        start_key, noise_key = jax.random.split(jax.random.key(0))
        start, noise = self.initial(start_key), self.draw(noise_key)

        def wander(state: Any, i: jax.Array) -> tuple[Any, jax.Array]:
            action = pick(self.observe(state).allowed.astype(float), uniform(start_key, place=i))
            state, outcome = self.step(state, action, noise, i)
            return select(outcome.done, start, state), outcome.time

        return plain_loop.scan(wander, start, self.block_size, self.block_size)[1].mean()

    def all_observations(self) -> Observation | None:
        if not self.state_count or self.index_fn:
            return None
        return plain_loop.in_lanes(self.observe, jnp.arange(self.state_count))

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return function(*arguments) if self.params is None else function(*arguments, self.params)


def _step_types(process: CustomProcess) -> tuple[Any, ...]:
    if plain_loop.shows_numbers():
        return _tried_once(process, jnp.result_type(float))
    return jax.eval_shape(_settled, process)


@functools.lru_cache(maxsize=1)  # or someone who debugs would meet trial steps among the real ones
def _tried_once(process: CustomProcess, precision: Any) -> tuple[Any, ...]:
    return plain_loop.shapes_of(_settled, process)


@jax.jit  # so that the user's functions are traced once for it
def _settled(process: CustomProcess) -> tuple[Any, ...]:
    """What `step` returns, once the state's types hold all that later steps put there.

    A loop needs one type throughout, and a start such as `0` may become a float only after a while.
    """
    key = jax.random.key(0)
    state = jax.tree.map(jnp.asarray, process._call(process.init_fn, key))
    while True:
        returned = process._call(process.step_fn, key, state, jnp.int32(0))
        _check_form(returned)
        forms = [jax.tree.map(jnp.shape, each) for each in (state, returned[0])]
        if forms[0] != forms[1]:
            raise InputError(f"init gives a state of shape {forms[0]}, but step one of {forms[1]}")
        widened = jax.tree.map(_widen, state, returned[0])
        if _types(widened) == _types(state):
            return state, *returned[1:]
        state = widened


def _check_form(returned: Any) -> None:
    form = "(state, reward, time), with done and truncated after them if it has episodes"
    sized = isinstance(returned, tuple | list) and 3 <= len(returned) <= 5
    scalar = [np.isscalar(x) or getattr(x, "shape", None) == () for x in returned] if sized else []
    if sized and scalar[2] and jnp.result_type(returned[2]) == np.bool_:
        raise InputError(
            f"a time cannot be a boolean: step must return {form}. One in Gym's order, (state, "
            "reward, done), needs a time such as 1.0 before done"
        )
    if not sized or not all(scalar[1:]):
        raise InputError(f"step must return {form}, and all but the state as scalars")


def _widen(old: jax.Array, new: Any) -> jax.Array:
    same = old.dtype == getattr(new, "dtype", None)
    return old if same else old.astype(jnp.result_type(old, new))


def _types(tree: Any) -> list[Any]:
    return [leaf.dtype for leaf in jax.tree.leaves(tree)]


def _cast(tree: Any, like: Any) -> Any:
    return jax.tree.map(lambda leaf, model: jnp.asarray(leaf, model.dtype), tree, like)


def process(
    *,
    init: Callable[..., Any],
    step: Callable[..., Any],
    num_actions: int,
    num_states: int | None = None,
    index: Callable[..., Any] | None = None,
    features: Callable[..., Any] | None = None,
    allowed: Callable[..., Any] | None = None,
    params: Any = None,
    max_episode_steps: int | None = None,
) -> Process:
    """Make a process from pure functions.

    Args:
        init: `init(key)` gives the first state of each episode, any pytree.
        step: `step(key, state, action)` gives `(state, reward, time)`. With episodes it adds
            `done`, and may add `truncated` for one that is cut off rather than ended.
        num_actions: Actions count from 0.
        num_states: The rows of a tabular learner's table.
        index: `index(state)` gives the state's row. By default the state is its own row.
        features: `features(state)` gives a vector for neural learners. By default it is the row,
            one-hot.
        allowed: `allowed(state)` gives a flag for each action. By default all are allowed.
        params: Numbers that `vmap`, `grad` and `sweep` should reach. If given, every function
            takes them as its last argument.
        max_episode_steps: A time limit, at which an episode is truncated.
    """
    if index and not num_states:
        raise InputError("index needs num_states, the number of rows that it picks from")
    states = None if num_states is None else check_count("num_states", num_states)
    actions = check_count("num_actions", num_actions)
    limit = max_episode_steps
    limit = None if limit is None else check_count("max_episode_steps", limit, most=2**31 - 1)
    return CustomProcess(params, init, step, index, features, allowed, actions, states, limit)
