"""Drawing from a row of chances to within 2⁻⁴⁶, in single precision.

One float32 resolves a running sum near 1 to 6·10⁻⁸, which is all that a rare failure may have. So
each sum is kept in two parts, and each draw is made of two uniform numbers.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.pytrees import is_traced
from smdp_jax.base.schemas import stored

_CELL = 2.0**-23  # `uniforms` gives the centres of cells this wide


@stored("Thresholds", fields="coarse fine")
class Thresholds(NamedTuple):
    """Running sums `coarse + fine` along each row. Rounding never gives a chance of 0 a share."""

    coarse: Any
    fine: Any

    def search(self, row: tuple[Any, ...], first: Any, last: Any, width: int, draw: Any) -> Any:
        """The entry from `first` to `last`, at most `width` of them, that [2] uniforms pick."""
        levels, offset = (width - 1).bit_length(), (draw[1] - 0.5) * _CELL

        def halve(level: Any, entry: Any) -> Any:
            jump = 1 << (levels - 1 - level)
            place = *row, jnp.minimum(entry + jump - 1, last)
            gap = entry_at(self.coarse, *place) - draw[0]  # exact wherever it is small
            passed = gap + entry_at(self.fine, *place) <= offset
            return jnp.where(passed, entry + jump, entry).astype(jnp.int32)

        # The first entry whose sum exceeds the draw. Unrolled, XLA would repeat the search for each
        # use of its answer.
        return jax.lax.fori_loop(0, levels, halve, jnp.int32(first))


def dense_thresholds(chances: Any) -> Thresholds:
    """For rows along the last axis."""
    if is_traced(chances):

        def running(x: jax.Array) -> jax.Array:
            return jax.lax.cummax(jnp.where(x > 0, x.cumsum(axis=-1), 0), axis=x.ndim - 1)

        return _traced_thresholds(chances, running, lambda sums: sums[..., -1:])
    coarse, fine = (np.empty(chances.shape, np.float32) for _ in range(2))
    for matrix in np.ndindex(chances.shape[:-2]):  # one at a time, to spare memory
        sums = chances[matrix].cumsum(axis=-1)
        coarse[matrix] = sums
        sums /= np.where(sums[..., -1:] > 0, sums[..., -1:], 1)
        fine[matrix] = sums - coarse[matrix]
    return Thresholds(coarse, fine)


def sparse_thresholds(chances: Any, starts: Any, rows: Any) -> Thresholds:
    """For [N] chances in the given [N] rows, each row beginning at its place in `starts`."""
    if is_traced(chances):

        def add_within_row(left: Any, right: Any) -> Any:
            return jnp.where(left[1] == right[1], left[0] + right[0], right[0]), right[1]

        def running(x: jax.Array) -> jax.Array:
            return jax.lax.associative_scan(add_within_row, (x, rows))[0]

        return _traced_thresholds(chances, running, lambda sums: sums[starts[rows + 1] - 1])

    def within_rows(x: np.ndarray) -> np.ndarray:
        sums = np.cumsum(x)
        sums -= np.append(0, sums)[starts[rows]]
        sums[starts[1:] - 1] = 1
        return sums

    coarse = within_rows(chances).astype(np.float32)
    # Taking 1 off at the end of each row keeps the sum over all rows small, and so its digits.
    is_last = np.diff(rows, append=-1) != 0
    return Thresholds(coarse, (within_rows(chances - is_last) - coarse).astype(np.float32))


def _traced_thresholds(
    chances: jax.Array, running: Callable[..., Any], total: Callable[..., Any]
) -> Thresholds:
    chances = jax.lax.stop_gradient(chances)
    cells = jnp.floor(chances / _CELL) * _CELL  # whole cells add up with no rounding
    coarse, fine = running(cells), running(chances - cells)
    complete = (coarse == total(coarse)) & (fine == total(fine))
    # What the row has over 1 comes off every entry in proportion, and not off the last alone.
    fine -= (total(coarse) - 1 + total(fine)) * (coarse + fine)
    return Thresholds(jnp.where(complete, 1, coarse), jnp.where(complete, 0, fine))


def entry_at(table: Any, *place: Any) -> jax.Array:
    """One entry. Flattening the table first would keep a large model out of a single CPU kernel."""
    starts = [jnp.int32(index) for index in place]
    one = jax.lax.dynamic_slice(table, starts, (1,) * len(place), allow_negative_indices=False)
    return one.reshape(())
