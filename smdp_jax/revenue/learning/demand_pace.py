"""What the requests so far say about the demand still to come."""

from typing import Any

import jax
import jax.numpy as jnp

from smdp_jax.revenue.scenario.demand_curves import tabulate_demand_to_come
from smdp_jax.revenue.scenario.scenario import Scenario
from smdp_jax.revenue.scenario.structure import class_factor_variance
from smdp_jax.revenue.simulation.views import Request


def pace(scenario: Scenario, time_left: jax.Array, request: Request, seen: Any) -> jax.Array:
    """Demand to come, as a multiple of the forecast, judging by the requests so far.

    It is the posterior mean of the gamma factors, so it stays 1 where demand is Poisson.
    """
    if seen is None:
        return jnp.ones_like(time_left)
    seen = seen + (jnp.arange(len(seen)) == request.product)
    to_come = tabulate_demand_to_come(scenario).at(time_left)
    expected = scenario.demand - to_come
    own, common = class_factor_variance(scenario.demand, scenario.demand_sd), scenario.demand_cv**2
    # A class with a large spread of its own says little about the common level.
    trust = common / (1 + own * expected)
    level = (1 + jnp.sum(trust * seen)) / (1 + jnp.sum(trust * expected))
    weights = (to_come + 1e-6 * scenario.demand) * scenario.net_fare + 1e-12
    factors = (1 + own * seen) / (1 + own * level * expected)
    return level * jnp.sum(weights * factors) / jnp.sum(weights)


def pace_score(scenario: Scenario, pace: jax.Array) -> jax.Array:
    """How unusual a pace is, in standard deviations of the level of demand."""
    shares = scenario.demand * scenario.net_fare + 1e-12
    shares = shares / jnp.sum(shares)
    own = class_factor_variance(scenario.demand, scenario.demand_sd)
    variance = scenario.demand_cv**2 + jnp.sum(shares**2 * own)
    # The cube root of a gamma variable is close to normal.
    return 3 * (jnp.cbrt(pace) - 1) * jax.lax.rsqrt(variance + 1e-6)
