"""Solving the `chain_equations` by iteration, which needs only products with the matrix D.

I − D is singular, or nearly so, along the vectors that are constant on a closed class. So the
system that is solved is

    (I − D) x + τ · mean(x) / mean(τ) = r,

where mean(x) is taken over each state's class. This system is regular. Its solution x serves as
the relative values, and mean(x) / mean(τ) is the gain.

Stopping rule: a solution is accepted only if its true residual, recomputed from the equations, is
nowhere more than 2·10⁻¹³ of the largest right-hand side, or 10⁻¹⁰ when iterating at length. It is
then the exact solution for rewards that differ from the given ones by no more than that. Otherwise
the solver raises `RunError`.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import linalg

from smdp_jax.base.errors import RunError
from smdp_jax.base.host_types import FloatArray
from smdp_jax.exact.chain_equations import Occupancy, PoissonSolution
from smdp_jax.exact.connectivity import Matrix, closed_classes, support_graph

# Residuals are shares of the largest entry of the right-hand side.
_QUICK_TOLERANCE = 2e-13
_LOOSE_TOLERANCE = 1e-10
_TARGET_RESIDUAL = 3e-14  # what a Krylov method aims for, so as to land within the tolerance
_SMALLEST_RTOL = 1e-14  # double precision cannot shrink a residual by more in one run

# The limits below are tuning constants. Higher ones solve more chains by this method, and waste
# more time on those that need another.
_MAX_SWEEPS = 100
_SWEEP_CONTRACTION = 0.7  # plain sweeps go on while each leaves about this share of the residual
_NEUMANN_TERMS = 11  # a prime, so that a periodic chain does not cancel them
_PRECONDITIONED_RUNS = 3
_PRECONDITIONED_ITERATIONS = 500
_PRECONDITIONED_TARGET = 3e-10  # in the 2-norm


class _RestartPlan(NamedTuple):
    """How long the restarts of a Krylov method go on, and what they must reach."""

    restarts: int
    least_progress: float  # they stop once one fails to divide the residual by this
    tolerance: float
    method: Callable[..., tuple[FloatArray, int]]  # one of SciPy's


_QUICK = _RestartPlan(8, 10, _QUICK_TOLERANCE, functools.partial(linalg.bicgstab, maxiter=50))
_AT_LENGTH = _RestartPlan(
    40, 1.02, _LOOSE_TOLERANCE, functools.partial(linalg.gcrotmk, maxiter=10, m=30)
)


class KrylovSolver:
    """A `ChainSolver` by plain sweeps, and then by BiCGSTAB or GCROT.

    Args:
        step: `PolicyChain.step`, which multiplies by D.
        matrix: [S, S] with the same positive entries as D.
        duration: [S] τ.
        discount_rate: γ.
        at_length: Whether this is the last resort, which takes longer and accepts less.
    """

    def __init__(
        self,
        step: Callable[[FloatArray, bool], FloatArray],
        matrix: Matrix,
        duration: FloatArray,
        discount_rate: float,
        at_length: bool,
    ) -> None:
        self.step = step
        self.duration = duration
        self.mean_duration = duration.mean()
        self.discount_rate = discount_rate
        self.at_length = at_length
        self.classes = np.zeros(len(duration), dtype=int)
        plainly_one_class = isinstance(matrix, np.ndarray) and matrix.min() > 0
        if not discount_rate and not plainly_one_class:
            self.classes = closed_classes(support_graph(matrix))
        self.has_one_class = bool(self.classes.max() == 0)
        self.recurrent = self.classes >= 0

    def solve(self, reward: FloatArray, guess: FloatArray | None = None) -> PoissonSolution:
        if self.has_one_class:
            start = None if guess is None else self._start_from(guess, reward)
            solution = self._iterate(reward, start=start)
            gain = solution.mean() / self.mean_duration
            return PoissonSolution(np.full(len(reward), gain), solution)
        gains = self._class_means(self._iterate(reward)) / self.mean_duration
        # A transient state's gain is the mean of the gains of the classes that it leads to.
        gains += self._iterate(self.step(gains, False) * ~self.recurrent)
        return PoissonSolution(gains, self._iterate(reward - gains * self.duration))

    def solve_transposed(self, inflow: FloatArray, total: float) -> FloatArray:
        return self._iterate(inflow + total / self.mean_duration / len(inflow), transposed=True)

    def occupancy(self) -> Occupancy:
        ones = np.ones(len(self.duration))
        flow = self._iterate(ones * self._class_means(ones), transposed=True)
        return Occupancy(np.maximum(flow, 0) * self.recurrent, np.maximum(self.classes, 0))

    def _start_from(self, guess: FloatArray, reward: FloatArray) -> FloatArray:
        """A guess of the relative values, shifted so that its mean stands for the gain."""
        start = guess - guess.mean()
        mean_residual = (reward + self.step(start, False) - start).mean()
        start += mean_residual / (1 + self.discount_rate * self.mean_duration)
        return start

    def _class_means(self, vector: FloatArray) -> FloatArray:
        """The mean over each state's class. If there are several, transient states get 0."""
        if self.has_one_class:
            return vector.mean()
        bins = self.classes + 1
        means = np.bincount(bins, vector) / np.maximum(np.bincount(bins), 1)
        return means[bins] * self.recurrent

    def _left_side(self, vector: FloatArray, transposed: bool) -> FloatArray:
        """The left side of the regular system, or of its transpose."""
        difference = vector - self.step(vector, transposed)
        if transposed:
            return difference + self._class_means(self.duration * vector) / self.mean_duration
        return difference + self.duration * (self._class_means(vector) / self.mean_duration)

    def _neumann_series(self, vector: FloatArray, transposed: bool) -> FloatArray:
        """The first terms of (I − D)⁻¹ = I + D + D² + …, as a preconditioner."""
        total = vector
        for _ in range(_NEUMANN_TERMS - 1):
            total = self.step(total, transposed)
            total += vector
        return total

    def _iterate(
        self, target: FloatArray, *, transposed: bool = False, start: FloatArray | None = None
    ) -> FloatArray:
        """Solve the regular system for this right-hand side, by ever stronger methods."""
        if not abs(target).max():
            return np.zeros(len(target))
        system = _LinearSystem(functools.partial(self._left_side, transposed=transposed), target)
        solution = np.zeros(len(target)) if start is None else start
        solution, converged = system.sweep(solution)
        if not converged and self.at_length:
            # On a lattice this is several times as quick as GCROT, but it may break down.
            preconditioner = functools.partial(self._neumann_series, transposed=transposed)
            solution, converged = system.run_preconditioned(solution, preconditioner)
        if converged:
            return solution
        return system.run_with_restarts(solution, _AT_LENGTH if self.at_length else _QUICK)


