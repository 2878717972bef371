"""EMSR for customers who choose: the usual rules, applied to `marginal_fares` and demands."""

import dataclasses

import numpy as np

from smdp_jax.revenue.policies.choice.efficient_sets import efficient_sets
from smdp_jax.revenue.policies.choice.timeline import segments_of
from smdp_jax.revenue.policies.control_forms import BookingLimits, ProtectionLevels
from smdp_jax.revenue.policies.emsr import plan_resolved_emsr, plan_static_emsr
from smdp_jax.revenue.policies.marginal_fares import nested_marginals
from smdp_jax.revenue.scenario.demand_curves import demand_to_come
from smdp_jax.revenue.scenario.scenario import Scenario, scenario_as_numpy, without_choice


def plan_marginal_emsr(scenario: Scenario, method: str) -> BookingLimits | ProtectionLevels:
    """Plan an EMSR method on marginal fares. A class whose fare is not above 0 never opens."""
    marginal = marginal_scenario(scenario_as_numpy(scenario))
    opens = marginal.fare > 0
    # The controls come from the marginal scenario, but the policy must see the real one.
    if method == "emsr-b-resolved":
        levels = plan_resolved_emsr(marginal)
        view = dataclasses.replace(levels.view, scenario=scenario)
        return ProtectionLevels(view, np.where(opens, levels.protected, np.inf))
    limits = plan_static_emsr(marginal, method)
    nested_view = dataclasses.replace(limits.view, scenario=scenario)
    return dataclasses.replace(limits, view=nested_view, limits=np.where(opens, limits.limits, 0))


def marginal_scenario(scenario: Scenario) -> Scenario:
    """A flight without segments, in which a class's fare and demand are what its opening adds.

    Limits can only open classes one after another, so they take the order in which the efficient
    sets first hold them. Where those sets are not nested, that loses something to `dp`.
    """
    segments, seats_per_sale = segments_of(scenario), np.maximum(scenario.seat_probability, 1e-6)
    mix = (segments.demand + 1e-30) / np.sum(segments.demand + 1e-30)
    (frontier,) = efficient_sets(segments, mix[None], scenario.net_fare, seats_per_sale)
    sets = frontier.sets
    first_set = np.where(sets.any(axis=0), sets.argmax(axis=0), len(sets))
    rank = np.argsort(np.argsort(first_set, kind="stable"))
    nested_offers = rank <= np.arange(len(rank))[:, None]
    sales = segments.sales(segments.demand, nested_offers)
    seats, revenue = np.asarray(sales @ seats_per_sale), np.asarray(sales @ scenario.net_fare)
    marginal = nested_marginals(seats, revenue)

    # Each efficient offer adds its demand at the times at which those who take it up book.
    efficient = marginal.demand > 0
    edges = np.linspace(0, 1, scenario.curve_lengths[0] + 1)
    arrivals = -np.diff(demand_to_come(scenario.arrivals, edges), axis=0)  # [periods, segments]
    slot_seats = segments.purchase_probabilities(nested_offers) * seats_per_sale[segments.products]
    seats_by_segment = np.sum(slot_seats, axis=-1)  # [offers, segments], for one customer
    added_seats = np.diff(seats_by_segment[efficient], axis=0, prepend=0) @ arrivals.T
    curves = np.ones_like(scenario.booking_curve)
    curves[efficient] = np.maximum(added_seats, 1e-30)

    fare = marginal.fares[rank] * seats_per_sale
    return dataclasses.replace(
        without_choice(scenario),
        fare=fare,
        cancel_fee=fare,  # since a marginal fare is already net of refunds
        demand=marginal.demand[rank] / seats_per_sale,
        booking_curve=(curves / curves.sum(axis=1, keepdims=True))[rank],
    )
