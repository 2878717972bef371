"""Comparing what the reader makes of an export with the ledger that it was written from."""

import datetime
import warnings
from typing import NamedTuple

import numpy as np

import smdp_jax as sj
from experiments.revenue.invented_exports.ledger import Truth
from smdp_jax.base.errors import collect_warnings
from smdp_jax.revenue.bookings.resources import KEYS_PER_DAY
from smdp_jax.revenue.readers.histories.history_file import HistoryFile, ReadOptions, read_history
from smdp_jax.tables.table_format import TableFormat

OUTCOMES = RIGHT, MISREAD, REFUSED = ("Right with no flag", "Misread", "Refused")
AS_OF = "2025-03-01"
_REVENUE_TOLERANCE = 0.005  # a nightly rate is rounded


class Grade(NamedTuple):
    outcome: str
    details: list[str]


def read_export(truth: Truth, **options: object) -> HistoryFile:
    """Read an export as `forecast` does."""
    form = TableFormat(**options)  # type: ignore[arg-type]
    return read_history(truth.path, form, ReadOptions(as_of=AS_OF, whole_trips=True))


def list_errors(file: HistoryFile, truth: Truth) -> list[str]:
    """Say in what a reading differs from the truth."""
    bookings, uses = file.bookings, file.bookings.uses
    date = uses.key // KEYS_PER_DAY
    epoch = datetime.date(1970, 1, 1)
    on_hand = [int(uses.units[uses.live & (date == (x - epoch).days)].sum()) for x in truth.on_hand]
    in_january = bookings.start_dates.astype("M8[D]").astype("M8[M]") == np.datetime64("2025-01")
    stood = in_january[uses.request] & uses.live & ~uses.no_show
    revenue = float(np.nansum((bookings.fare[uses.request] * uses.share)[stood]))
    found = {
        "kind": ("stays" if file.lodging else "trips", truth.kind),
        "on hand": (on_hand, list(truth.on_hand.values())),
        "units": (int(uses.units[stood].sum()), truth.units),
    }
    errors = [f"{name} {got}, not {true}" for name, (got, true) in found.items() if got != true]
    if abs(revenue - truth.revenue) > _REVENUE_TOLERANCE * truth.revenue:
        errors.append(f"revenue {revenue:,.0f}, not {truth.revenue:,.0f}")
    return errors


def grade(truth: Truth) -> Grade:
    """Read an export with no flag. The details show whether a misreading was warned of."""
    with warnings.catch_warnings(action="ignore", category=sj.InputWarning):
        try:
            with collect_warnings() as warned:
                file = read_export(truth)
        except sj.InputError as error:
            return Grade(REFUSED, [str(error)])
    errors = list_errors(file, truth)
    return Grade(
        MISREAD if errors else RIGHT,
        [*errors, *file.reading.lines()[1:], *warned, *map(str, file.set_aside)],
    )
