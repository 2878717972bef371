"""Solving the `chain_equations` of a large sparse matrix by iteration, with `multigrid`.

The system is the regular one of `krylov`. A chain that mixes slowly has values far larger than its
rewards, so a residual is accepted once it is as small as the rounding of those values.
"""

import functools
from collections.abc import Callable

import numpy as np
from scipy import sparse

from smdp_jax.base.errors import RunError
from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.exact.gmres import rough_solution
from smdp_jax.exact.krylov import KrylovSolver
from smdp_jax.exact.multigrid import Multigrid, flow_scales

# Of the residual, as shares of the largest right-hand side and of the largest unknown.
_TOLERANCE, _ROUNDING = 2e-13, 4e-15
_MOST_ROUNDING = 1e-9  # of the largest right-hand side
# Tuning constants.
_SHIFT = 1e-11  # on the diagonal, which makes I − D regular
_RESTARTS, _CYCLES, _REDUCTION = 20, 40, 1e-5
_LEAST_PROGRESS = 2  # the factor by which a restart must divide the residual


class MultigridSolver(KrylovSolver):
    """A `ChainSolver` for a discount or one closed class. Its `matrix` is D itself."""

    def __init__(
        self,
        step: Callable[[FloatArray, bool], FloatArray],
        matrix: sparse.csr_array,
        duration: FloatArray,
        discount_rate: float,
    ) -> None:
        super().__init__(step, matrix, duration, discount_rate, at_length=False)
        if not self.has_one_class:
            raise RunError("the chain has several closed classes")
        shifted = (1 + _SHIFT) * sparse.eye_array(len(duration), format="csr") - matrix
        indices, starts = shifted.indices.astype(np.int32), shifted.indptr.astype(np.int32)
        self._shifted = sparse.csr_array((shifted.data, indices, starts), shifted.shape)

    def _iterate(
        self, target: FloatArray, *, transposed: bool = False, start: FloatArray | None = None
    ) -> FloatArray:
        left_side = functools.partial(self._left_side, transposed=transposed)
        solution = np.zeros(len(target)) if start is None else start
        scale, earlier = abs(target).max(), np.inf
        for _ in range(_RESTARTS):
            residual = target - left_side(solution)
            rounding = min(_ROUNDING * abs(solution).max(), _MOST_ROUNDING * scale)
            if abs(residual).max() <= _TOLERANCE * scale + rounding:
                return solution
            if not (norm := float(np.linalg.norm(residual))) < earlier / _LEAST_PROGRESS:
                break
            inverse = self._inverse_transposed(solution) if transposed else self._inverse
            solution = (
                solution + rough_solution(left_side, inverse, residual, _REDUCTION, _CYCLES)[0]
            )
            earlier = norm
        raise RunError("multigrid did not converge")

    @functools.cached_property
    def _inverse(self) -> Callable[[FloatArray], FloatArray]:
        cycle = Multigrid(self._shifted).cycle
        # The shifted matrix answers a constant with a huge one, where the regular system has 1.
        constant = cycle(self.duration / self.mean_duration)

        def inverse(residual: FloatArray) -> FloatArray:
            solution = cycle(residual)
            level = solution.mean() / constant.mean()
            return solution - level * constant + level

        return inverse

    def _inverse_transposed(self, flow: FloatArray) -> Callable[[FloatArray], FloatArray]:
        scales = flow_scales(flow)
        scaled = (sparse.diags_array(scales, format="csr") @ self._shifted).T.tocsr()
        cycle = Multigrid(scaled, self._groups).cycle
        long_run = scales * cycle(np.ones(len(flow)))
        long_run /= self.duration @ long_run / self.duration.sum()

        def inverse(residual: FloatArray) -> FloatArray:
            solution = scales * cycle(residual - residual.mean())
            return (
                solution
                + (residual.mean() - self.duration @ solution / self.duration.sum()) * long_run
            )

        return inverse

    @functools.cached_property
    def _groups(self) -> list[IntArray]:
        return Multigrid(self._shifted).groups
