"""The generalised minimal residual method, with the preconditioner on the right.

SciPy's puts it on the left, where it hides the residual that the error bounds are made of, and
keeps more vectors. A large model has room for few.

References:
    Saad and Schultz (1986), "GMRES: a generalized minimal residual algorithm for solving
    nonsymmetric linear systems".
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas

from smdp_jax.base.host_types import FloatArray

# The basis may take so many bytes, or else have so many vectors. With fewer, it tends to stall.
_BASIS_BYTES, _LEAST_STEPS = 2 * 10**9, 10


def rough_solution(
    multiply: Callable[[FloatArray], FloatArray],
    precondition: Callable[[FloatArray], FloatArray],
    target: FloatArray,
    reduction: float,
    max_steps: int,
) -> tuple[FloatArray, float]:
    """Solve `multiply(x) = target` roughly.

    Args:
        multiply: A linear function of [S] unknowns.
        precondition: A linear function that is roughly its inverse.
        target: [S].
        reduction: The fraction of the residual's norm at which to stop.
        max_steps: After which to stop anyway.

    Returns:
        x, and the fraction of the residual's norm that is left.
    """
    norm = np.linalg.norm(target)
    if not norm:
        return np.zeros(len(target)), 0.0
    max_steps = min(max_steps, max(_BASIS_BYTES // target.nbytes, _LEAST_STEPS))
    basis, hessenberg = [target / norm], np.zeros((max_steps + 1, max_steps))
    for step in range(max_steps):
        image = multiply(precondition(basis[-1]))
        for row, vector in enumerate(basis):  # Gram and Schmidt's orthogonalisation, in place
            hessenberg[row, step] = blas.ddot(vector, image)
            image = blas.daxpy(vector, image, a=-hessenberg[row, step])
        length = hessenberg[step + 1, step] = np.linalg.norm(image)
        if not np.isfinite(length):
            return np.zeros(len(target)), 1.0
        small, first = hessenberg[: step + 2, : step + 1], np.eye(1, step + 2)[0]
        weights = np.linalg.lstsq(small, first)[0]
        left = float(np.linalg.norm(first - small @ weights))
        if left <= reduction or not length:
            break
        image /= length
        basis.append(image)
    combined = np.zeros(len(target))
    for weight, vector in zip(weights, basis, strict=False):
        combined = blas.daxpy(vector, combined, a=norm * weight)
    del basis, image
    return precondition(combined), left
