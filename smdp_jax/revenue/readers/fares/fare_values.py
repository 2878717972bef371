"""The numbers of a fare table, checked cell by cell."""

import numpy as np

from smdp_jax.base.argument_checks import MAX_MONEY
from smdp_jax.revenue.policies.static_limits import MAX_DEMAND
from smdp_jax.revenue.readers.fares.fare_columns import UNLIMITED
from smdp_jax.revenue.readers.tables.cells import quote_names
from smdp_jax.revenue.readers.tables.glossary import words
from smdp_jax.revenue.readers.tables.number_columns import is_number, read_numbers
from smdp_jax.revenue.readers.tables.table import Table

_SHARES = ("cancel_probability", "no_show_probability", "show_probability", "buy_up")
_SPREADS = ("demand_sd", "demand_variance", "demand_cv")
_MOST = dict.fromkeys(_SHARES, 1) | {
    **dict.fromkeys(("fare", "cancel_fee"), MAX_MONEY),
    **{"demand": np.inf, "demand_sd": MAX_DEMAND, "demand_variance": MAX_DEMAND**2},
    **{"demand_cv": 10, "capacity": 1e9},
}
# Words that mark an unused column as one that limits should depend on, and what to do about it.
_MATTERS = (
    ({"cancel", "cancellations"}, "cancel_probability", "pass --column cancel_probability=HEADER"),
    (
        {"show", "shows", "noshow"},
        "no_show_probability",
        "pass --column no_show_probability=HEADER",
    ),
    ({"up", "upsell", "buyup", "sellup", "recapture"}, "buy_up", "pass --column buy_up=HEADER"),
    ({"sold", "booking", "bookings", "hand", "otb"}, "", "take what is sold from the seats"),
    ({"cost", "commission"}, "", "take it from the fares, or pass it as --bump-cost"),
)


def read_values(table: Table, group: np.ndarray) -> dict[str, np.ndarray]:
    """[N] for each number of a `FareTable`. `group` is each row's table."""
    table.ignore(*[field for field in _SPREADS if field in table][1:])
    if "no_show_probability" in table:
        table.ignore("show_probability")
    as_written = dict(table.columns)
    unlimited = _take_words(table, "demand")
    for field in table.columns.keys() & _SPREADS:
        _take_words(table, field)
    numbers = read_numbers(table, _MOST, (*_SHARES, "demand_cv"))
    table.columns.update(as_written)
    fare, demand = numbers["fare"], numbers["demand"]
    table.refuse("fare", np.isnan(fare), "is not a number: fill it in")
    lowest = np.full(group.max() + 1, np.inf)
    np.minimum.at(lowest, group, fare)
    cheapest = fare == lowest[group]
    table.refuse("demand", unlimited & ~cheapest, "is for the cheapest class only: give a number")
    spread = next((numbers[field] for field in _SPREADS if field in numbers), demand)
    # Limits never depend on the demand for the cheapest class, so many tables leave it out.
    omitted = cheapest & (np.bincount(group)[group] > 1) & ~unlimited
    omitted &= (_empty(table, "demand", "n/a") & np.isnan(spread)) | (demand > MAX_DEMAND)
    if omitted.any():
        message = "the demand for the cheapest class is empty or vast, so it counts as unlimited"
        table.warn(message, table.lines[omitted.argmax()])
    unlimited |= omitted
    demand[unlimited] = np.inf

    for field, column in numbers.items():
        cure = "write a share, such as 0.1 or 10%" if field in _SHARES else "mend it"
        table.refuse(field, column < 0, "is negative: mend it")
        table.refuse(
            field, column > _MOST[field], f"is above the limit of {_MOST[field]:,.0f}: {cure}"
        )
        # Only an empty cell may stand for a default: NaN is the trace of a failed computation.
        excused = _empty(table, field, *["n/a"] * (field == "buy_up")) & (field != "demand")
        excused |= unlimited & (field in _SPREADS)
        table.refuse(field, np.isnan(column) & ~excused, "is not a number: fill it in")
    total = np.bincount(group, np.where(unlimited, 0, demand))[group]
    fault = f"is among demand that adds up to more than the limit of {MAX_DEMAND:,}"
    table.refuse("demand", total > MAX_DEMAND, fault)
    if "show_probability" in numbers:
        numbers["no_show_probability"] = 1 - numbers["show_probability"]
    optional = ("cancel_probability", "cancel_fee", "no_show_probability", "buy_up")
    return {
        "fare": fare,
        "demand": demand,
        "demand_sd": _deviation(table, numbers, group),
        "capacity": numbers.get("capacity", np.full(len(table), np.nan)),
    } | {field: np.nan_to_num(numbers.get(field, np.zeros(len(table)))) for field in optional}


def check_unused(table: Table) -> None:
    """Speak up where a column that is left unread would change the result."""
    numeric = [name for name in table.unused if any(map(is_number, table.samples.get(name, [])))]
    if numeric and not table.columns.keys() & _SPREADS and "demand_sd" not in table.chosen:
        table.warn(
            f"no column gives a standard deviation, so demand is Poisson; if {quote_names(numeric)} "
            "does, pass --column demand_sd=HEADER"
        )
    for marks, field, cure in _MATTERS:
        for header in numeric:
            said = words(header)
            if (
                said & marks
                and "limit" not in said
                and field not in {*table.columns, *table.chosen}
            ):
                table.warn(f"column {header!r} is not used; if it should count, {cure}")
    ticks = [name for name in numeric if set(table.samples[name]) <= {"0", "1"}]
    if len(ticks) > 1 and "legs" not in table:
        table.warn(
            f"columns {quote_names(ticks, 4)} are not used; if they tick a network's legs, give each "
            "its seats with `solve --capacity LEG=SEATS`"
        )
    for header in table.unused:
        if "currency" in words(header) and len(table.samples[header]) > 1:
            table.warn(f"column {header!r} has several currencies, and fares are not converted")


def _take_words(table: Table, field: str) -> np.ndarray:
    """[N] the cells that say "unlimited", which are emptied."""
    column = table.columns[field]
    said = [bool(UNLIMITED.fullmatch(text.strip())) for text in column.texts]
    texts = ["" if word else text for text, word in zip(column.texts, said, strict=True)]
    table.columns[field] = column._replace(texts=texts)
    return np.array(said)[column.codes]


def _empty(table: Table, field: str, *also: str) -> np.ndarray:
    _, texts, codes = table.columns[field]
    return np.array([text.strip().lower() in ("", "-", "–", "—", *also) for text in texts])[codes]


def _deviation(table: Table, numbers: dict[str, np.ndarray], group: np.ndarray) -> np.ndarray:
    """[N] standard deviations, with NaN throughout a table that has none."""
    limited = np.isfinite(numbers["demand"])
    demand = np.where(limited, numbers["demand"], 0)
    if "demand_variance" in numbers:
        deviation = np.sqrt(numbers["demand_variance"])
    elif "demand_cv" in numbers:
        deviation = numbers["demand_cv"] * demand
    elif "demand_sd" in numbers:
        deviation = numbers["demand_sd"]
    else:
        return np.full(len(table), np.nan)
    blank = np.isnan(deviation)
    if (blank & limited).any():
        message = "the standard deviation is empty, so it is that of Poisson demand"
        table.warn(message, table.lines[(blank & limited).argmax()])
    given = np.bincount(group, ~blank)[group] > 0
    return np.where(blank & given, np.sqrt(demand), deviation)
