"""The distribution of how many of a leg's live bookings will show.

Some dynamic programs give the cost of a seat by the number of passengers who will show. A policy
knows only its live bookings, so it averages that cost over this distribution.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from smdp_jax.base.types import Array
from smdp_jax.revenue.scenario.scenario import Scenario

_WINDOW_DEVIATIONS = 4  # on either side of the mean, which leaves out a negligible probability
# A policy may be run where demand is higher than it believes, so allow for this many times the
# seats even if its own scenario could never bring them.
_MAX_BOOKINGS_PER_SEAT = 4


def max_live_bookings(scenario: Scenario) -> int:
    """The most live bookings on a leg that a policy can be asked about."""
    return max(
        scenario.structure.max_requests, _MAX_BOOKINGS_PER_SEAT * scenario.structure.typical_seats
    )


def show_count_window(scenario: Scenario) -> int:
    """How many counts of shows are plausible at once on a full leg. The number is odd."""
    absent = 1 - np.min(scenario.seat_probability)
    if absent == 0:
        return 1
    deviation = math.sqrt(scenario.structure.typical_seats * absent)
    return 2 * math.ceil(_WINDOW_DEVIATIONS * deviation + 1) + 1


def show_count_distribution(
    scenario: Scenario, live: Array, expected_shows: Array, window: int
) -> tuple[Array, Array]:
    """The binomial distribution of the shows on one leg, over a window around its mean.

    Args:
        scenario: Gives the size of the table of factorials.
        live: [] bookings that are not cancelled so far.
        expected_shows: [] how many of those are expected to show.
        window: How many counts to cover.

    Returns:
        The [] lowest count in the window, and the [window] probabilities from that count up.
    """
    first = jnp.maximum(jnp.round(expected_shows).astype(jnp.int32) - window // 2, 0)
    if window == 1:
        return first, jnp.ones(1)
    # P(k shows of n) is proportional to odds^k / (k! (n − k)!).
    largest = max_live_bookings(scenario) + window
    log_factorials = special.gammaln(np.arange(largest + 1.0) + 1)
    # Reversed, so that (n − k)! is a plain slice too. The infinities rule out k > n.
    reversed_log_factorials = np.concatenate([log_factorials[::-1], np.full(window, np.inf)])
    bookings = jnp.round(live).astype(jnp.int32)
    log_shows_factorial = jax.lax.dynamic_slice_in_dim(jnp.asarray(log_factorials), first, window)
    log_absent_factorial = jax.lax.dynamic_slice_in_dim(
        jnp.asarray(reversed_log_factorials), largest - (bookings - first), window
    )
    odds = jnp.maximum(expected_shows, 1e-6) / jnp.maximum(live - expected_shows, 1e-6)
    logits = jnp.arange(window) * jnp.log(odds) - log_shows_factorial - log_absent_factorial
    return first, jax.nn.softmax(logits)
