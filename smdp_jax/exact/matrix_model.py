"""A concrete model as the solvers see it: one matrix, and a few numbers for each pair."""

import dataclasses
from typing import Any

import numpy as np
from scipy import sparse

from smdp_jax.exact.connectivity import entry_rows
from smdp_jax.exact.finite_model import FiniteSMDP, discounting
from smdp_jax.exact.policy_chain import PolicyChain
from smdp_jax.exact.state_reduction import is_thin

# Two figures closer than this, relative to the size of their terms, differ only by rounding.
SAME = 1e-11


@dataclasses.dataclass(frozen=True)
class Tables:
    """A step from a pair leads on with weights `factor` · `matrix`, which sum to 1 − γ · `time`."""

    matrix: Any  # [A · S, S], dense or CSR
    factor: Any  # [A, S] discounts that the matrix does not hold, or None
    time: np.ndarray  # [A, S] the mean of (1 − exp(−γ t)) / γ, which at γ = 0 is the mean time
    allowed: np.ndarray  # [A, S] bool
    rate: float  # γ
    must_end: bool = False  # with no true discount, only a policy that surely ends has values
    tried: list[str] = dataclasses.field(default_factory=list)  # as in `Chain`

    @staticmethod
    def of(model: FiniteSMDP, rate: float = 0.0) -> "Tables":
        weights, times, factor = model.probabilities, model.times, None
        if rate:
            # In a plain MDP every step takes as long, and one exponential does for all.
            shape, distinct = times.shape, times if np.ptp(times) else times.flat[0]
            factor, times = (np.broadcast_to(x, shape) for x in discounting(model, distinct, rate))
            if factor.ndim != 2:
                weights, factor = weights * factor, None
        matrix = as_matrix(model, weights)
        if not sparse.issparse(matrix) and is_thin(matrix):
            matrix = sparse.csr_array(matrix)
        allowed = np.ascontiguousarray(model.allowed.T > 0)
        return Tables(matrix, factor, model.expect(times), allowed, rate)

    def ahead(self, values: np.ndarray) -> np.ndarray:
        """[A, S] the discounted mean of the next state's value."""
        means = (self.matrix @ values).reshape(self.time.shape)
        if self.factor is not None:
            means *= self.factor
        return means

    def drift(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`ahead(values) − values`, and the size of the terms summed.

        Differences are taken first, so what a state shares with its neighbours cancels exactly.
        """
        shape = self.time.shape
        if sparse.issparse(self.matrix):
            rows = entry_rows(self.matrix)
            terms = self.matrix.data * (values[self.matrix.indices] - values[rows % shape[1]])
            sums = [
                np.bincount(rows, x, self.time.size).reshape(shape) for x in (terms, abs(terms))
            ]
        else:
            steps, cube = values - values[:, None], self.matrix.reshape(*shape, -1)
            sums = [np.einsum("aij,ij->ai", cube, x) for x in (steps, abs(steps))]
        factor = 1.0 if self.factor is None else self.factor
        lost = self.rate * self.time * values
        return factor * sums[0] - lost, factor * sums[1] + abs(lost)

    def chain(self, policy: np.ndarray) -> PolicyChain:
        """The chain under [S] actions or [A, S] probabilities."""
        states = self.time.shape[1]
        if policy.ndim == 1:
            factor = None if self.factor is None else chosen(self.factor, policy)
            matrix = self.matrix[policy * states + np.arange(states)]
            return PolicyChain(matrix, factor, chosen(self.time, policy), self.rate, self.tried)
        weights = policy if self.factor is None else policy * self.factor
        if sparse.issparse(self.matrix):
            rows = np.flatnonzero(weights)
            mixing = weights.ravel()[rows], (rows % states, rows)
            matrix = sparse.csr_array(mixing, shape=(states, weights.size)) @ self.matrix
        else:
            matrix = np.einsum("ai,aij->ij", weights, self.matrix.reshape(-1, states, states))
        return PolicyChain(matrix, None, chosen(self.time, policy), self.rate, self.tried)

    def within(self, states: np.ndarray, allowed: np.ndarray) -> "Tables":
        """The undiscounted model on some states, which the [A, S] `allowed` pairs never leave."""
        rows = np.arange(len(allowed))[:, None] * allowed.shape[1] + states
        matrix = self.matrix[rows.ravel()][:, states]
        return Tables(matrix, None, self.time[:, states], allowed[:, states], 0.0)

    def until(self, ended: np.ndarray) -> "Tables":
        """The model on the states that the [S] flags leave out, which stops on reaching the others.

        A chance of ending acts as a discount does, so it joins the `time`, at a rate of 1.
        """
        lost = self.rate * self.time + self.ahead(ended.astype(float))
        states = np.flatnonzero(~ended)
        factor = None if self.factor is None else self.factor[:, states]
        inner = self.within(states, self.allowed)
        return Tables(inner.matrix, factor, lost[:, states], inner.allowed, 1.0, not self.rate)


def chosen(values: np.ndarray, policy: np.ndarray) -> np.ndarray:
    """[S] means of [A, S] values under [S] actions or [A, S] probabilities."""
    if policy.ndim == 2:
        return (values * policy).sum(axis=0)
    if not any(values.strides):  # one number, broadcast
        return values[0]
    return values.take(policy * len(policy) + np.arange(len(policy), dtype=np.int32))


def as_matrix(model: FiniteSMDP, weights: np.ndarray) -> Any:
    """An array by transition as an [A · S, S] matrix that shares its memory."""
    shape = (model.num_actions * model.num_states, model.num_states)
    if model.pattern is None:
        return weights.reshape(shape)
    matrix = sparse.csr_array((weights, model.pattern.successors, model.pattern.starts), shape)
    if not matrix.has_canonical_format:  # SciPy would merge a successor's outcomes in place
        matrix = matrix.copy()
        matrix.sum_duplicates()
    return matrix
