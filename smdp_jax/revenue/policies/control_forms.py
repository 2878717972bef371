"""The forms that seat control takes: bid prices and nested booking limits."""

from typing import Any

import jax
import jax.numpy as jnp

from smdp_jax.base.pytrees import pytree, static
from smdp_jax.base.schemas import stored
from smdp_jax.core.policy import Policy
from smdp_jax.core.records import Observation
from smdp_jax.revenue.simulation.views import Request, RequestContext, Tallies, View


def sell_if(observation: Observation, worthwhile: Any) -> jax.Array:
    return (observation.allowed[1] & worthwhile).astype(jnp.int32)


def row_for(table: Any, time_left: jax.Array) -> jax.Array:
    """The row in force, of [T, ...] rows that each cover an equal share of the horizon."""
    rows = len(table)
    return jnp.asarray(table)[jnp.clip((1 - time_left) * rows, 0, rows - 1).astype(jnp.int32)]


@stored("AcceptAll", fields="view", kind="accept-all")
@pytree
class AcceptAll(Policy):
    """Sells whenever it may: first come, first served."""

    view: View

    def act(self, observation: Observation) -> jax.Array:
        return sell_if(observation, True)


class BidPricePolicy(Policy):
    """Sells when the net fare covers the seats that the passenger is expected to use."""

    def bid_prices(self, situation: RequestContext) -> jax.Array:
        """[L] what one more passenger who flies costs on each leg."""
        raise NotImplementedError

    def act(self, observation: Observation) -> jax.Array:
        situation = observation.context
        seats = jnp.sum(jnp.where(situation.uses > 0, self.bid_prices(situation), 0))
        return sell_if(observation, situation.net_fare >= situation.show_probability * seats)


@stored("NestedView", fields="scenario rank", kind="nested-view")
@pytree
class NestedView(View):
    """Sees, for each class, the live bookings in it and in all classes ranked under it."""

    rank: Any  # [K], 0 for the most valuable class

    def tally(self, request: Request) -> Tallies:
        return {"live": jnp.ones(1), "nested": self.ranked_at_or_above(request).astype(float)}

    def observe(self, tallies: Tallies, request: Request, seen: Any) -> Observation:
        return Observation(self.allowed(tallies, request), context=(request, tallies["nested"]))

    def ranked_at_or_above(self, request: Request) -> jax.Array:
        return self.rank <= jnp.asarray(self.rank)[request.row]


@stored("BookingLimits", fields="view limits closes_cheaper", kind="booking-limits")
@pytree
class BookingLimits(Policy):
    """A class is open while live bookings in it and all cheaper classes are under its limit."""

    view: NestedView
    limits: Any  # [T, K] over equal shares of the horizon; infinite for a class that never closes
    # Whether a class also closes when a dearer one does. Without that, the total has no cap.
    closes_cheaper: bool = static()

    def act(self, observation: Observation) -> jax.Array:
        request, nested = observation.context
        under = nested < row_for(self.limits, request.days / self.view.scenario.horizon_days)
        if self.closes_cheaper:
            return sell_if(observation, jnp.all(under | ~self.view.ranked_at_or_above(request)))
        return sell_if(observation, under[request.row])


@stored("ProtectionLevels", fields="view held", kind="protection-levels")
@pytree
class ProtectionLevels(Policy):
    """Sells while the seats expected to stay free exceed those held for dearer classes."""

    view: View
    held: Any  # [T, K] over equal shares of the horizon; negative where it pays to oversell

    def act(self, observation: Observation) -> jax.Array:
        situation, scenario = observation.context, self.view.scenario
        free = scenario.capacity[0] - situation.expected_shows[0]
        held = row_for(self.held, situation.time_left)[situation.request.row]
        return sell_if(observation, free - situation.show_probability / 2 >= held)
