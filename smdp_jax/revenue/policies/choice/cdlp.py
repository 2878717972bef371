"""The choice-based deterministic linear program: for how long to make each offer.

If sales equal their means, and x(S) is the share of a phase for which the set S is offered, it is

    maximise    Σ_S R(S) x(S) − Σ_l b_l z_l
    subject to  Σ_S Q_l(S) x(S) − z_l ≤ seats_l,     Σ_S x(S) ≤ 1 in each phase and market,

where R is revenue, Q_l the seats taken on leg l, z_l its denied boardings and b_l their cost
(Gallego et al., 2004). There is a variable for every subset of the classes, so the program is
solved by column generation (Bront, Méndez-Díaz and Vulcano, 2009). A local search proposes offers,
and only when it finds none that helps is the exact search asked to prove that there is none.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import BoolArray, FloatArray
from smdp_jax.base.types import SomeArray
from smdp_jax.revenue.linear_programs import solve_linear_program
from smdp_jax.revenue.policies.choice.exact_offers import best_offers
from smdp_jax.revenue.policies.choice.markets import find_markets
from smdp_jax.revenue.policies.choice.offer_search import LocalSearch
from smdp_jax.revenue.policies.choice.timeline import build_timeline, segments_of
from smdp_jax.revenue.policies.dlp import LinearProgram, build_linear_program
from smdp_jax.revenue.policies.plan_cache import cache_per_scenario
from smdp_jax.revenue.scenario.scenario import Scenario, scenario_as_numpy
from smdp_jax.revenue.scenario.segments import Segments

# Limits on the time taken. Any bid prices give a valid bound, so stopping early only loosens it.
_MAX_PHASES = 60
_MAX_SLOTS = 10_000  # in all phases together, unless one phase has more
_MAX_ROUNDS = 300
_MAX_PROOFS = 20  # calls of the exact search
_PROOF_WORK = 2e7  # for each of them
_FAILED_PROOF_PENALTY = _MAX_PROOFS // 4  # one that runs out of work counts as so many more

# Duals swing from round to round, so offers are also sought at bid prices that lie this far back
# towards the best so far.
_SMOOTHING = np.array([0, 0.5, 0.85])
_GAP = 1e-9  # of the value, at which the program counts as solved
_ROUGH_GAP = 1e-4  # the same, where a market is too large for its best offer to be proved


class CdlpSolution(NamedTuple):
    """The solution of the choice-based linear program."""

    value: float  # money, from the best mix of the offers that were generated
    bids: FloatArray  # [legs] money: the duals of the seats


@cache_per_scenario
def solve_cdlp(scenario: Scenario) -> CdlpSolution:
    """Solve the program of a scenario with segments."""
    scenario = scenario_as_numpy(scenario)
    segments, program = segments_of(scenario), build_linear_program(scenario)
    max_phases = int(np.clip(_MAX_SLOTS // segments.weights.size, 1, _MAX_PHASES))
    customers = build_timeline(scenario).at_most(max_phases).customers_by_phase
    master = _MasterProgram(segments, customers, program, scenario.capacity)

    offers = np.ones((len(_SMOOTHING), len(customers), segments.classes), bool)
    best_bids, lowest_dual_value = master.bids, np.inf
    gap, proofs = _GAP, 0
    for _ in range(_MAX_ROUNDS):
        trial_bids = master.bids + _SMOOTHING[:, None] * (best_bids - master.bids)
        margins = (program.fares - trial_bids @ program.seats_taken.T)[:, None]
        offers = _improve_offers(segments, customers, margins, offers & (margins > 0))
        dual_values = np.sum(segments.sales(customers, offers) * margins, axis=(1, 2))
        dual_values += trial_bids @ scenario.capacity
        if dual_values.min() < lowest_dual_value:
            lowest_dual_value, best_bids = dual_values.min(), trial_bids[dual_values.argmin()]

        if not master.add_columns(offers, gap):
            proofs += 1
            unsmoothed_margins = np.tile(margins[0], (len(customers), 1))
            exact = best_offers(segments, customers, unsmoothed_margins, _PROOF_WORK)
            offers[:] = exact.offers
            if np.any(exact.bounds > exact.gains):
                gap, proofs = _ROUGH_GAP, proofs + _FAILED_PROOF_PENALTY
            if proofs > _MAX_PROOFS or not master.add_columns(exact.offers[None], gap):
                break
        master.solve()
    return CdlpSolution(master.value, master.bids)


def _improve_offers(
    segments: Segments, customers: FloatArray, margins: FloatArray, offers: BoolArray
) -> BoolArray:
    """Climb from [trials, phases, classes] offers until no single change improves them.

    `customers` are [phases, segments], and `margins` are [trials, 1, classes].
    """
    trials, phases, classes = offers.shape
    problem_margins = np.repeat(margins[:, 0], phases, axis=0)
    local = LocalSearch(segments, np.tile(customers, (trials, 1)).T, problem_margins.T)
    current = offers.reshape(-1, classes).T.astype(float)
    for _ in range(classes):
        improved = np.asarray(local.improve(current))
        if np.array_equal(current, improved):
            break
        current = improved
    return current.T.reshape(offers.shape) > 0


class _MasterProgram:
    """The program over the offers so far. A column is one market's offer throughout one phase."""

    def __init__(
        self, segments: Segments, customers: FloatArray, program: LinearProgram, seats: SomeArray
    ) -> None:
        self.segments = segments
        self.customers = customers  # [phases, segments]
        self.program = program
        self.seats = seats  # [legs]
        self.markets = find_markets(segments)

        # The columns.
        self.time_row = np.zeros(0, int)  # [columns] phase × markets + market
        self.revenue = np.zeros(0)  # [columns]
        self.seats_taken = np.zeros((0, len(seats)))  # [columns, legs]

        # The last solution.
        self.value = 0.0
        self.bids = np.zeros(len(seats))  # [legs]
        self.time_duals = np.zeros((len(customers), len(self.markets.members)))  # [phases, markets]

    def add_columns(self, offers: BoolArray, gap: float) -> bool:
        """Add those of [trials, phases, classes] offers that have a positive reduced profit.

        Returns:
            Whether any were added. None is unless together they could raise the value by `gap`.
        """
        segments, program = self.segments, self.program
        sales = self.customers[..., None] * segments.purchase_probabilities(offers)
        margins = (program.fares - program.seats_taken @ self.bids)[segments.products]
        gains = self.markets.totals(np.sum(sales * margins, axis=-1).T).T
        reduced_profit = gains - self.time_duals  # [trials, phases, markets]
        if np.maximum(reduced_profit.max(axis=0), 0).sum() <= gap * self.value:
            return False

        trial, phase, market = np.nonzero(reduced_profit > gap * self.value / self.time_duals.size)
        members = self.markets.members[market]
        sales = sales[trial[:, None], phase[:, None], members] * (members >= 0)[..., None]
        sales = sales.reshape(len(trial), -1)  # [new columns, the market's slots]
        products = segments.products[members].reshape(sales.shape)
        time_row = phase * self.time_duals.shape[1] + market
        revenue = np.sum(sales * program.fares[products], axis=1)
        seats_taken = np.column_stack(
            [np.sum(sales * on_leg[products], axis=1) for on_leg in program.seats_taken.T]
        )
        # Several trials often find the same offer.
        keys = np.column_stack([time_row, revenue, seats_taken])
        _, distinct = np.unique(keys, axis=0, return_index=True)
        self.time_row = np.append(self.time_row, time_row[distinct])
        self.revenue = np.append(self.revenue, revenue[distinct])
        self.seats_taken = np.vstack([self.seats_taken, seats_taken[distinct]])
        return True

    def solve(self) -> None:
        """Update the value and the duals."""
        from scipy import sparse

        legs, columns, bump_cost = len(self.seats), len(self.revenue), self.program.bump_cost
        may_bump = np.isfinite(bump_cost)
        time_used = sparse.coo_array(
            (np.ones(columns), (self.time_row, np.arange(columns))),
            shape=(self.time_duals.size, columns),
        )
        usage = [
            [sparse.coo_array(self.seats_taken.T), sparse.coo_array(-np.eye(legs)[:, may_bump])],
            [time_used, None],
        ]
        solution = solve_linear_program(
            np.append(self.revenue, -bump_cost[may_bump]),
            sparse.block_array(usage),
            np.append(self.seats, np.ones(self.time_duals.size)),
            money_unit=self.program.money_unit,
            method="highs-ds",
            options={"presolve": False, "dual_feasibility_tolerance": _GAP},
            name="the choice-based linear program",
        )
        duals = np.maximum(solution.duals, 0)
        self.value = solution.value
        self.bids = np.minimum(duals[:legs], bump_cost)
        self.time_duals = duals[legs:].reshape(self.time_duals.shape)
