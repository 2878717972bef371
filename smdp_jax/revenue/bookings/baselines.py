"""The two ends between which a policy is judged on recorded requests.

First come, first served sells whatever fits. Perfect hindsight knows every request and what became
of it, and solves the linear program

    maximise    Σ_n payment_n x_n − Σ_r bump_cost_r y_r
    subject to  Σ_n units_nr x_n − y_r ≤ capacity_r,   0 ≤ x_n ≤ 1,   y_r ≥ 0,

where x_n is the share of request n that is sold, and y_r the units denied on resource r.
"""

import heapq
import itertools

import numpy as np
from scipy import sparse

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.bookings.bookings import Bookings, Uses
from smdp_jax.revenue.bookings.realised_revenue import final_payments
from smdp_jax.revenue.bookings.resources import Resources
from smdp_jax.revenue.bookings.upgrades import NO_UPGRADES, Upgrades
from smdp_jax.revenue.linear_programs import solve_linear_program

FIRST_COME, HINDSIGHT = "first-come-first-served", "hindsight"  # their names in results

_REQUESTS_PER_PROGRAM = 20_000  # One program for many dates saves the solver's start-up.


def chronological_order(bookings: Bookings) -> IntArray:
    """The indices of all requests, earliest first, and then in the file's order."""
    moment = bookings.start_dates - bookings.booked_days
    return np.lexsort((bookings.row, moment, bookings.booked_on))


def _link_to_pools(bookings: Bookings, upgrades: Upgrades) -> tuple[Uses, IntArray, Resources]:
    """The links of the requests to pools of resources, the [links] pool of each, and the pools."""
    resources, pools = bookings.resources, upgrades.pools(bookings.resources)
    link, pool = pools.links(resources.find(bookings.uses.key))
    return Uses._make(x[link] for x in bookings.uses), pool, pools.as_resources(resources)


def sell_first_come(
    bookings: Bookings, overnight: bool = False, upgrades: Upgrades = NO_UPGRADES
) -> BoolArray:
    """Sell each request if the live bookings leave room for all of it.

    A cancellation frees its units, but a no-show stays on the books.

    Args:
        bookings: The requests, whose resources have capacities.
        overnight: Whether a cancellation is learnt of only the next day, with all dates on one
            calendar. Otherwise it is learnt of at once, and each departure has its own clock.
        upgrades: By which a request may take a higher resource when its own is full.

    Returns:
        [requests], whether each is sold.
    """
    uses, pool, resources = _link_to_pools(bookings, upgrades)
    made_at: np.ndarray
    if overnight:
        order = chronological_order(bookings)
        made_at, cancelled_at = bookings.booked_on, uses.released_on
    else:
        order = np.lexsort((-bookings.booked_days, bookings.first_resource))
        made_at = -bookings.booked_days
        cancelled_at = -np.nan_to_num(bookings.cancelled_days)[uses.request]

    # The loop reads single entries, which is much faster from lists than from arrays.
    first_link = np.searchsorted(uses.request, np.arange(len(order) + 1)).tolist()
    resource, units = pool.tolist(), uses.units.tolist()
    freed_at = np.where(uses.cancelled, cancelled_at, np.inf).tolist()
    free = resources.capacity.tolist()
    releases: list[list[tuple[float, int]]] = [[] for _ in free]  # heaps of (time, units)
    sold = np.zeros(len(order), bool)
    for request, now in zip(order.tolist(), made_at[order].tolist(), strict=True):
        links = range(first_link[request], first_link[request + 1])
        for link in links:
            heap = releases[resource[link]]
            while heap and heap[0][0] < now:
                _, released = heapq.heappop(heap)
                free[resource[link]] += released
            free[resource[link]] -= units[link]
        sold[request] = fits = all(free[resource[link]] >= 0 for link in links)
        for link in links:
            if not fits:
                free[resource[link]] += units[link]
            elif freed_at[link] < np.inf:
                heapq.heappush(releases[resource[link]], (freed_at[link], units[link]))
    return sold


def sell_with_hindsight(
    bookings: Bookings, fees: FloatArray, upgrades: Upgrades = NO_UPGRADES
) -> FloatArray:
    """The sales that earn the most, given all requests and what became of each.

    It is an upper bound on any policy. It may sell part of a party or of a trip, and a booking
    that will be cancelled holds no unit, even where nothing may be overbooked.

    Args:
        bookings: The requests, whose resources have capacities and bump costs.
        fees: [classes], money for each unit that is cancelled.
        upgrades: By which a request may take a higher resource.

    Returns:
        [requests], the share of each that is sold.
    """
    from scipy.sparse.csgraph import connected_components

    uses, resource, resources = _link_to_pools(bookings, upgrades)
    # A no-show's units can be sold twice only by overbooking.
    occupies = ~uses.cancelled & (~uses.no_show | np.isinf(resources.bump_cost[resource]))
    units = uses.units * occupies
    scarce = np.bincount(resource, units, resources.count) > resources.capacity
    binds = scarce[resource] & (units > 0)
    load = sparse.csr_array(
        (units[binds].astype(float), (uses.request[binds], resource[binds])),
        shape=(bookings.request_count, resources.count),
    )

    # A request that takes no scarce resource is sold. The rest fall into separate problems: groups
    # that share no scarce resource, even through other requests. Whole groups are solved together.
    rivals = np.flatnonzero(np.diff(load.indptr))
    _, group_of_resource = connected_components(load.T @ load, directed=False)
    group = group_of_resource[load.indices[load.indptr[rivals]]]
    rivals, group = rivals[np.argsort(group, kind="stable")], np.sort(group)
    cuts = np.unique([*np.searchsorted(group, group[::_REQUESTS_PER_PROGRAM]), len(group)])
    payments, sold = final_payments(bookings, fees), np.ones(bookings.request_count)
    for first, end in itertools.pairwise(cuts):
        rows = rivals[first:end]
        sold[rows] = _solve_hindsight(load[rows], payments[rows], resources)
    return sold


def _solve_hindsight(
    load: sparse.csr_array, payments: FloatArray, resources: Resources
) -> FloatArray:
    """The best [requests] shares, for their [requests, resources] units and their payments."""
    # Equal requests are one variable. A random projection tells which rows of `load` are equal.
    fingerprint = load @ np.random.default_rng(0).random(load.shape[1]) + 1j * payments
    _, first, kind, counts = np.unique(
        fingerprint, return_index=True, return_inverse=True, return_counts=True
    )
    used = np.unique(load.indices)
    may_bump = np.isfinite(resources.bump_cost[used])
    # The variables are the sales of each kind of request, and then the denials on each resource.
    bump_cost = np.where(may_bump, resources.bump_cost[used], 0)
    solution = solve_linear_program(
        revenues=np.concatenate([payments[first], -bump_cost]),
        usage=sparse.hstack([load[first][:, used].T, -sparse.eye_array(len(used))]),
        capacity=resources.capacity[used],
        money_unit=payments.max() or 1,
        upper_bounds=np.concatenate([counts, np.where(may_bump, np.inf, 0)]),
        name="the linear program for perfect hindsight",
    )
    return (solution.amounts[: len(first)] / counts)[kind]
