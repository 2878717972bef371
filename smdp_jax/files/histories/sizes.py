"""How many seats and nights each row is for, and what one of them costs."""

import numpy as np

from smdp_jax.files.histories.naming import COUNTS
from smdp_jax.files.tables.dates import Moments
from smdp_jax.files.tables.table import Table, combined

SIZE_COLUMNS = (
    "fare",
    "total_fare",
    *COUNTS,
    "cancellations",
    "children",
    "nights",
    "weekend_nights",
)


def seats(table: Table, numbers: dict[str, np.ndarray], notes: list[str]) -> np.ndarray:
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


def nights(numbers: dict[str, np.ndarray], dates: dict[str, Moments], rows: int) -> np.ndarray:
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
