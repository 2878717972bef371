"""Upper bounds on what any policy can expect from customers who choose."""

import numpy as np

from smdp_jax.revenue.policies.choice.cdlp import solve_cdlp
from smdp_jax.revenue.policies.choice.efficient_sets import efficient_sets
from smdp_jax.revenue.policies.choice.exact_offers import best_offers
from smdp_jax.revenue.policies.choice.markets import markets_of
from smdp_jax.revenue.policies.choice.set_program import EfficientSetProgram
from smdp_jax.revenue.policies.choice.timeline import (
    Timeline,
    build_timeline,
    segments_of,
)
from smdp_jax.revenue.policies.dlp import linear_program
from smdp_jax.revenue.policies.plan_cache import cache_per_scenario
from smdp_jax.revenue.policies.upper_bounds import UpperBound
from smdp_jax.revenue.scenario.scenario import Scenario, scenario_as_numpy
from smdp_jax.revenue.scenario.structure import demand_levels

_MOST_LEGS = 24  # that get a program of their own
_MOST_FRONTIERS = 2_000  # legs × phases × markets on a leg
_LEG_WORK = 1e7
_PRICING_WORK = 4e7
_LEVELS = 48
_LEVEL_WORK = 30_000  # customers × levels of demand
_BID_SCALES = np.array([0, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 2, 3])


def one_leg_bound(scenario: Scenario) -> UpperBound:
    """The leg's own program. Where all who book fly and demand is Poisson, that is the optimum."""
    pieces = build_timeline(scenario)
    program, kinds = _leg_program(scenario, pieces, scenario.net_fare, 0), []
    slices = int(np.clip(_LEVEL_WORK // scenario.structure.typical_requests, 4, _LEVELS))
    levels = demand_levels(scenario.demand_cv, slices) if scenario.structure.uncertain else [1.0]
    timelines = (pieces._replace(customers=level * pieces.customers) for level in levels)
    value = np.mean([program._replace(timeline=each).solve()[0] for each in timelines])
    if scenario.structure.uncertain:
        kinds.append("the level of demand is known")
    if np.any(scenario.seat_probability < 1):
        kinds.append("each sale reveals whether its passenger will fly")
    if any(frontier.slack for frontier in program.frontiers):
        kinds.append("some segments get offers of their own")
    exact = "every offer is the best there is: it is the exact optimum"
    return UpperBound(float(value), ", and ".join(kinds) or exact)


def _network_choice_bound(scenario: Scenario, bids: np.ndarray) -> UpperBound:
    """The linear program's dual at these [L] bids, less what chance costs on some legs.

    Any bids give a bound, since they relax the limit on each leg's seats. A leg may instead keep
    its limit and have a dynamic program (Zhang and Adelman, 2009), and so may several at once if no
    market has classes on two of them.
    """
    segments, pieces, program = (
        segments_of(scenario),
        build_timeline(scenario),
        linear_program(scenario),
    )
    customers, kind = pieces.by_phase, "each offer's sales are exactly their mean"

    def gains(margins: np.ndarray) -> tuple[float, bool]:
        best = best_offers(
            segments, customers, np.tile(margins, (len(customers), 1)), _PRICING_WORK
        )
        return best.bounds.sum(), bool(np.all(best.bounds <= best.gains))

    if scenario.structure.uncertain:
        trials = np.minimum(_BID_SCALES[:, None] * bids, program.bump_cost)
        slopes = [gains(program.fares - program.seats_taken @ trial)[0] for trial in trials]
        levels = demand_levels(scenario.demand_cv, _LEVELS)
        values = trials @ scenario.capacity + levels[:, None] * slopes
        return UpperBound(
            float(values.min(axis=1).mean()), f"the level of demand is known, and {kind}"
        )
    margins = program.fares - program.seats_taken @ bids
    gain, proved = gains(margins)
    value = gain + bids @ scenario.capacity
    if not proved:
        return UpperBound(float(value), f"{kind}, and some segments get offers of their own")
    if saved := _saved_by_programs(scenario, pieces, bids):
        kind = "some legs have a dynamic program, and the seats of the rest have a fixed price"
    return UpperBound(float(value - saved), kind)


def _saved_by_programs(scenario: Scenario, pieces: Timeline, bids: np.ndarray) -> float:
    market, taken = markets_of(segments_of(scenario)).of_class, linear_program(scenario).seats_taken
    savings, frontiers = list[tuple[float, set[int]]](), 0
    for leg in np.argsort(-bids * np.sqrt(scenario.capacity), kind="stable")[:_MOST_LEGS]:
        touched = set(market[taken[:, leg] > 0])
        if (
            savings
            and (frontiers := frontiers + len(touched) * len(pieces.mixes)) > _MOST_FRONTIERS
        ):
            break
        fares = scenario.net_fare - np.delete(taken, leg, axis=1) @ np.delete(bids, leg)
        fares = np.where(np.isin(market, list(touched)), fares, 0)
        program = _leg_program(scenario, pieces, fares, leg)
        gains = np.array([np.max(f.revenue - bids[leg] * f.seats) for f in program.frontiers])
        fluid = bids[leg] * program.capacity + pieces.customers @ gains[pieces.phase]
        savings.append((fluid - program.solve()[0], touched))
    saved, used = 0.0, set[int]()
    for saving, touched in sorted(savings, key=lambda entry: -entry[0]):
        if saving > 0 and not used & touched:
            saved, used = saved + saving, used | touched
    return saved


def _leg_program(
    scenario: Scenario, pieces: Timeline, fares: np.ndarray, leg: int
) -> EfficientSetProgram:
    _, taken, bump_cost = linear_program(scenario)
    work = (_LEG_WORK,) * (len(bump_cost) > 1)
    frontiers = efficient_sets(segments_of(scenario), pieces.mixes, fares, taken[:, leg], *work)
    capacity, nobody = int(scenario.capacity[leg]), np.zeros(len(pieces.customers))
    return EfficientSetProgram(pieces, frontiers, capacity, bump_cost[leg], nobody)


@cache_per_scenario
def choice_bound(scenario: Scenario) -> UpperBound:
    if len(scenario.leg_names) <= 1:
        return one_leg_bound(scenario_as_numpy(scenario))
    return _network_choice_bound(scenario_as_numpy(scenario), solve_cdlp(scenario).bids)
