"""Exponential utility, in a form that neither overflows nor divides by zero."""

from typing import Any

import jax
import jax.numpy as jnp


def utility(amount: Any, risk_aversion: Any, steepest: float = 30.0) -> jax.Array:
    """(1 − exp(−α x)) / α, which is x at α = 0. It turns linear at a slope of e^`steepest`."""
    exponent = -risk_aversion * amount
    bent = jnp.minimum(exponent, steepest)
    small = jnp.abs(exponent) < 1e-4
    growth = jnp.expm1(bent) + jnp.exp(bent) * (exponent - bent)
    return amount * jnp.where(small, 1 + exponent / 2, growth / jnp.where(small, 1, exponent))
