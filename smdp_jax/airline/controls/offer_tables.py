"""What to offer, as a table. Under choice a bid price alone does not say which classes are open."""

from typing import Any

import numpy as np

from smdp_jax.airline.controls.bid_tables import BidTable, host_scenario, usual_load
from smdp_jax.airline.controls.offers import offers

_MOST_ANSWERS = 4_000_000  # states × classes
_FEWEST_PERIODS = 10


def offer_ranges(policy: Any, bids: BidTable) -> list[tuple[Any, ...]]:
    """Rows of a class, its leg on a network, two days, and the seats sold between which it is open.

    The grid is that of the bid prices, or a coarser one. Other legs stand at their usual load.
    """
    scenario = host_scenario(policy)
    counts = [seats[0] if len(seats[0]) > 1 else None for seats in bids.seats]
    states = sum(1 if own is None else len(own) for own in counts)
    periods = max(_MOST_ANSWERS // (states * len(scenario.fare)), _FEWEST_PERIODS)
    edges = np.append(bids.edges[: -1 : -(-len(bids.edges) // periods)], 0)
    days, rows = (edges[:-1] + edges[1:]) / 2, []
    for leg, own in enumerate(counts):
        seats = np.repeat(usual_load(scenario, days)[:, None], 1 if own is None else len(own), 1)
        if own is not None:
            seats[..., leg] = own
        found = offers(policy, days[:, None], seats if scenario.is_network else seats[..., 0])
        starts = np.zeros(1) if own is None else own
        ends = np.append(starts, np.inf if scenario.overbooking else scenario.capacity[leg])
        for product in np.flatnonzero(scenario.uses[:, leg]):
            is_open = found[..., product]
            first = np.flatnonzero(np.append(True, (is_open[1:] != is_open[:-1]).any(axis=1)))
            for period, last in zip(first, [*first[1:], len(days)], strict=True):
                turns = np.flatnonzero(np.diff(is_open[period], prepend=False, append=False))
                names = scenario.class_names[product], *scenario.leg_names[leg : leg + 1]
                rows += [
                    (names, edges[period], edges[last], *x) for x in ends[turns].reshape(-1, 2)
                ]
    return rows
