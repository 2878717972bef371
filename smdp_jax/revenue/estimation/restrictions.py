"""What stood in the way of a sale on each past day, rebuilt from the bookings themselves.

The bookings and cancellations tell what each resource held every morning, and so how much room it
had under its *ceiling*: its capacity, or the overbooking level that was loaded. If N ~ Poisson(λ)
units are asked for on a day with room for f, the share of them that fits is E min(N, f) / λ.

Each state that may have cost sales is a `Cause`. How many it really cost is not assumed, since one
seller stops at the capacity, another overbooks, and a third closes rates long before.
`lost_demand.py` estimates that from the sales that were still made.
"""

import enum
from typing import NamedTuple

import numpy as np
from scipy import special

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.grouping import expand_ranges, find_indices, safe_divide
from smdp_jax.revenue.bookings.lead_times import BANDS, LONGEST_LEAD, band_of
from smdp_jax.revenue.bookings.past_controls import PastControls
from smdp_jax.revenue.bookings.resources import Resources
from smdp_jax.revenue.bookings.upgrades import NO_UPGRADES, Upgrades

# The shares of its capacity that a nearly full resource has free. A history has sold out if some
# resource reached the last of them, since a few rooms are always out of order. With more free,
# slow sales cannot be told from a date that simply books early.
NEARLY_FULL_SHARES = (0.15, 0.1, 0.06, 0.03)
# The bid prices of a request's legs over its usual fare. Where fares vary, some of the requests are
# refused at ratios under 1, and some are sold above it.
PRICE_RATIOS = (0.6, 0.8, 1.0, 1.25)

# Resources that stop at one count above the capacity show a fixed overbooking level, if they are at
# least so many, such a share of those that filled, and reached it at so many different leads.
_CEILING_COUNT, _CEILING_SHARE, _CEILING_LEADS = 10, 0.2, 3
_NEAR_CEILING_SHARE = 0.05  # of the capacity: so near, most fill up unless the seller holds back
_FEW_LEADS = 10
_RATE_ROUNDS = 8  # few enough that a rate stays finite where every day sold all that it could
_ALL_FIT = 0.99  # a share that counts as the whole, which keeps the tables of causes sparse


class Cause(enum.IntEnum):
    """The state in which a request found the tightest of its resources."""

    OPEN = 0
    NEARLY_FULL = 1  # and the next codes, one for each of `NEARLY_FULL_SHARES`
    FREED = 5  # it was full in the morning, and a cancellation came that day
    PAST_CAPACITY = 6  # but under the overbooking level that we gave
    FULL = 7
    OVERSOLD = 8
    AT_LEVEL = 9  # at the overbooking level that we gave
    CLOSED = 10  # by the user's own list of closures
    UNDER_BID_PRICE = 11  # and the next, one for each of `PRICE_RATIOS`
    CLASS_CLOSED = 15  # on some leg, by our controls; and the next, by `PRICE_RATIOS` again


CAUSES = Cause.CLASS_CLOSED + len(PRICE_RATIOS) + 1


class SellingHabits(NamedTuple):
    """What a whole history shows of how its resources were sold."""

    overbooking: FloatArray  # [routes], units by which its ceiling lay above the capacity
    upgrades: Upgrades  # the user's, if the history was sold with them
    holds_back: bool  # whether most of those that came near their ceiling stopped short of it
    daily_units: FloatArray  # [routes, bands], λ: asked of a busy resource in a day


class Conditions(NamedTuple):
    """What requests for one itinerary met, on each of some first resources and days."""

    cause: IntArray  # [first resources, days], for those that fit under every ceiling
    fits: FloatArray  # the same shape, the share that did
    beyond: IntArray  # the same shape, the cause for those that did not
    bid_price: FloatArray  # the same shape, of all legs, under our controls
    closed: BoolArray  # [first resources, days, classes], on some leg, under our controls


