"""Upper bounds on what any policy can expect from customers who choose.

On one leg the bound is that leg's dynamic program. On a network it is the Lagrangian dual of the
choice-based linear program: for any bid prices π ≥ 0,

    revenue  ≤  Σ_l π_l seats_l  +  Σ over customers of max_S [R(S) − Σ_l π_l Q_l(S)].

A leg may instead keep its limit on seats and have a dynamic program, which tightens the bound
(Zhang and Adelman, 2009). So may several legs at once, if no market has classes on two of them.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import FloatArray
from smdp_jax.base.types import SomeArray
from smdp_jax.revenue.policies.choice.cdlp import solve_cdlp
from smdp_jax.revenue.policies.choice.efficient_sets import efficient_sets
from smdp_jax.revenue.policies.choice.exact_offers import DEFAULT_WORK, BestOffers, best_offers
from smdp_jax.revenue.policies.choice.markets import find_markets
from smdp_jax.revenue.policies.choice.set_program import EfficientSetProgram
from smdp_jax.revenue.policies.choice.timeline import Timeline, build_timeline, segments_of
from smdp_jax.revenue.policies.dlp import build_linear_program
from smdp_jax.revenue.policies.plan_cache import cache_per_scenario
from smdp_jax.revenue.policies.upper_bounds import (
    DEMAND_SLICES,
    LEVEL_KNOWN,
    SHOWS_REVEALED,
    UpperBound,
)
from smdp_jax.revenue.scenario.scenario import Scenario, scenario_as_numpy
from smdp_jax.revenue.scenario.structure import demand_levels

# Limits on the time taken. With less work the bound still holds, but is looser.
_MAX_LEG_PROGRAMS = 24
_MAX_FRONTIERS = 2_000  # legs × phases × markets on a leg
_LEG_SEARCH_WORK = 1e7  # for `best_offers`, on each of a network's legs
_DUAL_SEARCH_WORK = 4e7  # the same, at the linear program's bid prices
_SLICE_WORK = 30_000  # customers × slices of the level of demand, on one leg
_MIN_DEMAND_SLICES = 4
# Each level of demand takes the best of these multiples of the bid prices for mean demand.
_BID_SCALES = np.array([0, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 2, 3])

_MEAN_SALES = "each offer's sales are exactly their mean"
_UNPROVED_OFFERS = "some segments get offers of their own"


@cache_per_scenario
def choice_bound(scenario: Scenario) -> UpperBound:
    """The tightest bound that holds for a scenario with segments."""
    if len(scenario.leg_names) <= 1:
        return _one_leg_bound(scenario_as_numpy(scenario))
    return _network_bound(scenario_as_numpy(scenario), solve_cdlp(scenario).bids)


def _one_leg_bound(scenario: Scenario) -> UpperBound:
    """The leg's own program. Where all who book show and demand is Poisson, that is the optimum."""
    timeline = build_timeline(scenario)
    program = _build_leg_program(scenario, timeline, scenario.net_fare, leg=0)
    levels: FloatArray = np.ones(1)
    assumptions = []
    if scenario.structure.uncertain:
        affordable = _SLICE_WORK // scenario.structure.typical_requests
        slices = int(np.clip(affordable, _MIN_DEMAND_SLICES, DEMAND_SLICES))
        levels = demand_levels(float(scenario.demand_cv), slices)
        assumptions.append(LEVEL_KNOWN)
    if np.any(scenario.seat_probability < 1):
        assumptions.append(SHOWS_REVEALED)
    if any(frontier.slack for frontier in program.frontiers):
        assumptions.append(_UNPROVED_OFFERS)

    def value_at(level: float) -> float:
        scaled = timeline._replace(customers=level * timeline.customers)
        return program._replace(timeline=scaled).solve().value

    kind = ", and ".join(assumptions) or "every offer is the best there is: it is the exact optimum"
    return UpperBound(float(np.mean([value_at(level) for level in levels])), kind)


