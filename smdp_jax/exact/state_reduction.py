"""Solving the `chain_equations` by state reduction: eliminating one set of states at a time.

Split the states into a set E to eliminate and a set K to keep. Watched only while it is in K, the
chain is again a chain, with

    V  = (I − D_EE)⁻¹                 the expected visits to E before K is reached,
    D' = D_KK + D_KE V D_EK,
    τ' = τ_K + D_KE V τ_E,    and likewise for the rewards.

This repeats until one state of each closed class is left, its *root*, where the equations are
trivial. Substituting back, by h_E = V (r_E + D_EK h_K), then gives the other states.

The elimination is that of Grassmann, Taksar and Heyman (1985): the probability of leaving a state
is always the sum of the probabilities of going elsewhere, and never 1 less the probability of
staying. No probability is subtracted, so slow mixing costs no digits. The method is direct, and has
no tolerance. It fails only by `RunError`, if a large sparse chain would become dense.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from smdp_jax.base.errors import RunError
from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.exact.chain_equations import Occupancy, PoissonSolution
from smdp_jax.exact.connectivity import Matrix, entry_rows

# The next four are tuning constants, which trade memory against time.
_MAX_DENSE_STATES = 6_000  # whose matrix takes 288 MB
_MAX_FILL = 8  # times the entries that a larger, sparse chain starts with
_BLOCK_SIZE = 128  # states of a dense chain that are eliminated together
_MAX_SPARSE_DENSITY = 0.03  # beyond this share of entries, dense arithmetic is the quicker

SAMPLED_ROWS = 64  # by which a large matrix's structure is judged

# A state is not eliminated while its exit probability is below this share of others'. Roots are
# thus states where the chain lingers, and values that are measured from them stay small.
_PIVOT_THRESHOLD = 0.01
# Below this, an exit probability counts as 0, as the time that it takes to leave would overflow.
_NEGLIGIBLE = 1e-200


class _Elimination(NamedTuple):
    """One round, which eliminates E states and keeps K."""

    eliminated: IntArray  # [E] indices among the states that the round began with
    kept: IntArray  # [K]
    visits: Matrix  # [E, E] V
    inward: Matrix  # [K, E] D_KE
    outward: Matrix  # [E, K] D_EK


class _ReducedVector(NamedTuple):
    """A right-hand side, carried through every round."""

    at_roots: FloatArray  # [roots]
    at_eliminated: list[FloatArray]  # [E] for each round, for substituting back


class StateReduction:
    """A `ChainSolver` by elimination.

    Args:
        matrix: [S, S] D, dense or CSR.
        duration: [S] τ.
        discount_rate: γ.
    """

    def __init__(self, matrix: Matrix, duration: FloatArray, discount_rate: float) -> None:
        self.duration = duration
        self.discount_rate = discount_rate
        self.rounds: list[_Elimination] = []
        matrix = _drop_diagonal(matrix.copy())
        max_entries = _MAX_FILL * matrix.size  # a sparse matrix's size counts the entries stored
        while True:
            exits = matrix.sum(axis=1)
            if exits.max() <= _NEGLIGIBLE:
                break
            fits_densely = len(exits) <= _MAX_DENSE_STATES
            if not isinstance(matrix, np.ndarray) and fits_densely and not is_better_sparse(matrix):
                matrix = matrix.toarray()
            leaks = discount_rate * duration
            if isinstance(matrix, np.ndarray):
                eliminated, visits = _choose_dense_block(matrix, exits, leaks)
            else:
                eliminated, visits = _choose_independent_set(matrix, exits, leaks, max_entries)
            kept = np.delete(np.arange(len(exits)), eliminated)
            kept_rows = matrix[kept]
            inward, outward = _columns(kept_rows, eliminated), _columns(matrix[eliminated], kept)
            matrix = _columns(kept_rows, kept)
            matrix += inward @ (visits @ outward)
            matrix = _drop_diagonal(matrix)
            duration = duration[kept] + inward @ (visits @ duration[eliminated])
            self.rounds.append(_Elimination(eliminated, kept, visits, inward, outward))
        self.cycle_time = duration  # [roots] from each root until it is next visited
        self.has_one_class = len(duration) == 1

    def solve(self, reward: FloatArray, guess: FloatArray | None = None) -> PoissonSolution:
        root_gains = self._reduce(reward).at_roots / self.cycle_time
        if self.discount_rate or self.has_one_class:
            gains = np.full(len(reward), root_gains.max())
        else:
            gains = self._substitute_back(root_gains)
        if self.discount_rate:
            root_values = (root_gains - root_gains.max()) / self.discount_rate
        else:
            root_values = np.zeros(len(root_gains))
        excess = self._reduce(reward - gains * self.duration)
        return PoissonSolution(gains, self._substitute_back(root_values, excess))

    def values(self, reward: FloatArray) -> FloatArray:
        """[S] v with v = reward + D v, found directly and not as the sum g / γ + h."""
        reduced = self._reduce(reward)
        root_values = reduced.at_roots / (self.discount_rate * self.cycle_time)
        return self._substitute_back(root_values, reduced)

    def solve_transposed(self, inflow: FloatArray, total: float) -> FloatArray:
        reduced = self._reduce(inflow, transposed=True)
        if not self.has_one_class:
            root_flow = reduced.at_roots / (self.discount_rate * self.cycle_time)
            return self._substitute_back(root_flow, reduced, transposed=True)
        # The flow until the root is reached, and as many cycles from the root as make up the total.
        flow = self._substitute_back(np.zeros(1), reduced, transposed=True)
        cycle = self._substitute_back(np.ones(1), transposed=True)
        return flow + cycle * (total - flow @ self.duration) / (cycle @ self.duration)

    def occupancy(self) -> Occupancy:
        roots = len(self.cycle_time)
        # A recurrent state reaches only its own root, so it takes on that root's number.
        classes = np.rint(self._substitute_back(np.arange(roots, dtype=float))).astype(int)
        return Occupancy(self._substitute_back(np.ones(roots), transposed=True), classes)

    def _reduce(self, vector: FloatArray, transposed: bool = False) -> _ReducedVector:
        """Carry an [S] right-hand side to the roots."""
        at_eliminated = []
        for eliminated, kept, visits, inward, outward in self.rounds:
            part = vector[eliminated]
            at_eliminated.append(part)
            carried = part @ visits @ outward if transposed else inward @ (visits @ part)
            vector = vector[kept] + carried
        return _ReducedVector(vector, at_eliminated)

    def _substitute_back(
        self,
        solution: FloatArray,
        right_side: _ReducedVector | None = None,
        transposed: bool = False,
    ) -> FloatArray:
        """Extend a solution from the roots to every state. By default the right side is 0."""
        for number in reversed(range(len(self.rounds))):
            eliminated, kept, visits, inward, outward = self.rounds[number]
            part = 0.0 if right_side is None else right_side.at_eliminated[number]
            extended = np.empty(len(eliminated) + len(kept))
            extended[kept] = solution
            if transposed:
                extended[eliminated] = (part + solution @ inward) @ visits
            else:
                extended[eliminated] = visits @ (part + outward @ solution)
            solution = extended
        return solution


def is_better_sparse(matrix: Matrix) -> bool:
    """Whether a matrix is better handled as sparse. A dense one is judged on a sample of rows."""
    rows, columns = matrix.shape
    if columns <= 2 * _BLOCK_SIZE:
        return False
    if isinstance(matrix, np.ndarray):
        sample = matrix[:: rows // SAMPLED_ROWS]
        return bool(np.count_nonzero(sample) < _MAX_SPARSE_DENSITY * sample.size)
    return bool(matrix.nnz < _MAX_SPARSE_DENSITY * rows * columns)


def _columns(matrix: Matrix, columns: IntArray) -> Matrix:
    # Indexing would turn a dense matrix to column order, at several times the cost.
    return matrix.take(columns, axis=1) if isinstance(matrix, np.ndarray) else matrix[:, columns]


def _drop_diagonal(matrix: Matrix) -> Matrix:
    """Remove, in place, the probabilities of staying put, which the elimination never uses."""
    if isinstance(matrix, np.ndarray):
        np.fill_diagonal(matrix, 0)
    else:
        matrix.data[entry_rows(matrix) == matrix.indices] = 0
        matrix.eliminate_zeros()
    return matrix


def _choose_independent_set(
    matrix: sparse.csr_array, exits: FloatArray, leaks: FloatArray, max_entries: int
) -> tuple[IntArray, Matrix]:
    """Choose states of a sparse chain that add few entries, no two of them neighbours.

    Args:
        matrix: [S, S] D without its diagonal.
        exits: [S] its row sums.
        leaks: [S] γ τ, the weight that the discount takes from each row.
        max_entries: The most entries that a chain too large to be dense may grow to.

    Returns:
        The [E] states, and their [E, E] visits V, which are diagonal as no two are neighbours.
    """
    size = len(exits)
    origins, successors = entry_rows(matrix), matrix.indices
    # Markowitz's count: elimination joins each predecessor of a state to each of its successors.
    fill = np.diff(matrix.indptr) * np.bincount(successors, minlength=size)
    # The threshold is a share of the mean exit probability of the state's successors.
    threshold = _PIVOT_THRESHOLD * (matrix @ exits) / (exits + _NEGLIGIBLE)
    chosen = (exits > _NEGLIGIBLE) & (exits >= threshold)
    # Ties are broken at random, or a uniform chain would give up one state a round.
    cost = np.where(chosen, fill + np.random.default_rng(size).random(size), np.inf)
    chosen[np.where(cost[origins] > cost[successors], origins, successors)] = False
    states = np.flatnonzero(chosen)
    if size > _MAX_DENSE_STATES and matrix.nnz + fill[states].sum() > max_entries:
        raise RunError("reduction would make the chain dense")
    return states, sparse.diags_array(1 / (exits[states] + leaks[states]), format="csr")


def _choose_dense_block(
    matrix: FloatArray, exits: FloatArray, leaks: FloatArray
) -> tuple[IntArray, Matrix]:
    """Choose the states of a dense chain that are easiest to leave.

    The arguments are as for `_choose_independent_set`.

    Returns:
        The [E] states, and their [E, E] visits V, by Gauss-Jordan elimination within the block.
    """
    order = np.argsort(-exits, kind="stable")
    block, rest = order[:_BLOCK_SIZE], order[_BLOCK_SIZE:]
    size, rows = len(block), matrix[block]
    smallest_pivot = max(_NEGLIGIBLE, _PIVOT_THRESHOLD * exits[rest].max(initial=0))
    # Columns: moves within the block, moves out of it, the leak, and the visits so far.
    work = np.column_stack([rows[:, block], rows[:, rest].sum(axis=1), leaks[block], np.eye(size)])
    leak_column = size + 1
    remaining = np.ones(size, dtype=bool)
    for _ in range(size):
        leaving = work[:, :leak_column].sum(axis=1) * remaining
        pivot = leaving.argmax()
        if leaving[pivot] <= smallest_pivot:
            break
        work[pivot] /= leaving[pivot] + work[pivot, leak_column]
        work += np.outer(work[:, pivot], work[pivot])
        work[:, pivot] = 0
        np.fill_diagonal(work, 0)
        remaining[pivot] = False
    return block[~remaining], work[~remaining, leak_column + 1 :][:, ~remaining]
