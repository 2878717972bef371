"""A forecaster for each route of a history, and a shared one for routes too new for their own."""

import functools
from collections.abc import Iterator

import numpy as np

from smdp_jax.airline.estimation.forecaster import Forecaster, fit_forecaster
from smdp_jax.airline.estimation.schedule import RECENT_DAYS, scheduled
from smdp_jax.airline.inventory.bookings import Bookings
from smdp_jax.airline.inventory.demand import Chances, Demand, Products
from smdp_jax.airline.inventory.grouping import rows_in
from smdp_jax.airline.inventory.leads import BANDS, ZONES
from smdp_jax.airline.inventory.resources import Resources

FEWEST_FLOWN = 3  # departures, for any forecast at all
_FLOWN_FOR_OWN_MODEL = 14
_MEMORY_DAYS = 4 * 365
_SHARED = -1

_NONE = np.zeros(0, int)
_NO_PRODUCTS = Products(_NONE, np.zeros((0, ZONES)), _NONE, _NONE, _NONE, _NONE, _NONE)


class Fleet:
    """What could be learnt by the end of one day. A forecaster is fitted when first needed."""

    def __init__(self, bookings: Bookings, as_of: int) -> None:
        self.as_of, self._bookings = as_of, bookings.without_uses()
        self.known = self._since(as_of - _MEMORY_DAYS, as_of)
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
        """The open resources that are booked or scheduled on the fleet's day or a later one."""
        recent = self._since(as_of - RECENT_DAYS, as_of)
        return recent.departures(recent.dates > as_of)

    def demand(
        self, on_sale: Bookings, as_of: int, resources: Resources, untried: bool = False
    ) -> Demand:
        """On these resources. All that is `on_sale` tells of pace, but the others may not yet.

        If `untried`, seasons have not seen the departures of the forecasters' own trials.
        """
        watched, on_sale = on_sale.resources.keys, on_sale.with_resources(resources.keys)
        count, classes = resources.count, len(on_sale.class_names)
        idle = np.isin(resources.route, np.setdiff1d(self._alone, self._starting))
        pools = [(code, own) for code, own in self.pools(resources.route) if not idle[own].all()]
        models = [self._forecaster(code) for code, _ in pools]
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
            model = model.before_trials() if untried else model
            found = model.expect(pool, as_of, np.isin(pool.resources.keys, watched))
            asked, row = pool.resources.find(resources.keys[own]), np.ix_(own, model.classes)
            cells = np.ix_(own, np.arange(BANDS), model.classes)
            found = tuple(table[asked] for table in found)
            requests[cells], tomorrow[row], price[cells], level_error[own] = found
            stays[cells], flies[cells], shows[own] = model.stays, model.flies, model.shows
            spread[row], dispersion[row] = model.spread, model.demand.pace.dispersion
            parties[own, :, : model.mix.parties.shape[1]] = model.mix.parties
            products.append(model.mix.products(resources, own, classes))
        tables = requests, tomorrow, price, stays, flies, spread, parties, dispersion, level_error
        return Demand(resources, resources.dates - as_of, *tables, shows, _joined(products))

    def chances(self, bookings: Bookings, as_of: int) -> Chances:
        """Of bookings that are live at the end of that day, or are made on the next.

        Those that have arrived are sure, and so are all while there is nothing to learn from.
        """
        ahead, bare = bookings.dates[bookings.departure] - as_of, bookings.without_uses()
        found = np.multiply.outer([1.0, 1, 0], np.ones(len(ahead)))
        coming = np.flatnonzero((ahead > 0) & (self.flown >= FEWEST_FLOWN))
        route = bookings.resources.route[bookings.departure[coming]]
        for code, own in self.pools(np.where(np.isin(route, self._starting), route, _SHARED)):
            rows, model = coming[own], self._forecaster(code).cancellations
            found[:, rows] = model.chances(bare.requests(rows), ahead[rows])
        return Chances(*found)

    def trials(self) -> range:
        """The earlier days on which all the forecasters so far were put to the test."""
        return max((each.trials for each in self._fitted.values()), key=len, default=range(0))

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

    def _forecaster(self, code: int) -> Forecaster:
        if code not in self._fitted:
            self._fitted[code] = fit_forecaster(self.record(code), self.as_of)
        return self._fitted[code]

    def _since(self, first: int, as_of: int) -> Bookings:
        """The resources after day `first` that were booked or scheduled, as they were known."""
        resources = self._bookings.resources
        known = self._bookings.departures((resources.dates > first) & (resources.opened <= as_of))
        return known.known_on(as_of).with_resources(scheduled(known.resources, as_of))


def _joined(parts: list[Products]) -> Products:
    """As one table, in order of cell."""
    if len(parts) < 2:
        return parts[0] if parts else _NO_PRODUCTS
    firsts = np.cumsum([0, *(len(part.cell) for part in parts)])
    parts = [x._replace(product=x.product + at) for x, at in zip(parts, firsts, strict=False)]
    whole = Products(*map(np.concatenate, zip(*parts, strict=True)))
    order = np.argsort(whole.cell, kind="stable")
    product, legs = rows_in(whole.product, order)
    of_legs = product, whole.resource[legs], whole.units[legs]
    return Products._make([*(column[order] for column in whole[:4]), *of_legs])
