"""The files that `forecast`, `controls`, `backtest` and `accuracy` write with `--out`."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from smdp_jax.core.errors import InputError
from smdp_jax.files.tables.text import PathLike
from smdp_jax.files.writing.atomic import together, write_text
from smdp_jax.files.writing.csv_output import refuse_overwrite, write_csv
from smdp_jax.report.accuracy_page import render_accuracy
from smdp_jax.report.backtest_page import render_backtest
from smdp_jax.report.departure_pages import render_controls, render_forecast
from smdp_jax.studies.accuracy import Accuracy
from smdp_jax.studies.controls import Controls
from smdp_jax.studies.forecast import Forecast
from smdp_jax.studies.scores import Backtest

FORECAST_FILES = "forecast.csv", "demand.csv", "forecast.html"
CONTROLS_FILES = "controls.csv", "availability.csv", "controls.html", "stays.csv"
BACKTEST_FILES = "backtest.csv", "backtest.html"
ACCURACY_FILES = "accuracy.csv", "accuracy.html"
# These come last, so that a program which reads the others by position keeps working.
_LATER_COLUMNS = "capacity", "min_stay", "closed_to_arrival"


def prepare_folder(
    folder: Path | None, names: Sequence[str], others: Sequence[PathLike | None]
) -> None:
    """Fail before the work if the files could not be written, or would replace any `others`."""
    if folder is not None:
        refuse_overwrite([folder / name for name in names], others)
        if taken := {*map(os.path.realpath, _paths(folder, names))} & {
            os.path.realpath(x) for x in others if x
        }:
            raise InputError(f"{taken.pop()} would be written twice: choose another name")
        folder.mkdir(parents=True, exist_ok=True)


@together()
def save_forecast(folder: PathLike, forecast: Forecast) -> list[str]:
    """Write the files, and return their paths."""
    departures, by_class, page = paths = _paths(folder, FORECAST_FILES)
    _write_entries(departures, forecast.departures(), for_system=False)
    to_come = forecast.demand_to_come.round(3)
    _write_classes(by_class, forecast, to_come >= 0, for_system=False, demand_to_come=to_come)
    write_text(page, render_forecast(forecast))
    return paths


@together()
def save_controls(folder: PathLike, controls: Controls) -> list[str]:
    """Write the files, and return their paths."""
    departures, by_class, page, stays = paths = _paths(folder, CONTROLS_FILES)
    rows = [row | {"open_classes": "|".join(row["open_classes"])} for row in controls.departures()]
    _write_entries(departures, rows, for_system=True)
    if rules := controls.stay_rules:
        _write_entries(stays, controls.stays(), for_system=True)
    _write_classes(
        by_class,
        controls.forecast,
        ~np.isnan(controls.fare),
        for_system=True,
        open=(controls.available > 0).astype(int),
        available=controls.available,
        fare=np.char.mod("%.6g", controls.fare).astype(float),
        lowest_fare=np.char.mod("%.6g", controls.lowest_fare).astype(float),
        demand_to_come=controls.forecast.demand_to_come.round(3),
        **{"min_stay": np.where(rules.min_stay > 0, rules.min_stay.astype(str), "")}
        if rules
        else {},
    )
    write_text(page, render_controls(controls))
    return paths if rules else paths[:-1]


@together()
def save_backtest(folder: PathLike, backtest: Backtest) -> list[str]:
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


@together()
def save_accuracy(folder: PathLike, accuracy: Accuracy) -> list[str]:
    """Write the files, and return their paths."""
    table, page = paths = _paths(folder, ACCURACY_FILES)
    _write_entries(table, accuracy.horizons(), for_system=False)
    write_text(page, render_accuracy(accuracy))
    return paths


def _paths(folder: PathLike, names: Sequence[str]) -> list[str]:
    return [str(Path(folder) / name) for name in names]


def _write_entries(path: str, entries: list[dict[str, Any]], for_system: bool) -> None:
    header = [name for name in entries[0] if name != "demand_by_class"]
    header.sort(key=_LATER_COLUMNS.__contains__)
    cells = ([int(x) if type(x) is bool else x for x in map(row.get, header)] for row in entries)
    write_csv(path, header, cells, for_system=for_system)


def _write_classes(
    path: str, forecast: Forecast, kept: np.ndarray, for_system: bool, **tables: np.ndarray
) -> None:
    """A row for each departure and class that is `kept`, from [F, K] tables."""
    departure, product = np.nonzero(kept)
    names = forecast.flights[departure], forecast.dates.astype(str)[departure]
    columns = *names, np.array(forecast.class_names)[product], *(x[kept] for x in tables.values())
    rows = zip(*(column.tolist() for column in columns), strict=True)
    write_csv(path, ("flight", "departure_date", "class", *tables), rows, for_system=for_system)
