"""The files that `forecast`, `controls` and `backtest` write with `--out`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from smdp_jax.files.tables.text import PathLike
from smdp_jax.files.writing.atomic import write_text
from smdp_jax.files.writing.csv_output import refuse_overwrite, write_csv
from smdp_jax.report.backtest_page import render_backtest
from smdp_jax.report.departure_pages import render_controls, render_forecast
from smdp_jax.studies.backtest import RollingBacktest
from smdp_jax.studies.controls import Controls
from smdp_jax.studies.forecast import Forecast

FORECAST_FILES = "forecast.csv", "demand.csv", "forecast.html"
CONTROLS_FILES = "controls.csv", "availability.csv", "controls.html"
BACKTEST_FILES = "backtest.csv", "backtest.html"


def prepare_folder(folder: Path | None, names: Sequence[str], history: PathLike) -> None:
    """Fail before the work if the files could not be written, or would replace the history."""
    if folder is not None:
        refuse_overwrite([folder / name for name in names], [history])
        folder.mkdir(parents=True, exist_ok=True)


def save_forecast(folder: PathLike, forecast: Forecast) -> list[str]:
    """Write the files, and return their paths."""
    departures, by_class, page = paths = _paths(folder, FORECAST_FILES)
    _write_departures(departures, forecast.departures())
    every = np.ones(forecast.demand_to_come.shape, bool)
    _write_classes(by_class, forecast, every, demand_to_come=forecast.demand_to_come.round(3))
    write_text(page, render_forecast(forecast))
    return paths


def save_controls(folder: PathLike, controls: Controls) -> list[str]:
    """Write the files, and return their paths."""
    departures, by_class, page = paths = _paths(folder, CONTROLS_FILES)
    rows = controls.departures()
    _write_departures(departures, [r | {"open_classes": "|".join(r["open_classes"])} for r in rows])
    _write_classes(
        by_class,
        controls.forecast,
        ~np.isnan(controls.fare),
        open=(controls.available > 0).astype(int),
        available=controls.available,
        fare=np.char.mod("%.6g", controls.fare).astype(float),
        lowest_fare=np.char.mod("%.6g", controls.lowest_fare).astype(float),
        demand_to_come=controls.forecast.demand_to_come.round(3),
    )
    write_text(page, render_controls(controls))
    return paths


def save_backtest(folder: PathLike, backtest: RollingBacktest) -> list[str]:
    """Write the files, and return their paths."""
    table, page = paths = _paths(folder, BACKTEST_FILES)
    rows = (
        (flight, str(date), method, *(round(float(column[at]), 6) for column in takings))
        for at, (flight, date) in enumerate(zip(backtest.flights, backtest.dates, strict=True))
        for method, takings in backtest.results.items()
    )
    write_csv(
        table, ("flight", "departure_date", "method", "revenue", "load_factor", "denied"), rows
    )
    write_text(page, render_backtest(backtest))
    return paths


def _paths(folder: PathLike, names: Sequence[str]) -> list[str]:
    return [str(Path(folder) / name) for name in names]


def _write_departures(path: str, entries: list[dict[str, Any]]) -> None:
    header = [name for name in entries[0] if name != "demand_by_class"]
    write_csv(path, header, ([entry[name] for name in header] for entry in entries))


def _write_classes(path: str, forecast: Forecast, kept: np.ndarray, **tables: np.ndarray) -> None:
    """A row for each departure and class that is `kept`, from [F, K] tables."""
    departure, product = np.nonzero(kept)
    names = forecast.flights[departure], forecast.dates.astype(str)[departure]
    columns = *names, np.array(forecast.class_names)[product], *(x[kept] for x in tables.values())
    rows = zip(*(column.tolist() for column in columns), strict=True)
    write_csv(path, ("flight", "departure_date", "class", *tables), rows)
