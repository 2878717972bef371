"""Policies that turn bid prices into the offer that gains the most from the next customer."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.pytrees import pytree
from smdp_jax.base.schemas import stored
from smdp_jax.core.records import Observation
from smdp_jax.revenue.policies.choice.leg_demand import followed
from smdp_jax.revenue.policies.choice.offer_search import OfferSearch
from smdp_jax.revenue.policies.choice.timeline import seats_taken, segments_of
from smdp_jax.revenue.policies.control_forms import BidPricePolicy, sell_if
from smdp_jax.revenue.policies.lagrangian import LagrangianPolicy
from smdp_jax.revenue.scenario.demand_curves import HorizonTable
from smdp_jax.revenue.scenario.scenario import Scenario
from smdp_jax.revenue.simulation.views import RequestContext, View


@stored("LegOffers", fields="prices search usual response", kind="leg-offers")
@pytree
class BestOfferPolicy(BidPricePolicy):
    """Takes each leg's bid price from a table of the time and of its own bookings."""

    prices: LagrangianPolicy
    search: OfferSearch
    # If legs respond to each other: their usual prices, and [L, L] each one's pull on the others.
    usual: HorizonTable | None
    response: Any

    @property
    def view(self) -> View:
        return self.prices.view

    def act(self, observation: Observation) -> jax.Array:
        """Sell a class if it is in the offer, which does not depend on what is asked for."""
        situation, scenario = observation.context, self.view.scenario
        margins = compute_margins(scenario, self.bid_prices(situation), situation.live)
        customers = arrival_probabilities(scenario, situation.time_left)
        offer = self.search.best(segments_of(scenario), customers, margins)
        return sell_if(observation, offer[situation.request.row])

    def bid_prices(self, situation: RequestContext) -> jax.Array:
        bids = self.prices.bid_prices(situation)
        if self.usual is None:
            return bids
        return followed(bids, self.response @ (bids - self.usual.at(situation.time_left)))


def compute_margins(scenario: Scenario, bids: jax.Array, live: jax.Array) -> jax.Array:
    """[K] net fares less [L] bid prices, or 0 for a class that has no seat to sell."""
    margins = scenario.net_fare - seats_taken(scenario) @ bids
    if scenario.overbooking:
        return margins
    return jnp.where(scenario.uses @ (live + 1 > scenario.capacity) > 0, 0, margins)


def arrival_probabilities(scenario: Scenario, time_left: jax.Array) -> jax.Array:
    """[S] the chance that a step now brings each segment. None is quite 0, so all get offers."""
    segments = segments_of(scenario)
    lengths = np.array(segments.curve_lengths)
    # A moment on the edge of two periods belongs to the later, whatever the rounding.
    period = jnp.clip((1 - time_left + 1e-6) * lengths, 0, lengths - 1).astype(jnp.int32)
    curve = jnp.asarray(segments.booking_curve)
    shares = curve[:, 0] if lengths.max() == 1 else curve[np.arange(len(lengths)), period]
    rates = (segments.demand + 1e-9) * (shares * lengths + 1e-6)
    return rates / (scenario.periods or rates.sum())
