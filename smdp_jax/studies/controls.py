"""Today's controls for each open departure, from its forecast and its own live bookings."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from smdp_jax.airline.controls.daily_rules import availability
from smdp_jax.airline.controls.open_departures import (
    Cabin,
    Demand,
    Planner,
    bid_price,
    gain_over_first_come,
    seat_costs,
)
from smdp_jax.airline.estimation.ledger import band_of
from smdp_jax.airline.estimation.seat_demand import seat_value
from smdp_jax.airline.model.keys import MAX_SEATS
from smdp_jax.core.errors import MAX_MONEY, InputError, check_count, check_number
from smdp_jax.files.histories.history_file import Date
from smdp_jax.files.tables.text import PathLike
from smdp_jax.studies.books import Amounts, Books, read_books
from smdp_jax.studies.closed_books import buy_down_loss, seat_demand, with_closures
from smdp_jax.studies.forecast import (
    Forecast,
    Foreseen,
    by_code,
    entries,
    forecast_days,
    foresee,
    in_order,
    summarise,
)
from smdp_jax.studies.jobs import OnProgress
from smdp_jax.studies.overrides import parse_overrides
from smdp_jax.studies.planners import planning_method


@dataclasses.dataclass(frozen=True)
class Controls:
    """What to sell tomorrow on the F departures of `forecast`, in its K classes."""

    forecast: Forecast
    capacity: int
    bump_cost: float
    bid_price: np.ndarray  # [F] the cost of one more passenger who flies
    fare: np.ndarray  # [F, K] each class's expected price tomorrow; NaN if the flight never sold it
    lowest_fare: np.ndarray  # [F, K] the least price at which one more sale pays
    available: np.ndarray  # [F, K] further bookings at `fare`, were no other class to sell
    overbooking_level: np.ndarray  # [F] the most live bookings to hold, even at the dearest fare
    expected_shows: np.ndarray  # [F] of the bookings on hand
    bump_risk: np.ndarray  # [F] the chance that those alone outnumber the seats
    gain: np.ndarray  # [F] expected, from now on, of `dp` over first come, first served

    @property
    def day(self) -> np.datetime64:
        """The day for which they hold."""
        return self.forecast.as_of + np.timedelta64(1, "D")

    @property
    def open_classes(self) -> list[list[str]]:
        """For each departure, dearest first."""
        names, ranks = self.forecast.class_names, np.argsort(-self.fare, axis=1, kind="stable")
        pairs = zip(ranks.tolist(), self.available.tolist(), strict=True)
        return [[names[code] for code in rank if seats[code]] for rank, seats in pairs]

    def departures(self) -> list[dict[str, Any]]:
        """An entry for each, as `--json` lists them."""
        own = entries(
            bid_price=[float(f"{price:.6g}") for price in self.bid_price],
            open_classes=self.open_classes,
            overbooking_level=self.overbooking_level,
            expected_shows=self.expected_shows.round(3),
            expected_gain=[float(f"{gain:.4g}") for gain in self.gain],
        )
        return [seen | plan for seen, plan in zip(self.forecast.departures(), own, strict=True)]


class _Plan(NamedTuple):
    """The arrays of `Controls`, for some of the departures."""

    bid_price: np.ndarray
    fare: np.ndarray
    lowest_fare: np.ndarray
    available: np.ndarray
    overbooking_level: np.ndarray
    expected_shows: np.ndarray
    bump_risk: np.ndarray
    gain: np.ndarray


def controls(
    history: PathLike,
    capacity: int,
    bump_cost: float,
    as_of: Date,
    *,
    through: Date = None,
    method: str = "dp",
    seed: int = 0,
    attributes: Sequence[str] = (),
    overrides: Mapping[str, str | float] | None = None,
    fares: Amounts = None,
    cancel_fees: Amounts = None,
    closures: PathLike | None = None,
    market_share: float | None = None,
    on_progress: OnProgress = None,
    **reading: Any,
) -> Controls:
    """Plan the day after `as_of` on each open departure.

    `method` is "dp" or "neural-ac", which `seed` trains. `fares` and `cancel_fees` are as in
    `fit_scenario`, and the rest as in `forecast`.
    """
    cabin, changes = checked_cabin(capacity, bump_cost), parse_overrides(overrides)
    planning = planning_method(method, seed, cabin)
    night, last = forecast_days(as_of, through)
    prices: dict[str, Any] = {"priced": True, "fares": fares, "cancel_fees": cancel_fees}
    books = read_books(history, reading, as_of=as_of, attributes=attributes, **prices)
    books = with_closures(books, closures, market_share, night)
    parts = list(foresee(books, night, last, changes, on_progress))
    demands = [seat_demand(books, part.prospect) for part in parts]
    report, plans = on_progress or (lambda name, share: None), []
    planner = planning(lambda: demands, lambda share: report("train", share))
    report("plan", 0)
    for part, demand in zip(parts, demands, strict=True):
        plans.append(_plan(books, part, demand, planner, cabin))
        report("plan", len(plans) / len(parts))
    columns = (in_order(parts, column) for column in zip(*plans, strict=True))
    return Controls(summarise(books, night, parts), cabin.capacity, cabin.bump_cost, *columns)


def checked_cabin(capacity: int, bump_cost: float) -> Cabin:
    if bump_cost is None:
        raise InputError("controls need --bump-cost: the cost of denying one boarding")
    check_number("bump_cost", bump_cost, positive=True, most=MAX_MONEY)
    return Cabin(check_count("capacity", capacity, most=MAX_SEATS), float(bump_cost))


def _plan(books: Books, part: Foreseen, demand: Demand, planner: Planner, cabin: Cabin) -> _Plan:
    outlook, now = part.prospect.outlook, part.held
    habits, band = outlook.habits, band_of(outlook.ahead - 1)
    best = seat_costs(demand, cabin)
    costs = best if planner is seat_costs else planner(demand, cabin)
    # Under a millionth of the bump cost, a bid price is rounding error.
    costs = np.where(costs > 1e-6 * cabin.bump_cost, costs, 0)
    bid = bid_price(costs, now.fly, now.doubt)
    fare, fee = outlook.price[np.arange(len(band)), band], books.fees[habits.classes]
    stays, flies = habits.stays[band], habits.flies[band]
    value = seat_value(fare, fee, stays, flies)
    loss = buy_down_loss(books, part.prospect, value, flies)
    cost, value = bid[:, None] + loss, value - loss
    lowest = np.maximum(cost * flies - fee * (1 - stays), 0) / np.maximum(stays, 1e-9)
    spread = np.sqrt(now.doubt + (now.stay - now.fly) * habits.shows + 1e-9)
    risk = special.ndtr((now.fly - cabin.capacity - 0.5) / spread) * (now.bookings > cabin.capacity)
    sale = now.fly, now.doubt, value, stays, flies
    room = availability(cabin.last_costs(demand.shows)[None], cabin, *sale).max(axis=1)
    level = np.maximum(now.bookings.astype(int) + room, cabin.capacity)
    return _Plan(
        bid_price=bid,
        fare=by_code(books, part, fare, np.nan),
        lowest_fare=by_code(books, part, lowest, np.nan),
        available=by_code(books, part, availability(costs, cabin, *sale)),
        overbooking_level=level,
        expected_shows=now.fly,
        bump_risk=risk,
        gain=gain_over_first_come(demand, cabin, best, now.fly),
    )
