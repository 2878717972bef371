"""A flight's live bookings as a count of typical ones, so that one number is the state.

Typical bookings all cancel at one rate, and have one chance of flying, which rises as departure
nears. A real booking counts as its own chance of flying over that one. The count then gives the
expected flyers exactly, and their variance as it is for the usual mix of classes.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from smdp_jax.base.pytrees import array_namespace
from smdp_jax.revenue.scenario.demand_curves import live_bookings
from smdp_jax.revenue.scenario.scenario import Scenario

_LEAST_CHANCE = 0.25  # of flying, which keeps the count within about four times the seats
_DEVIATIONS = 4
_LEAST_SHARE = 0.02  # of any class's requests, so that there is a mix at all times
# Cancellations that soon follow their sale are as good as known at it, and only the rest stay
# uncertain. Any share keeps the flyers' mean and variance; this one did best on small flights.
_UNCERTAIN_SHARE = 0.6


class TypicalBookings(NamedTuple):
    shows: Any  # [T + 1] the chance that one flies, from the opening of sales to departure
    leaving: Any  # [T] the cancellations of one within each row of time
    last_costs: Any  # [N] of one more at departure, by their count


def typical_bookings(
    scenario: Scenario, edges: np.ndarray, requests: np.ndarray, risk_aversion: Any
) -> TypicalBookings:
    """For [T, K] requests between `edges`. Without overbooking, each live booking is one seat."""
    seats, bump_cost = int(scenario.capacity[0]), float(scenario.bump_cost[0])
    # With overbooking, a class matters as much as it flies.
    mix = _usual_sales(scenario) * (scenario.seat_probability if scenario.overbooking else 1)
    middles = (edges[:-1] + edges[1:]) / 2
    live, rate = live_bookings(dataclasses.replace(scenario, demand=mix), middles)
    leaving = np.minimum(rate / np.maximum(live, 1e-9) / len(middles), 0.5)
    if not scenario.overbooking:
        last_costs = np.append(np.zeros(seats), bump_cost)
        return TypicalBookings(np.ones(len(edges)), leaving, last_costs)

    turning_up = 1 - np.average(scenario.no_show_probability, weights=mix + 1e-9)
    shows = turning_up * np.exp(-np.append(np.cumsum(_UNCERTAIN_SHARE * leaving[::-1])[::-1], 0))
    shows = np.maximum(shows, _LEAST_CHANCE)
    if scenario.periods:  # which bring at most one request each, and so one typical booking
        busiest = np.append(requests @ scenario.seat_probability, 0).clip(max=1)
        shows = np.maximum(shows, np.maximum.accumulate(busiest))
    most = math.ceil((seats + _DEVIATIONS * math.sqrt(seats * (1 - shows[0]))) / shows[0])
    last_costs = bump_cost * _bumping(seats, most, shows[-1], risk_aversion, bump_cost)
    return TypicalBookings(shows, np.diff(np.log(shows)), last_costs)


def _usual_sales(scenario: Scenario) -> np.ndarray:
    """[K] sales, if the seats go to the mean demand of the classes that pay most for one."""
    order = np.argsort(-scenario.net_fare / np.maximum(scenario.seat_probability, 1e-9))
    wanted = (scenario.demand * scenario.seat_probability)[order] + 1e-9
    shares = (scenario.capacity[0] - wanted.cumsum()) / wanted + 1
    return scenario.demand * shares.clip(_LEAST_SHARE, 1)[np.argsort(order)]


def _bumping(seats: int, most: int, shows: float, risk_aversion: Any, bump_cost: float) -> Any:
    """[most + 1] by the count of bookings, the sure number of bumps that is as bad as one more."""
    # One more is bumped if it turns up, and `seats` of the others do.
    others = np.arange(seats, most + 1)
    if risk_aversion is None:
        return np.append(np.zeros(seats), shows * special.bdtrc(seats - 1, others, shows))
    # Exponential utility weighs outcomes by their cost, which tilts that chance. All is in logs.
    numerics = array_namespace(risk_aversion)
    aversion = numerics.maximum(risk_aversion * bump_cost, 1e-6)
    excess = math.log(shows) + aversion + numerics.log(-numerics.expm1(-aversion))
    growth = (others - seats) * numerics.logaddexp(0, excess)
    # The chance that each of the others is the one who takes the last seat.
    ways = special.gammaln(others) - special.gammaln(seats) - special.gammaln(others - seats + 1)
    fills = ways + seats * math.log(shows) + special.xlog1py(others - seats, -shows)
    full = growth + numerics.logaddexp.accumulate(fills - growth)
    room = np.log(special.bdtr(seats - 1, others, shows) + 1e-300)
    bumps = numerics.logaddexp(0, excess - numerics.logaddexp(0, room - full)) / aversion
    return numerics.concatenate([np.zeros(seats), bumps])
