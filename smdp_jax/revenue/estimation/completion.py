"""Bookings completed by the requests that were turned away, to forecast from.

This is imputation, and the one way in which closures reach a forecast. They come from the user's
own list, from the days on which a resource was full, and from our earlier controls. Demand is
estimated from the time that was open, by `lost_demand.py` or, if customers choose, by
`choice_model.py`. As many requests are then added as the closed time is expected to have lost. Each
takes its itinerary, and whether it cancels or shows, from a real sale at a similar lead.

Nothing is drawn at random, so the same export always gives the same forecast.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.revenue.bookings.bookings import NEVER, Bookings
from smdp_jax.revenue.bookings.future_demand import Demand
from smdp_jax.revenue.bookings.grouping import safe_divide
from smdp_jax.revenue.bookings.lead_times import LONGEST_LEAD
from smdp_jax.revenue.bookings.past_controls import PastControls
from smdp_jax.revenue.bookings.upgrades import Upgrades
from smdp_jax.revenue.bookings.vocabulary import Vocabulary
from smdp_jax.revenue.estimation.choice_losses import estimate_choice_losses
from smdp_jax.revenue.estimation.closures import NO_CLOSURES, Closures
from smdp_jax.revenue.estimation.identification import describe_untold_demand, lost_demand_warnings
from smdp_jax.revenue.estimation.lost_demand import DemandFit, fit_demand_rates
from smdp_jax.revenue.estimation.request_kinds import find_request_kinds
from smdp_jax.revenue.estimation.restricted_time import (
    RestrictedTime,
    Spans,
    UsualFares,
    find_causes_of_sales,
    find_restricted_time,
    share_closed,
)
from smdp_jax.revenue.estimation.restrictions import Cause, SellingHabits, rebuild_restrictions

# An added request copies one of the sales at its own lead, or one of so many on either side.
# More would blur the effect of the lead, and fewer would copy the same few sales often.
_NEIGHBOURS = 25
# The multiples of an irrational number fall evenly between 0 and 1, and stand in for random ones.
_TIME_STRIDE, _DONOR_STRIDE, _DAY_STRIDE = np.sqrt([2, 3, 5]) % 1
# Where fares vary, one that a bid price refused is taken to have offered this share of it.
_REFUSED_FARE_SHARE = 0.8
_NEARLY_CLOSED = 0.25  # For a model of choice, a class that sells under this share is closed.


class Completion(NamedTuple):
    """The requests that were turned away, and what was learnt on the way."""

    lost: Bookings | None = None  # None if there was none; in no order, and with no `uses`
    weights: FloatArray | None = None  # [routes, classes], of the choice model, if customers choose
    warnings: tuple[str, ...] = ()

    def added_to(self, sales: Bookings) -> Bookings:
        """The sales and the lost requests together, for a forecaster to learn from."""
        if self.lost is None:
            return sales
        sales = sales.without_uses().with_resources(self.lost.resources.keys)
        both = sales.with_requests(self.lost.with_resources(sales.resources.keys))
        opened = both.resources.opened.copy()
        np.fmin.at(opened, both.first_resource, both.booked_on)
        return both._replace(resources=both.resources._replace(opened=opened))

    def chosen(self, demand: Demand) -> Demand:
        """Share the forecast among classes by the weights of choice, if there are any.

        Closures move sales between classes, so under choice only their total can be forecast.
        """
        if self.weights is None:
            return demand
        weights = self.weights[demand.resources.route]
        shares = safe_divide(weights, weights.sum(axis=1, keepdims=True))
        return demand._replace(
            requests=demand.requests.sum(axis=2, keepdims=True) * shares[:, None],
            tomorrow=demand.tomorrow.sum(axis=1, keepdims=True) * shares,
        )


class LostDemand(NamedTuple):
    """A model of what a history's restrictions turned away, as fitted at the end of one day."""

    sales: Bookings  # those that it was fitted to
    as_of: int
    fit: DemandFit
    fares: UsualFares
    habits: SellingHabits
    time: RestrictedTime

    def so_far(self) -> Bookings:
        """The requests that were lost by the end of that day."""
        return self._lay_out(self.time, self.as_of)

    def on_later_day(self, sales: Bookings, controls: PastControls, day: int) -> Bookings:
        """Those that one more day lost, given the sales up to its end and its controls."""
        resources, habits = self.sales.resources, self.habits
        restrictions = rebuild_restrictions(sales, controls, habits.upgrades, (day, day), habits)
        spans = Spans.between(resources.dates, day, day, _horizon(self.sales))
        time = find_restricted_time(resources, sales.itineraries, self.fares, restrictions, spans)
        return self._lay_out(time, day)

    def as_closures(self) -> Closures:
        """The time in which a class's most common kind could hardly be sold."""
        kinds, time = self.fares.kinds, self.time
        cell = kinds.route * len(self.sales.class_names) + kinds.product
        order = np.lexsort((np.bincount(kinds.of_request), cell))
        most_common = order[np.diff(cell[order], append=-1) != 0]
        rows = np.isin(time.kind, most_common) & (time.cause != Cause.CLOSED)
        rows &= self.fit.rates.accepted[time.cause] < _NEARLY_CLOSED
        end = time.low[rows] - 0.5
        product = kinds.product[time.kind[rows]]
        return Closures(time.resource[rows], product, (end + time.days[rows]).clip(0), end.clip(0))

    def _lay_out(self, time: RestrictedTime, day: int) -> Bookings:
        """Whole requests for the demand that these pieces of time lost."""
        kinds, resources = self.fares.kinds, self.sales.resources
        expected = self.fit.rates.lost_in(time)
        losing = np.flatnonzero(expected > 0)
        cell = kinds.product[time.kind[losing]] * resources.count + time.resource[losing]
        order = losing[np.argsort(cell, kind="stable")]
        # Rounding the running total keeps each class's sum, though most pieces expect under one.
        running = np.floor(np.cumsum(expected[order]) + day * _DAY_STRIDE % 1).astype(int)
        piece = np.repeat(order, np.diff(running, prepend=0))
        resource, kind = time.resource[piece].astype(int), time.kind[piece]
        within = np.arange(len(piece)) * _TIME_STRIDE % 1
        lead = time.low[piece] + (time.length[piece] * within).astype(int)

        lost = copy_similar_sales(self.sales, kinds.of_request, kind, resource, lead, self.as_of)
        # Its fare is unknown, and so leaves the forecast of prices alone, unless that refused it.
        by_price = (time.cause[piece] >= Cause.UNDER_BID_PRICE) & kinds.fare_varies[kind]
        usual = self.fares.on(kind, resources.dates[resource])
        offered = np.minimum(usual, _REFUSED_FARE_SHARE * time.bid_price[piece])
        units = lost.units / self.sales.itineraries.extent[kinds.itinerary[kind]]
        return lost._replace(fare=np.where(by_price & (offered > 0), offered * units, np.nan))


