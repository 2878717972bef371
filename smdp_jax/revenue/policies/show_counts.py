"""From the cost of a seat given who will fly, to its cost given only the live bookings."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from smdp_jax.revenue.scenario.scenario import Scenario

_DEVIATIONS = 4


def show_count_window(scenario: Scenario) -> int:
    """How many counts of flyers are plausible at once on a full leg."""
    absent = 1 - np.min(scenario.seat_probability)
    if absent == 0:
        return 1
    return 2 * math.ceil(_DEVIATIONS * math.sqrt(scenario.structure.typical_seats * absent) + 1) + 1


def show_count_distribution(
    scenario: Scenario, live: jax.Array, expected_shows: jax.Array, window: int
) -> tuple[jax.Array, jax.Array]:
    """The least plausible count of flyers on one leg, and [window] chances from there up.

    The count is binomial, over `live` bookings of which `flyers` are expected to fly.
    """
    first = jnp.maximum(jnp.round(expected_shows).astype(jnp.int32) - window // 2, 0)
    if window == 1:
        return first, jnp.ones(1)
    most = max(scenario.structure.room, 4 * scenario.structure.typical_seats) + window
    log_factorials = special.gammaln(np.arange(most + 1.0) + 1)
    # Reversed, with no chance of more flyers than bookings, so that both are plain slices.
    backwards = np.concatenate([log_factorials[::-1], np.full(window, np.inf)])
    held = jnp.round(live).astype(jnp.int32)
    flying = jax.lax.dynamic_slice_in_dim(jnp.asarray(log_factorials), first, window)
    absent = jax.lax.dynamic_slice_in_dim(jnp.asarray(backwards), most - (held - first), window)
    odds = jnp.maximum(expected_shows, 1e-6) / jnp.maximum(live - expected_shows, 1e-6)
    return first, jax.nn.softmax(jnp.arange(window) * jnp.log(odds) - flying - absent)
