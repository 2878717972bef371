"""What a history may hold beside single bookings: counts on hand, or offers to customers."""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray


class Snapshots(NamedTuple):
    """Readings of the bookings on hand: by resource, then by class, then earliest first."""

    resource: IntArray  # [readings], an index into the history's resources
    product: IntArray  # [readings], the class
    days: FloatArray  # [readings], before departure
    on_hand: np.ndarray  # [readings], units, net of cancellations

    def select(self, rows: np.ndarray) -> "Snapshots":
        """Only these readings, by mask or by index."""
        return Snapshots._make(column[rows] for column in self)


class RecordedOffers(NamedTuple):
    """A row for each class that a customer was offered.

    Customers are numbered by resource, and then earliest first.
    """

    customer: IntArray  # [offers], rising from 0, with no gap
    resource: IntArray  # [offers], an index into the history's resources
    product: IntArray  # [offers], the class
    booked_days: FloatArray  # [offers], before departure
    fare: FloatArray  # [offers], money; NaN where none is recorded
    bought: BoolArray  # [offers]; a customer may have bought nothing
    row: IntArray  # [offers], of the file's table

    def sets(self, classes: int) -> tuple[BoolArray, BoolArray]:
        """The classes that each customer was offered, and those bought: [customers, classes]."""
        offered, bought = np.zeros((2, self.customer[-1] + 1, classes), bool)
        offered[self.customer, self.product] = True
        bought[self.customer[self.bought], self.product[self.bought]] = True
        return offered, bought
