"""The time to read a million rows, here and in another checkout, in turns.

    python -m experiments.revenue.reading_speed [OTHER_CHECKOUT]

It prints a table of docs/benchmarks/histories.md: the median CPU seconds of `read_history`.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import smdp_jax as sj
from experiments.revenue.history_scale import write_history

ROWS, TURNS = 1_000_000, 5
_READ = """
import sys, time, warnings
from smdp_jax.revenue.readers.histories.history_file import ReadOptions, read_history
from smdp_jax.tables.table_format import TableFormat
warnings.simplefilter("ignore")
start = time.process_time()
read_history(sys.argv[1], TableFormat(), ReadOptions(whole_trips=True))
print(time.process_time() - start)
"""


def write_hotel(path: Path, end_header: str = "Departure", nights_header: str = "Nights") -> None:
    """Stays in 16 columns, with dates that have the day first, and several that are not needed."""
    rng = np.random.default_rng(0)
    arrival = pd.Timestamp("2021-01-01") + pd.to_timedelta(rng.integers(1_460, size=ROWS), "D")
    nights, rate = rng.geometric(0.4, ROWS), rng.integers(80, 260, ROWS)
    booked = arrival - pd.to_timedelta(rng.exponential(40, ROWS).round(), "D")
    cancels = rng.random(ROWS) < 0.2
    changed = booked + ((arrival - booked) * rng.random(ROWS))
    columns = {
        "Reservation number": 10**6 + np.arange(ROWS),
        "Guest": [f"Guest {number}" for number in range(ROWS)],
        "Arrival": arrival,
        end_header: arrival + pd.to_timedelta(nights, "D"),
        nights_header: nights,
        "Rooms": rng.choice([1, 2], ROWS, p=[0.9, 0.1]),
        "Adults": rng.integers(1, 4, ROWS),
        "Room type": rng.choice(["Double", "Twin", "Suite"], ROWS),
        "Rate plan": rng.choice(["Flexible", "Advance", "Corporate"], ROWS),
        "Rate": rate,
        "Commission": (0.15 * rate * nights).round(2),
        "Status": np.where(cancels, "Cancelled", "Confirmed"),
        "Booked on": booked,
        "Cancelled on": changed.where(cancels),
        "Modified": changed,
        "Country": rng.choice(["PT", "ES", "GB"], ROWS),
    }
    pd.DataFrame(columns).to_csv(path, index=False, date_format="%d/%m/%Y")


def measure(checkout: Path, path: Path) -> float:
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    command = [sys.executable, "-c", _READ, str(path)]
    return float(subprocess.check_output(command, cwd=checkout, env=environment))


def main() -> None:
    checkouts = [Path.cwd(), *map(Path, sys.argv[1:])]
    scenario = sj.load_scenario("gosavi-2007")
    writers = {
        "Flights, times in days": lambda path: write_history(path, scenario, ROWS, dated=False),
        "Flights, timestamps": lambda path: write_history(path, scenario, ROWS, dated=True),
        "A hotel, 16 columns": write_hotel,
        "The same, two headers unknown": lambda path: write_hotel(path, "Col A", "Col B"),
    }
    print(f"| File | {' | '.join(x.name for x in checkouts)} |\n|---|{'--:|' * len(checkouts)}")
    for label, write in writers.items():
        with tempfile.TemporaryDirectory() as folder:
            write(path := Path(folder, "history.csv"))
            turns = [[measure(checkout, path) for checkout in checkouts] for _ in range(TURNS)]
        medians = (f"{statistics.median(seconds):.2f}" for seconds in zip(*turns, strict=True))
        print(f"| {label} | {' | '.join(medians)} |", flush=True)


if __name__ == "__main__":
    main()
