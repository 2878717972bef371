"""How a scenario's demand is laid out over the booking horizon.

A class's booking curve divides the horizon into equal periods, and its requests arrive at a
constant rate within each. Curves may differ in length from class to class. Times here are shares
of the horizon: 0 has elapsed when sales open, and 1 at departure.

Each function returns NumPy arrays unless the scenario is traced.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from smdp_jax.base.host_types import FloatArray
from smdp_jax.base.products import matmul
from smdp_jax.base.pytrees import array_namespace, pytree
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, SomeArray
from smdp_jax.revenue.interpolation import lerp
from smdp_jax.revenue.scenario.scenario import Scenario

# The finest grid on which demand is tabulated. It bounds the size of a compiled policy's table.
_MAX_TIME_STEPS = 1_000


def period_edges(scenario: Scenario) -> FloatArray:
    """The [periods + 1] times between which every class's rate of requests is constant."""
    lengths = {scenario.periods} if scenario.periods else set(scenario.curve_lengths)
    edges = {Fraction(edge, length) for length in lengths for edge in range(length + 1)}
    return np.array(sorted(edges), dtype=float)


def period_demand(scenario: Scenario) -> SomeArray:
    """The [periods, classes] expected requests between the `period_edges`."""
    edges, lengths = period_edges(scenario), np.array(scenario.curve_lengths)
    curve_period = ((edges[:-1] + edges[1:])[:, None] / 2 * lengths).astype(int)
    shares = scenario.booking_curve[np.arange(len(lengths)), curve_period]
    return scenario.demand * shares * (np.diff(edges)[:, None] * lengths)


def demand_to_come(scenario: Scenario, elapsed: FloatArray) -> SomeArray:
    """The [times, classes] requests that are expected after each of the [times] `elapsed`."""
    xp = array_namespace(scenario)
    lengths = np.array(scenario.curve_lengths)
    classes = np.arange(len(lengths))
    position = elapsed[:, None] * lengths
    period = np.minimum(position.astype(int), lengths - 1)
    curve = xp.asarray(scenario.booking_curve)
    from_period_on = xp.cumsum(curve[:, ::-1], axis=1)[:, ::-1]
    shares = from_period_on[classes, period] - curve[classes, period] * (position - period)
    return scenario.demand * xp.maximum(shares, 0)


@stored("Timetable", fields="rows", kind="timetable")
@pytree
class HorizonTable:
    """Values at evenly spaced times, from the opening of sales to departure."""

    rows: SomeArray  # [steps + 1, ...]

    def at(self, time_left: Array) -> Array:
        """Interpolate linearly, at the share of the horizon that is left."""
        rows = jnp.asarray(self.rows)
        steps = rows.shape[0] - 1
        # Not `locate`, whose clipped fraction would halve the derivative at each row's own time.
        position = (1 - jnp.clip(time_left, 0, 1)) * steps
        row = jnp.minimum(position.astype(jnp.int32), steps - 1)
        # A table of one step needs no gather.
        before, after = (rows[0], rows[1]) if steps == 1 else (rows[row], rows[row + 1])
        return lerp(before, after, position - row)


def tabulate_demand_to_come(scenario: Scenario) -> HorizonTable:
    """The [classes] requests that are still to come, over time.

    The table is exact unless the curves' common grid is finer than `_MAX_TIME_STEPS`.
    """
    steps = min(math.lcm(*set(scenario.curve_lengths)), _MAX_TIME_STEPS)
    return HorizonTable(demand_to_come(scenario, np.linspace(0, 1, steps + 1)))


class LiveBookings(NamedTuple):
    """The bookings that have been made and not cancelled, in expectation."""

    held: SomeArray  # [times], bookings
    cancellation_rate: SomeArray  # [times], cancellations per whole horizon


def live_bookings(scenario: Scenario, elapsed: FloatArray) -> LiveBookings:
    """The live bookings at each of the [times] `elapsed`, if every request were sold.

    A booking that will be cancelled is cancelled at a uniform time between its sale and departure.
    So each such booking, sold at time s, adds 1 / (1 − s) to the rate of cancellations from then
    on, and the number that are yet to cancel at time t is that rate times 1 − t.
    """
    xp = array_namespace(scenario)
    edges = np.linspace(0, 1, _MAX_TIME_STEPS + 1)
    to_come = demand_to_come(scenario, edges)
    sold = to_come[:-1] - to_come[1:]
    added_rate = matmul(sold, scenario.cancel_probability) / (1 - (edges[:-1] + edges[1:]) / 2)
    rate = xp.interp(elapsed, edges[1:], xp.cumsum(added_rate), left=0)
    sold_so_far = scenario.demand - demand_to_come(scenario, elapsed)
    never_cancelled = matmul(sold_so_far, 1 - scenario.cancel_probability)
    return LiveBookings(never_cancelled + rate * (1 - elapsed), rate)
