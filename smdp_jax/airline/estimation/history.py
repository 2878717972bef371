"""Recorded requests, and what any choice among them would have earned."""

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from smdp_jax.airline.model.scenario import Scenario
from smdp_jax.core.errors import RunError

_REQUESTS_PER_PROGRAM = 20_000


class Attribute(NamedTuple):
    """Something known of each request when it was made, such as its deposit."""

    values: tuple[str, ...]  # sorted
    codes: np.ndarray  # [N] an index into `values`


class Snapshots(NamedTuple):
    """S counts of bookings on hand: by departure, then by class, then earliest first."""

    flight: np.ndarray  # [S]
    product: np.ndarray  # [S]
    days: np.ndarray  # [S] before departure
    on_hand: np.ndarray  # [S] net of cancellations


class Offers(NamedTuple):
    """R offers to C customers, who are numbered by departure and then earliest first."""

    customer: np.ndarray  # [R] rising from 0 to C − 1
    flight: np.ndarray  # [R]
    product: np.ndarray  # [R]
    booked_days: np.ndarray  # [R] before departure
    fare: np.ndarray  # [R] NaN where none is recorded
    bought: np.ndarray  # [R] bool; a customer may have bought nothing
    row: np.ndarray  # [R] of the file's table

    def sets(self, classes: int) -> tuple[np.ndarray, np.ndarray]:
        """[C, K] the classes that each customer was offered, and [C, K] those they bought."""
        offered, bought = np.zeros((2, self.customer[-1] + 1, classes), bool)
        offered[self.customer, self.product] = True
        bought[self.customer[self.bought], self.product[self.bought]] = True
        return offered, bought


class History(NamedTuple):
    """N requests for F departures: by departure, then earliest first, then in the file's order.

    Each request is for one seat. A departure or a class may have none.
    """

    flight: np.ndarray  # [N] from 0 to F − 1
    product: np.ndarray  # [N] an index into `class_names`
    booked_days: np.ndarray  # [N] before departure
    cancelled: np.ndarray  # [N] bool
    cancelled_days: np.ndarray  # [N] before departure; NaN if never, or if the moment is unknown
    no_show: np.ndarray  # [N] bool, never together with `cancelled`
    fare: np.ndarray  # [N] NaN where none is recorded
    class_names: tuple[str, ...]
    dates: np.ndarray | None  # [F] days since 1970, rising
    # What a file adds.
    labels: tuple[str, ...] = ()  # [F] the flight's name, or else its time of day, or ""
    booked_on: Any = None  # [N] days since 1970; NaN where departures have no dates
    cancelled_on: Any = None  # [N] the same; NaN where `cancelled_days` is
    row: Any = None  # [N] of the file's table
    attributes: Mapping[str, Attribute] = {}

    @property
    def flights(self) -> int:
        return len(self.labels) or int(self.flight.max(initial=-1)) + 1

    @property
    def flies(self) -> np.ndarray:
        return ~self.cancelled & ~self.no_show

    def per_flight(self, amounts: np.ndarray | None = None) -> np.ndarray:
        """[F] the sum of [N] amounts on each departure, or the number of its requests."""
        return np.bincount(self.flight, amounts, self.flights)

    def departures(self, kept: np.ndarray) -> "History":
        """The history of the departures where [F] `kept` is true, numbered anew."""
        if kept.all():
            return self
        rows = kept[self.flight]
        requests: dict[str, Any] = {
            name: column[rows]
            for name, column in self._asdict().items()
            if isinstance(column, np.ndarray) and name != "dates"
        }
        return self._replace(**requests)._replace(
            flight=(np.cumsum(kept) - 1)[self.flight[rows]],
            dates=None if self.dates is None else self.dates[kept],
            labels=tuple(itertools.compress(self.labels, kept)),
            attributes={
                name: Attribute(values, codes[rows])
                for name, (values, codes) in self.attributes.items()
            },
        )

    def without_empty_classes(self) -> "History":
        present, product = np.unique(self.product, return_inverse=True)
        names = tuple(self.class_names[code] for code in present)
        return self._replace(product=product, class_names=names)


class Takings(NamedTuple):
    """What a set of sales comes to on each departure."""

    revenue: np.ndarray  # [F]
    load_factor: np.ndarray  # [F] seats flown over seats, on all legs
    denied: np.ndarray  # [F] boardings, on all legs


def takings(scenario: Scenario, history: History, sold: np.ndarray) -> Takings:
    """The simulator's accounts in double precision. The history has the scenario's classes."""
    revenue = history.per_flight(sold * _paid(scenario, history))
    flown, denied = np.zeros((2, history.flights))
    for leg, seats in enumerate(scenario.capacity):
        on_leg = history.flies * scenario.uses[history.product, leg]
        present = history.per_flight(sold * on_leg)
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
