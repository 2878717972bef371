"""One public rate on a small flight, against the exact optimum, for docs/benchmarks/hotels.md.

    python -m experiments.revenue.public_rate

The optimum may choose any rate and any set of open classes for each day, knowing the true demand.
Both it and `controls` keep them for the whole day. Cells are shares of its expected revenue: the
median of the histories, and the worst.
"""

import itertools
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import stats

import smdp_jax as sj
from experiments.markdown import print_table

TODAY, DAY, HORIZON, SEEDS = np.datetime64("2025-03-01"), np.timedelta64(1, "D"), 30, 3
BUMP_COST = 20_000
EVEN, EARLY, LATE = (0.5, 0.5), (0.85, 0.15), (0.15, 0.85)
_MULTIPLES = np.arange(0.2, 5, 0.01)  # of the usual rate, among which the optimum chooses


class FareClass(NamedTuple):
    name: str
    fare: float
    demand: float  # requests for each flight, at that fare
    timing: tuple[float, float] = EVEN  # their shares in each half of the days on sale
    is_fixed: bool = False

    def daily_demand(self) -> np.ndarray:
        """[days before departure], from 0."""
        return self.demand * np.repeat(self.timing[::-1], HORIZON // 2) / (HORIZON // 2)


class Flight(NamedTuple):
    """Its first class is the public one."""

    seats: int
    elasticity: float
    classes: tuple[FareClass, ...]


FLIGHTS = {
    "Three close fares": Flight(
        10, 1.5, (FareClass("Web", 120, 6), FareClass("Agent", 100, 6), FareClass("Member", 108, 3))
    ),
    "Fares of 300 and 80": Flight(8, 1.5, (FareClass("Flex", 300, 4), FareClass("Saver", 80, 12))),
    "The same, Saver early": Flight(
        8, 1.5, (FareClass("Flex", 300, 4, LATE), FareClass("Saver", 80, 12, EARLY))
    ),
    "Five times as many requests as seats": Flight(
        4, 2, (FareClass("Saver", 90, 12), FareClass("Plus", 160, 5), FareClass("Flex", 400, 3))
    ),
    "A fixed contract": Flight(
        8,
        1.2,
        (
            FareClass("Flex", 200, 5, LATE),
            FareClass("Saver", 110, 6),
            FareClass("Contract", 130, 5, is_fixed=True),
        ),
    ),
    "Seats to spare": Flight(12, 0.8, (FareClass("Flex", 250, 3), FareClass("Saver", 100, 5))),
}


def write_history(path: Path, flight: Flight, seed: int = 0, days: int = 500) -> Path:
    """Every Poisson request of a daily flight, at the usual fares."""
    rng, rows = np.random.default_rng(seed), ["departure date,booking date,class,fare"]
    for own in flight.classes:
        counts = rng.poisson(own.daily_demand(), (days + HORIZON + 1, HORIZON))
        date, lead = (
            np.repeat(index.ravel(), counts.ravel()) for index in np.indices(counts.shape)
        )
        departs = TODAY + (date - days) * DAY
        pairs = zip(departs, departs - lead * DAY, strict=True)
        rows += [f"{a},{b},{own.name},{own.fare}" for a, b in pairs if b <= TODAY]
    path.write_text("\n".join(rows))
    return path


def price_table(path: Path, flight: Flight) -> np.ndarray:
    """[days before, free seats, classes] from `controls`, with NaN for a closed class.

    Each run gives every date so many more seats than it holds.
    """
    days = {"as_of": str(TODAY), "through": str(TODAY + HORIZON * DAY)}
    forecast, inventory = sj.forecast(path, **days), path.with_name("seats.csv")
    order = [forecast.class_names.index(own.name) for own in flight.classes]
    table = np.full((HORIZON, flight.seats + 1, len(order)), np.nan)
    for free in range(1, flight.seats + 1):
        rows = zip(forecast.dates, forecast.on_hand + free, strict=True)
        inventory.write_text("date,capacity\n" + "".join(f"{a},{b}\n" for a, b in rows))
        result = sj.controls(
            path,
            bump_cost=BUMP_COST,
            inventory=inventory,
            elasticity=flight.elasticity,
            public_rate=flight.classes[0].name,
            fixed_prices=[own.name for own in flight.classes if own.is_fixed],
            **days,
        )
        table[:, free] = np.asarray(result.prices)[:, order]
    return table


def _value_of_day(flight: Flight, day: int, prices: np.ndarray, later: np.ndarray) -> np.ndarray:
    """The value of [offers, classes] prices, given the `later` values up to the free seats."""
    usual = np.array([own.fare for own in flight.classes])
    demand = np.array([own.daily_demand()[day] for own in flight.classes])
    asked = np.nan_to_num(demand * np.exp(-flight.elasticity * (prices / usual - 1)))
    total = asked.sum(axis=1, keepdims=True)
    mean_price = np.nansum(asked * prices, axis=1, keepdims=True) / np.maximum(total, 1e-300)
    sold = np.arange(len(later))
    probabilities = stats.poisson.pmf(sold, total)
    probabilities[:, -1] = 1 - probabilities[:, :-1].sum(axis=1)
    return np.sum(probabilities * (mean_price * sold + later[::-1]), axis=1)


def exact_value(flight: Flight, table: np.ndarray | None = None) -> float:
    """The expected revenue of an empty flight under a table of prices, or else under the best."""
    fares = np.array([own.fare for own in flight.classes])
    at_rates = fares * np.where([own.is_fixed for own in flight.classes], 1, _MULTIPLES[:, None])
    open_sets = np.array(list(itertools.product((1, np.nan), repeat=len(fares))))
    every_offer = (at_rates * open_sets[:, None]).reshape(-1, len(fares))
    values = np.zeros(flight.seats + 1)
    for day in range(HORIZON):
        later = values.copy()
        for free in range(1, flight.seats + 1):
            offers = every_offer if table is None else table[day, free, None]
            values[free] = _value_of_day(flight, day, offers, later[: free + 1]).max()
    return float(values[-1])


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, flight in FLIGHTS.items():
            paths = (write_history(Path(folder, "export.csv"), flight, x) for x in range(SEEDS))
            best = exact_value(flight)
            shares = [exact_value(flight, price_table(path, flight)) / best for path in paths]
            rows.append(
                (name, flight.seats, f"{best:,.0f}", f"{np.median(shares):.1%} ({min(shares):.1%})")
            )
    print_table(("Flight", "Seats", "Optimum", "Public rate"), rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sj.InputWarning)
    main()
