"""Recorded requests, and what any choice among them would have earned."""

from typing import NamedTuple

import numpy as np

from smdp_jax.airline.model.scenario import Scenario
from smdp_jax.core.errors import RunError

_REQUESTS_PER_PROGRAM = 20_000


class History(NamedTuple):
    """N requests for F departures: by departure, then earliest first, then in the file's order."""

    flight: np.ndarray  # [N] from 0 to F − 1
    product: np.ndarray  # [N] an index into `class_names`
    booked_days: np.ndarray  # [N] before departure
    cancelled: np.ndarray  # [N] bool
    cancelled_days: np.ndarray  # [N] before departure; NaN if never, or if the moment is unknown
    no_show: np.ndarray  # [N] bool, never together with `cancelled`
    fare: np.ndarray  # [N] NaN where none is recorded
    class_names: tuple[str, ...]
    dates: np.ndarray | None  # [F] days since 1970, rising

    @property
    def flights(self) -> int:
        return int(self.flight[-1]) + 1

    @property
    def flies(self) -> np.ndarray:
        return ~self.cancelled & ~self.no_show


class Takings(NamedTuple):
    """What a set of sales comes to on each departure."""

    revenue: np.ndarray  # [F]
    load_factor: np.ndarray  # [F] seats flown over seats, on all legs
    denied: np.ndarray  # [F] boardings, on all legs


def takings(scenario: Scenario, history: History, sold: np.ndarray) -> Takings:
    """The simulator's accounts in double precision. The history has the scenario's classes."""
    revenue = np.bincount(history.flight, sold * _paid(scenario, history))
    flown, denied = np.zeros((2, history.flights))
    for leg, seats in enumerate(scenario.capacity):
        on_leg = history.flies * scenario.uses[history.product, leg]
        present = np.bincount(history.flight, sold * on_leg)
        bumped = np.maximum(present - seats, 0)
        revenue -= scenario.bump_cost[leg] * bumped
        flown += present - bumped
        denied += bumped
    return Takings(revenue, flown / scenario.capacity.sum(), denied)


def sales_in_hindsight(scenario: Scenario, history: History) -> np.ndarray:
    """[N] the share of each request to sell, knowing all requests and their fates.

    No policy earns more. It is attained on a flight that may be overbooked. Elsewhere it is a
    relaxation: a booking that will be cancelled holds no seat, and a network may sell fractions.
    """
    paid = _paid(scenario, history)
    seated = np.flatnonzero(history.flies if scenario.overbooking else ~history.cancelled)
    sold = np.ones(len(paid))
    if len(scenario.capacity) == 1:
        seated = seated[np.lexsort((-paid[seated], history.flight[seated]))]
        flight = history.flight[seated]
        rank = np.arange(len(seated)) - np.searchsorted(flight, flight)
        worth_bumping = scenario.overbooking & (paid[seated] > scenario.bump_cost[0])
        sold[seated] = (rank < scenario.capacity[0]) | worth_bumping
        return sold
    # One program for many departures saves the solver's start-up.
    flight = history.flight[seated]
    cuts = np.unique(np.searchsorted(flight, flight[::_REQUESTS_PER_PROGRAM]))
    for rows in np.split(seated, cuts)[1:]:
        requests = np.column_stack([history.flight[rows], history.product[rows], paid[rows]])
        sold[rows] = _best_shares(scenario, requests)
    return sold


def _paid(scenario: Scenario, history: History) -> np.ndarray:
    return np.where(history.cancelled, scenario.cancel_fee[history.product], history.fare)


def _best_shares(scenario: Scenario, requests: np.ndarray) -> np.ndarray:
    """The linear program over rows of (flight, product, fare). Equal rows are one variable."""
    from scipy import optimize, sparse

    kinds, kind, counts = np.unique(requests, axis=0, return_inverse=True, return_counts=True)
    legs = len(scenario.capacity)
    uses = sparse.csr_array(scenario.uses)[kinds[:, 1].astype(int)].tocoo()
    # A constraint for each leg of each departure that someone asks for.
    slots, slot = np.unique(kinds[uses.row, 0].astype(int) * legs + uses.col, return_inverse=True)
    load = sparse.coo_array((uses.data, (slot, uses.row)))
    most_bumped = np.full(len(slots), np.inf if scenario.overbooking else 0)
    costs = np.concatenate([-kinds[:, 2], scenario.bump_cost[slots % legs]])
    result = optimize.linprog(
        costs / (kinds[:, 2].max() or 1),
        A_ub=sparse.hstack([load, -sparse.eye_array(len(slots))]),
        b_ub=scenario.capacity[slots % legs],
        bounds=np.column_stack([np.zeros(len(costs)), np.concatenate([counts, most_bumped])]),
    )
    if not result.success:
        raise RunError(f"the linear program for perfect hindsight failed: {result.message}")
    return (result.x[: len(kinds)] / counts)[kind.ravel()]
