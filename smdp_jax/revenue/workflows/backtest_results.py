"""What `replay` and `backtest` both return: what each method earns from the same recorded requests.

Any policy is judged between two baselines. First come, first served sells to everyone until the
capacity is gone. Hindsight knows every request and cancellation beforehand, so no policy beats it.
"""

import dataclasses
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.base.phrases import format_count
from smdp_jax.revenue.bookings.baselines import (
    FIRST_COME,
    HINDSIGHT,
    sell_first_come,
    sell_with_hindsight,
)
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.realised_revenue import (
    MeanEstimate,
    RealisedRevenue,
    compute_realised_revenue,
    mean_and_error,
)
from smdp_jax.revenue.bookings.upgrades import NO_UPGRADES, Upgrades
from smdp_jax.revenue.bookings.vocabulary import choose_words
from smdp_jax.revenue.readers.histories.row_faults import SetAside
from smdp_jax.revenue.workflows.output_tables import (
    TableRows,
    TabularResult,
    format_notes,
    format_summary,
)
from smdp_jax.tables.table import TableReading

POLICY = "policy"  # the name of the method that is being judged
ACTUAL = "actual"  # the history's own bookings, all of them, in a backtest

# It takes the place of the assumption that demand is understated, whose consequence it spells out.
GAIN_IS_UNDERSTATED = (
    "Requests that were refused are in no export. So a backtest at the capacity that the history "
    "was sold under can show little or no gain."
)

# Nearby dates are alike, so a test of under four weeks says little, however many flights it has.
MIN_DAYS_FOR_VERDICT = 28
_DECIMALS = 6