class Restrictions(NamedTuple):
    """Tables by day for each resource that came near its ceiling, or that we restricted.

    A last row, in which nothing is restricted, serves all other resources.
    """

    keys: IntArray  # [resources], rising
    first_day: IntArray  # [resources + 1], the day of each one's first column
    cause: IntArray  # [resources + 1, days], in the morning
    fits: FloatArray  # [resources + 1, days]
    beyond: IntArray  # [resources + 1, days]
    in_force: IntArray  # [resources + 1, days], a row of `controls`, or −1
    controls: PastControls
    habits: SellingHabits
    has_sold_out: bool
    fills_by_rote: bool  # whether all that filled did so alike, as no random demand would
    did_not_fit: BoolArray  # [requests], whether each was sold although it passed a ceiling

    def meet(self, leg_keys: IntArray, days: IntArray) -> Conditions:
        """The conditions on [first resources, days] `days`, for [first resources, legs] keys."""
        width, controls = self.cause.shape[1], self.controls
        cause, beyond = np.zeros((2, *days.shape), np.uint8)
        fits, bid_price = np.ones(days.shape, np.float32), np.zeros(days.shape)
        closed = np.zeros((*days.shape, controls.closed.shape[1] * bool(len(controls.key))), bool)
        for row in find_indices(leg_keys, self.keys).T:
            if np.all(row < 0):
                continue
            column = days - self.first_day[row, None]
            is_listed = (row[:, None] >= 0) & (column >= 0) & (column < width)
            cell = np.where(is_listed, row[:, None] * width + column, -1)
            cause = np.maximum(cause, self.cause.ravel()[cell])
            leg_fits = self.fits.ravel()[cell]
            beyond = np.where(leg_fits < fits, self.beyond.ravel()[cell], beyond)
            fits = np.minimum(fits, leg_fits)
            if len(controls.key):
                in_force = self.in_force.ravel()[cell]
                bid_price += controls.bid_price[in_force] * (in_force >= 0)
                closed |= controls.closed[in_force] & (in_force >= 0)[..., None]
        return Conditions(cause, fits, beyond, bid_price, closed)


def cause_for_class(met: Conditions, product: int, fare: FloatArray, varies: bool) -> IntArray:
    """`met.cause`, or what our controls held against a class with this usual fare."""
    if not met.closed.size:
        return met.cause
    ratios = PRICE_RATIOS if varies else (1.0,) * len(PRICE_RATIOS)
    steps = np.sum([met.bid_price > ratio * fare for ratio in ratios], axis=0)
    by_price = np.where(steps > 0, Cause.UNDER_BID_PRICE + steps - 1, met.cause)
    return np.where(met.closed[..., product], Cause.CLASS_CLOSED + steps, by_price)


class _DailyCounts(NamedTuple):
    """Units on each resource and day. Each table is [resources, days]."""

    morning: IntArray  # live before the day's sales
    sold: IntArray
    freed: IntArray  # by that day's cancellations of earlier bookings


def rebuild_restrictions(
    sales: Bookings,
    controls: PastControls,
    upgrades: Upgrades,
    days: tuple[int, int],
    habits: SellingHabits | None = None,
) -> Restrictions:
    """Tabulate the restrictions of a run of days.

    Args:
        sales: The bookings, on resources with their capacities, or NaN where none is known.
        controls: Ours, on the days on which they stood.
        upgrades: Those that the user allows.
        days: The first and the last day of sales to cover.
        habits: Those of a longer history. By default they are learnt from these days.
    """
    uses, all_resources = sales.uses, sales.resources
    ever_held = np.bincount(all_resources.find(uses.key), uses.units, all_resources.count)
    is_busy = ever_held >= (1 - NEARLY_FULL_SHARES[0]) * all_resources.capacity
    keys = upgrades.companions(np.union1d(all_resources.keys[is_busy], controls.key))
    resources = all_resources.take(np.isin(all_resources.keys, keys))

    # From here on, tables are [resources, days].
    longest = min(sales.lead.max(initial=0) + sales.itineraries.offset.max(), LONGEST_LEAD)
    width = min(days[1] - days[0], longest) + 1
    first_day = np.maximum(resources.dates - longest, days[0])
    day = first_day[:, None] + np.arange(width)
    lead = resources.dates[:, None] - day
    is_past = (day <= days[1]) & (lead >= 0)
    counts = _count_by_day(sales, resources, first_day, width)
    in_force = _find_controls_in_force(controls, resources, first_day, width)
    is_ours = in_force >= 0

    if habits is None:
        overbooking, upgrades = _find_ceilings(resources, counts, lead, is_ours, upgrades)
    else:
        overbooking, upgrades = habits.overbooking, habits.upgrades
    # `spare` is under the seller's own ceiling, and `room` under the one that stood that day.
    capacity = np.where(resources.capacity > 0, resources.capacity, np.inf)[:, None]
    spare = (capacity + overbooking[resources.route, None] - counts.morning).astype(np.float32)
    pools = upgrades.pools(resources)
    if not pools.is_trivial:
        spare = pools.tightest(pools.total(spare))
    level = np.append(controls.level, np.inf).astype(np.float32)[in_force]
    morning_room = np.where(is_ours, level - counts.morning, spare)
    room: FloatArray = morning_room + counts.freed
    if habits is None:
        counted = is_past & (morning_room > 0)
        daily_units = _estimate_daily_units(resources, counts.sold, room, lead, counted)
        habits = SellingHabits(
            overbooking, upgrades, _holds_back(spare, capacity, is_past & ~is_ours), daily_units
        )

    shares = NEARLY_FULL_SHARES if habits.holds_back else ()
    nearness = sum(spare <= np.floor(share * capacity) for share in shares) * np.isfinite(capacity)
    cause = np.where(is_ours, Cause.PAST_CAPACITY * (spare <= 0), nearness)
    cause = np.where(morning_room <= 0, Cause.FREED, cause)
    beyond = np.select([is_ours, room < 0], [Cause.AT_LEVEL, Cause.OVERSOLD], Cause.FULL)
    fits = _look_up_fits(habits.daily_units, resources, room, lead)
    evening_spare = spare - counts.sold + counts.freed
    is_sold_out = np.isfinite(capacity) & (evening_spare <= NEARLY_FULL_SHARES[-1] * capacity)

    def with_open_row(table: np.ndarray, is_open: float, dtype: type) -> np.ndarray:
        table = np.where(is_past, table, is_open).astype(dtype)
        return np.pad(table, ((0, 1), (0, 0)), constant_values=is_open)

    return Restrictions(
        keys=resources.keys,
        first_day=np.append(first_day, 0),
        cause=with_open_row(cause, Cause.OPEN, np.uint8),
        fits=with_open_row(fits, 1, np.float32),
        beyond=with_open_row(beyond, Cause.FULL, np.uint8),
        in_force=with_open_row(in_force, -1, np.int32),
        controls=controls,
        habits=habits,
        has_sold_out=bool(np.any(is_sold_out & is_past)),
        fills_by_rote=_fills_by_rote(sales, lead, (evening_spare <= 0) & is_past),
        did_not_fit=_find_sales_past_ceiling(sales, resources, first_day, room),
    )


