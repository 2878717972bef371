"""Which states can reach which: closed classes, end components, and routes to a goal.

With no discount, the answer to a decision problem depends on this structure, and not only on the
numbers. A graph here is a sparse boolean matrix with S columns, whose row r lists the successors
of state r mod S. It is [S, S] for the chain of one policy, and [A · S, S] for a whole model.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray

Matrix: TypeAlias = FloatArray | sparse.csr_array


class EndComponents(NamedTuple):
    """The maximal sets of states that a policy can stay in for ever, and move about in at will."""

    labels: IntArray  # [S] equal for the states of one component
    # [A, S] the actions that stay within their state's component. A state that has none is
    # transient under every policy, and its label means nothing.
    staying: BoolArray


class RouteToGoal(NamedTuple):
    """A policy that heads for some goal states."""

    policy: IntArray  # [S]
    reaches_goal: BoolArray  # [S] whether the goal can be reached from the state at all


def support_graph(matrix: Matrix) -> sparse.csr_array:
    """The graph of the positive entries of a dense or sparse matrix."""
    return sparse.csr_array(matrix > 0)


def entry_rows(matrix: sparse.csr_array) -> IntArray:
    """The row of each stored entry of a CSR matrix, to go with its `indices` and `data`."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def closed_classes(graph: sparse.csr_array) -> IntArray:
    """[S] the closed class of each state of a chain, counting from 0, or −1 if it is transient."""
    count, labels = csgraph.connected_components(graph, connection="strong")
    origins = labels[entry_rows(graph)]
    closed = np.ones(count, dtype=bool)
    closed[origins[origins != labels[graph.indices]]] = False
    return np.where(closed, np.cumsum(closed) - 1, -1)[labels]


def can_reach(graph: sparse.csr_array, goal: BoolArray) -> BoolArray:
    """[S] flags of the states from which a chain may get to one of the [S] flagged goal states."""
    if not goal.any():
        return goal
    return np.isfinite(csgraph.dijkstra(graph.T, indices=np.flatnonzero(goal), min_only=True))


def surely_reaching_actions(
    graph: sparse.csr_array, allowed: BoolArray, goal: BoolArray
) -> BoolArray:
    """Find the actions after which a policy can reach the goal with probability 1, and stay there.

    Args:
        graph: [A · S, S] the model's transitions.
        allowed: [A, S] the actions to choose from.
        goal: [S] flags.

    Returns:
        [A, S] flags.
    """
    while True:
        safe = sustainable_actions(graph, allowed & can_reach(_state_graph(graph, allowed), goal))
        if np.array_equal(safe, allowed):
            return safe
        allowed = safe


def sustainable_actions(graph: sparse.csr_array, usable: BoolArray) -> BoolArray:
    """Find the usable actions after which a policy can go on for ever with usable actions alone.

    An action is dropped if it may lead to a dead end, which is a state with no usable action left.
    That may make a dead end of its own state, and so on.

    Args:
        graph: [A · S, S] the model's transitions.
        usable: [A, S] flags.

    Returns:
        [A, S] flags.
    """
    num_states = graph.shape[1]
    usable = usable & ~(graph @ ~usable.any(axis=0)).reshape(usable.shape)
    if not usable.any():
        return usable
    row_is_usable, actions_left = usable.flatten(), usable.sum(axis=0)
    rows = np.flatnonzero(row_is_usable)
    arrivals = graph[rows].tocsc()
    # A work list, since a long chain loses one state at a time.
    dead_ends = list(np.flatnonzero((actions_left == 0) & (np.diff(arrivals.indptr) > 0)))
    while dead_ends:
        state = dead_ends.pop()
        for row in rows[arrivals.indices[arrivals.indptr[state] : arrivals.indptr[state + 1]]]:
            if row_is_usable[row]:
                row_is_usable[row] = False
                origin = row % num_states
                actions_left[origin] -= 1
                if not actions_left[origin]:
                    dead_ends.append(origin)
    return row_is_usable.reshape(usable.shape)


def find_end_components(graph: sparse.csr_array, allowed: BoolArray) -> EndComponents:
    """Find the maximal end components of a model.

    Each round takes the strongly connected components, and drops the actions that may leave their
    own, until there are none to drop.

    Args:
        graph: [A · S, S] the model's transitions.
        allowed: [A, S] the actions to choose from.
    """
    rows = entry_rows(graph)
    origins = rows % graph.shape[1]
    row_moves = np.zeros(allowed.size, dtype=bool)
    row_moves[rows[origins != graph.indices]] = True
    moves = row_moves.reshape(allowed.shape)
    # An action that only returns to its state always stays. Setting those aside lets a whole chain
    # of states that could each wait for ever be dropped in one round.
    candidates = allowed & moves
    while True:
        _, labels = csgraph.connected_components(
            _state_graph(graph, candidates), connection="strong"
        )
        staying = candidates.flatten()
        staying[rows[labels[origins] != labels[graph.indices]]] = False
        if np.array_equal(staying, candidates.ravel()):
            return EndComponents(labels, candidates | (allowed & ~moves))
        candidates = sustainable_actions(graph, staying.reshape(allowed.shape))


def route_to_goal(
    matrix: Matrix, allowed: BoolArray, policy: IntArray, goal: BoolArray
) -> RouteToGoal:
    """Change a policy so that it heads for the goal.

    Args:
        matrix: [A · S, S] transition probabilities.
        allowed: [A, S] the actions to choose from.
        policy: [S] the actions to keep in the goal, and wherever the goal cannot be reached.
        goal: [S] flags.
    """
    graph = support_graph(matrix)
    distance = csgraph.dijkstra(
        _state_graph(graph, allowed).T, indices=np.flatnonzero(goal), unweighted=True, min_only=True
    )
    reaches_goal = np.isfinite(distance)
    distance[~reaches_goal] = len(distance)
    rows = entry_rows(graph)
    may_come_nearer = np.zeros(allowed.size, dtype=bool)
    may_come_nearer[rows[distance[graph.indices] < distance[rows % len(distance)]]] = True
    # Any action that may come nearer gets there in the end, but one that mostly drifts away takes
    # very long. So of those actions, take the one with the least expected distance.
    expected_distance = np.where(may_come_nearer & allowed.ravel(), matrix @ distance, np.inf)
    heading = expected_distance.reshape(allowed.shape).argmin(axis=0)
    return RouteToGoal(np.where(goal | ~reaches_goal, policy, heading), reaches_goal)


def _state_graph(graph: sparse.csr_array, actions: BoolArray) -> sparse.csr_array:
    """[S, S] the moves that any of the [A, S] flagged actions can make."""
    rows = np.flatnonzero(actions)
    num_states = graph.shape[1]
    entries = np.ones(len(rows), dtype=bool), (rows % num_states, rows)
    return sparse.csr_array(entries, shape=(num_states, actions.size)) @ graph
