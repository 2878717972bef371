"""The forecasters of a whole history: one for each route, and a shared one for new routes.

A *pool* is the set of routes that one forecaster serves. Its code is that of its route, or
`SHARED_POOL` for the routes with too short a past of their own, whose forecaster is fitted to all.
"""

import copy
import functools
from collections.abc import Iterator

import numpy as np

from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.future_demand import Demand, ShowProbabilities, join_products
from smdp_jax.revenue.bookings.lead_times import BANDS, CALENDAR_YEAR, WEEK
from smdp_jax.revenue.bookings.resources import Resources
from smdp_jax.revenue.forecasting.combination import RECENT_DAYS
from smdp_jax.revenue.forecasting.forecaster import Forecaster, fit_forecaster
from smdp_jax.revenue.forecasting.occasions import Calendar
from smdp_jax.revenue.forecasting.route_schedules import RouteSchedules

MIN_PAST_DATES = 3  # for any forecast at all
SHARED_POOL = -1

_PAST_DATES_FOR_OWN_MODEL = 2 * WEEK  # so that a daily route has seen each weekday twice
MEMORY_DAYS = 4 * CALENDAR_YEAR  # Older dates say little about today, and slow the fit.
_LOOKBACK_DAYS = 4 * MEMORY_DAYS  # how far back to look for so many that are not ignored
_NO_CALENDAR = Calendar()


