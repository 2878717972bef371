"""The best expected total until a process ends, or settles down where it may stay for ever."""

import contextlib
import dataclasses
from typing import NamedTuple

import numpy as np
from scipy import sparse

from smdp_jax.core.errors import RunError
from smdp_jax.finite.graph import route
from smdp_jax.finite.policy_iteration import optimise
from smdp_jax.finite.tables import Tables


class Rest(NamedTuple):
    """The states in which the count may stop. All are [S]."""

    final: np.ndarray  # bool: nothing is left to choose here
    optional: np.ndarray  # bool: a policy may stay for ever, or go on
    policy: np.ndarray  # the actions that stay
    worth: np.ndarray  # the total still to come by staying


def best_total(tables: Tables, reward: np.ndarray, rest: Rest) -> np.ndarray:
    """The policy with the best total of [A, S] rewards, of those that surely come to rest.

    Ties go to the best chance of a final state, and then to the fewest steps. Every state must have
    a way to rest, and no cycle may have a positive gain.
    """
    if rest.final.all():
        return rest.policy
    going, stay = ~rest.final, len(reward)
    policy = route(tables.matrix, tables.allowed, rest.policy, rest.final | rest.optional)[0]
    policy = np.where(rest.optional, stay, policy)[going]
    reward = (reward + tables.ahead(rest.worth * rest.final))[:, going]
    tables, steps = tables.until(rest.final), np.full(reward.shape, -1.0)
    tie_breaks = [steps]
    if rest.optional.any():
        tables, none = _with_stop(tables, rest.optional[going]), np.zeros(len(policy))
        reward = np.vstack([reward, rest.worth[going]])
        tie_breaks = [np.vstack([0 * steps, none - 1]), np.vstack([steps, none])]
    best = optimise(tables, reward, policy)
    # The total is the best already, so a tie that double precision cannot break may stand.
    with contextlib.suppress(RunError):
        for aim in tie_breaks:
            if best.tied.sum() > len(policy):
                best = optimise(dataclasses.replace(tables, allowed=best.tied), aim, best.policy)
    whole = rest.policy.copy()
    whole[going] = np.where(best.policy == stay, whole[going], best.policy)
    return whole


def _with_stop(tables: Tables, states: np.ndarray) -> Tables:
    """The tables with one more action, which ends the process from the [S] flagged states."""
    shape = (len(states), len(states))
    if sparse.issparse(tables.matrix):
        matrix = sparse.vstack([tables.matrix, sparse.csr_array(shape)], format="csr")
    else:
        matrix = np.vstack([tables.matrix, np.zeros(shape)])
    time, allowed = np.vstack([tables.time, np.ones(shape[0])]), np.vstack([tables.allowed, states])
    return dataclasses.replace(tables, matrix=matrix, time=time, allowed=allowed)
