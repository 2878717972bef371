"""Upgrades: a booking of one room type or cabin may be housed in a higher one, at its own price.

A *pool* is a set of resources on one date from which no upgrade leads out: Deluxe alone, or
Standard with Deluxe. All bookings can be housed if and only if no pool holds more of them than it
has units (Hall's marriage theorem). So a booking acts as a trip does, with each pool that contains
its resource for a leg, and a pool can be planned like any other resource.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.bookings.grouping import rows_of_groups, sum_by_group
from smdp_jax.revenue.bookings.resources import KEYS_PER_DAY, Resources, resource_keys
from smdp_jax.revenue.linear_programs import solve_linear_program

_MAX_ROUTES = 2**16  # far more than a history can have, so that a key has room for a variant


class Pools(NamedTuple):
    """The pools of a table of resources. The first ones are the smallest pool of each resource."""

    home: IntArray  # [pools], one of its resources, which gives it a date and a name
    variant: IntArray  # [pools], which tells apart those with one home; 0 for its smallest
    pool: IntArray  # [members], the pool of each
    resource: IntArray  # [members], sorted

    @property
    def is_trivial(self) -> bool:
        """Whether each resource is a pool by itself, and in no other."""
        return len(self.pool) == len(self.home)

    def ids(self, resources: Resources) -> IntArray:
        """[pools], numbers that are the same in every table of resources, as keys are."""
        return resources.keys[self.home] + self.variant * _MAX_ROUTES

    def links(self, resource: IntArray) -> tuple[IntArray, IntArray]:
        """Turn links to these resources into links to pools: the old link of each, and its pool."""
        link, member = rows_of_groups(self.resource, resource)
        return link, self.pool[member]

    def total(self, amounts: np.ndarray) -> FloatArray:
        """Add up [resources, ...] amounts to [pools, ...]."""
        return sum_by_group(self.pool, amounts[self.resource], len(self.home))

    def tightest(self, room: np.ndarray) -> np.ndarray:
        """[resources, ...], the least of the [pools, ...] `room` of the pools that each is in."""
        starts = np.flatnonzero(np.diff(self.resource, prepend=-1))
        return np.minimum.reduceat(room[self.pool], starts)

    def as_resources(self, resources: Resources) -> Resources:
        """The pools with their capacities. A denial falls on the member where it costs least."""
        bump_cost = np.full(len(self.home), np.inf)
        np.minimum.at(bump_cost, self.pool, resources.bump_cost[self.resource])
        capacity = self.total(resources.capacity)
        return resources.take(self.home)._replace(capacity=capacity, bump_cost=bump_cost)


class Upgrades(NamedTuple):
    """The pairs of routes between which a booking may be moved, directly or along a chain."""

    lower: IntArray  # [pairs]
    higher: IntArray  # [pairs]

    def companions(self, keys: IntArray) -> IntArray:
        """These keys, and those of all the resources that may share a pool with them."""
        dates, route = np.divmod(keys, KEYS_PER_DAY)
        found = [keys]
        for members in map(list, self._groups()):
            days = np.unique(dates[np.isin(route, members)])
            found.append(resource_keys(days[:, None], np.array(members)).ravel())
        return np.unique(np.concatenate(found))

    def moves(self, resources: Resources) -> tuple[IntArray, IntArray]:
        """The indices of each resource and of one above it on the same date, pair by pair."""
        lower, pair = np.nonzero(resources.route[:, None] == self.lower)
        higher = resources.find(resource_keys(resources.dates[lower], self.higher[pair]))
        return lower[higher >= 0], higher[higher >= 0]

    def pools(self, resources: Resources) -> Pools:
        """The pools of these resources. A route that lacks a date is left out of its pools."""
        own = np.arange(resources.count)
        lower, higher = self.moves(resources)
        home, variant, pool, resource = [own], [0 * own], [own, lower], [own, higher]
        smallest = self._smallest_pools()
        for number, members in enumerate(self._route_pools(), start=1):
            if members not in smallest:  # as where two room types share one above them
                rows = np.flatnonzero(np.isin(resources.route, list(members)))
                _, first, date = np.unique(
                    resources.dates[rows], return_index=True, return_inverse=True
                )
                pool.append(sum(map(len, home)) + date)
                resource.append(rows)
                home.append(rows[first])
                variant.append(np.full(len(first), number))
        order = np.argsort(np.concatenate(resource), kind="stable")
        members_by_resource = (np.concatenate(column)[order] for column in (pool, resource))
        return Pools(np.concatenate(home), np.concatenate(variant), *members_by_resource)

    def count_denied(self, resources: Resources, shows: FloatArray) -> FloatArray:
        """[resources], the shows that find no unit, once the most have been moved up."""
        denied = np.maximum(shows - resources.capacity, 0)
        lower, higher = self.moves(resources)
        short = np.isin(resources.dates[lower], resources.dates[denied > 0])
        if not short.any():
            return denied
        # The variables are the units that are moved by each pair, and then those that are denied.
        unit = sparse.eye_array(resources.count, format="csc")
        moved = unit[:, higher[short]] - unit[:, lower[short]]
        solution = solve_linear_program(
            revenues=np.append(np.zeros(short.sum()), -resources.bump_cost),
            usage=sparse.hstack([moved, -unit]),
            capacity=resources.capacity - shows,
            money_unit=resources.bump_cost.max(),
            upper_bounds=np.append(shows[lower[short]], shows),
            name="the linear program for upgrades",
        )
        return solution.amounts[short.sum() :]

    def has_more_pools_than(self, limit: int) -> bool:
        """Whether the routes that upgrades join in some one group make more pools than that."""
        return any(
            next(itertools.islice(self._pools_within(group), limit, None), None)
            for group in self._groups()
        )

    def _smallest_pools(self) -> list[frozenset[int]]:
        """Each route that can be upgraded, together with those above it."""
        return [
            frozenset([route, *self.higher[self.lower == route].tolist()])
            for route in np.unique(self.lower).tolist()
        ]

    def _groups(self) -> list[frozenset[int]]:
        """The sets of routes that upgrades join, such as the cabins of one flight."""
        groups: list[frozenset[int]] = []
        for pool in self._smallest_pools():
            joined = pool.union(*(group for group in groups if group & pool))
            groups = [group for group in groups if not group & pool] + [joined]
        return groups

    def _pools_within(self, group: frozenset[int]) -> Iterator[frozenset[int]]:
        """The routes of each pool of several. Pools that overlap make a larger one together."""
        smallest = [pool for pool in self._smallest_pools() if pool <= group]
        found = list(smallest)
        for pool in found:  # which grows
            yield pool
            larger = {pool | other for other in smallest if pool & other}
            found += sorted(larger.difference(found), key=sorted)

    def _route_pools(self) -> list[frozenset[int]]:
        return [pool for group in self._groups() for pool in self._pools_within(group)]


NO_UPGRADES = Upgrades(np.zeros(0, int), np.zeros(0, int))


def close_chains(direct: BoolArray) -> Upgrades:
    """The upgrades that follow from a [lower routes, higher routes] table of direct ones."""
    from scipy.sparse.csgraph import shortest_path

    steps = shortest_path(sparse.csr_array(direct), unweighted=True)
    return Upgrades(*np.nonzero(np.isfinite(steps) & (steps > 0)))
