"""What runs out: a flight or one of its cabins on a date, or a type of room on a night.

Tables of resources are cut and joined all the time, so an index does not identify one for long.
Its *key* does: one whole number made of its date and its route, which is the same in every table.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.revenue.bookings.grouping import find_indices

KEYS_PER_DAY = 2**32  # Add this to a key to get the same route on the next day.


def resource_keys(dates: IntArray, route: IntArray | int) -> IntArray:
    """The keys of these routes on these dates. They sort by date, and then by route."""
    return dates * KEYS_PER_DAY + route


class Resources(NamedTuple):
    """A table of resources, in order of their keys."""

    dates: IntArray  # [resources], days since 1970; all 0 unless `dated`
    route: IntArray  # [resources], an index into `route_names`
    opened: np.ndarray  # [resources], the first day on which the history shows each, or NaN
    capacity: np.ndarray  # [resources], units; NaN until it is given
    bump_cost: FloatArray  # [resources], money a unit, or NaN; infinite without overbooking
    route_names: np.ndarray  # [routes], the flight, cabin or room type; "" if the file has none
    dated: bool = True  # whether the history has dates
    nightly: bool = False  # whether every date has a resource, as a hotel's nights do

    @property
    def count(self) -> int:  # type: ignore[override]
        """The number of resources."""
        return len(self.dates)

    @property
    def keys(self) -> IntArray:
        """[resources], rising."""
        return resource_keys(self.dates, self.route)

    @property
    def names(self) -> np.ndarray:
        """[resources], the name of each one's route."""
        return self.route_names[self.route]

    def find(self, keys: IntArray) -> IntArray:
        """The index of the resource with each key, or −1 if it is not in this table."""
        return find_indices(keys, self.keys)

    def take(self, rows: np.ndarray) -> "Resources":
        """Only these resources, by mask or by rising index."""
        return self._replace(
            dates=self.dates[rows],
            route=self.route[rows],
            opened=self.opened[rows],
            capacity=self.capacity[rows],
            bump_cost=self.bump_cost[rows],
        )

    def at(self, keys: IntArray) -> "Resources":
        """The resources with these rising keys. What this table does not know of one is NaN."""
        index = self.find(keys)
        dates, route = np.divmod(keys, KEYS_PER_DAY)

        def look_up(column: np.ndarray) -> FloatArray:
            return np.append(column, np.nan)[index]  # An index of −1 reads the NaN.

        return self._replace(
            dates=dates,
            route=route,
            opened=look_up(self.opened),
            capacity=look_up(self.capacity),
            bump_cost=look_up(self.bump_cost),
        )
