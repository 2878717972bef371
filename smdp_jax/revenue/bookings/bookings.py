"""The one table of recorded requests, and what was known of it on a given day."""

from typing import NamedTuple

import numpy as np

from smdp_jax.revenue.bookings.grouping import expand_ranges, rows_of_groups
from smdp_jax.revenue.bookings.resources import KEYS_PER_DAY, Resources

NEVER = -1  # the lead of a cancellation that has not happened
SAME_ROUTE = -1


class Itineraries(NamedTuple):
    """I ways to go on from a first resource: further nights, or further flights."""

    starts: np.ndarray  # [I + 1] where each one's legs begin in the other columns
    route: np.ndarray  # or `SAME_ROUTE`, as the first resource's
    offset: np.ndarray  # days after it
    units: np.ndarray  # for each unit of it

    @property
    def extent(self) -> np.ndarray:
        """[I] the units of all legs: the nights of a stay, or the flights of a trip."""
        return np.add.reduceat(self.units, self.starts[:-1])

    def legs(self, itinerary: np.ndarray, first: np.ndarray) -> tuple[np.ndarray, ...]:
        """Of trips from resources with the keys in `first`: each leg's trip, key and units."""
        trip, leg = expand_ranges(self.starts[itinerary], np.diff(self.starts)[itinerary])
        own = first[trip] % KEYS_PER_DAY
        route = np.where(self.route[leg] == SAME_ROUTE, own, self.route[leg])
        return trip, first[trip] - own + self.offset[leg] * KEYS_PER_DAY + route, self.units[leg]


class Uses(NamedTuple):
    """L links from requests to resources. Part of a booking may be cancelled on its own."""

    request: np.ndarray  # [L] never falling
    key: np.ndarray  # [L] of the resource
    units: np.ndarray  # [L]
    share: np.ndarray  # [L] of the request's fare
    cancelled: np.ndarray  # [L] bool
    no_show: np.ndarray  # [L] bool
    released_on: np.ndarray  # [L] the day on which it is known to be free again, or infinity

    @property
    def live(self) -> np.ndarray:
        return np.isinf(self.released_on)

    def of(self, requests: np.ndarray) -> "Uses":
        if not len(self.request):
            return self
        request, links = rows_of_groups(self.request, requests)
        return Uses(request, *(column[links] for column in self[1:]))


class Bookings(NamedTuple):
    """N requests: by their first resource, then earliest first, then in the file's order.

    Each is sold whole or refused. A resource or a class may have none.
    """

    resources: Resources
    class_names: tuple[str, ...]
    itineraries: Itineraries
    uses: Uses
    departure: np.ndarray  # [N] the first resource: a flight, or the night of arrival
    itinerary: np.ndarray  # [N]
    product: np.ndarray  # [N] an index into `class_names`
    size: np.ndarray  # [N] seats or rooms
    fare: np.ndarray  # [N] of the whole request; NaN where none is recorded
    booked_days: np.ndarray  # [N] before departure, to the moment
    lead: np.ndarray  # [N] the same in calendar days
    cancelled_days: np.ndarray  # [N] NaN if never, or if the moment is unknown
    cancel_lead: np.ndarray  # [N] or `NEVER`. With no date, a cancellation comes at departure
    no_show: np.ndarray  # [N] bool, never together with a cancellation
    row: np.ndarray  # [N] of the file's table
    attributes: np.ndarray  # [N, A] codes of what else was known when each was made

    @property
    def dates(self) -> np.ndarray:
        return self.resources.dates

    @property
    def flights(self) -> int:
        return self.resources.count

    @property
    def booked_on(self) -> np.ndarray:
        return self.dates[self.departure] - self.lead

    @property
    def cancelled(self) -> np.ndarray:
        return self.cancel_lead != NEVER

    @property
    def flies(self) -> np.ndarray:
        return ~self.cancelled & ~self.no_show

    @property
    def units(self) -> np.ndarray:
        """[N] seats on all legs, or room nights."""
        return self.size * self.itineraries.extent[self.itinerary]

    def sum_by_resource(self, amounts: np.ndarray | None = None) -> np.ndarray:
        """[R] the sum of [N] amounts by first resource, or the number of requests."""
        return np.bincount(self.departure, amounts, self.flights)

    def known_on(self, as_of: int) -> "Bookings":
        """Without the bookings, cancellations and no-shows that came after that day."""
        known = self.requests(self.booked_on <= as_of)
        ahead, uses = known.dates[known.departure] - as_of, known.uses
        cancelled, released = known.cancel_lead >= ahead, uses.released_on <= as_of
        return known._replace(
            cancel_lead=np.where(cancelled, known.cancel_lead, NEVER),
            cancelled_days=np.where(cancelled, known.cancelled_days, np.nan),
            no_show=known.no_show & (ahead <= 0),
            uses=uses._replace(
                cancelled=uses.cancelled & released,
                no_show=uses.no_show & (released | (uses.key // KEYS_PER_DAY <= as_of)),
                released_on=np.where(released, uses.released_on, np.inf),
            ),
        )

    def requests(self, rows: np.ndarray) -> "Bookings":
        """The same resources, with only these requests, by mask or by number."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        columns = (column[rows] for column in self[4:])
        return Bookings(*self[:3], self.uses.of(rows), *columns)

    def in_canonical_order(self) -> "Bookings":
        """In an order that owes nothing to the file's. Ties are shuffled, not sorted by fate."""
        fates = self.cancel_lead, self.no_show, self.fare, self.size, self.itinerary, self.product
        order = np.lexsort((*self.attributes.T, *fates, self.booked_days, self.departure))
        order = np.random.default_rng(0).permutation(order)
        return self.requests(order[np.lexsort((-self.booked_days[order], self.departure[order]))])

    def departures(self, kept: np.ndarray) -> "Bookings":
        """The resources where [R] `kept` is true, and the requests that start on them."""
        places = np.flatnonzero(kept)
        departure, rows = rows_of_groups(self.departure, places)
        resources = self.resources.take(places)
        return self.requests(rows)._replace(resources=resources, departure=departure)

    def with_resources(self, keys: np.ndarray) -> "Bookings":
        """With those of these resources that it lacks, which then have no request."""
        own = self.resources.keys
        every = np.union1d(own, keys)
        departure = np.searchsorted(every, own)[self.departure]
        return self._replace(resources=self.resources.at(every), departure=departure)

    def without_uses(self) -> "Bookings":
        """For a model of whole requests, to which the links are only a burden."""
        return self._replace(uses=Uses(*(column[:0] for column in self.uses)))

    def single_units(self) -> "Bookings":
        """A request for each unit of the first resource, as a scenario has them."""
        seats = self.without_uses().requests(np.repeat(np.arange(len(self.size)), self.size))
        return seats._replace(size=np.ones_like(seats.size), fare=seats.fare / seats.units)

    def without_empty_classes(self) -> "Bookings":
        present, product = np.unique(self.product, return_inverse=True)
        names = tuple(self.class_names[code] for code in present)
        return self._replace(product=product, class_names=names)
