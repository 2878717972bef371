"""A way to read a history, what the sampled rows come to under it, and evidence for it."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from smdp_jax.base.host_types import BoolArray, FloatArray
from smdp_jax.revenue.readers.histories.booking_status import STATUSES
from smdp_jax.revenue.readers.histories.history_columns import add_weekend_nights
from smdp_jax.revenue.readers.histories.weighing.profiles import Profile

Choice: TypeAlias = Profile | None
"""The column that has a role, if any has."""

_ROWS_FOR_PATTERN = 20  # with fewer, a pattern may be an accident, and counts for less


class Reading(NamedTuple):
    """The column of each role. `FIELD_OF_ROLE` has the names by which users know them."""

    lodging: bool = False  # whether rows are stays, and not trips
    flight: Choice = None
    start: Choice = None  # the date of departure, or a hotel's of arrival
    booked: Choice = None  # the date of booking
    lead: Choice = None  # the days from the booking to the start
    end: Choice = None  # the date of check-out
    nights: Choice = None
    status: Choice = None
    cancelled_on: Choice = None
    changed_on: Choice = None  # the date of the status
    no_show: Choice = None  # flags, or a second status
    size: Choice = None  # seats or rooms
    room: Choice = None  # what names one room, so that rows which share it are one
    price: Choice = None
    is_total: bool = False  # whether the price is for all of a row's units
    product: Choice = None  # the class

    def uses(self, profile: Profile) -> bool:
        """Whether a column has some role already."""
        return any(isinstance(own, Profile) and own.column is profile.column for own in self)

    def with_choice(self, role: str, choice: Choice | bool) -> "Reading":
        """Return this reading with another choice for one role."""
        return Reading._make(
            choice if name == role else own for name, own in zip(self._fields, self, strict=True)
        )

    def field(self, role: str) -> str:
        """Return the field of a table that a role's column becomes."""
        if role == "end" and self.end and self.end.is_last_night:
            return "last_night"
        if role == "price" and self.is_total:
            return "total_fare"
        if (
            role == "size"
            and self.size
            and (self.size.field == "adults" or set(self.size.named) == {"adults"})
        ):
            return "adults"  # to which the children are added
        return FIELD_OF_ROLE[role]

    def columns(self) -> dict[str, Profile]:
        """Return the columns in use, by field."""
        return {self.field(role): x for role in FIELD_OF_ROLE if (x := getattr(self, role))}


FIELD_OF_ROLE = {
    "flight": "flight",
    "start": "departure_date",
    "booked": "booking_date",
    "lead": "booked_days_before",
    "end": "check_out_date",
    "nights": "nights",
    "status": "status",
    "cancelled_on": "cancellation_date",
    "changed_on": "status_date",
    "no_show": "no_show",
    "size": "seats",
    "room": "room_number",
    "price": "fare",
    "product": "class",
}


@dataclasses.dataclass(frozen=True, eq=False)
class Sample:
    """All that the weighing knows of a file. Arrays have an entry for each sampled row."""

    profiles: list[Profile]
    chosen: Mapping[str, str]  # what `--column` gives for each field, or "" to turn it off
    flagged_cancelled: BoolArray | None  # by a column of flags, if there is one
    has_snapshots: bool  # whether its rows may be counts, and not bookings
    capacity: float  # the rooms of the whole hotel, or 0 if they are not given

    @property
    def rows(self) -> int:
        return len(self.profiles[0].codes)

    @property
    def confidence(self) -> float:
        """From 0 to 1: how far a pattern in so many rows can be trusted."""
        return min(self.rows / _ROWS_FOR_PATTERN, 1)

    def held_as(self, field: str) -> Choice:
        """Return the column that was read under a field before the weighing."""
        return next((each for each in self.profiles if each.field == field), None)

    def days(self, dates: Choice) -> FloatArray:
        """Return a column's dates, with NaN where there is none."""
        return _finite(dates.days) if dates else np.full(self.rows, np.nan)

    def numbers(self, column: Choice) -> FloatArray:
        """Return a column's numbers, with NaN where there is none."""
        return _finite(column.numbers) if column else np.full(self.rows, np.nan)

    def booking_days(self, start: Choice, booked: Choice, lead: Choice) -> FloatArray:
        """Return the day on which each row was booked."""
        return self.days(booked) if booked else self.days(start) - np.abs(self.numbers(lead))

    def stay_lengths(self, start: Choice, end: Choice, nights: Choice) -> FloatArray:
        """Return each row's nights, which are at least 1."""
        counted = self.numbers(nights)
        if nights:
            counted = add_weekend_nights(counted, self.numbers(self.held_as("weekend_nights")))
        by_dates = self.days(end) - self.days(start)
        return np.fmax(np.where(np.isnan(by_dates), counted, by_dates), 1)

    def sizes(self, size: Choice) -> FloatArray:
        """Return each row's seats or rooms."""
        return np.nan_to_num(self.numbers(size), nan=1)

    def cancellations(self, status: Choice) -> BoolArray | None:
        """Return whether a status or a flag says that each row was cancelled, if either tells."""
        if status and np.any(status.statuses == STATUSES.index("cancelled")):
            return np.equal(status.statuses, STATUSES.index("cancelled"))
        return self.flagged_cancelled

    def kept(self, status: Choice, cancelled_on: Choice) -> BoolArray:
        """Return whether each row took its seat or its room, or is still to take it."""
        cancelled = self.cancellations(status)
        if cancelled is None:
            cancelled = ~np.isnan(self.days(cancelled_on))
        return ~cancelled & (status.statuses <= STATUSES.index("kept") if status else True)


class Finding(NamedTuple):
    """A weight of evidence: for a reading if it is positive, and against it if it is negative."""

    weight: float
    reason: str = ""  # a clause that can follow "since", where the values speak against a header


NOTHING = Finding(0)
IMPOSSIBLE = Finding(-np.inf)


class Evidence(NamedTuple):
    """A test of a reading, and the roles that it looks at."""

    weigh: Callable[..., Finding]
    roles: tuple[str, ...]


def evidence(weigh: Callable[..., Finding]) -> Evidence:
    """Make a test of a function whose parameters are a `Sample`, and then fields of `Reading`."""
    _, *roles = inspect.signature(weigh).parameters
    return Evidence(weigh, tuple(roles))


def share(holds: BoolArray, among: BoolArray | None = None) -> float:
    """Return the share of some rows for which something holds, or 0 if there are none."""
    holds = holds if among is None else holds[among]
    return float(holds.mean()) if len(holds) else 0.0


def _finite(values: FloatArray) -> FloatArray:
    return np.where(np.isfinite(values), values, np.nan)
