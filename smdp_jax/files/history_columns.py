"""What each row of a history says, whether it is given in days or in dates."""

import re
import warnings
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from smdp_jax.core.errors import InputError, InputWarning, check_choice
from smdp_jax.files.dates import DAY, Moments, is_date, read_dates
from smdp_jax.files.fare_table import CLASS_NAMES
from smdp_jax.files.headers import simplify
from smdp_jax.files.numbers import BLANKS, read_numbers
from smdp_jax.files.table import Table

_STAY_DATES = "arrival date,check in date,check in,stay date,arrival"
SYNONYMS = {
    "flight": ("flight id,flight key,departure id", "flight number,flight no,flight code,flt,flug"),
    "departure_date": (
        "departure,departure time,departure datetime,departs,departs at,departed at,dep date,"
        "flight date,travel date,date of departure,date of travel,departure day,abflug",
        _STAY_DATES,
    ),
    "class": (f"{CLASS_NAMES},klasse,classe,clase", "market segment,segment,rate code,rate plan"),
    "booked_days_before": (
        "days before departure,days before,days to departure,days prior,days out,lead time,"
        "lead days,booking lead time,booked days,booking days before,days in advance,dtd,dbd,"
        "booked days before departure",
    ),
    "booking_date": (
        "booked date,booked on,booked at,date booked,book date,booking time,booking datetime,"
        "booking timestamp,date of booking,reservation date,purchase date,sale date,request date",
        "created,created at,created on,creation date,issue date,booked",
    ),
    "cancelled_days_before": (
        "cancel days before,cancellation days before,cancelled days,cancel days,"
        "cancellation lead time,cancelled days before departure",
    ),
    "cancellation_date": (
        "cancel date,cancelled date,cancelled on,cancelled at,date cancelled,cancel time,"
        "cancellation time,cancellation datetime,date of cancellation,cxl date",
    ),
    "cancelled": ("is cancelled,cancellation,cancel,cancelled flag",),
    "no_show": ("is no show,no show flag,no showed,no shows",),
    "status": ("reservation status,booking status,ticket status",),
    "status_date": ("reservation status date,booking status date,status changed",),
    "fare": (
        "price,ticket price,fare paid,price paid,fare amount,adr,tarif,tarifa,preis,prix,precio",
        "rate,amount,revenue,paid",
    ),
}
FATES = ("kept", "cancelled", "no-show")

_FATE_WORDS = (
    r"kept|ok|hk|check(?:ed)?(?:in|out)|flown|boarded|show(?:ed)?|confirmed|booked|ticketed|active"
    r"|completed?|stayed|departed|arrived|inhouse|travell?ed|used",
    r"cancel(?:ed|ation)?|cxl|cnl|xx|void(?:ed)?|refunded|storniert",
    r"noshow(?:ed)?|ns",
    r"",
)
_UNSTATED = len(FATES)
_YES = re.compile(r"1(?:[.,]0+)?|y|yes|t|true|x|ja|oui|s[ií]|wahr|vrai|no.?show|cancell?ed")
_NO = re.compile(r"0(?:[.,]0+)?|n|no|f|false|nein|non|falsch|faux|show")
_CANCELLATIONS = ("cancelled_days_before", "cancellation_date", "cancelled", "status")


class Records(NamedTuple):
    """[N] for each row of the file, with NaN for what is not given."""

    departure: Moments | None
    booked_days: np.ndarray
    cancelled: np.ndarray
    cancelled_days: np.ndarray
    no_show: np.ndarray
    fare: np.ndarray


def read_records(table: Table, statuses: Mapping[str, str], notes: list[str]) -> Records:
    """Read every column but the names. What had to be assumed is added to `notes`."""
    table.require("flight", "departure_date")
    table.require("class")
    table.require("booked_days_before", "booking_date")
    _settle_by_content(table)
    _check_unused(table)
    numbers = read_numbers(table, ("booked_days_before", "cancelled_days_before", "fare"))
    # Days win over dates where a file has both.
    booked_from = ["booking_date"] * ("booked_days_before" not in table)
    cancelled_from = [field for field in ("cancellation_date", "status_date") if field in table][:1]
    dated = booked_from + cancelled_from * ("cancelled_days_before" not in table)
    if dated:
        table.require("departure_date")
    dates = read_dates(table, ["departure_date"] * ("departure_date" in table) + dated)

    fate = _fates(table, statuses)
    cancelled = (fate == FATES.index("cancelled")) | _flags(table, "cancelled")
    no_show = (fate == FATES.index("no-show")) | _flags(table, "no_show")
    if "status_date" in dates:
        table.require("status", "cancelled")
    for field in dates.keys() & cancelled_from:
        dates[field].local[~cancelled & ((fate != _UNSTATED) | (field == "status_date"))] = np.nan
    if dated:
        numbers |= _days_before(dates, numbers.get("booked_days_before"), notes)
    blank = np.full(len(table), np.nan)
    cancelled_days = numbers.get("cancelled_days_before", blank)
    if "cancelled" not in table:
        # A status or a flag outranks a date: some exports give every booking one.
        cancelled |= ~np.isnan(cancelled_days) & (fate == _UNSTATED)
    return Records(
        departure=dates.get("departure_date"),
        booked_days=numbers["booked_days_before"],
        cancelled=cancelled,
        cancelled_days=np.where(cancelled, cancelled_days, np.nan),
        no_show=no_show & ~cancelled,
        fare=numbers.get("fare", blank),
    )


