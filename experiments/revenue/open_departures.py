"""Open departures whose demand is given outright, for checks of the dynamic program."""

import numpy as np
from numpy.typing import ArrayLike

from smdp_jax.revenue.bookings.resources import Resources
from smdp_jax.revenue.planning.seat_demand import ClassDemand, SeatDemand
from smdp_jax.revenue.planning.seat_values import SeatValues


def demand_of(
    expected_shows: ArrayLike,
    values: ArrayLike,
    capacity: ArrayLike = 20,
    bump_cost: float = 500.0,
    dispersion: float = 1.0,
    parties: ArrayLike = (1.0,),
    show_rate: float = 1.0,
) -> SeatDemand:
    """Build the demand of one flight on successive dates, with a class for each level of value.

    Args:
        expected_shows: [resources, periods, levels], with periods from departure back.
        values: [levels] money for each show.
        capacity: The seats, for all resources or for each.
        bump_cost: Money for each denied boarding.
        dispersion: The variance of the requests over their mean.
        parties: The share of the shows that come in parties of each size.
        show_rate: The share of the last live bookings that show.
    """
    expected_shows = np.asarray(expected_shows, float)
    count, periods, _ = expected_shows.shape
    value = np.broadcast_to(np.asarray(values, float), expected_shows.shape)
    totals = expected_shows.sum(axis=1)
    resources = Resources(
        dates=np.arange(count),
        route=np.zeros(count, int),
        opened=np.zeros(count),
        capacity=np.full(count, capacity, float),
        bump_cost=np.full(count, bump_cost, float),
        route_names=np.array([""]),
    )
    return SeatDemand(
        resources=resources,
        expected_shows=expected_shows,
        value=value,
        parties=np.tile(parties, (count, periods, 1)),
        dispersion=np.full((count, periods), dispersion),
        level_error=np.zeros(count),
        show_rate=np.full(count, show_rate, float),
        by_class=ClassDemand(totals, value[:, 0], dispersion * totals),
        late_variance=np.zeros(count),
    )


def empty_costs(values: SeatValues, counts: int) -> np.ndarray:
    """Return [resources, counts], the costs of `SeatValues` from an empty resource up."""
    index = np.arange(len(values.costs))[:, None]
    held = np.broadcast_to(np.arange(counts, dtype=float), (len(index), counts))
    return values.bid_price(index, held, np.zeros(held.shape))
