"""The Bellman backups of all the options of an action, at a cost of options plus events.

An option is the action that differs from a given one in a single part. Most of an option's next
states are those of the given action, whose values are known already. Often all are, and only the
rates differ, as when a server picks a queue.

Of the events whose next state does differ, one is drawn in proportion to its probability, and the
change in its value stands for them all. That is unbiased, and exact if only one differs, as when a
job is routed. An order changes the next state of every demand, but by the same amount of stock: it
has a post-decision state. All options then meet the same demand, which cancels in their comparison.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.types import Array, Numeric, PyTree
from smdp_jax.core.events import Successors
from smdp_jax.core.lookahead import Backup, backup_from_values
from smdp_jax.core.process import Process
from smdp_jax.core.randomness import is_key, sample_index

_MAX_EXACT_PAIRS = 64  # of an option and an event, up to which all are valued


class OptionBackups(NamedTuple):
    value: Array  # [] J(i)
    given: Backup  # of the given action, which is exact
    options: Backup  # each in the shape of an observation's `allowed`


def backup_options(
    process: Process,
    value: Callable[[PyTree], Array],
    discount_rate: Numeric,
    state: PyTree,
    action: Array,
    draw: Array,
) -> OptionBackups:
    """Look one event ahead under an action, and under each of its options.

    Args:
        process: One that lists its events.
        value: The critic J, from a state to a value in units of reward.
        discount_rate: γ, for each unit of time. It may be 0.
        state: The state i.
        action: [] or [parts], the given action.
        draw: [] a uniform number.
    """
    events = process.successors(state, action)
    own_value, next_values = value(state), jax.vmap(value)(events.state)
    shape = process.actions.all_allowed(process.num_actions).shape
    design = _design(process)

    def backup(option: Array) -> Backup:
        own = process.successors(state, option)
        values = next_values
        if design == "all pairs":
            values = jax.vmap(value)(own.state)
        elif design == "sampled":
            values = _estimate_values(value, own, events, next_values, own_value, draw)
        return backup_from_values(own, own_value, values, discount_rate)

    backups = jax.vmap(backup)(_options(action, shape))
    return OptionBackups(
        own_value,
        backup_from_values(events, own_value, next_values, discount_rate),
        jax.tree.map(lambda column: column.reshape(shape), backups),
    )


def count_valuations(process: Process) -> int:
    """How many states `backup_options` gives to the critic."""
    options, events = count_options_and_events(process)
    more = {"shared": 0, "all pairs": options * events, "sampled": options}[_design(process)]
    return 1 + events + more


def count_lookahead_valuations(process: Process) -> int:
    """How many states a lookahead over every action gives to the critic."""
    _, events = count_options_and_events(process)
    return events if _design(process) == "shared" else process.num_actions * events


def _estimate_values(
    value: Callable[[PyTree], Array],
    own: Successors,
    given: Successors,
    given_values: Array,
    fallback: Array,
    draw: Array,
) -> Array:
    """[events] numbers whose mean under the option's probabilities is unbiased for its values'."""
    differs = jnp.zeros(len(own.weight), bool)
    for ours, theirs in zip(jax.tree.leaves(own.state), jax.tree.leaves(given.state), strict=True):
        if not is_key(ours):
            differs |= (ours != theirs).reshape(len(differs), -1).any(axis=1)
    # An event that cannot happen under the given action may list any state.
    known = jnp.where(differs & (given.probability == 0), fallback, given_values)
    weights = own.probability * differs * (1 if own.done is None else ~own.done)
    index = sample_index(weights, draw)
    change = value(own.at(index).state) - known[index]
    scaled = change * weights.sum() / weights[index]
    return known + jnp.where((jnp.arange(len(known)) == index) & (weights > 0), scaled, 0)


def _options(action: Array, shape: tuple[int, ...]) -> Array:
    """[options] or [options, parts] the actions that differ from this one in at most one part."""
    if len(shape) == 1:
        return jnp.arange(shape[0], dtype=jnp.int32)
    part, option = np.indices(shape, np.int32).reshape(2, -1, 1)
    return jnp.where(part == np.arange(len(action)), option, action)


def _design(process: Process) -> str:
    """How the options' next states are valued: "shared", in "all pairs", or "sampled"."""
    observation, _ = process.transition_shapes()
    actions = process.actions.default_action()[None]

    def shared_next_states(state: PyTree, actions: Array) -> PyTree:
        return jax.vmap(lambda a: process.successors(state, a).state, out_axes=None)(actions)

    try:
        jax.eval_shape(shared_next_states, observation.context, actions)
    except ValueError:  # which is how `vmap` says that they depend on the action
        options, events = count_options_and_events(process)
        return "all pairs" if options * events <= _MAX_EXACT_PAIRS else "sampled"
    return "shared"


def count_options_and_events(process: Process) -> tuple[int, int]:
    """How many flags an observation's `allowed` has, and how many events follow an action."""
    observation, _ = process.transition_shapes()
    action = process.actions.default_action()
    events = jax.eval_shape(process.successors, observation.context, action)
    return observation.allowed.size, events.weight.size
