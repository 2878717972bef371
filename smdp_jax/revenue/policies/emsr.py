"""EMSR policies for a flight: nested limits that are set once, or protection that is re-solved.

The rules themselves are in `static_limits`. This module applies them to a scenario, whose bookings
may cancel or fail to show. Demand is then counted in expected shows, a fare becomes the net revenue
for each show, and an overbooking limit takes the place of the capacity.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import BoolArray, FloatArray
from smdp_jax.base.types import SomeArray
from smdp_jax.revenue.policies.control_forms import BookingLimits, NestedView, ProtectionLevels
from smdp_jax.revenue.policies.static_limits import (
    booking_limits,
    overbooking_limit,
    protection_levels,
)
from smdp_jax.revenue.scenario.demand_curves import demand_to_come, live_bookings
from smdp_jax.revenue.scenario.scenario import Scenario
from smdp_jax.revenue.scenario.structure import class_factor_variance
from smdp_jax.revenue.simulation.views import View

_LIMIT_REVISIONS = 20  # how often the overbooking limit falls, over the horizon
# More solutions follow the falling demand more closely, and make a larger table.
_SOLVES_PER_REQUEST = 2
_MIN_SOLVES = 100
_MAX_SOLVES = 2_000
# The range of the critical ratio. From a half up it can only oversell, and under 1 it is finite.
_MIN_BUMP_RISK = 0.5
_MAX_BUMP_RISK = 0.999


def fixed_limits(scenario: Scenario, limits: ArrayLike) -> BookingLimits:
    """The published rule: [classes] limits, highest fare first, each class minding only its own."""
    limits = np.asarray(limits, dtype=float)
    if limits.shape != scenario.fare.shape or not np.all(limits >= 0):
        raise InputError(f"give a limit of 0 or more for each of {', '.join(scenario.class_names)}")
    view = NestedView(scenario, rank=np.arange(len(limits)))
    return BookingLimits(view, limits[None], closes_cheaper=False)


def plan_paper_emsr(scenario: Scenario, method: str) -> BookingLimits:
    """The published baseline: Poisson quantiles on gross fares, for C / (1 − q) seats.

    C is the capacity, and q is the unweighted mean of the classes' probabilities of cancelling.
    """
    kept = max(1 - scenario.cancel_probability.mean(), 1e-3) if scenario.overbooking else 1
    seats = round(float(scenario.capacity[0] / kept))
    limits = booking_limits(scenario.fare, scenario.demand, method=method, capacity=seats)
    return fixed_limits(scenario, limits)


def plan_static_emsr(scenario: Scenario, method: str) -> BookingLimits:
    """Set protection once, under an overbooking limit that falls as bookings firm up."""
    values, capacity = _net_fare_per_seat(scenario), int(scenario.capacity[0])
    protected = _protected_seats(scenario, scenario.demand[None], method)[0]
    # Cancelled seats are sold again, so a limit must still be safe at the end of its period.
    period_ends = np.arange(1, _LIMIT_REVISIONS + 1) / _LIMIT_REVISIONS
    show_rates = live_show_rate(scenario, period_ends)
    authorised = np.full(len(show_rates), float(capacity))
    closes = ~_always_pays(scenario)
    if scenario.overbooking and closes.any():
        value = np.average(values[closes], weights=scenario.demand[closes] + 1e-9)
        bump_cost = float(scenario.bump_cost[0])
        authorised = np.array(
            [overbooking_limit(capacity, rate, rate * value, bump_cost) for rate in show_rates]
        )
    limits = np.maximum(np.floor(authorised[:, None] - protected / show_rates[:, None] + 0.5), 0)
    view = NestedView(scenario, rank=np.argsort(np.argsort(-values, kind="stable")))
    return BookingLimits(view, np.where(closes, limits, np.inf), closes_cheaper=True)


def plan_resolved_emsr(scenario: Scenario) -> ProtectionLevels:
    """EMSR-b on the demand still to come, against the passengers now expected to show."""
    wanted = _SOLVES_PER_REQUEST * scenario.demand.sum()
    solves = scenario.periods or int(np.clip(wanted, _MIN_SOLVES, _MAX_SOLVES))
    elapsed = (np.arange(solves) + (1 if scenario.periods else 0.5)) / solves
    protected = _protected_seats(scenario, demand_to_come(scenario, elapsed), "emsr-b")
    if scenario.overbooking:
        critical_ratio = _net_fare_per_seat(scenario) / max(scenario.bump_cost[0], 1e-30)
        deviation = np.sqrt(scenario.capacity[0] * (1 - live_show_rate(scenario, elapsed)))
        protected = allow_overselling(protected, critical_ratio, deviation[:, None])
    return ProtectionLevels(View(scenario), np.where(_always_pays(scenario), -np.inf, protected))


def allow_overselling(
    protected: FloatArray, critical_ratio: FloatArray, show_deviation: FloatArray
) -> FloatArray:
    """Lower each protection level of 0 to a negative one, so that its class may oversell.

    With nothing left to protect, a sale pays while the probability of a denied boarding is under
    the critical ratio. The number of shows is taken to be normal. The arguments broadcast.

    Args:
        protected: The seats that are protected against each class.
        critical_ratio: The class's revenue for each show, over the bump cost.
        show_deviation: The standard deviation of the shows on a full flight.
    """
    bump_risk = np.clip(critical_ratio, _MIN_BUMP_RISK, _MAX_BUMP_RISK)
    return protected - (protected == 0) * (show_deviation * special.ndtri(bump_risk))


def live_show_rate(scenario: Scenario, elapsed: FloatArray) -> FloatArray:
    """[times] the share of live bookings that will show, were every request sold.

    Args:
        scenario: Without overbooking the rate is 1, since every live booking holds a seat.
        elapsed: [times] shares of the horizon.
    """
    if not scenario.overbooking:
        return np.ones_like(elapsed)
    live = live_bookings(scenario, elapsed).held
    shows = (scenario.demand - demand_to_come(scenario, elapsed)) @ scenario.seat_probability
    return np.clip((shows + 1e-9) / (live + 1e-9), 1e-3, 1)


def _net_fare_per_seat(scenario: Scenario) -> FloatArray:
    """[classes] money for each seat used. Protecting a seat never saves more than the bump cost."""
    values = np.asarray(scenario.net_fare) / np.maximum(scenario.seat_probability, 1e-6)
    return np.minimum(values, scenario.bump_cost[0]) if scenario.overbooking else values


def _always_pays(scenario: Scenario) -> BoolArray:
    """[classes] whether a sale pays even on a flight that is sure to be full."""
    cost_if_full = scenario.seat_probability * scenario.bump_cost[0]
    return scenario.overbooking & np.asarray(scenario.net_fare >= cost_if_full)


def _protected_seats(scenario: Scenario, requests: SomeArray, method: str) -> FloatArray:
    """[times, classes] seats protected against each class, given as many requests to come."""
    values = _net_fare_per_seat(scenario)
    order = np.argsort(-values, kind="stable")
    means, deviations = requests * scenario.seat_probability, None
    if scenario.structure.uncertain:
        # Demand is Poisson times two gamma factors: the class's own, and one common to all.
        own = class_factor_variance(scenario.demand, scenario.demand_sd)
        common = scenario.demand_cv**2
        variances = means + means**2 * own * (1 + common) + means**2 * common
        if method == "emsr-b":
            # Pooling adds variances, so each class also brings its covariance with the higher ones.
            higher_means = np.cumsum(means[:, order], axis=1) - means[:, order]
            variances[:, order] += 2 * common * means[:, order] * higher_means
        deviations = np.sqrt(variances)[:, order]
    protected = np.zeros_like(means)
    protected[:, order[1:]] = protection_levels(values[order], means[:, order], deviations, method)
    return protected
