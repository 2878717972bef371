"""What a user may give as a policy: one of ours, a table, or a function."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.pytrees import is_traced, pytree, static
from smdp_jax.core.actions import ActionSpace, BoxSpace
from smdp_jax.core.events import SUM_TOLERANCE
from smdp_jax.core.lookahead import LookaheadPolicy
from smdp_jax.core.policy import Policy, TablePolicy
from smdp_jax.core.process import Process
from smdp_jax.core.randomness import sample_index, uniform
from smdp_jax.core.records import Observation


@pytree
class UserFunctionPolicy(Policy):
    """A function of the state, and perhaps of a key. It gives an action, or each one's chance."""

    function: Callable[..., Any] = static()
    table: Any  # [S, A] chances, which stand for the function
    actions: ActionSpace
    observes: bool = static()  # the state of a whole episode holds its future, so it is kept back
    view: Any = None

    @property
    def takes_key(self) -> bool:
        try:
            parameters = list(inspect.signature(self.function).parameters.values())
        except (TypeError, ValueError):
            return False
        ordinary = (x for x in parameters if x.kind in (x.POSITIONAL_ONLY, x.POSITIONAL_OR_KEYWORD))
        return sum(x.default is x.empty for x in ordinary) == 2

    def answer(self, seen: Observation, key: Any = None) -> tuple[Any, Any]:
        """An action and None, or else None and [A] chances."""
        if self.table is not None:
            return None, jnp.asarray(self.table)[seen.state]
        state = seen if self.observes else seen.state if seen.context is None else seen.context
        if self.takes_key and key is None:
            raise InputError(
                "a policy that takes a key cannot be listed: give each action's chance"
            )
        given = jnp.asarray(self.function(key, state) if self.takes_key else self.function(state))
        real = jnp.issubdtype(given.dtype, jnp.floating) and not isinstance(self.actions, BoxSpace)
        if real and given.ndim and given.size == seen.allowed.size:
            return None, given.ravel()
        return self.actions.encode(given), None

    def chances(self, observation: Observation) -> jax.Array:
        action, chances = self.answer(observation)
        return jax.nn.one_hot(action, len(observation.allowed)) if chances is None else chances

    def draw(self, memory: Any, observation: Observation, key: Any) -> tuple[Any, jax.Array, Any]:
        action, chances = self.answer(observation, key)
        if chances is None:
            return memory, action, None
        action = sample_index(jax.lax.stop_gradient(chances), uniform(key))
        sound = jnp.all(chances >= 0) & (jnp.abs(chances.sum() - 1) <= SUM_TOLERANCE)
        return memory, jnp.where(sound, action, -1), jnp.log(chances[action] / chances.sum())


@pytree
class ReindexedPolicy(Policy):
    """A policy that sees states as its own process does, which has rows where this one has none."""

    inner: Policy
    view: Process

    def act(self, observation: Observation) -> jax.Array:
        return self.inner.act(self.view.observe(observation.context))


def as_policy(process: Process, policy: Any) -> Policy:
    """A policy, a function, or a table of each state's action or chances, as a `Policy`."""
    if isinstance(policy, Policy):
        view = policy.view
        if isinstance(policy, LookaheadPolicy) and not view.lists_events:  # as a file gives it
            return dataclasses.replace(policy, view=process)
        own_rows = isinstance(view, Process) and view.lists_events and process.lists_events
        return (
            ReindexedPolicy(policy, view)
            if own_rows and view.num_states != process.num_states
            else policy
        )
    if callable(policy):
        return UserFunctionPolicy(policy, None, process.actions, process.block_is_episode)
    states, choices, policy = process.num_states, process.num_actions, _joint(process, policy)
    if np.shape(policy) == (states, choices):
        return UserFunctionPolicy(_no_function, policy, process.actions, False)
    if np.shape(policy) != (states,):
        raise InputError(
            f"expected a policy, a function, or one action for each of {states} states"
        )
    allowed = _allowed(process)
    if not is_traced((policy, allowed)):
        possible = np.asarray(policy)[:, None] == np.arange(choices)
        possible &= True if allowed is None else np.asarray(allowed) | ~np.any(allowed, 1)[:, None]
        if not possible.any(axis=1).all():
            state = int(np.argmin(possible.any(axis=1)))
            raise InputError(f"action {policy[state]} is not allowed in state {state}")
    actions = jnp.asarray(policy)
    return TablePolicy(jnp.where(actions[:, None] < 0, jnp.nan, jax.nn.one_hot(actions, choices)))


def _joint(process: Process, table: Any) -> Any:
    """A table whose actions are vectors, with each as one number."""
    if type(process.actions) is ActionSpace or np.ndim(table) < 2:
        return table
    table = jnp.asarray(table)
    if jnp.issubdtype(table.dtype, jnp.floating):
        return table.reshape(len(table), -1)
    return jax.vmap(process.actions.encode)(table)


def _no_function(state: Any) -> None:
    """Stands beside a table."""


@jax.jit
def _allowed(process: Process) -> Any:
    return getattr(process.all_observations(), "allowed", None)
