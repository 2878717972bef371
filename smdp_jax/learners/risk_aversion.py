"""Exponential utility, in a form that neither overflows nor divides by zero.

Exponential utility of a whole episode's reward, as a way of feeling a critic's errors.

Where felt errors average 0, values are certainty equivalents. An aversion of None changes nothing.
"""

from typing import Any

import jax
import jax.numpy as jnp

from smdp_jax.core.records import Outcome


def exponential_utility(amount: Any, risk_aversion: Any, steepest: float = 30.0) -> jax.Array:
    """(1 − exp(−α x)) / α, which is x at α = 0. It turns linear at a slope of e^`steepest`."""
    exponent = -risk_aversion * amount
    bent = jnp.minimum(exponent, steepest)
    small = jnp.abs(exponent) < 1e-4
    growth = jnp.expm1(bent) + jnp.exp(bent) * (exponent - bent)
    return amount * jnp.where(small, 1 + exponent / 2, growth / jnp.where(small, 1, exponent))


_STEEPEST = 3.0  # a rare, dire step moves the critic at most e³ times as far as its size
_AROUND = 17  # steps over which the critic's drift is measured


def with_luck(outcome: Outcome, aversion: Any) -> Outcome:
    """A credit leaves out luck, which is just what risk is about."""
    if aversion is None:
        return outcome
    return outcome._replace(credit=outcome.signal + jnp.where(aversion > 0, outcome.luck, 0))


def felt(error: jax.Array, aversion: Any) -> jax.Array:
    return error if aversion is None else exponential_utility(error, aversion, _STEEPEST)


def felt_along(errors: jax.Array, counted: jax.Array, aversion: Any) -> tuple[Any, Any]:
    """[steps, blocks] errors as felt, and how much of later errors passes back through each.

    Only the surprise is felt, beside the steps around it. If the critic's drift were felt too, it
    would act on the worth of an action as a discount of exp(−α · drift) a step.
    """

    def around(x: jax.Array) -> jax.Array:
        def total(x: jax.Array) -> jax.Array:
            sums = jnp.where(counted, x, 0.0).sum(axis=1, keepdims=True)
            return jax.lax.reduce_window(sums, 0.0, jax.lax.add, (_AROUND, 1), (1, 1), "SAME")

        return total(x) / jnp.maximum(total(jnp.ones_like(x)), 1)

    drift = around(errors)
    for _ in range(2):  # Newton's method for the certainty equivalent
        mean = around(felt(errors - drift, aversion))
        drift += mean / jnp.maximum(1 - aversion * mean, 1)
    surprise = felt(errors - drift, aversion)
    # A utility counts a lucky step for less than its chance, and so must what follows that step.
    return drift + surprise, jnp.clip(1 - aversion * surprise, 0, 1)
