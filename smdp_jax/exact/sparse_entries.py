"""Sparse [A, S, S] arrays as lists of entries, in which one index may come several times.

SciPy adds repeated entries up as soon as it computes with them. But a user may mean them as
separate outcomes: two ways to reach the same next state, with different rewards or times. So they
are kept apart here until the probabilities and the payoffs have been paired off.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.exact.finite_model import SparsityPattern

if TYPE_CHECKING:
    from scipy import sparse  # slow to import


class SparseEntries(NamedTuple):
    """The N stored entries of an [A, S, S] array, by index and then in the order given."""

    indices: IntArray  # [N] into the flattened array
    values: FloatArray  # [N]
    shape: tuple[int, ...]

    @staticmethod
    def from_matrices(matrices: "list[sparse.coo_array]") -> "SparseEntries":
        """From one COO matrix for each action."""
        shape = (len(matrices), *matrices[0].shape)
        indices = [
            np.ravel_multi_index((action, *matrix.coords), shape)
            for action, matrix in enumerate(matrices)
        ]
        values = np.concatenate([matrix.data for matrix in matrices]).astype(float)
        return _sorted_entries(np.concatenate(indices), values, shape)

    @property
    def has_repeats(self) -> bool:
        return bool((np.diff(self.indices) == 0).any())

    def sum_repeats(self) -> "SparseEntries":
        """With the entries of each index added up."""
        firsts = np.flatnonzero(np.diff(self.indices, prepend=-1))
        return SparseEntries(self.indices[firsts], np.add.reduceat(self.values, firsts), self.shape)

    def with_self_loops(self, states: BoolArray) -> "SparseEntries":
        """With every row of the [S] flagged states replaced by a single 1, on the diagonal."""
        actions, size = self.shape[:2]
        kept = ~states[self.indices // size % size]
        loops = np.arange(actions)[:, None] * size**2 + np.flatnonzero(states) * (size + 1)
        values = np.append(self.values[kept], np.ones(loops.size))
        return _sorted_entries(np.append(self.indices[kept], loops), values, self.shape)

    def values_at(self, name: str, indices: IntArray, possible: BoolArray | bool) -> FloatArray:
        """Look up a payoff for each of P's entries. Repeated entries pair off with P's, in order.

        Args:
            name: The user's name for this array.
            indices: [M] those of P's entries, sorted.
            possible: [M] flags of the entries whose probability is not 0.

        Returns:
            [M] values, which are 0 where none is stored.

        Raises:
            InputError: If a possible entry is stored neither once, nor as often as in P.
        """
        position = np.searchsorted(self.indices, indices)
        count = np.searchsorted(self.indices, indices, side="right") - position
        if self.has_repeats:
            first_in_p = np.searchsorted(indices, indices)
            count_in_p = np.searchsorted(indices, indices, side="right") - first_in_p
            unpaired = possible & (count > 1) & (count != count_in_p)
            if unpaired.any():
                i = unpaired.argmax()
                index = ", ".join(map(str, np.unravel_index(indices[i], self.shape)))
                raise InputError(
                    f"{name}[{index}] is stored {count[i]} times, and P[{index}] {count_in_p[i]}: "
                    f"give {name} one entry there, or one for each of P's. To add the entries up, "
                    "call sum_duplicates() first"
                )
            position += np.minimum(np.arange(len(indices)) - first_in_p, np.maximum(count - 1, 0))
        return np.where(count > 0, np.append(self.values, 0.0)[position], 0.0)

    def pattern(self) -> SparsityPattern:
        """Where the entries other than 0 lie."""
        actions, size = self.shape[:2]
        rows, successors = np.divmod(self.indices[self.values != 0], size)
        return SparsityPattern.from_rows(rows, successors, actions * size)


def _sorted_entries(indices: IntArray, values: FloatArray, shape: tuple[int, ...]) -> SparseEntries:
    order = np.argsort(indices, kind="stable")
    return SparseEntries(indices[order], values[order], shape)
