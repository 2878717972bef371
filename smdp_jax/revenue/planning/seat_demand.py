"""Demand as each resource's own program sees it, once fares are split over their legs.

A leg's part of a fare grows with its bid price, so that a scarce leg weighs what a seat displaces
on the others. This is iterated proration, as in Talluri and van Ryzin (2004).
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from smdp_jax.revenue.bookings.future_demand import PARTY_SIZES, Demand, HeldUnits
from smdp_jax.revenue.bookings.grouping import safe_divide
from smdp_jax.revenue.bookings.lead_times import BANDS, band_of
from smdp_jax.revenue.bookings.resources import Resources

_LEVELS = 16  # of value, on each resource
_ROUNDS = 6
_EVEN = 0.1  # of an even share of the fare, which is added to each leg's bid price
_TIERS = (0.85, 1.15)  # a leg's value over its class's mean there, below and above which it differs
_AT_ONCE = 1_024  # resources, which bounds the memory


class SeatDemand(NamedTuple):
    """What R resources will yet be offered: B periods from departure back, G levels of value."""

    resources: Resources
    expected_shows: np.ndarray  # [R, B, G] units asked for, each counted by its chance of flying
    value: np.ndarray  # [R, B, G] revenue for each such flyer
    parties: np.ndarray  # [R, B, S] the shares of them that come in each of `PARTY_SIZES`
    dispersion: np.ndarray  # [R, B] of requests: variance over mean
    level_error: np.ndarray  # [R] the forecast's own relative standard error
    shows: np.ndarray  # [R] the share of the last live bookings that fly
    by_class: np.ndarray  # [R, 3, K] the flyers, their mean value, and their variance

    @property
    def variance(self) -> np.ndarray:
        """[R, B] of each period's flyers, over their mean."""
        return self.dispersion * (self.parties @ PARTY_SIZES[: self.parties.shape[2]])


def revenue_per_show(
    fare: np.ndarray, fee: np.ndarray, stays: np.ndarray, flies: np.ndarray
) -> np.ndarray:
    """What a sale is expected to bring, for each seat that it is expected to take."""
    return (fare * stays + fee * (1 - stays)) / np.maximum(flies, 1e-9)


def build_seat_demand(
    demand: Demand,
    held: HeldUnits,
    fees: np.ndarray,
    wanted: np.ndarray | None = None,
    elapsed: float = 0.5,
) -> SeatDemand:
    """Of all resources, or the `wanted` ones, a share into tomorrow. `fees` are by class."""
    resources, products, requests = demand.resources, demand.products, demand.requests.copy()
    requests[np.arange(resources.count), band_of(demand.ahead - 1)] -= demand.tomorrow * elapsed
    requests = np.maximum(requests, 0)
    expected_shows, fares = (
        requests * demand.flies,
        requests * demand.stays * np.nan_to_num(demand.price),
    )
    # Those of a cluster who cancel make it smaller.
    dispersion = 1 + (demand.dispersion - 1) * demand.flies.mean(axis=1)
    error = np.broadcast_to(demand.level_error[:, None], dispersion.shape)
    traits = np.dstack([dispersion, demand.party_size, error, demand.parties, demand.spread])
    asked = demand.by_product(expected_shows)
    dispersion, party, error, *others = np.moveaxis(demand.mean_carried(traits, asked), 2, 0)
    parties, spread = np.split(np.dstack(others), [demand.parties.shape[2]], axis=2)

    worth = safe_divide(demand.by_product(fares), asked) * products.price
    part, tier = 1 / products.extent[products.product], np.zeros(len(products.product), int)
    if np.any(products.extent > 1):
        part, tier = _split(demand, held, asked, worth, dispersion * party)
    wanted = np.arange(resources.count) if wanted is None else wanted
    kept = demand.carried(requests * (1 - demand.stays) * fees, part, tier) if fees.any() else None
    expected_shows = demand.carried(expected_shows, 1, tier)[wanted]
    fares = demand.carried(fares, products.price[products.product] * part, tier)[wanted]
    kept = np.zeros_like(fares) if kept is None else kept[wanted]

    def pooled(rows: np.ndarray) -> np.ndarray:
        cells = resource, band, product, _ = np.nonzero(expected_shows[rows] > 1e-9)
        counts, fare, fee = (x[rows][cells][:, None] for x in (expected_shows, fares, kept))
        values = (fare * spread[wanted[rows][resource], product] + fee) / counts
        columns = resource[:, None], band[:, None], counts / values.shape[1], values
        resource, band, counts, values = map(np.ravel, np.broadcast_arrays(*columns))
        return _levels(resource, band, counts, values, resources.bump_cost[wanted[rows]], BANDS)

    blocks = np.split(np.arange(len(wanted)), range(_AT_ONCE, len(wanted), _AT_ONCE))
    by_period = expected_shows.sum(axis=3) + 1e-12
    mix, totals = by_period / by_period.sum(axis=2, keepdims=True), by_period.sum(axis=1)
    revenue = (fares + kept).sum(axis=(1, 3))
    expected_shows, value = np.concatenate([pooled(rows) for rows in blocks], axis=1)
    return SeatDemand(
        resources.take(wanted),
        expected_shows,
        value,
        parties=mix @ parties[wanted],
        dispersion=np.einsum("rbk,rk->rb", mix, dispersion[wanted]),
        level_error=np.sum(totals * error[wanted], axis=1) / totals.sum(axis=1),
        shows=demand.shows[wanted],
        by_class=np.stack([totals, revenue / totals, totals * (dispersion * party)[wanted]], 1),
    )


