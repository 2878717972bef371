"""What the values say of a history's dates, statuses and labels.

Dates keep an order: a booking comes first, then any cancellation, then the start, and a few days
later the end of a stay. A breach of it counts against a reading however few the rows are, whereas a
pattern counts in its favour only as far as there are rows to show it.
"""

import re

import numpy as np

from smdp_jax.revenue.readers.histories.booking_status import STATUSES
from smdp_jax.revenue.readers.histories.weighing.header_evidence import is_named
from smdp_jax.revenue.readers.histories.weighing.profiles import Profile
from smdp_jax.revenue.readers.histories.weighing.reading import (
    IMPOSSIBLE,
    NOTHING,
    Choice,
    Finding,
    Sample,
    evidence,
    share,
)
from smdp_jax.revenue.scenario.file_keys import MAX_CLASSES
from smdp_jax.tables.table import count_groups, group_by

_NEARLY_ALL = 0.95  # the rest allows for slips
_LONG_STAY, _USUAL_STAY = 60, 21  # nights: few stays are longer, and most are shorter
# Days. Some bookings are made further ahead than stays last, and few further than this.
_EARLY_BOOKING, _EARLIEST_BOOKING = 10, 1_000
_MAX_CATEGORIES = 8  # values of a column that says what became of a booking
_FLIGHT_NUMBER = re.compile(r"\s*(?:[A-Z]{2,3}[ -]?\d{1,4}|[A-Z]\d{3,5})\s*")


@evidence
def start_is_dated(sample: Sample, start: Choice) -> Finding:
    if start is None:
        return NOTHING
    undated = share(np.isnan(sample.days(start)))
    if not is_named(start, "start"):
        is_constant = len(start.column.texts) < 3  # such as the day of the report
        return IMPOSSIBLE if is_constant else Finding(1 - 20 * undated)
    # A sure header is still the best guess, and parsing its column then shows what is wrong.
    return Finding(-2 * undated, "many of its cells hold no date")


@evidence
def a_trip_departs_first(sample: Sample, lodging: bool, start: Choice) -> Finding:
    """A guest arrives and then departs. Where the departure comes first, it is a trip's."""
    if not lodging or start is None:
        return NOTHING
    for other in sample.profiles:
        if other is not start and "departure_date" in other.named and other.date_share > 0.9:
            delay = sample.days(start) - sample.days(other)
            if share(delay >= 0, ~np.isnan(delay)) > _NEARLY_ALL and "stay_date" in start.named:
                return Finding(-10 * sample.confidence)
    return NOTHING


@evidence
def booking_precedes_start(sample: Sample, start: Choice, booked: Choice) -> Finding:
    if start is None or booked is None:
        return NOTHING
    start_day, booked_on = sample.days(start), sample.days(booked)
    lead = start_day - booked_on
    known = lead[~np.isnan(lead)]
    # A night audit, or a time zone, may date a booking on the day after.
    late = share(known < -1)
    unnamed = (not is_named(start, "start")) + (not is_named(booked, "booked"))
    if not unnamed:
        return Finding(-6 * late, "it often comes after the start")
    if not len(known) or share(np.isnan(booked_on)) > 1 - _NEARLY_ALL:
        return IMPOSSIBLE
    is_like_lead = (
        np.median(known) >= 1 and _EARLY_BOOKING <= np.quantile(known, 0.9) <= _EARLIEST_BOOKING
    )
    # That makes up for unknown headers, but does not outweigh a known one.
    return Finding((3.5 * unnamed * sample.confidence if is_like_lead else -2) - 30 * late)


@evidence
def bookings_are_dated_first(sample: Sample, booked: Choice) -> Finding:
    """Whatever else happens to a booking, such as a change or a ticket's issue, comes later."""
    if booked is None:
        return NOTHING
    for other in sample.profiles:
        if (
            other.date_share > 0.9
            and other is not booked
            and (not other.named or "booking_date" in other.named)
        ):
            delay = sample.days(booked) - sample.days(other)
            if (
                share(delay >= 0) > _NEARLY_ALL
                and share(delay > 0) > 0.05
                and np.nanmedian(delay) < 365
            ):
                return Finding(-3 * sample.confidence, f"{other.header!r} is often earlier")
    return NOTHING


