"""The kind of `dp` that the first policy files hold. Nothing plans one, but such files still work.

Its table gives the cost of a seat by the number of passengers who will show, as the upper bound's
program in `dynamic_program` does.
"""

import jax
import jax.numpy as jnp

from smdp_jax.base.pytrees import pytree, static
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, Numeric, SomeArray
from smdp_jax.core.records import Observation
from smdp_jax.learners.risk_aversion import exponential_utility
from smdp_jax.revenue.interpolation import lerp
from smdp_jax.revenue.policies.control_forms import BidPricePolicy, sell_if
from smdp_jax.revenue.policies.dynamic_program import locate_time, sale_pays
from smdp_jax.revenue.policies.show_counts import show_count_distribution
from smdp_jax.revenue.simulation.views import RequestContext, View

# Above this exponent, use the form that cannot overflow. Below it, the other is more accurate.
_LARGE_EXPONENT = 10


@stored("FlyerCountPolicy", fields="view costs risk_aversion window", kind="dynamic-program")
@pytree
class ShowCountPolicy(BidPricePolicy):
    """Averages the cost of a seat over how many of the live bookings will show."""

    view: View
    costs: SomeArray  # [rows + 1, seats + 1] money for one more show; row 0 opens sales
    risk_aversion: Numeric | None  # per unit of money; None if neutral
    window: int = static()  # how many counts of shows are averaged over

    def bid_prices(self, situation: RequestContext) -> Array:
        scenario, costs = self.view.scenario, jnp.asarray(self.costs)
        live = situation.live[0]
        expected_shows = situation.expected_shows[0] if scenario.overbooking else live
        first, probabilities = show_count_distribution(scenario, live, expected_shows, self.window)
        row, fraction = locate_time(scenario, situation, len(costs) - 1)
        padded = jnp.pad(costs, ((0, 0), (0, self.window - 1)), mode="edge")
        earlier, later = jax.lax.dynamic_slice(padded, (row, first), (2, self.window))
        cost_by_count = lerp(earlier, later, fraction)
        return _certainty_equivalent_cost(cost_by_count, probabilities, self.risk_aversion)[None]

    def act(self, observation: Observation) -> Array:
        situation, scenario = observation.context, self.view.scenario
        cost = self.bid_prices(situation)[0]
        pays = sale_pays(scenario, situation, situation.show_probability, cost, self.risk_aversion)
        return sell_if(observation, pays)


def _certainty_equivalent_cost(
    costs: Array, probabilities: Array, risk_aversion: Numeric | None
) -> Array:
    """The sure cost that is as bad as a lottery over these costs: log E[exp(α cost)] / α."""
    mean = jnp.sum(probabilities * costs)
    if risk_aversion is None:
        return mean
    disutility = -jnp.sum(probabilities * exponential_utility(mean - costs, risk_aversion))
    averse = risk_aversion > 0
    exponents = risk_aversion * (costs - mean)
    log_expectation = jnp.where(
        exponents.max() > _LARGE_EXPONENT,
        jax.nn.logsumexp(exponents, b=probabilities),
        jnp.log1p(risk_aversion * disutility),
    )
    return mean + jnp.where(averse, log_expectation / jnp.where(averse, risk_aversion, 1), 0)
