"""SOAP: Adam, run in the eigenbases of each weight matrix's gradients.

For a matrix with gradient G, let U and V be the eigenvectors of the running sums of G Gᵀ and Gᵀ G:

    M    += (1 − β₁) (G − M)
    S    += (1 − β₂) ((Uᵀ G V)² − S)
    step  = U (Uᵀ M V / √S) Vᵀ

with Adam's corrections for bias. A Bellman residual has no noise and is badly conditioned, which is
where such a second-order step pays.

References:
    Vyas and others (2024), "SOAP: Improving and Stabilizing Shampoo using Adam".
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax

from smdp_jax.base.products import matmul
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, PyTree

# Each is written beside its complement, since 1 − β would round differently.
_BETA_1, _MEAN_STEP = 0.95, 0.05
_BETA_2, _SQUARE_STEP = 0.99, 0.01
_COVARIANCE_DECAY = 0.99
_EPSILON = 1e-12
# Tuning constants.
_MAX_STEP = 3  # each entry of a step is clipped to this, in case S lags behind M
_REFRESH_EVERY = 20  # steps, between the QR decompositions that move the bases
_MAX_ROTATED_SIDE = 512  # a longer side is not rotated, as its QR decomposition would cost too much
_RIDGE = 1e-6  # leaves a basis vector as it is where the covariance is about 0


# Checkpoints name the fields of these records by their positions.
@stored("SoapRotation", fields="0=covariance 1=basis")
class Rotation(NamedTuple):
    """For the rows or the columns of one matrix."""

    covariance: Array  # [side, side]
    basis: Array  # [side, side], whose columns are about its eigenvectors


@stored("SoapMatrixState", fields="0=mean 1=mean_square 2=rotations")
class MatrixState(NamedTuple):
    """For one array of weights, taken as a matrix."""

    mean: Array  # [rows, columns], M
    mean_square: Array  # [rows, columns], S, in the rotated bases
    rotations: list[Rotation | None]  # of the rows and the columns; None for a side too long


@stored("SoapState", fields="0=steps 1=matrices")
class SoapState(NamedTuple):
    steps: Array  # [] int32
    matrices: list[MatrixState]  # in the order of the weights' leaves


def scale_by_soap() -> optax.GradientTransformation:
    """Rescale gradients by SOAP. Chain it with a learning rate, as `optax.scale_by_adam` is."""

    def init(weights: PyTree) -> SoapState:
        return SoapState(jnp.int32(0), [_init_matrix(x) for x in jax.tree.leaves(weights)])

    def update(gradient: PyTree, state: PyTree, params: PyTree = None) -> tuple[PyTree, SoapState]:
        leaves, structure = jax.tree.flatten(gradient)
        count = jnp.asarray(optax.safe_increment(state.steps))
        updates, matrices = [], []
        for leaf, matrix in zip(leaves, state.matrices, strict=True):
            step, matrix = _update_matrix(_as_matrix(leaf), matrix, count)
            updates.append(step.reshape(leaf.shape))
            matrices.append(matrix)
        matrices = jax.lax.cond(count % _REFRESH_EVERY == 0, _refresh_bases, lambda x: x, matrices)
        return jax.tree.unflatten(structure, updates), SoapState(count, matrices)

    return optax.GradientTransformation(init, update)


def _as_matrix(x: Array) -> Array:
    return x.reshape(-1, x.shape[-1] if x.ndim else 1)


def _init_matrix(weights: Array) -> MatrixState:
    matrix = _as_matrix(weights)
    rotations = [
        Rotation(jnp.zeros((side, side)), jnp.eye(side)) if side <= _MAX_ROTATED_SIDE else None
        for side in matrix.shape
    ]
    return MatrixState(jnp.zeros_like(matrix), jnp.zeros_like(matrix), rotations)


def _update_matrix(gradient: Array, state: MatrixState, count: Array) -> tuple[Array, MatrixState]:
    """The step for one [rows, columns] gradient, and the new state."""
    left, right = state.rotations

    def rotate(x: Array) -> Array:
        x = x if left is None else matmul(left.basis.T, x)
        return x if right is None else matmul(x, right.basis)

    def rotate_back(x: Array) -> Array:
        x = x if left is None else matmul(left.basis, x)
        return x if right is None else matmul(x, right.basis.T)

    def accumulate(rotation: Rotation | None, g: Array) -> Rotation | None:
        if rotation is None:
            return None
        return rotation._replace(
            covariance=_COVARIANCE_DECAY * rotation.covariance + matmul(g, g.T)
        )

    mean = state.mean + _MEAN_STEP * (gradient - state.mean)
    mean_square = state.mean_square + _SQUARE_STEP * (rotate(gradient) ** 2 - state.mean_square)
    size = jnp.sqrt(mean_square / (1 - _BETA_2**count)) + _EPSILON
    step = jnp.clip(rotate(mean) / (1 - _BETA_1**count) / size, -_MAX_STEP, _MAX_STEP)
    rotations = [accumulate(left, gradient), accumulate(right, gradient.T)]
    return rotate_back(step), MatrixState(mean, mean_square, rotations)


def _refresh_bases(matrices: list[MatrixState]) -> list[MatrixState]:
    """Move each basis by one step of the power method, which keeps its vectors in their order."""

    def refresh(rotation: Rotation | None) -> Rotation | None:
        if rotation is None:
            return None
        covariance, basis = rotation
        normalised = covariance / (jnp.trace(covariance) + 1e-30)
        return Rotation(covariance, jnp.linalg.qr(matmul(normalised, basis) + _RIDGE * basis).Q)

    return [each._replace(rotations=list(map(refresh, each.rotations))) for each in matrices]
