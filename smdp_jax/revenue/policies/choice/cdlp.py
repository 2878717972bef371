"""The choice-based linear program: for how long to make each offer, if sales equal their means.

After Gallego et al. (2004) and Bront, Méndez-Díaz and Vulcano (2009). There is a variable for every
subset of the classes, so only those that would raise the value are generated, market by market.
"""

from typing import Any, NamedTuple

import numpy as np

from smdp_jax.base.errors import RunError
from smdp_jax.revenue.policies.choice.exact_offers import best_offers
from smdp_jax.revenue.policies.choice.markets import markets_of
from smdp_jax.revenue.policies.choice.offer_search import (
    LocalSearch,
)
from smdp_jax.revenue.policies.choice.timeline import (
    build_timeline,
    segments_of,
)
from smdp_jax.revenue.policies.dlp import LinearProgram, linear_program
from smdp_jax.revenue.policies.plan_cache import cache_per_scenario
from smdp_jax.revenue.scenario.scenario import Scenario, scenario_as_numpy
from smdp_jax.revenue.scenario.segments import Segments

_MOST_PHASES = 60
_MOST_SLOTS = 10_000  # in all phases together, unless one phase has more
_MOST_ROUNDS = 300
_MOST_PROOFS = 20
_SMOOTHING = np.array([0, 0.5, 0.85])  # bids are also tried this far back toward the best so far
_GAP = 1e-9  # of the value, at which the program counts as solved
_ROUGH_GAP = 1e-4  # where a market is too large for its best offer to be proved


class CdlpSolution(NamedTuple):
    value: float  # of the best mix of the offers that were generated
    bids: np.ndarray  # [L] the duals of the legs' seats


def solve_choice_program(scenario: Scenario) -> CdlpSolution:
    segments, program = segments_of(scenario), linear_program(scenario)
    most = int(np.clip(_MOST_SLOTS // segments.weights.size, 1, _MOST_PHASES))
    customers = build_timeline(scenario).at_most(most).by_phase
    master = _Master(segments, customers, program, scenario.capacity)
    bids = centre = np.zeros(len(scenario.capacity))
    offers = np.ones((len(_SMOOTHING), len(customers), segments.classes), bool)
    lowest, gap, proofs = np.inf, _GAP, 0
    for _ in range(_MOST_ROUNDS):
        trials = bids + _SMOOTHING[:, None] * (centre - bids)
        margins = (program.fares - trials @ program.seats_taken.T)[:, None]
        offers = _climb(segments, customers, margins, offers & (margins > 0))
        values = np.sum(segments.sales(customers, offers) * margins, axis=(1, 2))
        values += trials @ scenario.capacity
        if values.min() < lowest:
            lowest, centre = values.min(), trials[values.argmin()]
        if not master.add(offers, gap):
            proofs += 1
            best = best_offers(segments, customers, np.tile(margins[0], (len(customers), 1)), 2e7)
            offers[:] = best.offers
            if np.any(best.bounds > best.gains):
                gap, proofs = _ROUGH_GAP, proofs + _MOST_PROOFS // 4
            if proofs > _MOST_PROOFS or not master.add(best.offers[None], gap):
                break
        bids = master.solve()
    return CdlpSolution(master.value, bids)


def _climb(segments: Segments, customers: np.ndarray, margins: np.ndarray, offers: Any) -> Any:
    """[N, P, K] offers that no single change improves, from those given."""
    margins = np.repeat(margins[:, 0], len(customers), axis=0)
    local = LocalSearch(segments, np.tile(customers, (len(offers), 1)).T, margins.T)
    found = offers.reshape(margins.shape).T.astype(float)
    for _ in range(segments.classes):
        if np.array_equal(found, found := local.improved(found)):
            break
    return found.T.reshape(offers.shape) > 0


class _Master:
    """The program over the offers so far. A column is one market's offer throughout one phase."""

    def __init__(
        self, segments: Segments, customers: np.ndarray, program: LinearProgram, seats: np.ndarray
    ) -> None:
        self.segments, self.customers, self.program, self.seats = (
            segments,
            customers,
            program,
            seats,
        )
        self.markets = markets_of(segments)
        self.value, self.bids = 0.0, np.zeros(len(seats))
        self.worth = np.zeros((len(customers), len(self.markets.members)))  # the duals of time
        self.rows, self.revenue = np.zeros(0, int), np.zeros(0)
        self.taken = np.zeros((0, len(seats)))

    def add(self, offers: np.ndarray, gap: float) -> bool:
        """Keep what would raise the value of [N, P, K] offers, if that is over `gap` in all."""
        segments, (fares, taken, _) = self.segments, self.program
        chances = self.customers[..., None] * segments.chances(offers)
        margins = (fares - taken @ self.bids)[segments.products]
        excess = self.markets.totals(np.sum(chances * margins, axis=-1).T).T - self.worth
        if np.maximum(excess.max(axis=0), 0).sum() <= gap * self.value:
            return False
        trial, phase, market = np.nonzero(excess > gap * self.value / self.worth.size)
        members = self.markets.members[market]
        sales = chances[trial[:, None], phase[:, None], members] * (members >= 0)[..., None]
        sales, products = sales.reshape(len(trial), -1), segments.products[members]
        products = products.reshape(sales.shape)
        used = [np.sum(sales * leg[products], axis=1) for leg in taken.T]
        columns = [phase * self.worth.shape[1] + market, np.sum(sales * fares[products], axis=1)]
        new = np.unique(np.column_stack(columns + used), axis=0)
        self.rows = np.append(self.rows, new[:, 0].astype(int))
        self.revenue = np.append(self.revenue, new[:, 1])
        self.taken = np.vstack([self.taken, new[:, 2:]])
        return True

    def solve(self) -> np.ndarray:
        from scipy import optimize, sparse

        legs, count, bump_cost = len(self.seats), len(self.rows), self.program.bump_cost
        money, bumping = self.program.fares.mean() or 1.0, np.isfinite(bump_cost)
        time = (np.ones(count), (self.rows, np.arange(count)))
        blocks = [
            [sparse.coo_array(self.taken.T), sparse.coo_array(-np.eye(legs)[:, bumping])],
            [sparse.coo_array(time, shape=(self.worth.size, count)), None],
        ]
        result = optimize.linprog(
            np.append(-self.revenue, bump_cost[bumping]) / money,
            A_ub=sparse.block_array(blocks),
            b_ub=np.append(self.seats, np.ones(self.worth.size)),
            method="highs-ds",
            options={"presolve": False, "dual_feasibility_tolerance": 1e-9},
        )
        if not result.success:
            raise RunError(f"the choice-based linear program was not solved: {result.message}")
        duals = np.maximum(-money * result.ineqlin.marginals, 0)
        self.value, self.bids = -money * result.fun, np.minimum(duals[:legs], bump_cost)
        self.worth = duals[legs:].reshape(self.worth.shape)
        return self.bids


@cache_per_scenario
def solve_cdlp(scenario: Scenario) -> CdlpSolution:
    return solve_choice_program(scenario_as_numpy(scenario))
