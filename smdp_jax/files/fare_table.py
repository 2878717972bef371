"""A table with a row for each fare class, and the flight that it describes."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from smdp_jax.airline.controls.static_limits import MAX_CLASSES, MAX_DEMAND
from smdp_jax.core.errors import MAX_MONEY, InputError, InputWarning
from smdp_jax.files.headers import listing
from smdp_jax.files.numbers import read_numbers
from smdp_jax.files.table import Table, TableFormat, read_table
from smdp_jax.files.text import PathLike

if TYPE_CHECKING:
    from smdp_jax.airline.model.scenario import Scenario

MAX_TABLE_BYTES = 20_000_000

CLASS_NAMES = "fare class,booking class,class name,class code,booking code,rbd,product,bucket"
SYNONYMS = {
    "class": (f"{CLASS_NAMES},classes,klasse,classe,clase", "name,fare name", "code,segment,label"),
    "fare": (
        "fares,price,prices,ticket price,fare price,average fare,avg fare,mean fare,fare amount,"
        "tariff,tarif,tarifa,preis,prix,precio,prezzo",
        "rate,adr,yield,revenue",
    ),
    "demand": (
        "mean,means,mean demand,demand mean,expected demand,average demand,avg demand,"
        "demand forecast,forecast demand,mean forecast,forecast mean,mu,μ,demands,nachfrage",
        "forecast,average,avg,expected,requests",
    ),
    "demand_sd": (
        "sd,std,stdev,std dev,st dev,standard deviation,std deviation,deviation,deviations,sigma,"
        "sigmas,σ,demand std,demand stdev,demand std dev,demand standard deviation,demand sigma,"
        "demand deviation,sd demand,std demand,stdev demand,std dev demand,sd of demand,"
        "standard deviation of demand,forecast sd,forecast std",
        "spread",
    ),
    "demand_variance": ("variance,var",),
    "cancel_probability": (
        "cancellation probability,cancel prob,cancellation prob,cancel rate,cancellation rate",
    ),
    "cancel_fee": ("cancellation fee,cancel penalty,cancellation penalty",),
    "no_show_probability": ("no show prob,no show rate", "no show,no shows"),
}
_SHARES = ("cancel_probability", "no_show_probability")
_MOST = dict.fromkeys(("fare", "cancel_fee"), MAX_MONEY) | dict.fromkeys(_SHARES, 1)


class FareTable(NamedTuple):
    """Classes, dearest first."""

    source: str
    names: list[str]
    fare: np.ndarray
    demand: np.ndarray
    demand_sd: np.ndarray | None  # None for Poisson demand
    cancel_probability: np.ndarray
    cancel_fee: np.ndarray
    no_show_probability: np.ndarray

    def scenario(self, capacity: int, horizon_days: float, bump_cost: float | None) -> "Scenario":
        """The flight on which every class books evenly. With no bump cost, it is not overbooked."""
        # These load JAX, which `limits` does without.
        from smdp_jax.airline.model.scenario import CLASS_SETTINGS, scenario_from_dict

        columns = {key: getattr(self, key) for key in CLASS_SETTINGS}
        classes = [
            {"name": name}
            | {key: float(column[row]) for key, column in columns.items() if column is not None}
            for row, name in enumerate(self.names)
        ]
        document: dict[str, Any] = {
            "name": Path(self.source).stem[:200],
            "capacity": capacity,
            "horizon_days": horizon_days,
            "bump_cost": bump_cost,
            "overbooking": bump_cost is not None,
            "classes": classes,
        }
        try:
            return scenario_from_dict(document)
        except InputError as error:
            raise InputError(f"{self.source}: {error}") from None


def read_fare_table(path: PathLike, form: TableFormat | None = None) -> FareTable:
    """Read fares and demand. Unnamed classes are numbered from the dearest."""
    table = read_table(
        path, SYNONYMS, form or TableFormat(), most_bytes=MAX_TABLE_BYTES, most_rows=MAX_CLASSES
    )
    table.require("fare")
    table.require("demand")
    numbers = read_numbers(table, [field for field in SYNONYMS if field != "class"], _SHARES)
    for field, column in numbers.items():
        most = _MOST.get(field, MAX_DEMAND**2 if field == "demand_variance" else MAX_DEMAND)
        cure = "write a share, such as 0.1 or 10%" if field in _SHARES else "mend it"
        table.refuse(field, column < 0, "is negative: mend it")
        table.refuse(field, column > most, f"is above the limit of {most:,.0f}: {cure}")
        # Only an empty cell may stand for a default: NaN is the trace of a failed computation.
        _, texts, codes = table.columns[field]
        empty = np.array([text.strip() in ("", "-") for text in texts])[codes]
        missing = np.isnan(column) & (~empty | (field in ("fare", "demand")))
        table.refuse(field, missing, "is not a number: fill it in")
    fare, demand = numbers["fare"], numbers["demand"]
    if demand.sum() > MAX_DEMAND:
        raise InputError(f"{path}: demand adds up to more than the limit of {MAX_DEMAND:,}")
    names, deviation = _names(table), _deviation(table, numbers)
    order = sorted(range(len(table)), key=lambda row: (-fare[row], names[row], -demand[row]))
    optional = {
        field: np.nan_to_num(numbers.get(field, np.zeros(len(table))))[order]
        for field in (*_SHARES, "cancel_fee")
    }
    return FareTable(
        source=str(path),
        names=[names[row] or _unused_name(rank, names) for rank, row in enumerate(order, 1)],
        fare=fare[order],
        demand=demand[order],
        demand_sd=None if deviation is None else deviation[order],
        **optional,
    )


def _names(table: Table) -> list[str]:
    if "class" not in table:
        return [""] * len(table)
    labels = table.labels("class")
    names = [labels[code] for code in table.columns["class"].codes]
    repeated = np.array([bool(name) and name in names[:row] for row, name in enumerate(names)])
    table.refuse("class", repeated, "is a repeated class: give each class one row")
    return names


def _unused_name(rank: int, names: list[str]) -> str:
    name = f"class {rank}"
    while name in names:
        name += "'"
    return name


def _deviation(table: Table, numbers: dict[str, np.ndarray]) -> np.ndarray | None:
    deviation = numbers.get("demand_sd")
    if deviation is None and "demand_variance" in numbers:
        deviation = np.sqrt(numbers["demand_variance"])
    if deviation is None:
        if table.unused:
            _warn(
                f"{table.sheet.name}: no column gives a standard deviation, so demand is Poisson; "
                f"if {listing(table.unused)} does, pass --column demand_sd=HEADER"
            )
        return None
    blank = np.isnan(deviation)
    if blank.any():
        place = table.sheet.place(table.lines[blank.argmax()])
        _warn(f"{place}: the standard deviation is empty, so it is that of Poisson demand")
    return None if blank.all() else np.where(blank, np.sqrt(numbers["demand"]), deviation)


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=4)
