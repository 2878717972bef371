"""Rates that are a product of effects, each shrunk by as much as the data call for.

This is a quasi-Poisson regression with a normal prior on the effects of each term t:

    E[y_i] = μ_i = exposure_i · exp(x_iᵀ β),    Var(y_i) = φ μ_i,    β_j ~ Normal(0, σ²_t).

Each iteration takes one Newton step for β, and updates the prior variances as in Schall (1991),

    σ²_t = Σ_{j in t} β_j² / Σ_{j in t} (1 − Var(β_j | y) / σ²_t),

whose fixed point approximately maximises the marginal likelihood. So a term that explains nothing
fades away by itself. Each group of rows has its own dispersion φ, from Pearson's residuals.

`credibility_ratios` is the closed form of the same idea, for a single term.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from smdp_jax.base.host_types import FloatArray, IntArray

_ITERATIONS = 8  # a fixed number, which trades the last digits of the variances for speed
_MAX_STEP = 1.5  # in the logarithm of any one rate, so that Newton's method cannot overshoot far
# Until the data say otherwise, effects are about 15%. That prior weighs a tenth of one effect.
_PRIOR_VARIANCE, _PRIOR_WEIGHT = 0.15**2, 0.1
_FIRST_VARIANCE = 4 * _PRIOR_VARIANCE  # wider, so that the first steps let real effects show
_MIN_RESIDUAL_SHARE = 0.1  # of the rows' degrees of freedom, however many the effects use up
_MIN_DISPERSION = 1e-4  # since dispersions are divided by
_PRIOR_ROWS = 3  # A group's dispersion leans on that of all groups, as if by so many rows.


class Term(NamedTuple):
    """A block of columns of the design matrix, whose effects share one prior variance."""

    columns: IntArray  # [rows, entries], the few columns in which each row is not 0
    weights: FloatArray  # [rows, entries], its values there
    size: int  # the number of columns

    def by(self, other: "Term") -> "Term":
        """The interaction of two terms."""
        columns = self.columns[:, :, None] * other.size + other.columns[:, None, :]
        weights = self.weights[:, :, None] * other.weights[:, None, :]
        shape = len(columns), columns.shape[1] * columns.shape[2]
        return Term(columns.reshape(shape), weights.reshape(shape), self.size * other.size)


def categorical_term(codes: IntArray, size: int) -> Term:
    """An effect for each of `size` codes. A row with a negative code has none."""
    return Term(np.maximum(codes, 0)[:, None], (codes >= 0)[:, None].astype(float), size)


def linear_term(values: FloatArray) -> Term:
    """One effect, in proportion to each row's value."""
    return Term(np.zeros((len(values), 1), int), values[:, None], 1)


def piecewise_linear_term(position: FloatArray, knots: int) -> Term:
    """Effects at 0, 1, 2 and so on, and straight lines between. The last joins the first."""
    left = np.floor(position).astype(int)
    share = position - left
    columns = np.column_stack([left, left + 1]) % knots
    return Term(columns, np.column_stack([1 - share, share]), knots)


def predict_factors(terms: Sequence[Term], effects: FloatArray) -> FloatArray:
    """exp(xᵀβ): what the exposure of each of the terms' rows is multiplied by."""
    return np.exp(_design_matrix(terms) @ effects)


