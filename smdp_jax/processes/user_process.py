"""A process made of a user's own functions."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.argument_checks import check_count
from smdp_jax.base.debugging import is_jit_disabled, shapes_of
from smdp_jax.base.errors import InputError
from smdp_jax.base.pytrees import flatten_to_vector, pytree, select, static
from smdp_jax.base.schemas import stored
from smdp_jax.core.actions import ActionSpace, BoxSpace, VectorSpace, make_action_space
from smdp_jax.core.events import Successors
from smdp_jax.core.faults import Fault, FaultCause, StepCheck
from smdp_jax.core.process import Process
from smdp_jax.core.randomness import sample_index, step_key, uniform
from smdp_jax.core.records import Observation, Outcome
from smdp_jax.loops import plain_loop


@stored(
    "CustomProcess",
    fields="params init_fn step_fn index_fn features_fn allowed_fn action_count state_count "
    "max_episode_steps events_fn space",
    added=("events_fn", "space"),
)
@pytree
class UserProcess(Process):
    """See `process`. An observation's `context` is the user's own state."""

    params: Any
    init_fn: Callable[..., Any] = static()
    step_fn: Callable[..., Any] | None = static()
    index_fn: Callable[..., Any] | None = static()
    features_fn: Callable[..., Any] | None = static()
    allowed_fn: Callable[..., Any] | None = static()
    action_count: int = static()
    state_count: int | None = static()
    max_episode_steps: int | None = static(default=None)
    events_fn: Callable[..., Any] | None = static(default=None)
    space: ActionSpace | None = None

    @property
    def actions(self) -> ActionSpace:
        return self.space or ActionSpace()

    @property
    def lists_events(self) -> bool:
        return self.events_fn is not None

    @property
    def num_actions(self) -> int:
        return self.action_count

    @property
    def num_states(self) -> int | None:
        return self.state_count

    @property
    def ends(self) -> bool:
        return self.max_episode_steps is not None or self.finishes

    @property
    def finishes(self) -> bool:
        """Whether a step may itself end an episode."""
        return _step_types(self)[1] is not None

    def initial(self, key: jax.Array) -> Any:
        return _cast(self._call(self.init_fn, key), _step_types(self)[0])

    def observe(self, state: Any) -> Observation:
        shape = self.space.sizes if isinstance(self.space, VectorSpace) else (self.num_actions,)
        allowed = jnp.ones(shape, dtype=bool)
        if self.allowed_fn:
            allowed = jnp.asarray(self._call(self.allowed_fn, state), dtype=bool)
        if allowed.shape != shape:
            wanted = " × ".join(map(str, shape))
            raise InputError(f"allowed must return {wanted} flags, not {allowed.shape}")
        index = None
        if self.state_count:
            index = jnp.asarray(self._call(self.index_fn, state) if self.index_fn else state)
            if index.shape or jnp.issubdtype(index.dtype, jnp.floating):
                raise InputError("with num_states, the state or its index must be one integer")
            index = index.astype(jnp.int32)
        return Observation(allowed.ravel(), index, self.features(state, index), context=state)

    def features(self, state: Any, index: Any) -> jax.Array:
        if self.features_fn:
            return jnp.asarray(self._call(self.features_fn, state), dtype=float).ravel()
        # Events are known by their states' numbers, however a table would list them.
        if self.state_count and not self.lists_events:
            return jax.nn.one_hot(index, self.state_count)
        return flatten_to_vector(state)

    def step(self, state: Any, action: jax.Array, noise: Any, i: jax.Array) -> tuple[Any, Outcome]:
        following, outcome = self.stepped(step_key(noise, i), state, action)
        return _cast(following, state), outcome

    def stepped(self, key: jax.Array, state: Any, action: jax.Array) -> tuple[Any, Outcome]:
        """One step, with a state of the types that the user's function gave it."""
        if self.step_fn is None:
            return self.successors(state, action).draw(key)
        return _read_step(self._call(self.step_fn, key, state, self.actions.decode(action)))

    def successors(self, state: Any, action: jax.Array) -> Successors:
        return Successors.of(self.events(state, action), state)

    def events(self, state: Any, action: jax.Array) -> Any:
        assert self.events_fn
        return self._call(self.events_fn, state, self.actions.decode(action))

    def fault(self, observation: Observation | None = None) -> Fault:
        if not self.lists_events:
            return Fault()
        if observation is None:
            return Fault(
                numbers=jnp.zeros(jax.eval_shape(flatten_to_vector, _step_types(self)[0]).shape)
            )
        return Fault(numbers=jax.lax.stop_gradient(flatten_to_vector(observation.context)))

    def action_checks(self, observation: Observation, action: jax.Array) -> list[StepCheck]:
        return self.successors(observation.context, action).checks() if self.lists_events else []

    def checks(self, observation: Observation) -> list[StepCheck]:
        index, found = observation.state, []
        if self.state_count:
            in_range = (index >= 0) & (index < self.state_count)
            found.append(StepCheck(FaultCause.OUT_OF_RANGE, in_range, index))
        found.append(StepCheck(FaultCause.NO_ACTION, observation.allowed.any(), index))
        if (self.features_fn or not self.state_count) and observation.features is not None:
            found.append(
                StepCheck(FaultCause.FEATURES, jnp.isfinite(observation.features).all(), index)
            )
        return found

    def time_scale(self) -> jax.Array:
        """The mean time of a step under random actions, over one fixed block."""
        start_key, noise_key = jax.random.split(jax.random.key(0))
        start, noise = self.initial(start_key), self.draw(noise_key)

        def wander(state: Any, i: jax.Array) -> tuple[Any, jax.Array]:
            draw = uniform(start_key, place=i)
            action = sample_index(self.observe(state).allowed.astype(float), draw)
            if isinstance(self.space, BoxSpace):
                action = self.space.from_unit(jnp.full(jnp.size(self.space.low), 2 * draw - 1))
            state, outcome = self.step(state, action, noise, i)
            return select(outcome.done, start, state), outcome.time

        return plain_loop.scan(wander, start, self.block_size, self.block_size)[1].mean()

    def all_observations(self) -> Observation | None:
        if not self.state_count or self.index_fn or isinstance(self.space, BoxSpace):
            return None
        return plain_loop.map_batched(self.observe, jnp.arange(self.state_count))

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return function(*arguments) if self.params is None else function(*arguments, self.params)


