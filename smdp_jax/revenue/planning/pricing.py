"""Choosing prices, where at price p a class is asked for exp(−E (p ÷ usual − 1)) times as often.

Each cut in price brings further requests, at a falling marginal revenue. A seat program that takes
or refuses those is one that chooses the price (Fiig, Isler, Hopperstad and Belobaba, 2010).
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.revenue.bookings.future_demand import Demand, HeldUnits
from smdp_jax.revenue.bookings.grouping import safe_divide

_SLICES = 16  # of a class's requests, by their marginal revenue
# No price is worth a thought at which requests would be more than this many times the free seats,
# and so many more.
_TIMES_FREE, _BEYOND = 2, 8


class Pricing(NamedTuple):
    elasticity: float
    lowest: np.ndarray  # [R, K] the user's limits
    highest: float

    def offered(self, demand: Demand, held: HeldUnits) -> Demand:
        """The requests at the lowest price that could pay, each at its marginal revenue."""
        paid = np.sum(demand.requests * np.nan_to_num(demand.price), axis=1)
        usual = safe_divide(paid, demand.requests.sum(axis=1))
        priced, steep = usual > 0, self.elasticity
        low, high = (safe_divide(x + 0 * usual, usual, 1) for x in (self.lowest, self.highest))
        free = np.maximum(demand.resources.capacity - held.expected_shows, 0)
        asked = demand.carried(demand.requests * demand.flies).sum(axis=(1, 2))
        enough = (_TIMES_FREE * free + _BEYOND) / np.maximum(asked, 1e-9)
        least = np.maximum(1 / steep, 1 - np.log(enough[:, None]) / steep)
        most = np.exp(-steep * (np.minimum(np.maximum(least, low), high) - 1)).clip(1e-30)
        sold = most[..., None] * np.arange(1, _SLICES + 1) / _SLICES
        revenue = sold * np.minimum(1 - np.log(sold) / steep, high[..., None])
        marginal, mean = np.diff(revenue, prepend=0) * _SLICES, revenue[..., -1]
        most, mean = np.where(priced, most, 1), np.where(priced, mean, 1)
        return demand._replace(
            requests=demand.requests * most[:, None],
            tomorrow=demand.tomorrow * most,
            price=demand.price * (mean / most)[:, None],
            spread=np.where(priced[..., None], safe_divide(marginal, mean[..., None], 1), 1),
        )

    def best(self, usual: np.ndarray, lowest_fare: np.ndarray) -> np.ndarray:
        """[R, K] prices, given the least at which a sale pays. A free class stays free."""
        best = np.clip(lowest_fare + usual / self.elasticity, self.lowest, self.highest)
        return np.where(usual == 0, 0, best)
