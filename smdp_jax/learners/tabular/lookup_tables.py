"""What the tabular learners share: a base class, the shape of a table, and ways to read a row."""

from collections.abc import Callable

import jax.numpy as jnp

from smdp_jax.base.errors import InputError
from smdp_jax.base.pytrees import pytree
from smdp_jax.base.types import Array, Flag, PyTree
from smdp_jax.core.actions import BoxSpace
from smdp_jax.core.learner import Learner
from smdp_jax.core.policy import TablePolicy, greedy_action, mask_preferences
from smdp_jax.core.process import Process
from smdp_jax.core.records import Observation
from smdp_jax.learners.objectives import Objective

MAX_TABLE_ENTRIES = 200_000_000  # 800 MB in float32, and a learner keeps several tables

# Takes a state's [actions] row of Q, its [actions] flags of what is allowed, and an action.
ActionFilter = Callable[[Array, Array, Array], Flag]


@pytree
class TabularLearner(Learner):
    """A learner with a table Q of states by actions. This is all that a wrapper may ask of it.

    Its state has the fields `Q`, `k`, `tracked` and `critic_memory`.
    """

    objective: Objective

    def policy(self, state: PyTree, process: Process) -> TablePolicy:
        return TablePolicy(state.Q, process.view)

    def critic(self, state: PyTree, process: Process) -> Array:
        """[states] values, in units of reward."""
        raise NotImplementedError

    def value(self, state: PyTree, observation: Observation) -> Array:
        """The critic's value of the observed state, without the objective's `value_offset`."""
        raise NotImplementedError

    def is_on_policy(self, state: PyTree, observation: Observation, action: Array) -> Flag:
        """Whether the policy that the critic values could have taken this action."""
        raise NotImplementedError


def table_shape(process: Process) -> tuple[int, int]:
    """The numbers of states and of actions.

    Raises:
        InputError: If no table can hold the process.
    """
    states, actions = process.num_states, process.num_actions
    if isinstance(process.actions, BoxSpace):
        raise InputError("a table cannot hold continuous actions: use neural_ac")
    if states is None:
        raise InputError("a tabular learner needs a process with num_states: use neural_ac")
    if states * actions > MAX_TABLE_ENTRIES:
        raise InputError(f"a table holds at most {MAX_TABLE_ENTRIES:,} states × actions")
    return states, actions


def best_value(row: Array, allowed: Array) -> Array:
    """The largest entry of an [actions] row, among the allowed actions."""
    values = mask_preferences(row, allowed)
    # A comparison of two numbers fuses with its neighbours, and a reduction does not.
    return jnp.maximum(*values) if len(values) == 2 else values.max()


def any_action(row: Array, allowed: Array, action: Array) -> bool:
    """The `ActionFilter` that passes every action."""
    return True


def is_greedy_action(row: Array, allowed: Array, action: Array) -> Array:
    """The `ActionFilter` that passes only the best allowed action."""
    return action == greedy_action(row, allowed)
