"""What is still to come on each open departure, and the bookings that it will leave with."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from smdp_jax.airline.estimation.fleet import Prospect
from smdp_jax.airline.estimation.forecaster import LONGEST_LEAD
from smdp_jax.airline.estimation.intervals import Finals, Held, finals, held, staying
from smdp_jax.airline.estimation.schedule import scheduled
from smdp_jax.airline.estimation.snapshot_curves import snapshot_finals
from smdp_jax.core.errors import InputError
from smdp_jax.files.histories.history_file import Date
from smdp_jax.files.tables.date_text import day_text
from smdp_jax.files.tables.dates import day_number
from smdp_jax.files.tables.table import Reading
from smdp_jax.files.tables.text import PathLike
from smdp_jax.studies.books import Books, read_books
from smdp_jax.studies.closed_books import prospects, with_closures
from smdp_jax.studies.jobs import OnProgress
from smdp_jax.studies.overrides import Override, override_factors, parse_overrides

_QUIET_DAYS = 14  # with no booking at all, before the export is taken to be stale


class BookingCurves(NamedTuple):
    """[F, B] live bookings at the start of each band of lead time, `ledger.BAND_STARTS`."""

    expected: np.ndarray  # as they were up to tonight, and as forecast after it
    usual: np.ndarray  # for such a date


@dataclasses.dataclass(frozen=True)
class Forecast:
    """F open departures, in order of date and then of flight, if every request were accepted."""

    as_of: np.datetime64
    class_names: tuple[str, ...]
    flights: np.ndarray  # [F] names, empty if the file gives none
    dates: np.ndarray  # [F] datetime64
    on_hand: np.ndarray  # [F] live bookings
    remaining: np.ndarray  # [F] those of them that are expected never to cancel
    demand_to_come: np.ndarray  # [F, K] expected requests, some of which will cancel
    final: np.ndarray  # [F] live bookings at departure
    final_low: np.ndarray  # [F] the ends of an 80% interval
    final_high: np.ndarray
    overridden: np.ndarray  # [F] bool
    curves: BookingCurves
    reading: Reading
    assumptions: list[str]
    warnings: list[str]

    @property
    def days_before(self) -> np.ndarray:
        return (self.dates - self.as_of).astype(int)

    def departures(self) -> list[dict[str, Any]]:
        """An entry for each, as `--json` lists them."""
        by_class = self.demand_to_come.round(3).tolist()
        return entries(
            flight=self.flights,
            departure_date=self.dates.astype(str),
            days_before=self.days_before,
            on_hand=self.on_hand,
            remaining=self.remaining.round(3),
            demand_to_come=self.demand_to_come.sum(axis=1).round(3),
            final=self.final.round(3),
            final_low=self.final_low.round(3),
            final_high=self.final_high.round(3),
            demand_by_class=[dict(zip(self.class_names, row, strict=True)) for row in by_class],
        )


class Foreseen(NamedTuple):
    """Some of the open departures, as one forecaster sees them. Plans are made from these."""

    prospect: Prospect
    held: Held
    finals: Finals
    overridden: np.ndarray  # [F] bool


def forecast(
    history: PathLike,
    as_of: Date,
    *,
    through: Date = None,
    attributes: Sequence[str] = (),
    overrides: Mapping[str, str | float] | None = None,
    closures: PathLike | None = None,
    market_share: float | None = None,
    on_progress: OnProgress = None,
    **reading: Any,
) -> Forecast:
    """Forecast the departures after `as_of`, from what the history records by the end of that day.

    Args:
        through: The last departure. With it, those that have no booking yet are included.
        attributes: Columns, known at the time of booking, that may bear on cancelling.
        overrides: The requests to come on some dates, such as `{"2025-06-14": "+30%"}`.
        closures: A file of the times that classes were closed, as in `fit_scenario`.
        market_share: The share of customers who buy when all is open, if they choose.
        on_progress: Called with a job's name and the share of it that is done.
        reading: As in `fit_scenario`.
    """
    night, last = forecast_days(as_of, through)
    changes = parse_overrides(overrides)
    books = read_books(history, reading, as_of=as_of, attributes=attributes, priced=False)
    books = with_closures(books, closures, market_share, night)
    return summarise(books, night, list(foresee(books, night, last, changes, on_progress)))


def forecast_days(as_of: Date, through: Date) -> tuple[int, int | None]:
    """Tonight, and the last departure if one is given."""
    if as_of is None:
        raise InputError("a forecast needs --as-of: the day at whose end it is made")
    night = day_number("--as-of", as_of, last=True)
    last = None if through is None else day_number("--through", through, last=True)
    if last is not None and not 0 < last - night <= LONGEST_LEAD:
        raise InputError(f"--through {through} must be 1 to {LONGEST_LEAD:,} days after --as-of")
    return night, last


def foresee(
    books: Books,
    night: int,
    through: int | None,
    overrides: Sequence[Override],
    on_progress: OnProgress,
) -> Iterator[Foreseen]:
    """The open departures, a flight at a time."""
    report = on_progress or (lambda name, share: None)
    wanted = _open_departures(books, night, through, overrides)
    report("forecast", 0)
    done = 0
    for prospect in prospects(books, night, wanted):
        now = held(prospect.forecaster.cancellations, prospect.ledger, night)
        if books.file.snapshots is None:
            seen = Foreseen(prospect, now, finals(prospect, night), np.zeros(0))
        else:
            seen = _from_snapshots(books, prospect, now, night)
        yield _overridden(seen, books, overrides)
        done += len(now.bookings)
        report("forecast", done / len(wanted))


def summarise(books: Books, night: int, parts: Sequence[Foreseen]) -> Forecast:
    def gathered(columns: Any) -> np.ndarray:
        return in_order(parts, list(columns))

    ledgers = [part.prospect.ledger for part in parts]
    final, reach = map(gathered, zip(*(part.finals for part in parts), strict=True))
    curves = zip(*map(_curves, parts), strict=True)
    requests = (by_code(books, part, part.prospect.outlook.requests.sum(axis=1)) for part in parts)
    return Forecast(
        as_of=np.datetime64(night, "D"),
        class_names=books.history.class_names,
        flights=books.flights[gathered(ledger.route for ledger in ledgers)],
        dates=gathered(ledger.dates for ledger in ledgers).astype("datetime64[D]"),
        on_hand=gathered(part.held.bookings for part in parts).astype(int),
        remaining=gathered(part.held.stay for part in parts),
        demand_to_come=gathered(requests),
        final=final,
        final_low=np.maximum(final - reach, 0),
        final_high=final + reach,
        overridden=gathered(part.overridden for part in parts),
        curves=BookingCurves(*map(gathered, curves)),
        reading=books.file.reading,
        assumptions=books.assumptions,
        warnings=books.warnings,
    )


def in_order(parts: Sequence[Foreseen], columns: Sequence[np.ndarray]) -> np.ndarray:
    """A column for each part, as one in order of date and then of flight."""
    keys = np.concatenate([part.prospect.ledger.keys for part in parts])
    return np.concatenate(columns)[np.argsort(keys)]


def by_code(books: Books, part: Foreseen, table: np.ndarray, absent: float = 0) -> np.ndarray:
    """[F, classes of the file] from a table over the classes that the part's flight has sold."""
    whole = np.full((len(table), len(books.history.class_names)), absent, table.dtype)
    whole[:, part.prospect.outlook.habits.classes] = table
    return whole


