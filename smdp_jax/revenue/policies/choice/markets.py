"""Markets: groups of classes that no customer looks beyond, so each has its own best offer."""

import functools
from typing import Any, NamedTuple

import numpy as np

from smdp_jax.base.pytrees import array_namespace
from smdp_jax.revenue.scenario.segments import Segments


class Markets(NamedTuple):
    of_class: np.ndarray  # [K] the market. A class that no segment considers is in market 0.
    members: np.ndarray  # [markets, most segments] padded with −1

    def totals(self, by_segment: Any) -> Any:
        """[S, ...] amounts, added up to [markets, ...]."""
        if len(self.members) == 1:
            return by_segment.sum(axis=0, keepdims=True)
        real = (self.members >= 0).reshape(self.members.shape + (1,) * (by_segment.ndim - 1))
        return array_namespace(by_segment).where(real, by_segment[self.members], 0).sum(axis=1)


def markets_of(segments: Segments) -> Markets:
    return _markets(segments.considered, segments.classes)


def each_market(segments: Segments) -> list[tuple[np.ndarray, np.ndarray, Segments]]:
    """Each market's segments and classes, as rows of the whole, and the market on its own."""
    parts = []
    for members in markets_of(segments).members:
        rows = members[members >= 0]
        considered = [segments.considered[row] for row in rows]
        classes = sorted(set().union(*considered))
        local = {product: row for row, product in enumerate(classes)}
        if classes:
            alone = Segments(
                demand=segments.demand[rows],
                weights=segments.weights[rows, : max(map(len, considered))],
                no_purchase=segments.no_purchase[rows],
                booking_curve=segments.booking_curve[rows],
                names=tuple(segments.names[row] for row in rows),
                considered=tuple(tuple(local[product] for product in own) for own in considered),
                ranked=tuple(segments.ranked[row] for row in rows),
                curve_lengths=tuple(segments.curve_lengths[row] for row in rows),
                classes=len(classes),
            )
            parts.append((rows, np.array(classes), alone))
    return parts


@functools.lru_cache(maxsize=16)
def _markets(considered: tuple[tuple[int, ...], ...], classes: int) -> Markets:
    from scipy import sparse

    count = len(considered)
    links = [(row, count + product) for row, own in enumerate(considered) for product in own]
    ends = np.array(links, dtype=int).reshape(-1, 2).T
    graph = sparse.coo_array((np.ones(len(links)), tuple(ends)), shape=(count + classes,) * 2)
    # Components are numbered as they are met, so those of the segments come first.
    _, labels = sparse.csgraph.connected_components(graph, directed=False)
    sizes = np.bincount(labels[:count])
    members = np.full((len(sizes), sizes.max()), -1)
    members[np.arange(sizes.max()) < sizes[:, None]] = np.argsort(labels[:count], kind="stable")
    return Markets(np.where(labels[count:] < len(sizes), labels[count:], 0), members)
