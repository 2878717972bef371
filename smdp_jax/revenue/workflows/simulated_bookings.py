"""How a policy fills a flight, from a few simulated departures."""

from typing import NamedTuple

import jax
import numpy as np

from smdp_jax.core.policy import Policy
from smdp_jax.revenue.scenario.scenario import Scenario
from smdp_jax.revenue.simulation.choice_simulator import customers_as_requests
from smdp_jax.revenue.simulation.request_stream import NO_PRODUCT
from smdp_jax.revenue.workflows.flight_evaluation import simulate_flights

_PERIODS = 50


class SimulatedBookings(NamedTuple):
    days: np.ndarray  # [T] before departure, falling to 0
    live: np.ndarray  # [flights, T, L] bookings not cancelled so far
    sold: np.ndarray  # [K] sales of the mean flight
    asked: np.ndarray  # [K] requests of the mean flight


def simulate_bookings(
    key: jax.Array, scenario: Scenario, policy: Policy, count: int
) -> SimulatedBookings:
    """From the first batch of the `count` flights that measure the policy."""
    requests, ran, _ = jax.device_get(next(simulate_flights(key, scenario, policy, count)))
    actions, (classes, legs) = ran.actions, scenario.uses.shape
    if scenario.segments:
        requests, actions = customers_as_requests(scenario, requests, actions)

    flight, step = np.nonzero(actions)
    product, cancel_step = requests.product[flight, step], requests.cancel_step[flight, step]
    elapsed = 1 - requests.days / scenario.horizon_days
    period = np.ceil(elapsed * _PERIODS).astype(int).clip(1, _PERIODS)
    changes = np.zeros((len(actions), _PERIODS + 1, legs))
    uses, gone = scenario.uses[product], cancel_step > 0
    np.add.at(changes, (flight, period[flight, step]), uses)
    np.add.at(changes, (flight[gone], period[flight, cancel_step][gone]), -uses[gone])
    asked = requests.product[requests.product != NO_PRODUCT]
    return SimulatedBookings(
        np.linspace(scenario.horizon_days, 0, _PERIODS + 1),
        changes.cumsum(axis=1),
        *(np.bincount(rows, minlength=classes) / len(actions) for rows in (product, asked)),
    )
