"""What `replay` and `backtest` both give: each method's takings from the same requests."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from smdp_jax.revenue.bookings.baselines import (
    FIRST_COME,
    HINDSIGHT,
    sell_first_come,
    sell_with_hindsight,
)
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.realised_revenue import (
    RealisedRevenue,
    compute_realised_revenue,
    mean_and_error,
)
from smdp_jax.revenue.readers.histories.row_faults import SetAside
from smdp_jax.revenue.readers.tables.table import TableReading
from smdp_jax.revenue.workflows.output_tables import TableRows, TabularResult

FEWEST_DAYS = 28  # from the first date to the last, for a verdict


@dataclasses.dataclass(frozen=True)
class Backtest(TabularResult):
    """Of F departures or nights, by date and then by name."""

    # For "policy", "first-come-first-served", an EMSR-b where there is one, and "hindsight".
    results: dict[str, RealisedRevenue]
    # The policy's answer to each row within the dates, in the file's order. Where rows have several
    # seats, it is the number sold.
    accepted: np.ndarray
    requests: int  # the rows within the dates, each as many times as it has seats
    flights: np.ndarray  # [F] names
    dates: np.ndarray  # [F] datetime64, or NaT where the history has none
    capacity: np.ndarray  # [F]
    lodging: bool
    set_aside: list[SetAside]
    assumptions: list[str]
    warnings: list[str]
    reading: TableReading
    method: str = "policy"

    def gain(self, method: str = "policy", over: str | None = None) -> tuple[float, float | None]:
        """Mean revenue per departure, less that of `over`, and its paired standard error.

        The error allows for nearby dates being alike, and is None if there is only one departure.
        """
        gains = self.results[method].revenue - (self.results[over].revenue if over else 0)
        return mean_and_error(gains, None if np.isnat(self.dates[0]) else self.dates)

    def tables(self) -> dict[str, TableRows]:
        names = "revenue", "load_factor", "denied"
        rows = [
            {"flight": str(flight), "departure_date": str(date), "method": method}
            | {name: round(float(x[at]), 6) for name, x in zip(names, takings, strict=True)}
            for at, (flight, date) in enumerate(zip(self.flights, self.dates, strict=True))
            for method, takings in self.results.items()
        ]
        return {"backtest": rows}

    @property
    def is_short(self) -> bool:
        """Whether its dates are too few for a verdict."""
        return bool(np.ptp(self.dates).astype(int) + 1 < FEWEST_DAYS)

    @property
    def share_of_hindsight(self) -> float | None:
        """The policy's gain over first come, first served, as a share of hindsight's."""
        own, most = (self.gain(x, FIRST_COME)[0] for x in ("policy", HINDSIGHT))
        return own / most if most > 0 else None


def beside_baselines(
    bookings: Bookings,
    sales: Mapping[str, np.ndarray],
    fees: np.ndarray,
    entry: np.ndarray,
    counted: np.ndarray,
    overnight: bool = False,
) -> dict[str, RealisedRevenue]:
    """The takings of these sales, "policy" among them, and of both baselines."""
    every = {"policy": sales["policy"], FIRST_COME: sell_first_come(bookings, overnight), **sales}
    every[HINDSIGHT] = sell_with_hindsight(bookings, fees)
    return {
        name: compute_realised_revenue(bookings, sold, fees, entry, counted)
        for name, sold in every.items()
    }