def _split(
    demand: Demand, held: HeldUnits, asked: np.ndarray, worth: np.ndarray, dispersion: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """[L] the part of its product's fare for one unit of each leg, and the leg's tier of value.

    The [P] flyers `asked` for are each `worth` so much. Bid prices here are a normal approximation.
    """
    resources, (cell, _, _, extent, product, resource, units) = demand.resources, demand.products
    expected_shows, classes = asked[product] * units, dispersion.shape[1]
    own = resource * classes + cell[product] % classes

    def mean_by(group: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
        return safe_divide(
            np.bincount(group, expected_shows * values, size),
            np.bincount(group, expected_shows, size),
        )

    clumping = mean_by(resource, dispersion.ravel()[own], resources.count)[:, None]
    free, cap = (resources.capacity - held.expected_shows)[:, None], resources.bump_cost[:, None]
    part, floor, bids = 1 / extent[product], _EVEN * worth / extent + 1e-12, np.zeros(len(free))
    for done in range(_ROUNDS):
        levels = _levels(resource, 0, expected_shows, worth[product] * part, cap[:, 0], 1)
        counts, values = np.pad(levels[:, :, 0], ((0, 0), (0, 0), (0, 1)))
        values = np.minimum(np.maximum.accumulate(values, axis=1), cap)
        values[:, -1:] = cap
        dearer = np.cumsum(counts[:, ::-1], axis=1)[:, ::-1]
        deviation = np.sqrt(held.variance[:, None] + clumping * dearer + 0.1)
        full = special.ndtr((dearer - free + 0.5) / deviation)
        bids += (np.sum(np.diff(values, prepend=0) * full, axis=1) - bids) / (1 + (done > 0))
        whole = np.bincount(product, units * bids[resource], len(extent)) + floor * extent
        part = (bids[resource] + floor[product]) / whole[product]
    values = worth[product] * part
    return part, np.digitize(
        safe_divide(values, mean_by(own, values, dispersion.size)[own]), _TIERS
    )


def _levels(
    resource: np.ndarray,
    period: np.ndarray | int,
    expected_shows: np.ndarray,
    values: np.ndarray,
    bump_cost: np.ndarray,
    periods: int,
) -> np.ndarray:
    """[2, R, periods, G] flyers and their mean value, in rising levels that are about as full."""
    count, capped = len(bump_cost), np.minimum(values, bump_cost[resource])
    total = np.bincount(resource, expected_shows, count)
    gap = (
        capped - safe_divide(np.bincount(resource, expected_shows * capped, count), total)[resource]
    )
    deviation = np.sqrt(safe_divide(np.bincount(resource, expected_shows * gap**2, count), total))
    score = gap / (deviation + 1e-6 * bump_cost)[resource]
    level = (_LEVELS / 2 * (1 + score / np.sqrt(1.5 + score**2))).astype(int).clip(max=_LEVELS - 1)
    cell, size = (resource * periods + period) * _LEVELS + level, count * periods * _LEVELS
    counts, revenue = (
        np.bincount(cell, x, size) for x in (expected_shows, expected_shows * values)
    )
    return np.stack([counts, safe_divide(revenue, counts)]).reshape(2, count, periods, _LEVELS)
