"""How many seats and nights each row is for, and what one of them costs.

Some systems wipe these amounts, or negate them, when a booking is cancelled. Left as they stand,
they would lower the mean fare, and tell a backtest who is going to cancel. So where cancelled rows
show such a habit, the amounts are restored.
"""

import re
from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import BoolArray, FloatArray
from smdp_jax.revenue.readers.histories.column_roles import words_for
from smdp_jax.revenue.readers.histories.history_columns import (
    COUNT_FIELDS,
    SALE_KEY_FIELDS,
    STAY_FIELDS,
    add_weekend_nights,
    count_listed_rooms,
)
from smdp_jax.revenue.readers.histories.weighing.amount_evidence import weigh_proportion
from smdp_jax.revenue.readers.tables.date_columns import Timestamps
from smdp_jax.tables.number_columns import read_number_column
from smdp_jax.tables.table import Table, group_by

_IN_CENTS = re.compile(r"(?:(?<![A-Za-z])(?i:cents|pence)|Cents|Pence)(?![a-z])")
_ORIGINAL_FARE_FIELDS = ("original_total", "original_fare")  # best first
# Wiping or negating is taken for the system's habit once it shows in this share of cancelled rows.
_HABIT_SHARE = 0.2
# A pattern is taken for the file's rule once it holds in this share of the rows. The rest allows
# for slips.
_NEARLY_ALL = 0.9
_MIN_MEMBERS = 20  # rows, before they can show without a reference that each is one of a party


class RowAmounts(NamedTuple):
    """The size and the price of each row. `HistoryRows` describes the fields."""

    seats: FloatArray  # [rows]
    nights: FloatArray  # [rows]
    day_use: BoolArray  # [rows]
    fare: FloatArray  # [rows], money


def read_amounts(
    table: Table,
    numbers: dict[str, FloatArray],
    dates: dict[str, Timestamps],
    voided: BoolArray,
    notes: list[str],
) -> RowAmounts:
    """Read each row's seats, nights and fare, as they were when it was booked.

    Args:
        table: The history.
        numbers: Its [rows] columns of numbers, by field.
        dates: Its columns of dates, by field.
        voided: [rows] whether the export shows each as cancelled or as a no-show.
        notes: A list to which assumptions are appended.
    """
    seats, nights = _read_seats(table, numbers, notes), _read_nights(table, numbers, dates)
    if table.lodging and not table.has_any(*COUNT_FIELDS):
        seats = _infer_rooms(table, numbers, nights, notes)
    party = np.ones(len(table))
    if table.has_any("seats", "adults") and _has_row_per_member(table, seats):
        notes.append(
            f"Each member of a party has a row, so a row takes one {words_for(table).seat}."
        )
        seats, party = party, np.fmax(seats, 1)
    if _is_wiped(seats, voided):
        seats = np.where(voided & (seats == 0), 1, seats)
        table.warn(f"cancelled rows have 0 {words_for(table).seat}s, so each counts as one")
    if _is_wiped(nights, voided):
        nights = _restore_nights(table, nights, voided)
    if _is_negated(table, seats, voided):
        seats = np.where(voided, np.abs(seats), seats)

    if table.has_any(*STAY_FIELDS) and (blanks := int(np.isnan(nights).sum())):
        notes.append(f"Rows with no length of stay ({blanks:,}) take one night.")
    day_use = nights == 0
    nights = np.where(nights < 0, nights, np.fmax(nights, 1))
    fare = _read_unit_fare(table, numbers, seats * nights, notes)
    if "total_fare" in table and weigh_proportion(fare, party) > 0:
        fare = fare / party  # each member's row repeats the party's total
    for column in map(table.columns.__getitem__, table.present("fare", "total_fare")):
        if _IN_CENTS.search(column.header):
            notes.append(f"Column {column.header!r} is in cents, and is divided by 100.")
            fare = fare / 100
    fare = _restore_fares(table, fare, seats * nights, voided, notes)
    return RowAmounts(seats, nights, day_use, fare)


def _read_seats(table: Table, numbers: dict[str, FloatArray], notes: list[str]) -> FloatArray:
    """Return [rows] the seats of each booking, or the count of each snapshot."""
    field = next((field for field in COUNT_FIELDS if field in numbers), None)
    if field is None:
        return np.ones(len(table))
    count = numbers[field] + np.nan_to_num(numbers.get("children", 0))
    if field not in ("seats", "adults"):
        return count
    seat = words_for(table).seat
    if blanks := int(np.isnan(count).sum()):
        notes.append(f"Rows with no number of {seat}s ({blanks:,}) take one.")
    return np.nan_to_num(count, nan=1)


def _infer_rooms(
    table: Table, numbers: dict[str, FloatArray], nights: FloatArray, notes: list[str]
) -> FloatArray:
    """Return [rows] rooms, where only a list of them or a count of room nights tells how many."""
    if "room_number" in table and np.any(
        (listed := count_listed_rooms(table.columns["room_number"])) > 1
    ):
        header = table.columns["room_number"].header
        notes.append(f"A row that lists several rooms in {header!r} takes them all.")
        # A booking that has no rooms yet may list their types.
        if "class" in table:
            types = count_listed_rooms(table.columns["class"], any_names=True)
            if np.mean(types[listed > 1] == listed[listed > 1]) > _NEARLY_ALL:
                listed = np.maximum(listed, types)
        return listed.astype(float)
    if "nights" in numbers and "weekend_nights" not in numbers:
        rooms = np.fmax(numbers["nights"] / np.fmax(nights, 1), 1)
        is_several = rooms > 1
        # Most bookings are for one room. Any number at all is a multiple of one night.
        if (
            _MIN_MEMBERS / 4 <= is_several.sum() < len(rooms) / 2
            and np.mean(rooms[is_several] % 1 == 0) > _NEARLY_ALL
        ):
            header = table.columns["nights"].header
            notes.append(f"Column {header!r} counts room nights, and so gives each row's rooms.")
            return np.floor(rooms)
    return np.ones(len(table))


