"""Demand over the booking horizon."""

import math
from fractions import Fraction
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.pytrees import array_namespace, pytree
from smdp_jax.base.schemas import stored
from smdp_jax.revenue.scenario.scenario import Scenario

_FORECAST_STEPS = 1_000


def period_edges(scenario: Scenario) -> np.ndarray:
    """[P + 1] shares of the horizon between which every class's request rate is constant."""
    lengths = {scenario.periods} if scenario.periods else set(scenario.curve_lengths)
    edges = {Fraction(edge, length) for length in lengths for edge in range(length + 1)}
    return np.array(sorted(edges), dtype=float)


def period_demand(scenario: Scenario) -> Any:
    """[P, K] expected requests between the `period_edges`. NumPy if the scenario is."""
    edges, lengths = period_edges(scenario), np.array(scenario.curve_lengths)
    own_period = ((edges[:-1] + edges[1:])[:, None] / 2 * lengths).astype(int)
    shares = scenario.booking_curve[np.arange(len(lengths)), own_period]
    return scenario.demand * shares * (np.diff(edges)[:, None] * lengths)


def demand_to_come(scenario: Scenario, elapsed: np.ndarray) -> Any:
    """[T, K] requests expected after each of T shares of the horizon. NumPy if the scenario is."""
    numerics = array_namespace(scenario)
    lengths = np.array(scenario.curve_lengths)
    position = elapsed[:, None] * lengths
    period, classes = np.minimum(position.astype(int), lengths - 1), np.arange(len(lengths))
    curve = numerics.asarray(scenario.booking_curve)
    onward = numerics.cumsum(curve[:, ::-1], axis=1)[:, ::-1]
    shares = onward[classes, period] - curve[classes, period] * (position - period)
    return scenario.demand * numerics.maximum(shares, 0)


@stored("Timetable", fields="rows", kind="timetable")
@pytree
class HorizonTable:
    """Values at evenly spaced times, from the opening of sales to departure."""

    rows: Any  # [T + 1, ...]

    def at(self, time_left: jax.Array) -> jax.Array:
        """Interpolate at the share of the horizon that is left."""
        rows = jnp.asarray(self.rows)
        steps = rows.shape[0] - 1
        position = (1 - jnp.clip(time_left, 0, 1)) * steps
        row = jnp.minimum(position.astype(jnp.int32), steps - 1)
        before, after = (rows[0], rows[1]) if steps == 1 else (rows[row], rows[row + 1])
        return before + (position - row) * (after - before)


def tabulate_demand_to_come(scenario: Scenario) -> HorizonTable:
    """[K] requests still to come, over time. Exact unless the curves need over 1,000 steps."""
    steps = min(math.lcm(*set(scenario.curve_lengths)), _FORECAST_STEPS)
    return HorizonTable(demand_to_come(scenario, np.linspace(0, 1, steps + 1)))


def live_bookings(scenario: Scenario, elapsed: np.ndarray) -> tuple[Any, Any]:
    """[T] bookings live, and their cancellations per horizon, were every request sold."""
    edges = np.linspace(0, 1, _FORECAST_STEPS + 1)
    to_come = demand_to_come(scenario, edges)
    sold, numerics = to_come[:-1] - to_come[1:], array_namespace(scenario)
    # Those who will cancel do so evenly over the time that was left at their sale.
    leaving = sold @ scenario.cancel_probability / (1 - (edges[:-1] + edges[1:]) / 2)
    rate = numerics.interp(elapsed, edges[1:], numerics.cumsum(leaving), left=0)
    staying = (scenario.demand - demand_to_come(scenario, elapsed)) @ (
        1 - scenario.cancel_probability
    )
    return staying + rate * (1 - elapsed), rate
