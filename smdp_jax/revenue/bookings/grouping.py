"""Looking up and counting within long columns."""

import numpy as np


def find_indices(codes: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Each code's place among the distinct `known`, or −1."""
    if not len(known):
        return np.full(np.shape(codes), -1)
    order = np.argsort(known, kind="stable")
    place = order[np.minimum(np.searchsorted(known[order], codes), len(known) - 1)]
    return np.where(known[place] == codes, place, -1)


def rank_within_group(group: np.ndarray) -> np.ndarray:
    """How many earlier entries have the same group as each."""
    order = np.argsort(group, kind="stable")
    places = np.empty(len(group), int)
    places[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return places


def expand_ranges(first: np.ndarray | int, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Runs of `sizes` numbers from each `first`, end to end: which run each is in, and each."""
    run = np.repeat(np.arange(len(sizes)), sizes)
    return run, (first - np.cumsum(sizes) + sizes)[run] + np.arange(len(run))


def rows_of_groups(rising: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `spans`, for the rows of a column that hold each of these groups."""
    first, end = np.searchsorted(rising, [groups, groups + 1])
    return expand_ranges(first, end - first)


def safe_divide(amounts: np.ndarray, counts: np.ndarray, empty: float = 0.0) -> np.ndarray:
    """`amounts / counts`, or `empty` where there is no count."""
    return np.where(counts > 0, amounts / np.where(counts > 0, counts, 1), empty)


def sum_by_group(group: np.ndarray, table: np.ndarray, groups: int) -> np.ndarray:
    """[groups, ...] the sums of the rows of a table."""
    width = int(np.prod(table.shape[1:]))
    cells = (group[:, None] * width + np.arange(width)).ravel()
    return np.bincount(cells, table.ravel(), groups * width).reshape(groups, *table.shape[1:]) * 1.0