def _has_row_per_member(table: Table, party_size: FloatArray) -> bool:
    """Whether a party of three has three rows, each of which says three.

    They share a reference or, in a file with many parties and no references, a time of booking.
    """
    in_party = party_size > 1
    if "purchased" in table or not in_party.any():
        return False
    if "customer" in table:
        party = group_by(*table.codes_of("customer", "flight", "departure_date"))
        is_complete = np.bincount(party)[party] == party_size
    elif in_party.sum() >= _MIN_MEMBERS and len(np.unique(party_size)) > 2:
        party = group_by(*table.codes_of(*SALE_KEY_FIELDS), party_size)
        is_complete = np.bincount(party)[party] % np.fmax(party_size, 1) == 0
    else:
        return False
    return bool(is_complete[in_party].mean() > _NEARLY_ALL)


def _read_nights(
    table: Table, numbers: dict[str, FloatArray], dates: dict[str, Timestamps]
) -> FloatArray:
    """Return [rows] nights, or NaN. Dates outrank a count, which may be of all of a row's rooms."""
    nights = numbers.get("nights", np.full(len(table), np.nan))
    if "nights" in numbers and "weekend_nights" in numbers:
        nights = add_weekend_nights(nights, numbers["weekend_nights"])
    if "check_out_date" in dates:
        by_dates = dates["check_out_date"].day - dates["departure_date"].day
        lacks_dates = np.isnan(by_dates) | ((by_dates == 0) & (nights > 0))
        nights = np.where(lacks_dates, nights, by_dates)
    return np.ceil(nights)


def _read_unit_fare(
    table: Table, numbers: dict[str, FloatArray], units: FloatArray, notes: list[str]
) -> FloatArray:
    """Return [rows] the price of one of each row's `units`: its seats times its nights."""
    if "total_fare" not in numbers:
        return numbers.get("fare", np.full(len(table), np.nan))
    if np.any(units > 1):
        header = table.columns["total_fare"].header
        shared_among = "rooms and nights" if table.lodging else "seats"
        notes.append(
            f"Column {header!r} is a total, and is divided among its row's {shared_among}; if it "
            "is the price of one, pass --column fare=HEADER."
        )
    return numbers["total_fare"] / np.where(units == 0, np.nan, units)


def _restore_nights(table: Table, nights: FloatArray, voided: BoolArray) -> FloatArray:
    """Give each wiped stay the length of the last kept one above it, as a sample of the rest."""
    wiped, kept = np.flatnonzero(voided & (nights == 0)), np.flatnonzero(~voided & (nights > 0))
    restored = nights.copy()
    restored[wiped] = nights[kept[np.maximum(np.searchsorted(kept, wiped) - 1, 0)]]
    table.warn(
        "cancelled rows have 0 nights, so each takes the length of the stay above it; a column of "
        "check-out dates would give their true lengths"
    )
    return restored


def _restore_fares(
    table: Table, fare: FloatArray, units: FloatArray, voided: BoolArray, notes: list[str]
) -> FloatArray:
    """Undo negated fares, and replace wiped ones by the original fare, or else by NaN."""
    if _is_negated(table, fare, voided):
        fare = np.where(voided, np.abs(fare), fare)
        notes.append("A cancelled row with a negative price is a booking at that price.")
    unwiped = np.where(voided & (fare == 0), np.nan, fare)

    originals = table.present(*_ORIGINAL_FARE_FIELDS)
    if originals and _is_wiped(np.nan_to_num(fare), voided):
        field = originals[0]
        original = read_number_column(table, field)
        if field == "original_total":
            original /= np.maximum(units, 1)
        header = table.columns[field].header
        notes.append(f"Cancelled rows have no price, so prices are those of {header!r}.")
        return np.where(original > 0, original, unwiped)
    table.ignore(*_ORIGINAL_FARE_FIELDS)
    if _is_wiped(fare, voided):
        table.warn(
            "cancelled rows have a price of 0, which counts as unknown; if a column holds what "
            "they were booked at, pass --column original_total=HEADER"
        )
        return unwiped
    return fare


def _is_wiped(amounts: FloatArray, voided: BoolArray) -> bool:
    """Whether cancelled rows are 0 far more often than the others are."""
    if voided.all() or not voided.any():
        return False
    is_zero = amounts == 0
    return bool(is_zero[voided].mean() > _HABIT_SHARE + 2 * is_zero[~voided].mean())


def _is_negated(table: Table, amounts: FloatArray, voided: BoolArray) -> bool:
    """Whether cancelled rows are bookings whose amounts had their sign turned.

    They are not if each has a positive twin. It then undoes that one, and is no booking itself.
    """
    is_negative = voided & (amounts < 0)
    if is_negative.sum() <= _HABIT_SHARE * voided.sum():
        return False
    sale = group_by(*table.codes_of(*SALE_KEY_FIELDS), np.abs(amounts))
    pairs = np.minimum(np.bincount(sale, amounts > 0), np.bincount(sale, is_negative))
    return bool(np.sum(pairs) < _NEARLY_ALL * is_negative.sum())