class _LinearSystem:
    """`left_side(x) = target`. Each method improves on a solution that it is given."""

    def __init__(self, left_side: Callable[[FloatArray], FloatArray], target: FloatArray) -> None:
        self.left_side = left_side
        self.target = target
        self.scale = abs(target).max()
        self.shape = (len(target), len(target))
        self.operator = linalg.LinearOperator(self.shape, left_side, dtype=float)

    def sweep(self, solution: FloatArray) -> tuple[FloatArray, bool]:
        """Richardson's iteration, which is the cheapest for as long as it converges fast.

        Returns:
            The solution so far, and whether it has converged.
        """
        for sweep in range(_MAX_SWEEPS):
            residual = self.target - self.left_side(solution)
            error = max(residual.max(), -residual.min()) / self.scale
            if error <= _QUICK_TOLERANCE:
                return solution + residual, True
            if not sweep:
                first_error = error
            elif not error < 2 * first_error * _SWEEP_CONTRACTION**sweep:
                break
            solution += residual
        return solution, False

    def run_preconditioned(
        self, solution: FloatArray, preconditioner: Callable[[FloatArray], FloatArray]
    ) -> tuple[FloatArray, bool]:
        """A few runs of preconditioned BiCGSTAB, of which any that breaks down is ignored.

        Returns:
            The solution so far, and whether it has converged.
        """
        inverse = linalg.LinearOperator(self.shape, preconditioner, dtype=float)
        for _ in range(_PRECONDITIONED_RUNS):
            residual = self._scaled_residual(solution)
            change, _ = linalg.bicgstab(
                self.operator,
                residual,
                rtol=0,
                atol=_PRECONDITIONED_TARGET,
                maxiter=_PRECONDITIONED_ITERATIONS,
                M=inverse,
            )
            error = abs(residual - self.left_side(change)).max()
            if error < abs(residual).max():
                solution = solution + change * self.scale
            if error <= _LOOSE_TOLERANCE:
                return solution, True
        return solution, False

    def run_with_restarts(self, solution: FloatArray, plan: _RestartPlan) -> FloatArray:
        """A Krylov method, restarted on the true residual until that is small or stops falling."""
        error = np.inf
        for restart in range(plan.restarts):
            residual = self._scaled_residual(solution)
            previous_error, error = error, abs(residual).max()
            stalled = not error < previous_error / plan.least_progress
            if error <= _QUICK_TOLERANCE or (stalled and restart > 1):
                break
            # SciPy's own test is on the 2-norm, so ask it for the factor by which the largest
            # entry has yet to fall.
            rtol = max(_TARGET_RESIDUAL / error, _SMALLEST_RTOL)
            change, _ = plan.method(self.operator, residual / error, rtol=rtol)
            solution = solution + change * error * self.scale
        if error > _QUICK_TOLERANCE:
            error = abs(self._scaled_residual(solution)).max()
        if not error <= plan.tolerance:
            raise RunError(
                f"the equations of a policy did not converge: the residual is {error:.1e}. Its "
                "chain mixes too slowly to iterate on, and is too interconnected to eliminate. "
                "A larger discount_rate makes it easier"
            )
        return solution

    def _scaled_residual(self, solution: FloatArray) -> FloatArray:
        return (self.target - self.left_side(solution)) / self.scale
