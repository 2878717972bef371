"""EMSR policies for a flight: nested limits set once, or protection solved anew as it fills."""

import numpy as np
from scipy import special

from smdp_jax.base.errors import InputError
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

_LIMIT_REVISIONS = 20
_MOST_SOLVES = 2_000


def fixed_limits(scenario: Scenario, limits: np.ndarray) -> BookingLimits:
    """The published rule: [K] limits, dearest first, each class minding its own alone."""
    limits = np.asarray(limits, dtype=float)
    if limits.shape != scenario.fare.shape or not np.all(limits >= 0):
        raise InputError(f"give a limit of 0 or more for each of {', '.join(scenario.class_names)}")
    return BookingLimits(NestedView(scenario, np.arange(len(limits))), limits[None], False)


def paper_emsr(scenario: Scenario, method: str) -> BookingLimits:
    """Poisson quantiles on gross fares, for C / (1 − the unweighted mean chance of cancelling)."""
    kept = max(1 - scenario.cancel_probability.mean(), 1e-3) if scenario.overbooking else 1
    seats = round(scenario.capacity[0] / kept)
    limits = booking_limits(scenario.fare, scenario.demand, method=method, capacity=seats)
    return fixed_limits(scenario, limits)


def static_emsr(scenario: Scenario, method: str) -> BookingLimits:
    """Protection set once, under an overbooking limit that falls as bookings firm up."""
    values, capacity = _seat_values(scenario), int(scenario.capacity[0])
    held = _protection(scenario, scenario.demand[None], method)[0]
    # Cancelled seats are sold again, so a limit must still be safe at the end of its period.
    shows = live_show_rate(scenario, np.arange(1, _LIMIT_REVISIONS + 1) / _LIMIT_REVISIONS)
    authorised = np.full(len(shows), float(capacity))
    closes = ~_always_pays(scenario)
    if scenario.overbooking and closes.any():
        value = np.average(values[closes], weights=scenario.demand[closes] + 1e-9)
        bump_cost = scenario.bump_cost[0]
        authorised = np.array([overbooking_limit(capacity, s, s * value, bump_cost) for s in shows])
    limits = np.maximum(np.floor(authorised[:, None] - held / shows[:, None] + 0.5), 0)
    rank = np.argsort(np.argsort(-values, kind="stable"))
    return BookingLimits(NestedView(scenario, rank), np.where(closes, limits, np.inf), True)


def resolved_emsr(scenario: Scenario) -> ProtectionLevels:
    """EMSR-b on the demand still to come, against the passengers now expected to fly."""
    solves = scenario.periods or int(np.clip(2 * scenario.demand.sum(), 100, _MOST_SOLVES))
    elapsed = (np.arange(solves) + (1 if scenario.periods else 0.5)) / solves
    held = _protection(scenario, demand_to_come(scenario, elapsed), "emsr-b")
    if scenario.overbooking:
        # With nothing left to protect, a sale pays while the chance of bumping is under this.
        bearable = np.clip(_seat_values(scenario) / max(scenario.bump_cost[0], 1e-30), 0.5, 0.999)
        spread = np.sqrt(scenario.capacity[0] * (1 - live_show_rate(scenario, elapsed)))
        held = held - (held == 0) * np.outer(spread, special.ndtri(bearable))
    return ProtectionLevels(View(scenario), np.where(_always_pays(scenario), -np.inf, held))


def _seat_values(scenario: Scenario) -> np.ndarray:
    """[K] net fare for each seat used. Holding a seat never saves more than the bump cost."""
    values = scenario.net_fare / np.maximum(scenario.seat_probability, 1e-6)
    return np.minimum(values, scenario.bump_cost[0]) if scenario.overbooking else values


def _always_pays(scenario: Scenario) -> np.ndarray:
    worst_cost = scenario.seat_probability * scenario.bump_cost[0]
    return scenario.overbooking & (scenario.net_fare >= worst_cost)


def _protection(scenario: Scenario, requests: np.ndarray, method: str) -> np.ndarray:
    """[T, K] seats held against each class, given [T, K] requests to come."""
    values = _seat_values(scenario)
    order = np.argsort(-values, kind="stable")
    means, deviations = requests * scenario.seat_probability, None
    if scenario.structure.uncertain:
        own, common = (
            class_factor_variance(scenario.demand, scenario.demand_sd),
            scenario.demand_cv**2,
        )
        variances = means + means**2 * own * (1 + common) + means**2 * common
        if method == "emsr-b":
            # The common factor makes pooled classes move together.
            dearer = np.cumsum(means[:, order], axis=1) - means[:, order]
            variances[:, order] += 2 * common * means[:, order] * dearer
        deviations = np.sqrt(variances)[:, order]
    held = np.zeros_like(means)
    held[:, order[1:]] = protection_levels(values[order], means[:, order], deviations, method)
    return held


def live_show_rate(scenario: Scenario, elapsed: np.ndarray) -> np.ndarray:
    """[T] the share of live bookings that will fly, were every request sold."""
    if not scenario.overbooking:
        return np.ones_like(elapsed)
    live, _ = live_bookings(scenario, elapsed)
    flying = (scenario.demand - demand_to_come(scenario, elapsed)) @ scenario.seat_probability
    return np.clip((flying + 1e-9) / (live + 1e-9), 1e-3, 1)
