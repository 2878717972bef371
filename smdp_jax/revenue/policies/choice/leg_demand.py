"""Each leg's demand curve in a network whose customers choose.

A leg's own dynamic program needs an efficient frontier: the seats that customers take, and the
money that they bring, as its seats grow cheaper. On a network that depends on the other legs'
prices too. So the frontier is measured: put prices on all the legs, make the best offer, and see
what one customer buys.
"""

from typing import NamedTuple, TypeVar

import jax
import numpy as np

from smdp_jax.base.host_types import FloatArray
from smdp_jax.base.types import SomeArray
from smdp_jax.revenue.policies.choice.efficient_sets import EfficientSets, keep_efficient
from smdp_jax.revenue.policies.choice.offer_search import OfferSearch
from smdp_jax.revenue.policies.choice.timeline import seats_taken, segments_of
from smdp_jax.revenue.scenario.scenario import Scenario
from smdp_jax.revenue.scenario.segments import Segments

ArrayT = TypeVar("ArrayT", np.ndarray, jax.Array)

COST_POINTS = 25  # on each demand curve: more trace it more finely, and take longer
_CHUNK_SIZE = 100_000  # searches × slots at once, which bounds the memory
_PRICE_CHANGE = 0.1  # of a leg's highest fare: the scale at which `measure_response` differences
# A class that hardly ever shows would otherwise stretch the grid of costs without limit.
_MIN_SEATS_PER_SALE = 0.05


class DemandSteps(NamedTuple):
    """What each step down a leg's grid of costs adds, for one customer."""

    seats: FloatArray  # [legs, phases, COST_POINTS − 1] on that leg
    revenue: FloatArray  # the same shape: money, net of the other legs' prices


