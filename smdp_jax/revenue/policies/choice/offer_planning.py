"""`dp`, `dlp`, `lagrangian` and the bound, for a scenario with segments."""

from collections.abc import Sequence

import numpy as np

from smdp_jax.revenue.policies.choice.cdlp import solve_cdlp
from smdp_jax.revenue.policies.choice.decomposition import decompose, leg_programs
from smdp_jax.revenue.policies.choice.efficient_sets import EfficientSets, efficient_sets
from smdp_jax.revenue.policies.choice.leg_demand import LegDemand
from smdp_jax.revenue.policies.choice.offer_policy import BestOfferPolicy
from smdp_jax.revenue.policies.choice.offer_search import OfferSearch, menu_search, tuned_search
from smdp_jax.revenue.policies.choice.set_program import EfficientSetProgram
from smdp_jax.revenue.policies.choice.timeline import (
    Timeline,
    build_timeline,
    seats_taken,
    segments_of,
)
from smdp_jax.revenue.policies.lagrangian import leg_price_policy, table_rows
from smdp_jax.revenue.policies.plan_cache import cache_per_scenario
from smdp_jax.revenue.scenario.demand_curves import HorizonTable
from smdp_jax.revenue.scenario.scenario import Scenario, scenario_as_numpy

_LONGEST_MENU = 200  # of a leg's efficient sets, past which it is quicker to search
_EXAMPLES = 64, 2_048  # that a search is tuned on: the least and the most
_EXAMPLE_SLOTS = 100_000
_FLUID_PHASES = 12
_TILT = 1e-3


def plan_offers(given: Scenario, method: str) -> BestOfferPolicy:
    """On one leg, "lagrangian" is "dp"."""
    scenario = scenario_as_numpy(given)
    rows, search = table_rows(scenario), build_offer_search(given)
    pieces = build_timeline(scenario, rows)
    usual = response = None
    if method == "dlp":
        costs = [_fluid_costs(program) for program in _fluid_programs(given, pieces)]
    elif len(scenario.capacity) == 1:
        costs = [
            leg_programs(scenario, pieces, [leg_efficient_sets(scenario, pieces)])[0].solve()[1]
        ]
    else:
        costs, means, response = decompose(scenario, pieces, search, solve_cdlp(given).bids)
        usual = HorizonTable(_on_rows(pieces.edges, means, rows))
    table = np.zeros((rows + 1, len(costs), scenario.structure.typical_seats + 1), np.float32)
    for leg, own in enumerate(costs):
        own = _on_rows(pieces.edges, own if scenario.overbooking else own[:, :-1], rows)
        table[:, leg] = np.pad(own, ((0, 0), (0, table.shape[2] - own.shape[1])), mode="edge")
    return BestOfferPolicy(leg_price_policy(given, table), search, usual, response)


@cache_per_scenario
def build_offer_search(given: Scenario) -> OfferSearch:
    """How a policy finds its offers: among a leg's efficient sets, or else by a tuned search."""
    scenario = scenario_as_numpy(given)
    segments, pieces, taken = segments_of(scenario), build_timeline(scenario), seats_taken(scenario)
    if taken.shape[1] == 1:
        menu = distinct_sets(leg_efficient_sets(scenario, pieces))
        if len(menu) <= _LONGEST_MENU:
            return menu_search(segments, menu)
    # Bid prices of all sizes, with a level in common, and with some legs free and some full.
    random = np.random.default_rng(0)
    count = int(np.clip(_EXAMPLE_SLOTS // segments.weights.size, *_EXAMPLES))
    shape = count, taken.shape[1]
    parts = scenario.net_fare / scenario.uses.sum(axis=1)
    levels = random.random((count, 1)) ** 1.5 + 0.25 * random.normal(size=shape)
    bids = levels.clip(0) * np.max(parts[:, None] * scenario.uses, axis=0)
    full = (random.random(shape) < 0.3 * random.random((count, 1))) @ scenario.uses.T > 0
    margins = np.where(full, 0, scenario.net_fare - bids @ taken.T)
    return tuned_search(segments, pieces.mixes[random.choice(pieces.phase, count)], margins)


def leg_efficient_sets(scenario: Scenario, pieces: Timeline) -> list[EfficientSets]:
    """The efficient sets of a scenario of one leg, in each phase."""
    taken = seats_taken(scenario)[:, 0]
    return efficient_sets(segments_of(scenario), pieces.mixes, scenario.net_fare, taken)


def distinct_sets(frontiers: Sequence[EfficientSets]) -> np.ndarray:
    """[M, K] the widest first, so that a tie leaves open what does no harm."""
    return np.unique(np.vstack([frontier.sets for frontier in frontiers]), axis=0)[::-1]


def _fluid_programs(given: Scenario, pieces: Timeline) -> list[EfficientSetProgram]:
    """With the other legs' seats at just under the linear program's bids, so that they sell."""
    scenario, pieces = scenario_as_numpy(given), pieces.at_most(_FLUID_PHASES)
    legs = len(scenario.capacity)
    if legs == 1:
        return leg_programs(scenario, pieces, [leg_efficient_sets(scenario, pieces)])
    demand = LegDemand(scenario, build_offer_search(given), pieces.mixes, compiled=False)
    prices = np.tile((1 - _TILT) * solve_cdlp(given).bids, (len(pieces.mixes), 1, 1))
    steps = demand.steps(prices, np.zeros((legs, legs)))
    return leg_programs(scenario, pieces, demand.frontiers(steps))


def _fluid_costs(program: EfficientSetProgram) -> np.ndarray:
    """[N + 1, capacity + 1] the linear program's dual for one leg, solved anew at every state.

    It is the marginal fare of the set that the seats left just run to. The program makes that offer
    for part of the time, so a slight tilt has the policy make it while that part is over a half.
    """
    pieces, frontiers = program.timeline, program.frontiers
    margins = np.concatenate([each.marginal_fares for each in frontiers])
    fares, rank = np.unique(-margins.astype(np.float32), return_inverse=True)
    phase = np.repeat(np.arange(len(frontiers)), [len(each.seats) - 1 for each in frontiers])
    seats = np.zeros((len(frontiers), len(fares) + 1))
    np.add.at(seats, (phase, rank + 1), np.concatenate([np.diff(f.seats) for f in frontiers]))
    wanted = np.cumsum(pieces.customers[:, None] * seats[pieces.phase], axis=1)
    to_come = np.vstack([np.cumsum(wanted[::-1], axis=0)[::-1], np.zeros(len(fares) + 1)])
    corners = np.append(np.outer(-fares, [1 + _TILT, 1 - _TILT]), 0)
    # Without overbooking, seats are those of live bookings, of which some will leave.
    staying = np.append(np.exp(-np.cumsum(program.leaving[::-1])[::-1]), 1)
    counts, costs = np.arange(program.capacity + 1), []
    for row, share in zip(to_come, staying, strict=True):
        left = (program.capacity - share * (counts + 0.5)) / ((1 + share) / 2)
        costs.append(np.interp(left, np.repeat(row, 2)[1:], corners))
    return np.minimum(np.where(counts < program.capacity, costs, np.inf), program.bump_cost)


def _on_rows(edges: np.ndarray, values: np.ndarray, rows: int) -> np.ndarray:
    """[N + 1, ...] values at the edges, as [rows + 1, ...] at even steps."""
    position = np.interp(np.linspace(0, 1, rows + 1), edges, np.arange(len(edges)))
    row = np.minimum(position.astype(int), len(edges) - 2)
    return values[row] + (position - row)[:, None] * (values[row + 1] - values[row])
