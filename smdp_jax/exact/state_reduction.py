"""Solving a chain by taking its states out one set at a time.

This is Grassmann, Taksar and Heyman's elimination: the chance of leaving a state is always a sum of
the chances of going elsewhere, never 1 less the chance of staying. Nothing is subtracted, so slow
mixing costs no digits. One state of each closed class is left over, as its root.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from smdp_jax.base.errors import RunError
from smdp_jax.exact.connectivity import entry_rows

MAX_DENSE_STATES = 6_000
_MAX_FILL = 8  # times the entries that a large sparse chain starts with
_BLOCK = 128
# A state waits while it is this much harder to leave than others. Roots are thus states where the
# chain lingers, and values measured from them stay small.
_PATIENCE = 0.01
# Below this, the chance of leaving counts as none, as the time it takes would overflow.
_NEGLIGIBLE = 1e-200


class Level(NamedTuple):
    """One set of E states taken out, with K kept."""

    out: np.ndarray  # [E] indices among the states of the level
    kept: np.ndarray  # [K]
    visits: Any  # [E, E] before a kept state is reached
    encode: Any  # [K, E] weights
    decode: Any  # [E, K] weights


class Reduction:
    """The equations of a chain, solved directly. See `Chain` for what each method returns."""

    def __init__(self, matrix: Any, time: np.ndarray, rate: float) -> None:
        self.time, self.rate = time, rate
        self.levels: list[Level] = []
        matrix = _without_loops(matrix.copy())
        budget = _MAX_FILL * matrix.size  # of a sparse matrix, the entries stored
        while True:
            exits = matrix.sum(axis=1)
            if exits.max() <= _NEGLIGIBLE:
                break
            if sparse.issparse(matrix) and len(exits) <= MAX_DENSE_STATES and not is_thin(matrix):
                matrix = matrix.toarray()
            if sparse.issparse(matrix):
                out, visits = _unconnected_set(matrix, exits, rate * time, budget)
            else:
                out, visits = _block(matrix, exits, rate * time)
            kept = np.delete(np.arange(len(exits)), out)
            staying = matrix[kept]
            level = Level(out, kept, visits, _columns(staying, out), _columns(matrix[out], kept))
            matrix = _columns(staying, kept)
            matrix += level.encode @ (visits @ level.decode)
            matrix = _without_loops(matrix)
            time = time[kept] + level.encode @ (visits @ time[out])
            self.levels.append(level)
        self.root_time, self.single = time, len(time) == 1

    def solve(self, reward: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rates = self._fold(reward)[0] / self.root_time
        if self.rate or self.single:
            gains = np.full(len(reward), rates.max())
        else:
            gains = self._unfold(rates)
        roots = (rates - rates.max()) / self.rate if self.rate else np.zeros(len(rates))
        return gains, self._unfold(roots, self._fold(reward - gains * self.time)[1])

    def values(self, reward: np.ndarray) -> np.ndarray:
        at_roots, parts = self._fold(reward)
        return self._unfold(at_roots / (self.rate * self.root_time), parts)

    def solve_transposed(self, inflow: np.ndarray, total: float) -> np.ndarray:
        at_roots, parts = self._fold(inflow, transposed=True)
        if not self.single:
            return self._unfold(at_roots / (self.rate * self.root_time), parts, transposed=True)
        flow = self._unfold(np.zeros(1), parts, transposed=True)
        cycle = self._unfold(np.ones(1), transposed=True)
        return flow + cycle * (total - flow @ self.time) / (cycle @ self.time)

    def occupancy(self) -> tuple[np.ndarray, np.ndarray]:
        roots = len(self.root_time)
        classes = np.rint(self._unfold(np.arange(roots, dtype=float))).astype(int)
        return self._unfold(np.ones(roots), transposed=True), classes

    def _fold(self, vector: np.ndarray, transposed: bool = False) -> tuple[np.ndarray, list[Any]]:
        """Carry a right-hand side to the roots, keeping what each level needs on the way back."""
        parts = []
        for out, kept, visits, encode, decode in self.levels:
            parts.append(vector[out])
            carried = (
                vector[out] @ visits @ decode if transposed else encode @ (visits @ vector[out])
            )
            vector = vector[kept] + carried
        return vector, parts

    def _unfold(self, known: np.ndarray, parts: Any = None, transposed: bool = False) -> np.ndarray:
        """Extend a solution from the roots to every state."""
        for depth, (out, kept, visits, encode, decode) in reversed(list(enumerate(self.levels))):
            part = parts[depth] if parts else 0.0
            wider = np.empty(len(out) + len(kept))
            wider[kept] = known
            if transposed:
                wider[out] = (part + known @ encode) @ visits
            else:
                wider[out] = visits @ (part + decode @ known)
            known = wider
        return known


def is_thin(matrix: Any) -> bool:
    """Whether a matrix is better handled as sparse. A dense one is judged on a sample of rows."""
    if matrix.shape[1] <= 2 * _BLOCK:
        return False
    if sparse.issparse(matrix):
        return bool(matrix.nnz < 0.03 * matrix.shape[0] * matrix.shape[1])
    sample = matrix[:: matrix.shape[0] // 64]
    return bool(np.count_nonzero(sample) < 0.03 * sample.size)


def _columns(matrix: Any, columns: np.ndarray) -> Any:
    # Indexing would turn a dense matrix to column order, at several times the cost.
    return matrix[:, columns] if sparse.issparse(matrix) else matrix.take(columns, axis=1)


def _without_loops(matrix: Any) -> Any:
    if sparse.issparse(matrix):
        matrix.data[entry_rows(matrix) == matrix.indices] = 0
        matrix.eliminate_zeros()
    else:
        np.fill_diagonal(matrix, 0)
    return matrix


def _unconnected_set(
    matrix: Any, exits: np.ndarray, leaks: np.ndarray, budget: int
) -> tuple[np.ndarray, Any]:
    """States of a sparse chain that add little fill, no two of them neighbours."""
    size = len(exits)
    origins, ends = entry_rows(matrix), matrix.indices
    fill = np.diff(matrix.indptr) * np.bincount(ends, minlength=size)
    ready = (exits > _NEGLIGIBLE) & (exits >= _PATIENCE * (matrix @ exits) / (exits + _NEGLIGIBLE))
    # Ties are broken at random, or a uniform chain would give up one state a round.
    cost = np.where(ready, fill + np.random.default_rng(size).random(size), np.inf)
    ready[np.where(cost[origins] > cost[ends], origins, ends)] = False
    out = np.flatnonzero(ready)
    if size > MAX_DENSE_STATES and matrix.nnz + fill[out].sum() > budget:
        raise RunError("reduction would make the chain dense")
    return out, sparse.diags_array(1 / (exits[out] + leaks[out]), format="csr")


def _block(matrix: np.ndarray, exits: np.ndarray, leaks: np.ndarray) -> tuple[np.ndarray, Any]:
    """The states of a dense chain that are easiest to leave, by Gauss-Jordan elimination."""
    order = np.argsort(-exits, kind="stable")
    block, rest = order[:_BLOCK], order[_BLOCK:]
    size, rows = len(block), matrix[block]
    least = max(_NEGLIGIBLE, _PATIENCE * exits[rest].max(initial=0))
    # Columns: moves within the block, moves out of it, the leak, and the visits so far.
    work = np.column_stack([rows[:, block], rows[:, rest].sum(axis=1), leaks[block], np.eye(size)])
    waiting = np.ones(size, dtype=bool)
    for _ in range(size):
        leaving = work[:, : size + 1].sum(axis=1) * waiting
        state = leaving.argmax()
        if leaving[state] <= least:
            break
        work[state] /= leaving[state] + work[state, size + 1]
        work += np.outer(work[:, state], work[state])
        work[:, state] = 0
        np.fill_diagonal(work, 0)
        waiting[state] = False
    return block[~waiting], work[~waiting, size + 2 :][:, ~waiting]
