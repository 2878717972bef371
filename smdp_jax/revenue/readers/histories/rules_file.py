"""A file of standing rules: dates that are closed, floors, stays, overbooking and demand."""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.argument_checks import MAX_MONEY
from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import PathLike
from smdp_jax.revenue.planning.availability import LONGEST_STAY
from smdp_jax.revenue.planning.standing_rules import StandingRule
from smdp_jax.revenue.readers.histories.capacities import covered_routes
from smdp_jax.revenue.readers.histories.history_file import HistoryFile
from smdp_jax.revenue.readers.tables.cells import quote_names
from smdp_jax.revenue.readers.tables.date_columns import read_dates
from smdp_jax.revenue.readers.tables.date_text import format_day
from smdp_jax.revenue.readers.tables.headers import Synonyms
from smdp_jax.revenue.readers.tables.number_columns import read_numbers
from smdp_jax.revenue.readers.tables.open_table import NoRowsError
from smdp_jax.revenue.readers.tables.side_files import SPAN, open_beside, require_named
from smdp_jax.revenue.readers.tables.table import Column, Table, matched
from smdp_jax.storage.text_files import BLANKS

MAX_RULES = 20_000
_SYNONYMS: Synonyms = dict(SPAN) | {
    "flight": ("flight number,flight no",),
    "cabin": ("room type,room category,unit type",),
    "class": ("fare class,booking class,rate plan,rate code,segment,market segment",),
    "closed": ("close,stop sell,stop sale",),
    "floor": ("price floor,min price,minimum price,min rate,min fare",),
    "min_stay": ("minimum stay,min nights,min los,minlos",),
    "max_overbooking": ("maximum overbooking,overbooking limit,overbooking cap",),
    "demand": ("override",),
}
_COLUMNS = "from, to, and any of flight, class, closed, floor, min stay, max overbooking and demand"
_FLAGS = dict.fromkeys(("1", "x", "y", "yes", "true", "closed"), 1.0)
_FLAGS |= dict.fromkeys(("0", "n", "no", "false", "open"), 0.0) | dict.fromkeys(BLANKS, np.nan)


class RulesFile(NamedTuple):
    rules: list[StandingRule]
    demand: list[str]  # each one's, as `--override` writes it, or ""
    places: list[str]  # in the file


def read_rules(path: PathLike, history: HistoryFile, stays: bool) -> RulesFile:
    """`stays` says whether whole stays are planned."""
    try:
        table = open_beside(path, _SYNONYMS, history.table.form)
    except NoRowsError:  # a nightly run may have no rule for now
        return RulesFile([], [], [])
    require_named(table, ("from",), _COLUMNS)
    if len(table) > MAX_RULES:
        raise InputError(f"{table.sheet.name} has over {MAX_RULES:,} rules, which is the limit")
    if unused := [name for name in table.unused if name not in table.form.where]:
        table.warn(f"{quote_names(unused)} is not used: the columns are {_COLUMNS}")
    dates = read_dates(table, table.columns.keys() & SPAN)
    first = dates["from"].day
    last = np.where(np.isnan(ends := dates.get("to", dates["from"]).day), first, ends)
    table.refuse("from", np.isnan(first), "must be filled in")
    table.refuse("to", last < first, "ends the rule before it starts: swap the dates, or mend one")

    names = {matched(name): code for code, name in enumerate(history.bookings.class_names)}
    product = np.array([names.get(matched(x), -2) if x else -1 for x in _texts(table, "class")])
    known = quote_names(history.bookings.class_names, 12)
    table.refuse("class", product == -2, f"is no class of the history: name one of {known}")
    closed = np.array([_FLAGS.get(x.lower(), -1) for x in _texts(table, "closed")])
    table.refuse("closed", closed < 0, "must be yes or no, or be left empty")
    demand = _texts(table, "demand")
    shares = np.array([x.endswith("%") for x in _texts(table, "max_overbooking")])
    floor, stay, extra = _figures(table, shares)
    table.refuse("min_stay", (stay > 1) & (not stays), "needs a history of whole stays: drop it")
    for field, given in (("demand", np.array(demand) != ""), ("max_overbooking", extra >= 0)):
        table.refuse(
            field, given & (product >= 0), "is for all classes: give it a row with no class"
        )

    routes, places = (
        covered_routes(table, history.routes)[0],
        list(map(table.sheet.place, table.lines)),
    )
    figures = (
        closed,
        floor,
        stay,
        np.where(shares, np.nan, extra),
        np.where(shares, extra / 100, np.nan),
    )
    rules = [
        StandingRule(int(a), int(b), own, None if code < 0 else code, *rest)
        for a, b, own, code, *rest in zip(
            first, last, routes, product.tolist(), *figures, strict=True
        )
    ]
    changes = np.unique(demand, return_inverse=True)[1].astype(float)
    loose = {"closed": closed, "demand": np.where(np.array(demand) == "", np.nan, changes)}
    strict = {"floor": floor, "min stay": stay, "max overbooking": extra}
    _check_agreement(table, (first, last, product), routes, loose, strict)
    return RulesFile(rules, demand, places)


def _texts(table: Table, field: str) -> list[str]:
    if field not in table:
        return [""] * len(table)
    names, codes = table.codes(field)
    return [names[code] for code in codes]


def _figures(table: Table, shares: np.ndarray) -> list[np.ndarray]:
    if "max_overbooking" in table:
        header, texts, codes = table.columns["max_overbooking"]
        bare = [type(text)(text.strip().removesuffix("%")) for text in texts]
        table.columns["max_overbooking"] = Column(header, bare, codes)
    fields = "floor", "min_stay", "max_overbooking"
    found = read_numbers(table, fields)
    floor, stay, extra = (found.get(field, np.full(len(table), np.nan)) for field in fields)
    table.refuse("floor", (floor < 0) | (floor > MAX_MONEY), "must be an amount, 0 or more")
    faulty = (stay % 1 > 0) | (stay < 0) | (stay > LONGEST_STAY)
    table.refuse("min_stay", faulty, f"must be a whole number of nights, up to {LONGEST_STAY}")
    faulty = (extra < 0) | ((extra % 1 > 0) & ~shares)
    table.refuse("max_overbooking", faulty, "must be a whole number over the capacity, or as 5%")
    return [floor, stay, extra]


def _check_agreement(
    table: Table,
    scope: tuple[np.ndarray, ...],
    routes: np.ndarray,
    wherever: dict[str, np.ndarray],
    if_alike: dict[str, np.ndarray],
) -> None:
    """Some figures must agree `wherever` two rules overlap. Of the others the strictest counts,
    unless both rules are of just the same dates, flights and class."""
    first, last, product = scope
    for row in range(1, len(table)):
        meets = (first[:row] <= last[row]) & (last[:row] >= first[row])
        meets &= (product[:row] == product[row]) | (np.minimum(product[:row], product[row]) < 0)
        others = np.flatnonzero(meets)
        others = others[routes[others] @ routes[row]]
        alike = np.all([x[others] == x[row] for x in scope], axis=0)
        alike &= np.all(routes[others] == routes[row], axis=1)
        for name, values in (wherever | if_alike).items():
            differ = (np.abs(values[others] - values[row]) > 0) & (alike | (name in wherever))
            for other in others[differ][:1]:
                raise InputError(
                    f"{table.sheet.place(table.lines[row])} contradicts line {table.lines[other]}: "
                    f"they differ in {name!r} on {format_day(max(first[row], first[other]))}. Keep "
                    "one of them, or part their dates"
                )
