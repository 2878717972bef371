"""What the tabular learners share: the shape of a table, and ways to read one of its rows."""

from typing import Any

import jax
import jax.numpy as jnp

from smdp_jax.base.errors import InputError
from smdp_jax.core.actions import BoxSpace
from smdp_jax.core.policy import greedy_action, mask_preferences
from smdp_jax.core.process import Process
from smdp_jax.core.randomness import sample_index, uniform_pair

MAX_TABLE_ENTRIES = 200_000_000


def table_shape(process: Process) -> tuple[int, int]:
    states, actions = process.num_states, process.num_actions
    if isinstance(process.actions, BoxSpace):
        raise InputError("a table cannot hold continuous actions: use neural_ac")
    if states is None:
        raise InputError("a tabular learner needs a process with num_states: use neural_ac")
    if states * actions > MAX_TABLE_ENTRIES:
        raise InputError(f"a table holds at most {MAX_TABLE_ENTRIES:,} states × actions")
    return states, actions


def best_value(row: jax.Array, allowed: jax.Array) -> jax.Array:
    values = mask_preferences(row, allowed)
    return jnp.maximum(*values) if len(values) == 2 else values.max()


def any_action(row: jax.Array, allowed: jax.Array, action: Any) -> bool:
    return True


def best_action(row: jax.Array, allowed: jax.Array, action: Any) -> jax.Array:
    return action == greedy_action(row, allowed)


def epsilon_greedy(key: jax.Array, row: jax.Array, allowed: jax.Array, chance: Any) -> jax.Array:
    """With this chance any allowed action, and else the best."""
    whether, which = uniform_pair(key)
    return jnp.where(
        whether < chance, sample_index(allowed.astype(float), which), greedy_action(row, allowed)
    )
