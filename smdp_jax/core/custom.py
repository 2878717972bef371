"""A process made of a user's own functions."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from smdp_jax.core.errors import InputError, check_count
from smdp_jax.core.networks import Architecture
from smdp_jax.core.process import Process
from smdp_jax.core.pytree import pytree, static
from smdp_jax.core.randomness import pick, uniforms
from smdp_jax.core.records import Observation, Outcome


@pytree
class CustomProcess(Process):
    """See `process`."""

    params: Any
    init_fn: Callable[..., Any] = static()
    step_fn: Callable[..., Any] = static()
    index_fn: Callable[..., Any] | None = static()
    features_fn: Callable[..., Any] | None = static()
    allowed_fn: Callable[..., Any] | None = static()
    action_count: int = static()
    state_count: int | None = static()

    @property
    def num_actions(self) -> int:
        return self.action_count

    @property
    def num_states(self) -> int | None:
        return self.state_count

    def initial(self, key: jax.Array) -> Any:
        state = self._call(self.init_fn, key)
        # A loop needs one type throughout, and a start such as `0` often becomes a float.
        stepped, _, _ = jax.eval_shape(lambda: self._call(self.step_fn, key, state, jnp.int32(0)))
        return jax.tree.map(lambda start, later: jnp.asarray(start, later.dtype), state, stepped)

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
        return Observation(allowed, index, features)

    def step(self, state: Any, action: jax.Array, noise: Any, i: jax.Array) -> tuple[Any, Outcome]:
        following, reward, time = self._call(self.step_fn, noise[i], state, action)
        following = jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), following, state)
        reward, time = jnp.asarray(reward, dtype=float), jnp.asarray(time, dtype=float)
        if reward.shape or time.shape:
            raise InputError("step must return (state, reward, time), the last two as scalars")
        # Jitted code cannot raise, so a broken step poisons the reward and the run reports it.
        before, after = self.observe(state), self.observe(following)
        sound = (time >= 0) & self._in_range(before) & self._in_range(after)
        return following, Outcome(jnp.where(sound, reward, jnp.nan), time)

    def time_scale(self) -> jax.Array:
        """The mean time of a step under random actions, over one fixed block."""
        start_key, noise_key = jax.random.split(jax.random.key(0))
        noise = self.draw(noise_key)

        def wander(state: Any, draw: tuple[jax.Array, jax.Array]) -> tuple[Any, jax.Array]:
            action = pick(self.observe(state).allowed.astype(float), draw[1])
            state, outcome = self.step(state, action, noise, draw[0])
            return state, outcome.time

        draws = jnp.arange(self.block_size), uniforms(noise_key, self.block_size)
        return jax.lax.scan(wander, self.initial(start_key), draws)[1].mean()

    def architecture(self) -> Architecture:
        if not self.features_fn and not self.state_count:
            raise InputError("a neural learner needs a process with features or num_states")
        return super().architecture()

    def all_observations(self) -> Observation | None:
        if not self.state_count or self.index_fn:
            return None
        return jax.vmap(self.observe)(jnp.arange(self.state_count))

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return function(*arguments) if self.params is None else function(*arguments, self.params)

    def _in_range(self, observation: Observation) -> jax.Array:
        if not self.state_count:
            return observation.allowed.any()
        indexed = (observation.state >= 0) & (observation.state < self.state_count)
        return observation.allowed.any() & indexed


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
) -> Process:
    """Make a process from pure functions.

    Args:
        init: `init(key)` gives the first state, any pytree.
        step: `step(key, state, action)` gives `(state, reward, time)`.
        num_actions: Actions count from 0.
        num_states: The rows of a tabular learner's table.
        index: `index(state)` gives the state's row. By default the state is its own row.
        features: `features(state)` gives a vector for neural learners. By default it is the row,
            one-hot.
        allowed: `allowed(state)` gives a flag for each action. By default all are allowed.
        params: Numbers that `vmap`, `grad` and `sweep` should reach. If given, every function
            takes them as its last argument.
    """
    if index and not num_states:
        raise InputError("index needs num_states, the number of rows that it picks from")
    states = None if num_states is None else check_count("num_states", num_states)
    actions = check_count("num_actions", num_actions)
    return CustomProcess(params, init, step, index, features, allowed, actions, states)