def fit_effects(
    terms: Sequence[Term], amounts: np.ndarray, exposure: FloatArray, group: IntArray
) -> FloatArray:
    """Fit the regression, so that `amounts` ≈ `exposure` × `predict_factors(terms, effects)`.

    Args:
        terms: The design.
        amounts: [rows], such as counts of requests.
        exposure: [rows], the amounts expected with no effect. None may be 0.
        group: [rows], from 0. Each group has its own dispersion, which is at least Poisson's, so
            that a class which books in parties counts for less.

    Returns:
        [columns], the effects β of all the terms, end to end. One that no row touches is 0.
    """
    full_design = _design_matrix(terms)
    touched = np.unique(full_design.indices[full_design.data != 0])
    design = full_design[:, touched]
    design.eliminate_zeros()
    transposed, weighted = design.T.tocsr(), design.copy()
    term = np.repeat(np.arange(len(terms)), [each.size for each in terms])[touched]

    variance = np.full(len(terms), _FIRST_VARIANCE)
    effects, expected, residual_share = np.zeros(len(touched)), exposure, 1.0
    for _ in range(_ITERATIONS):
        dispersion = estimate_dispersions(amounts, expected, group, 1, residual_share)[group]

        # Newton's step. The posterior covariance, the inverse of `information`, is rootᵀ root.
        weighted.data = design.data * np.repeat(expected / dispersion, np.diff(design.indptr))
        information = (transposed @ weighted).toarray()
        information[np.diag_indices(len(touched))] += 1 / variance[term]
        root, _ = linalg.lapack.dtrtri(linalg.cholesky(information, lower=True), lower=True)
        gradient = transposed @ ((amounts - expected) / dispersion) - effects / variance[term]
        step = root @ gradient @ root
        effects = effects + step / max(np.abs(design @ step).max() / _MAX_STEP, 1)
        expected = exposure * np.exp(design @ effects)

        # Schall's update: each term's sum of squares, over the degrees of freedom that it uses.
        posterior_variance = np.einsum("ij,ij->j", root, root)
        freedom = np.bincount(term, 1 - posterior_variance / variance[term], len(terms))
        squares = np.bincount(term, effects**2, len(terms))
        variance = (squares + _PRIOR_WEIGHT * _PRIOR_VARIANCE) / (freedom + _PRIOR_WEIGHT)
        residual_share = max(1 - freedom.sum() / len(amounts), _MIN_RESIDUAL_SHARE)

    all_effects = np.zeros(full_design.shape[1])
    all_effects[touched] = effects
    return all_effects


def estimate_dispersions(
    amounts: np.ndarray,
    expected: FloatArray,
    group: IntArray,
    minimum: float,
    residual_share: float = 1.0,
) -> FloatArray:
    """The variance over the mean in each group of rows, from Pearson's residuals.

    A row that expects less than one event weighs less, since its residual is erratic.

    Args:
        amounts: [rows], observed.
        expected: [rows], fitted.
        group: [rows], from 0.
        minimum: A floor under the result.
        residual_share: The share of the rows' degrees of freedom that the fit has left.
    """
    squares = np.bincount(group, (amounts - expected) ** 2 / np.maximum(expected, 1))
    rows = np.bincount(group, np.minimum(expected, 1))
    pooled = squares.sum() / max(rows.sum(), 1e-9)
    dispersion = (squares + _PRIOR_ROWS * pooled) / (rows + _PRIOR_ROWS) / residual_share
    return np.maximum(dispersion, max(minimum, _MIN_DISPERSION))


def credibility_ratios(
    observed: FloatArray,
    expected: FloatArray,
    axis: int | tuple[int, ...] | None,
    max_variance: float = np.inf,
) -> FloatArray:
    """Ratios of Poisson counts to their expectations, shrunk towards 1 (Bühlmann, 1967).

    If the true ratios have mean 1 and variance v, the best linear estimate of one is
    (1 + v · observed) / (1 + v · expected). Here v is estimated by the method of moments, from the
    entries along `axis`, and is at most `max_variance`.
    """
    excess = np.sum((observed - expected) ** 2 - expected, axis, keepdims=True)
    scale = np.sum(expected**2, axis, keepdims=True)
    variance = np.clip(excess / np.maximum(scale, 1e-9), 1e-6, max_variance)
    return (1 + variance * observed) / (1 + variance * expected)


def _design_matrix(terms: Sequence[Term]) -> sparse.csr_array:
    """[rows, columns], the terms side by side."""
    starts = np.cumsum([0, *(term.size for term in terms)])
    columns = np.hstack([term.columns + at for term, at in zip(terms, starts[:-1], strict=True)])
    weights = np.hstack([term.weights for term in terms])
    rows, entries = columns.shape
    pointers = np.arange(rows + 1) * entries
    return sparse.csr_array((weights.ravel(), columns.ravel(), pointers), (rows, starts[-1]))
