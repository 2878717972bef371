"""What a history may hold beside single bookings: counts on hand, or offers."""

from typing import NamedTuple

import numpy as np


class Snapshots(NamedTuple):
    """S counts of bookings on hand: by departure, then by class, then earliest first."""

    flight: np.ndarray  # [S]
    product: np.ndarray  # [S]
    days: np.ndarray  # [S] before departure
    on_hand: np.ndarray  # [S] net of cancellations


class RecordedOffers(NamedTuple):
    """R offers to C customers, who are numbered by departure and then earliest first."""

    customer: np.ndarray  # [R] rising from 0 to C − 1
    flight: np.ndarray  # [R]
    product: np.ndarray  # [R]
    booked_days: np.ndarray  # [R] before departure
    fare: np.ndarray  # [R] NaN where none is recorded
    bought: np.ndarray  # [R] bool; a customer may have bought nothing
    row: np.ndarray  # [R] of the file's table

    def sets(self, classes: int) -> tuple[np.ndarray, np.ndarray]:
        """[C, K] the classes that each customer was offered, and [C, K] those they bought."""
        offered, bought = np.zeros((2, self.customer[-1] + 1, classes), bool)
        offered[self.customer, self.product] = True
        bought[self.customer[self.bought], self.product[self.bought]] = True
        return offered, bought
