"""Dated requests in whole days, and what was known of them on a given night."""

from typing import NamedTuple

import numpy as np

NEVER = -1  # the lead of a cancellation that has not happened

# Leads are pooled in bands, which are narrow near departure. The last has no end.
BAND_STARTS = np.array([0, 1, 2, 4, 7, 11, 15, 22, 31, 45, 61, 91, 121, 181, 271, 366])
BANDS = len(BAND_STARTS)

_MOST_ROUTES = 2**32


def departure_keys(dates: np.ndarray, route: np.ndarray) -> np.ndarray:
    return dates * _MOST_ROUTES + route


def band_of(lead: np.ndarray) -> np.ndarray:
    return np.searchsorted(BAND_STARTS, lead, side="right") - 1


class Ledger(NamedTuple):
    """N requests for F departures, in order of departure. A departure may have none.

    A lead is a count of calendar days before departure, so 0 is the day itself.
    """

    dates: np.ndarray  # [F] days since 1970
    route: np.ndarray  # [F] a code shared by the departures of one flight
    departure: np.ndarray  # [N] from 0 to F − 1, never falling
    product: np.ndarray  # [N] the class's code
    lead: np.ndarray  # [N]
    cancel_lead: np.ndarray  # [N] or NEVER
    no_show: np.ndarray  # [N] bool
    fare: np.ndarray  # [N] NaN where none is recorded
    attributes: np.ndarray  # [N, A] codes

    @property
    def booked_on(self) -> np.ndarray:
        return self.dates[self.departure] - self.lead

    @property
    def live(self) -> np.ndarray:
        return self.cancel_lead == NEVER

    @property
    def keys(self) -> np.ndarray:
        """[F] a number for each departure, in order of date and then of route."""
        return departure_keys(self.dates, self.route)

    def requests(self, rows: np.ndarray) -> "Ledger":
        """The same departures, with only these of their requests."""
        return Ledger(self.dates, self.route, *(column[rows] for column in self[2:]))

    def rows_of(self, departures: np.ndarray) -> np.ndarray:
        """The requests of these departures, in the order given."""
        first, end = np.searchsorted(self.departure, [departures, departures + 1])
        sizes = end - first
        return np.repeat(first - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())

    def of(self, departures: np.ndarray) -> "Ledger":
        """These departures alone, numbered in the order given."""
        first, end = np.searchsorted(self.departure, [departures, departures + 1])
        return self.requests(self.rows_of(departures))._replace(
            dates=self.dates[departures],
            route=self.route[departures],
            departure=np.repeat(np.arange(len(departures)), end - first),
        )

    def known_on(self, night: int) -> "Ledger":
        """Without the bookings, cancellations and no-shows that came after that day."""
        known = self.requests(self.booked_on <= night)
        ahead = known.dates[known.departure] - night
        return known._replace(
            cancel_lead=np.where(known.cancel_lead >= ahead, known.cancel_lead, NEVER),
            no_show=known.no_show & (ahead <= 0),
        )

    def booked(self) -> "Ledger":
        """Without the departures that have no request."""
        return self.of(np.unique(self.departure))

    def with_empty(self, keys: np.ndarray) -> "Ledger":
        """With those of these departures that it lacks, after its own."""
        dates, route = np.divmod(np.setdiff1d(keys, self.keys), _MOST_ROUTES)
        return self._replace(dates=np.append(self.dates, dates), route=np.append(self.route, route))

    def total(self, amounts: np.ndarray) -> np.ndarray:
        """[F] the sum of [N] amounts on each departure."""
        return np.bincount(self.departure, amounts, len(self.dates)).astype(float)

    def by_band(self, lead: np.ndarray) -> np.ndarray:
        """[F, B] how many of the [N] leads are at or before the start of each band."""
        cells = (self.departure * BANDS + band_of(lead))[lead != NEVER]
        counts = np.bincount(cells, minlength=len(self.dates) * BANDS).reshape(-1, BANDS)
        return np.cumsum(counts[:, ::-1], axis=1)[:, ::-1]


def places_of(codes: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Each code's place among the distinct `known`, or −1."""
    order = np.argsort(known)
    place = order[np.minimum(np.searchsorted(known[order], codes), len(known) - 1)]
    return np.where(known[place] == codes, place, -1)


def weekday(dates: np.ndarray) -> np.ndarray:
    """Monday is 0."""
    return (dates + 3) % 7


def places_in_line(group: np.ndarray) -> np.ndarray:
    """How many earlier entries have the same group as each."""
    order = np.argsort(group, kind="stable")
    places = np.empty(len(group), int)
    places[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return places
