"""The numbers of a fare table: parsed, checked cell by cell, and given their defaults."""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.argument_checks import MAX_MONEY
from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.policies.static_limits import MAX_DEMAND
from smdp_jax.revenue.readers.fares.fare_columns import is_unlimited
from smdp_jax.tables.cells import quote_names
from smdp_jax.tables.glossary import header_words
from smdp_jax.tables.number_columns import is_number, read_numbers
from smdp_jax.tables.table import Table

MAX_CAPACITY = 1e9

_PROBABILITIES = ("cancel_probability", "no_show_probability", "show_probability", "buy_up")
_DISPERSIONS = ("demand_sd", "demand_variance", "demand_cv")  # best first
# Every column of numbers, and the most that it may hold. The limits only catch slips.
_UPPER_LIMITS: dict[str, float] = {
    **dict.fromkeys(_PROBABILITIES, 1),
    "fare": MAX_MONEY,
    "cancel_fee": MAX_MONEY,
    "demand": np.inf,  # its sum over a table's classes is checked instead
    "demand_sd": MAX_DEMAND,
    "demand_variance": MAX_DEMAND**2,
    "demand_cv": 10,
    "capacity": MAX_CAPACITY,
}
_EMPTY_CELLS = ("", "-", "–", "—")


class FareValues(NamedTuple):
    """The numbers of each row of a sheet. `FareTable` gives their meanings and units."""

    fare: FloatArray  # [rows]
    demand: FloatArray  # [rows]
    demand_sd: FloatArray  # [rows], NaN throughout a table that has none
    cancel_probability: FloatArray  # [rows]
    cancel_fee: FloatArray  # [rows]
    no_show_probability: FloatArray  # [rows]
    buy_up: FloatArray  # [rows]
    capacity: FloatArray  # [rows], NaN where none is given


class _TellingWords(NamedTuple):
    """Words that mark an unused column as one that booking limits should depend on."""

    words: set[str]
    field: str  # what it would be read as, or "" if we have no such field
    remedy: str


_TELLING_WORDS = (
    _TellingWords(
        {"cancel", "cancellations"}, "cancel_probability", "pass --column cancel_probability=HEADER"
    ),
    _TellingWords(
        {"show", "shows", "noshow"},
        "no_show_probability",
        "pass --column no_show_probability=HEADER",
    ),
    _TellingWords(
        {"up", "upsell", "buyup", "sellup", "recapture"}, "buy_up", "pass --column buy_up=HEADER"
    ),
    _TellingWords(
        {"sold", "booking", "bookings", "hand", "otb"},
        "",
        "subtract what is sold from the capacity",
    ),
    _TellingWords(
        {"cost", "commission"}, "", "subtract it from the fares, or pass it as --bump-cost"
    ),
)


def read_fare_values(table: Table, group: IntArray) -> FareValues:
    """Read and check the numbers of a sheet.

    Args:
        table: The sheet's rows of classes.
        group: [rows] the departure or cabin that each row belongs to.

    Raises:
        InputError: If a number is missing, negative or too large.
    """
    table.ignore(*table.present(*_DISPERSIONS)[1:])
    if "no_show_probability" in table:
        table.ignore("show_probability")
    numbers = _parse_numbers(table)
    table.refuse("fare", np.isnan(numbers["fare"]), "is not a number: fill it in")
    unlimited = _find_unlimited_demand(table, numbers, group)
    numbers["demand"][unlimited] = np.inf
    for field, values in numbers.items():
        _check_column(table, field, values, unlimited)
    total_demand = np.bincount(group, np.where(unlimited, 0, numbers["demand"]))[group]
    fault = f"is among demand that adds up to more than the limit of {MAX_DEMAND:,}"
    table.refuse("demand", total_demand > MAX_DEMAND, fault)
    if "show_probability" in numbers:
        numbers["no_show_probability"] = 1 - numbers["show_probability"]

    def or_zero(field: str) -> FloatArray:
        return np.nan_to_num(numbers.get(field, np.zeros(len(table))))

    return FareValues(
        fare=numbers["fare"],
        demand=numbers["demand"],
        demand_sd=_compute_deviation(table, numbers, group),
        cancel_probability=or_zero("cancel_probability"),
        cancel_fee=or_zero("cancel_fee"),
        no_show_probability=or_zero("no_show_probability"),
        buy_up=or_zero("buy_up"),
        capacity=numbers.get("capacity", np.full(len(table), np.nan)),
    )