def _network_bound(scenario: Scenario, bids: FloatArray) -> UpperBound:
    """The dual at these [legs] bid prices, tightened by dynamic programs where it can be."""
    timeline, program = build_timeline(scenario), build_linear_program(scenario)
    customers = timeline.customers_by_phase

    def best_offers_at(bids: FloatArray) -> BestOffers:
        margins = np.tile(program.fares - program.seats_taken @ bids, (len(customers), 1))
        return best_offers(segments_of(scenario), customers, margins, _DUAL_SEARCH_WORK)

    if scenario.structure.uncertain:
        trial_bids = np.minimum(_BID_SCALES[:, None] * bids, program.bump_cost)
        gains = [best_offers_at(trial).bounds.sum() for trial in trial_bids]
        levels = demand_levels(float(scenario.demand_cv), DEMAND_SLICES)
        values = trial_bids @ scenario.capacity + levels[:, None] * gains  # [levels, trials]
        return UpperBound(float(values.min(axis=1).mean()), f"{LEVEL_KNOWN}, and {_MEAN_SALES}")

    best = best_offers_at(bids)
    value = best.bounds.sum() + bids @ scenario.capacity
    if not np.all(best.bounds <= best.gains):
        return UpperBound(float(value), f"{_MEAN_SALES}, and {_UNPROVED_OFFERS}")
    if reduction := _reduction_by_leg_programs(scenario, timeline, bids):
        kind = "some legs have a dynamic program, and the seats of the rest have a fixed price"
        return UpperBound(float(value - reduction), kind)
    return UpperBound(float(value), _MEAN_SALES)


class _LegReduction(NamedTuple):
    amount: float  # money by which the leg's dynamic program lowers the bound
    markets: set[int]  # that have a class on the leg


def _reduction_by_leg_programs(scenario: Scenario, timeline: Timeline, bids: FloatArray) -> float:
    """How far the bound falls if some legs, which share no market, have dynamic programs."""
    market_of_class = find_markets(segments_of(scenario)).of_class
    taken = build_linear_program(scenario).seats_taken
    reductions: list[_LegReduction] = []
    frontiers = 0
    # Randomness costs a leg about its bid price times the square root of its seats.
    for leg in np.argsort(-bids * np.sqrt(scenario.capacity), kind="stable")[:_MAX_LEG_PROGRAMS]:
        markets = set(market_of_class[taken[:, leg] > 0])
        if reductions:  # the first leg gets its program whatever the work
            frontiers += len(markets) * len(timeline.mixes)
            if frontiers > _MAX_FRONTIERS:
                break
        fares = scenario.net_fare - np.delete(taken, leg, axis=1) @ np.delete(bids, leg)
        fares = np.where(np.isin(market_of_class, list(markets)), fares, 0)
        program = _build_leg_program(scenario, timeline, fares, leg)
        gains = np.array([np.max(f.revenue - bids[leg] * f.seats) for f in program.frontiers])
        dual_value = bids[leg] * program.capacity + timeline.customers @ gains[timeline.phase]
        reductions.append(_LegReduction(dual_value - program.solve().value, markets))

    total, used_markets = 0.0, set[int]()
    for reduction in sorted(reductions, key=lambda reduction: -reduction.amount):
        if reduction.amount > 0 and not used_markets & reduction.markets:
            total += reduction.amount
            used_markets |= reduction.markets
    return total


def _build_leg_program(
    scenario: Scenario, timeline: Timeline, fares: SomeArray, leg: int
) -> EfficientSetProgram:
    """The program of a leg that earns [classes] fares, and counts the passengers who will show."""
    linear = build_linear_program(scenario)
    work = _LEG_SEARCH_WORK if len(scenario.capacity) > 1 else DEFAULT_WORK
    taken = linear.seats_taken[:, leg]
    return EfficientSetProgram(
        timeline,
        efficient_sets(segments_of(scenario), timeline.mixes, fares, taken, work),
        int(scenario.capacity[leg]),
        float(linear.bump_cost[leg]),
        cancel_probability=np.zeros(len(timeline.customers)),
    )