def entries(**columns: Any) -> list[dict[str, Any]]:
    lists = (x.tolist() if isinstance(x, np.ndarray) else x for x in columns.values())
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]


def _open_departures(
    books: Books, night: int, through: int | None, overrides: Sequence[Override]
) -> np.ndarray:
    """Their keys."""
    books.check_flown(night, "--as-of")
    ledger, last_booking = books.ledger, int(books.ledger.booked_on.max())
    if through is not None:
        ledger = ledger.with_empty(scheduled(ledger, night, through))
    wanted = (ledger.dates > night) & (ledger.dates <= (through or ledger.dates.max()))
    if not wanted.any() or night > books.ledger.dates.max() + _QUIET_DAYS:
        first, last = (day_text(day) for day in books.ledger.dates[[0, -1]])
        cure = "give an earlier --as-of, or a later --through for departures with no booking yet"
        raise InputError(
            f"{books.name} has no open departure at --as-of {day_text(night)}: its departures "
            f"are from {first} to {last}, so {cure}"
        )
    if night - last_booking > _QUIET_DAYS and books.file.snapshots is None:
        books.warn(
            f"no booking is recorded after {day_text(last_booking)}, so sales seem to have "
            "stopped: if the export was made then, give that day as --as-of"
        )
    for override in overrides:
        if not override.covers(books.flights[ledger.route], ledger.dates)[wanted].any():
            raise InputError(
                f"{override.flag} matches no open departure: check the date and the flight, and "
                "pass --through if it has no booking yet"
            )
    return ledger.keys[wanted]


def _from_snapshots(books: Books, prospect: Prospect, now: Held, night: int) -> Foreseen:
    """Counts hide cancellations, so the final count comes from pickups, and demand is net."""
    assert books.file.snapshots is not None
    ends = snapshot_finals(books.file.snapshots, books.ledger, prospect, night)
    stay = np.minimum(now.bookings, ends.mean)
    coming = staying(prospect.outlook).sum(axis=(1, 2))
    outlook = prospect.outlook.scaled((ends.mean - stay) / np.where(coming > 0, coming, np.inf))
    now = now._replace(stay=stay, fly=stay)
    return Foreseen(prospect._replace(outlook=outlook), now, ends, np.zeros(0))


def _overridden(seen: Foreseen, books: Books, overrides: Sequence[Override]) -> Foreseen:
    ledger, outlook = seen.prospect.ledger, seen.prospect.outlook
    requests = outlook.requests.sum(axis=(1, 2))
    factors = override_factors(overrides, books.flights[ledger.route], ledger.dates, requests)
    final = seen.finals.mean + (factors - 1) * staying(outlook).sum(axis=(1, 2))
    reach = seen.finals.reach * np.sqrt(np.maximum(factors, 1))
    prospect = seen.prospect._replace(outlook=outlook.scaled(factors))
    return Foreseen(prospect, seen.held, Finals(final, reach), factors != 1)


def _curves(part: Foreseen) -> BookingCurves:
    (forecaster, record, ledger, outlook), now = part.prospect, part.held

    def by_then(requests: np.ndarray) -> np.ndarray:
        return np.cumsum(requests.sum(axis=2)[:, ::-1], axis=1)[:, ::-1]

    flown = record.of(np.flatnonzero(record.dates <= (ledger.dates - outlook.ahead)[0]))
    booked, cancelled = (flown.by_band(x).sum(axis=0) for x in (flown.lead, flown.cancel_lead))
    usual = by_then(forecaster.usual(ledger.dates)) * (1 - cancelled / np.maximum(booked, 1))
    coming = by_then(outlook.requests)
    share = coming / np.maximum(coming[:, :1], 1e-12)
    share[:, 0] = 1
    so_far = ledger.by_band(ledger.lead) - ledger.by_band(ledger.cancel_lead)
    return BookingCurves(so_far + share * (part.finals.mean - now.bookings)[:, None], usual)
