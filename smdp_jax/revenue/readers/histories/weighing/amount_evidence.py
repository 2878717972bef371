"""What the values say of a history's counts and prices.

A total grows in step with its row's nights and seats, and a rate does not. That tells the two
apart, and also tells which counts are those nights and seats.
"""

import functools

import numpy as np

from smdp_jax.base.host_types import FloatArray
from smdp_jax.revenue.readers.histories.weighing.header_evidence import is_named, list_candidates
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
from smdp_jax.tables.glossary import may_be_label
from smdp_jax.tables.table import count_groups, first_of_each, group_by

_MIN_SCATTER = 0.02  # of log prices, so that two perfect fits are equally good
# Prices within a week or a class go together, so it takes several rows to count as one.
_ROWS_PER_OBSERVATION = 4
_MIN_UNITS = 5  # fewer names may be segments, each with its usual size
_VAGUE_HEADER = 4  # the weight under which a header only has a word such as "rate" in it
_CLEAR = 8  # the most that one piece of evidence on prices can weigh
_MAX_PRICE_SCATTER = 1.5  # of log prices: the usual one is then a factor of 4 from the median
_MAX_ID_SCATTER = 0.05  # of the logarithms of numbers that were handed out in turn


def weigh_proportion(price: FloatArray, units: FloatArray) -> float:
    """Return the evidence that [rows] prices are in proportion to units, and not apart from them.

    It is the log-likelihood ratio of the two, where log prices have a Laplace distribution.
    """
    is_priced = (price > 0) & (units > 0)
    if not is_priced.any():
        return 0.0
    whole, each = np.log(price[is_priced]), np.log(price[is_priced] / units[is_priced])
    ratio = (_scatter(whole) + _MIN_SCATTER) / (_scatter(each) + _MIN_SCATTER)
    return float(is_priced.sum() / _ROWS_PER_OBSERVATION * np.log(ratio))


def _scatter(values: FloatArray) -> float:
    return float(np.mean(np.abs(values - np.median(values))))


def _is_like_money(sample: Sample, column: Profile) -> bool:
    """Whether a column's numbers could be prices, and are no counts, codes or dates."""
    numbers = sample.numbers(column)
    positive = numbers[numbers > 0]
    if len(positive) < sample.rows / 4 or np.median(positive) < 10 or np.median(positive) > 1e8:
        return False
    is_serial = len(np.unique(positive)) > 20 and _scatter(np.log(positive)) < _MAX_ID_SCATTER
    return not (column.holds_whole_numbers and is_serial)


@functools.lru_cache(maxsize=1)
def _largest_amounts(sample: Sample) -> FloatArray:
    """Return the largest column of money, which is a total if the file has one."""
    money = [x for x in list_candidates(sample, "price", True) if x and _is_like_money(sample, x)]

    def rank(column: Profile) -> tuple[bool, bool, float]:
        is_headed = is_named(column, "price") and not _is_report_total(column)
        return (
            is_headed,
            is_headed or (_is_bought(sample, column) and not _is_report_total(column)),
            float(np.nansum(sample.numbers(column))),
        )

    return sample.numbers(max(money, key=rank, default=None))


def _is_report_total(column: Profile) -> bool:
    """Whether a column with a vague header has one value, as a total that each row repeats has."""
    return len(column.column.texts) == 1 and max(column.named.values(), default=0) < _VAGUE_HEADER


def _is_bought(sample: Sample, column: Profile) -> bool:
    """Whether a column has cents or grows with another, as points or miles would not."""
    others = (
        sample.numbers(x) for x in sample.profiles if x is not column and x.number_share > 0.9
    )
    amounts = sample.numbers(column)
    return _has_cents(column) or any(weigh_proportion(amounts, x) > _CLEAR for x in others)


def _has_cents(column: Profile) -> bool:
    """Whether any number has decimals, a currency or a mark between its thousands."""
    return not all(text.strip().isdigit() for text in column.column.filled_texts())


