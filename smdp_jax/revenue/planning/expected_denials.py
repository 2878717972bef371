"""The denied boardings or walks to expect on each resource, if the controls are loaded every day.

The dynamic program nets cancellations out at the sale, so it cannot tell. Here each resource is
followed through its bands of lead time, on a fixed set of quasi-random paths. The state is the mean
and the variance of the shows that it holds. In each band:

1. Part of that variance is settled, as bookings cancel or stay, in proportion to the time passed.
2. Requests are sold up to the newsvendor's limit C + σ Φ⁻¹(value / bump cost), less the later
   demand that is worth more.

It ignores that a stay may be refused for another of its nights, and so tends to run high at hotels.
"""

import numpy as np
from scipy import special

from smdp_jax.base.host_types import FloatArray
from smdp_jax.revenue.bookings.future_demand import Demand, HeldUnits
from smdp_jax.revenue.bookings.grouping import safe_divide
from smdp_jax.revenue.bookings.lead_times import BAND_STARTS, BANDS
from smdp_jax.revenue.planning.availability import SURE_BUMP
from smdp_jax.revenue.planning.seat_demand import SeatDemand
from smdp_jax.revenue.planning.seat_values import normal_loss

_PATHS = 128
_WORTH_MORE = 1.1  # times a band's mean value: what later demand must bring to be waited for
_REACH = 4  # standard deviations. A resource that this many more shows would not fill denies none.


def expect_denials(
    seat_demand: SeatDemand, demand: Demand, held: HeldUnits, max_units: FloatArray
) -> FloatArray:
    """[resources], the expected shows beyond the capacity.

    Args:
        seat_demand: What each resource will still be asked for.
        demand: The forecast that it came from, on the same resources.
        held: What live bookings hold on them.
        max_units: [resources], the most live units that the user's rules allow.
    """
    capacity, asked = demand.resources.capacity, seat_demand.expected_shows.sum(axis=2)
    variance = held.variance + np.sum(asked * seat_demand.variance, axis=1)
    variance += (seat_demand.level_error * asked.sum(axis=1)) ** 2
    may_fill = held.units + asked.sum(axis=1) + _REACH * np.sqrt(variance) > capacity
    rows = np.flatnonzero(may_fill & (np.maximum(max_units, held.units) > capacity))

    def by_band(table: FloatArray) -> FloatArray:
        return demand.units_by_resource(table).sum(axis=2)[rows]

    cancels = 1 - safe_divide(
        by_band(demand.requests * demand.survival_probability), by_band(demand.requests), 1
    )
    by_level, value = seat_demand.expected_shows[rows], seat_demand.value[rows]
    mean_value = safe_divide(np.sum(by_level * value, axis=2), asked[rows])
    bump_share = np.minimum(mean_value / demand.resources.bump_cost[rows, None], SURE_BUMP)
    safety = special.ndtri(np.maximum(bump_share, 1e-12))

    # From here on, arrays are [rows, paths], or broadcast to that.
    noise = _quasi_normal(2 * BANDS + 1)
    show_rate, room = seat_demand.show_rate[rows, None], capacity[rows, None]
    no_show_variance = room * (1 - show_rate)
    level = np.maximum(1 + seat_demand.level_error[rows, None] * noise[-1], 0)
    shows = np.repeat(held.expected_shows[rows, None], _PATHS, axis=1)
    unsettled = np.repeat(held.variance[rows, None], _PATHS, axis=1)
    days_left = demand.ahead[rows, None].astype(float)
    for band in reversed(range(BANDS)):
        then = np.minimum(days_left, BAND_STARTS[band] + 0.5)
        settled, days_left = unsettled * (1 - then / days_left), then
        shows += np.sqrt(settled) * noise[2 * band]
        unsettled -= settled

        mean = asked[rows, band, None] * level
        deviation = np.sqrt(mean * seat_demand.variance[rows, band, None])
        requests = mean + np.minimum(deviation, mean) * noise[2 * band + 1]
        is_better = value[:, :band] > _WORTH_MORE * mean_value[:, band, None, None]
        protected = np.sum(by_level[:, :band] * is_better, axis=(1, 2))[:, None]
        limit = room + safety[:, band, None] * np.sqrt(unsettled + no_show_variance) - protected
        limit = np.minimum(limit, (max_units[rows, None] - unsettled) * show_rate)
        sold = np.maximum(np.minimum(requests, limit - shows), 0)
        shows += sold
        unsettled += sold * cancels[:, band, None]

    denied = np.zeros(len(capacity))
    denied[rows] = _expected_excess(shows - room, unsettled + no_show_variance).mean(axis=1)
    return denied


def _quasi_normal(dimensions: int) -> FloatArray:
    """[dimensions, paths]: the same normal quantiles in each row, shuffled (a Latin hypercube)."""
    quantiles = special.ndtri((np.arange(_PATHS) + 0.5) / _PATHS)
    return np.random.default_rng(0).permuted(np.tile(quantiles, (dimensions, 1)), axis=1)


def _expected_excess(mean: FloatArray, variance: FloatArray) -> FloatArray:
    """E max(N, 0) for a whole number N that is about normal.

    The first unit has a continuity correction, and the rest follow the normal loss function.
    """
    deviation = np.sqrt(variance + 1e-9)
    return special.ndtr((mean - 0.5) / deviation) + normal_loss(mean - 1, deviation)