def _count_by_day(
    sales: Bookings, resources: Resources, first_day: IntArray, width: int
) -> _DailyCounts:
    row = resources.find(sales.uses.key)
    uses, row = type(sales.uses)._make(column[row >= 0] for column in sales.uses), row[row >= 0]
    booked_on = sales.booked_on[uses.request]

    def by_day(day: np.ndarray, units: np.ndarray) -> IntArray:
        """With a first column for all earlier days, and a last for all later ones."""
        column = np.clip(day - first_day[row], -1, width).astype(int) + 1
        sums = np.bincount(row * (width + 2) + column, units, resources.count * (width + 2))
        return sums.reshape(-1, width + 2).astype(np.int32)

    sold, released = by_day(booked_on, uses.units), by_day(uses.released_on, uses.units)
    freed = by_day(uses.released_on, uses.units * (uses.released_on > booked_on))
    return _DailyCounts(np.cumsum(sold - released, axis=1)[:, :-2], sold[:, 1:-1], freed[:, 1:-1])


def _find_controls_in_force(
    controls: PastControls, resources: Resources, first_day: IntArray, width: int
) -> IntArray:
    """[resources, days], the row of the controls that stood, or −1."""
    in_force = np.full((resources.count, width), -1, np.int32)
    row = resources.find(controls.key)
    known = np.flatnonzero(row >= 0)
    first = np.maximum(controls.first_day[known] - first_day[row[known]], 0)
    last = np.minimum(controls.last_day[known] - first_day[row[known]], width - 1)
    run, column = expand_ranges(first, np.maximum(last - first + 1, 0))
    np.maximum.at(in_force, (row[known[run]], column), known[run])
    return in_force


def _find_ceilings(
    resources: Resources,
    counts: _DailyCounts,
    lead: IntArray,
    is_ours: BoolArray,
    upgrades: Upgrades,
) -> tuple[FloatArray, Upgrades]:
    """Each route's fixed overbooking, and the upgrades if some lower route was ever oversold."""
    held = np.where(is_ours, 0, counts.morning)
    excess = held.max(axis=1, initial=0) - resources.capacity
    if np.any(excess[np.isin(resources.route, upgrades.lower)] > 0):
        return np.zeros(len(resources.route_names)), upgrades

    overbooking = np.zeros(len(resources.route_names))
    for route in np.unique(resources.route[excess > 0]).tolist():
        filled = np.flatnonzero((resources.route == route) & (excess >= 0))
        highest = filled[excess[filled] == excess[filled].max()]
        leads = np.unique(lead[highest, held[highest].argmax(axis=1)])
        is_common = len(highest) >= max(_CEILING_COUNT, _CEILING_SHARE * len(filled))
        if is_common and len(leads) >= _CEILING_LEADS:
            overbooking[route] = excess[highest[0]]
    return overbooking, NO_UPGRADES