def estimate_lost_demand(
    sales: Bookings,
    as_of: int,
    controls: PastControls,
    upgrades: Upgrades,
    closures: Closures = NO_CLOSURES,
    on_untold: Callable[[], None] | None = None,
) -> LostDemand | None:
    """Fit the model, or return None if nothing has restricted the sales.

    Args:
        sales: As they were known at the end of the day `as_of`, on all the resources that ran.
            Those whose capacity is NaN are taken never to have been full.
        as_of: That day.
        controls: Ours, on the days on which they stood.
        upgrades: Those that the user allows.
        closures: The user's own, on the resources of `sales`.
        on_untold: Called if resources were full, but in a way that tells nothing of demand.
    """
    if not sales.request_count:
        return None
    days = int(sales.booked_on.min()), as_of
    restrictions = rebuild_restrictions(sales, controls, upgrades, days)
    if not (len(controls.key) or len(closures.resource)):
        if restrictions.fills_by_rote and on_untold:
            on_untold()
        if restrictions.fills_by_rote or not restrictions.has_sold_out:
            return None

    resources, fares = sales.resources, UsualFares.of(sales, find_request_kinds(sales))
    spans = Spans.between(resources.dates, *days, _horizon(sales))
    closed = share_closed(closures, sales, spans) if len(closures.resource) else None
    time = find_restricted_time(resources, sales.itineraries, fares, restrictions, spans, closed)
    causes = find_causes_of_sales(sales, fares, restrictions)
    fit = fit_demand_rates(sales, fares.kinds, spans.by_band(), time, causes)
    if np.all(fit.rates.accepted == 1):
        return None
    return LostDemand(sales.without_uses(), as_of, fit, fares, restrictions.habits, time)


