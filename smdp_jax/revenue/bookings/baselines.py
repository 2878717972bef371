"""The two ends between which any policy is judged: first come, first served, and hindsight."""

import heapq
import itertools

import numpy as np
from scipy import sparse

from smdp_jax.base.errors import RunError
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.realised_revenue import final_payments

FIRST_COME, HINDSIGHT = "first-come-first-served", "hindsight"

_REQUESTS_PER_PROGRAM = 20_000  # one program for many departures saves the solver's start-up


def chronological_order(bookings: Bookings) -> np.ndarray:
    """The requests of all resources, earliest first, and then in the file's order."""
    moment = bookings.dates[bookings.departure] - bookings.booked_days
    return np.lexsort((bookings.row, moment, bookings.booked_on))


def sell_first_come(bookings: Bookings, overnight: bool = False) -> np.ndarray:
    """[N] sells whenever live bookings leave room for the whole request.

    It learns of a cancellation just after it, or `overnight`. A no-show stays on its books.
    """
    uses, resources = bookings.uses, bookings.resources
    if overnight:
        order, made, ends = chronological_order(bookings), bookings.booked_on, uses.released_on
    else:
        order, made = np.lexsort((-bookings.booked_days, bookings.departure)), -bookings.booked_days
        ends = -np.nan_to_num(bookings.cancelled_days)[uses.request]
    freed = np.where(uses.cancelled, ends, np.inf)
    starts = np.searchsorted(uses.request, np.arange(len(order) + 1)).tolist()
    places, units, times = (x.tolist() for x in (resources.find(uses.key), uses.units, freed))
    free, sold = resources.capacity.tolist(), np.zeros(len(order), bool)
    leaving: list[list[tuple[float, int]]] = [[] for _ in free]
    for request, now in zip(order.tolist(), made[order].tolist(), strict=True):
        links = range(starts[request], starts[request + 1])
        for link in links:
            queue = leaving[places[link]]
            while queue and queue[0][0] < now:
                free[places[link]] += heapq.heappop(queue)[1]
            free[places[link]] -= units[link]
        sold[request] = fits = all(free[places[link]] >= 0 for link in links)
        for link in links:
            if not fits:
                free[places[link]] += units[link]
            elif times[link] < np.inf:
                heapq.heappush(leaving[places[link]], (times[link], units[link]))
    return sold


def sell_with_hindsight(bookings: Bookings, fees: np.ndarray) -> np.ndarray:
    """[N] the share of each request to sell, knowing all requests and their fates.

    No policy earns more. It is a linear program, so it may sell part of a party or of a trip, and
    where nothing may be overbooked a booking that will be cancelled holds no seat.
    """
    from scipy.sparse.csgraph import connected_components

    uses, resources, revenue = bookings.uses, bookings.resources, final_payments(bookings, fees)
    place, sold = resources.find(uses.key), np.ones(len(revenue))
    units = uses.units * (~uses.cancelled & (~uses.no_show | np.isinf(resources.bump_cost[place])))
    scarce = np.bincount(place, units, resources.count) > resources.capacity
    binds = scarce[place] & (units > 0)
    shape = len(revenue), resources.count
    load = sparse.csr_array((units[binds] * 1.0, (uses.request[binds], place[binds])), shape)
    rivals = np.flatnonzero(np.diff(load.indptr))
    # Requests that meet on no scarce resource, even through others, are separate problems.
    part = connected_components(load.T @ load, directed=False)[1][load.indices[load.indptr[rivals]]]
    rivals, part = rivals[np.argsort(part, kind="stable")], np.sort(part)
    cuts = np.unique([*np.searchsorted(part, part[::_REQUESTS_PER_PROGRAM]), len(part)])
    for first, end in itertools.pairwise(cuts):
        rows = rivals[first:end]
        sold[rows] = _best_shares(
            load[rows], revenue[rows], resources.capacity, resources.bump_cost
        )
    return sold


def _best_shares(
    load: sparse.csr_array, revenue: np.ndarray, capacity: np.ndarray, bump_cost: np.ndarray
) -> np.ndarray:
    """For [N, R] units. Equal requests are one variable."""
    from scipy import optimize

    fingerprint = load @ np.random.default_rng(0).random(load.shape[1]) + 1j * revenue
    _, first, kind, counts = np.unique(fingerprint, True, True, True)
    asked = np.unique(load.indices)
    may_bump = np.isfinite(bump_cost[asked])
    costs = np.concatenate([-revenue[first], np.where(may_bump, bump_cost[asked], 0)])
    most = np.concatenate([counts, np.where(may_bump, np.inf, 0)])
    result = optimize.linprog(
        costs / (revenue.max() or 1),
        A_ub=sparse.hstack([load[first][:, asked].T, -sparse.eye_array(len(asked))]),
        b_ub=capacity[asked],
        bounds=np.column_stack([np.zeros(len(costs)), most]),
    )
    if not result.success:
        raise RunError(f"the linear program for perfect hindsight failed: {result.message}")
    return (result.x[: len(first)] / counts)[kind]