@evidence
def lead_times_end_on_one_day(sample: Sample, start: Choice, lead: Choice) -> Finding:
    """Nothing is booked after the export, so the further ahead a start is, the longer its lead."""
    if lead is None or is_named(lead, "lead"):
        return NOTHING
    start_day, days = sample.days(start), sample.numbers(lead)
    if np.isnan(start_day - days).all() or np.nanmin(days) not in range(4):
        return IMPOSSIBLE
    is_like_lead = 2 * _EARLY_BOOKING <= np.nanquantile(days, 0.9) <= _EARLIEST_BOOKING
    export_day = np.nanmax(start_day - days)
    # Other numbers would give no such edge, with bookings right up to it.
    has_edge = share(start_day - days > export_day - _EARLY_BOOKING) > 0.02
    is_cut_off = has_edge and np.nanmax(start_day) > export_day + _EARLY_BOOKING
    return Finding(is_like_lead * (1 + 3 * is_cut_off) * sample.confidence)


@evidence
def a_flight_has_few_dates(sample: Sample, flight: Choice, start: Choice, lead: Choice) -> Finding:
    """A bare "date" is the booking's if adding the days before it gives fewer departures."""
    if not (flight and start and lead) or set(start.named) != {"date"}:
        return NOTHING
    day = sample.days(start)
    departures = count_groups(flight.codes, np.floor(day + sample.numbers(lead)))
    return Finding(-8 * (departures < count_groups(flight.codes, day)), "it is the day of booking")


@evidence
def stay_ends_soon(sample: Sample, lodging: bool, start: Choice, end: Choice) -> Finding:
    """A date that always lies a few days after the start is the end of a stay."""
    if end is None or not lodging:
        return NOTHING
    gap = sample.days(end) - sample.days(start)
    known = gap[~np.isnan(gap)]
    if end.is_last_night and "last_night" not in end.named and share(known == 1) > 0.8:
        return IMPOSSIBLE  # It is the day of the start itself.
    if share(known <= 0) > 0.5 or start is None:
        return Finding(-20, "it is seldom after the arrival")
    is_like_stay = (
        share((gap >= 0) & (gap <= _LONG_STAY)) > _NEARLY_ALL and np.median(known) <= _USUAL_STAY
    )
    if not is_like_stay:
        return NOTHING
    # An airline's arrival is at most a day or two after its departure.
    is_counted = any(
        share(sample.numbers(column) == gap) > _NEARLY_ALL and (np.ptp(known) or known[0] > 1)
        for column in sample.profiles
        if column.holds_whole_numbers
    )
    # Few guests leave on the day that they come, but many stay for one night.
    same_day = min(40 * share(known == 0), 8) * sample.confidence
    return Finding(
        (6 + 3 * is_counted) * sample.confidence - same_day - 30 * share(known < 0),
        "many stays would have no night",
    )


@evidence
def nights_agree_with_dates(sample: Sample, start: Choice, end: Choice, nights: Choice) -> Finding:
    """A count of nights confirms an end, unless it is of all the nights of a row's rooms."""
    if end is None or nights is None:
        return NOTHING
    gap, count = sample.days(end) - sample.days(start), sample.stay_lengths(None, None, nights)
    is_given = (sample.numbers(nights) > 0) & (gap >= 0)
    if share(count == gap + 1, is_given) > _NEARLY_ALL:
        return Finding(-20 * sample.confidence, "it is the last night, and not the morning after")
    if end.is_last_night and share(count == gap - 1, is_given) > 0.5:
        return IMPOSSIBLE
    if is_named(end, "end"):
        return NOTHING
    is_multiple = count % np.fmax(gap, 1) == 0
    counts_rooms = share(is_multiple, is_given) > _NEARLY_ALL and np.any(is_given & (count > gap))
    return NOTHING if counts_rooms and share(count == gap, is_given) > 0.5 else Finding(-12)


