"""What a neural learner sees: days to go, the pace of demand, and each leg's free seats."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from smdp_jax.base.pytrees import pytree
from smdp_jax.base.schemas import stored
from smdp_jax.core.records import Observation, Preview
from smdp_jax.revenue.learning.demand_pace import pace
from smdp_jax.revenue.learning.seat_network import SeatArchitecture, seat_architecture
from smdp_jax.revenue.simulation.views import Request, Tallies, View


@stored("FeatureView", fields="scenario", kind="feature-view")
@pytree
class FeatureView(View):
    """Features are [days, pace, free seats of each leg].

    Free seats are the capacity less the passengers expected to fly or, without overbooking, less
    the live bookings.
    """

    @property
    def counts_requests(self) -> bool:
        return self.scenario.structure.uncertain

    @property
    def reckons_luck(self) -> bool:
        return True

    def architecture(self) -> SeatArchitecture:
        return seat_architecture(self.scenario)

    def tally(self, request: Request) -> Tallies:
        return super().tally(request) if self.scenario.overbooking else {"live": self.uses(request)}

    def observe(self, tallies: Tallies, request: Request, seen: Any) -> Observation:
        scenario = self.scenario
        situation = self.situation({"expected_shows": tallies["live"][None]} | tallies, request)
        taken = situation.uses * (situation.show_probability if scenario.overbooking else 1)
        clock = jnp.stack([request.days, pace(scenario, situation.time_left, request, seen)])
        features = jnp.concatenate([clock, scenario.capacity - situation.expected_shows])
        sold = np.array([0.0, 1.0])
        after = features - sold[:, None] * jnp.pad(taken, (2, 0))
        preview = Preview(sold * request.fare, sold * situation.net_fare, after)
        return Observation(self.allowed(tallies, request), features=features, preview=preview)