def complete_bookings(
    sales: Bookings,
    as_of: int,
    controls: PastControls,
    upgrades: Upgrades,
    closures: Closures,
    market_share: float | None,
    words: Vocabulary,
) -> Completion:
    """Find the requests that were turned away.

    The first arguments are those of `estimate_lost_demand`. With a `market_share`, customers choose
    among the classes, so that some of those who found theirs closed have bought another.
    """
    warnings: list[str] = []
    untold = functools.partial(warnings.append, describe_untold_demand(words))
    model = estimate_lost_demand(sales, as_of, controls, upgrades, closures, untold)
    if market_share is not None:
        closures = closures.joined(model.as_closures()) if model else closures
        losses = estimate_choice_losses(sales.without_uses(), closures, as_of, market_share, words)
        lost = copy_similar_sales(
            sales.without_uses(), sales.product, losses.product, losses.resource, losses.lead, as_of
        )
        return Completion(lost, losses.weights, (*warnings, *losses.warnings))
    if model is None:
        return Completion(warnings=tuple(warnings))
    return Completion(model.so_far(), None, tuple(lost_demand_warnings(model.fit, sales, words)))


def copy_similar_sales(
    sales: Bookings,
    group: IntArray,
    wanted: IntArray,
    resource: IntArray,
    lead: IntArray,
    as_of: int,
) -> Bookings:
    """New requests, each a copy of a sale of its group at a similar lead.

    Args:
        sales: Those to copy, as known at the end of the day `as_of`.
        group: [sales], such as the class of each.
        wanted: [new requests], the group of each.
        resource: [new requests], its first resource.
        lead: [new requests].
        as_of: That day.
    """
    # Only once its date has passed is it known what became of a sale. A group that has no such
    # sale must do with its others.
    past = sales.start_dates <= as_of
    donors = np.flatnonzero(past | ~np.isin(group, group[past]))
    donors = donors[np.lexsort((sales.lead[donors], group[donors]))]
    group_start, group_end = np.searchsorted(group[donors], [wanted, wanted + 1])
    keys = group[donors] + 1j * sales.lead[donors]  # sorted by group, then by lead
    low = np.maximum(np.searchsorted(keys, wanted + 1j * lead) - _NEIGHBOURS, group_start)
    high = np.minimum(np.searchsorted(keys, wanted + 1j * (lead + 1)) + _NEIGHBOURS, group_end)
    position = low + (high - low) * (
        (np.arange(len(lead)) * _DONOR_STRIDE + as_of * _DAY_STRIDE) % 1
    )
    copies = sales.select_requests(donors[position.astype(int)])
    cancel_lead = np.where(copies.cancelled, np.minimum(copies.cancel_lead, lead), NEVER)
    return copies._replace(first_resource=resource, lead=lead, cancel_lead=cancel_lead)


def _horizon(sales: Bookings) -> int:
    return min(int(sales.lead.max()) + 1, LONGEST_LEAD)
