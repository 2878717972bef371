"""Every request that an invented hotel or flight gets, whether or not there is room for it.

A flight is treated as a hotel whose stays all last one night. Dates are counted in days from 1970.
This module shares no code with the library's simulators, so that it can judge them.
"""

from typing import NamedTuple

import numpy as np

WEEK, YEAR = 7, 364  # in days, and a year of whole weeks
FIRST_TESTED = int(np.datetime64("2025-05-05").astype(int))  # a Monday
EVEN_WEEK = (1.0,) * WEEK
CALENDAR_YEAR, PEAK_DAY_OF_YEAR = 365.25, 210
SHOCK_CORRELATION = 0.5  # between one date and the next


class Segment(NamedTuple):
    """The customers of one rate plan or fare class."""

    name: str
    rate: float  # for one unit and one night
    share: float  # of the unit-nights that are requested
    booking_curve: tuple[float, ...]  # shares of equal periods of sales, earliest first
    cancel_probability: float = 0.0  # at a uniform moment between the booking and the arrival
    no_show_probability: float = 0.0  # of a booking that is not cancelled
    nights: tuple[float, ...] = (1.0,)  # the probabilities of 1, 2, ... nights
    party: tuple[float, ...] = (1.0,)  # the probabilities of 1, 2, ... units
    weekdays: tuple[float, ...] | None = None  # in place of the shape's
    rate_deviation: float = 0.0  # the standard deviation of the logarithm of a request's rate
    room_type: str = "Standard"


class Shape(NamedTuple):
    """A hotel or a daily flight, and its demand."""

    capacity: int
    bump_cost: float
    load: float  # unit-nights requested over the capacity, with those that will be cancelled
    horizon_days: int
    segments: tuple[Segment, ...]
    history_days: int  # the dates before the first that is tested
    weekdays: tuple[float, ...] = EVEN_WEEK  # relative arrivals, from Monday
    demand_season: float = 0.0  # the amplitude of a yearly cosine, as a share of the mean
    rate_season: float = 0.0  # the same for rates
    shock_deviation: float = 0.0  # the standard deviation of the logarithm of a date's demand

    @property
    def longest_stay(self) -> int:
        return max(len(segment.nights) for segment in self.segments)

    def mean_requests(self, segment: Segment) -> np.ndarray:
        """A segment's [weekdays] mean requests for one arrival date, before seasons and shocks."""
        weekdays = np.array(segment.weekdays or self.weekdays)
        unit_nights = _mean_count(segment.nights) * _mean_count(segment.party)
        return self.load * self.capacity * segment.share / unit_nights * weekdays / weekdays.mean()


class Requests(NamedTuple):
    """Columns with an entry for each request."""

    arrival: np.ndarray
    nights: np.ndarray
    units: np.ndarray  # rooms or seats
    lead: np.ndarray  # days from the request to the end of the arrival date
    cancel_lead: np.ndarray  # the same for its cancellation, or NaN
    no_show: np.ndarray
    segment: np.ndarray  # an index into the shape's segments
    rate: np.ndarray

    @property
    def booked_on(self) -> np.ndarray:
        return self.arrival - self.lead.astype(int)

    @property
    def cancelled_on(self) -> np.ndarray:
        """The date of each cancellation, or NaN, which is neither before nor after any date."""
        return self.arrival - np.floor(self.cancel_lead)

    def select(self, chosen: np.ndarray) -> "Requests":
        return Requests(*(column[chosen] for column in self))

    def arriving(self, dates: range) -> "Requests":
        return self.select((self.arrival >= dates.start) & (self.arrival < dates.stop))

    def known_on(self, day: int) -> "Requests":
        """The requests as an export made at the end of that day would show them."""
        return self._replace(
            cancel_lead=np.where(self.cancelled_on <= day, self.cancel_lead, np.nan),
            no_show=self.no_show & (self.arrival <= day),
        ).select(self.booked_on <= day)


def gamma_curve(horizon_days: int, mean_lead: float, shape: float = 1.0) -> tuple[float, ...]:
    """A daily booking curve from a gamma distribution of lead times, cut off at the horizon."""
    lead = np.arange(horizon_days)[::-1] + 0.5
    density = lead ** (shape - 1) * np.exp(-shape * lead / mean_lead)
    return tuple((density / density.sum()).tolist())


def weekday(dates: np.ndarray) -> np.ndarray:
    """0 for Monday, to 6 for Sunday."""
    return (dates + 3) % WEEK


def format_dates(dates: np.ndarray) -> list[str]:
    """ISO dates, with an empty text for NaN."""
    is_missing = np.isnan(dates)
    text = np.where(is_missing, 0, dates).astype(int).astype("datetime64[D]").astype(str)
    return np.where(is_missing, "", text).tolist()


def format_date(date: int) -> str:
    return str(np.datetime64(date, "D"))


def first_dates(count: int) -> range:
    """The dates of a test of so many days."""
    return range(FIRST_TESTED, FIRST_TESTED + count)


def dates_around(shape: Shape, tested: range) -> range:
    """The history, the tested dates, and the later dates that go on sale during the test."""
    return range(tested.start - shape.history_days, tested.stop + shape.horizon_days)


def merge(*parts: Requests) -> Requests:
    """All the requests of the parts, in the order in which they are made."""
    merged = Requests(*map(np.concatenate, zip(*parts, strict=True)))
    return merged.select(np.argsort(merged.arrival - merged.lead, kind="stable"))


def draw_requests(rng: np.random.Generator, shape: Shape, arrivals: range) -> Requests:
    """All requests that arrive on these dates, in the order in which they are made."""
    dates = np.array(arrivals)
    season = np.cos(2 * np.pi * (dates - PEAK_DAY_OF_YEAR) / CALENDAR_YEAR)
    shocks = _lognormal(_correlated_normals(rng, len(dates)), shape.shock_deviation)
    level = (1 + shape.demand_season * season) * shocks
    parts = []
    for index, segment in enumerate(shape.segments):
        counts = rng.poisson(level * shape.mean_requests(segment)[weekday(dates)])
        count, periods = counts.sum(), len(segment.booking_curve)
        period = rng.choice(periods, count, p=segment.booking_curve)
        lead = shape.horizon_days * (periods - 1 - period + rng.random(count)) / periods
        cancels = rng.random(count) < segment.cancel_probability
        rate = segment.rate * np.repeat(1 + shape.rate_season * season, counts)
        parts.append(
            Requests(
                arrival=np.repeat(dates, counts),
                nights=1 + rng.choice(len(segment.nights), count, p=segment.nights),
                units=1 + rng.choice(len(segment.party), count, p=segment.party),
                lead=lead,
                cancel_lead=np.where(cancels, lead * rng.random(count), np.nan),
                no_show=~cancels & (rng.random(count) < segment.no_show_probability),
                segment=np.full(count, index),
                rate=np.round(rate * _lognormal(rng.normal(size=count), segment.rate_deviation)),
            )
        )
    return merge(*parts)


def _mean_count(probabilities: tuple[float, ...]) -> float:
    return sum(count * probability for count, probability in enumerate(probabilities, start=1))


def _lognormal(normals: np.ndarray, deviation: float) -> np.ndarray:
    """Factors with a mean of 1."""
    return np.exp(deviation * normals - deviation**2 / 2)


def _correlated_normals(rng: np.random.Generator, count: int) -> np.ndarray:
    """A stationary first-order autoregression with a variance of 1."""
    series, weight = rng.normal(size=count), np.sqrt(1 - SHOCK_CORRELATION**2)
    for index in range(1, count):
        series[index] = SHOCK_CORRELATION * series[index - 1] + weight * series[index]
    return series
