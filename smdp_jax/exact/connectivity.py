"""What can reach what. A graph is a sparse [rows, S] matrix whose row r leaves state r mod S."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph


def support(matrix: Any) -> Any:
    """The graph of the positive entries of a dense or sparse matrix."""
    return sparse.csr_array(matrix > 0)


def entry_rows(matrix: Any) -> np.ndarray:
    """The row of each stored entry of a CSR matrix."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def closed_classes(graph: Any) -> np.ndarray:
    """[S] the closed class of each state of a chain, counting from 0, or −1 if it is transient."""
    count, labels = csgraph.connected_components(graph, connection="strong")
    origins = labels[entry_rows(graph)]
    closed = np.ones(count, dtype=bool)
    closed[origins[origins != labels[graph.indices]]] = False
    return np.where(closed, np.cumsum(closed) - 1, -1)[labels]


def reaching(graph: Any, goal: np.ndarray) -> np.ndarray:
    """[S] flags of the states from which a chain may get to one of the flagged `goal` states."""
    if not goal.any():
        return goal
    return np.isfinite(csgraph.dijkstra(graph.T, indices=np.flatnonzero(goal), min_only=True))


def surely_reaching(graph: Any, allowed: np.ndarray, goal: np.ndarray) -> np.ndarray:
    """[A, S] the pairs after which a policy can make sure of the `goal` states, and stay there."""
    while True:
        safe = sustainable(graph, allowed & reaching(_merged(graph, allowed), goal))
        if np.array_equal(safe, allowed):
            return safe
        allowed = safe


def sustainable(graph: Any, usable: np.ndarray) -> np.ndarray:
    """[A, S] those `usable` pairs from which a policy can go on for ever with usable pairs."""
    states = graph.shape[1]
    usable = usable & ~(graph @ ~usable.any(axis=0)).reshape(usable.shape)
    if not usable.any():
        return usable
    flat, remaining = usable.flatten(), usable.sum(axis=0)
    rows = np.flatnonzero(flat)
    arrivals = graph[rows].tocsc()
    # A work list, since a long chain loses one state at a time.
    lost = list(np.flatnonzero((remaining == 0) & (np.diff(arrivals.indptr) > 0)))
    while lost:
        state = lost.pop()
        for row in rows[arrivals.indices[arrivals.indptr[state] : arrivals.indptr[state + 1]]]:
            if flat[row]:
                flat[row] = False
                remaining[row % states] -= 1
                if not remaining[row % states]:
                    lost.append(row % states)
    return flat.reshape(usable.shape)


def end_components(graph: Any, allowed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The largest sets of states that a policy can stay in for ever, and move about in at will.

    Returns a label for each state, and the [A, S] pairs that stay within their state's set. A state
    with no such pair is transient under every policy.
    """
    rows = entry_rows(graph)
    origins = rows % graph.shape[1]
    moves = np.zeros(allowed.size, dtype=bool)
    moves[rows[origins != graph.indices]] = True
    # A pair that only returns to its state always stays. Setting those aside lets a whole chain of
    # states that could each wait for ever be dropped in one round.
    inside = allowed & moves.reshape(allowed.shape)
    while True:
        labels = csgraph.connected_components(_merged(graph, inside), connection="strong")[1]
        staying = inside.flatten()
        staying[rows[labels[origins] != labels[graph.indices]]] = False
        if np.array_equal(staying, inside.ravel()):
            return labels, inside | (allowed & ~moves.reshape(allowed.shape))
        inside = sustainable(graph, staying.reshape(allowed.shape))


def route(
    matrix: Any, allowed: np.ndarray, policy: np.ndarray, goal: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A policy that heads for the `goal` states and is unchanged in them, and who can get there."""
    graph = support(matrix)
    distance = csgraph.dijkstra(
        _merged(graph, allowed).T, indices=np.flatnonzero(goal), unweighted=True, min_only=True
    )
    reaches = np.isfinite(distance)
    distance[~reaches] = len(distance)
    rows = entry_rows(graph)
    nearer = np.zeros(allowed.size, dtype=bool)
    nearer[rows[distance[graph.indices] < distance[rows % len(distance)]]] = True
    # Any action that may come nearer gets there in the end, but one that drifts away takes an age.
    expected = np.where(nearer & allowed.ravel(), matrix @ distance, np.inf)
    heading = expected.reshape(allowed.shape).argmin(axis=0)
    return np.where(goal | ~reaches, policy, heading), reaches


def _merged(graph: Any, pairs: np.ndarray) -> Any:
    """[S, S] the moves that some pair among [A, S] `pairs` can make."""
    rows = np.flatnonzero(pairs)
    states = graph.shape[1]
    flags = np.ones(len(rows), dtype=bool)
    return sparse.csr_array((flags, (rows % states, rows)), shape=(states, pairs.size)) @ graph
