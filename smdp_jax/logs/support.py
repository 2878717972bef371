"""Which rows of a log a model can rest on.

A model that trusts every row advises too much. An action that was logged once, with a lucky reward,
looks best. A state that the log enters and never leaves looks like a dead end, or like a place to
stay for ever. So two rules are applied:

1. An action that has few rows in a state is left out there, unless it is that state's most logged.
   Where it knows little, the model thus does as the log did (Laroche and others 2019).
2. A row is left out if it leads where the log shows no way on: to states that reach neither the end
   of an episode, nor a cycle with enough rows.

References:
    Laroche, Trichelair and Tachet des Combes (2019), "Safe Policy Improvement with Baseline
    Bootstrapping".
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import BoolArray, IntArray
from smdp_jax.exact.connectivity import can_reach
from smdp_jax.logs.reading import Log

MAX_PAIRS = 200_000_000  # of a state and an action
# By default an action needs so many rows, or this share of those of a typical row's pair.
_ENOUGH_ROWS, _ENOUGH_SHARE = 10, 0.1


def count_pairs(log: Log, rows: BoolArray | slice = slice(None)) -> IntArray:
    """Return [S, A] how many of these rows take each action in each state."""
    shape = len(log.state_labels), len(log.action_labels)
    if shape[0] * shape[1] > MAX_PAIRS:
        raise InputError(
            f"the log has {shape[0]:,} states and {shape[1]:,} actions, and a table holds at most "
            f"{MAX_PAIRS:,} pairs: group them into fewer"
        )
    pairs = log.state[rows] * shape[1] + log.action[rows]
    return np.bincount(pairs, minlength=shape[0] * shape[1]).reshape(shape)


def default_min_count(log: Log) -> int:
    """Return the rows that an action needs in a state. A short log cannot be asked for many."""
    typical = np.median(count_pairs(log)[log.state, log.action])
    return int(np.clip(np.ceil(_ENOUGH_SHARE * typical), 1, _ENOUGH_ROWS))


def supported_rows(log: Log, min_count: int) -> BoolArray:
    """Return [N] which rows pass both rules.

    Raises:
        InputError: If none does.
    """
    counts = count_pairs(log)
    is_trusted = counts >= min_count
    is_trusted[np.arange(len(counts)), counts.argmax(axis=1)] = True
    kept = is_trusted[log.state, log.action]

    graph, components, rows_within = _components(log, kept)
    # The first rule may cut a few states off from the rest. They are no cycle of the process.
    _, logged_components, _ = _components(log, np.ones_like(kept))
    most_rows = np.zeros_like(rows_within)
    np.maximum.at(most_rows, logged_components, rows_within[components])
    is_safe = rows_within[components] >= np.maximum(most_rows[logged_components], min_count)
    is_safe[log.state[kept & log.done]] = True
    kept &= log.done | can_reach(graph, is_safe)[log.next_state]
    if not kept.any():
        raise InputError(
            "the log never comes back to a state, and no episode ends in it, so it shows no long "
            "run: group its states into fewer, or give a column done"
        )
    return kept


def _components(log: Log, rows: BoolArray) -> tuple[sparse.csr_array, IntArray, IntArray]:
    """The graph of some rows, [S] each state's strong component, and the rows within each."""
    size = len(log.state_labels)
    origins, successors = log.state[rows & ~log.done], log.next_state[rows & ~log.done]
    graph = sparse.csr_array((np.ones(len(origins)), (origins, successors)), (size, size))
    _, components = csgraph.connected_components(graph, connection="strong")
    within = components[origins][components[origins] == components[successors]]
    return graph, components, np.bincount(within, minlength=size)
