"""The policy that turns bid prices into the offer that gains the most from the next customer."""

import jax.numpy as jnp
import numpy as np

from smdp_jax.base.products import matmul
from smdp_jax.base.pytrees import pytree
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, SomeArray
from smdp_jax.core.records import Observation
from smdp_jax.revenue.policies.choice.leg_demand import apply_response
from smdp_jax.revenue.policies.choice.offer_search import OfferSearch
from smdp_jax.revenue.policies.choice.timeline import seats_taken, segments_of
from smdp_jax.revenue.policies.control_forms import BidPricePolicy, sell_if
from smdp_jax.revenue.policies.lagrangian import LagrangianPolicy
from smdp_jax.revenue.scenario.demand_curves import HorizonTable
from smdp_jax.revenue.scenario.scenario import Scenario
from smdp_jax.revenue.simulation.views import RequestContext, View


@stored("LegOffers", fields="prices search usual=usual_prices response", kind="leg-offers")
@pytree
class BestOfferPolicy(BidPricePolicy):
    """Reads each leg's bid price from a table, and searches for the best offer at those prices."""

    prices: LagrangianPolicy  # used only for its table of bid prices
    search: OfferSearch
    # Both are None unless the legs respond to each other, as `decomposition` describes.
    usual_prices: HorizonTable | None  # [legs] money, over time
    response: SomeArray | None  # [legs, legs] of each leg's price to another's excess over those

    @property
    def view(self) -> View:
        return self.prices.view

    def act(self, observation: Observation) -> Array:
        """Sell a class if it is in the offer, which does not depend on what is asked for."""
        situation, scenario = observation.context, self.view.scenario
        margins = compute_margins(scenario, self.bid_prices(situation), situation.live)
        customers = arrival_probabilities(scenario, situation.time_left)
        offer = self.search.best(segments_of(scenario), customers, margins)
        return sell_if(observation, jnp.asarray(offer)[situation.request.row])

    def bid_prices(self, situation: RequestContext) -> Array:
        bids = self.prices.bid_prices(situation)
        if self.usual_prices is None or self.response is None:
            return bids
        excess = bids - self.usual_prices.at(situation.time_left)
        return apply_response(bids, matmul(self.response, excess))


def compute_margins(scenario: Scenario, bids: Array, live: Array) -> Array:
    """[classes] net fares less [legs] bid prices, or 0 for a class that has no seat to sell."""
    margins = jnp.subtract(scenario.net_fare, matmul(seats_taken(scenario), bids))
    if scenario.overbooking:
        return margins
    sold_out = matmul(scenario.uses, live + 1 > scenario.capacity) > 0
    return jnp.where(sold_out, 0, margins)


def arrival_probabilities(scenario: Scenario, time_left: Array) -> Array:
    """[segments] the probability that a step now brings a customer of each segment.

    None is quite 0, so that the offer still suits a segment that is not expected.
    """
    segments = segments_of(scenario)
    lengths = np.array(segments.curve_lengths)
    # A moment on the edge of two periods belongs to the later, whatever the rounding.
    period = jnp.clip((1 - time_left + 1e-6) * lengths, 0, lengths - 1).astype(jnp.int32)
    curve = jnp.asarray(segments.booking_curve)
    shares = curve[:, 0] if lengths.max() == 1 else curve[np.arange(len(lengths)), period]
    rates = jnp.multiply(segments.demand + 1e-9, shares * lengths + 1e-6)
    return rates / (scenario.periods or rates.sum())
