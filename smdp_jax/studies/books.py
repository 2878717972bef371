"""A history file as the dated ledger that forecasts are made from."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from smdp_jax.airline.estimation.cancellations import with_party_size
from smdp_jax.airline.estimation.completion import Completion
from smdp_jax.airline.estimation.fleet import FEWEST_FLOWN
from smdp_jax.airline.estimation.history import History
from smdp_jax.airline.estimation.ledger import NEVER, Ledger, places_in_line
from smdp_jax.airline.model.keys import MAX_CLASSES
from smdp_jax.core.errors import InputError, InputWarning
from smdp_jax.files.histories.history_file import Date, HistoryFile, read_history
from smdp_jax.files.tables.date_text import day_text
from smdp_jax.files.tables.dates import day_number
from smdp_jax.files.tables.table import TableFormat, combined
from smdp_jax.files.tables.text import PathLike
from smdp_jax.studies.fit import by_class, with_fares

MAX_ATTRIBUTE_VALUES = 400
UNDERSTATED = "Requests that were refused are in no export, so demand is understated."

Amounts = Mapping[str, float] | float | None  # by class, or one for all

_GOLDEN = (5**0.5 - 1) / 2  # its multiples fall evenly between 0 and 1


class Books(NamedTuple):
    """All of a file's departures, in order of date and then of flight."""

    file: HistoryFile
    history: History
    ledger: Ledger  # the same requests, in the same order
    flights: np.ndarray  # each route's name, which may be empty
    fees: np.ndarray  # [K] what is kept of a cancellation
    assumptions: list[str]
    warnings: list[str]
    completion: Completion | None = None  # with the requests that closures turned away

    @property
    def name(self) -> str:
        return self.file.table.sheet.name

    def warn(self, text: str) -> None:
        self.warnings.append(text)
        warnings.warn(text, InputWarning, stacklevel=3)

    def check_flown(self, night: int, flag: str) -> None:
        """Refuse a history that is too short by that night, and warn of one that is short."""
        dates = self.ledger.dates
        flown = dates[dates <= night]
        if len(flown) < FEWEST_FLOWN:
            cure = (
                f"give a {flag} after {day_text(dates[FEWEST_FLOWN - 1])}"
                if len(dates) > FEWEST_FLOWN
                else "bring more"
            )
            raise InputError(
                f"{self.name} is too short a history: {len(flown)} of its departures had left by "
                f"{day_text(night)}, and a forecast needs {FEWEST_FLOWN}, so {cure}"
            )
        if (days := night + 1 - flown[0]) < 365:
            self.warn(
                f"the history is short: departures cover only {days} days by {day_text(night)}, "
                "so the seasons that it has not seen are taken to be average"
            )


def read_books(
    path: PathLike,
    reading: Mapping[str, Any],
    *,
    as_of: Date,
    attributes: Sequence[str],
    priced: bool,
    fares: Amounts = None,
    cancel_fees: Amounts = None,
    strict: bool = False,
) -> Books:
    """If `priced`, each class must have a fare."""
    attributes = [attributes] if isinstance(attributes, str) else list(attributes)
    form = TableFormat(**reading)
    file = read_history(path, form, as_of=as_of, attributes=attributes, strict=strict)
    history, assumptions = file.everything, list(file.notes)
    _check(file)
    if priced:
        given = by_class("--fare", fares, file, history.class_names)
        history = with_fares(file, history, given, assumptions)
    fees = by_class("--cancel-fee", cancel_fees, file, history.class_names)
    if priced and np.isnan(fees[history.product[history.cancelled]]).any():
        assumptions.append("A cancellation is refunded in full, where --cancel-fee gives no fee.")
    assumptions.append(UNDERSTATED)
    night = None if as_of is None else day_number("--as-of", as_of, last=True)
    ledger, flights = _ledger(history, night, assumptions)
    books = Books(file, history, ledger, flights, np.nan_to_num(fees), assumptions, [])
    for entry in file.set_aside:
        books.warn(f"{books.name}: set aside {entry}")
    return books


def _check(file: HistoryFile) -> None:
    name, history = file.table.sheet.name, file.everything
    if history.dates is None:
        raise InputError(
            f"{name} has no departure dates, which a forecast needs: name their column with "
            "--column departure_date=HEADER"
        )
    if len(history.class_names) > MAX_CLASSES:
        raise InputError(
            f"{name} has {len(history.class_names):,} classes, over the limit of {MAX_CLASSES}: "
            "merge some, or pass --column class=HEADER"
        )
    for column, (values, _) in history.attributes.items():
        if len(values) > MAX_ATTRIBUTE_VALUES:
            raise InputError(
                f"{name}: --attribute {column} has {len(values):,} different values, over the "
                f"limit of {MAX_ATTRIBUTE_VALUES}. Few bookings share each, so it cannot say who "
                "cancels: group its values, or leave it out"
            )


def _ledger(history: History, night: int | None, assumed: list[str]) -> tuple[Ledger, np.ndarray]:
    dates = np.asarray(history.dates).astype(int)
    names, name = np.unique(history.labels, return_inverse=True)
    # Departures that share a date and a name are told apart by their order.
    route = combined(name, places_in_line(combined(dates, name)))
    day = dates[history.flight]
    lead = np.maximum(day - history.booked_on, 0).astype(int)
    cancel_lead = day - history.cancelled_on
    undated = history.cancelled & np.isnan(cancel_lead)
    ahead = np.zeros(len(day)) if night is None else np.maximum(day - night, 0)
    if np.any(undated & (ahead > 0)):
        # The file shows them before departure, so those still to come are fewer.
        share = np.cumsum(undated) * _GOLDEN % 1
        cancel_lead = np.where(undated, np.floor(ahead + share * (lead + 1 - ahead)), cancel_lead)
        assumed.append(f"Cancellations with no date ({undated.sum():,}) are uniform in time.")
    elif undated.any():
        assumed.append(f"Cancellations with no date ({undated.sum():,}) come at departure.")
    cancel_lead = np.where(history.cancelled, np.clip(np.nan_to_num(cancel_lead), 0, lead), NEVER)
    codes = [attribute.codes for attribute in history.attributes.values()]
    ledger = Ledger(
        dates=dates,
        route=route,
        departure=history.flight,
        product=history.product,
        lead=lead,
        cancel_lead=cancel_lead.astype(int),
        no_show=history.no_show,
        fare=history.fare,
        attributes=np.array(codes, int).reshape(len(codes), len(lead)).T,
    )
    return with_party_size(ledger), names[name[np.unique(route, return_index=True)[1]]]
