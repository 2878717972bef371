"""How many seats and nights each row is for, and what one of them costs.

Some systems wipe or negate a booking's figures when it is cancelled.

As they stand, such figures would lower the mean fare, and tell a backtest who will cancel.
"""

import numpy as np

from smdp_jax.revenue.readers.histories.column_roles import COUNTS
from smdp_jax.revenue.readers.tables.date_columns import Moments
from smdp_jax.revenue.readers.tables.number_columns import read_numbers
from smdp_jax.revenue.readers.tables.table import Table, combined

SIZE_COLUMNS = (
    "fare",
    "total_fare",
    *COUNTS,
    "cancellations",
    "children",
    "nights",
    "weekend_nights",
)


def read_seats(table: Table, numbers: dict[str, np.ndarray], notes: list[str]) -> np.ndarray:
    """[N] the seats of each booking, or the count of each snapshot."""
    field = next((field for field in COUNTS if field in numbers), None)
    if field is None:
        return np.ones(len(table))
    count = numbers[field] + np.nan_to_num(numbers.get("children", 0))
    if field not in ("seats", "adults"):
        return count
    if blank := int(np.isnan(count).sum()):
        notes.append(f"Rows with no number of seats ({blank:,}) take one.")
    if "customer" in table and "purchased" not in table:
        keys = table.columns.keys() & {"customer", "flight", "departure_date"}
        party = combined(*(table.columns[key].codes for key in keys))
        several = count > 1
        if several.any() and np.mean(np.bincount(party)[party][several] == count[several]) > 0.9:
            notes.append("Each member of a party has a row, so a row takes one seat.")
            return np.ones(len(table))
    return np.nan_to_num(count, nan=1)


def read_nights(numbers: dict[str, np.ndarray], dates: dict[str, Moments], rows: int) -> np.ndarray:
    """[N] as the row has them, or NaN. Dates outrank a count, which may be of all its rooms."""
    stay = numbers.get("nights", np.full(rows, np.nan)) + numbers.get("weekend_nights", 0)
    if "check_out_date" in dates:
        between = dates["check_out_date"].day - dates["departure_date"].day
        stay = np.where(np.isnan(between) | ((between == 0) & (stay > 0)), stay, between)
    return np.ceil(stay)


def unit_fare(
    table: Table, numbers: dict[str, np.ndarray], units: np.ndarray, notes: list[str]
) -> np.ndarray:
    """[N] the price of one of each row's `units`: its seats times its nights."""
    if "total_fare" not in numbers:
        return numbers.get("fare", np.full(len(table), np.nan))
    if np.any(units > 1):
        header = table.columns["total_fare"].header
        notes.append(
            f"Column {header!r} is a total, and is shared among its row's seats and nights; if "
            "it is the price of one, pass --column fare=HEADER."
        )
    return numbers["total_fare"] / np.where(units == 0, np.nan, units)


ORIGINALS = ("original_total", "original_fare")
_SOME = 0.2  # of the cancelled rows, before it is taken for the system's habit


def restored_sizes(
    table: Table, seats: np.ndarray, nights: np.ndarray, gone: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """[N] seats and nights. `gone` marks the rows that were cancelled or did not show."""
    if _are_wiped(seats, gone):
        seats = np.where(gone & (seats == 0), 1, seats)
        table.warn("cancelled rows have 0 seats or rooms, so each counts as one")
    if _are_wiped(nights, gone):
        wiped, kept = np.flatnonzero(gone & (nights == 0)), np.flatnonzero(~gone & (nights > 0))
        nights = nights.copy()
        nights[wiped] = nights[kept[np.maximum(np.searchsorted(kept, wiped) - 1, 0)]]
        table.warn(
            "cancelled rows have 0 nights, so each takes the length of the stay above it; a "
            "check-out date would give their own"
        )
    if _are_negated(table, seats, gone):
        seats = np.where(gone, np.abs(seats), seats)
    return seats, nights


def restored_fares(
    table: Table,
    fare: np.ndarray,
    seats: np.ndarray,
    nights: np.ndarray,
    gone: np.ndarray,
    notes: list[str],
) -> np.ndarray:
    """[N] the price of one seat for one night."""
    if _are_negated(table, fare, gone):
        fare = np.where(gone, np.abs(fare), fare)
        notes.append("A cancelled row with a negative price is a booking at that price.")
    original = next((field for field in ORIGINALS if field in table), None)
    if original and _are_wiped(np.nan_to_num(fare), gone):
        first = read_numbers(table, [original])[original]
        first /= np.maximum(seats * nights, 1) if original == "original_total" else 1
        header = table.columns[original].header
        notes.append(f"Cancelled rows have no price, so prices are those of {header!r}.")
        return np.where(first > 0, first, np.where(gone & (fare == 0), np.nan, fare))
    table.ignore(*ORIGINALS)
    if _are_wiped(fare, gone):
        table.warn(
            "cancelled rows have a price of 0, which counts as unknown; if a column holds what "
            "they were booked at, pass --column original_total=HEADER"
        )
        return np.where(gone & (fare == 0), np.nan, fare)
    return fare


def _are_wiped(column: np.ndarray, gone: np.ndarray) -> bool:
    zero = column == 0
    return 0 < gone.sum() < len(gone) and zero[gone].mean() > _SOME + 2 * zero[~gone].mean()


def _are_negated(table: Table, column: np.ndarray, gone: np.ndarray) -> bool:
    """But a negative row beside its positive twin undoes that one, and is no booking itself."""
    negative = gone & (column < 0)
    if negative.sum() <= _SOME * gone.sum():
        return False
    keys = {"flight", "departure_date", "class", "booking_date", "booked_days_before"}
    codes = (table.columns[field].codes for field in keys & table.columns.keys())
    kind = combined(*codes, np.abs(column))
    twins, has_twin = np.bincount(kind, column > 0), np.bincount(kind, negative)
    return bool(np.sum(np.minimum(twins, has_twin)) < 0.9 * negative.sum())