class RouteForecasters:
    """What could be learnt by the end of one day. Each forecaster is fitted when first needed.

    Attributes:
        as_of: That day. Forecasts may also be made as of other days, with the same fits.
        schedules: Which dates each route runs on.
        first_day: The earliest date that is learnt from.
        known: The bookings that are learnt from, as they were known on that day.
        past_count: How many of their resources had passed, or 0 if there is no request at all.
    """

    def __init__(
        self,
        bookings: Bookings,
        as_of: int,
        calendar: Calendar = _NO_CALENDAR,
        schedules: RouteSchedules | None = None,
    ) -> None:
        self._bookings, self._calendar = bookings.without_uses(), calendar
        self.as_of = as_of
        self.schedules = schedules or RouteSchedules(bookings, as_of, calendar.ignored)
        days = np.setdiff1d(as_of - np.arange(_LOOKBACK_DAYS), calendar.ignored)[-MEMORY_DAYS:]
        self.first_day = int(days.min(initial=as_of))
        known = self._known_after(self.first_day - 1, as_of)
        self.known = known.select_resources(self.schedules.is_learnt_from(known.resources))

        resources = self.known.resources
        routes, past = np.unique(resources.route[resources.dates <= as_of], return_counts=True)
        self.past_count = int(past.sum()) if self.known.request_count else 0
        self._routes_with_own_model = routes[past >= _PAST_DATES_FOR_OWN_MODEL]
        # A flight may be only ever a later leg, and then no request starts on it.
        self._routes_with_requests = np.unique(resources.route[self.known.first_resource])
        self._fitted: dict[int, Forecaster] = {}

    @functools.cached_property
    def is_network(self) -> bool:
        """Whether any known request takes more than one resource."""
        return bool(np.any(self.known.units > self.known.size))

    @functools.cached_property
    def longest(self) -> int:
        """The most days from the start of a known request to another of its resources."""
        itineraries = self.known.itineraries
        last_leg = itineraries.starts[self.known.itinerary + 1] - 1
        return int(itineraries.offset[last_leg].max())

    def following(self, bookings: Bookings) -> "RouteForecasters":
        """The same fits, to follow the pace of a history that has grown since."""
        followers = copy.copy(self)
        followers._bookings = bookings.without_uses()
        return followers

    def on_sale(self, as_of: int) -> Bookings:
        """The open resources of that day and those of its last weeks, with their bookings."""
        return self._known_after(as_of - RECENT_DAYS, as_of)

    def demand(self, on_sale: Bookings, as_of: int, resources: Resources) -> Demand:
        """Forecast the requests that are still to come.

        Args:
            on_sale: What `on_sale(as_of)` gives. Its sales so far tell of pace.
            as_of: The day at whose end the forecast is made.
            resources: Those to forecast. One that `on_sale` lacks may not have opened yet, so its
                lack of bookings tells nothing.
        """
        observed_keys = on_sale.resources.keys[self.schedules.is_learnt_from(on_sale.resources)]
        on_sale = on_sale.with_resources(resources.keys)
        classes = len(on_sale.class_names)
        later_legs_only = np.setdiff1d(self._routes_with_own_model, self._routes_with_requests)
        no_requests = np.isin(resources.route, later_legs_only)
        pools = {
            code: own for code, own in self.pools(resources.route) if not no_requests[own].all()
        }
        demand = _empty_demand(resources, as_of, classes, list(map(self.forecaster, pools)))

        products = []
        for code, own in pools.items():
            model = self.forecaster(code)
            pool = on_sale.select_resources(self._pool_of(on_sale.resources.route) == code)
            running = self._running(pool)
            observed = running * np.isin(pool.resources.keys, observed_keys)
            predicted = model.predict(pool, as_of, observed)

            rows = pool.resources.find(resources.keys[own])  # in `predicted`
            by_class = np.ix_(own, model.classes)
            by_band = np.ix_(own, np.arange(BANDS), model.classes)
            demand.requests[by_band] = predicted.requests[rows] * running[rows, None, None]
            demand.tomorrow[by_class] = predicted.tomorrow[rows] * running[rows, None]
            demand.price[by_band] = predicted.price[rows]
            demand.level_error[own] = predicted.level_error[rows]
            demand.survival_probability[by_band] = model.survival_probability
            demand.show_probability[by_band] = model.show_probability
            demand.show_rate[own] = model.show_rate
            demand.last_day_rate[own] = model.last_day_rate
            demand.price_multiples[by_class] = model.prices.multiples
            demand.dispersion[by_class] = model.demand.profile.dispersion
            demand.parties[own, :, : model.mix.parties.shape[1]] = model.mix.parties
            products.append(model.mix.products(resources, own, classes))
        return demand._replace(products=join_products(products))

    def show_probabilities(self, bookings: Bookings, as_of: int) -> ShowProbabilities:
        """Of bookings that are live at the end of that day, or are made on the next.

        Those that have arrived are sure to show, and so are all while nothing has been learnt.
        """
        count, days_ahead = bookings.request_count, bookings.start_dates - as_of
        result = ShowProbabilities(np.ones(count), np.ones(count), variance=np.zeros(count))
        coming = np.flatnonzero((days_ahead > 0) & (self.past_count >= MIN_PAST_DATES))
        route = bookings.resources.route[bookings.first_resource[coming]]
        route = np.where(np.isin(route, self._routes_with_requests), route, SHARED_POOL)
        bookings = bookings.without_uses()
        for code, own in self.pools(route):
            rows, model = coming[own], self.forecaster(code).cancellations
            of_pool = model.show_probabilities(bookings.select_requests(rows), days_ahead[rows])
            for column, values in zip(result, of_pool, strict=True):
                column[rows] = values
        return result

    def pools(self, route: IntArray) -> Iterator[tuple[int, IntArray]]:
        """The code of each pool that has some of these routes, and their indices in `route`."""
        pool = self._pool_of(route)
        return ((code, np.flatnonzero(pool == code)) for code in np.unique(pool).tolist())

    def forecaster(self, code: int) -> Forecaster:
        """That of a pool."""
        if code not in self._fitted:
            own = self.training_bookings(code)
            self._fitted[code] = fit_forecaster(own, self._running(own), self._calendar, self.as_of)
        return self._fitted[code]

    def training_bookings(self, code: int) -> Bookings:
        """What a pool's forecaster learns from."""
        if code == SHARED_POOL:
            return self.known
        return self.known.select_resources(self.known.resources.route == code)

    def fitted(self) -> list[tuple[str, Forecaster]]:
        """The forecasters that have been needed so far, each with its route's name, or ""."""
        names = self.known.resources.route_names
        return [
            ("" if code == SHARED_POOL else str(names[code]), model)
            for code, model in self._fitted.items()
        ]

    def _pool_of(self, route: IntArray) -> IntArray:
        return np.where(np.isin(route, self._routes_with_own_model), route, SHARED_POOL)

    def _running(self, bookings: Bookings) -> FloatArray:
        """[resources], the probability that each runs. One that has a booking does."""
        booked = bookings.sum_by_resource() > 0
        return np.maximum(self.schedules.running(bookings.resources), booked)

    def _known_after(self, day: int, as_of: int) -> Bookings:
        """The resources after that day that were booked or scheduled, as known on `as_of`."""
        resources = self._bookings.resources
        opened = (resources.dates > day) & (resources.opened <= as_of)
        known = self._bookings.select_resources(opened)
        # A date after the last that is booked may be empty only because the export ends.
        last = known.dates.max(initial=as_of)
        return known.known_on(as_of).with_resources(self.schedules.keys(day + 1, last))


def _empty_demand(
    resources: Resources, as_of: int, classes: int, models: list[Forecaster]
) -> Demand:
    """No request and no price anywhere, in tables wide enough for these models to fill in."""
    count = resources.count
    points = max((model.prices.multiples.shape[1] for model in models), default=1)
    sizes = max((model.mix.parties.shape[1] for model in models), default=1)
    parties = np.zeros((count, classes, sizes))
    parties[..., 0] = 1  # Units come one by one.
    return Demand(
        resources=resources,
        ahead=resources.dates - as_of,
        requests=np.zeros((count, BANDS, classes)),
        tomorrow=np.zeros((count, classes)),
        price=np.full((count, BANDS, classes), np.nan),
        survival_probability=np.ones((count, BANDS, classes)),
        show_probability=np.ones((count, BANDS, classes)),
        price_multiples=np.ones((count, classes, points)),
        parties=parties,
        dispersion=np.ones((count, classes)),
        level_error=np.zeros(count),
        show_rate=np.full(count, np.mean([model.show_rate for model in models] or [1.0])),
        last_day_rate=np.zeros(count),
        products=join_products([]),
    )