def _step_types(process: UserProcess) -> tuple[Any, ...]:
    if is_jit_disabled():
        return _tried_once(process, jnp.result_type(float))
    return jax.eval_shape(_settled, process)


@functools.lru_cache(maxsize=1)  # or someone who debugs would meet trial steps among the real ones
def _tried_once(process: UserProcess, precision: Any) -> tuple[Any, ...]:
    return shapes_of(_settled, process)


@jax.jit  # so that the user's functions are traced once for it
def _settled(process: UserProcess) -> tuple[Any, ...]:
    """A state whose types hold all that later steps put there, and a flag if episodes can end.

    A loop needs one type throughout, and a start such as `0` may become a float only after a while.
    """
    key = jax.random.key(0)
    state = jax.tree.map(jnp.asarray, process._call(process.init_fn, key))
    while True:
        following, outcome = process.stepped(key, state, process.actions.first())
        forms = [jax.tree.map(jnp.shape, each) for each in (state, following)]
        if forms[0] != forms[1]:
            raise InputError(f"init gives a state of shape {forms[0]}, but step one of {forms[1]}")
        widened = jax.tree.map(_widen, state, following)
        if _types(widened) == _types(state):
            return state, None if outcome.done is False and outcome.truncated is False else True
        state = widened


def _read_step(returned: Any) -> tuple[Any, Outcome]:
    form = "(state, reward, time), with done and truncated after them if it has episodes"
    form += ", or (state, Outcome)"
    following, *rest = returned if isinstance(returned, tuple | list) and returned else [None]
    time = rest[1] if len(rest) > 1 else getattr(rest and rest[0], "time", None)
    if _is_scalar(time) and jnp.result_type(time) == np.bool_:
        raise InputError(
            f"a time cannot be a boolean: step must return {form}. One in Gym's order, (state, "
            "reward, done), needs a time such as 1.0 before done"
        )
    if len(rest) == 1 and isinstance(rest[0], Outcome):
        outcome = rest[0]
    elif 2 <= len(rest) <= 4 and all(map(_is_scalar, rest)):
        outcome = Outcome(*rest[:2], *map(jnp.asarray, rest[2:]))
    else:
        raise InputError(f"step must return {form}, and all but the state as scalars")
    if not isinstance(outcome.info, dict | None) or not all(
        _is_scalar(x) for x in [*outcome[:-1], *(outcome.info or {}).values()] if x is not None
    ):
        raise InputError("an Outcome holds scalars, and its info is a dict of scalars")
    flags = {"done": outcome.done, "truncated": outcome.truncated}
    numbers = {
        name: getattr(outcome, name) for name in ("reward", "time", "log_probability", "info")
    }
    return following, outcome._replace(
        **jax.tree.map(lambda x: jnp.asarray(x, float), numbers),
        **{name: jnp.asarray(x, bool) for name, x in flags.items() if x is not False},
    )


def _is_scalar(x: Any) -> bool:
    return np.isscalar(x) or getattr(x, "shape", None) == ()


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
    step: Callable[..., Any] | None = None,
    events: Callable[..., Any] | None = None,
    num_actions: int | Sequence[int] | None = None,
    action_bounds: Any = None,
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
            `done`, and may add `truncated` for one that is cut off rather than ended. Or it gives
            `(state, Outcome)`, which can say more.
        events: In place of `step`, `events(state, action)` gives `Events`: all that can happen.
        num_actions: Actions count from 0. With several numbers, an action is a vector.
        action_bounds: `(low, high)`, in place of `num_actions`, for continuous actions.
        num_states: The rows of a tabular learner's table.
        index: `index(state)` gives the state's row. By default the state is its own row.
        features: `features(state)` gives a vector for neural learners. By default it is the
            state's own numbers or, for a `step` with `num_states`, the row, one-hot.
        allowed: `allowed(state)` gives a flag for each action. By default all are allowed.
        params: Numbers that `vmap`, `grad` and `sweep` should reach. If given, every function
            takes them as its last argument.
        max_episode_steps: A time limit, at which an episode is truncated.
    """
    if index and not num_states:
        raise InputError("index needs num_states, the number of rows that it picks from")
    states = None if num_states is None else check_count("num_states", num_states)
    if (step is None) == (events is None):
        raise InputError("give step or events, but not both")
    count, space = make_action_space(num_actions, action_bounds)
    if allowed and action_bounds is not None:
        raise InputError("continuous actions have no allowed: narrow them within step or events")
    limit = max_episode_steps
    limit = None if limit is None else check_count("max_episode_steps", limit, most=2**31 - 1)
    functions = init, step, index, features, allowed
    return UserProcess(params, *functions, count, states, limit, events, space)
