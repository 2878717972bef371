"""A history file: which rows count, and the requests that they record."""

import datetime
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from smdp_jax.airline.estimation.history import History
from smdp_jax.core.errors import MAX_MONEY, InputError
from smdp_jax.files.dates import day_number
from smdp_jax.files.headers import listing
from smdp_jax.files.history_columns import SYNONYMS, Records, read_records
from smdp_jax.files.table import Table, TableFormat, clean_label, read_table
from smdp_jax.files.text import PathLike

MAX_HISTORY_BYTES = 500_000_000
MAX_HISTORY_ROWS = 5_000_000
MAX_DAYS = 100_000

Date = str | datetime.date | None

_NEGATIVE_FARE = "a negative fare"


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


class HistoryFile(NamedTuple):
    """A history, and where in its file each request is."""

    history: History
    table: Table
    rows: np.ndarray  # [N] each request's row of the table
    in_range: np.ndarray  # [rows of the table] bool
    set_aside: list[SetAside]
    notes: list[str]  # what was assumed in reading


def read_history(
    path: PathLike,
    form: TableFormat,
    start: Date = None,
    end: Date = None,
    *,
    classes: Sequence[str] | None = None,
    strict: bool = False,
) -> HistoryFile:
    """Read the departures from `start` to `end`, both included.

    With `classes`, any other class is a fault. A faulty row is an error if `strict`, and is
    otherwise set aside. A negative fare marks a refund, not a request, and is always set aside.
    """
    first = -np.inf if start is None else day_number("--from", start)
    last = np.inf if end is None else day_number("--to", end, last=True)
    table = read_table(
        path, SYNONYMS, form, most_bytes=MAX_HISTORY_BYTES, most_rows=MAX_HISTORY_ROWS
    )
    notes: list[str] = []
    records = read_records(table, form.statuses, notes)
    in_range = np.ones(len(table), bool)
    if start is not None or end is not None:
        in_range = _between(table, records, first, last)
    names, product = _codes(table, "class")
    if classes is None:
        product = _merged(names, product, notes)
    else:
        names, product = list(classes), _among(classes, names)[product]

    usable, set_aside = in_range.copy(), []
    for reason, faulty in _faults(table, records, product, names).items():
        faulty = faulty & usable
        if not faulty.any():
            continue
        usable &= ~faulty
        if usable.sum() < in_range.sum() / 2:
            raise _row_error(table, faulty, reason, "most rows are faulty, so check the columns")
        if strict and reason != _NEGATIVE_FARE:
            raise _row_error(table, faulty, reason, "mend it, or pass --skip-bad-rows")
        set_aside.append(SetAside(reason, table.lines[faulty]))

    rows = np.flatnonzero(usable)
    flight, dates = _flights(table, records, rows)
    order = np.lexsort((-records.booked_days[rows], flight))
    rows, product = rows[order], product[rows[order]]
    if classes is None:
        present, product = np.unique(product, return_inverse=True)
        names = [names[code] for code in present]
    history = History(
        flight=flight[order],
        product=product,
        booked_days=records.booked_days[rows],
        cancelled=records.cancelled[rows],
        cancelled_days=records.cancelled_days[rows],
        no_show=records.no_show[rows],
        fare=records.fare[rows],
        class_names=tuple(names),
        dates=dates,
    )
    return HistoryFile(history, table, rows, in_range, set_aside, notes)


def _row_error(table: Table, faulty: np.ndarray, reason: str, cure: str) -> InputError:
    row, others = int(faulty.argmax()), int(faulty.sum()) - 1
    cells = ", ".join(
        f"{header} {texts[codes[row]][:40]!r}" for header, texts, codes in table.columns.values()
    )
    more = f", as have {others:,} more" * (others > 0)
    return InputError(f"{table.sheet.place(table.lines[row])} ({cells}) has {reason}{more}: {cure}")


def _between(table: Table, records: Records, first: float, last: float) -> np.ndarray:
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


def _codes(table: Table, field: str) -> tuple[list[str], np.ndarray]:
    """Sorted names after the empty one, and [N] each row's index into them."""
    labels = table.labels(field)
    names = sorted({"", *labels})
    index = {name: code for code, name in enumerate(names)}
    return names, np.array([index[label] for label in labels])[table.columns[field].codes]


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().rstrip(".") or name


def _merged(names: list[str], product: np.ndarray, notes: list[str]) -> np.ndarray:
    """[N] classes, where names that differ only as FLEX and Flex do take the commoner spelling."""
    usual: dict[str, int] = {}
    for code in np.argsort(-np.bincount(product, minlength=len(names)), kind="stable"):
        usual.setdefault(_folded(names[code]), code)
    codes = [usual[_folded(name)] for name in names]
    notes += [
        f"Class {name!r} is another spelling of {names[code]!r}."
        for name, code in zip(names, codes, strict=True)
        if name != names[code]
    ]
    return np.array(codes)[product]


def _among(classes: Sequence[str], names: list[str]) -> np.ndarray:
    """Each name's index in `classes`, or −1. Letter case counts only where it has to."""
    exact = {clean_label(name): code for code, name in enumerate(classes)}
    folded = {_folded(name): code for name, code in exact.items()}
    folded = folded if len(folded) == len(exact) else {}
    return np.array([exact.get(name, folded.get(_folded(name), -1)) for name in names])


def _faults(
    table: Table, records: Records, product: np.ndarray, names: list[str]
) -> dict[str, np.ndarray]:
    booked, cancelled = records.booked_days, records.cancelled_days
    unnamed = _codes(table, "flight")[1] == 0 if "flight" in table else np.zeros(len(table), bool)
    undated = records.departure is not None and np.isnan(records.departure.local)
    return {
        "no flight or departure date": unnamed | undated,
        "no class": _codes(table, "class")[1] == 0,
        f"an unknown class, not one of {listing(names, 12)}": product < 0,
        "no time of booking": np.isnan(booked),
        "a booking after departure (negative days before it)": booked < 0,
        f"a booking over {MAX_DAYS:,} days ahead": booked > MAX_DAYS,
        "a cancellation before its booking": cancelled > booked,
        "a cancellation after departure (negative days before it)": cancelled < 0,
        f"a fare over the limit of {MAX_MONEY:,.0f}": records.fare > MAX_MONEY,
        _NEGATIVE_FARE: records.fare < 0,
    }


def _flights(
    table: Table, records: Records, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None]:
    """Number the departures by date, then by name. One flight on two dates is two departures."""
    key = _codes(table, "flight")[1][rows] if "flight" in table else np.zeros(len(rows), int)
    if records.departure is None:
        return np.unique(key, return_inverse=True)[1], None
    # Without flights to tell apart, the time of day does so.
    moment = records.departure.day if "flight" in table else records.departure.instant
    key = np.unique(moment[rows], return_inverse=True)[1] * (key.max() + 1) + key
    _, first, flight = np.unique(key, return_index=True, return_inverse=True)
    return flight, records.departure.day[rows[first]]
