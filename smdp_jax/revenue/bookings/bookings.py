"""The one table of recorded requests, and what was known of it on a given day.

A request starts on its *first resource*: a flight, or the night of arrival. Its *itinerary* says
which others it takes, relative to that one, so that the same trip on other dates has the same
itinerary. `Uses` lists the resources themselves. `Bookings.known_on` hides the future, which is
what keeps a forecast or a backtest from seeing it.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.bookings.grouping import expand_ranges, rows_of_groups
from smdp_jax.revenue.bookings.resources import KEYS_PER_DAY, Resources

NEVER = -1  # the lead of a cancellation that has not happened
SAME_ROUTE = -1  # in an itinerary: the route of the first resource, whichever that is


class TripLegs(NamedTuple):
    """The legs of some trips or stays, end to end."""

    trip: IntArray  # [legs], which of them each belongs to
    key: IntArray  # [legs], of its resource
    units: np.ndarray  # [legs], for each unit of the trip's first resource


class Itineraries(NamedTuple):
    """The ways to go on from a first resource: further nights, or further flights."""

    starts: IntArray  # [itineraries + 1], where each one's legs begin in the other columns
    route: IntArray  # [legs], or `SAME_ROUTE`
    offset: IntArray  # [legs], days after the first resource
    units: np.ndarray  # [legs], for each unit of the first resource

    @property
    def extent(self) -> np.ndarray:
        """[itineraries], the units of all legs: the nights of a stay, or the flights of a trip."""
        return np.add.reduceat(self.units, self.starts[:-1])

    def legs(self, itinerary: IntArray, first_keys: IntArray) -> TripLegs:
        """The legs of [trips] that follow these itineraries from the resources with these keys."""
        trip, leg = expand_ranges(self.starts[itinerary], np.diff(self.starts)[itinerary])
        first_route = first_keys[trip] % KEYS_PER_DAY
        route = np.where(self.route[leg] == SAME_ROUTE, first_route, self.route[leg])
        key = first_keys[trip] - first_route + self.offset[leg] * KEYS_PER_DAY + route
        return TripLegs(trip, key, self.units[leg])


class Uses(NamedTuple):
    """The links from requests to the resources that they take.

    Each link has a status of its own, since one leg of a trip may be cancelled and the rest kept.
    """

    request: IntArray  # [links], sorted
    key: IntArray  # [links], of the resource
    units: np.ndarray  # [links]
    share: FloatArray  # [links], of the request's fare
    cancelled: BoolArray  # [links]
    no_show: BoolArray  # [links]
    released_on: FloatArray  # [links], the day on which it is known to be free again, or infinity

    @property
    def live(self) -> BoolArray:
        """[links], whether each still holds its units."""
        return np.isinf(self.released_on)

    def of(self, requests: IntArray) -> "Uses":
        """The links of these requests, which are numbered anew in this order."""
        if not len(self.request):
            return self
        request, links = rows_of_groups(self.request, requests)
        return Uses._make(column[links] for column in self)._replace(request=request)


class Bookings(NamedTuple):
    """Recorded requests: by first resource, then earliest first, then in the file's order.

    Each is sold whole or refused. A resource or a class may have none.
    """

    resources: Resources
    class_names: tuple[str, ...]
    itineraries: Itineraries
    uses: Uses
    # The rest are columns, with a row for each request.
    first_resource: IntArray  # an index into `resources`
    itinerary: IntArray  # an index into `itineraries`
    product: IntArray  # the class: an index into `class_names`
    size: IntArray  # units of the first resource
    fare: FloatArray  # money, for the whole request; NaN where none is recorded
    booked_days: FloatArray  # days before departure, to the moment
    lead: IntArray  # the same in calendar days
    cancelled_days: FloatArray  # days before departure; NaN if never, or if the moment is unknown
    cancel_lead: IntArray  # or `NEVER`. A cancellation with no date comes at departure.
    no_show: BoolArray  # never together with a cancellation
    row: IntArray  # of the file's table
    attributes: IntArray  # [requests, attributes], codes of what else was known at the booking

    @property
    def request_count(self) -> int:
        """The number of requests."""
        return len(self.lead)

    @property
    def dates(self) -> IntArray:
        """[resources], the date of each."""
        return self.resources.dates

    @property
    def start_dates(self) -> IntArray:
        """[requests], the date of each one's first resource."""
        return self.dates[self.first_resource]

    @property
    def booked_on(self) -> IntArray:
        """[requests], the day on which each was made."""
        return self.start_dates - self.lead

    @property
    def cancelled(self) -> BoolArray:
        """[requests], whether each was cancelled whole."""
        return self.cancel_lead != NEVER

    @property
    def shows(self) -> BoolArray:
        """[requests], whether each was neither cancelled nor a no-show."""
        return ~self.cancelled & ~self.no_show

    @property
    def units(self) -> np.ndarray:
        """[requests], units on all resources: seats on all legs, or room nights."""
        return self.size * self.itineraries.extent[self.itinerary]

    @property
    def resource_day(self) -> IntArray:
        """[requests], a code shared by those made on one day for one first resource."""
        return self.first_resource * (self.lead.max(initial=0) + 1) + self.lead

    def sum_by_resource(self, amounts: np.ndarray | None = None) -> np.ndarray:
        """[resources], the sum of [requests] amounts by first resource, or the requests' count."""
        return np.bincount(self.first_resource, amounts, self.resources.count)

    def known_on(self, as_of: int) -> "Bookings":
        """Without the bookings, cancellations and no-shows that came after that day."""
        known = self.select_requests(self.booked_on <= as_of)
        days_ahead, uses = known.start_dates - as_of, known.uses
        cancelled, released = known.cancel_lead >= days_ahead, uses.released_on <= as_of
        return known._replace(
            cancel_lead=np.where(cancelled, known.cancel_lead, NEVER),
            cancelled_days=np.where(cancelled, known.cancelled_days, np.nan),
            no_show=known.no_show & (days_ahead <= 0),
            uses=uses._replace(
                cancelled=uses.cancelled & released,
                no_show=uses.no_show & (released | (uses.key // KEYS_PER_DAY <= as_of)),
                released_on=np.where(released, uses.released_on, np.inf),
            ),
        )

    def select_requests(self, rows: np.ndarray) -> "Bookings":
        """The same resources with only these requests, by mask or by index."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        columns = {name: getattr(self, name)[rows] for name in _REQUEST_COLUMNS}
        return self._replace(uses=self.uses.of(rows), **columns)

    def select_resources(self, kept: BoolArray) -> "Bookings":
        """The resources where [resources] `kept` is true, and the requests that start on them."""
        indices = np.flatnonzero(kept)
        first_resource, rows = rows_of_groups(self.first_resource, indices)
        resources = self.resources.take(indices)
        return self.select_requests(rows)._replace(
            resources=resources, first_resource=first_resource
        )

    def with_resources(self, keys: IntArray) -> "Bookings":
        """With those of these resources that it lacks, which then have no request."""
        own_keys = self.resources.keys
        all_keys = np.union1d(own_keys, keys)
        first_resource = np.searchsorted(all_keys, own_keys)[self.first_resource]
        return self._replace(resources=self.resources.at(all_keys), first_resource=first_resource)

    def with_requests(self, others: "Bookings") -> "Bookings":
        """With further requests for the same resources. Neither table may have any `uses`."""
        columns = {
            name: np.concatenate([getattr(self, name), getattr(others, name)])
            for name in _REQUEST_COLUMNS
        }
        both = self._replace(**columns)  # type: ignore[arg-type]
        return both.select_requests(np.argsort(both.first_resource, kind="stable"))

    def in_canonical_order(self) -> "Bookings":
        """In an order that owes nothing to the file's.

        Requests of one moment are sorted by all that is known of them, and then shuffled with a
        fixed seed, so that their order does not tell which of them will be cancelled.
        """
        outcome = self.cancel_lead, self.no_show
        request = self.fare, self.size, self.itinerary, self.product
        moment = self.booked_days, self.first_resource
        order = np.lexsort((*self.attributes.T, *outcome, *request, *moment))
        order = np.random.default_rng(0).permutation(order)
        by_moment = np.lexsort((-self.booked_days[order], self.first_resource[order]))
        return self.select_requests(order[by_moment])

    def without_uses(self) -> "Bookings":
        """Without the links, which only slow down a model of whole requests."""
        return self._replace(uses=Uses._make(column[:0] for column in self.uses))

    def single_units(self) -> "Bookings":
        """A request for each unit of the first resource, as a scenario has them."""
        rows = np.repeat(np.arange(self.request_count), self.size)
        single = self.without_uses().select_requests(rows)
        return single._replace(size=np.ones_like(single.size), fare=single.fare / single.units)

    def without_empty_classes(self) -> "Bookings":
        """With only the classes that have a request, which are numbered anew."""
        present, product = np.unique(self.product, return_inverse=True)
        names = tuple(self.class_names[code] for code in present)
        return self._replace(product=product, class_names=names)


_REQUEST_COLUMNS = Bookings._fields[Bookings._fields.index("first_resource") :]
