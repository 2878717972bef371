"""Today's controls for each open resource, from its forecast and its own live bookings."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from smdp_jax.base.host_types import PathLike
from smdp_jax.revenue.bookings.future_demand import Demand
from smdp_jax.revenue.bookings.grouping import safe_divide
from smdp_jax.revenue.bookings.lead_times import band_of, interpolate_bands
from smdp_jax.revenue.planning.availability import (
    StayControls,
    compute_availability,
    compute_overbooking_level,
    compute_stay_controls,
)
from smdp_jax.revenue.planning.seat_demand import SeatDemand, revenue_per_show
from smdp_jax.revenue.planning.seat_values import (
    SeatValues,
    first_come_revenue,
    revenue_to_come,
    solve_seat_values,
)
from smdp_jax.revenue.policies.marginal_fares import marginal_values
from smdp_jax.revenue.readers.histories.history_file import DateLike
from smdp_jax.revenue.workflows.control_changes import changes, read_earlier
from smdp_jax.revenue.workflows.dated_history import Amounts, Seats
from smdp_jax.revenue.workflows.forecast_demand import Forecast
from smdp_jax.revenue.workflows.jobs import OnProgress
from smdp_jax.revenue.workflows.output_tables import TableRows, TabularResult, entries, or_none
from smdp_jax.revenue.workflows.planning_context import (
    PlanningContext,
    build_planning_context,
    settled,
)

PRICE_KEYS = {"prices": 1.0, "prices_at_half": 0.5, "prices_at_twice": 2.0}  # times the elasticity


@dataclasses.dataclass(frozen=True)
class Controls(TabularResult):
    """What to sell tomorrow on the F resources of `forecast`, in its K classes."""

    forecast: Forecast
    capacity: np.ndarray  # [F]
    bump_cost: np.ndarray  # [F]
    bid_price: np.ndarray  # [F] the cost of one more passenger who flies, or guest who comes
    fare: np.ndarray  # [F, K] each class's expected price tomorrow; NaN if it never sold there
    lowest_fare: np.ndarray  # [F, K] the least price at which one more sale pays; NaN if barred
    available: np.ndarray  # [F, K] further bookings at `fare`, were no other class to sell
    overbooking_level: np.ndarray  # [F] the most live bookings to hold, even at the dearest fare
    expected_shows: np.ndarray  # [F] of the bookings on hand
    bump_risk: np.ndarray  # [F] the chance that those alone outnumber the seats
    gain: np.ndarray  # [F] expected, from now on, of `dp` over first come, first served
    underpriced: np.ndarray  # [F, K] by how much the requests to come fall short of `lowest_fare`
    stay_rules: StayControls | None  # at a hotel
    revenue: np.ndarray  # [F] expected in all, under these controls
    decimals: int  # of money, in the files
    prices: np.ndarray | None = None  # [F, K] to charge, given an elasticity; NaN if closed
    prices_at_half: np.ndarray | None = None  # of that elasticity
    prices_at_twice: np.ndarray | None = None
    rules: list[list[str]] | None = None  # the standing rules that bind on each, if there are any
    changes: dict[str, TableRows] | None = None  # since an earlier run, by the name of their file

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
            bid_price=self.bid_price.round(self.decimals),
            open_classes=self.open_classes,
            overbooking_level=self.overbooking_level,
            expected_shows=self.expected_shows.round(3),
            expected_gain=[float(f"{gain:.4g}") for gain in self.gain],
            **stays if self.stay_rules else {},
            **{
                key: self._by_class(getattr(self, key))
                for key in PRICE_KEYS
                if self.prices is not None
            },
            **{} if self.rules is None else {"rules": self.rules},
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
            hurdle=or_none(hurdles.ravel(), self.decimals),
        )

    def tables(self) -> dict[str, TableRows]:
        """As a booking system takes them: with rounded money, and the as-of date."""
        seen, money, stays = self.forecast, self.decimals, self.stay_rules
        dropped = "demand_by_class", *PRICE_KEYS
        # These come last, so that a program which reads the others by position keeps working.
        later = ("capacity", "min_stay", "closed_to_arrival", "rules").__contains__
        rows = [
            {key: _cell(row[key]) for key in sorted(row, key=later) if key not in dropped}
            for row in self.departures()
        ]
        by_class = {
            "open": (self.available > 0).astype(int),
            "available": self.available,
            "fare": self.fare.round(money),
            "lowest_fare": or_none(self.lowest_fare, money),
            "demand_to_come": seen.demand_to_come.round(3),
        }
        if stays:
            by_class["min_stay"] = np.where(stays.min_stay > 0, stays.min_stay, np.array(None))
        if self.prices is not None:
            by_class["price"] = or_none(self.prices, money)
        tables = {"controls": rows, "availability": seen.by_class(~np.isnan(self.fare), **by_class)}
        if stays:
            tables["stays"] = self.stays()
        dated = {"as_of": str(seen.as_of)}
        tables = {name: [row | dated for row in rows] for name, rows in tables.items()}
        return tables | (self.changes or {})

    def _by_class(self, prices: np.ndarray) -> list[dict[str, float | None]]:
        names = self.forecast.class_names
        return [dict(zip(names, row, strict=True)) for row in or_none(prices, self.decimals)]


def _cell(value: Any) -> Any:
    return (
        "|".join(value) if isinstance(value, list) else int(value) if type(value) is bool else value
    )


def controls(
    history: PathLike,
    capacity: Seats = None,
    bump_cost: float | None = None,
    as_of: DateLike = None,
    *,
    through: DateLike = None,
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
    elasticity: float | None = None,
    min_price: float | None = None,
    max_price: float | None = None,
    rules: PathLike | None = None,
    since: PathLike | None = None,
    on_progress: OnProgress = None,
    **reading: Any,
) -> Controls:
    """Plan the day after `as_of` on each open departure or night.

    `bump_cost` is for a seat, or a room and a night. `method` is "dp" or "neural-ac", which `seed`
    trains. `fares` and `cancel_fees` are as in `fit_scenario`, and the rest as in `forecast`.

    Args:
        elasticity: E, with which prices are chosen, from `min_price` to `max_price`. At price p, a
            class is asked for exp(−E (p ÷ usual − 1)) times as often as at its usual price.
        rules: A table of standing rules, which overrule the plan.
        since: The folder of an earlier run, for `changes`.
    """
    given = {name: x for name, x in locals().items() if name != "since"}
    earlier = None if since is None else read_earlier(since)
    planned = _plan(build_planning_context(**given), on_progress)
    if earlier is None:
        return planned
    return dataclasses.replace(planned, changes=changes(earlier, planned.tables()))


class _Offer(NamedTuple):
    """Tomorrow's, on all R resources, before the rules."""

    bid: np.ndarray  # [R]
    lowest: np.ndarray  # [R, K]
    price: np.ndarray  # [R, K] the one chosen, or else the one expected
    available: np.ndarray  # [R, K]
    level: np.ndarray  # [R] of overbooking


