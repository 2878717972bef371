"""`controls`, rolled through the past: plan each night, then answer the next day's requests."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from smdp_jax.airline.controls.daily_rules import emsr_protection
from smdp_jax.airline.controls.open_departures import Cabin, Demand, Planner, bid_price
from smdp_jax.airline.estimation.fleet import FEWEST_FLOWN, Fleet, Prospect
from smdp_jax.airline.estimation.ledger import Ledger, band_of, places_in_line, places_of
from smdp_jax.airline.estimation.seat_demand import demand_of, seat_value
from smdp_jax.studies.jobs import Report
from smdp_jax.studies.planners import Method

# Days between fits. Until the first departure of the test, requests are few and early.
_REFIT_DAYS, _EARLY_REFIT_DAYS = 14, 28
_RETRAIN_DAYS = 273

# Whether to sell to some requests, given the mean and variance of their departures' flyers.
_Rule = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


class Sales(NamedTuple):
    """[N] whom each method sold to."""

    policy: np.ndarray
    emsr: np.ndarray


class _Day(NamedTuple):
    """The departures that are asked for on one day, with their requests up to its end."""

    ledger: Ledger
    rows: np.ndarray  # [n] of the whole ledger
    today: np.ndarray  # [n] bool
    live: np.ndarray  # [n] bool: not known last night to have cancelled

    @classmethod
    def of(cls, whole: Ledger, departures: np.ndarray, night: int) -> "_Day":
        ledger = whole.of(departures)
        made = ledger.booked_on <= night + 1
        ledger = ledger.requests(made)
        live = ledger.cancel_lead < ledger.dates[ledger.departure] - night
        return cls(ledger, whole.rows_of(departures)[made], ledger.booked_on > night, live)


def roll(
    ledger: Ledger,
    span: tuple[int, int],
    cabin: Cabin,
    fees: np.ndarray,
    method: Method,
    report: Report,
) -> Sales:
    """Answer the requests for departures in a `span` of days. Others are only learnt from."""
    sales = Sales(*np.zeros((2, len(ledger.lead)), bool))
    first, last = span
    rows = ledger.rows_of(np.flatnonzero((ledger.dates >= first) & (ledger.dates <= last)))
    rows = rows[np.argsort(ledger.booked_on[rows], kind="stable")]
    days, starts = np.unique(ledger.booked_on[rows], return_index=True)
    fleet, planner, trained = None, None, 0
    for done, (day, asked) in enumerate(
        zip(days.tolist(), np.split(rows, starts[1:]), strict=True)
    ):
        report(done / len(days))
        night, departures = day - 1, np.unique(ledger.departure[asked])
        period = _REFIT_DAYS if day >= first else _EARLY_REFIT_DAYS
        if not fleet or fleet.flown < FEWEST_FLOWN or night - fleet.night >= period:
            fleet = Fleet(ledger, night)
        if fleet.flown < FEWEST_FLOWN:
            _sell_until_full(_Day.of(ledger, departures, night), cabin, sales)
            continue
        keys = ledger.keys[departures]
        if not planner or night - trained >= _RETRAIN_DAYS:
            planner, trained = method(functools.partial(_range, fleet, keys, fees), None), night
        for prospect in fleet.prospects(ledger, night, keys):
            own = departures[places_of(prospect.ledger.keys, keys)]
            _sell(_Day.of(ledger, own, night), prospect, planner, cabin, fees, sales)
    report(1)
    return sales


def _range(fleet: Fleet, keys: np.ndarray, fees: np.ndarray) -> list[Demand]:
    """The forecasts that a policy is trained across."""
    return [demand_of(prospect.outlook, fees) for prospect in fleet.year_ahead(keys)]


def _sell_until_full(day: _Day, cabin: Cabin, sales: Sales) -> None:
    """With nothing to forecast from, every booking is expected to fly."""
    for sold in sales:
        sure = np.ones(len(day.rows))
        _answer(day, sold, sure, 0 * sure, lambda _, flyers, doubt: flyers < cabin.capacity)


def _sell(
    day: _Day, prospect: Prospect, planner: Planner, cabin: Cabin, fees: np.ndarray, sales: Sales
) -> None:
    ledger, outlook, cancellations = day.ledger, prospect.outlook, prospect.forecaster.cancellations
    chances = cancellations.chances(ledger, outlook.ahead[ledger.departure])
    demand, departure = demand_of(outlook, fees), ledger.departure
    costs, protection = planner(demand, cabin), emsr_protection(demand, cabin)
    product = places_of(ledger.product, outlook.habits.classes)
    usual_fare = outlook.price[departure, band_of(ledger.lead), product]
    fare = np.nan_to_num(np.where(np.isnan(ledger.fare), usual_fare, ledger.fare))
    value = seat_value(fare, fees[ledger.product], *chances)
    # A class that is new to the flight is taken for the cheapest.
    held = np.where(product < 0, protection.max(axis=1)[departure], protection[departure, product])

    def outbids(rows: np.ndarray, flyers: np.ndarray, doubt: np.ndarray) -> np.ndarray:
        return value[rows] >= bid_price(costs[departure[rows]], flyers, doubt)

    def leaves_room(rows: np.ndarray, flyers: np.ndarray, doubt: np.ndarray) -> np.ndarray:
        return cabin.capacity - flyers - chances.flies[rows] / 2 >= held[rows]

    doubt = np.zeros(len(day.rows))
    counted = day.today | (day.live & sales.policy[day.rows])
    doubt[counted] = cancellations.doubt(ledger.requests(counted), chances.stays[counted])
    _answer(day, sales.policy, chances.flies, doubt, outbids)
    _answer(day, sales.emsr, chances.flies, doubt, leaves_room)


def _answer(day: _Day, sold: np.ndarray, flies: np.ndarray, doubt: np.ndarray, rule: _Rule) -> None:
    """Mark today's sales in `sold`: the first request of every departure, then the second..."""
    held = sold[day.rows] & day.live
    flyers, variance = day.ledger.total(held * flies), day.ledger.total(held * doubt)
    today = np.flatnonzero(day.today)
    turn = places_in_line(day.ledger.departure[today])
    for place in range(turn.max() + 1):
        rows = today[turn == place]
        departure = day.ledger.departure[rows]
        sells = sold[day.rows[rows]] = rule(rows, flyers[departure], variance[departure])
        flyers[departure] += sells * flies[rows]
        variance[departure] += sells * doubt[rows]
