"""What `controls` would have earned, beside its baselines, knowing only what was known then."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from smdp_jax.base.errors import InputError, collect_warnings
from smdp_jax.base.host_types import PathLike
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.grouping import safe_divide
from smdp_jax.revenue.bookings.resources import Resources
from smdp_jax.revenue.forecasting.route_schedules import RouteSchedules
from smdp_jax.revenue.readers.histories.history_file import DateLike, write_decisions
from smdp_jax.revenue.readers.tables.date_ranges import parse_day
from smdp_jax.revenue.readers.tables.date_text import format_day
from smdp_jax.revenue.workflows.backtest_results import Backtest, beside_baselines
from smdp_jax.revenue.workflows.dated_history import (
    Amounts,
    DatedHistory,
    Seats,
    read_dated_history,
)
from smdp_jax.revenue.workflows.jobs import OnProgress
from smdp_jax.revenue.workflows.planning_methods import planning_method
from smdp_jax.revenue.workflows.rolling_plans import RollingPlans
from smdp_jax.revenue.workflows.rolling_sales import roll
from smdp_jax.storage.csv_output import refuse_overwrite


def backtest(
    history: PathLike,
    capacity: Seats = None,
    bump_cost: float | None = None,
    start: DateLike = None,
    *,
    end: DateLike = None,
    as_of: DateLike = None,
    inventory: PathLike | None = None,
    method: str = "dp",
    seed: int = 0,
    attributes: Sequence[str] = (),
    holidays: Sequence[str] = (),
    events: PathLike | None = None,
    ignore: Sequence[str] = (),
    fares: Amounts = None,
    cancel_fees: Amounts = None,
    decisions: PathLike | None = None,
    skip_bad_rows: bool = False,
    on_progress: OnProgress = None,
    **reading: Any,
) -> Backtest:
    """Answer each request that departs or arrives from `start` to `end`, by that day's controls.

    With `as_of`, departures that were still on sale then are learnt from, but not scored. The rest
    is as in `controls` and `replay`.
    """
    if start is None:
        raise InputError("a backtest needs --from: the first departure to answer requests for")
    first = parse_day("--from", start)
    limits = (("--to", end), ("--as-of", as_of))
    last = min((parse_day(flag, day, last=True) for flag, day in limits if day), default=None)
    planning = planning_method(method, seed)
    refuse_overwrite([decisions], [history, inventory, events])
    given: dict[str, Any] = {"capacity": capacity, "inventory": inventory, "bump_cost": bump_cost}
    given |= {"fares": fares, "cancel_fees": cancel_fees, "strict": not skip_bad_rows}
    given |= {"in_turn": True}
    given |= {"holidays": holidays, "events": events, "ignore": ignore}
    with collect_warnings() as warned:
        dated = read_dated_history(history, reading, as_of=as_of, attributes=attributes, **given)
        tested, counted = _tested(dated, first, last)
    file, scored = dated.file, tested.resources.take(counted)

    plans, report = RollingPlans(dated, first, last, planning), on_progress or (lambda *_: None)
    policy, emsr = roll(dated, tested, plans, functools.partial(report, "backtest"))
    sales, entry = {"policy": policy, "emsr-b-resolved": emsr}, _entries(tested.resources, counted)
    # Stays and trips have no one moment of departure to count down to.
    overnight = tested.resources.nightly or len(tested.uses.request) > len(tested.row)
    priced = _priced(tested, dated.bookings)
    results = beside_baselines(priced, sales, dated.fees, entry, counted, overnight)
    assert file.days is not None
    accepted = file.accepted(tested, policy)
    answered = (file.days >= first) & (file.days <= scored.dates[-1])
    if decisions is not None:
        write_decisions(decisions, file, accepted, answered)
    return Backtest(
        results=results,
        accepted=accepted[answered],
        requests=file.requests_in(answered),
        flights=scored.names,
        dates=scored.dates.astype("datetime64[D]"),
        capacity=scored.capacity.astype(int),
        lodging=file.lodging,
        set_aside=file.set_aside,
        assumptions=dated.assumptions,
        warnings=warned,
        reading=file.reading,
        method=method,
    )


def _tested(history: DatedHistory, first: int, last: int | None) -> tuple[Bookings, np.ndarray]:
    """The requests that start within the dates, and which of their resources lie there too."""
    if history.file.snapshots is not None:
        raise InputError(
            f"{history.name} holds snapshots, which do not say what was asked for and when: a "
            "backtest needs a row for each booking"
        )
    bookings, dates = history.bookings, history.bookings.dates
    known, starts = bookings.resources, dates[bookings.departure]
    end = starts[-1] if known.nightly else dates[-1]
    last = end if last is None else min(last, end)
    if not np.any((starts >= first) & (starts <= last)):
        raise InputError(
            f"{history.name} has no departure to test from --from {format_day(first)}: its own are "
            f"from {format_day(dates[0])} to {format_day(end)}"
        )
    history.check_flown(first - 1, "--from")
    tested = bookings.requests((starts >= first) & (starts <= last))
    if known.nightly:
        nights = RouteSchedules(bookings, last, history.calendar.ignored).keys(first, last)
        tested = tested.with_resources(nights)
    within = (tested.dates >= first) & (tested.dates <= last)
    tested = tested.departures(within | np.isin(tested.resources.keys, tested.uses.key))
    counted = tested.dates <= last
    history.capacities.check(tested.resources.take(counted))
    history.check_inventory(tested.resources)
    return tested._replace(resources=history.capacities.for_planning(tested.resources)), counted


def _entries(resources: Resources, counted: np.ndarray) -> np.ndarray:
    """[R] a resource past the last date is entered under its route's last, or the very last."""
    entry, last = np.cumsum(counted) - 1, np.full(len(resources.route_names), -1)
    np.maximum.at(last, resources.route[counted], entry[counted])
    return np.where(counted, entry, last[resources.route] % counted.sum())


def _priced(tested: Bookings, every: Bookings) -> Bookings:
    """For the accounts, a request with no fare pays its class's mean."""
    paid = np.bincount(every.product, np.nan_to_num(every.fare))
    mean = safe_divide(paid, np.bincount(every.product, every.units * ~np.isnan(every.fare)))
    usual = mean[tested.product] * tested.units
    return tested._replace(fare=np.where(np.isnan(tested.fare), usual, tested.fare))
