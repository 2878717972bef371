"""Matching the user's `--upgrade LOWER=HIGHER` to the room types or cabins of a history."""

from collections.abc import Iterable, Mapping

import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.revenue.bookings.upgrades import NO_UPGRADES, Upgrades, close_chains
from smdp_jax.revenue.readers.histories.history_file import HistoryFile
from smdp_jax.revenue.readers.histories.row_routes import find_named_routes
from smdp_jax.revenue.workflows.workflow_options import UpgradesLike
from smdp_jax.tables.cells import quote_names
from smdp_jax.tables.table_format import as_text_list

# Each set of the types that lead straight to one higher type is a pool, so n of them make 2ⁿ pools.
MAX_POOLS_PER_DATE = 300


def match_upgrades(file: HistoryFile, given: UpgradesLike) -> Upgrades:
    """Return the upgrades between routes, with those that follow along chains.

    A passenger moves between cabins of one flight, and a guest between room types of one hotel.

    Raises:
        InputError: If a name has no capacity of its own, or upgrades go round in a circle.
    """
    if not given:
        return NO_UPGRADES
    routes = file.routes
    direct = np.zeros((len(routes.names),) * 2, bool)
    for lower, higher in _list_pairs(given):
        flag = f"--upgrade {lower}={higher}"
        named = [find_named_routes(routes, name) & bool(name) for name in (lower, higher)]
        for name, matches in zip((lower, higher), named, strict=True):
            if not matches.any():
                known = sorted(set(routes.cabins.tolist()) - {""})
                remedy = f"name one of {quote_names(known, 12)}"
                if not known:
                    remedy = "give each its own capacity, as in --capacity NAME=N"
                kind = "room type" if file.lodging else "cabin"
                raise InputError(f"{flag}: {file.name} has no {kind} called {name!r}: {remedy}")
        # An export with no flights may name its room types in that column.
        same_flight = (routes.flights[:, None] == routes.flights) | (not any(routes.cabins))
        pairs = np.outer(*named) & same_flight
        if not pairs.any():
            raise InputError(f"{flag}: no one {file.words.departure} has both, so check the names")
        direct |= pairs

    upgrades = close_chains(direct)
    moves = set(zip(*upgrades, strict=True))
    circular = [low for low, high in moves if (high, low) in moves]
    circular += np.flatnonzero(direct.diagonal()).tolist()
    if circular:
        raise InputError(
            f"--upgrade leads from {str(routes.names[min(circular)])!r} back to itself: give each "
            "pair one way only, as LOWER=HIGHER"
        )
    if upgrades.has_more_pools_than(MAX_POOLS_PER_DATE):
        raise InputError(
            "--upgrade has too many side by side under the same higher one, which makes over "
            f"{MAX_POOLS_PER_DATE} pools to plan: put them in a chain, as A=B and B=C"
        )
    return upgrades


def _list_pairs(given: UpgradesLike) -> list[tuple[str, str]]:
    entries: Iterable[object] = given or ()
    if isinstance(given, Mapping):
        return [(str(low), high) for low, highs in given.items() for high in as_text_list(highs)]
    pairs = []
    for entry in [given] if isinstance(given, str) else entries:
        parts = entry.split("=") if isinstance(entry, str) else as_text_list(entry)
        if len(parts) != 2:
            raise InputError(f"--upgrade {entry}: write it as LOWER=HIGHER, such as Standard=Suite")
        pairs.append((parts[0].strip(), parts[1].strip()))
    return pairs