@evidence
def nights_vary_like_stays(sample: Sample, lodging: bool, nights: Choice) -> Finding:
    """Stays run from a night to a week or more, as no count of guests or rooms does."""
    if nights is None or is_named(nights, "nights") or not lodging:
        return NOTHING
    count = sample.numbers(nights)
    if share(count >= 1) < 0.9 or np.nanmedian(count) > 14 or np.nanmax(count) > 400:
        return IMPOSSIBLE
    is_varied = np.nanmax(count) >= 7 and len(np.unique(count)) >= 5 and share(count == 1) < 0.7
    grows = np.clip(weigh_proportion(_largest_amounts(sample), count), 0, 3)
    return Finding(
        (2.5 * is_varied + grows * (1.5 if share(count == 1) < 0.7 else 0.5)) * sample.confidence
    )


@evidence
def bookings_are_mostly_small(
    sample: Sample, lodging: bool, start: Choice, end: Choice, nights: Choice, size: Choice
) -> Finding:
    """Most bookings are for one room or a few seats, and larger ones cost more."""
    if size is None:
        return NOTHING
    count, length = sample.sizes(size), sample.stay_lengths(start, end, nights)
    if np.ptp(length) and share(count == length) > 0.9 and share(count == 1) < 0.8:
        return Finding(-15 * sample.confidence, "it is the number of nights")
    per_night = _largest_amounts(sample) / length
    grows = float(np.clip(weigh_proportion(per_night, count), 0, 4))
    if is_named(size, "size"):
        is_single = end or nights or may_be_label(size.header)  # and so no snapshot
        if is_single and np.median(count) > 20:
            return Finding(-15, "its numbers are far too large")
        return Finding(grows / 2)
    singles = share(count == 1)
    if share(count >= 1) < 0.9 or not 0.3 <= singles < 1:
        return IMPOSSIBLE
    if lodging and singles < 0.7:
        # A hostel's beds look just like the guests of a hotel whose singles pay half.
        most = 6 if size.words & {"bed", "beds"} else 2
        return Finding(most * sample.confidence) if grows > 3 else IMPOSSIBLE
    says_count = "number" in size.words and not may_be_label(size.header) and singles > 0.8
    # More rooms also hold more guests.
    has_echo = lodging and any(
        weigh_proportion(sample.numbers(other), count) > _CLEAR
        for other in sample.profiles
        if other is not size and other.holds_whole_numbers
    )
    return Finding((2 + 3 * (says_count or has_echo) + grows) * sample.confidence)


@evidence
def bedrooms_are_no_size(sample: Sample, lodging: bool, size: Choice) -> Finding:
    """A flat has the same "rooms" in every booking, and is let as one."""
    if not (lodging and size) or share(sample.sizes(size) == 1) > 0.7:
        return NOTHING
    for other in sample.profiles:
        names = len(other.column.texts)
        is_unit = (
            _MIN_UNITS <= names <= sample.rows / 5 and other.number_share + other.date_share < 0.5
        )
        if (
            is_unit
            and len(size.column.texts) > 1
            and count_groups(other.codes, size.codes) == names
        ):
            return Finding(-9.5, f"it is always the same for one {other.header!r}, as bedrooms are")
    return NOTHING


@evidence
def counts_repeat(
    sample: Sample, flight: Choice, start: Choice, booked: Choice, lead: Choice, size: Choice
) -> Finding:
    """Numbers that never repeat within a date, or within a party, are labels and not counts."""
    if size is None or not (start or flight):
        return NOTHING
    count, booked_on = sample.sizes(size), sample.booking_days(start, booked, lead)
    when = booked.codes if booked else lead.codes if lead else np.zeros(sample.rows, int)
    date = group_by(*(column.codes for column in (flight, start) if column))
    if not may_be_label(size.header) and _builds_up(
        date, booked_on if start else -sample.numbers(lead), count
    ):
        return NOTHING  # snapshots of what is on hand
    # Guests who share a room repeat its number, and so they count once here.
    bookings = first_of_each(group_by(date, when, count))
    bookings = bookings[sample.numbers(size)[bookings] > 0]  # a cancelled booking has no room
    within_dates = _weigh_no_repeats(date[bookings], count[bookings])
    # "Passenger no" runs 1, 2, 3 through the rows of a party.
    party = group_by(date, when)
    is_last = np.bincount(party)[party] == count
    runs_up = share(np.bincount(party, is_last)[party] == 1, np.bincount(party)[party] > 1) > 0.7
    within_parties = 2 * _weigh_no_repeats(party, count) * runs_up
    return Finding(
        -min(max(within_dates, within_parties), 9), "its numbers never repeat within a date"
    )


