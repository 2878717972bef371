"""How a policy fills a flight, from a few simulated departures."""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np

from smdp_jax.airline.model.scenario import Scenario
from smdp_jax.airline.simulation.demand import NOBODY
from smdp_jax.airline.simulation.simulator import simulator
from smdp_jax.core.policy import Policy
from smdp_jax.core.process import Process
from smdp_jax.training.rollout import follow_policy

_PERIODS = 50
_DRAWS = 3  # what the key is folded with; training and evaluation use the numbers below it
_REQUESTS = 100_000
_NUMBERS_IN_FLIGHT = 2**24


class BookingCurves(NamedTuple):
    days: np.ndarray  # [T] before departure, falling to 0
    live: np.ndarray  # [flights, T, L] bookings not cancelled so far
    sold: np.ndarray  # [K] sales of the mean flight
    asked: np.ndarray  # [K] requests of the mean flight


def booking_curves(scenario: Scenario, policy: Policy, seed: int) -> BookingCurves:
    process, (classes, legs) = simulator(scenario, policy.view), scenario.uses.shape
    count = min(max(_REQUESTS // process.typical_steps, 4), 256)
    lanes = min(max(_NUMBERS_IN_FLIGHT // (process.block_size * (5 * legs + 8)), 1), count)
    key = jax.random.fold_in(jax.random.key(seed), _DRAWS)
    requests, actions = jax.device_get(_run(key, process, policy, count // lanes, lanes))

    flight, step = np.nonzero(actions)
    product, cancel_step = requests.product[flight, step], requests.cancel_step[flight, step]
    elapsed = 1 - requests.days / scenario.horizon_days
    period = np.ceil(elapsed * _PERIODS).astype(int).clip(1, _PERIODS)
    changes = np.zeros((len(actions), _PERIODS + 1, legs))
    uses, gone = scenario.uses[product], cancel_step > 0
    np.add.at(changes, (flight, period[flight, step]), uses)
    np.add.at(changes, (flight[gone], period[flight, cancel_step][gone]), -uses[gone])
    asked = requests.product[requests.product != NOBODY]
    return BookingCurves(
        np.linspace(scenario.horizon_days, 0, _PERIODS + 1),
        changes.cumsum(axis=1),
        *(np.bincount(rows, minlength=classes) / len(actions) for rows in (product, asked)),
    )


@functools.partial(jax.jit, static_argnums=(3, 4))
def _run(key: jax.Array, process: Process, policy: Policy, batches: int, lanes: int) -> Any:
    def one(key: jax.Array) -> Any:
        requests = process.draw(key)
        return requests, follow_policy(process, policy, (), requests).actions

    return jax.lax.map(one, jax.random.split(key, batches * lanes), batch_size=lanes)