def _holds_back(spare: FloatArray, capacity: FloatArray, counted: BoolArray) -> bool:
    """Whether a seller seems to slow its sales before it is full, and not to sell until then."""
    least_spare = np.min(spare, axis=1, where=counted, initial=np.inf, keepdims=True)
    came_near = np.isfinite(capacity) & (least_spare <= _NEAR_CEILING_SHARE * capacity)
    return bool(2 * np.sum(least_spare <= 0) < np.sum(came_near))


def _fills_by_rote(sales: Bookings, lead: IntArray, is_full: BoolArray) -> bool:
    """Whether sales come at a few set leads, of which the same one always fills a resource.

    Allotments sell so. They are no flow of requests, which could be extended into the closed time.
    """
    filled = np.flatnonzero(is_full.any(axis=1))
    fill_leads = np.unique(lead[filled, is_full[filled].argmax(axis=1)]) if len(filled) else []
    is_rote = len(filled) >= _CEILING_COUNT and len(fill_leads) < _CEILING_LEADS
    return is_rote and len(np.unique(sales.lead)) <= _FEW_LEADS


def _share_that_fits(daily_units: FloatArray, most_room: int) -> FloatArray:
    """E min(N, f) / λ, with a last axis for the room f, from 0 to `most_room`."""
    rate = np.maximum(daily_units, 1e-6)[..., None]
    fitting = np.cumsum(special.pdtrc(np.arange(most_room), rate), axis=-1)
    return np.concatenate([np.zeros_like(rate), fitting / rate], axis=-1)


def _ample_room(daily_units: float) -> int:
    """The room in which all of a day's requests are sure to fit."""
    return int(daily_units + 4 * np.sqrt(daily_units)) + 3


def _estimate_daily_units(
    resources: Resources, sold: IntArray, room: FloatArray, lead: IntArray, counted: BoolArray
) -> FloatArray:
    """[routes, bands], the rate λ at which the sales that fit are as many as expected."""
    shape = len(resources.route_names), BANDS
    row, column = np.nonzero(counted)
    sold, room = np.minimum(sold, room)[row, column], room[row, column]
    cell = resources.route[row] * BANDS + band_of(lead[row, column])
    most_room = _ample_room(sold.max(initial=0))
    by_room = cell * (most_room + 1) + np.minimum(room, most_room).astype(int)
    days = np.bincount(by_room, minlength=np.prod(shape) * (most_room + 1)).reshape(*shape, -1)
    units = np.bincount(cell, sold, np.prod(shape)).reshape(shape)

    rate = safe_divide(units, days.sum(axis=2))
    for _ in range(_RATE_ROUNDS):
        rate = safe_divide(units, np.sum(days * _share_that_fits(rate, most_room), axis=2))
    for band in reversed(range(BANDS - 1)):  # One that never had room is like the one before it.
        rate[:, band] = np.where(days[:, band].any(axis=1), rate[:, band], rate[:, band + 1])
    return rate


def _look_up_fits(
    daily_units: FloatArray, resources: Resources, room: FloatArray, lead: IntArray
) -> FloatArray:
    most_room = _ample_room(daily_units.max())
    shares = _share_that_fits(daily_units, most_room).astype(np.float32)
    shares[shares >= _ALL_FIT] = 1
    band = band_of(np.arange(lead.max(initial=0) + 1))[np.maximum(lead, 0)]
    return shares[resources.route[:, None], band, room.clip(0, most_room).astype(int)]


def _find_sales_past_ceiling(
    sales: Bookings, resources: Resources, first_day: IntArray, room: FloatArray
) -> BoolArray:
    """[requests], whether each came after its day's earlier sales had used up some leg's room."""
    uses, width = sales.uses, room.shape[1]
    row = resources.find(uses.key)
    column = sales.booked_on[uses.request] - np.append(first_day, 0)[row]
    links = np.flatnonzero((row >= 0) & (column >= 0) & (column < width))
    cell = row[links] * width + column[links]
    order = np.argsort(cell, kind="stable")
    links, cell = links[order], cell[order]
    before = np.cumsum(uses.units[links]) - uses.units[links]
    before_today = before - before[np.searchsorted(cell, cell)]
    is_past = before_today >= room.ravel()[cell]
    return np.bincount(uses.request[links], is_past, sales.request_count) > 0
