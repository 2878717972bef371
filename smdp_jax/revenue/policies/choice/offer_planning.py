"""Planning `dp`, `dlp` and `lagrangian` for a scenario whose customers choose.

All three give a `BestOfferPolicy`, and differ only in where its table of bid prices comes from.

| Method             | Bid prices                                                       |
|--------------------|------------------------------------------------------------------|
| `dp`               | The leg's dynamic program over its efficient sets                |
| `lagrangian`       | The same on one leg. On a network, the `decomposition` into legs |
| `dlp`              | Each leg's linear program, solved at every state                 |
"""

from collections.abc import Sequence

import numpy as np

from smdp_jax.base.host_types import BoolArray, FloatArray
from smdp_jax.revenue.interpolation import lerp, locate
from smdp_jax.revenue.policies.choice.cdlp import solve_cdlp
from smdp_jax.revenue.policies.choice.decomposition import build_leg_programs, decompose
from smdp_jax.revenue.policies.choice.efficient_sets import EfficientSets, efficient_sets
from smdp_jax.revenue.policies.choice.leg_demand import LegDemand
from smdp_jax.revenue.policies.choice.offer_policy import BestOfferPolicy
from smdp_jax.revenue.policies.choice.offer_search import OfferSearch, menu_search, tune_search
from smdp_jax.revenue.policies.choice.set_program import EfficientSetProgram
from smdp_jax.revenue.policies.choice.timeline import (
    Timeline,
    build_timeline,
    seats_taken,
    segments_of,
)
from smdp_jax.revenue.policies.lagrangian import build_leg_price_policy, count_table_rows
from smdp_jax.revenue.policies.plan_cache import cache_per_scenario
from smdp_jax.revenue.scenario.demand_curves import HorizonTable
from smdp_jax.revenue.scenario.scenario import Scenario, scenario_as_numpy

_MAX_MENU_SETS = 200  # of a leg's efficient sets, past which it is quicker to search

# The examples that a search is tuned on. More tune it more surely, and take longer.
_EXAMPLE_SLOTS = 100_000  # examples × slots
_MIN_EXAMPLES = 64
_MAX_EXAMPLES = 2_048
# Their bid prices need only cover what a policy may meet. They are shares of a leg's highest fare.
_EXAMPLE_LEVEL_POWER = 1.5  # of the uniform level that all legs share, which favours low prices
_EXAMPLE_LEG_DEVIATION = 0.25  # of each leg around that level
_EXAMPLE_MAX_FULL_SHARE = 0.3  # of the legs

_FLUID_PHASES = 12  # for `dlp`: more follow the mix of customers more closely, and take longer
_TIE_BREAK = 1e-3  # the share by which `dlp` moves a price, so that tied offers come apart


def plan_offers(scenario: Scenario, method: str) -> BestOfferPolicy:
    """Plan "dp", "dlp" or "lagrangian" for a scenario with segments."""
    host = scenario_as_numpy(scenario)
    rows, search = count_table_rows(host), build_offer_search(scenario)
    timeline = build_timeline(host, rows)
    usual_prices = response = None
    if method == "dlp":
        leg_costs = [_fluid_costs(program) for program in _fluid_programs(scenario, timeline)]
    elif len(host.capacity) == 1:
        (program,) = build_leg_programs(host, timeline, [leg_efficient_sets(host, timeline)])
        leg_costs = [program.solve().costs]
    else:
        legs = decompose(host, timeline, search, solve_cdlp(scenario).bids)
        leg_costs, response = legs.costs, legs.response
        usual_prices = HorizonTable(_resample(timeline.edges, legs.usual_prices, rows))

    counts = host.structure.typical_seats + 1
    table = np.zeros((rows + 1, len(leg_costs), counts), np.float32)
    for leg, costs in enumerate(leg_costs):
        # Without overbooking, the cost on a full leg is infinite, and is never read.
        costs = _resample(timeline.edges, costs if host.overbooking else costs[:, :-1], rows)
        table[:, leg] = np.pad(costs, ((0, 0), (0, counts - costs.shape[1])), mode="edge")
    return BestOfferPolicy(build_leg_price_policy(scenario, table), search, usual_prices, response)


