"""A network whose customers choose, decomposed into a dynamic program for each leg.

Leg l solves the Bellman equation of `set_program`, with each fare taken net of prices π on the
other legs:

    ∂V_l/∂t = λ(t) E_π max_S [R(S) − Σ_{m ≠ l} π_m Q_m(S) − Q_l(S) c_l(t, n)].

Liu and van Ryzin (2008) fix π at the linear program's bid prices. A leg then believes that it can
send any number of customers to another flight, and so hardly minds its own load. Two things mend
that here:

- The others' prices are drawn from their own programs, as they rise and fall with their loads.
- Legs respond to each other. When one's price rises, so do those of the legs that take over its
  customers, both while the programs are solved and when the policy sells.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import FloatArray
from smdp_jax.revenue.policies.choice.efficient_sets import EfficientSets
from smdp_jax.revenue.policies.choice.leg_demand import COST_POINTS, DemandSteps, LegDemand
from smdp_jax.revenue.policies.choice.offer_search import OfferSearch
from smdp_jax.revenue.policies.choice.set_program import EfficientSetProgram
from smdp_jax.revenue.policies.choice.timeline import Timeline, segments_of
from smdp_jax.revenue.policies.dlp import build_linear_program
from smdp_jax.revenue.policies.lagrangian import leg_cancel_probabilities
from smdp_jax.revenue.scenario.scenario import Scenario

# These trade the noise in the legs' demand curves against the time to plan.
_ROUNDS = 5  # of measuring the demand curves, and solving the programs
_PHASES = 10
_WORK_PER_ROUND = 2e7  # searches × slots
_MIN_DRAWS = 2  # of the other legs' prices, for each phase and round
_MAX_DRAWS = 32
_RESPONSE_DRAWS = 8  # times as many, since the response is measured only once
_WORK_WORTH_COMPILING = 3e6  # searches × slots, in one round

# Prices vary more as departure nears, so a power above 1 makes the later phases shorter.
_PHASE_POWER = 1.5
# Relative noise in the first prices. The linear program's alone would leave many offers tied.
_INITIAL_PRICE_NOISE = 0.05


class Decomposition(NamedTuple):
    """The legs' solutions, at the edges of a timeline."""

    costs: list[FloatArray]  # for each leg, [pieces + 1, capacity + 1] money for one more seat
    usual_prices: FloatArray  # [pieces + 1, legs] the mean of those costs over the leg's loads
    response: FloatArray  # [legs, legs] of each leg's price to another's excess over the usual


def build_leg_programs(
    scenario: Scenario, timeline: Timeline, frontiers: Sequence[Sequence[EfficientSets]]
) -> list[EfficientSetProgram]:
    """The programs by which a policy sells, given frontiers by leg and then by phase."""
    if scenario.structure.cancels and not scenario.overbooking:
        cancelling = leg_cancel_probabilities(scenario, timeline.edges)
    else:
        cancelling = np.zeros((len(timeline.customers), len(scenario.capacity)))
    bump_cost = np.asarray(build_linear_program(scenario).bump_cost)
    return [
        EfficientSetProgram(
            timeline, by_phase, int(scenario.capacity[leg]), bump_cost[leg], cancelling[:, leg]
        )
        for leg, by_phase in enumerate(frontiers)
    ]


def decompose(
    scenario: Scenario, timeline: Timeline, search: OfferSearch, bids: FloatArray
) -> Decomposition:
    """Iterate between the legs' programs and the prices that they ask of each other.

    Args:
        scenario: A network with segments, on the host.
        timeline: The pieces of time at whose edges costs are wanted.
        search: How the best offer is found.
        bids: [legs] the linear program's bid prices, to start from.
    """
    cuts = 1 - np.linspace(1, 0, _PHASES + 1)[1:-1] ** _PHASE_POWER
    timeline, random = timeline.with_phases_between(cuts), np.random.default_rng(0)
    phases, legs = len(timeline.mixes), len(bids)
    work_per_draw = phases * legs * COST_POINTS * segments_of(scenario).weights.size
    draws = int(np.clip(_WORK_PER_ROUND // work_per_draw, _MIN_DRAWS, _MAX_DRAWS))
    compiled = work_per_draw * draws > _WORK_WORTH_COMPILING
    demand = LegDemand(scenario, search, timeline.mixes, compiled)
    response = demand.measure_response(bids, _RESPONSE_DRAWS * draws, random)

    prices = bids * random.lognormal(0, _INITIAL_PRICE_NOISE, (phases, draws, legs))
    steps = DemandSteps(np.zeros(()), np.zeros(()))
    for done in range(_ROUNDS):
        # A mean that weighs later rounds more damps their swings, and the noise of the draws.
        measured = demand.measure_steps(prices, response)
        steps = DemandSteps(
            steps.seats + (measured.seats - steps.seats) * 2 / (done + 2),
            steps.revenue + (measured.revenue - steps.revenue) * 2 / (done + 2),
        )
        leg_costs, usual_prices, drawn_prices = [], [], []
        for program in build_leg_programs(scenario, timeline, demand.frontiers(steps)):
            costs = program.solve().costs
            loads = program.load_distribution(costs)
            # A leg that is sold out counts at the cost of its last seat.
            finite_costs = np.where(np.isfinite(costs), costs, costs[:, -2:-1])
            leg_costs.append(costs)
            usual_prices.append(np.sum(loads * finite_costs, axis=1))
            drawn_prices.append(_draw_prices(timeline, costs, loads, draws, random))
        prices = np.stack(drawn_prices, axis=-1)
    return Decomposition(leg_costs, np.column_stack(usual_prices), response)


def _draw_prices(
    timeline: Timeline,
    costs: FloatArray,
    loads: FloatArray,
    draws: int,
    random: np.random.Generator,
) -> FloatArray:
    """[phases, draws] costs of a leg's next seat, as the customers of each phase meet them.

    The draws are a Latin hypercube over the time within the phase and the quantile of the load.
    """
    customers = timeline.customers + 1e-12
    in_phase = np.bincount(timeline.phase, customers)[:, None]
    evenly = (np.arange(draws) + 0.5) / draws
    piece = np.searchsorted(np.cumsum(customers), np.cumsum(in_phase, axis=0) - in_phase * evenly)
    strata = random.permuted(np.tile(np.arange(draws), (len(in_phase), 1)), axis=1)
    quantiles = (strata + random.random(strata.shape)) / draws
    count = np.sum(np.cumsum(loads[piece], axis=-1)[..., :-1] < quantiles[..., None], axis=-1)
    return costs[piece + 1, count]
