"""The figures on quotes and prices in docs/results/inventory.md.

python -m experiments.revenue.quotes_and_prices [quotes] [prices] [times]
"""

import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import stats

import smdp_jax as sj
from experiments.markdown import print_table, run_sections
from experiments.revenue.forecasts import HOTELS, data

TODAY, DAY, HORIZON, SEEDS = np.datetime64("2025-03-01"), np.timedelta64(1, "D"), 60, 5
FIRST_DAY = str(TODAY + HORIZON * DAY)  # the departure whose sales open tomorrow
BUMP_COST, DISPLACED = 5_000, 347.3
# Gallego and van Ryzin's model at a usual price of 100, by seats: the first price and the optimum.
OPENING = {1: (339.79, 239.79), 2: (271.3, 411.09), 5: (183.0, 729.82), 10: (124.15, 946.05)}


def history(path: Path, mean: float, seed: int = 0, days: int = 730) -> Path:
    """One fare of 100, and Poisson requests that are spread evenly over the horizon."""
    rng, dates = np.random.default_rng(seed), TODAY + np.arange(-days, HORIZON + 1) * DAY
    leaves = dates.repeat(rng.poisson(mean, len(dates)))
    made = leaves - rng.integers(HORIZON, size=len(leaves)) * DAY
    rows = (f"{a},{b},100\n" for a, b in zip(leaves, made, strict=True) if b <= TODAY)
    path.write_text("departure date,booking date,fare\n" + "".join(rows))
    return path


def price_table(path: Path, seats: int) -> np.ndarray:
    """[days left, free seats] from `controls`, by giving each date that many more than it holds."""
    given = {"as_of": str(TODAY), "through": FIRST_DAY}
    seen, table = sj.forecast(path, **given), np.zeros((HORIZON, seats + 1))
    for free in range(1, seats + 1):
        rows = (f"{a},{n + free}\n" for a, n in zip(seen.dates, seen.on_hand, strict=True))
        (inventory := path.with_name("seats.csv")).write_text("date,capacity\n" + "".join(rows))
        found = sj.controls(path, None, BUMP_COST, inventory=inventory, elasticity=1, **given)
        table[:, free] = found.prices[:, 0]
    return table


def earned(table: np.ndarray) -> np.ndarray:
    """[seats + 1] the exact mean revenue, where each price stands for a whole day."""
    values = np.zeros(table.shape[1])
    for prices in table:
        later = values.copy()
        for free, price in list(enumerate(prices))[1:]:
            asked, sold = 10 * np.exp(1 - price / 100) / HORIZON, np.arange(free + 1)
            chances = np.append(
                stats.poisson.pmf(sold[:-1], asked), stats.poisson.sf(free - 1, asked)
            )
            values[free] = chances @ (price * sold + later[free - sold])
    return values


def _cell(shares: np.ndarray) -> str:
    return f"{np.median(shares):.1%} ({shares[np.abs(shares - 1).argmax()]:.1%})"


def quotes() -> None:
    with tempfile.TemporaryDirectory() as folder:
        paths = (history(Path(folder, "export.csv"), 20, seed) for seed in range(SEEDS))
        found = [sj.quote(x, 20, BUMP_COST, str(TODAY), date=FIRST_DAY, size=5) for x in paths]
    print_table(("Quote",), [(_cell(np.array([x.lowest_total for x in found]) / DISPLACED),)])


def prices() -> None:
    with tempfile.TemporaryDirectory() as folder:
        paths = (history(Path(folder, "export.csv"), 10, seed) for seed in range(SEEDS))
        tables = np.array([price_table(path, 10) for path in paths])
    revenue = np.array(list(map(earned, tables)))
    rows = (
        (seats, _cell(tables[:, -1, seats] / price), _cell(revenue[:, seats] / optimum))
        for seats, (price, optimum) in OPENING.items()
    )
    print_table(("Seats", "Opening price", "Revenue"), rows)


def times() -> None:
    """In one process, after a first run of each."""

    def rows() -> Iterator[tuple[str, str]]:
        file, rooms, bump_cost, *_ = HOTELS["Resort"]
        given = data(file), rooms, bump_cost, "2016-08-31"
        for name, work in {
            "controls": lambda: sj.controls(*given, through="2017-08-31"),
            "prices": lambda: sj.controls(*given, through="2017-08-31", elasticity=1.5),
            "quote": lambda: sj.quote(*given, date="2017-06-01", size=20, nights=3),
        }.items():
            taken = [
                (start := time.perf_counter(), work(), time.perf_counter() - start)[2] for _ in "ab"
            ]
            yield name, f"{taken[0]:.1f}, {taken[1]:.1f}"

    print_table(("Work", "Seconds, first and again"), rows())


if __name__ == "__main__":
    warnings.simplefilter("ignore", sj.InputWarning)
    run_sections(__doc__, quotes, prices, times)
