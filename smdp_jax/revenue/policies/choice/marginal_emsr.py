"""EMSR for customers who choose: the usual rules, on marginal fares and demands."""

import dataclasses

import numpy as np

from smdp_jax.revenue.policies.choice.efficient_sets import efficient_sets
from smdp_jax.revenue.policies.choice.timeline import segments_of
from smdp_jax.revenue.policies.control_forms import BookingLimits, ProtectionLevels
from smdp_jax.revenue.policies.emsr import resolved_emsr, static_emsr
from smdp_jax.revenue.policies.marginal_fares import nested_marginals
from smdp_jax.revenue.scenario.demand_curves import demand_to_come
from smdp_jax.revenue.scenario.scenario import Scenario, scenario_as_numpy, without_choice


def marginal_emsr(given: Scenario, method: str) -> BookingLimits | ProtectionLevels:
    """A class whose marginal fare is not above 0 never opens."""
    marginal = marginal_scenario(scenario_as_numpy(given))
    opens = marginal.fare > 0
    if method == "emsr-b-resolved":
        levels = resolved_emsr(marginal)
        view = dataclasses.replace(levels.view, scenario=given)
        return ProtectionLevels(view, np.where(opens, levels.held, np.inf))
    limits = static_emsr(marginal, method)
    nested = dataclasses.replace(limits.view, scenario=given)
    return dataclasses.replace(limits, view=nested, limits=np.where(opens, limits.limits, 0))


def marginal_scenario(scenario: Scenario) -> Scenario:
    """A flight without segments, in which a class's fare and demand are what its opening adds.

    Limits can only open classes one after another, so they take the order in which the efficient
    sets first hold them. Where those sets are not nested, that loses something to `dp`.
    """
    segments, seats = segments_of(scenario), np.maximum(scenario.seat_probability, 1e-6)
    mix = (segments.demand + 1e-30) / np.sum(segments.demand + 1e-30)
    sets = efficient_sets(segments, mix[None], scenario.net_fare, seats)[0].sets
    order = np.argsort(np.where(sets.any(axis=0), sets.argmax(axis=0), len(sets)), kind="stable")
    rank = np.argsort(order)
    offers = rank <= np.arange(len(rank))[:, None]
    sales = segments.sales(segments.demand, offers)
    fares, demand = nested_marginals(sales @ seats, sales @ scenario.net_fare)

    # Each efficient offer adds its demand at the times at which those who take it up book.
    to_come = demand_to_come(scenario.arrivals, np.linspace(0, 1, scenario.curve_lengths[0] + 1))
    by_segment = np.sum(segments.chances(offers) * seats[segments.products], axis=-1)
    added = np.diff(by_segment[demand > 0], axis=0, prepend=0) @ -np.diff(to_come, axis=0).T
    curves = np.ones_like(scenario.booking_curve)
    curves[demand > 0] = np.maximum(added, 1e-30)
    return dataclasses.replace(
        without_choice(scenario),
        fare=fares[rank] * seats,
        cancel_fee=fares[rank] * seats,
        demand=demand[rank] / seats,
        booking_curve=(curves / curves.sum(axis=1, keepdims=True))[rank],
    )
