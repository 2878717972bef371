"""The kind of `dp` that the first policy files hold. Nothing plans one, but they still decide."""

from typing import Any

import jax
import jax.numpy as jnp

from smdp_jax.base.pytrees import pytree, static
from smdp_jax.base.schemas import stored
from smdp_jax.core.records import Observation
from smdp_jax.learners.risk_aversion import exponential_utility
from smdp_jax.revenue.policies.control_forms import BidPricePolicy, sell_if
from smdp_jax.revenue.policies.dynamic_program import pays, row_position
from smdp_jax.revenue.policies.show_counts import show_count_distribution
from smdp_jax.revenue.simulation.views import RequestContext, View


@stored("FlyerCountPolicy", fields="view costs risk_aversion window", kind="dynamic-program")
@pytree
class ShowCountPolicy(BidPricePolicy):
    """Averages the cost of a seat, given who will fly, over how many of the live bookings will."""

    view: View
    costs: Any  # [T + 1, seats + 1] of one more flyer, from the opening of sales to departure
    risk_aversion: Any  # None if neutral
    window: int = static()

    def bid_prices(self, situation: RequestContext) -> jax.Array:
        scenario, costs = self.view.scenario, jnp.asarray(self.costs)
        live = situation.live[0]
        expected_shows = situation.expected_shows[0] if scenario.overbooking else live
        first, chances = show_count_distribution(scenario, live, expected_shows, self.window)
        row, onward = row_position(scenario, situation, len(costs) - 1)
        padded = jnp.pad(costs, ((0, 0), (0, self.window - 1)), mode="edge")
        before, after = jax.lax.dynamic_slice(padded, (row, first), (2, self.window))
        cost = before + onward * (after - before)
        return _sure_cost(cost, chances, self.risk_aversion)[None]

    def act(self, observation: Observation) -> jax.Array:
        situation = observation.context
        cost = self.bid_prices(situation)[0]
        return sell_if(observation, pays(self, situation, situation.show_probability, cost))


def _sure_cost(cost: jax.Array, chances: jax.Array, risk_aversion: Any) -> jax.Array:
    """The certain cost that is as bad as this lottery."""
    mean = jnp.sum(chances * cost)
    if risk_aversion is None:
        return mean
    excess = -jnp.sum(chances * exponential_utility(mean - cost, risk_aversion))
    averse = risk_aversion > 0
    exponents = risk_aversion * (cost - mean)
    # The first form cannot overflow, and the second is the accurate one at mild aversion.
    logarithm = jnp.where(
        exponents.max() > 10,
        jax.nn.logsumexp(exponents, b=chances),
        jnp.log1p(risk_aversion * excess),
    )
    return mean + jnp.where(averse, logarithm / jnp.where(averse, risk_aversion, 1), 0)
