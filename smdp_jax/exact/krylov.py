"""Solving a large chain by iteration, which needs only products with its matrix."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import linalg

from smdp_jax.base.errors import RunError
from smdp_jax.exact.connectivity import closed_classes, support

# Residuals, as a share of the right-hand side.
_AIM = 3e-14
_QUICK_TOLERANCE = 2e-13
_PATIENT_TOLERANCE = 1e-10
_NEAR = 3e-10  # in the 2-norm
_TERMS = 11  # a prime, so that a periodic chain does not cancel them
_BRISK = 0.7  # the share of the residual that a sweep may leave


class Krylov:
    """The equations of a chain, solved by iteration. See `Chain` for what each method returns.

    I − D is singular, or nearly so, along the constants of each closed class. The operator used
    adds each state's time times the mean of its class. That mends it, and the mean is the gain.
    """

    def __init__(
        self, step: Callable[..., Any], matrix: Any, time: np.ndarray, rate: float, patient: bool
    ) -> None:
        self.step, self.time, self.rate = step, time, rate
        self.patient = patient
        self.classes = np.zeros(len(time), dtype=int)
        everywhere = isinstance(matrix, np.ndarray) and matrix.min() > 0  # plainly one class
        if not rate and not everywhere:
            self.classes = closed_classes(support(matrix))
        self.single = self.classes.max() == 0
        self.recurrent = self.classes >= 0
        self.unit = time.mean()

    def solve(self, reward: np.ndarray, guess: Any = None) -> tuple[np.ndarray, np.ndarray]:
        if self.single:
            start = None
            if guess is not None:
                start = guess - guess.mean()
                start += (reward + self.step(start) - start).mean() / (1 + self.rate * self.unit)
            solution = self._iterate(self._forward, reward, start)
            return np.full(len(reward), solution.mean() / self.unit), solution
        gains = self._means(self._iterate(self._forward, reward)) / self.unit
        gains += self._iterate(self._forward, self.step(gains) * ~self.recurrent)
        return gains, self._iterate(self._forward, reward - gains * self.time)

    def solve_transposed(self, inflow: np.ndarray, total: float) -> np.ndarray:
        return self._iterate(self._backward, inflow + total / self.unit / len(inflow))

    def occupancy(self) -> tuple[np.ndarray, np.ndarray]:
        ones = np.ones(len(self.time))
        flow = self._iterate(self._backward, ones * self._means(ones))
        return np.maximum(flow, 0) * self.recurrent, np.maximum(self.classes, 0)

    def _means(self, vector: np.ndarray) -> Any:
        """Each state's class mean. If there are several classes, transient states get 0."""
        if self.single:
            return vector.mean()
        shifted = self.classes + 1
        means = np.bincount(shifted, vector) / np.maximum(np.bincount(shifted), 1)
        return means[shifted] * self.recurrent

    def _forward(self, vector: np.ndarray) -> np.ndarray:
        return vector - self.step(vector) + self.time * (self._means(vector) / self.unit)

    def _backward(self, vector: np.ndarray) -> np.ndarray:
        moved = self.step(vector, transposed=True)
        return vector - moved + self._means(self.time * vector) / self.unit

    def _sweep(self, vector: np.ndarray, transposed: bool) -> np.ndarray:
        """A few terms of (I − D)⁻¹, as a preconditioner."""
        total = vector
        for _ in range(_TERMS - 1):
            total = self.step(total, transposed)
            total += vector
        return total

    def _iterate(self, apply: Callable[..., Any], target: np.ndarray, start: Any = None) -> Any:
        """Solve `apply(x) = target`, judged by the true residual and not the method's own."""
        scale, size = abs(target).max(), len(target)
        if not scale:
            return np.zeros(size)
        operator = linalg.LinearOperator((size, size), apply, dtype=float)
        solution = np.zeros(size) if start is None else start
        # While plain sweeps converge briskly, they are cheaper than any Krylov method.
        for sweep in range(100):
            residual = target - apply(solution)
            error = max(residual.max(), -residual.min()) / scale
            if error <= _QUICK_TOLERANCE:
                return solution + residual
            if not sweep:
                first = error
            elif not error < 2 * first * _BRISK**sweep:
                break
            solution += residual
        error = np.inf
        if self.patient:  # On a lattice this is several times as quick, but it may break down.
            terms = functools.partial(self._sweep, transposed=apply == self._backward)
            helper = linalg.LinearOperator((size, size), terms, dtype=float)
            for _ in range(3):
                residual = (target - apply(solution)) / scale
                change = linalg.bicgstab(
                    operator, residual, rtol=0, atol=_NEAR, maxiter=500, M=helper
                )[0]
                left = abs(residual - apply(change)).max()
                solution = solution + change * scale if left < abs(residual).max() else solution
                if left <= _PATIENT_TOLERANCE:
                    return solution
        for attempt in range(40 if self.patient else 8):
            residual = (target - apply(solution)) / scale
            before, error = error, abs(residual).max()
            settled = not error < before / (1.02 if self.patient else 10)
            if error <= _QUICK_TOLERANCE or (settled and attempt > 1):
                break
            # The method's own test is on the 2-norm, so it is scaled by the residual's shape.
            rtol = max(_AIM / error, 1e-14)
            if self.patient:
                change = linalg.gcrotmk(operator, residual / error, rtol=rtol, maxiter=10, m=30)[0]
            else:
                change = linalg.bicgstab(operator, residual / error, rtol=rtol, maxiter=50)[0]
            solution = solution + change * error * scale
        error = abs(target - apply(solution)).max() / scale if error > _QUICK_TOLERANCE else error
        if not error <= (_PATIENT_TOLERANCE if self.patient else _QUICK_TOLERANCE):
            raise RunError(
                f"the equations of a policy did not converge: the residual is {error:.1e}. Its "
                "chain mixes too slowly to iterate on, and is too interconnected to eliminate. "
                "A larger discount_rate makes it easier"
            )
        return solution
