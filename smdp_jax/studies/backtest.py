"""What `controls` would have earned, beside its baselines, knowing only what was known then."""

import dataclasses
import heapq
from collections.abc import Sequence
from typing import Any

import numpy as np

from smdp_jax.airline.controls.open_departures import Cabin
from smdp_jax.airline.estimation.history import History, Takings, sales_in_hindsight, takings
from smdp_jax.airline.model.scenario import Scenario, scenario_from_dict
from smdp_jax.core.errors import InputError
from smdp_jax.files.histories.faults import SetAside
from smdp_jax.files.histories.history_file import Date, write_decisions
from smdp_jax.files.tables.date_text import day_text
from smdp_jax.files.tables.dates import day_number
from smdp_jax.files.tables.table import Reading
from smdp_jax.files.tables.text import PathLike
from smdp_jax.files.writing.csv_output import refuse_overwrite
from smdp_jax.studies.books import Amounts, Books, read_books
from smdp_jax.studies.controls import checked_cabin
from smdp_jax.studies.jobs import OnProgress
from smdp_jax.studies.planners import planning_method
from smdp_jax.studies.rolling import roll

_ALIKE_DAYS = 28  # departures further apart than this are taken to be independent


@dataclasses.dataclass(frozen=True)
class RollingBacktest:
    """What each method made of the same requests, on F departures by date and then by flight."""

    method: str
    capacity: int
    flights: np.ndarray  # [F] names
    dates: np.ndarray  # [F] datetime64
    # [F] `revenue`, `load_factor` and `denied` for "policy", "first-come-first-served",
    # "emsr-b-resolved" and "hindsight".
    results: dict[str, Takings]
    accepted: np.ndarray  # the policy's answer to each of their rows, as in `replay`
    requests: int
    set_aside: list[SetAside]
    assumptions: list[str]
    warnings: list[str]
    reading: Reading

    def gain(self, method: str = "policy", over: str | None = None) -> tuple[float, float | None]:
        """Mean revenue per departure, less that of `over`, and its paired standard error.

        The error is Newey and West's, which allows for nearby dates being alike. It is None if
        there is only one date.
        """
        gains = self.results[method].revenue - (self.results[over].revenue if over else 0)
        by_day = np.bincount((self.dates - self.dates[0]).astype(int), gains - gains.mean())
        if len(by_day) == 1:
            return float(gains.mean()), None
        window = int(np.clip(len(by_day) // 6, 1, _ALIKE_DAYS))
        squares = np.sum(np.convolve(by_day, np.ones(window)) ** 2) / window
        return float(gains.mean()), float(
            np.sqrt(squares / (1 - window / len(by_day))) / len(gains)
        )

    @property
    def share_of_hindsight(self) -> float | None:
        """The policy's gain over first come, first served, as a share of hindsight's."""
        own, most = (self.gain(x, "first-come-first-served")[0] for x in ("policy", "hindsight"))
        return own / most if most > 0 else None


def backtest(
    history: PathLike,
    capacity: int,
    bump_cost: float,
    start: Date,
    *,
    end: Date = None,
    as_of: Date = None,
    method: str = "dp",
    seed: int = 0,
    attributes: Sequence[str] = (),
    fares: Amounts = None,
    cancel_fees: Amounts = None,
    decisions: PathLike | None = None,
    skip_bad_rows: bool = False,
    on_progress: OnProgress = None,
    **reading: Any,
) -> RollingBacktest:
    """Answer each request for the departures from `start` to `end`, by that day's controls.

    With `as_of`, departures that were still on sale then are learnt from, but not scored. The rest
    is as in `controls` and `replay`.
    """
    cabin = checked_cabin(capacity, bump_cost)
    if start is None:
        raise InputError("a backtest needs --from: the first departure to answer requests for")
    first = day_number("--from", start)
    limits = (("--to", end), ("--as-of", as_of))
    last = min((day_number(flag, day, last=True) for flag, day in limits if day), default=None)
    planning = planning_method(method, seed, cabin)
    refuse_overwrite([decisions], [history])
    prices: dict[str, Any] = {"priced": True, "fares": fares, "cancel_fees": cancel_fees}
    books = read_books(
        history, reading, as_of=as_of, attributes=attributes, strict=not skip_bad_rows, **prices
    )
    tested = _tested(books, first, last)

    def report(share: float) -> None:
        if on_progress:
            on_progress("backtest", share)

    span = first, int(books.ledger.dates[tested].max())
    rolled = roll(books.ledger, span, cabin, books.fees, planning, report)
    records, rows = _priced(books.history).departures(tested), tested[books.history.flight]
    accounts = _accounts(books, cabin)
    sales = {
        "policy": rolled.policy[rows],
        "first-come-first-served": _first_come(records, cabin.capacity),
        "emsr-b-resolved": rolled.emsr[rows],
        "hindsight": sales_in_hindsight(accounts, records),
    }
    file = books.file
    accepted = np.bincount(records.row, sales["policy"], len(file.table))
    assert file.days is not None
    answered = (file.days >= span[0]) & (file.days <= span[1])
    if decisions is not None:
        write_decisions(decisions, file, accepted, answered)
    return RollingBacktest(
        method=method,
        capacity=cabin.capacity,
        flights=books.flights[books.ledger.route[tested]],
        dates=books.ledger.dates[tested].astype("datetime64[D]"),
        results={name: takings(accounts, records, sold) for name, sold in sales.items()},
        accepted=accepted[answered].astype(int if file.seats.max() > 1 else bool),
        requests=int(np.maximum(file.seats, file.offers is None)[answered].sum()),
        set_aside=file.set_aside,
        assumptions=books.assumptions,
        warnings=books.warnings,
        reading=file.reading,
    )


def _tested(books: Books, first: int, last: int | None) -> np.ndarray:
    """[F] whether each departure is scored."""
    if books.file.snapshots is not None:
        raise InputError(
            f"{books.name} holds snapshots, which do not say what was asked for and when: a "
            "backtest needs a row for each booking"
        )
    dates = books.ledger.dates
    tested = (dates >= first) & (dates <= (dates[-1] if last is None else last))
    if not tested.any():
        raise InputError(
            f"{books.name} has no departure to test from --from {day_text(first)}: its own are "
            f"from {day_text(dates[0])} to {day_text(dates[-1])}"
        )
    books.check_flown(first - 1, "--from")
    return tested


def _priced(history: History) -> History:
    """For the accounts, a request with no fare pays its class's mean."""
    known = ~np.isnan(history.fare)
    total, count = (np.bincount(history.product, x) for x in (np.nan_to_num(history.fare), known))
    mean = total / np.maximum(count, 1)
    return history._replace(fare=np.where(known, history.fare, mean[history.product]))


def _accounts(books: Books, cabin: Cabin) -> Scenario:
    """The seats, the bump cost and the fees, by which sales are scored. The rest is not read."""
    classes = [
        {"name": str(code), "fare": fee + 1, "demand": 1, "cancel_fee": fee}
        for code, fee in enumerate(books.fees.tolist())
    ]
    flight = {"capacity": cabin.capacity, "bump_cost": cabin.bump_cost, "horizon_days": 1}
    return scenario_from_dict(flight | {"classes": classes}, keep_order=True)


def _first_come(history: History, capacity: int) -> np.ndarray:
    """[N] sells while live bookings are under the capacity, as in `replay`."""
    ends = np.where(history.cancelled, np.nan_to_num(history.cancelled_days), -1)
    sold, current, live = [], -1, list[float]()
    requests = history.flight.tolist(), history.booked_days.tolist(), ends.tolist()
    for flight, booked, end in zip(*requests, strict=True):
        if flight != current:
            current, live = flight, []
        while live and -live[0] > booked:
            heapq.heappop(live)
        sold.append(len(live) < capacity)
        if sold[-1]:
            heapq.heappush(live, -end)
    return np.array(sold)