class LegDemand(NamedTuple):
    """Measures the legs' demand curves."""

    scenario: Scenario  # on the host
    search: OfferSearch
    mixes: FloatArray  # [phases, segments]
    compiled: bool  # whether to search in JAX, which pays only on a large network

    @property
    def highest_fares(self) -> FloatArray:
        """[legs] the most that a seat can bring."""
        taken = np.asarray(seats_taken(self.scenario))
        fares = np.asarray(self.scenario.net_fare)[:, None] * (taken > 0)
        return (fares / np.maximum(taken, _MIN_SEATS_PER_SALE)).max(axis=0) + 1e-30

    @property
    def closing_price(self) -> float:
        """A price at which no seat sells, even to a class that takes very little of one."""
        return (1 / _MIN_SEATS_PER_SALE) * self.highest_fares.max()

    @property
    def cost_grid(self) -> FloatArray:
        """[legs, COST_POINTS] falling, from a leg that is closed to one that is free."""
        costs = self.highest_fares[:, None] * np.linspace(1, 0, COST_POINTS)
        costs[:, 0] = self.closing_price
        return costs

    def measure_steps(self, prices: FloatArray, response: FloatArray) -> DemandSteps:
        """Lower each leg's price along its grid, and record what that adds.

        Args:
            prices: [phases, draws, legs] that the other legs ask. The draws are averaged.
            response: [legs, legs] how far those follow the varied leg, from `measure_response`.
        """
        highest_fares, seat_steps, revenue_steps = self.highest_fares, [], []
        usual = np.minimum(prices, highest_fares).mean(axis=1)
        prices = np.minimum(prices, self.closing_price)[:, None]
        for leg, costs in enumerate(self.cost_grid):
            rise = np.minimum(costs, highest_fares[leg]) - usual[:, leg, None]
            # [phases, COST_POINTS, draws, legs]
            asked = apply_response(prices, rise[..., None, None] * response[:, leg])
            asked[..., leg] = costs[:, None]
            seats, revenue = self._sales(asked)
            added_seats, added_revenue = np.diff(seats, axis=1), np.diff(revenue, axis=1)
            paid_to_legs = (asked[:, 1:] + asked[:, :-1]) / 2 * added_seats
            added_revenue -= np.delete(paid_to_legs, leg, axis=-1).sum(axis=-1)
            means = np.stack([added_seats[..., leg], added_revenue], axis=-1).mean(axis=2)
            seat_steps.append(means[..., 0])
            revenue_steps.append(means[..., 1])
        return DemandSteps(np.array(seat_steps), np.array(revenue_steps))

    def frontiers(self, steps: DemandSteps) -> list[list[EfficientSets]]:
        """The efficient frontiers, by leg and then by phase. They name no sets, being averages."""
        seats, costs = np.maximum(steps.seats, 0), self.cost_grid[:, None]
        # What a step adds did not pay at the cost before it, and does at the cost after.
        fares = np.clip(steps.revenue / (seats + 1e-12), costs[..., 1:], costs[..., :-1])
        fares = np.minimum(fares, self.highest_fares[:, None, None])
        total_seats = np.insert(np.cumsum(seats, axis=-1), 0, 0, axis=-1)
        total_revenue = np.insert(np.cumsum(seats * fares, axis=-1), 0, 0, axis=-1)
        no_sets = np.zeros((COST_POINTS, 0), bool)
        legs, phases, _ = seats.shape
        return [
            [
                keep_efficient(no_sets, total_seats[leg, phase], total_revenue[leg, phase])
                for phase in range(phases)
            ]
            for leg in range(legs)
        ]

    def measure_response(
        self, bids: FloatArray, draws: int, random: np.random.Generator
    ) -> FloatArray:
        """[legs, legs] how far a row's price must move to keep its sales, as a column's rises by 1.

        It is above 0 between flights that compete, and below 0 between those that connect. It comes
        from central differences, at random prices around the [legs] `bids`.
        """
        legs, scale = len(bids), _PRICE_CHANGE * self.highest_fares
        around = bids + scale * random.normal(size=(len(self.mixes), draws, legs))
        jacobian = np.zeros((legs, legs))  # of seats sold in prices, up to a factor
        for leg, change in enumerate(np.diag(scale)):
            asked = np.maximum(np.stack([around + change, around - change], axis=1), 0)
            seats, _ = self._sales(asked)
            jacobian[:, leg] = np.mean(seats[:, 0] - seats[:, 1], axis=(0, 1)) / scale[leg]
        own = -np.diag(jacobian)[:, None]
        response = np.where(own > 0, jacobian / np.where(own > 0, own, 1), 0) * (1 - np.eye(legs))
        # No leg may move further than the others that it follows.
        return response / np.maximum(np.abs(response).sum(axis=1, keepdims=True), 1)

    def _sales(self, prices: FloatArray) -> tuple[FloatArray, FloatArray]:
        """One customer's [phases, ..., legs] seats and [phases, ...] revenue, at those prices."""
        scenario, segments = self.scenario, segments_of(self.scenario)
        flat_prices, taken = prices.reshape(-1, prices.shape[-1]), seats_taken(scenario)
        count, size = len(flat_prices), max(_CHUNK_SIZE // segments.weights.size, 1)
        sell = _compiled_sales if self.compiled else _sales_of_best_offer
        # One product gives both results: a column for each leg's seats, and a last for revenue.
        per_sale, chunks = np.column_stack([taken, scenario.net_fare]), []
        for first in range(0, count, size):
            # Compiled chunks all have one length, so the last wraps around.
            end = first + size if self.compiled else min(first + size, count)
            rows = np.arange(first, end) % count
            mixes = self.mixes[rows * len(self.mixes) // count]
            margins = scenario.net_fare - flat_prices[rows] @ taken.T
            chunks.append(np.asarray(sell(segments, self.search, mixes, margins)) @ per_sale)
        totals = np.concatenate(chunks)[:count].reshape(*prices.shape[:-1], -1)
        return totals[..., :-1], totals[..., -1]


def apply_response(prices: ArrayT, change: ArrayT) -> ArrayT:
    """Move prices in response to other legs', between 0 and double: a free seat stays free."""
    return prices + change.clip(-prices, prices)


def _sales_of_best_offer(
    segments: Segments, search: OfferSearch, mixes: SomeArray, margins: SomeArray
) -> SomeArray:
    return segments.sales(mixes, search.best(segments, mixes, margins))


_compiled_sales = jax.jit(_sales_of_best_offer)
