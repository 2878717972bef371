"""Rates that are a product of effects, each shrunk by as much as the data call for.

This is a quasi-Poisson regression with a normal prior on each term. The priors' variances maximise
the marginal likelihood, by Schall's updates, so a term that explains nothing fades away by itself.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

_ITERATIONS = 8
_LONGEST_STEP = 1.5  # in the logarithm of any one rate
_LEAST_DISPERSION = 1e-4
# Until the data say otherwise, effects are about 15%. This belief weighs a tenth of one effect.
_USUAL_VARIANCE, _BELIEF = 0.15**2, 0.1


class Term(NamedTuple):
    """Some of a design's columns, of which each row touches M."""

    columns: np.ndarray  # [rows, M]
    weights: np.ndarray  # [rows, M]
    size: int

    def by(self, other: "Term") -> "Term":
        """The interaction of two terms."""
        columns = self.columns[:, :, None] * other.size + other.columns[:, None, :]
        weights = self.weights[:, :, None] * other.weights[:, None, :]
        shape = len(columns), columns.shape[1] * columns.shape[2]
        return Term(columns.reshape(shape), weights.reshape(shape), self.size * other.size)


def levels(codes: np.ndarray, size: int) -> Term:
    """An effect for each code. A negative code has none."""
    return Term(np.maximum(codes, 0)[:, None], (codes >= 0)[:, None].astype(float), size)


def slope(values: np.ndarray) -> Term:
    return Term(np.zeros((len(values), 1), int), values[:, None], 1)


def broken_line(position: np.ndarray, knots: int) -> Term:
    """Straight between knots at 0, 1, 2 and so on. Past the last, it returns to the first."""
    left = np.floor(position).astype(int)
    share = position - left
    columns = np.column_stack([left, left + 1]) % knots
    return Term(columns, np.column_stack([1 - share, share]), knots)


def design(terms: Sequence[Term]) -> sparse.csr_array:
    starts = np.cumsum([0, *(term.size for term in terms)])
    columns = np.hstack([term.columns + at for term, at in zip(terms, starts, strict=False)])
    weights = np.hstack([term.weights for term in terms])
    rows, each = columns.shape
    pointers = np.arange(rows + 1) * each
    return sparse.csr_array((weights.ravel(), columns.ravel(), pointers), (rows, starts[-1]))


def factors(terms: Sequence[Term], effects: np.ndarray) -> np.ndarray:
    """[rows] what these rows' exposure is multiplied by."""
    return np.exp(design(terms) @ effects)


def fit_effects(
    terms: Sequence[Term], amounts: np.ndarray, exposure: np.ndarray, group: np.ndarray
) -> np.ndarray:
    """The logarithms of effects such that `amounts` ≈ `exposure` × `factors`. No exposure is 0.

    Each `group` of rows has its own dispersion, so that a class which books in parties counts for
    less. None is steadier than Poisson.
    """
    whole = design(terms)
    seen = np.unique(whole.indices[whole.data != 0])
    x = whole[:, seen]
    x.eliminate_zeros()
    transposed, weighted = x.T.tocsr(), x.copy()
    owner = np.repeat(np.arange(len(terms)), [term.size for term in terms])
    term = owner[seen]
    variance = np.full(len(terms), 4 * _USUAL_VARIANCE)
    mean, expected, freedom = np.zeros(len(seen)), exposure, 1.0
    for _ in range(_ITERATIONS):
        dispersion = dispersions(amounts, expected, group, 1, freedom)[group]
        weighted.data = x.data * np.repeat(expected / dispersion, np.diff(x.indptr))
        information = (transposed @ weighted).toarray()
        information[np.diag_indices(len(seen))] += 1 / variance[term]
        # The covariance is root.T @ root.
        root, _ = linalg.lapack.dtrtri(linalg.cholesky(information, lower=True), lower=True)
        score = transposed @ ((amounts - expected) / dispersion) - mean / variance[term]
        step = root @ score @ root
        mean = mean + step / max(np.abs(x @ step).max() / _LONGEST_STEP, 1)
        expected = exposure * np.exp(x @ mean)
        used = np.bincount(term, 1 - np.einsum("ij,ij->j", root, root) / variance[term], len(terms))
        squares = np.bincount(term, mean**2, len(terms))
        variance = (squares + _BELIEF * _USUAL_VARIANCE) / (used + _BELIEF)
        freedom = max(1 - used.sum() / len(amounts), 0.1)
    effects = np.zeros(len(owner))
    effects[seen] = mean
    return effects


def dispersions(
    amounts: np.ndarray, expected: np.ndarray, group: np.ndarray, least: float, freedom: float = 1.0
) -> np.ndarray:
    """[groups] variance over mean. Rows that expect under one event weigh less: they are wild."""
    weight = np.minimum(expected, 1)
    squares = np.bincount(group, (amounts - expected) ** 2 / np.maximum(expected, 1))
    rows = np.bincount(group, weight)
    # A group of few rows leans on the others.
    pooled = squares.sum() / max(rows.sum(), 1e-9)
    return np.maximum((squares + 3 * pooled) / (rows + 3) / freedom, max(least, _LEAST_DISPERSION))


def credible(
    came: np.ndarray, due: np.ndarray, axis: int | tuple[int, ...] | None, most: float = np.inf
) -> np.ndarray:
    """Ratios of Poisson counts, shrunk towards 1 by how far they differ along an axis.

    This is Bühlmann's credibility, with its variance by the method of moments, up to `most`.
    """
    excess, size = (np.sum(x, axis, keepdims=True) for x in ((came - due) ** 2 - due, due**2))
    variance = np.clip(excess / np.maximum(size, 1e-9), 1e-6, most)
    return (1 + variance * came) / (1 + variance * due)
