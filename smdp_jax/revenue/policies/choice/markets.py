"""Markets: groups of classes that no customer looks beyond, so that each has its own best offer.

They are the connected components of the graph that links a segment to the classes it considers.
"""

import functools
from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import IntArray
from smdp_jax.base.pytrees import array_namespace
from smdp_jax.base.types import SomeArray
from smdp_jax.revenue.scenario.segments import Segments


class Markets(NamedTuple):
    """Which market each class and each segment is in."""

    of_class: IntArray  # [classes]. A class that no segment considers is in market 0.
    members: IntArray  # [markets, most segments] each market's segments, padded with −1

    def totals(self, by_segment: SomeArray) -> SomeArray:
        """Add [segments, ...] amounts up to [markets, ...]."""
        if len(self.members) == 1:
            return by_segment.sum(axis=0, keepdims=True)
        is_member = (self.members >= 0).reshape(self.members.shape + (1,) * (by_segment.ndim - 1))
        return array_namespace(by_segment).where(is_member, by_segment[self.members], 0).sum(axis=1)


class Market(NamedTuple):
    """One market, cut out of the whole."""

    segment_indices: IntArray  # its segments, in the whole
    class_indices: IntArray  # its classes, in the whole
    segments: Segments  # those segments alone, with the classes numbered anew


def find_markets(segments: Segments) -> Markets:
    """Group segments and classes into markets. It reads only structure, so it works under `jit`."""
    return _connected_components(segments.considered, segments.classes)


def split_into_markets(segments: Segments) -> list[Market]:
    """Each market that has any class, as a problem of its own."""
    markets = []
    for members in find_markets(segments).members:
        rows = members[members >= 0]
        considered = [segments.considered[row] for row in rows]
        classes = sorted(set().union(*considered))
        if not classes:
            continue
        new_number = {product: number for number, product in enumerate(classes)}
        alone = Segments(
            demand=segments.demand[rows],
            weights=segments.weights[rows, : max(map(len, considered))],
            no_purchase=segments.no_purchase[rows],
            booking_curve=segments.booking_curve[rows],
            names=tuple(segments.names[row] for row in rows),
            considered=tuple(tuple(new_number[product] for product in own) for own in considered),
            ranked=tuple(segments.ranked[row] for row in rows),
            curve_lengths=tuple(segments.curve_lengths[row] for row in rows),
            classes=len(classes),
        )
        markets.append(Market(rows, np.array(classes), alone))
    return markets


@functools.lru_cache(maxsize=16)
def _connected_components(considered: tuple[tuple[int, ...], ...], classes: int) -> Markets:
    from scipy import sparse

    # The graph's nodes are the segments, and then the classes.
    segments = len(considered)
    links = [(row, segments + product) for row, own in enumerate(considered) for product in own]
    ends = np.array(links, dtype=int).reshape(-1, 2).T
    graph = sparse.coo_array((np.ones(len(links)), tuple(ends)), shape=(segments + classes,) * 2)
    # Components are numbered as they are met, so those that hold a segment come first.
    _, labels = sparse.csgraph.connected_components(graph, directed=False)
    of_segment, of_class = labels[:segments], labels[segments:]
    sizes = np.bincount(of_segment)
    members = np.full((len(sizes), sizes.max()), -1)
    members[np.arange(sizes.max()) < sizes[:, None]] = np.argsort(of_segment, kind="stable")
    return Markets(np.where(of_class < len(sizes), of_class, 0), members)
