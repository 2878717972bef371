"""The pace of demand: what the requests so far say about the demand still to come.

Uncertain demand is Poisson, times a gamma factor that all classes share, times one of each class's
own. The gamma is conjugate to the Poisson. So after n requests where m were expected, a factor of
variance v has the posterior mean

    (1 + v n) / (1 + v m)
"""

import jax
import jax.numpy as jnp

from smdp_jax.base.types import Array
from smdp_jax.revenue.scenario.demand_curves import tabulate_demand_to_come
from smdp_jax.revenue.scenario.scenario import Scenario
from smdp_jax.revenue.scenario.structure import class_factor_variance
from smdp_jax.revenue.simulation.views import Request


def estimate_pace(
    scenario: Scenario, time_left: Array, request: Request, seen: Array | None
) -> Array:
    """The revenue still to be asked for, as a multiple of its forecast.

    Args:
        scenario: Gives the forecast, and how uncertain it is.
        time_left: [] The share of the horizon.
        request: The latest, which counts too.
        seen: [classes] earlier requests, or None where demand is Poisson and the pace stays 1.

    Returns:
        [] The pace.
    """
    if seen is None:
        return jnp.ones_like(time_left)
    seen = seen + (jnp.arange(len(seen)) == request.product)
    to_come = tabulate_demand_to_come(scenario).at(time_left)
    expected = scenario.demand - to_come
    own_variance = class_factor_variance(scenario.demand, scenario.demand_sd)
    # A class with a large variance of its own says little about the shared factor.
    credibility = scenario.demand_cv**2 / (1 + own_variance * expected)
    shared = (1 + jnp.sum(credibility * seen)) / (1 + jnp.sum(credibility * expected))
    weights = (to_come + 1e-6 * scenario.demand) * scenario.net_fare + 1e-12
    own = (1 + own_variance * seen) / (1 + own_variance * shared * expected)
    return shared * jnp.sum(weights * own) / jnp.sum(weights)


def pace_z_score(scenario: Scenario, pace: Array) -> Array:
    """How unusual a pace is, in standard deviations of the level of demand."""
    shares = scenario.demand * scenario.net_fare + 1e-12
    shares = shares / jnp.sum(shares)
    own_variance = class_factor_variance(scenario.demand, scenario.demand_sd)
    variance = scenario.demand_cv**2 + jnp.sum(shares**2 * own_variance)
    # The cube root of a gamma variable is close to normal: the Wilson-Hilferty approximation.
    return 3 * (jnp.cbrt(pace) - 1) * jax.lax.rsqrt(variance + 1e-6)
