"""What our own controls refused on earlier days, which no export of sales records."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray

# A resource is near its capacity or its level if it is within this share of the capacity, and in
# any case within so many units of the level.
_NEAR_SHARE, _NEAR_UNITS = 0.25, 10


class PastControls(NamedTuple):
    """The controls that stood on a resource for a run of days. A later row outranks an earlier."""

    key: IntArray  # [rows], of the resource
    first_day: IntArray  # [rows], of sales, in days since 1970
    last_day: IntArray  # [rows], the same, and included
    bid_price: FloatArray  # [rows]
    level: FloatArray  # [rows], the most live units to hold; infinite if that was far off
    closed: BoolArray  # [rows, classes]

    @classmethod
    def none(cls, classes: int) -> "PastControls":
        """The record of a history that was sold without our controls."""
        whole, real = np.zeros(0, int), np.zeros(0)
        return cls(whole, whole, whole, real, real, np.zeros((0, classes), bool))

    @classmethod
    def join(cls, parts: list["PastControls"]) -> "PastControls":
        """Several records as one, in this order."""
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def take(self, rows: np.ndarray) -> "PastControls":
        """Only these rows, by mask or by index."""
        return PastControls._make(column[rows] for column in self)


def is_worth_recording(
    bid_price: ArrayLike, any_closed: ArrayLike, on_hand: ArrayLike, capacity: ArrayLike
) -> BoolArray:
    """Whether a resource's controls may refuse a sale, or allow one that the capacity would not."""
    is_busy = np.greater_equal(on_hand, np.multiply(1 - _NEAR_SHARE, capacity))
    return np.greater(bid_price, 0) | any_closed | is_busy


def level_to_record(level: ArrayLike, on_hand: ArrayLike, capacity: ArrayLike) -> FloatArray:
    """The level, or infinity if it is far off. Such a level moves daily, and stops no sale."""
    near = np.maximum(np.multiply(_NEAR_SHARE, capacity), _NEAR_UNITS)
    return np.where(np.subtract(level, on_hand) <= near, level, np.inf)
