"""Today's controls for each open resource, from its forecast and its own live bookings."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from smdp_jax.airline.controls.daily_rules import availability, overbooking_level
from smdp_jax.airline.controls.marginal_fares import marginal_values
from smdp_jax.airline.controls.seat_demand import seat_demand, seat_value
from smdp_jax.airline.controls.seat_values import gain_over_first_come, seat_values
from smdp_jax.airline.controls.stays import Stays, price_stays
from smdp_jax.airline.inventory.demand import Demand
from smdp_jax.airline.inventory.grouping import ratio
from smdp_jax.airline.inventory.leads import at_lead, band_of
from smdp_jax.core.errors import collect_warnings
from smdp_jax.files.histories.history_file import Date
from smdp_jax.files.tables.text import PathLike
from smdp_jax.studies.closed_classes import completed, marginal_demand
from smdp_jax.studies.dated_history import Amounts, DatedHistory, Seats, read_dated_history
from smdp_jax.studies.forecast import (
    Forecast,
    entries,
    forecast_days,
    make_forecast,
    open_resources,
)
from smdp_jax.studies.jobs import OnProgress
from smdp_jax.studies.overrides import parse_overrides
from smdp_jax.studies.planners import Method, planning_method


@dataclasses.dataclass(frozen=True)
class Controls:
    """What to sell tomorrow on the F resources of `forecast`, in its K classes."""

    forecast: Forecast
    capacity: np.ndarray  # [F]
    bump_cost: np.ndarray  # [F]
    bid_price: np.ndarray  # [F] the cost of one more passenger who flies, or guest who comes
    fare: np.ndarray  # [F, K] each class's expected price tomorrow; NaN if it never sold there
    lowest_fare: np.ndarray  # [F, K] the least price at which one more sale pays
    available: np.ndarray  # [F, K] further bookings at `fare`, were no other class to sell
    overbooking_level: np.ndarray  # [F] the most live bookings to hold, even at the dearest fare
    expected_shows: np.ndarray  # [F] of the bookings on hand
    bump_risk: np.ndarray  # [F] the chance that those alone outnumber the seats
    gain: np.ndarray  # [F] expected, from now on, of `dp` over first come, first served
    underpriced: np.ndarray  # [F, K] by how much the requests to come fall short of `lowest_fare`
    stay_rules: Stays | None  # at a hotel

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

    @property
    def min_stay(self) -> list[int | None]:
        """At a hotel, the fewest nights that pay in any class, or None if closed to arrival."""
        rules = self.stay_rules.min_stay.tolist() if self.stay_rules else []
        return [min(filter(None, by_class), default=None) for by_class in rules]

    def departures(self) -> list[dict[str, Any]]:
        """An entry for each, as `--json` lists them."""
        closed = [nights is None for nights in self.min_stay]
        stays: dict[str, list[Any]] = {"min_stay": self.min_stay, "closed_to_arrival": closed}
        own = entries(
            bid_price=[float(f"{price:.6g}") for price in self.bid_price],
            open_classes=self.open_classes,
            overbooking_level=self.overbooking_level,
            expected_shows=self.expected_shows.round(3),
            expected_gain=[float(f"{gain:.4g}") for gain in self.gain],
            **stays if self.stay_rules else {},
        )
        return [seen | plan for seen, plan in zip(self.forecast.departures(), own, strict=True)]

    def stays(self) -> list[dict[str, Any]]:
        """At a hotel, an entry for each arrival and length of stay, as `--json` lists them."""
        hurdles = self.stay_rules.hurdle if self.stay_rules else np.zeros((0, 0))
        arrival, nights = np.indices(hurdles.shape).reshape(2, -1)
        return entries(
            flight=self.forecast.flights[arrival],
            arrival_date=self.forecast.dates.astype(str)[arrival],
            nights=nights + 1,
            hurdle=[None if np.isnan(total) else float(f"{total:.6g}") for total in hurdles.flat],
        )


def controls(
    history: PathLike,
    capacity: Seats = None,
    bump_cost: float | None = None,
    as_of: Date = None,
    *,
    through: Date = None,
    inventory: PathLike | None = None,
    method: str = "dp",
    seed: int = 0,
    attributes: Sequence[str] = (),
    holidays: Sequence[str] = (),
    events: PathLike | None = None,
    ignore: Sequence[str] = (),
    overrides: Mapping[str, str | float] | None = None,
    fares: Amounts = None,
    cancel_fees: Amounts = None,
    closures: PathLike | None = None,
    market_share: float | None = None,
    on_progress: OnProgress = None,
    **reading: Any,
) -> Controls:
    """Plan the day after `as_of` on each open departure or night.

    `bump_cost` is for a seat, or a room and a night. `method` is "dp" or "neural-ac", which `seed`
    trains. `fares` and `cancel_fees` are as in `fit_scenario`, and the rest as in `forecast`.
    """
    changes, planning = parse_overrides(overrides), planning_method(method, seed)
    today, last = forecast_days(as_of, through)
    given: dict[str, Any] = {"capacity": capacity, "inventory": inventory, "bump_cost": bump_cost}
    given |= {"fares": fares, "cancel_fees": cancel_fees}
    given |= {"holidays": holidays, "events": events, "ignore": ignore}
    with collect_warnings() as warned:
        dated = read_dated_history(history, reading, as_of=as_of, attributes=attributes, **given)
        wanted = open_resources(dated, today, last, changes)
        dated.capacities.check(wanted.resources)
        completion = completed(dated, closures, market_share, today)
        seen = make_forecast(dated, completion, today, wanted, changes, warned, on_progress)
    return _plan(dated, seen, completion.weights, planning, on_progress)


def _plan(
    history: DatedHistory,
    forecast: Forecast,
    weights: np.ndarray | None,
    planning: Method,
    on_progress: OnProgress,
) -> Controls:
    """`weights` are by route, where customers choose."""
    demand, held, fees, listed = forecast.demand, forecast.held, history.fees, forecast.listed
    resources, report = demand.resources, on_progress or (lambda name, share: None)
    weights = None if weights is None else weights[resources.route]
    planned = demand if weights is None else marginal_demand(demand, fees, weights)
    seats = seat_demand(planned, held, fees * (weights is None))
    planner = planning(lambda: seats, lambda share: report("train", share))
    report("plan", 0)
    best = seat_values(seats)
    values = best if planner is seat_values else planner(seats)
    # Under a millionth of the bump cost, a bid price is rounding error.
    values = values._replace(
        costs=values.costs * (values.costs > 1e-6 * resources.bump_cost[:, None])
    )
    bid = values.bid_price(np.arange(resources.count), held.fly, held.variance)

    fare, spread, stays, flies = _next_sale(demand)
    value = seat_value(fare, fees, stays, flies)
    # What opening a class loses to customers who would have paid more.
    loss = 0 if weights is None else value - marginal_values(value, flies, weights)[0]
    sale, cost = (value - loss, stays, flies), bid[:, None] + loss
    lowest = np.maximum(cost * flies - fees * (1 - stays), 0) / np.maximum(stays, 1e-9) + 0 * fare
    short = np.maximum(lowest[..., None] - fare[..., None] * spread, 0).mean(axis=2)
    deviation = np.sqrt(held.variance + (held.stay - held.fly) * demand.shows + 1e-9)
    risk = special.ndtr((held.fly - resources.capacity - 0.5) / deviation)
    stay_rules = None
    if forecast.lodging and not history.file.first_nights:
        stay_rules = price_stays(resources, listed, bid, fare, demand.shows)
    report("plan", 1)
    return Controls(
        forecast=forecast,
        capacity=resources.capacity[listed].astype(int),
        bump_cost=resources.bump_cost[listed],
        bid_price=bid[listed],
        fare=fare[listed],
        lowest_fare=lowest[listed],
        available=availability(values, held, *sale)[listed],
        overbooking_level=overbooking_level(seats, held, *sale)[listed],
        expected_shows=held.fly[listed],
        bump_risk=(risk * (held.units > resources.capacity))[listed],
        gain=gain_over_first_come(seats, best, held.fly)[listed],
        underpriced=np.nan_to_num(short[listed]) * forecast.demand_to_come,
        stay_rules=stay_rules,
    )


def _next_sale(demand: Demand) -> tuple[np.ndarray, ...]:
    """[R, K] tomorrow's price for a resource alone, its spread, and the sale's two chances.

    A class that sells there only as part of longer trips has the mean of its shares of those.
    """
    products, lead = demand.products, demand.ahead - 1
    price = demand.price[np.arange(len(lead)), band_of(lead)]
    asked, alone = demand.by_product(demand.requests), products.extent == 1
    chances = np.stack([at_lead(x, lead) for x in (demand.stays, demand.flies)], axis=2)
    traits = np.dstack([price[..., None], chances, demand.spread])
    fare, stays, flies, *spread = np.moveaxis(demand.mean_carried(traits, asked), 2, 0)
    if not demand.resources.nightly:
        local = np.bincount(products.cell[alone], products.price[alone], price.size)
        by_leg = (products.price / products.extent)[products.product]
        paid, sold = (demand.carried(demand.requests, x).sum(axis=1) for x in (by_leg, 1.0))
        own = local.reshape(price.shape)
        fare = np.where(own > 0, price * own, fare * ratio(paid, sold, 1))
    return fare, np.dstack(spread), stays, flies
