"""Aggregation multigrid, for the equations of a chain that mixes slowly.

A sweep over the states moves information by one step of the chain. A queue in heavy traffic takes
10⁵ steps to forget where it was, and so needs as many sweeps. But sweeps do make the error smooth,
and a smooth error can be found on a smaller chain, whose states are groups of neighbours. That
chain is treated in the same way, down to one that is small enough to factorise.

One *cycle* of this is a rough inverse of the matrix, and serves a Krylov method as its
preconditioner. The number of cycles that it needs hardly grows with the size of the chain.

References:
    Notay (2010), "An aggregation-based algebraic multigrid method".
    Horton and Leutenegger (1994), "A multi-level solution algorithm for steady-state Markov
    chains".
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pyamg.aggregation.aggregate import standard_aggregation
from pyamg.relaxation.relaxation import gauss_seidel
from pyamg.strength import classical_strength_of_connection
from scipy import sparse
from scipy.sparse import linalg

from smdp_jax.base.errors import RunError
from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.exact.states.index import Axis, hash_in_batches

# Tuning constants.
_COARSEST_STATES = 1_000
# A cycle visits each level twice as often as the one above, so each must be well under half its
# size.
_LEAST_SHRINKING = 3.5
_STRONG_LINK = 0.25  # of a state's strongest
_LEAST_SHARE = 1e-14  # of the highest flow, by which a state weighs in its group


def flow_scales(flow: FloatArray) -> FloatArray:
    """Return [S] factors on the rows of a matrix, to be applied before it is transposed.

    Flows differ by orders of magnitude between neighbours, so a group must share a relative
    correction, and not an absolute one (Horton and Leutenegger 1994).
    """
    size = np.abs(flow)
    return size + _LEAST_SHARE * size.max() if flow.any() else np.ones(len(flow))


def groups_of_neighbours(columns: list[np.ndarray]) -> list[IntArray]:
    """Return the group of each state at each level, given [S] each number that the states hold.

    A group is a cell of a grid over those numbers, whose longest axes are halved at each level.
    """
    positions = []
    for column in columns:
        axis = Axis.of(column)
        ranks = axis.positions(column) if axis else np.unique(column, return_inverse=True)[1]
        positions.append(ranks.astype(np.min_scalar_type(ranks.max())))
    levels: list[IntArray] = []
    while (size := len(positions[0])) > _COARSEST_STATES:
        firsts = np.arange(size)
        while len(firsts) * _LEAST_SHRINKING > size:
            longest = max(int(x.max()) for x in positions)
            positions = [x >> 1 if 2 * int(x.max()) >= longest else x for x in positions]
            hashes = hash_in_batches(positions, positions)
            _, firsts, cells = np.unique(hashes, return_index=True, return_inverse=True)
        # The groups keep the order of the states, in which a sweep follows the chain's moves.
        levels.append(np.argsort(np.argsort(firsts)).astype(np.int32)[cells])
        positions = [x[np.sort(firsts)] for x in positions]
    return levels


def _groups_of_linked_states(matrix: sparse.csr_array) -> IntArray:
    """[S] groups, for states that have no coordinates: each is a state with its strong links."""
    strong = classical_strength_of_connection(matrix, _STRONG_LINK)
    members = standard_aggregation(sparse.csr_array(strong + strong.T))[0].tocsr()
    groups = np.full(matrix.shape[0], members.shape[1], np.int32)  # those with no link share one
    groups[np.diff(members.indptr) > 0] = members.indices
    if (groups.max() + 1) * 2 > len(groups):
        raise RunError("the chain's states do not form groups")
    return groups


class _Level(NamedTuple):
    matrix: sparse.csr_array
    groups: IntArray  # [S]
    sums: sparse.csr_array  # [groups, S] adds up the members of each


class Multigrid:
    """A rough inverse of a sparse matrix such as I − D, with something added to its diagonal.

    Args:
        matrix: [S, S], with no positive entry off its diagonal.
        groups: From `groups_of_neighbours`. By default they are found from the matrix.
    """

    def __init__(self, matrix: sparse.csr_array, groups: Sequence[IntArray] | None = None) -> None:
        self._levels: list[_Level] = []
        while (size := matrix.shape[0]) > _COARSEST_STATES:
            own = groups[len(self._levels)] if groups else _groups_of_linked_states(matrix)
            shape = size, int(own.max()) + 1
            members = sparse.csr_array(
                (np.ones(size), own, np.arange(size + 1, dtype=np.int32)), shape
            )
            self._levels.append(_Level(matrix, own, members.T.tocsr()))
            by_group = sparse.csr_array((matrix.data, own[matrix.indices], matrix.indptr), shape)
            matrix = self._levels[-1].sums @ by_group
        try:
            self._coarsest = linalg.splu(matrix.tocsc())
        except RuntimeError:
            raise RunError("some policy may go on for ever while no time passes") from None

    @property
    def groups(self) -> list[IntArray]:
        return [level.groups for level in self._levels]

    def cycle(self, target: FloatArray, depth: int = 0) -> FloatArray:
        """Return x with matrix · x near [S] `target`, by a W-cycle."""
        if depth == len(self._levels):
            return self._coarsest.solve(target)
        matrix, groups, sums = self._levels[depth]
        solution = np.zeros(len(target))
        gauss_seidel(matrix, solution, target, sweep="symmetric")
        coarse_target = sums @ (target - matrix @ solution)
        correction = self.cycle(coarse_target, depth + 1)
        if depth + 1 < len(self._levels):
            remainder = coarse_target - self._levels[depth + 1].matrix @ correction
            correction += self.cycle(remainder, depth + 1)
        solution += correction[groups]
        gauss_seidel(matrix, solution, target, sweep="symmetric")
        return solution