def warn_of_unused_columns(table: Table) -> None:
    """Warn where a column that is left unread looks as if it would change the result."""
    numeric = [name for name in table.unused if any(map(is_number, table.samples.get(name, [])))]
    if numeric and not table.has_any(*_DISPERSIONS) and "demand_sd" not in table.chosen:
        table.warn(
            "no column gives a standard deviation, so demand is Poisson; if "
            f"{quote_names(numeric)} does, pass --column demand_sd=HEADER"
        )
    for telling in _TELLING_WORDS:
        if telling.field in table or telling.field in table.chosen:
            continue
        for header in numeric:
            words = header_words(header)
            if words & telling.words and "limit" not in words:
                table.warn(f"column {header!r} is not used; if it should count, {telling.remedy}")
    ticks = [name for name in numeric if set(table.samples[name]) <= {"0", "1"}]
    if len(ticks) > 1 and "legs" not in table:
        table.warn(
            f"columns {quote_names(ticks, 4)} are not used; if they mark the legs of a network, "
            "give each its seats with `solve --capacity LEG=SEATS`"
        )
    for header in table.unused:
        if "currency" in header_words(header) and len(table.samples[header]) > 1:
            table.warn(f"column {header!r} has several currencies, and fares are not converted")


def _parse_numbers(table: Table) -> dict[str, FloatArray]:
    """Parse every column of numbers. A demand or a dispersion that says "unlimited" gives NaN."""
    as_written = dict(table.columns)
    for field in table.present("demand", *_DISPERSIONS):
        column = table.columns[field]
        texts = ["" if is_unlimited(text) else text for text in column.texts]
        table.columns[field] = column._replace(texts=texts)
    numbers = read_numbers(table, _UPPER_LIMITS, shares=(*_PROBABILITIES, "demand_cv"))
    table.columns.update(as_written)  # later messages quote the user's own words
    return numbers


def _find_unlimited_demand(
    table: Table, numbers: dict[str, FloatArray], group: IntArray
) -> BoolArray:
    """Return [rows] whether demand is unlimited, which only a table's lowest class may be."""
    fare, demand = numbers["fare"], numbers["demand"]
    lowest_fare = np.full(group.max() + 1, np.inf)
    np.minimum.at(lowest_fare, group, fare)
    is_lowest = fare == lowest_fare[group]
    stated = table.columns["demand"].test(is_unlimited)
    table.refuse("demand", stated & ~is_lowest, "is for the cheapest class only: give a number")

    # Booking limits never depend on the demand for the lowest class, so many tables leave it out.
    dispersion = next((numbers[field] for field in _DISPERSIONS if field in numbers), demand)
    is_left_out = _find_empty_cells(table, "demand", "n/a") & np.isnan(dispersion)
    has_other_classes = np.bincount(group)[group] > 1
    implied = is_lowest & has_other_classes & ~stated & (is_left_out | (demand > MAX_DEMAND))
    if implied.any():
        message = (
            "the demand for the cheapest class is empty or very large, so it counts as unlimited"
        )
        table.warn(message, table.lines[implied.argmax()])
    return stated | implied


def _check_column(table: Table, field: str, values: FloatArray, unlimited: BoolArray) -> None:
    limit = _UPPER_LIMITS[field]
    remedy = "write a share, such as 0.1 or 10%" if field in _PROBABILITIES else "correct it"
    table.refuse(field, values < 0, "is negative: correct it")
    table.refuse(field, values > limit, f"is above the limit of {limit:,.0f}: {remedy}")

    # Only an empty cell may stand for a default: "NaN" is the trace of a failed computation.
    if field == "demand":
        has_default = np.zeros(len(table), bool)
    elif field == "buy_up":  # the highest class has none to buy up to
        has_default = _find_empty_cells(table, field, "n/a")
    elif field in _DISPERSIONS:
        has_default = _find_empty_cells(table, field) | unlimited
    else:
        has_default = _find_empty_cells(table, field)
    table.refuse(field, np.isnan(values) & ~has_default, "is not a number: fill it in")


def _find_empty_cells(table: Table, field: str, *also: str) -> BoolArray:
    return table.columns[field].test(lambda text: text.strip().lower() in (*_EMPTY_CELLS, *also))


def _compute_deviation(table: Table, numbers: dict[str, FloatArray], group: IntArray) -> FloatArray:
    """Return [rows] standard deviations of demand. A blank among others is that of a Poisson."""
    is_limited = np.isfinite(numbers["demand"])
    demand = np.where(is_limited, numbers["demand"], 0)
    if "demand_variance" in numbers:
        deviation = np.sqrt(numbers["demand_variance"])
    elif "demand_cv" in numbers:
        deviation = numbers["demand_cv"] * demand
    elif "demand_sd" in numbers:
        deviation = numbers["demand_sd"]
    else:
        return np.full(len(table), np.nan)
    is_blank = np.isnan(deviation)
    if (is_blank & is_limited).any():
        message = "the standard deviation is empty, so demand is assumed to be Poisson"
        table.warn(message, table.lines[(is_blank & is_limited).argmax()])
    group_has_any = np.bincount(group, ~is_blank)[group] > 0
    return np.where(is_blank & group_has_any, np.sqrt(demand), deviation)