def _settle_by_content(table: Table) -> None:
    """A header such as "cancelled" may stand over flags, days or dates."""
    columns = table.columns

    def filled(field: str) -> Iterator[str]:
        return (text for text in columns[field].texts if text.strip().lower() not in BLANKS)

    for field, if_dates in (
        ("booked_days_before", "booking_date"),
        ("cancelled_days_before", "cancellation_date"),
        ("cancelled", "cancellation_date"),
    ):
        if field in table and is_date(next(filled(field), "")):
            columns[if_dates] = columns.pop(field)
    if "cancelled" in table and None in map(_flag, columns["cancelled"].texts):
        columns.setdefault("cancelled_days_before", columns.pop("cancelled"))
    # "Departure" may also be an airport, a time of day or a number.
    vague = "departure_date" in table and "date" not in simplify(columns["departure_date"].header)
    if vague and not any(is_date(text, as_number=True) for text in filled("departure_date")):
        if "flight" in table:
            table.unused.append(columns["departure_date"].header)
        columns.setdefault("flight", columns.pop("departure_date"))
    if "flight" in table and "departure_date" not in table and all(map(is_date, filled("flight"))):
        columns["departure_date"] = columns.pop("flight")


def _check_unused(table: Table) -> None:
    """Speak up where a column that is left unread would change the result."""
    name = table.sheet.name
    if not any(field in table or field in table.form.columns for field in _CANCELLATIONS):
        if "status_date" in table or any("cancel" in simplify(text) for text in table.unused):
            table.require(*_CANCELLATIONS)
        _warn(
            f"{name}: no column gives cancellations, so there are none; if one does, pass "
            "--column cancelled_days_before=HEADER"
        )
    stays = {simplify(text) for text in _STAY_DATES.split(",")}
    for header in table.unused:
        if simplify(header) in stays and "flight" not in table and not table.form.columns:
            _warn(f"{name}: for a hotel, pass --column departure_date={header}")
        if simplify(header) in ("seats", "pax", "passengers", "partysize", "rooms", "quantity"):
            _warn(f"{name}: column {header!r} is not used, and each row counts as one seat")


def _days_before(
    dates: dict[str, Moments], booked_days: np.ndarray | None, notes: list[str]
) -> dict[str, np.ndarray]:
    departure, booking = dates["departure_date"], dates.get("booking_date")
    cancellation = dates.get("cancellation_date") or dates.get("status_date")
    events = [event for event in (booking, cancellation) if event]
    leaves = departure.instant
    on_the_day = any(np.any((e.instant > leaves) & (e.day <= departure.day)) for e in events)
    late = float(on_the_day and not departure.has_clock)
    if late and booking:
        notes.append("Departures have no time of day, so each is at the end of its day.")
    days = {}
    if booking:
        booked_days = days["booked_days_before"] = (leaves - booking.instant) / DAY + late
    if cancellation and booked_days is not None:
        before = (leaves - cancellation.instant) / DAY + late
        # Where only one of the two has a time of day, the same day is not "before the booking".
        coarse = not (booking and booking.has_clock and cancellation.has_clock)
        same_day = coarse & (before > booked_days) & (before < booked_days + 1)
        days["cancelled_days_before"] = np.where(same_day, booked_days, before)
    return days


def _fates(table: Table, statuses: Mapping[str, str]) -> np.ndarray:
    """[N] an index into `FATES`, or `_UNSTATED`."""
    for word, fate in statuses.items():
        check_choice(f"--status {word}", fate, FATES)
    if "status" not in table:
        if statuses:
            raise InputError(f"{table.sheet.name} has no status: pass --column status=HEADER")
        return np.full(len(table), _UNSTATED)
    chosen = {simplify(word): FATES.index(fate) for word, fate in statuses.items()}
    fates = []
    for code, word in enumerate(map(simplify, table.columns["status"].texts)):
        known = [fate for fate, words in enumerate(_FATE_WORDS) if re.fullmatch(words, word)]
        if word not in chosen and not known:
            cure = "pass --status WORD=kept, cancelled or no-show, or --column status= to ignore it"
            raise table.error_in_text("status", code, f"is not a known status: {cure}")
        fates.append(chosen[word] if word in chosen else known[0])
    return np.array(fates)[table.columns["status"].codes]


def _flags(table: Table, field: str) -> np.ndarray:
    if field not in table:
        return np.zeros(len(table), bool)
    flags = [_flag(text) for text in table.columns[field].texts]
    if None in flags:
        raise table.error_in_text(field, flags.index(None), "is neither yes nor no: write 1 or 0")
    return np.array(flags)[table.columns[field].codes]


def _flag(text: str) -> bool | None:
    word = text.strip().casefold()
    if word in BLANKS or _NO.fullmatch(word):
        return False
    return True if _YES.fullmatch(word) else None


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)
