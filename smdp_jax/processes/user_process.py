"""A process made of a user's own pure functions, as `smdp_jax.process` returns it."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.debugging import is_jit_disabled, shapes_of
from smdp_jax.base.errors import InputError
from smdp_jax.base.phrases import format_count
from smdp_jax.base.pytrees import describe_value, flatten_to_vector, pytree, select, static
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, ArrayLike, Numeric, PRNGKey, PyTree
from smdp_jax.core.actions import ActionSpace, BoxSpace, PartsSpace, VectorSpace
from smdp_jax.core.constraints import Prices
from smdp_jax.core.events import Events, Successors
from smdp_jax.core.faults import Fault, FaultCause, StepCheck
from smdp_jax.core.process import Alternatives, Process
from smdp_jax.core.randomness import sample_index, step_key, uniform
from smdp_jax.core.records import Observation, Outcome
from smdp_jax.loops import plain_loop
from smdp_jax.processes.action_masks import PartMasks, check_every_part, read_masks, to_allowed
from smdp_jax.processes.hidden_entries import find_hidden_entries
from smdp_jax.processes.step_results import read_step_result


@stored(
    "CustomProcess",
    fields="params init_fn step_fn index_fn features_fn allowed_fn action_count state_count "
    "max_episode_steps events_fn space prices",
    added=("events_fn", "space", "prices"),
)
@pytree
class UserProcess(Process):
    """What `process` returns, which describes the fields.

    A block's noise is one key, and an observation's `context` is the user's own state.
    """

    params: PyTree
    init_fn: Callable[..., PyTree] = static()
    step_fn: Callable[..., tuple[PyTree, ...]] | None = static()
    index_fn: Callable[..., ArrayLike] | None = static()
    features_fn: Callable[..., ArrayLike] | None = static()
    allowed_fn: Callable[..., PyTree] | None = static()
    action_count: int = static()
    state_count: int | None = static()
    max_episode_steps: int | None = static(default=None)
    events_fn: Callable[..., Events] | None = static(default=None)
    space: ActionSpace | None = None  # None for plain whole numbers
    prices: Prices | None = None  # in training under constraints

    def __repr__(self) -> str:
        is_continuous = isinstance(self.space, BoxSpace)
        facts = [
            "continuous actions" if is_continuous else format_count(self.num_actions, "action")
        ]
        if self.state_count:
            facts.append(format_count(self.state_count, "state"))
        if self.max_episode_steps:
            facts.append(f"episodes of up to {format_count(self.max_episode_steps, 'step')}")
        if self.params is not None:
            facts.append(f"params={describe_value(self.params)}")
        return f"<Process with {self._form}: {', '.join(facts)}>"

    @property
    def _form(self) -> str:
        return "events" if self.lists_events else "a step function"

    @property
    def actions(self) -> ActionSpace:
        return self.space or ActionSpace()

    @property
    def num_actions(self) -> int:
        return self.action_count

    @property
    def num_states(self) -> int | None:
        return self.state_count

    @property
    def lists_events(self) -> bool:
        return self.events_fn is not None

    @property
    def ends(self) -> bool:
        return self.max_episode_steps is not None or self.finishes

    @property
    def view(self) -> "UserProcess":
        return self

    @property
    def finishes(self) -> bool:
        """Whether a step may itself end an episode, as opposed to a limit on the steps."""
        return _step_types(self).ending_flag is not None

    @property
    def masks_parts(self) -> bool:
        """Whether `allowed` gives a mask for each part of the action."""
        return _step_types(self).part_masks_flag is not None

    @property
    def restarts_clocks(self) -> bool:
        """Whether its events say which clocks to restart."""
        return _step_types(self).restart_flag is not None

    def in_parts(self) -> Process:
        if isinstance(self.space, VectorSpace) and (self.masks_parts or not self.allowed_fn):
            return dataclasses.replace(self, space=PartsSpace(self.space.sizes))
        return self

    def with_prices(self, prices: Prices) -> Self:
        return dataclasses.replace(self, prices=prices)

    def initial(self, key: PRNGKey) -> PyTree:
        return _cast_like(self.call(self.init_fn, key), _step_types(self).state)

    def observe(self, state: PyTree) -> Observation:
        allowed = to_allowed(self.masks(state), self.actions, self.num_actions)
        index = self._index(state)
        return Observation(allowed, index, self.features(state, index), context=state)

    def masks(self, state: PyTree) -> Array | PartMasks | None:
        """Return what the user's `allowed` gives, if there is one, with its form checked."""
        if not self.allowed_fn:
            return None
        return read_masks(self.call(self.allowed_fn, state), self.actions, self.num_actions)

    def _index(self, state: PyTree) -> Array | None:
        if not self.state_count:
            return None
        index = jnp.asarray(self.call(self.index_fn, state) if self.index_fn else state)
        if index.shape or jnp.issubdtype(index.dtype, jnp.floating):
            raise InputError("with num_states, the state or its index must be one integer")
        return index.astype(jnp.int32)

    def features(self, state: PyTree, index: Array | None) -> Array:
        """Return [features] for a state and its row."""
        if self.features_fn:
            return jnp.asarray(self.call(self.features_fn, state), dtype=float).ravel()
        # A process of events keeps its states' numbers, whether or not a table has given it rows.
        if self.state_count and not self.lists_events:
            return jax.nn.one_hot(index, self.state_count)
        return flatten_to_vector(state)

    def hidden_features(self, state: PyTree) -> Array:
        if not self.features_fn:
            return jnp.zeros(0)
        hidden = find_hidden_entries(self.features_fn, _step_types(self).state, self.params)
        return flatten_to_vector(state)[hidden]

    def step(self, state: PyTree, action: Array, noise: PyTree, i: Array) -> tuple[PyTree, Outcome]:
        next_state, outcome = self.draw_step(step_key(noise, i), state, action)
        return _cast_like(next_state, state), outcome

    def draw_step(self, key: PRNGKey, state: PyTree, action: Array) -> tuple[PyTree, Outcome]:
        """Take one step, and leave the next state with the types that the user gave it."""
        if self.step_fn is None:
            return self.successors(state, action).draw(key)
        returned = self.call(self.step_fn, key, state, self.actions.decode(action))
        next_state, outcome = read_step_result(returned)
        if self.prices is None:
            return next_state, outcome
        rate = self.prices.rate(outcome.info_rate)
        extra = self.prices.lump_sum(outcome.info) + rate * outcome.time
        credit = None if outcome.credit is None else outcome.credit + extra
        priced = outcome._replace(
            reward=outcome.reward + extra, rate=outcome.rate + rate, credit=credit
        )
        return next_state, priced

    def events(self, state: PyTree, action: Array) -> Events:
        """Return the events as the user lists them, for an action in the learner's form."""
        events = self.call(not_none(self.events_fn), state, self.actions.decode(action))
        if self.prices is None:
            return events
        return events._replace(
            reward=jnp.asarray(events.reward) + self.prices.lump_sum(events.info),
            reward_rate=jnp.asarray(events.reward_rate) + self.prices.rate(events.info_rate),
        )

    def successors(self, state: PyTree, action: Array) -> Successors:
        return Successors.from_events(self.events(state, action), state)

    def alternatives(self, state: PyTree, action: Array) -> Alternatives | None:
        if not self.lists_events:
            return None
        events = self.successors(state, action)
        return Alternatives(_cast_like(events.state, state), events.probability, events.reward)

    def checks(self, observation: Observation) -> list[StepCheck]:
        index, checks = observation.state, []
        if self.state_count and index is not None:
            in_range = (index >= 0) & (index < self.state_count)
            checks.append(StepCheck(FaultCause.OUT_OF_RANGE, in_range, index))
        if isinstance(self.space, PartsSpace):
            checks.append(check_every_part(observation.allowed))
        elif self.space and isinstance(masks := self.masks(observation.context), PartMasks):
            checks.append(check_every_part(masks.rows))
        else:
            checks.append(StepCheck(FaultCause.NO_ACTION, observation.allowed.any(), index))
        if (self.features_fn or not self.state_count) and observation.features is not None:
            is_finite = jnp.isfinite(observation.features).all()
            checks.append(StepCheck(FaultCause.FEATURES, is_finite, index))
        return checks

    def action_checks(self, observation: Observation, action: Array) -> list[StepCheck]:
        return self.successors(observation.context, action).checks() if self.lists_events else []

    def fault(self, observation: Observation | None = None) -> Fault:
        if not self.lists_events:
            return Fault()
        # The user does not know the rows that a search gave the states, so name them by value.
        if observation is None:
            vector = jax.eval_shape(flatten_to_vector, _step_types(self).state)
            return Fault(state_vector=jnp.zeros(vector.shape))
        return Fault(state_vector=jax.lax.stop_gradient(flatten_to_vector(observation.context)))

    def time_scale(self) -> Array:
        """Return the mean time of a step under random actions, over one block of fixed noise."""
        start_key, noise_key = jax.random.split(jax.random.key(0))
        start, noise = self.initial(start_key), self.draw(noise_key)

        def random_step(state: PyTree, i: Array) -> tuple[PyTree, Numeric]:
            draw = uniform(start_key, position=i)
            allowed = self.observe(state).allowed.astype(float)
            action = jnp.vectorize(sample_index, signature="(n),()->()")(allowed, draw)
            if isinstance(self.space, BoxSpace):
                action = self.space.from_unit(jnp.full(jnp.size(self.space.low), 2 * draw - 1))
            state, outcome = self.step(state, action, noise, i)
            return select(outcome.done, start, state), outcome.time

        _, times = plain_loop.scan(random_step, start, self.block_size, self.block_size)
        return jnp.mean(times)

    def all_observations(self) -> Observation | None:
        if not self.state_count or self.index_fn or isinstance(self.space, BoxSpace):
            return None
        return plain_loop.map_batched(self.observe, jnp.arange(self.state_count))

    def call(self, function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
        """Call one of the user's functions, with `params` last if there are any."""
        return function(*arguments) if self.params is None else function(*arguments, self.params)


class _StepTypes(NamedTuple):
    """What tracing the user's functions tells of them. The leaves are shapes and types."""

    state: PyTree  # with types that hold all that any step puts there
    # Only structure survives `eval_shape`, so each flag is None where it is false.
    ending_flag: PyTree  # whether a step may end an episode
    part_masks_flag: PyTree  # whether `allowed` gives a mask for each part
    restart_flag: PyTree  # whether the events have a `restart`


def _step_types(process: UserProcess) -> _StepTypes:
    if is_jit_disabled():
        return _step_types_without_jit(process, jnp.result_type(float))
    return jax.eval_shape(_trace_steps, process)


@functools.lru_cache(maxsize=1)  # or someone who debugs would meet trial steps among the real ones
def _step_types_without_jit(process: UserProcess, precision: np.dtype) -> _StepTypes:
    """The precision is only part of the cache's key."""
    return shapes_of(_trace_steps, process)


@jax.jit  # so that the user's functions are traced once for it
def _trace_steps(process: UserProcess) -> _StepTypes:
    """Take steps until the types of the state stop changing.

    A loop needs one type throughout, and a start such as `0` may become a float only after a while.
    """
    key, action = jax.random.key(0), process.actions.default_action()
    state = jax.tree.map(jnp.asarray, process.call(process.init_fn, key))
    while True:
        next_state, outcome = process.draw_step(key, state, action)
        shape, next_shape = jax.tree.map(jnp.shape, state), jax.tree.map(jnp.shape, next_state)
        if shape != next_shape:
            raise InputError(f"init gives a state of shape {shape}, but step one of {next_shape}")
        promoted = jax.tree.map(_promote, state, next_state)
        if _dtypes(promoted) == _dtypes(state):
            break
        state = promoted
    ends = outcome.done is not False or outcome.truncated is not False
    masks_parts = isinstance(process.masks(state), PartMasks)
    restarts = process.lists_events and process.events(state, action).restart is not None
    return _StepTypes(state, ends or None, masks_parts or None, restarts or None)


def _promote(leaf: Array, next_leaf: ArrayLike) -> Array:
    """Return `leaf` in a type that holds `next_leaf` too."""
    is_same = leaf.dtype == getattr(next_leaf, "dtype", None)
    return leaf if is_same else leaf.astype(jnp.result_type(leaf, next_leaf))


def _dtypes(tree: PyTree) -> list[np.dtype]:
    return [leaf.dtype for leaf in jax.tree.leaves(tree)]


def _cast_like(tree: PyTree, model: PyTree) -> PyTree:
    return jax.tree.map(lambda leaf, like: jnp.asarray(leaf, like.dtype), tree, model)
