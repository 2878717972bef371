"""The list to review and the monthly outlook at the resort, for docs/benchmarks/hotels.md.

    python -m experiments.revenue.morning_review [review] [months]

Both need SMDP_JAX_DATA to name the folder that holds bookings/.
"""

import csv
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import smdp_jax as sj
from experiments.markdown import print_table, run_sections
from experiments.revenue.public_data import HOTELS
from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.host_types import JsonObject
from smdp_jax.revenue.reports.output_files import write_output

ROOMS, WALK_COST, DAY = 187, 400, np.timedelta64(1, "D")
# Every 15th day of the last year that the export covers with 120 nights ahead, to 15 May 2017.
FIRST_DAYS = np.datetime64("2017-05-15") - 15 * DAY * np.arange(22)[::-1]
SETTINGS: dict[str, JsonObject] = {
    "Bid prices": {},
    "A price for each segment": {"elasticity": 1.5},
    "One public rate": {"elasticity": 1.5, "public_rate": "Online TA"},
}


def run_on(day: np.datetime64, **options: object) -> sj.Controls:
    settings: JsonObject = {"through": "+120", **options}
    return sj.controls(HOTELS["Resort"].path, ROOMS, WALK_COST, str(day), **settings)


def stayed_nights() -> tuple[np.ndarray, np.ndarray]:
    """The date and the rate of each room night that was stayed, read without the library."""
    dates, rates = [], []
    with open(HOTELS["Resort"].path) as file:
        for row in csv.DictReader(file):
            nights = int(row["stays_in_weekend_nights"]) + int(row["stays_in_week_nights"])
            if row["reservation_status"] == "Check-Out":
                left = np.datetime64(row["reservation_status_date"])
                dates += [left - night * DAY for night in range(1, nights + 1)]
                rates += [float(row["adr"])] * nights
    return np.array(dates), np.array(rates)


def review() -> None:
    """Nights on the list, and bid prices that moved by a tenth of a usual rate but are not on it.

    A move counts if it reaches a tenth of the mean rate of that night's bookings, or of all the
    nights that had been stayed.
    """
    dates, rates = stayed_nights()

    def count(day: np.datetime64, options: JsonObject) -> tuple[int, int, int]:
        with tempfile.TemporaryDirectory() as folder:
            before = run_on(day, **options)
            write_output(Path(folder), "controls", before)
            after = run_on(day + DAY, since=folder, **options)
        forecast, rows = after.forecast, not_none(after.review).rows
        own_rate = (forecast.curves.booked / np.maximum(forecast.on_hand, 1))[:-1]
        usual = np.minimum(own_rate, rates[dates <= day].mean())
        moved = np.abs(after.bid_price[:-1] - before.bid_price[1:]) >= usual / 10
        listed = [row["departure_date"] for row in rows if row["control"] == "bid_price"]
        missed = moved & ~np.isin(forecast.dates[:-1].astype(str), listed)
        return len({row["departure_date"] for row in rows}), moved.sum(), missed.sum()

    def rows() -> Iterator[tuple[object, ...]]:
        for name, options in SETTINGS.items():
            nights, moved, missed = np.array([count(day, options) for day in FIRST_DAYS]).T
            under_20 = f"{np.sum(nights < 20)} of {len(nights)}"
            yield (
                name,
                nights[-1],
                np.median(nights),
                nights.max(),
                under_20,
                moved.max(),
                missed.sum(),
            )

    header = "Controls", "15 to 16 May", "Median", "Most", "Under 20", "Most that moved", "Missed"
    print_table(header, rows())


def months() -> None:
    """The mean error of each whole month's occupancy and ADR, by how many months ahead it is."""
    dates, rates = stayed_nights()
    errors: dict[int, list[tuple[float, float]]] = {}
    for first in np.arange("2016-08", "2017-07", dtype="datetime64[M]"):
        result = run_on(first.astype("datetime64[D]") - DAY, through="+92")
        for ahead, row in enumerate(result.months[:3]):
            stayed = rates[dates.astype("datetime64[M]") == np.datetime64(row["month"])]
            gaps = row["occupancy"] - len(stayed) / row["capacity"], row["adr"] / stayed.mean() - 1
            errors.setdefault(ahead + 1, []).append(gaps)
    rows = (
        (ahead, *(f"{np.mean(x):+.1%} ({np.mean(np.abs(x)):.1%})" for x in np.array(gaps).T))
        for ahead, gaps in errors.items()
    )
    print_table(("Month ahead", "Occupancy: bias (mean error)", "ADR: bias (mean error)"), rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sj.InputWarning)
    run_sections(__doc__, review, months)