def _offer(
    context: PlanningContext, pricing: Any, seats: SeatDemand, values: SeatValues, sale: Any
) -> _Offer:
    (fare, _, stays, flies), held, fees = sale, context.forecast.held, context.history.fees
    values = settled(values)
    bid = values.bid_price(np.arange(len(fare)), held.expected_shows, held.variance)
    # What opening a class loses to customers who would have paid more.
    value, loss = revenue_per_show(fare, fees, stays, flies), np.zeros(())
    if context.weights is not None:
        loss = value - marginal_values(value, flies, context.weights)[0]
    cost = (bid[:, None] + loss) * flies - fees * (1 - stays)
    lowest = np.maximum(cost, 0) / np.maximum(stays, 1e-9) + 0 * fare
    price = pricing.best(fare, lowest) if pricing else fare
    sale = revenue_per_show(price, fees, stays, flies) - loss, stays, flies
    return _Offer(
        bid,
        lowest,
        price,
        compute_availability(values, held, *sale),
        compute_overbooking_level(seats, held, *sale),
    )


def _plan(context: PlanningContext, on_progress: OnProgress) -> Controls:
    forecast, limits, pricing = context.forecast, context.limits, context.pricing
    demand, held, listed = forecast.demand, forecast.held, forecast.listed
    resources, report = demand.resources, on_progress or (lambda name, share: None)
    seats, sale = context.seats(pricing), _next_sale(demand)
    planner, (fare, spread, _, _) = context.planner(seats, on_progress), sale
    report("plan", 0)
    best = solve_seat_values(seats)
    offer = _offer(
        context, pricing, seats, best if planner is solve_seat_values else planner(seats), sale
    )
    prices: dict[str, Any] = {}
    for key, times in PRICE_KEYS.items():
        if pricing is None:
            break
        other = pricing._replace(elasticity=times * pricing.elasticity)
        own = offer
        if times != 1:  # These only show how far prices move, so one level of demand will do.
            rough = context.seats(other)._replace(level_error=0 * seats.level_error)
            own = _offer(context, other, rough, planner(rough), sale)
        prices[key] = np.where(_available(context, own) > 0, own.price, np.nan)[listed]
    to_come = revenue_to_come(seats, best, held.expected_shows)
    plainly = first_come_revenue(context.seats(None) if pricing else seats, held.expected_shows)

    barred = limits.closed | (held.units >= limits.most)[:, None]
    lowest = np.where(barred[:, :-1], np.nan, np.maximum(offer.lowest, limits.floor[:, :-1]))
    bid = np.maximum(
        offer.bid, np.maximum(limits.floor[:, -1], barred[:, -1] * resources.bump_cost)
    )
    short = np.maximum(offer.lowest[..., None] - fare[..., None] * spread, 0).mean(axis=2)
    deviation = np.sqrt(
        held.variance + (held.expected_survivors - held.expected_shows) * demand.shows + 1e-9
    )
    risk = special.ndtr((held.expected_shows - resources.capacity - 0.5) / deviation)
    stay_rules = None
    if context.whole_stays:
        ruling = limits._replace(closed=barred)
        stay_rules = compute_stay_controls(
            resources, listed, offer.bid, offer.price, demand.shows, ruling
        )
    booked = forecast.curves.booked * safe_divide(held.expected_survivors, held.units)[listed]
    report("plan", 1)
    return Controls(
        forecast=forecast,
        capacity=resources.capacity[listed].astype(int),
        bump_cost=resources.bump_cost[listed],
        bid_price=bid[listed],
        fare=fare[listed],
        lowest_fare=lowest[listed],
        available=_available(context, offer)[listed],
        overbooking_level=np.minimum(offer.level, limits.most).astype(int)[listed],
        expected_shows=held.expected_shows[listed],
        bump_risk=(risk * (held.units > resources.capacity))[listed],
        gain=np.maximum(to_come - plainly, 0)[listed],
        underpriced=np.nan_to_num(short[listed]) * forecast.demand_to_come * (not pricing),
        stay_rules=stay_rules,
        revenue=booked + to_come[listed],
        decimals=max(2, 2 - int(np.log10(np.nanmax(fare, initial=1e-9).clip(1e-9)) // 1)),
        rules=_binding(context, offer),
        **prices,
    )


def _available(context: PlanningContext, offer: _Offer) -> np.ndarray:
    limits = context.limits
    allowed = ~limits.closed[:, :-1] & (offer.price >= limits.floor[:, :-1])
    room = np.maximum(limits.most - context.forecast.held.units, 0)[:, None]
    return np.minimum(offer.available * allowed, room).astype(int)


def _binding(context: PlanningContext, offer: _Offer) -> list[list[str]] | None:
    """The rules that change what is loaded for each resource."""
    if context.ruled is None:
        return None
    limits, room = context.limits, context.limits.most - context.forecast.held.units
    binding = {
        "closed": limits.closed.any(axis=1),
        "floor": np.any(limits.floor > np.column_stack([offer.lowest, offer.bid]), axis=1),
        "min stay": np.any(limits.min_stay > 1, axis=1),
        "max overbooking": (offer.level > limits.most)
        | (offer.available.max(axis=1) > room)
        | (room <= 0),
        "demand": context.ruled,
    }
    return [
        [name for name, binds in binding.items() if binds[at]] for at in context.forecast.listed
    ]


def _next_sale(demand: Demand) -> tuple[np.ndarray, ...]:
    """[R, K] tomorrow's price for a resource alone, its spread, and the sale's two chances.

    A class that sells there only as part of longer trips has the mean of its shares of those.
    """
    products, lead = demand.products, demand.ahead - 1
    price = demand.price[np.arange(len(lead)), band_of(lead)]
    asked, alone = demand.by_product(demand.requests), products.extent == 1
    chances = np.stack([interpolate_bands(x, lead) for x in (demand.stays, demand.flies)], axis=2)
    traits = np.dstack([price[..., None], chances, demand.spread])
    fare, stays, flies, *spread = np.moveaxis(demand.mean_carried(traits, asked), 2, 0)
    if not demand.resources.nightly:
        local = np.bincount(products.cell[alone], products.price[alone], price.size)
        by_leg = (products.price / products.extent)[products.product]
        paid, sold = (demand.carried(demand.requests, x).sum(axis=1) for x in (by_leg, 1.0))
        own = local.reshape(price.shape)
        fare = np.where(own > 0, price * own, fare * safe_divide(paid, sold, 1))
    return fare, np.dstack(spread), stays, flies
