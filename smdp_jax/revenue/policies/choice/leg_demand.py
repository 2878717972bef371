"""What the customers of a network take from each leg, as its seats grow dearer."""

from typing import Any, NamedTuple

import jax
import numpy as np

from smdp_jax.revenue.policies.choice.efficient_sets import EfficientSets, frontier_of
from smdp_jax.revenue.policies.choice.offer_search import OfferSearch
from smdp_jax.revenue.policies.choice.timeline import seats_taken, segments_of
from smdp_jax.revenue.scenario.scenario import Scenario
from smdp_jax.revenue.scenario.segments import Segments

COSTS = 25  # of a leg's seat, at which the best offer is looked up
_NUMBERS_AT_ONCE = 100_000  # searches × slots
_SPREAD = 0.1  # of a leg's dearest fare: the scale of the price changes that `response` is about


class LegDemand(NamedTuple):
    """Puts prices on the legs' seats, makes the best offer, and sees what one customer buys."""

    scenario: Scenario
    search: OfferSearch
    mixes: np.ndarray  # [P, S]
    compiled: bool  # which pays only on a large network

    @property
    def dearest(self) -> np.ndarray:
        """[L] the most that a seat can bring."""
        taken = seats_taken(self.scenario)
        per_seat = self.scenario.net_fare[:, None] * (taken > 0) / np.maximum(taken, 0.05)
        return per_seat.max(axis=0) + 1e-30

    @property
    def shut(self) -> float:
        """A price at which no seat sells."""
        return 20 * self.dearest.max()

    @property
    def costs(self) -> np.ndarray:
        """[L, COSTS] falling."""
        costs = self.dearest[:, None] * np.linspace(1, 0, COSTS)
        costs[:, 0] = self.shut
        return costs

    def steps(self, prices: np.ndarray, response: np.ndarray) -> np.ndarray:
        """[L, P, COSTS − 1, 2] the seats and the money that each lower cost adds on a leg.

        The other legs ask [P, draws, L] prices, which follow this leg's by its [L, L] `response`.
        The money is net of what they ask.
        """
        dearest, steps = self.dearest, []
        usual = np.minimum(prices, dearest).mean(axis=1)
        prices = np.minimum(prices, self.shut)[:, None]
        for leg, costs in enumerate(self.costs):
            rise = np.minimum(costs, dearest[leg]) - usual[:, leg, None]
            asked = followed(prices, rise[..., None, None] * response[:, leg])
            asked[..., leg] = costs[:, None]
            seats, money = (np.diff(each, axis=1) for each in self._sales(asked))
            paid = (asked[:, 1:] + asked[:, :-1]) / 2 * seats
            money -= np.delete(paid, leg, axis=-1).sum(axis=-1)
            steps.append(np.stack([seats[..., leg], money], axis=-1).mean(axis=2))
        return np.array(steps)

    def frontiers(self, steps: np.ndarray) -> list[list[EfficientSets]]:
        """By leg and phase. The sets behind them are averaged away."""
        seats, costs = np.maximum(steps[..., 0], 0), self.costs[:, None]
        fares = np.clip(steps[..., 1] / (seats + 1e-12), costs[..., 1:], costs[..., :-1])
        fares = np.minimum(fares, self.dearest[:, None, None])
        totals = np.insert(np.cumsum(np.stack([seats, seats * fares], 2), axis=-1), 0, 0, axis=-1)
        no_sets = np.zeros((COSTS, 0), bool)
        return [[frontier_of(no_sets, *phase) for phase in leg] for leg in totals]

    def response(self, bids: np.ndarray, draws: int, random: np.random.Generator) -> np.ndarray:
        """[L, L] how far each leg's price must move to keep its sales, as another's rises by 1.

        It is above 0 between flights that compete, and below 0 between those that connect.
        """
        legs, spread = len(bids), _SPREAD * self.dearest
        around = bids + spread * random.normal(size=(len(self.mixes), draws, legs))
        slopes = np.zeros((legs, legs))
        for leg, change in enumerate(np.diag(spread)):
            asked = np.maximum(np.stack([around + change, around - change], axis=1), 0)
            seats, _ = self._sales(asked)
            slopes[:, leg] = np.mean(seats[:, 0] - seats[:, 1], axis=(0, 1)) / spread[leg]
        own = -np.diag(slopes)[:, None]
        response = np.where(own > 0, slopes / np.where(own > 0, own, 1), 0) * (1 - np.eye(legs))
        return response / np.maximum(np.abs(response).sum(axis=1, keepdims=True), 1)

    def _sales(self, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[P, ..., L] seats and [P, ...] money, at [P, ..., L] prices."""
        scenario, segments = self.scenario, segments_of(self.scenario)
        flat, taken = prices.reshape(-1, prices.shape[-1]), seats_taken(scenario)
        size, results = max(_NUMBERS_AT_ONCE // segments.weights.size, 1), []
        sell = _compiled_sales if self.compiled else _sales_of_best_offer
        for first in range(0, len(flat), size):
            # Runs of one length compile once.
            last = first + size if self.compiled else min(first + size, len(flat))
            rows = np.arange(first, last) % len(flat)
            mixes = self.mixes[rows * len(self.mixes) // len(flat)]
            sales = sell(segments, self.search, mixes, scenario.net_fare - flat[rows] @ taken.T)
            results.append(np.asarray(sales) @ np.column_stack([taken, scenario.net_fare]))
        both = np.concatenate(results)[: len(flat)].reshape(*prices.shape[:-1], -1)
        return both[..., :-1], both[..., -1]


def followed(prices: Any, pull: Any) -> Any:
    """Prices under the pull of other legs', which at most doubles them: a free seat stays free."""
    return prices + pull.clip(-prices, prices)


def _sales_of_best_offer(segments: Segments, search: OfferSearch, mixes: Any, margins: Any) -> Any:
    return segments.sales(mixes, search.best(segments, mixes, margins))


_compiled_sales = jax.jit(_sales_of_best_offer)
