"""Flights that an inventory file lists, and that have no booking in the history yet.

A name that the history lacks is either a new flight or a slip. It is refused as a slip if it has
no seats on any date to come. So is one that stands in a single row and is one character away from
another flight's, unless `--capacity` has the same name.
"""

import itertools
import shlex
from collections.abc import Collection

import numpy as np

from smdp_jax.revenue.readers.histories.history_file import HistoryFile
from smdp_jax.revenue.readers.histories.row_routes import Routes
from smdp_jax.revenue.readers.tables.date_columns import read_days
from smdp_jax.tables.cells import lookup_key, quote_names
from smdp_jax.tables.number_columns import read_number_column
from smdp_jax.tables.table import Table

_SHOWN_NAMES = 6


def with_new_flights(file: HistoryFile, inventory: Table, flagged: Collection[str]) -> HistoryFile:
    """Add a route, with no booking, for each new flight of the inventory, and warn of them.

    Args:
        file: The history.
        inventory: What `read_inventory` returned.
        flagged: The names that `--capacity` has.
    """
    flights, cabins = file.routes
    # The shared forecaster knows an average flight, but not an average cabin or series of counts.
    has_whole_flights = all(flights) and not (any(cabins) or file.lodging or file.snapshots)
    if "flight" not in inventory or not has_whole_flights:
        return file
    names = inventory.row_labels("flight")
    keys, known = np.array(list(map(lookup_key, names))), set(map(lookup_key, flights))
    has_seats = read_number_column(inventory, "capacity") > 0
    is_on_sale = has_seats & (read_days(inventory, "date") > file.complete_to)

    new_names, confirmed = [], set(map(lookup_key, flagged))
    for key in sorted(set(keys[is_on_sale].tolist()) - known - {""}):
        rows = np.flatnonzero(keys == key)
        if len(rows) == 1 and key not in confirmed and any(_is_near(key, x) for x in known):
            flag = shlex.quote(f"{names[rows[0]]}=N")
            raise inventory.cell_error(
                "flight",
                rows[0],
                "names nothing in the history, and is one character away from a flight that it "
                f"has: correct it or, if it is a new flight, also pass --capacity {flag}",
            )
        new_names.append(names[rows[0]])
    if not new_names:
        return file

    inventory.warn(
        f"the history has no flight {quote_names(new_names, _SHOWN_NAMES)}, so a new flight is "
        "assumed, with the demand of an average one: check the name, and set its demand with "
        "--override"
    )
    routes = Routes(np.append(flights, new_names), np.append(cabins, [""] * len(new_names)))
    resources = file.bookings.resources._replace(route_names=routes.names)
    return file._replace(routes=routes, bookings=file.bookings._replace(resources=resources))


def _is_near(name: str, other: str) -> bool:
    """Whether two names differ in one character at most."""
    return sum(a != b for a, b in itertools.zip_longest(name, other)) <= 1
