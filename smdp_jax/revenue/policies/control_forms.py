"""The forms that seat control takes: bid prices, nested booking limits and protection levels.

These classes only apply controls to a request. The modules beside this one compute them.
"""

import jax.numpy as jnp

from smdp_jax.base.pytrees import pytree, static
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, SomeArray
from smdp_jax.core.policy import Policy
from smdp_jax.core.records import Observation
from smdp_jax.revenue.simulation.views import Request, RequestContext, Tallies, View


def sell_if(observation: Observation, worthwhile: Array | bool) -> Array:
    """The action: 1 to sell, if the sale is both allowed and worthwhile, and otherwise 0."""
    return (observation.allowed[1] & worthwhile).astype(jnp.int32)


@stored("AcceptAll", fields="view", kind="accept-all")
@pytree
class AcceptAll(Policy):
    """Sells whenever it may. With overbooking, that is to everyone."""

    view: View

    def act(self, observation: Observation) -> Array:
        return sell_if(observation, True)


class BidPricePolicy(Policy):
    """Sells when the net fare covers the bid prices of the seats that the sale will likely use."""

    def bid_prices(self, situation: RequestContext) -> Array:
        """[legs] the opportunity cost, in money, of one more passenger who shows."""
        raise NotImplementedError

    def act(self, observation: Observation) -> Array:
        situation = observation.context
        route_cost = jnp.sum(jnp.where(situation.uses > 0, self.bid_prices(situation), 0))
        return sell_if(observation, situation.net_fare >= situation.show_probability * route_cost)


@stored("NestedView", fields="scenario rank", kind="nested-view")
@pytree
class NestedView(View):
    """Sees, for each class, the live bookings in it and in all classes ranked under it."""

    rank: SomeArray  # [classes], 0 for the most valuable

    def tally(self, request: Request) -> Tallies:
        return {"live": jnp.ones(1), "nested": self.ranked_at_or_above(request).astype(float)}

    def observe(self, tallies: Tallies, request: Request, seen: Array | None) -> Observation:
        return Observation(self.allowed(tallies, request), context=(request, tallies["nested"]))

    def ranked_at_or_above(self, request: Request) -> Array:
        """[classes] true for the classes whose limits this request would count against."""
        rank = jnp.asarray(self.rank)
        return rank <= rank[request.row]


@stored("BookingLimits", fields="view limits closes_cheaper", kind="booking-limits")
@pytree
class BookingLimits(Policy):
    """Keeps a class open while live bookings in it and all lower classes are under its limit."""

    view: NestedView
    limits: SomeArray  # [periods, classes] bookings; infinite for a class that never closes
    # Whether a class also closes when a higher one does. Without that, the total has no cap.
    closes_cheaper: bool = static()

    def act(self, observation: Observation) -> Array:
        request, nested_bookings = observation.context
        time_left = request.days / self.view.scenario.horizon_days
        under_limit = nested_bookings < _row_in_force(self.limits, time_left)
        if self.closes_cheaper:
            unaffected = ~self.view.ranked_at_or_above(request)
            return sell_if(observation, jnp.all(under_limit | unaffected))
        return sell_if(observation, under_limit[request.row])


@stored("ProtectionLevels", fields="view held=protected", kind="protection-levels")
@pytree
class ProtectionLevels(Policy):
    """Sells while the seats expected to stay free exceed those protected for higher classes."""

    view: View
    protected: SomeArray  # [periods, classes] seats; negative where it pays to oversell

    def act(self, observation: Observation) -> Array:
        situation, scenario = observation.context, self.view.scenario
        free = scenario.capacity[0] - situation.expected_shows[0]
        protected = _row_in_force(self.protected, situation.time_left)[situation.request.row]
        # Counting half of this sale rounds the protection level to the nearest booking.
        return sell_if(observation, free - situation.show_probability / 2 >= protected)


def _row_in_force(table: SomeArray, time_left: Array) -> Array:
    """The current row of a [periods, ...] table whose rows cover equal shares of the horizon."""
    periods = len(table)
    return jnp.asarray(table)[jnp.clip((1 - time_left) * periods, 0, periods - 1).astype(jnp.int32)]
