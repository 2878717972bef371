"""Sparse matrices as lists of entries, in which one place may come several times."""

from typing import Any, NamedTuple

import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.exact.finite_model import SparsityPattern


class Entries(NamedTuple):
    """The N stored entries of an [A, S, S] array, by place and then in the order given."""

    places: np.ndarray  # [N] indices into the flattened array
    values: np.ndarray  # [N]
    shape: tuple[int, ...]

    @staticmethod
    def of(matrices: list[Any]) -> "Entries":
        """From one SciPy COO matrix for each action."""
        shape = (len(matrices), *matrices[0].shape)
        places = [np.ravel_multi_index((a, *m.coords), shape) for a, m in enumerate(matrices)]
        values = [m.data for m in matrices]
        return _in_order(np.concatenate(places), np.concatenate(values).astype(float), shape)

    @property
    def has_repeats(self) -> bool:
        return bool((np.diff(self.places) == 0).any())

    def merged(self) -> "Entries":
        """With the entries of each place added up."""
        firsts = np.flatnonzero(np.diff(self.places, prepend=-1))
        return Entries(self.places[firsts], np.add.reduceat(self.values, firsts), self.shape)

    def with_loops(self, states: np.ndarray) -> "Entries":
        """With every row of the [S] flagged states replaced by a sure return to that state."""
        actions, size = self.shape[:2]
        kept = ~states[self.places // size % size]
        loops = np.arange(actions)[:, None] * size**2 + np.flatnonzero(states) * (size + 1)
        values = np.append(self.values[kept], np.ones(loops.size))
        return _in_order(np.append(self.places[kept], loops), values, self.shape)

    def beside(self, name: str, places: np.ndarray, used: Any) -> np.ndarray:
        """The values at P's sorted `places`. Repeated entries pair off with P's, in order."""
        first = np.searchsorted(self.places, places)
        count = np.searchsorted(self.places, places, side="right") - first
        if self.has_repeats:
            first_in_p = np.searchsorted(places, places)
            count_in_p = np.searchsorted(places, places, side="right") - first_in_p
            for i in np.flatnonzero(used & (count > 1) & (count != count_in_p))[:1]:
                place = ", ".join(map(str, np.unravel_index(places[i], self.shape)))
                raise InputError(
                    f"{name}[{place}] is stored {count[i]} times, and P[{place}] {count_in_p[i]}: "
                    f"give {name} one entry there, or one for each of P's. To add the entries up, "
                    "call sum_duplicates() first"
                )
            first += np.minimum(np.arange(len(places)) - first_in_p, np.maximum(count - 1, 0))
        return np.where(count > 0, np.append(self.values, 0.0)[first], 0.0)

    def pattern(self) -> SparsityPattern:
        """Where the entries other than 0 lie."""
        rows, successors = np.divmod(self.places[self.values != 0], self.shape[2])
        widths = np.bincount(rows, minlength=self.shape[0] * self.shape[1])
        starts = np.append(0, np.cumsum(widths)).astype(np.int32)
        return SparsityPattern(
            starts, rows.astype(np.int32), successors.astype(np.int32), int(widths.max())
        )


def _in_order(places: np.ndarray, values: np.ndarray, shape: tuple[int, ...]) -> Entries:
    order = np.argsort(places, kind="stable")
    return Entries(places[order], values[order], shape)
