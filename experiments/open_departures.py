"""Open departures whose demand is given outright, for checks of the seat program."""

import numpy as np
from numpy.typing import ArrayLike

from smdp_jax.revenue.bookings.resources import Resources
from smdp_jax.revenue.planning.seat_demand import SeatDemand
from smdp_jax.revenue.planning.seat_values import SeatValues


def demand_of(
    expected_shows: ArrayLike,
    values: ArrayLike,
    capacity: ArrayLike = 20,
    bump_cost: float = 500.0,
    dispersion: float = 1.0,
    parties: ArrayLike = (1.0,),
    shows: float = 1.0,
) -> SeatDemand:
    """From [R, B, G] flyers, [G] values, and the shares of flyers by the size of their party."""
    expected_shows = np.asarray(expected_shows, float)
    (count, periods, _), ones = expected_shows.shape, np.ones(len(expected_shows))
    dates, figures = np.arange(count), (ones * capacity, ones * bump_cost)
    value = np.broadcast_to(np.asarray(values, float), expected_shows.shape)
    totals = expected_shows.sum(axis=1)
    return SeatDemand(
        resources=Resources(dates, 0 * dates, 0 * ones, *figures, np.array([""])),
        expected_shows=expected_shows,
        value=value,
        parties=np.tile(parties, (count, periods, 1)),
        dispersion=np.full((count, periods), dispersion),
        level_error=0 * ones,
        shows=shows * ones,
        by_class=np.stack([totals, value[:, 0], dispersion * totals], axis=1),
    )


def empty_costs(values: SeatValues, counts: int) -> np.ndarray:
    """[R, counts] the costs of `SeatValues` from an empty resource up."""
    place = np.arange(len(values.costs))[:, None]
    held = np.broadcast_to(np.arange(counts, dtype=float), (len(place), counts))
    return values.bid_price(place, held, 0 * held)
