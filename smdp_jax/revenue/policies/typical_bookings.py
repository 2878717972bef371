"""A flight's live bookings as a count of typical ones, so that one number can be the state.

Real bookings differ in how likely they are to cancel or not to show, so an exact dynamic program
would need a count for each class. Typical bookings all cancel at one rate, and share one
probability of showing, which rises as departure nears. A real booking counts as its own probability
of showing divided by that one. The count then gives the expected shows exactly, and gives their
variance as it is for the usual mix of classes.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from smdp_jax.base.host_types import FloatArray
from smdp_jax.base.pytrees import array_namespace
from smdp_jax.base.types import Numeric, SomeArray
from smdp_jax.revenue.policies.bellman_step import MAX_CANCEL_PROBABILITY
from smdp_jax.revenue.scenario.demand_curves import live_bookings
from smdp_jax.revenue.scenario.scenario import Scenario

_MIN_SHOW_PROBABILITY = 0.25  # keeps the count within about four times the seats
_COUNT_DEVIATIONS = 4  # of the shows: the table ends where the flight is all but surely full
_MIN_SOLD_SHARE = 0.02  # of any class's requests, so that there is a mix of classes at all times
# Cancellations that soon follow their sale are as good as known at it, and only this share stays
# uncertain. Any share keeps the mean and variance of the shows; this one did best on small flights.
_UNCERTAIN_SHARE = 0.6


class TypicalBookings(NamedTuple):
    """How a typical booking behaves, on rows of time from the opening of sales to departure."""

    show_probability: SomeArray  # [rows + 1] of one that is live at each edge
    cancel_probability: SomeArray  # [rows] within each row
    terminal_costs: SomeArray  # [counts] money: the cost of one more at departure


def build_typical_bookings(
    scenario: Scenario, edges: FloatArray, requests: FloatArray, risk_aversion: Numeric | None
) -> TypicalBookings:
    """Average the classes into one. Without overbooking, each live booking is simply one seat.

    Args:
        scenario: A scenario of one leg.
        edges: [rows + 1] evenly spaced shares of the horizon.
        requests: [rows, classes] expected between those edges.
        risk_aversion: The α of exponential utility, per unit of money, or None if neutral.
    """
    seats, bump_cost = int(scenario.capacity[0]), float(scenario.bump_cost[0])
    # With overbooking, a class matters in proportion to how often it shows.
    mix = _usual_sales(scenario) * (scenario.seat_probability if scenario.overbooking else 1)
    middles = (edges[:-1] + edges[1:]) / 2
    live, cancel_rate = live_bookings(dataclasses.replace(scenario, demand=mix), middles)
    cancelling = cancel_rate / np.maximum(live, 1e-9) / len(middles)
    cancelling = np.minimum(cancelling, MAX_CANCEL_PROBABILITY)
    if not scenario.overbooking:
        terminal_costs = np.append(np.zeros(seats), bump_cost)
        return TypicalBookings(np.ones(len(edges)), cancelling, terminal_costs)

    turning_up = 1 - np.average(scenario.no_show_probability, weights=mix + 1e-9)
    hazard_to_come = np.append(np.cumsum(_UNCERTAIN_SHARE * cancelling[::-1])[::-1], 0)
    showing = np.maximum(turning_up * np.exp(-hazard_to_come), _MIN_SHOW_PROBABILITY)
    if scenario.periods:
        # A period brings at most one request, so it must bring at most one typical booking.
        shows_asked = np.append(requests @ scenario.seat_probability, 0).clip(max=1)
        showing = np.maximum(showing, np.maximum.accumulate(shows_asked))
    margin = _COUNT_DEVIATIONS * math.sqrt(seats * (1 - showing[0]))
    max_count = math.ceil((seats + margin) / showing[0])
    bumps: SomeArray
    if risk_aversion is None:
        bumps = _expected_bumps(seats, max_count, showing[-1])
    else:
        bumps = _certainty_equivalent_bumps(
            seats, max_count, showing[-1], risk_aversion * bump_cost
        )
    return TypicalBookings(showing, np.diff(np.log(showing)), bump_cost * bumps)


def _usual_sales(scenario: Scenario) -> SomeArray:
    """[classes] sales, if the seats go to the mean demand of the classes that pay most for one."""
    order = np.argsort(-scenario.net_fare / np.maximum(scenario.seat_probability, 1e-9))
    seats_wanted = (scenario.demand * scenario.seat_probability)[order] + 1e-9
    sold_share = (scenario.capacity[0] - seats_wanted.cumsum()) / seats_wanted + 1
    return scenario.demand * sold_share.clip(_MIN_SOLD_SHARE, 1)[np.argsort(order)]


def _expected_bumps(seats: int, max_count: int, show_probability: float) -> FloatArray:
    """[max_count + 1] the denied boardings that one more booking adds, by the bookings held.

    It adds one if it shows, and at least `seats` of the others do.
    """
    others = np.arange(seats, max_count + 1)
    full = special.bdtrc(seats - 1, others, show_probability)
    return np.append(np.zeros(seats), show_probability * full)


def _certainty_equivalent_bumps(
    seats: int, max_count: int, show_probability: float, aversion_per_bump: Numeric
) -> SomeArray:
    """[max_count + 1] the sure number of denied boardings that is as bad as one more booking.

    With aversion a, show probability p and B denied boardings among the others, that number is

        log(1 + p (eᵃ − 1) P̃) / a,   where   P̃ = E[e^(aB); the others fill the flight] / E[e^(aB)].

    So exponential utility tilts the probability of a full flight towards its costly outcomes. All
    the terms are kept as logarithms, since e^(aB) overflows.
    """
    xp = array_namespace(aversion_per_bump)
    others = np.arange(seats, max_count + 1)
    aversion = xp.maximum(aversion_per_bump, 1e-6)
    # log p (eᵃ − 1). Each booking after the last seat is taken multiplies E[e^(aB)] by 1 + that.
    log_excess = math.log(show_probability) + aversion + xp.log(-xp.expm1(-aversion))
    log_growth = (others - seats) * xp.logaddexp(0, log_excess)
    # Which of the others takes the last seat is negative binomial.
    log_ways = (
        special.gammaln(others) - special.gammaln(seats) - special.gammaln(others - seats + 1)
    )
    log_takes_last_seat = (
        log_ways
        + seats * math.log(show_probability)
        + special.xlog1py(others - seats, -show_probability)
    )
    log_full = log_growth + xp.logaddexp.accumulate(log_takes_last_seat - log_growth)
    log_not_full = np.log(special.bdtr(seats - 1, others, show_probability) + 1e-300)
    log_tilted_full = -xp.logaddexp(0, log_not_full - log_full)
    bumps = xp.logaddexp(0, log_excess + log_tilted_full) / aversion
    return xp.concatenate([np.zeros(seats), bumps])
