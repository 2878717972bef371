"""How a policy fills a flight over time, on a few simulated departures, for the report."""

from typing import NamedTuple

import jax
import numpy as np

from smdp_jax.base.host_types import FloatArray
from smdp_jax.base.types import PRNGKey
from smdp_jax.core.policy import Policy
from smdp_jax.revenue.scenario.scenario import Scenario
from smdp_jax.revenue.simulation.choice_simulator import customers_as_requests
from smdp_jax.revenue.simulation.request_stream import NO_PRODUCT
from smdp_jax.revenue.workflows.flight_evaluation import simulate_flights
from smdp_jax.revenue.workflows.output_tables import format_summary

_PERIODS = 50  # of the booking horizon, which are enough for a smooth plot


class SimulatedBookings(NamedTuple):
    """The booking curves of some simulated departures under one policy.

    Attributes:
        days: [times] days before departure, falling to 0.
        live: [flights, times, legs] the seats that are booked and not cancelled so far.
        sold: [classes] the sales of the mean flight.
        asked: [classes] the requests of the mean flight.
    """

    days: FloatArray
    live: FloatArray
    sold: FloatArray
    asked: FloatArray

    def __repr__(self) -> str:
        return format_summary(
            f"SimulatedBookings of {len(self.live):,} flights, at {len(self.days)} times",
            f"the mean flight sells to {self.sold.sum():,.1f} of {self.asked.sum():,.1f} requests",
        )


def simulate_bookings(
    key: PRNGKey, scenario: Scenario, policy: Policy, count: int
) -> SimulatedBookings:
    """Follow the bookings of the first batch of the `count` flights that evaluate a policy."""
    batch = jax.device_get(next(simulate_flights(key, scenario, policy, count)))
    requests, is_sold = batch.requests, batch.episodes.actions  # each [flights, steps]
    if scenario.segments:
        requests, is_sold = customers_as_requests(scenario, requests, is_sold)
    flight_count, (class_count, leg_count) = len(is_sold), scenario.uses.shape
    elapsed = 1 - requests.days / scenario.horizon_days
    period = np.ceil(elapsed * _PERIODS).astype(int).clip(1, _PERIODS)  # [flights, steps]

    # Each sale adds its seats in its own period, and takes them away in that of any cancellation.
    flight, step = np.nonzero(is_sold)
    product, cancel_step = requests.product[flight, step], requests.cancel_step[flight, step]
    seats, cancelled = scenario.uses[product], cancel_step > 0
    cancel_period = period[flight, cancel_step]
    changes = np.zeros((flight_count, _PERIODS + 1, leg_count))
    np.add.at(changes, (flight, period[flight, step]), seats)
    np.add.at(changes, (flight[cancelled], cancel_period[cancelled]), -seats[cancelled])

    asked_product = requests.product[requests.product != NO_PRODUCT]
    return SimulatedBookings(
        days=np.linspace(scenario.horizon_days, 0, _PERIODS + 1),
        live=changes.cumsum(axis=1),
        sold=np.bincount(product, minlength=class_count) / flight_count,
        asked=np.bincount(asked_product, minlength=class_count) / flight_count,
    )