@evidence
def rows_may_be_nights(
    sample: Sample, lodging: bool, start: Choice, end: Choice, nights: Choice
) -> Finding:
    """If each night of a stay has its own row, that night is the row's date, and its only one."""
    if not lodging or start is None or not (night := _find_night_of_stay(sample)):
        return NOTHING
    if start is not night:
        return Finding(-14, f"each night of a stay has its own row, dated by {night.header!r}")
    return Finding(-30, "each night of a stay has its own row") if end or nights else Finding(14)


def _find_night_of_stay(sample: Sample) -> Choice:
    """Find a date that runs through the nights of each stay, beside a date of arrival."""
    dates = [column for column in sample.profiles if column.date_share > 0.9]
    for night in dates:
        for arrival in dates:
            if night is arrival:
                continue
            is_arrival = bool(arrival.words & {"arrival", "in"})
            if (
                is_arrival
                and night.words & {"stay", "occupancy"}
                and not night.words & {"end", "to"}
            ):
                if share(sample.days(night) > sample.days(arrival)) < 1 or sample.rows == 1:
                    return night
            elif _counts_up_from(sample, night, arrival, dates):
                return night
    return None


def _counts_up_from(sample: Sample, night: Profile, arrival: Profile, dates: list[Profile]) -> bool:
    """Whether each row of a later night has a twin for the night before, as no check-out has."""
    offset = sample.days(night) - sample.days(arrival)
    if share(offset >= 0) < 0.99 or not 0.1 < share(offset == 0) < 0.9 or sample.confidence < 1:
        return False
    others = [column.codes for column in dates if column is not night]
    stay = group_by(*others) * (2 * _EARLIEST_BOOKING)
    rows = stay + np.nan_to_num(offset).clip(0, _EARLIEST_BOOKING)
    return len(others) > 1 and share(np.isin(rows - 1, rows), offset > 0) > _NEARLY_ALL


@evidence
def statuses_are_known_words(sample: Sample, status: Choice) -> Finding:
    """The status that matters is the one that says who cancelled."""

    def tells_cancellations(column: Profile) -> bool:
        is_category = is_named(column, "status") or len(column.column.texts) <= 2 * _MAX_CATEGORIES
        return is_category and bool(np.any(column.statuses == STATUSES.index("cancelled")))

    if status is None:
        return NOTHING
    if tells_cancellations(status):
        return Finding(6 * sample.confidence * (share(status.statuses > 0) < _NEARLY_ALL))
    if any(tells_cancellations(x) and x.field is None for x in sample.profiles):
        return Finding(-6 * sample.confidence, "it never says that a booking was cancelled")
    return NOTHING


@evidence
def cancellations_are_dated(
    sample: Sample,
    start: Choice,
    booked: Choice,
    lead: Choice,
    status: Choice,
    cancelled_on: Choice,
) -> Finding:
    """Only some rows have such a date: those that a status calls cancelled, if there is one."""
    if cancelled_on is None:
        return NOTHING
    day, cancelled = sample.days(cancelled_on), sample.cancellations(status)
    is_dated = ~np.isnan(day)
    if is_named(cancelled_on, "cancelled_on"):
        has_status = status and is_named(status, "status")
        if cancelled is None and not has_status and share(is_dated) > 0.9:
            return Finding(-9 * sample.confidence**2, "nearly every booking has such a date")
        return NOTHING

    booked_on, start_day = sample.booking_days(start, booked, lead), sample.days(start)
    in_order = share((day >= booked_on - 1) & (day <= start_day + 1), is_dated) > 0.9
    if not in_order or share(day < start_day, is_dated) < 0.5:
        return IMPOSSIBLE
    is_said_kept = status.statuses == STATUSES.index("kept") if status else ~is_dated
    if share(is_dated, is_said_kept) > 0.02:
        return IMPOSSIBLE
    if (
        cancelled is not None
        and share(is_dated, cancelled) > 0.9
        and share(cancelled, is_dated) > 0.9
    ):
        return Finding(9 * sample.confidence)
    if share(is_dated) > 0.5:
        return IMPOSSIBLE
    # Its words may be unknown, but some column then tells just which rows have the date.
    tellers = [status] if status else sample.profiles if cancelled is None else []
    is_told = any(
        count_groups(column.codes, is_dated) == len(column.column.texts)
        for column in tellers
        if 1 < len(column.column.texts) <= _MAX_CATEGORIES and column is not cancelled_on
    )
    return Finding((6 if is_told else 2 if cancelled is None else -3) * sample.confidence)