@cache_per_scenario
def build_offer_search(scenario: Scenario) -> OfferSearch:
    """How a policy finds its offers: among a leg's efficient sets, or else by a tuned search."""
    scenario = scenario_as_numpy(scenario)
    segments, timeline = segments_of(scenario), build_timeline(scenario)
    if len(scenario.capacity) == 1:
        menu = distinct_sets(leg_efficient_sets(scenario, timeline))
        if len(menu) <= _MAX_MENU_SETS:
            return menu_search(segments, menu)
    random = np.random.default_rng(0)
    examples = int(np.clip(_EXAMPLE_SLOTS // segments.weights.size, _MIN_EXAMPLES, _MAX_EXAMPLES))
    margins = _draw_example_margins(scenario, examples, random)
    return tune_search(segments, timeline.mixes[random.choice(timeline.phase, examples)], margins)


def leg_efficient_sets(scenario: Scenario, timeline: Timeline) -> list[EfficientSets]:
    """The efficient sets of a scenario of one leg, in each phase."""
    taken = seats_taken(scenario)[:, 0]
    return efficient_sets(segments_of(scenario), timeline.mixes, scenario.net_fare, taken)


def distinct_sets(frontiers: Sequence[EfficientSets]) -> BoolArray:
    """[sets, classes] the widest first, so that a tie leaves open what does no harm."""
    return np.unique(np.vstack([frontier.sets for frontier in frontiers]), axis=0)[::-1]


def _draw_example_margins(
    scenario: Scenario, examples: int, random: np.random.Generator
) -> FloatArray:
    """[examples, classes] at bid prices of all sizes, with some legs free and some full."""
    shape = examples, len(scenario.capacity)
    fare_per_leg = scenario.net_fare / scenario.uses.sum(axis=1)
    highest_fares = np.max(fare_per_leg[:, None] * scenario.uses, axis=0)
    common_level = random.random((examples, 1)) ** _EXAMPLE_LEVEL_POWER
    levels = common_level + _EXAMPLE_LEG_DEVIATION * random.normal(size=shape)
    bids = levels.clip(0) * highest_fares
    is_full = random.random(shape) < _EXAMPLE_MAX_FULL_SHARE * random.random((examples, 1))
    sold_out = is_full @ scenario.uses.T > 0
    return np.where(sold_out, 0, scenario.net_fare - bids @ seats_taken(scenario).T)


def _fluid_programs(scenario: Scenario, timeline: Timeline) -> list[EfficientSetProgram]:
    """Each leg's program, with the others' seats just under their bid prices, so that they sell."""
    host, timeline = scenario_as_numpy(scenario), timeline.at_most(_FLUID_PHASES)
    legs = len(host.capacity)
    if legs == 1:
        return build_leg_programs(host, timeline, [leg_efficient_sets(host, timeline)])
    demand = LegDemand(host, build_offer_search(scenario), timeline.mixes, compiled=False)
    prices = np.tile((1 - _TIE_BREAK) * solve_cdlp(scenario).bids, (len(timeline.mixes), 1, 1))
    steps = demand.measure_steps(prices, response=np.zeros((legs, legs)))
    return build_leg_programs(host, timeline, demand.frontiers(steps))


def _fluid_costs(program: EfficientSetProgram) -> FloatArray:
    """[pieces + 1, capacity + 1] the dual of one leg's linear program, at every state.

    Mean demand fills the seats from the highest marginal fare down, and the dual is the fare at
    which they run out. The program makes that offer for only part of the time. So the cost falls
    slightly across each fare's demand, and the policy makes the offer while that part is over half.
    """
    timeline, frontiers = program.timeline, program.frontiers
    all_fares = np.concatenate([frontier.marginal_fares for frontier in frontiers])
    negated_fares, rank = np.unique(-all_fares.astype(np.float32), return_inverse=True)
    fares = -negated_fares  # falling

    # [phases, fares + 1] the seats that a customer takes at each fare. Column 0 stays empty.
    phase = np.repeat(np.arange(len(frontiers)), [len(f.seats) - 1 for f in frontiers])
    seats = np.zeros((len(frontiers), len(fares) + 1))
    np.add.at(seats, (phase, rank + 1), np.concatenate([np.diff(f.seats) for f in frontiers]))
    # The seats wanted at each fare or above: in each piece, and then from each edge on.
    wanted = np.cumsum(timeline.customers[:, None] * seats[timeline.phase], axis=1)
    wanted_to_come = np.vstack([np.cumsum(wanted[::-1], axis=0)[::-1], np.zeros(len(fares) + 1)])
    corner_costs = np.append(np.outer(fares, [1 + _TIE_BREAK, 1 - _TIE_BREAK]), 0)

    # Without overbooking, the count is of live bookings, of which only this share will stay. A sale
    # still to come has, on average, half as long in which to cancel.
    staying = np.append(np.exp(-np.cumsum(program.cancel_probability[::-1])[::-1]), 1)
    counts, costs = np.arange(program.capacity + 1), []
    for seats_wanted, share in zip(wanted_to_come, staying, strict=True):
        sales_left = (program.capacity - share * (counts + 0.5)) / ((1 + share) / 2)
        costs.append(np.interp(sales_left, np.repeat(seats_wanted, 2)[1:], corner_costs))
    return np.minimum(np.where(counts < program.capacity, costs, np.inf), program.bump_cost)


def _resample(edges: FloatArray, values: FloatArray, rows: int) -> FloatArray:
    """From [pieces + 1, columns] values at the edges to [rows + 1, columns] at even steps."""
    position = np.interp(np.linspace(0, 1, rows + 1), edges, np.arange(len(edges)))
    piece, fraction = locate(position, len(edges) - 1)
    return lerp(values[piece], values[piece + 1], fraction[:, None])
