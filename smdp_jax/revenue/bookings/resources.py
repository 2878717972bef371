"""What runs out: a flight or one of its cabins on a date, or a type of room on a night."""

from typing import NamedTuple

import numpy as np

from smdp_jax.revenue.bookings.grouping import find_indices

KEYS_PER_DAY = 2**32  # between the keys of one route on two days running


def resource_keys(dates: np.ndarray, route: np.ndarray | int) -> np.ndarray:
    """Numbers that stand for resources in any table, in order of date and then of route."""
    return dates * KEYS_PER_DAY + route


class Resources(NamedTuple):
    """R resources, in order of their keys. A *route* is what comes again on other dates."""

    dates: np.ndarray  # [R] days since 1970; all 0 unless `dated`
    route: np.ndarray  # [R] an index into `route_names`
    opened: np.ndarray  # [R] the first day on which the history shows each
    capacity: np.ndarray  # [R] NaN until it is given
    bump_cost: np.ndarray  # [R] the same; infinite where nothing may be overbooked
    route_names: np.ndarray  # the flight, the cabin or the room type, or "" if the file has none
    dated: bool = True
    nightly: bool = False  # whether every date has one, as a hotel's nights do

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.dates)

    @property
    def keys(self) -> np.ndarray:
        return resource_keys(self.dates, self.route)

    @property
    def names(self) -> np.ndarray:
        return self.route_names[self.route]

    def find(self, keys: np.ndarray) -> np.ndarray:
        """Each key's place, or −1."""
        return find_indices(keys, self.keys)

    def take(self, places: np.ndarray) -> "Resources":
        return self._replace(**{name: getattr(self, name)[places] for name in self._fields[:5]})

    def at(self, keys: np.ndarray) -> "Resources":
        """Those of these rising keys. One that is new here has not opened, and has no capacity."""
        place, (dates, route) = self.find(keys), np.divmod(keys, KEYS_PER_DAY)
        opened, capacity, bump_cost = (np.append(x, np.nan)[place] for x in self[2:5])
        return Resources(dates, route, opened, capacity, bump_cost, *self[5:])
