"""SOAP (Vyas and others, 2024): Adam, in the eigenbases of each matrix's gradients.

A Bellman residual is noiseless and badly conditioned, which is where a second-order step pays.
"""

from typing import Any

import jax
import jax.numpy as jnp
import optax

_MEMORY = 0.99  # of the gradients' covariances
_REFRESH = 20  # steps, for which a basis stands
_WIDEST = 512  # a longer side is not rotated


def soap() -> optax.GradientTransformation:
    """Its state is a count, and for each array Adam's two moments and a pair for each side."""

    def init(weights: Any) -> Any:
        def one(x: jax.Array) -> Any:
            sides = [(jnp.zeros((n, n)), jnp.eye(n)) if n <= _WIDEST else None for n in x.shape]
            return jnp.zeros_like(x), jnp.zeros_like(x), sides

        return jnp.int32(0), [one(_matrix(x)) for x in jax.tree.leaves(weights)]

    def update(gradient: Any, state: Any, weights: Any = None) -> tuple[Any, Any]:
        (leaves, structure), count = jax.tree.flatten(gradient), optax.safe_increment(state[0])
        steps, memories = [], []
        for leaf, (mean, square, sides) in zip(leaves, state[1], strict=True):
            g = _matrix(leaf)
            left, right = (side and side[1] for side in sides)
            mean = mean + 0.05 * (g - mean)
            square = square + 0.01 * (_turned(g, left, right, True) ** 2 - square)
            size = jnp.sqrt(square / (1 - 0.99**count)) + 1e-12
            step = jnp.clip(_turned(mean, left, right, True) / (1 - 0.95**count) / size, -3, 3)
            steps.append(_turned(step, left, right, False).reshape(leaf.shape))
            pairs = zip(sides, (g, g.T), strict=True)
            memories.append(
                (mean, square, [x and (_MEMORY * x[0] + y @ y.T, x[1]) for x, y in pairs])
            )
        memories = jax.lax.cond(count % _REFRESH == 0, _refreshed, lambda same: same, memories)
        return jax.tree.unflatten(structure, steps), (count, memories)

    return optax.GradientTransformation(init, update)


def _matrix(x: jax.Array) -> jax.Array:
    return x.reshape(-1, x.shape[-1] if x.ndim else 1)


def _turned(x: jax.Array, left: Any, right: Any, encode: bool) -> jax.Array:
    x = x if left is None else (left.T if encode else left) @ x
    return x if right is None else x @ (right if encode else right.T)


def _refreshed(memories: Any) -> Any:
    """One step of the power method moves each basis, and keeps its vectors in their places."""

    def moved(covariance: jax.Array, basis: jax.Array) -> Any:
        scaled = covariance / (jnp.trace(covariance) + 1e-30)
        return covariance, jnp.linalg.qr(scaled @ basis + 1e-6 * basis)[0]

    return [(*moments, [side and moved(*side) for side in sides]) for *moments, sides in memories]