@dataclasses.dataclass(frozen=True)
class Backtest(TabularResult):
    """What a policy and its baselines earn on past departures or nights, in order of date and name.

    Attributes:
        results: For each method, the [departures] arrays `revenue`, `load_factor` and `denied`
            boardings. The methods are "policy", "first-come-first-served", an EMSR-b if one
            applies, and "hindsight". A backtest also has "actual", for what the history's own
            bookings earned at the capacities that they were really sold under.
        accepted: [rows] the policy's answer to each row within the dates, in the file's order.
            Where rows ask for several seats or rooms, it is the number sold.
        requests: The total number of seats or rooms that those rows request.
        flights: [departures] the name of each flight, cabin or room type.
        dates: [departures] its date, or NaT if the history has none.
        capacity: [departures] its seats or rooms.
        lodging: Whether the resources are rooms.
        set_aside: The faulty rows that were left out, grouped by fault. Each group has a `reason`
            and the numbers of its `lines`.
        assumptions: The assumptions that were made, as a list of sentences.
        warnings: The message of each `InputWarning` that was given.
        reading: How the history was read.
        method: The method that planned the policy of a backtest: "dp" or "neural-ac". In a replay
            it is "policy".
        closed_loop: Whether the policy learnt only from its own sales, and sold only by the tables
            that `controls` writes.
        history_fitted: Whether the history's bookings all but fitted into the capacity, so that no
            policy could have earned more than they did.

    Example:
        Each flight has one seat, and gets a request at 100 before a request at 300:

        >>> import numpy as np
        >>> import smdp_jax as sj
        >>> days = np.arange("2024-01-01", "2025-03-04", dtype="datetime64[D]")
        >>> rows = [f"{day},{sale},no" for day in days for sale in ("Saver,100,9", "Flex,300,2")]
        >>> header = "departure_date,class,fare,days_before,cancelled"
        >>> with open("history.csv", "w") as file:
        ...     print(header, *rows, sep="\\n", file=file)
        >>> result = sj.backtest("history.csv", capacity=1, bump_cost=900, start="2025-03-01")
        >>> result.accepted.tolist()
        [False, True, False, True, False, True]
        >>> result.results["policy"].revenue.tolist()
        [300.0, 300.0, 300.0]
        >>> result.gain(over="first-come-first-served").mean, result.share_of_hindsight
        (200.0, 1.0)

    Note:
        It holds NumPy arrays on the host, and is not meant for `jit`, `vmap` or `grad`.
    """

    results: dict[str, RealisedRevenue]
    accepted: BoolArray | IntArray
    requests: int
    flights: NDArray[np.str_]
    dates: NDArray[np.datetime64]
    capacity: IntArray
    lodging: bool
    set_aside: list[SetAside]
    assumptions: list[str]
    warnings: list[str]
    reading: TableReading
    method: str = POLICY
    closed_loop: bool = False
    history_fitted: bool = False

    def gain(self, method: str = POLICY, over: str | None = None) -> MeanEstimate:
        """Return a method's mean revenue per departure, or how much it exceeds another's.

        Args:
            method: A key of `results`.
            over: Another key, whose revenue is subtracted departure by departure.

        Returns:
            The pair of the `mean` and its `stderr`. The standard error allows for correlation
            between nearby dates, and is None if there is only one departure.
        """
        revenue = self.results[method].revenue
        if over:
            revenue = revenue - self.results[over].revenue
        return mean_and_error(revenue, None if np.isnat(self.dates[0]) else self.dates)

    @property
    def share_of_hindsight(self) -> float | None:
        """The policy's gain over first come, first served, as a share of hindsight's, if any."""
        possible = self.gain(HINDSIGHT, over=FIRST_COME).mean
        return self.gain(POLICY, over=FIRST_COME).mean / possible if possible > 0 else None

    @property
    def is_short(self) -> bool:
        """Whether the dates span too few days for a verdict."""
        return bool(np.ptp(self.dates).astype(int) + 1 < MIN_DAYS_FOR_VERDICT)

    def tables(self) -> dict[str, TableRows]:
        """Return the table "backtest", with a row for each departure and method."""
        rows = [
            {
                "flight": str(flight),
                "departure_date": str(date),
                "method": method,
                "revenue": round(float(result.revenue[index]), _DECIMALS),
                "load_factor": round(float(result.load_factor[index]), _DECIMALS),
                "denied": round(float(result.denied[index]), _DECIMALS),
            }
            for index, (flight, date) in enumerate(zip(self.flights, self.dates, strict=True))
            for method, result in self.results.items()
        ]
        return {"backtest": rows}

    def __repr__(self) -> str:
        what = choose_words(self.lodging).departure
        by_method = (
            f"{method}: {result.revenue.mean():,.2f} per {what}"
            for method, result in self.results.items()
        )
        return format_summary(
            f"Backtest of {format_count(self.requests, 'request')} on "
            f"{format_count(len(self.dates), what)}",
            *by_method,
            format_notes(self.assumptions, self.warnings),
        )


def score_beside_baselines(
    bookings: Bookings,
    sales: Mapping[str, BoolArray],
    cancel_fees: FloatArray,
    *,
    reported_under: IntArray,
    counted: BoolArray,
    overnight: bool = False,
    upgrades: Upgrades = NO_UPGRADES,
) -> dict[str, RealisedRevenue]:
    """Compute what each method's sales earn, and what the two baselines would.

    Args:
        bookings: The recorded requests, each with a fare, on resources with their capacities.
        sales: By method, "policy" among them, [requests] whether each is sold.
        cancel_fees: [classes] money that is kept of a cancelled unit.
        reported_under: [resources] the departure in whose row each resource is reported.
        counted: [resources] whether it has a part in that departure's load factor.
        overnight: Whether first come, first served learns of a cancellation only the day after.
        upgrades: Those that every method may use.

    Returns:
        The `results` of a `Backtest`, in the order in which they are shown.
    """
    all_sales = {
        POLICY: sales[POLICY],
        FIRST_COME: sell_first_come(bookings, overnight, upgrades),
        **sales,
        HINDSIGHT: sell_with_hindsight(bookings, cancel_fees, upgrades),
    }
    return {
        method: compute_realised_revenue(
            bookings, sold, cancel_fees, reported_under, counted, upgrades
        )
        for method, sold in all_sales.items()
    }