def _weigh_no_repeats(group: np.ndarray, values: FloatArray) -> float:
    """Return the evidence that equal values avoid each other within groups."""

    def count_pairs(*keys: np.ndarray) -> float:
        sizes = np.bincount(group_by(*keys))
        return float(np.sum(sizes * (sizes - 1)) / 2)

    if not len(values):
        return 0.0
    all_pairs = len(values) * (len(values) - 1) / 2
    expected = count_pairs(group) * count_pairs(values) / max(all_pairs, 1)
    if (repeats := count_pairs(group, values)) > 0.3 * expected:
        return 0.0
    # No repeat has the Poisson probability exp(−expected), and each repeat speaks for a count. Two
    # or three values prove less, since a steady trade may sell one booking of each size a day.
    return min(expected - 2 * repeats, 3 * max(len(np.unique(values)) - 2, 0))


def _builds_up(date: np.ndarray, time: FloatArray, count: FloatArray) -> bool:
    order = np.lexsort((count, time, date))
    return share(np.diff(count[order]) >= 0, np.diff(date[order]) == 0) > 0.8


@evidence
def price_is_the_main_amount(
    sample: Sample, status: Choice, cancelled_on: Choice, price: Choice
) -> Finding:
    """Every booking that stands has a price, though not yet a payment."""
    if price is None or price.is_chosen:
        return NOTHING
    numbers, largest = sample.numbers(price), _largest_amounts(sample)
    unpaid = min(40 * share(~(numbers > 0), sample.kept(status, cancelled_on) & (largest > 0)), 4)
    if _is_report_total(price) and np.any(np.abs(largest - numbers) > 0):
        return Finding(-6 * sample.confidence, "it is the same in every row")
    if is_named(price, "price"):
        if price.filled.any() and price.number_share < 0.5:
            return Finding(-20, "it holds no numbers")
        return Finding(-unpaid * sample.confidence, "many bookings have no amount in it")
    if not _is_like_money(sample, price):
        return IMPOSSIBLE
    is_largest = np.nansum(numbers) >= np.nansum(largest)
    return Finding(
        (1.5 + _has_cents(price) + 2.5 * is_largest * _is_bought(sample, price) - unpaid)
        * sample.confidence
    )


@evidence
def totals_grow_with_units(
    sample: Sample,
    start: Choice,
    end: Choice,
    nights: Choice,
    size: Choice,
    price: Choice,
    is_total: bool,
) -> Finding:
    """A total grows with the row's units. A fee or a tax does too, but is far smaller."""
    if price is None or price.is_chosen:
        return NOTHING
    units = sample.stay_lengths(start, end, nights) * sample.sizes(size)
    amounts = sample.numbers(price)
    grows = float(np.clip(weigh_proportion(amounts, units), -_CLEAR, _CLEAR))
    # The wrong one of the two loses, and the right one gains nothing over another column.
    if grows and (grows > 0) != is_total:
        reason = (
            "it grows with the size of the booking"
            if grows > 0
            else "it is the same for a booking of any size"
        )
        return Finding(-abs(grows), reason)
    row_total, largest = amounts * (1 if is_total else units), _largest_amounts(sample)
    is_priced = (row_total > 0) & (largest > 0)
    if (
        is_priced.any()
        and _scatter(np.log((row_total / np.fmax(units, 1))[is_priced])) > _MAX_PRICE_SCATTER
    ):
        return Finding(-4 * sample.confidence, "its amounts seem to be in several currencies")
    if share(row_total < largest / 2, is_priced) > 0.7:
        return Finding(-5 * sample.confidence, "it is only a small part of the largest amount")
    return Finding(0 if is_named(price, "price") else max(grows, 0) / 4)
