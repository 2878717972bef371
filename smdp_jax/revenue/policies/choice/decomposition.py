"""A network under choice, as a dynamic program for each leg.

A leg's program needs a price for the seats of all other legs. Liu and van Ryzin (2008) fix those at
the linear program's. A leg then believes that it can send any number of customers to another
flight, and so hardly minds its own load. Two things mend that here:

- The others' prices are drawn from their own programs, as they rise and fall with their loads.
- Legs respond to each other. When one grows dear, so do those that take over its customers, both
  while the programs are solved and when the policy sells.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from smdp_jax.revenue.policies.choice.efficient_sets import EfficientSets
from smdp_jax.revenue.policies.choice.leg_demand import COSTS, LegDemand
from smdp_jax.revenue.policies.choice.offer_search import OfferSearch
from smdp_jax.revenue.policies.choice.set_program import EfficientSetProgram
from smdp_jax.revenue.policies.choice.timeline import Timeline, segments_of
from smdp_jax.revenue.policies.lagrangian import leaving_rates
from smdp_jax.revenue.scenario.scenario import Scenario

_ROUNDS = 5
_STRETCHES = 10
_DRAWS = 2, 32  # of the other legs' prices, for each stretch and round: the least and the most
_WORK = 2e7  # searches × slots, in one round
_WORTH_COMPILING = 3e6  # searches × slots, in one round
_FIRST_SPREAD = 0.05  # of the linear program's bids, which alone would leave many offers tied


class Decomposition(NamedTuple):
    costs: list[np.ndarray]  # for each leg, [N + 1, capacity + 1] of one more seat
    usual: np.ndarray  # [N + 1, L] the mean of those costs over the leg's loads
    response: np.ndarray  # [L, L] of each leg's price to another's excess over the usual


def leg_programs(
    scenario: Scenario, timeline: Timeline, frontiers: Sequence[Sequence[EfficientSets]]
) -> list[EfficientSetProgram]:
    """The programs by which a policy sells, from each leg's frontiers."""
    edges = timeline.edges
    leaving = np.zeros((len(edges) - 1, len(scenario.capacity)))
    if scenario.structure.cancels and not scenario.overbooking:
        rates = leaving_rates(scenario, (edges[:-1] + edges[1:]) / 2)
        leaving = np.minimum(rates * np.diff(edges)[:, None], 0.5)
    bump_cost = scenario.bump_cost + (0 if scenario.overbooking else np.inf)
    return [
        EfficientSetProgram(
            timeline, own, int(scenario.capacity[leg]), bump_cost[leg], leaving[:, leg]
        )
        for leg, own in enumerate(frontiers)
    ]


def decompose(
    scenario: Scenario, timeline: Timeline, search: OfferSearch, bids: np.ndarray
) -> Decomposition:
    """Starting from the linear program's [L] bids."""
    # Prices spread out as departure nears, so stretches grow shorter.
    cuts = 1 - np.linspace(1, 0, _STRETCHES + 1)[1:-1] ** 1.5
    timeline, random = timeline.in_stretches(cuts), np.random.default_rng(0)
    size = len(timeline.mixes) * len(bids) * COSTS * segments_of(scenario).weights.size
    draws = int(np.clip(_WORK // size, *_DRAWS))
    demand = LegDemand(scenario, search, timeline.mixes, size * draws > _WORTH_COMPILING)
    response = demand.response(bids, 8 * draws, random)
    prices = bids * random.lognormal(0, _FIRST_SPREAD, (len(timeline.mixes), draws, len(bids)))
    steps = np.zeros(())
    for round_ in range(_ROUNDS):
        # Averaging over rounds damps their swings, and the noise of the draws.
        steps = steps + (demand.steps(prices, response) - steps) * 2 / (round_ + 2)
        costs, usual, drawn = [], [], []
        for program in leg_programs(scenario, timeline, demand.frontiers(steps)):
            costs.append(program.solve()[1])
            loads = program.loads(costs[-1])
            asked = np.where(np.isfinite(costs[-1]), costs[-1], costs[-1][:, -2:-1])
            usual.append(np.sum(loads * asked, axis=1))
            drawn.append(_draw_prices(timeline, costs[-1], loads, draws, random))
        prices = np.stack(drawn, axis=-1)
    return Decomposition(costs, np.column_stack(usual), response)


def _draw_prices(
    timeline: Timeline,
    costs: np.ndarray,
    loads: np.ndarray,
    draws: int,
    random: np.random.Generator,
) -> np.ndarray:
    """[P, draws] costs of the leg's next seat, as customers spread over each phase meet them."""
    ends = np.cumsum(timeline.customers + 1e-12)
    sizes = np.bincount(timeline.phase, timeline.customers + 1e-12)[:, None]
    evenly = (np.arange(draws) + 0.5) / draws
    piece = np.searchsorted(ends, np.cumsum(sizes, axis=0) - sizes * evenly)
    strata = random.permuted(np.tile(np.arange(draws), (len(sizes), 1)), axis=1)
    levels = (strata + random.random(strata.shape)) / draws
    below = np.cumsum(loads[piece], axis=-1)[..., :-1] < levels[..., None]
    return costs[piece + 1, below.sum(axis=-1)]
