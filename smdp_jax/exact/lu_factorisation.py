"""Solving the `chain_equations` by LU factorisation, for a discount or one closed class.

I − D is singular, or nearly so, along the constant vectors. Adding τ to its first column mends
that, so the system that is factorised is

    (I − D) x + τ · x[0] / mean(τ) = r.

Its solution x serves as the relative values, and x[0] / mean(τ) is the gain.

LU is faster than state reduction, but it loses about as many digits as the solution is larger than
the right-hand side, which is many if the chain mixes slowly. So the factors are tried on a random
right-hand side, and refused with a `RunError` if that shows a loss of more than four digits.
"""

import warnings
from collections.abc import Callable

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse import csgraph, linalg

from smdp_jax.base.errors import RunError
from smdp_jax.base.host_types import FloatArray
from smdp_jax.exact.chain_equations import Occupancy, PoissonSolution
from smdp_jax.exact.connectivity import Matrix

# From a right-hand side, and whether to transpose the system, to the solution.
_Substitution = Callable[[FloatArray, bool], FloatArray]

_MAX_GROWTH = 1e4  # leaves 12 of the 16 digits of double precision


class LUSolver:
    """A `ChainSolver` by LAPACK for a dense [S, S] matrix D, and by SuperLU for a sparse one."""

    has_one_class = True

    def __init__(self, matrix: Matrix, duration: FloatArray) -> None:
        self.mean_duration = duration.mean()
        self.num_states = len(duration)
        factorise = _dense_lu if isinstance(matrix, np.ndarray) else _sparse_lu
        self._substitute = factorise(matrix, duration / self.mean_duration)
        probe = np.random.default_rng(0).uniform(-1, 1, self.num_states)
        if not abs(self._substitute(probe, False)).max() <= _MAX_GROWTH:
            raise RunError("the chain mixes too slowly for LU")

    def solve(self, reward: FloatArray, guess: FloatArray | None = None) -> PoissonSolution:
        solution = self._substitute(reward, False)
        return PoissonSolution(np.full(len(reward), solution[0] / self.mean_duration), solution)

    def solve_transposed(self, inflow: FloatArray, total: float) -> FloatArray:
        return self._substitute(np.append(inflow[0] + total / self.mean_duration, inflow[1:]), True)

    def occupancy(self) -> Occupancy:
        flow = self.solve_transposed(np.zeros(self.num_states), self.mean_duration)
        return Occupancy(np.maximum(flow, 0), np.zeros(self.num_states, dtype=int))


def _dense_lu(matrix: FloatArray, column: FloatArray) -> _Substitution:
    """Factorise I − matrix, with `column` added to its first column."""
    system = np.eye(len(column)) - matrix
    system[:, 0] += column
    with warnings.catch_warnings(action="ignore", category=scipy.linalg.LinAlgWarning):
        factors = scipy.linalg.lu_factor(system, overwrite_a=True, check_finite=False)
    return lambda b, transposed: scipy.linalg.lu_solve(factors, b, transposed, check_finite=False)


def _sparse_lu(matrix: sparse.csr_array, column: FloatArray) -> _Substitution:
    """As `_dense_lu`, or a `RunError` if the factors might fill in."""
    size = len(column)
    # SuperLU cannot be stopped once it fills in, so the bandwidth is checked first.
    position = np.argsort(csgraph.reverse_cuthill_mckee(sparse.csr_matrix(matrix)))
    entries = matrix.tocoo()
    if abs(position[entries.row] - position[entries.col]).max(initial=0) > _max_bandwidth(size):
        raise RunError("the chain is too interconnected for LU")
    border = sparse.csr_array((column, (np.arange(size), np.zeros(size, int))), shape=matrix.shape)
    try:
        factors = linalg.splu((sparse.eye_array(size) - matrix + border).tocsc())
    except RuntimeError:
        raise RunError("the chain has several closed classes") from None
    return lambda b, transposed: factors.solve(b, "T" if transposed else "N")


def _max_bandwidth(size: int) -> float:
    """The widest band for SuperLU: a few times that of a plane grid, which is √size.

    The multiples are tuning constants. The second is the tighter on a large chain, where it keeps
    out a three-dimensional grid that is only a few layers thick.
    """
    return min(5 * np.sqrt(size), 2 * np.sqrt(size) + 400)
