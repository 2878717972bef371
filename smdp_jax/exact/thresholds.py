"""Drawing from a row of probabilities to within 2⁻⁴⁶, in single precision.

This is inverse transform sampling: a uniform number is looked up among the row's running sums. One
float32 resolves a sum near 1 only to 6·10⁻⁸, which may be the whole probability of a rare failure.
So each sum is kept in two parts, and each draw is made of two uniform numbers.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.host_types import FloatArray
from smdp_jax.base.pytrees import is_traced
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, Numeric, SomeArray
from smdp_jax.loops.indexing import entry_at

_CELL = 2.0**-23  # `uniforms` gives the centres of cells this wide


@stored("Thresholds", fields="coarse fine")
class Thresholds(NamedTuple):
    """The running sums `coarse + fine` along each row of probabilities, and in their shape.

    Rounding never lets an entry whose probability is 0 be drawn.
    """

    coarse: SomeArray
    fine: SomeArray

    def search(
        self, row: tuple[Array, ...], first: Numeric, last: Numeric, width: int, draw: Array
    ) -> Array:
        """Find the first entry whose running sum exceeds the draw, by bisection.

        Args:
            row: The indices of all axes but the last, along which the search runs.
            first: The index of the row's first entry on that axis.
            last: That of its last.
            width: The most entries that any row has.
            draw: [2] uniform numbers. The first picks a cell, and the second a point within it.

        Returns:
            [] int32, an index from `first` to `last`.
        """
        levels = (width - 1).bit_length()
        fine_draw = (draw[1] - 0.5) * _CELL

        def bisect(level: Array, entry: Array) -> Array:
            jump = 1 << (levels - 1 - level)
            index = *row, jnp.minimum(entry + jump - 1, last)
            gap = entry_at(self.coarse, *index) - draw[0]  # exact wherever it is small
            is_below_draw = gap + entry_at(self.fine, *index) <= fine_draw
            return jnp.where(is_below_draw, entry + jump, entry).astype(jnp.int32)

        # If this were unrolled, XLA would repeat the search for each use of its answer.
        return jax.lax.fori_loop(0, levels, bisect, jnp.int32(first))


def dense_thresholds(probabilities: SomeArray) -> Thresholds:
    """The thresholds of rows that lie along the last axis."""
    if is_traced(probabilities):

        def running_sums(x: Array) -> Array:
            # An entry of 0 repeats the sum before it exactly, in whatever order XLA adds.
            return jax.lax.cummax(jnp.where(x > 0, x.cumsum(axis=-1), 0), axis=x.ndim - 1)

        return _traced_thresholds(probabilities, running_sums, lambda sums: sums[..., -1:])
    coarse, fine = (np.empty(probabilities.shape, np.float32) for _ in range(2))
    for matrix in np.ndindex(probabilities.shape[:-2]):  # one at a time, to spare memory
        sums = probabilities[matrix].cumsum(axis=-1)
        coarse[matrix] = sums
        sums /= np.where(sums[..., -1:] > 0, sums[..., -1:], 1)
        fine[matrix] = sums - coarse[matrix]
    return Thresholds(coarse, fine)


def sparse_thresholds(probabilities: SomeArray, starts: SomeArray, rows: SomeArray) -> Thresholds:
    """The thresholds of [N] probabilities, given their pattern's `starts` and `rows`."""
    if is_traced(probabilities):

        def add_within_row(
            left: tuple[Array, Array], right: tuple[Array, Array]
        ) -> tuple[Array, Array]:
            (left_sum, left_row), (right_sum, right_row) = left, right
            return jnp.where(left_row == right_row, left_sum + right_sum, right_sum), right_row

        def running_sums(x: Array) -> Array:
            sums, _ = jax.lax.associative_scan(add_within_row, (x, rows))
            return sums

        return _traced_thresholds(
            probabilities, running_sums, lambda sums: sums[starts[rows + 1] - 1]
        )

    def sums_within_rows(x: SomeArray) -> FloatArray:
        sums = np.cumsum(x)
        sums -= np.append(0, sums)[starts[rows]]
        sums[starts[1:] - 1] = 1
        return sums

    coarse = sums_within_rows(probabilities).astype(np.float32)
    # Taking 1 off at the end of each row keeps the sum over all rows small, and so its digits.
    is_last = np.diff(rows, append=-1) != 0
    fine = sums_within_rows(probabilities - is_last) - coarse
    return Thresholds(coarse, fine.astype(np.float32))


def _traced_thresholds(
    probabilities: SomeArray,
    running_sums: Callable[[Array], Array],
    row_total: Callable[[Array], Array],
) -> Thresholds:
    """Thresholds with no double precision to hand. `row_total` picks each row's last sum."""
    constant = jax.lax.stop_gradient(jnp.asarray(probabilities))
    whole_cells = jnp.floor(constant / _CELL) * _CELL  # which add up with no rounding
    coarse, fine = running_sums(whole_cells), running_sums(constant - whole_cells)
    is_complete = (coarse == row_total(coarse)) & (fine == row_total(fine))
    # What the row has over 1 comes off every entry in proportion, and not off the last alone.
    fine -= (row_total(coarse) - 1 + row_total(fine)) * (coarse + fine)
    return Thresholds(jnp.where(is_complete, 1, coarse), jnp.where(is_complete, 0, fine))
