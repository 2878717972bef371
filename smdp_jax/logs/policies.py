"""A policy in any of its forms, as a table over the states and actions of a log."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.core.actions import ActionSpace
from smdp_jax.core.events import SUM_TOLERANCE
from smdp_jax.core.policy import Policy, unwrap_policy
from smdp_jax.core.process import Process
from smdp_jax.logs.reading import Log


class LoggedPolicy(NamedTuple):
    """What a policy does in the S states of a log, which has A actions."""

    probabilities: FloatArray  # [S, A]. A row sums to less than 1 where it takes another action
    other_actions: dict[int, Hashable]  # one of those, by the number of the state


def read_policy(log: Log, policy: object, states: IntArray) -> LoggedPolicy:
    """Ask a policy about some of the log's states.

    Raises:
        InputError: If it has no answer for one, or gives probabilities that do not sum to 1.
    """
    given = unwrap_policy(policy)
    table = None if callable(given) or isinstance(given, Mapping) else np.asarray(given)
    if table is not None and (table.ndim not in (1, 2) or len(table) <= states[-1]):
        raise InputError(
            f"policy has shape {table.shape}, and the log's state {log.state_labels[states[-1]]!r} "
            f"is number {states[-1]}: give an action, or probabilities, for each state"
        )
    # An array holds the numbers of actions, as a solver's does, and a function gives their labels.
    numbers = {label: number for number, label in enumerate(log.action_labels)}
    if table is not None and table.ndim == 1:
        numbers |= {number: number for number in range(len(log.action_labels))}

    num_actions = len(log.action_labels)
    result = LoggedPolicy(np.zeros((len(log.state_labels), num_actions)), {})
    for state in states.tolist():
        label = log.state_labels[state]
        answer = np.asarray(_ask(given, label) if table is None else table[state])
        action = tuple(answer.tolist()) if answer.ndim else answer.item()
        if answer.ndim and answer.dtype.kind == "f":
            if not (np.all(answer >= 0) and abs(answer.sum() - 1) <= SUM_TOLERANCE):
                raise InputError(f"the policy's probabilities in state {label!r} do not sum to 1")
            result.probabilities[state, : len(answer)] = answer[:num_actions] / answer.sum(
                dtype=float
            )
            if answer[num_actions:].any():
                result.other_actions[state] = num_actions + int(answer[num_actions:].argmax())
        elif action in numbers:
            result.probabilities[state, numbers[action]] = 1
        else:
            result.other_actions[state] = action
    return result


def _ask(policy: object, label: Hashable) -> object:
    """An action's label, or each action's probability."""
    if isinstance(policy, Mapping):
        if label not in policy:
            raise InputError(f"the policy has no action for state {label!r}")
        return policy[label]
    state = np.array(label) if isinstance(label, tuple) else label
    view = policy.view if isinstance(policy, Policy) else None
    if (
        isinstance(policy, Policy)
        and isinstance(view, Process)
        and type(view.actions) is ActionSpace
    ):
        return policy.action_probabilities(view.observe(jnp.asarray(state)))
    assert callable(policy)
    return policy(state)
