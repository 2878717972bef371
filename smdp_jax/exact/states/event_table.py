"""The events of a batch of states as a table of numbers, with addresses in place of next states.

The user's functions are compiled apart from the arithmetic that follows them. In one program, XLA
would copy them into every loop that reads their results, and run several times slower.
"""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp

from smdp_jax.base.dependence import results_depending_on
from smdp_jax.base.types import Array, PyTree
from smdp_jax.core.events import Events, Successors
from smdp_jax.exact.states.batches import cast_like
from smdp_jax.exact.states.index import StateIndex
from smdp_jax.processes.user_process import UserProcess

T = TypeVar("T")


@functools.partial(jax.jit, static_argnames="are_listed")
def tabulate_events(
    process: UserProcess,
    index: StateIndex,
    states: PyTree,
    actions: Array | None = None,
    are_listed: bool = True,
) -> tuple[Events, Array | None]:
    """Run `events` on B states.

    Args:
        process: A process of events.
        index: Of its states.
        states: A pytree of [B, ...].
        actions: [B, K], by default all the actions in each state.
        are_listed: Whether the next states are known to be in the index, which saves checking.

    Returns:
        The events, whose `state` holds addresses in the index. Each leaf is [B, K, ...], or
        [B, 1, ...] if it is the same for all actions. Then, if no actions were given, [B, K] which
        are allowed.
    """

    def events_of(state: PyTree, action: Array) -> Events:
        given = process.events(state, action)
        following = cast_like(Successors.from_events(given, state).state, state)
        numbers = {
            name: jnp.asarray(value, bool if name == "done" else float)
            for name in ("rate", "probability", "time", "reward", "reward_rate", "done")
            if (value := getattr(given, name)) is not None
        }
        info, info_rate = (
            {name: jnp.asarray(values, float) for name, values in (named or {}).items()}
            for named in (given.info, given.info_rate)
        )
        addresses = jax.vmap(lambda state: index.address(state, are_listed))(following)
        return Events(addresses, **numbers, info=info, info_rate=info_rate)

    def of_state(state: PyTree, actions: Array | None) -> tuple[Events, Array | None]:
        allowed = None
        if actions is None:
            allowed = process.observe(state).allowed
            actions = jnp.arange(process.num_actions, dtype=jnp.int32)
        return _once_if_constant(functools.partial(events_of, state), actions), allowed

    return jax.vmap(of_state)(states, actions)


def over_actions(function: Callable[[Events], T], events: Events, count: int) -> T:
    """Apply a function to one state's events under each of `count` actions."""
    axes = jax.tree.map(lambda leaf: 0 if len(leaf) > 1 else None, events)
    squeezed = jax.tree.map(lambda leaf: leaf if len(leaf) > 1 else leaf[0], events)
    return jax.vmap(function, (axes,), axis_size=count)(squeezed)


def _once_if_constant(function: Callable[[Array], T], inputs: Array) -> T:
    """As `vmap`, but a result that does not depend on the input gets an axis of length 1."""
    traced = jax.make_jaxpr(function)(inputs[0]).jaxpr
    varies = results_depending_on(traced, traced.invars)
    leaves, structure = jax.tree.flatten(jax.vmap(function)(inputs))
    kept = [leaf if own else leaf[:1] for leaf, own in zip(leaves, varies, strict=True)]
    return jax.tree.unflatten(structure, kept)
