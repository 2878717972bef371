"""A forecaster for each route of a history, and a shared one for routes too new for their own."""

import functools
from collections.abc import Iterator

import numpy as np

from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.future_demand import Demand, Products, ShowProbabilities
from smdp_jax.revenue.bookings.grouping import rows_of_groups
from smdp_jax.revenue.bookings.lead_times import BANDS, ZONES
from smdp_jax.revenue.bookings.resources import Resources
from smdp_jax.revenue.forecasting.combination import RECENT_DAYS
from smdp_jax.revenue.forecasting.forecaster import Forecaster, fit_forecaster
from smdp_jax.revenue.forecasting.occasions import Calendar
from smdp_jax.revenue.forecasting.route_schedules import RouteSchedules

MIN_PAST_DATES = 3  # departures, for any forecast at all
_FLOWN_FOR_OWN_MODEL = 14
_MEMORY_DAYS = 4 * 365
_SHARED = -1

_NONE = np.zeros(0, int)
_NO_PRODUCTS = Products(_NONE, np.zeros((0, ZONES)), _NONE, _NONE, _NONE, _NONE, _NONE)


class RouteForecasters:
    """What could be learnt by the end of one day. A forecaster is fitted when first needed."""

    def __init__(
        self,
        bookings: Bookings,
        as_of: int,
        calendar: Calendar = Calendar(),  # noqa: B008
        timetable: RouteSchedules | None = None,
    ) -> None:
        self.as_of, self._bookings, self._calendar = as_of, bookings.without_uses(), calendar
        self.timetable = timetable or RouteSchedules(bookings, as_of, calendar.ignored)
        first = np.setdiff1d(as_of - np.arange(4 * _MEMORY_DAYS), calendar.ignored)[-_MEMORY_DAYS:]
        self.first_day = int(first.min(initial=as_of))
        known = self._since(self.first_day - 1, as_of)
        self.known = known.departures(self.timetable.learnt(known.resources))
        resources = self.known.resources
        routes, flown = np.unique(resources.route[resources.dates <= as_of], return_counts=True)
        self.flown = int(flown.sum()) if len(self.known.lead) else 0
        self._alone = routes[flown >= _FLOWN_FOR_OWN_MODEL]
        # A flight may be only ever a later leg, and then no request starts on it.
        self._starting = np.unique(resources.route[self.known.departure])
        self._fitted: dict[int, Forecaster] = {}

    @functools.cached_property
    def is_network(self) -> bool:
        """Whether any known request takes more than one resource."""
        return bool(np.any(self.known.units > self.known.size))

    @functools.cached_property
    def longest(self) -> int:
        """The most days from the start of a known request to another of its resources."""
        itineraries = self.known.itineraries
        return int(itineraries.offset[itineraries.starts[self.known.itinerary + 1] - 1].max())

    def on_sale(self, as_of: int) -> Bookings:
        """The open resources that are booked or scheduled on some day, and those of last weeks."""
        return self._since(as_of - RECENT_DAYS, as_of)

    def demand(self, on_sale: Bookings, as_of: int, resources: Resources) -> Demand:
        """On these resources. All that is `on_sale` tells of pace, but the others may not yet."""
        watched = on_sale.resources.keys[self.timetable.learnt(on_sale.resources)]
        on_sale = on_sale.with_resources(resources.keys)
        count, classes = resources.count, len(on_sale.class_names)
        idle = np.isin(resources.route, np.setdiff1d(self._alone, self._starting))
        pools = [(code, own) for code, own in self.pools(resources.route) if not idle[own].all()]
        models = [self.forecaster(code) for code, _ in pools]
        points = max((model.spread.shape[1] for model in models), default=1)
        sizes = max((model.mix.parties.shape[1] for model in models), default=1)
        shape = count, BANDS, classes
        requests, price, stays, flies = (np.full(shape, usual) for usual in (0.0, np.nan, 1.0, 1.0))
        tomorrow, dispersion = np.zeros((count, classes)), np.ones((count, classes))
        spread, parties = np.ones((count, classes, points)), np.zeros((count, classes, sizes))
        shows = np.full(count, np.mean([model.shows for model in models] or [1.0]))
        level_error, products, parties[..., 0] = np.zeros(count), [], 1
        for (code, own), model in zip(pools, models, strict=True):
            pool = on_sale.departures(self._pool_of(on_sale.resources.route) == code)
            running = self._running(pool)
            found = model.expect(pool, as_of, running * np.isin(pool.resources.keys, watched))
            found = found[0] * running[:, None, None], found[1] * running[:, None], *found[2:]
            asked, row = pool.resources.find(resources.keys[own]), np.ix_(own, model.classes)
            cells = np.ix_(own, np.arange(BANDS), model.classes)
            found = tuple(table[asked] for table in found)
            requests[cells], tomorrow[row], price[cells], level_error[own] = found
            stays[cells], flies[cells], shows[own] = model.stays, model.flies, model.shows
            spread[row], dispersion[row] = model.spread, model.demand.profile.dispersion
            parties[own, :, : model.mix.parties.shape[1]] = model.mix.parties
            products.append(model.mix.products(resources, own, classes))
        tables = requests, tomorrow, price, stays, flies, spread, parties, dispersion, level_error
        return Demand(resources, resources.dates - as_of, *tables, shows, _joined(products))

    def chances(self, bookings: Bookings, as_of: int) -> ShowProbabilities:
        """Of bookings that are live at the end of that day, or are made on the next.

        Those that have arrived are sure, and so are all while there is nothing to learn from.
        """
        ahead, bare = bookings.dates[bookings.departure] - as_of, bookings.without_uses()
        found = np.multiply.outer([1.0, 1, 0], np.ones(len(ahead)))
        coming = np.flatnonzero((ahead > 0) & (self.flown >= MIN_PAST_DATES))
        route = bookings.resources.route[bookings.departure[coming]]
        for code, own in self.pools(np.where(np.isin(route, self._starting), route, _SHARED)):
            rows, model = coming[own], self.forecaster(code).cancellations
            found[:, rows] = model.chances(bare.requests(rows), ahead[rows])
        return ShowProbabilities(*found)

    def fitted(self) -> list[tuple[str, Forecaster]]:
        """Those that have been needed so far, each with its route's name, if it has one route."""
        names = np.append(self.known.resources.route_names, "")
        return [(str(names[code]), model) for code, model in self._fitted.items()]

    def pools(self, route: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Each forecaster that serves some of these routes, by its code, and their places."""
        pool = self._pool_of(route)
        return ((code, np.flatnonzero(pool == code)) for code in np.unique(pool).tolist())

    def record(self, code: int) -> Bookings:
        """What a forecaster learns from."""
        known = self.known
        return known if code == _SHARED else known.departures(known.resources.route == code)

    def _pool_of(self, route: np.ndarray) -> np.ndarray:
        return np.where(np.isin(route, self._alone), route, _SHARED)

    def forecaster(self, code: int) -> Forecaster:
        if code not in self._fitted:
            own = self.record(code)
            self._fitted[code] = fit_forecaster(own, self._running(own), self._calendar, self.as_of)
        return self._fitted[code]

    def _running(self, bookings: Bookings) -> np.ndarray:
        return np.maximum(
            self.timetable.running(bookings.resources), bookings.sum_by_resource() > 0
        )

    def _since(self, first: int, as_of: int) -> Bookings:
        """The resources after day `first` that were booked or scheduled, as they were known."""
        resources = self._bookings.resources
        known = self._bookings.departures((resources.dates > first) & (resources.opened <= as_of))
        # A date after the last that is booked may be empty only because the export ends.
        last = known.dates.max(initial=as_of)
        return known.known_on(as_of).with_resources(self.timetable.keys(first + 1, last))


def _joined(parts: list[Products]) -> Products:
    """As one table, in order of cell."""
    if len(parts) < 2:
        return parts[0] if parts else _NO_PRODUCTS
    firsts = np.cumsum([0, *(len(part.cell) for part in parts)])
    parts = [x._replace(product=x.product + at) for x, at in zip(parts, firsts, strict=False)]
    whole = Products(*map(np.concatenate, zip(*parts, strict=True)))
    order = np.argsort(whole.cell, kind="stable")
    product, legs = rows_of_groups(whole.product, order)
    of_legs = product, whole.resource[legs], whole.units[legs]
    return Products._make([*(column[order] for column in whole[:4]), *of_legs])
