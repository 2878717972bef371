"""Solving a chain by LU, which is faster than state reduction but loses digits to slow mixing."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse import csgraph, linalg

from smdp_jax.base.errors import RunError

# LU loses about as many digits as the solution is larger than the right-hand side.
_MAX_GROWTH = 1e4


class Factorisation:
    """The equations of a chain, factorised. See `Chain` for what each method returns.

    I − D is singular, or nearly so, along the constants. Adding the times to its first column mends
    that for one closed class, and the solution's first entry is then the gain.
    """

    single = True

    def __init__(self, matrix: Any, time: np.ndarray) -> None:
        self.unit, self.size = time.mean(), len(time)
        factorise = _sparse_lu if sparse.issparse(matrix) else _dense_lu
        self._solve = factorise(matrix, time / self.unit)
        probe = np.random.default_rng(0).uniform(-1, 1, self.size)
        if not abs(self._solve(probe, False)).max() <= _MAX_GROWTH:
            raise RunError("the chain mixes too slowly for LU")

    def solve(self, reward: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        solution = self._solve(reward, False)
        return np.full(len(reward), solution[0] / self.unit), solution

    def solve_transposed(self, inflow: np.ndarray, total: float) -> np.ndarray:
        return self._solve(np.append(inflow[0] + total / self.unit, inflow[1:]), True)

    def occupancy(self) -> tuple[np.ndarray, np.ndarray]:
        flow = self.solve_transposed(np.zeros(self.size), self.unit)
        return np.maximum(flow, 0), np.zeros(self.size, dtype=int)


def _dense_lu(matrix: np.ndarray, column: np.ndarray) -> Callable[[np.ndarray, bool], np.ndarray]:
    system = np.eye(len(column)) - matrix
    system[:, 0] += column
    with warnings.catch_warnings(action="ignore", category=scipy.linalg.LinAlgWarning):
        factors = scipy.linalg.lu_factor(system, overwrite_a=True, check_finite=False)
    return lambda b, transposed: scipy.linalg.lu_solve(factors, b, transposed, check_finite=False)


def _sparse_lu(matrix: Any, column: np.ndarray) -> Callable[[np.ndarray, bool], np.ndarray]:
    size = len(column)
    # SuperLU cannot be stopped once it fills in, so it gets only chains as flat as a plane grid.
    position = np.argsort(csgraph.reverse_cuthill_mckee(sparse.csr_matrix(matrix)))
    entries = matrix.tocoo()
    widest = min(5 * np.sqrt(size), 2 * np.sqrt(size) + 400)  # a large slab is no plane
    if abs(position[entries.row] - position[entries.col]).max(initial=0) > widest:
        raise RunError("the chain is too interconnected for LU")
    border = sparse.csr_array((column, (np.arange(size), np.zeros(size, int))), shape=matrix.shape)
    try:
        factors = linalg.splu((sparse.eye_array(size) - matrix + border).tocsc())
    except RuntimeError:
        raise RunError("the chain has several closed classes") from None
    return lambda b, transposed: factors.solve(b, "T" if transposed else "N")
