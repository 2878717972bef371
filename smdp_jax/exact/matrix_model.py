"""A concrete model as the solvers see it: one matrix, and a few numbers for each state and action.

Let D_a and τ_a be the discounted transition weights and durations of `chain_equations`, under
action a. Every criterion that the solvers offer comes down to the optimality equation

    h = max_a [r_a − g τ_a + D_a h].

A `MatrixModel` holds D and τ, but not the rewards, as one model is often solved for several. It
also turns a total until the end into this form, by treating the end as a discount.
"""

import dataclasses
from typing import NamedTuple, TypeAlias, cast

import numpy as np
from scipy import sparse

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.exact.connectivity import Matrix, entry_rows
from smdp_jax.exact.finite_model import FiniteSMDP
from smdp_jax.exact.policy_chain import PolicyChain, SolverName
from smdp_jax.exact.state_reduction import is_better_sparse

PolicyArray: TypeAlias = IntArray | FloatArray  # [S] actions, or [A, S] probabilities

# Two results closer than this, relative to the size of their terms, differ only by rounding.
EQUALITY_TOLERANCE = 1e-11


class Drift(NamedTuple):
    """The expected change in a function of the state over one step."""

    change: FloatArray  # [A, S] D_a h − h
    magnitude: FloatArray  # [A, S] the sum of its terms' absolute values, which bounds its rounding


@dataclasses.dataclass(frozen=True)
class MatrixModel:
    """The weights D = `discount` · `matrix`, whose rows sum to 1 − γ · `duration`."""

    matrix: Matrix  # [A · S, S], in which state s under action a is row a · S + s
    discount: FloatArray | None  # [A, S] a factor on each row, or None if the matrix holds it
    duration: FloatArray  # [A, S] τ
    allowed: BoolArray  # [A, S]
    discount_rate: float  # γ
    # Whether only the end stands for a discount. Then only a policy that surely ends has values.
    must_end: bool = False
    solvers_tried: list[SolverName] = dataclasses.field(default_factory=list)  # by its chains

    @staticmethod
    def from_smdp(model: FiniteSMDP, discount_rate: float = 0.0) -> "MatrixModel":
        """The matrices of a concrete model, at this discount rate."""
        weights, times, discount = np.asarray(model.probabilities), np.asarray(model.times), None
        if discount_rate:
            # In a plain MDP every step takes as long, and one exponential does for all.
            distinct_times = times if np.ptp(times) else times.flat[0]
            discounted = model.discounting(distinct_times, discount_rate)
            discount = np.broadcast_to(discounted.factor, times.shape)
            times = np.broadcast_to(discounted.duration, times.shape)
            if discount.ndim != 2:  # it differs within a row
                weights, discount = weights * discount, None
        matrix = transition_matrix(model, weights)
        if isinstance(matrix, np.ndarray) and is_better_sparse(matrix):
            matrix = sparse.csr_array(matrix)
        allowed = np.ascontiguousarray(model.allowed.T > 0)
        duration = np.asarray(model.expect(times))
        return MatrixModel(matrix, discount, duration, allowed, discount_rate)

    def expected_next(self, values: FloatArray) -> FloatArray:
        """[A, S] D_a · values: the discounted mean of the next state's value."""
        means = (self.matrix @ values).reshape(self.duration.shape)
        if self.discount is not None:
            means *= self.discount
        return means

    def drift(self, values: FloatArray) -> Drift:
        """`expected_next(values) − values`, without the cancellation of that subtraction.

        Differences are taken first, so what a state shares with its neighbours cancels exactly.
        """
        num_actions, num_states = shape = self.duration.shape
        if isinstance(self.matrix, np.ndarray):
            differences = values - values[:, None]
            by_action = self.matrix.reshape(num_actions, num_states, -1)
            change = np.einsum("aij,ij->ai", by_action, differences)
            magnitude = np.einsum("aij,ij->ai", by_action, abs(differences))
        else:
            rows = entry_rows(self.matrix)
            terms = self.matrix.data * (values[self.matrix.indices] - values[rows % num_states])
            change = np.bincount(rows, terms, self.duration.size).reshape(shape)
            magnitude = np.bincount(rows, abs(terms), self.duration.size).reshape(shape)
        discount = 1.0 if self.discount is None else self.discount
        lost = self.discount_rate * self.duration * values
        return Drift(discount * change - lost, discount * magnitude + abs(lost))

    def chain(self, policy: PolicyArray) -> PolicyChain:
        """The Markov chain that a policy makes of the model."""
        num_states = self.duration.shape[1]
        discount = None
        if policy.ndim == 1:
            matrix = self.matrix[policy * num_states + np.arange(num_states)]
            if self.discount is not None:
                discount = under_policy(self.discount, policy)
        else:
            matrix = self._mix_rows(policy if self.discount is None else policy * self.discount)
        duration = under_policy(self.duration, policy)
        return PolicyChain(matrix, discount, duration, self.discount_rate, self.solvers_tried)

    def restricted_to(self, states: IntArray, allowed: BoolArray) -> "MatrixModel":
        """The undiscounted model on some states, which the [A, S] `allowed` actions never leave."""
        num_actions, num_states = allowed.shape
        rows = np.arange(num_actions)[:, None] * num_states + states
        matrix = self.matrix[rows.ravel()][:, states]
        return MatrixModel(matrix, None, self.duration[:, states], allowed[:, states], 0.0)

    def until(self, ended: BoolArray) -> "MatrixModel":
        """The model that stops on reaching one of the [S] flagged states, without those states.

        A probability of ending takes weight from a row just as a discount does. So the result has
        γ = 1, and its τ is all the weight that each row loses, to the end and to any true discount.
        """
        lost = self.discount_rate * self.duration + self.expected_next(ended.astype(float))
        states = np.flatnonzero(~ended)
        inner = self.restricted_to(states, self.allowed)
        return MatrixModel(
            matrix=inner.matrix,
            discount=None if self.discount is None else self.discount[:, states],
            duration=lost[:, states],
            allowed=inner.allowed,
            discount_rate=1.0,
            must_end=not self.discount_rate,
        )

    def _mix_rows(self, weights: PolicyArray) -> Matrix:
        """[S, S] the sum of each state's rows, with these [A, S] weights."""
        num_states = weights.shape[1]
        if isinstance(self.matrix, np.ndarray):
            return np.einsum("ai,aij->ij", weights, self.matrix.reshape(-1, num_states, num_states))
        rows = np.flatnonzero(weights)
        entries = weights.ravel()[rows], (rows % num_states, rows)
        return sparse.csr_array(entries, shape=(num_states, weights.size)) @ self.matrix


def under_policy(values: FloatArray, policy: PolicyArray) -> FloatArray:
    """[S] the mean of [A, S] values over the actions that the policy takes."""
    if policy.ndim == 2:
        return (values * policy).sum(axis=0)
    if not any(values.strides):  # one number, broadcast
        return values[0]
    rows = policy * len(policy) + np.arange(len(policy), dtype=np.int32)
    return values.take(cast(IntArray, rows))


def transition_matrix(model: FiniteSMDP, weights: FloatArray) -> Matrix:
    """An array by transition as an [A · S, S] matrix, which shares its memory if it can."""
    shape = (model.num_actions * model.num_states, model.num_states)
    if model.pattern is None:
        return weights.reshape(shape)
    matrix = sparse.csr_array((weights, model.pattern.successors, model.pattern.starts), shape)
    if not matrix.has_canonical_format:  # SciPy would merge a successor's outcomes in place
        matrix = matrix.copy()
        matrix.sum_duplicates()
    return matrix
