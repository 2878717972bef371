"""Which rows of a history count: those within the dates, and without a fault."""

from typing import Any, NamedTuple

import numpy as np

from smdp_jax.base.argument_checks import MAX_MONEY
from smdp_jax.base.errors import InputError
from smdp_jax.revenue.bookings.lead_times import LONGEST_LEAD
from smdp_jax.revenue.readers.histories.column_roles import SNAPSHOTS
from smdp_jax.revenue.readers.histories.history_rows import Records
from smdp_jax.revenue.readers.tables.cells import quote_names
from smdp_jax.revenue.readers.tables.table import Table, total_rows

MAX_DAYS = 100_000


class SetAside(NamedTuple):
    """Rows that are left out for one reason."""

    reason: str
    lines: np.ndarray

    def __str__(self) -> str:
        count, plural = len(self.lines), "s" * (len(self.lines) > 1)
        first = ", ".join(map(str, self.lines[:5])) + " and more" * (count > 5)
        return f"{count:,} row{plural} with {self.reason} (line{plural} {first})"

    def summary(self) -> dict[str, Any]:
        return {"reason": self.reason, "rows": len(self.lines), "lines": self.lines.tolist()}


def between(table: Table, records: Records, first: float, last: float) -> np.ndarray:
    """[N] whether each row's departure is from day `first` to day `last`."""
    if records.departure is None:
        raise InputError(
            f"{table.sheet.name} has no departure dates, which --from and --to need: name their "
            "column with --column departure_date=HEADER"
        )
    day = records.departure.day
    inside = (day >= first) & (day <= last)
    if not inside.any():
        known = day[~np.isnan(day)].astype(int).astype("datetime64[D]")
        span = f"from {known.min()} to {known.max()}" if len(known) else "undated"
        raise InputError(
            f"{table.sheet.name} has no departure between --from and --to: its own are {span}"
        )
    # A row with no date is a fault to report, whatever the range.
    return inside | np.isnan(day)


def usable_rows(
    table: Table,
    records: Records,
    product: np.ndarray,
    names: list[str],
    among: np.ndarray,
    strict: bool,
) -> tuple[np.ndarray, list[SetAside]]:
    """The rows that count, and the rest by reason. A fault is an error if `strict`."""
    usable, set_aside, no_requests = among.copy(), [], _no_requests(table, records)
    for reason, rows in (no_requests | _faults(table, records, product, names)).items():
        rows = rows & usable
        if not rows.any():
            continue
        usable &= ~rows
        if reason in no_requests:
            among = usable.copy()
        if usable.sum() < max(among.sum() / 2, 1):
            raise _row_error(table, rows, reason, "most rows are faulty, so check the columns")
        if strict and reason not in no_requests:
            raise _row_error(table, rows, reason, "mend it, or pass --skip-bad-rows")
        set_aside.append(SetAside(reason, np.unique(table.lines[rows])))
    return np.flatnonzero(usable), set_aside


def _no_requests(table: Table, records: Records) -> dict[str, np.ndarray]:
    """Rows that are as they should be, but record no request."""
    if table.columns.keys() & SNAPSHOTS:
        return {
            "a total of other rows": total_rows(table, "class", "flight"),
            "no count": np.isnan(records.seats),
            "a count taken after departure": records.booked_days < 0,
        }
    return {
        "a status that is no booking": records.not_booked,
        "no night, and so no room": records.day_use,
        "a negative number of seats": records.seats < 0,
        "a negative fare": (records.fare < 0) & (records.nights > 0),
    }


def _faults(
    table: Table, records: Records, product: np.ndarray, names: list[str]
) -> dict[str, np.ndarray]:
    booked, cancelled = records.booked_days, records.cancelled_days

    def blank(field: str) -> np.ndarray:
        return table.codes(field)[1] == 0 if field in table else np.zeros(len(table), bool)

    undated = records.departure is not None and np.isnan(records.departure.local)
    return {
        "no flight or departure date": blank("flight") | undated,
        "no class": blank("class"),
        f"an unknown class, not one of {quote_names(names, 12)}": product < 0,
        "no time of booking": np.isnan(booked),
        "a booking after departure (negative days before it)": booked < 0,
        f"a booking over {MAX_DAYS:,} days ahead": booked > MAX_DAYS,
        "a cancellation before its booking": cancelled > booked,
        "a cancellation after departure (negative days before it)": cancelled < 0,
        "a check-out before its arrival": records.nights < 0,
        f"a stay of over {LONGEST_LEAD:,} nights": records.nights > LONGEST_LEAD,
        f"a fare over the limit of {MAX_MONEY:,.0f}": records.fare > MAX_MONEY,
        "a part of a seat": (records.seats % 1 > 0) & ("seats" in table),
        "a negative count on hand": (records.seats < 0) & ("on_hand" in table),
    }


def _row_error(table: Table, faulty: np.ndarray, reason: str, cure: str) -> InputError:
    row, others = int(faulty.argmax()), int(faulty.sum()) - 1
    cells = ", ".join(
        f"{header} {texts[codes[row]][:40]!r}" for header, texts, codes in table.columns.values()
    )
    more = f", as have {others:,} more" * (others > 0)
    return InputError(f"{table.sheet.place(table.lines[row])} ({cells}) has {reason}{more}: {cure}")
