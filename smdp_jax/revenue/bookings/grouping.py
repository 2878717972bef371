"""Looking up, counting and adding within long columns, without a loop in Python.

>>> import numpy as np
>>> from smdp_jax.revenue.bookings import grouping
>>> grouping.find_indices(np.array([30, 5, 10]), known=np.array([10, 20, 30]))
array([ 2, -1,  0])
>>> grouping.rank_within_group(np.array([7, 3, 7, 7, 3]))
array([0, 0, 1, 2, 1])
>>> grouping.expand_ranges(first=np.array([10, 50]), sizes=np.array([3, 2]))
(array([0, 0, 0, 1, 1]), array([10, 11, 12, 50, 51]))
>>> grouping.rows_of_groups(np.array([0, 0, 1, 4, 4]), groups=np.array([4, 1]))
(array([0, 0, 1]), array([3, 4, 2]))
>>> grouping.sum_by_group(np.array([2, 0, 2]), np.array([1.0, 5.0, 0.5]), groups=4)
array([5. , 0. , 1.5, 0. ])
"""

import numpy as np

from smdp_jax.base.host_types import FloatArray, IntArray


def find_indices(values: np.ndarray, known: np.ndarray) -> IntArray:
    """The index of each value among the distinct `known` ones, or −1 if it is not there."""
    if not len(known):
        return np.full(np.shape(values), -1)
    order = np.argsort(known, kind="stable")
    index = order[np.minimum(np.searchsorted(known[order], values), len(known) - 1)]
    return np.where(known[index] == values, index, -1)


def rank_within_group(group: IntArray) -> IntArray:
    """For each entry, how many earlier ones are in the same group."""
    order = np.argsort(group, kind="stable")
    ranks = np.empty(len(group), int)
    ranks[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return ranks


def expand_ranges(first: IntArray | int, sizes: IntArray) -> tuple[IntArray, IntArray]:
    """Lay ranges of whole numbers end to end.

    Args:
        first: [ranges], where each starts.
        sizes: [ranges], how many numbers each has.

    Returns:
        The range that each number belongs to, and the number itself.
    """
    owner = np.repeat(np.arange(len(sizes)), sizes)
    return owner, (first - np.cumsum(sizes) + sizes)[owner] + np.arange(len(owner))


def rows_of_groups(sorted_column: IntArray, groups: IntArray) -> tuple[IntArray, IntArray]:
    """Find the rows of a sorted column that hold each of these groups.

    Returns:
        For each such row, the index of its group in `groups`, and the row itself.
    """
    first, end = np.searchsorted(sorted_column, [groups, groups + 1])
    return expand_ranges(first, end - first)


def safe_divide(amounts: np.ndarray, counts: np.ndarray, empty: float = 0.0) -> FloatArray:
    """`amounts / counts`, or `empty` where the count is not positive."""
    return np.where(counts > 0, amounts / np.where(counts > 0, counts, 1), empty)


def sum_by_group(group: IntArray, table: np.ndarray, groups: int) -> FloatArray:
    """Add up the rows of a [rows, ...] table to [groups, ...], by the [rows] `group` of each."""
    if table.ndim == 1:
        return np.bincount(group, table, groups).astype(float, copy=False)
    width = int(np.prod(table.shape[1:]))
    cells = (group[:, None] * width + np.arange(width)).ravel()
    sums = np.bincount(cells, table.ravel(), groups * width)
    return sums.reshape(groups, *table.shape[1:]).astype(float)
