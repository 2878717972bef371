"""A booking system's accounts, with first come, first served and hindsight to compare against.

They share no code with the library's. A cancelled booking pays nothing, and frees its units at the
end of that day. A no-show pays, stays on the books and takes no unit. Revenue counts on the night
for which it is paid, and each show over the capacity costs the bump cost.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import optimize, sparse

from experiments.revenue.simulated_demand import Requests, Shape

SalesRule: TypeAlias = Callable[[int, np.ndarray], bool]
"""Whether to sell a request, from its index and the [nights] units that a sale would leave held."""


class Ledger:
    """What has been sold of some requests, which are answered one day at a time."""

    def __init__(self, requests: Requests) -> None:
        self.requests = requests
        self.sold = np.zeros(len(requests.arrival), bool)
        self._booked_on, self._cancelled_on = requests.booked_on, requests.cancelled_on
        self._held = np.zeros((requests.arrival + requests.nights).max(), int)  # by date

    def sell_day(self, day: int, accepts: SalesRule) -> None:
        """Answer that day's requests in order, and then release that day's cancellations."""
        units = self.requests.units
        for index in np.flatnonzero(self._booked_on == day):
            if accepts(index, self._held[self._nights(index)] + units[index]):
                self.sold[index] = True
                self._held[self._nights(index)] += units[index]
        for index in np.flatnonzero(self.sold & (self._cancelled_on == day)):
            self._held[self._nights(index)] -= units[index]

    def export(self, day: int) -> Requests:
        """The sales, as they are known at the end of that day."""
        return self.requests.select(self.sold).known_on(day)

    def _nights(self, index: int) -> slice:
        arrival = self.requests.arrival[index]
        return slice(arrival, arrival + self.requests.nights[index])


class Accounts(NamedTuple):
    """What some sales came to on each date."""

    revenue: np.ndarray
    denied: np.ndarray  # walks or denied boardings


def sell_first_come(shape: Shape, requests: Requests, last_day: int) -> Ledger:
    """Sell whatever fits, with no overbooking, up to the end of that day."""
    ledger = Ledger(requests)
    for day in range(requests.booked_on.min(), last_day + 1):
        ledger.sell_day(day, lambda _, held: held.max() <= shape.capacity)
    return ledger


def sell_with_hindsight(shape: Shape, requests: Requests) -> np.ndarray:
    """The [requests] share of each that is best sold, if all that will happen is known."""
    dates = range(requests.arrival.min(), (requests.arrival + requests.nights).max())
    taken = _units_by_night(requests, dates) @ sparse.diags(_shows(requests).astype(float))
    payments = _rates_paid(requests) * requests.units * requests.nights
    solution = optimize.linprog(  # over the shares that are sold, and each night's denials
        np.concatenate([-payments, np.full(len(dates), shape.bump_cost)]),
        A_ub=sparse.hstack([taken, -sparse.identity(len(dates))]),
        b_ub=np.full(len(dates), shape.capacity),
        bounds=[(0, 1)] * len(payments) + [(0, None)] * len(dates),
    )
    if not solution.success:
        raise RuntimeError(f"hindsight's linear program failed: {solution.message}")
    return solution.x[: len(payments)]


def settle(shape: Shape, requests: Requests, sold: np.ndarray, dates: range) -> Accounts:
    """The accounts of these dates, from the [requests] share of each that was sold."""
    units = _units_by_night(requests, dates)
    denied = np.maximum(units @ (sold * _shows(requests).astype(float)) - shape.capacity, 0)
    return Accounts(units @ (sold * _rates_paid(requests)) - shape.bump_cost * denied, denied)


def _shows(requests: Requests) -> np.ndarray:
    return np.isnan(requests.cancel_lead) & ~requests.no_show


def _rates_paid(requests: Requests) -> np.ndarray:
    return requests.rate * np.isnan(requests.cancel_lead)


def _units_by_night(requests: Requests, dates: range) -> sparse.csr_matrix:
    """The [dates, requests] units that are asked for."""
    index, offset = np.nonzero(np.arange(requests.nights.max()) < requests.nights[:, None])
    row = requests.arrival[index] + offset - dates.start
    is_within = (row >= 0) & (row < len(dates))
    index, row = index[is_within], row[is_within]
    size = len(dates), len(requests.arrival)
    return sparse.csr_matrix((requests.units[index], (row, index)), shape=size)
