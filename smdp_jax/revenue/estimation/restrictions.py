"""What stood in the way of a sale on each past day, rebuilt from the bookings themselves.

The bookings and cancellations tell what each resource held every morning, and so how much room it
had under its *ceiling*: its capacity, or the overbooking level that was loaded. `daily_fill.py`
gives the share of the day's requests that fitted into that room.

Each state that may have cost sales is a `Cause`. How many it really cost is not assumed, since one
seller stops at the capacity, another overbooks, and a third closes rates long before.
`lost_demand.py` estimates that from the sales that were still made.
"""

import enum
from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.grouping import expand_ranges, find_indices
from smdp_jax.revenue.bookings.past_controls import PastControls
from smdp_jax.revenue.bookings.resources import Resources
from smdp_jax.revenue.bookings.upgrades import Upgrades
from smdp_jax.revenue.estimation.daily_fill import DailyUnits, estimate_daily_units
from smdp_jax.revenue.estimation.holdings import (
    Holdings,
    count_holdings,
    fills_by_rote,
    find_ceilings,
    holds_back,
    were_resold,
)

# The shares of its capacity that a nearly full resource has free. A history has sold out if some
# resource reached the last of them, since a few rooms are always out of order. With more free,
# slow sales cannot be told from a date that simply books early.
NEARLY_FULL_SHARES = (0.15, 0.1, 0.06, 0.03)
# The bid prices of a request's legs over its usual fare. Where fares vary, some of the requests are
# refused at ratios under 1, and some are sold above it.
PRICE_RATIOS = (0.6, 0.8, 1.0, 1.25)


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


class Resold(NamedTuple):
    """Which units were sold again: without our controls, and under them. Each field is [2]."""

    no_shows: BoolArray  # the later nights of a guest who did not come
    same_day: BoolArray  # those that were cancelled earlier that day


class SellingHabits(NamedTuple):
    """What a whole history shows of how its resources were sold."""

    overbooking: FloatArray  # [routes], units by which its ceiling lay above the capacity
    upgrades: Upgrades  # the user's, if the history was sold with them
    resold: Resold
    holds_back: bool  # whether most of those that came near their ceiling stopped short of it
    daily_units: DailyUnits
    small_enough: FloatArray  # [sizes], the share of requests that are for at most so many units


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
    held = count_holdings(sales, resources, days)
    in_force = _find_controls_in_force(controls, held)
    is_ours, is_past = in_force >= 0, held.is_past
    if habits is None:
        overbooking, upgrades = find_ceilings(held, ~is_ours, upgrades)
    else:
        overbooking, upgrades = habits.overbooking, habits.upgrades

    # `spare` is under the seller's own ceiling, and `room` under the one that stood that day.
    capacity = np.where(resources.capacity > 0, resources.capacity, np.inf)[:, None]
    spare = (capacity + overbooking[resources.route, None] - held.morning).astype(np.float32)
    pools = upgrades.pools(resources)
    if not pools.is_trivial:
        spare = pools.tightest(pools.total(spare))
    level = np.append(controls.level, np.inf).astype(np.float32)[in_force]
    morning_room: FloatArray = np.where(is_ours, level - held.morning, spare)
    resold = habits.resold if habits else _find_what_was_resold(held, morning_room, is_ours)
    morning_room = morning_room + held.vacated * resold.no_shows[is_ours.astype(np.uint8)]
    room = morning_room + held.freed * resold.same_day[is_ours.astype(np.uint8)]
    habits = habits or SellingHabits(
        overbooking,
        upgrades,
        resold,
        holds_back=holds_back(spare, capacity, is_past & ~is_ours),
        small_enough=np.cumsum(np.bincount(sales.size)) / sales.request_count,
        daily_units=estimate_daily_units(
            resources, held.sold, room, held.lead, counted=is_past & (morning_room > 0)
        ),
    )

    shares = NEARLY_FULL_SHARES if habits.holds_back else ()
    nearness = sum(spare <= np.floor(share * capacity) for share in shares) * np.isfinite(capacity)
    cause = np.where(is_ours, Cause.PAST_CAPACITY * (spare <= 0), nearness)
    cause = np.where(morning_room <= 0, Cause.FREED, cause)
    beyond = np.select([is_ours, room < 0], [Cause.AT_LEVEL, Cause.OVERSOLD], Cause.FULL)
    fits = habits.daily_units.share_that_fits(resources, room, held.lead)
    fits *= habits.small_enough[room.clip(0, len(habits.small_enough) - 1).astype(int)]
    least_spare = np.where(is_past & np.isfinite(capacity), spare - held.sold, np.nan)

    def with_open_row(table: np.ndarray, is_open: float, dtype: type) -> np.ndarray:
        table = np.where(is_past, table, is_open).astype(dtype)
        return np.pad(table, ((0, 1), (0, 0)), constant_values=is_open)

    return Restrictions(
        keys=resources.keys,
        first_day=np.append(held.first_day, 0),
        cause=with_open_row(cause, Cause.OPEN, np.uint8),
        fits=with_open_row(fits, 1, np.float32),
        beyond=with_open_row(beyond, Cause.FULL, np.uint8),
        in_force=with_open_row(in_force, -1, np.int32),
        controls=controls,
        habits=habits,
        has_sold_out=bool(np.any(least_spare <= NEARLY_FULL_SHARES[-1] * capacity)),
        fills_by_rote=fills_by_rote(sales, held, least_spare <= 0),
        did_not_fit=_find_sales_past_ceiling(sales, resources, held.first_day, room),
    )


def _find_what_was_resold(held: Holdings, room: FloatArray, is_ours: BoolArray) -> Resold:
    no_shows, same_day = [], []
    for counted in (held.is_past & ~is_ours, held.is_past & is_ours):
        same_day.append(were_resold(held, room, held.freed, counted & (held.vacated == 0)))
        no_shows.append(were_resold(held, room + held.freed * same_day[-1], held.vacated, counted))
    return Resold(np.array(no_shows), np.array(same_day))


def _find_controls_in_force(controls: PastControls, held: Holdings) -> IntArray:
    """[resources, days], the row of the controls that stood, or −1."""
    resources, first_day, width = held.resources, held.first_day, held.lead.shape[1]
    in_force = np.full((resources.count, width), -1, np.int32)
    row = resources.find(controls.key)
    known = np.flatnonzero(row >= 0)
    first = np.maximum(controls.first_day[known] - first_day[row[known]], 0)
    last = np.minimum(controls.last_day[known] - first_day[row[known]], width - 1)
    run, column = expand_ranges(first, np.maximum(last - first + 1, 0))
    np.maximum.at(in_force, (row[known[run]], column), known[run])
    return in_force


def _find_sales_past_ceiling(
    sales: Bookings, resources: Resources, first_day: IntArray, room: FloatArray
) -> BoolArray:
    """[requests], whether each took more of some leg than its day's earlier sales had left."""
    uses, width = sales.uses, room.shape[1]
    row = resources.find(uses.key)
    column = sales.booked_on[uses.request] - np.append(first_day, 0)[row]
    links = np.flatnonzero((row >= 0) & (column >= 0) & (column < width))
    cell = row[links] * width + column[links]
    order = np.argsort(cell, kind="stable")
    links, cell = links[order], cell[order]
    before = np.cumsum(uses.units[links]) - uses.units[links]
    before_today = before - before[np.searchsorted(cell, cell)]
    is_past = before_today + uses.units[links] > room.ravel()[cell]
    return np.bincount(uses.request[links], is_past, sales.request_count) > 0