@evidence
def statuses_tell_who_has_a_date(sample: Sample, status: Choice, cancelled_on: Choice) -> Finding:
    """Whatever its words, a status tells just which rows have a date of cancellation."""
    if not (status and cancelled_on) or is_named(status, "status"):
        return NOTHING
    is_dated, words = ~np.isnan(sample.days(cancelled_on)), len(status.column.texts)
    tells = 2 < words <= _MAX_CATEGORIES and count_groups(status.codes, is_dated) == words
    return Finding(
        5.5 * (tells and 0 < share(is_dated) < 0.6 and status.filled.all()) * sample.confidence
    )


@evidence
def no_shows_are_told_once(sample: Sample, status: Choice, no_show: Choice) -> Finding:
    """A second status, such as that of boarding, may be the only one to name the no-shows."""
    if no_show is None or is_named(no_show, "no_show"):
        return NOTHING
    says_so = [np.any(x.statuses == STATUSES.index("no-show")) for x in (no_show, status) if x]
    is_needed = says_so[0] and not any(says_so[1:]) and not sample.held_as("showed")
    return Finding(4 * sample.confidence) if is_needed else IMPOSSIBLE


@evidence
def last_change_is_the_cancellation(
    sample: Sample, start: Choice, booked: Choice, lead: Choice, status: Choice, changed_on: Choice
) -> Finding:
    """A cancelled booking is seldom changed again, so its last change can date its cancellation."""
    if changed_on is None or "status_date" in changed_on.named or changed_on.is_chosen:
        return NOTHING
    day, cancelled = sample.days(changed_on), sample.cancellations(status)
    if cancelled is None:
        return IMPOSSIBLE
    booked_on = sample.booking_days(start, booked, lead)
    in_order = share((day >= booked_on) & (day <= sample.days(start) + 1), cancelled) > 0.99
    return Finding(
        3.5 * sample.confidence if in_order and share(day > booked_on, cancelled) > 0.3 else -8
    )


@evidence
def every_row_has_a_flight(sample: Sample, lodging: bool, flight: Choice) -> Finding:
    if flight is None or lodging:
        return NOTHING
    if is_named(flight, "flight"):
        return Finding(
            -6 * share(~flight.filled) * sample.confidence, "many of its cells are empty"
        )
    is_timetable = 1 < len(flight.column.texts) < sample.rows / 20 and not sample.held_as("flight")
    are_numbers = is_timetable and all(map(_FLIGHT_NUMBER.fullmatch, flight.column.texts))
    if are_numbers:
        return Finding(5.5 * sample.confidence)
    return NOTHING if flight.field else IMPOSSIBLE


@evidence
def a_date_names_no_flight(_: Sample, flight: Choice) -> Finding:
    """A "flight" that holds the only dates of departure is those dates."""
    holds_departures = flight and flight.field == "departure_date" and flight.date_share == 1
    return Finding(-6 * bool(holds_departures), "it holds dates")


@evidence
def classes_are_few(sample: Sample, product: Choice) -> Finding:
    if product is None:
        return NOTHING
    if len(product.column.texts) > max(0.7 * sample.rows, 20):
        return Finding(-9, "nearly every row has its own")
    if len(product.column.texts) > MAX_CLASSES:
        return Finding(-9, f"it has over {MAX_CLASSES} values")
    return Finding(
        -9 * share(~product.filled) ** 2 * sample.confidence, "most of its cells are empty"
    )
