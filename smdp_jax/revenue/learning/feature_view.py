"""What a neural learner sees of a flight or a network.

The features are the days to departure, the pace of demand, and then the free seats of each leg.
Free seats are the capacity less the expected shows or, without overbooking, less the live bookings.

An observation also previews both actions: what refusing and selling pay at once, and the features
just after each.
"""

import jax.numpy as jnp
import numpy as np

from smdp_jax.base.pytrees import pytree
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array
from smdp_jax.core.records import Observation, Preview
from smdp_jax.revenue.learning.demand_pace import estimate_pace
from smdp_jax.revenue.learning.seat_network import (
    SeatArchitecture,
    make_seat_architecture,
    seats_as_features,
)
from smdp_jax.revenue.simulation.views import Request, Tallies, View


@stored("FeatureView", fields="scenario", kind="feature-view")
@pytree
class FeatureView(View):
    """Gives observations that have `features` and a `preview`."""

    @property
    def counts_requests(self) -> bool:
        return self.scenario.structure.uncertain

    @property
    def reports_residual(self) -> bool:
        return True

    def architecture(self) -> SeatArchitecture:
        return make_seat_architecture(self.scenario)

    def tally(self, request: Request) -> Tallies:
        return super().tally(request) if self.scenario.overbooking else {"live": self.uses(request)}

    def observe(self, tallies: Tallies, request: Request, seen: Array | None) -> Observation:
        scenario = self.scenario
        # Without overbooking there is no tally of shows, and each live booking counts as one.
        context = self.situation({"expected_shows": tallies["live"][None]} | tallies, request)
        seats_taken = context.uses * (context.show_probability if scenario.overbooking else 1)
        pace = estimate_pace(scenario, context.time_left, request, seen)
        features = jnp.concatenate(
            [jnp.stack([request.days, pace]), scenario.capacity - context.expected_shows]
        )
        sold = np.array([0.0, 1.0])  # by action
        preview = Preview(
            reward=sold * request.fare,
            shaped_reward=sold * context.net_fare,
            features=features - sold[:, None] * seats_as_features(seats_taken),
        )
        return Observation(self.allowed(tallies, request), features=features, preview=preview)
