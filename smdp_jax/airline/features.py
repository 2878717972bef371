"""What a neural learner sees: days to go, the pace of demand, and each leg's free seats."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.airline.curves import forecast
from smdp_jax.airline.scenario import own_variance
from smdp_jax.airline.seat_network import SeatArchitecture, seat_architecture
from smdp_jax.airline.views import Request, Tallies, View
from smdp_jax.core.pytree import pytree
from smdp_jax.core.records import Observation, Preview


@pytree
class FeatureView(View):
    """Features are [days, pace, free seats of each leg].

    Free seats are the capacity less the passengers expected to fly or, without overbooking, less
    the live bookings.
    """

    @property
    def counts_requests(self) -> bool:
        return self.scenario._uncertain

    def architecture(self) -> SeatArchitecture:
        return seat_architecture(self.scenario)

    def tally(self, request: Request) -> Tallies:
        return super().tally(request) if self.scenario.overbooking else {"live": self.uses(request)}

    def observe(self, tallies: Tallies, request: Request, seen: Any) -> Observation:
        scenario = self.scenario
        situation = self.situation({"flyers": tallies["live"][None]} | tallies, request)
        taken = situation.uses * (situation.show_probability if scenario.overbooking else 1)
        clock = jnp.stack([request.days, self._pace(situation.time_left, request, seen)])
        features = jnp.concatenate([clock, scenario.capacity - situation.flyers])
        sold = np.array([0.0, 1.0])
        after = features - sold[:, None] * jnp.pad(taken, (2, 0))
        preview = Preview(sold * request.fare, sold * situation.net_fare, after)
        return Observation(self.allowed(tallies, request), features=features, preview=preview)

    def _pace(self, time_left: jax.Array, request: Request, seen: Any) -> jax.Array:
        """Demand to come, as a multiple of the forecast, judging by the requests so far.

        It is the posterior mean of the gamma factors, so it stays 1 where demand is Poisson.
        """
        if seen is None:
            return jnp.ones_like(time_left)
        scenario = self.scenario
        seen = seen + (jnp.arange(len(seen)) == request.product)
        to_come = forecast(scenario).at(time_left)
        expected = scenario.demand - to_come
        own, common = own_variance(scenario.demand, scenario.demand_sd), scenario.demand_cv**2
        # A class with a large spread of its own says little about the common level.
        trust = common / (1 + own * expected)
        level = (1 + jnp.sum(trust * seen)) / (1 + jnp.sum(trust * expected))
        weights = (to_come + 1e-6 * scenario.demand) * scenario.net_fare + 1e-12
        factors = (1 + own * seen) / (1 + own * level * expected)
        return level * jnp.sum(weights * factors) / jnp.sum(weights)
