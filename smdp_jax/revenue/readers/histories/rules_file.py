"""Reading a file of standing rules: what a user lays down for some dates, whatever the forecast.

Each row is for a range of dates, and perhaps for one flight, cabin or class. It may close sales,
or set a price floor, a minimum stay, a limit to overbooking or the demand. The rules are applied by
`planning.standing_rules`.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.argument_checks import MAX_MONEY
from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.planning.loadable import LONGEST_STAY
from smdp_jax.revenue.planning.standing_rules import StandingRule
from smdp_jax.revenue.readers.histories.history_file import HistoryFile
from smdp_jax.revenue.readers.histories.row_routes import match_side_file_routes
from smdp_jax.revenue.readers.tables.cells import lookup_key, quote_names
from smdp_jax.revenue.readers.tables.date_ranges import (
    DATE_RANGE_COLUMNS,
    DateRange,
    read_date_ranges,
)
from smdp_jax.revenue.readers.tables.date_text import format_day
from smdp_jax.revenue.readers.tables.headers import ColumnSpec, ColumnSpecs
from smdp_jax.revenue.readers.tables.number_columns import read_numbers
from smdp_jax.revenue.readers.tables.open_table import NoRowsError
from smdp_jax.revenue.readers.tables.side_files import read_side_file, require_side_columns
from smdp_jax.revenue.readers.tables.table import Table, group_by
from smdp_jax.revenue.readers.tables.table_format import TableSource
from smdp_jax.storage.text_files import BLANKS

MAX_RULES = 20_000  # each is compared with every other

_RULE_COLUMNS: ColumnSpecs = {
    **DATE_RANGE_COLUMNS,
    "flight": ColumnSpec(names=("flight number,flight no",)),
    "cabin": ColumnSpec(names=("room type,room category,unit type",)),
    "class": ColumnSpec(
        names=("fare class,booking class,rate plan,rate code,segment,market segment",)
    ),
    "closed": ColumnSpec(names=("close,stop sell,stop sale",)),
    "floor": ColumnSpec(names=("price floor,min price,minimum price,min rate,min fare",)),
    "min_stay": ColumnSpec(names=("minimum stay,min nights,min los,minlos",)),
    "max_overbooking": ColumnSpec(names=("maximum overbooking,overbooking limit,overbooking cap",)),
    "demand": ColumnSpec(names=("override",)),
}
_EXPECTED = (
    "'from', 'to', and any of 'flight' (or 'room type'), 'class' (or 'rate plan'), 'closed', "
    "'floor', 'min stay', 'max overbooking' and 'demand'"
)
# A blank leaves the matter to other rules, where "no" contradicts one that closes.
_CLOSED_WORDS = {
    **dict.fromkeys(("1", "x", "y", "yes", "true", "closed"), 1.0),
    **dict.fromkeys(("0", "n", "no", "false", "open"), 0.0),
    **dict.fromkeys(BLANKS, np.nan),
}
_ALL_CLASSES = -1


class WrittenRule(NamedTuple):
    """One row of a file of rules."""

    rule: StandingRule
    demand: str  # as `--override` would write it, or "" if the row leaves demand alone
    location: str  # the file and the line, for messages


class _Scopes(NamedTuple):
    """What each rule is for."""

    first: IntArray  # [rules], days since 1970
    last: IntArray  # [rules]
    product: IntArray  # [rules], a class or `_ALL_CLASSES`
    routes: BoolArray  # [rules, routes]

    def find_overlaps(self, row: int) -> IntArray:
        """Return the earlier rules that share a date, a class and a route with this one."""
        product = self.product[:row]
        shares_date = (self.first[:row] <= self.last[row]) & (self.last[:row] >= self.first[row])
        shares_class = (product == self.product[row]) | (product == _ALL_CLASSES)
        shares_class |= self.product[row] == _ALL_CLASSES
        others = np.flatnonzero(shares_date & shares_class)
        return others[self.routes[others] @ self.routes[row]]

    def is_same(self, others: IntArray, row: int) -> BoolArray:
        """Return whether each of the others is for just what this rule is."""
        return (
            (self.first[others] == self.first[row])
            & (self.last[others] == self.last[row])
            & (self.product[others] == self.product[row])
            & np.all(self.routes[others] == self.routes[row], axis=1)
        )


class _Settings(NamedTuple):
    """What each rule lays down, with NaN or "" for what it leaves open."""

    closed: FloatArray  # [rules], 1 or 0
    floor: FloatArray  # [rules], money
    min_stay: FloatArray  # [rules], nights
    overbooking: FloatArray  # [rules], units or percent over the capacity
    is_percent: BoolArray  # [rules], which of the two that is
    demand: list[str]  # [rules]


def read_rules_file(source: TableSource, history: HistoryFile) -> list[WrittenRule]:
    """Read the rules for a history's routes and classes, in the file's order.

    Raises:
        InputError: If a cell is faulty or names nothing in the history, or two rules contradict.
    """
    try:
        table = read_side_file(source, _RULE_COLUMNS, history.table.form)
    except NoRowsError:  # a nightly run may have no rule at present
        return []
    require_side_columns(table, ("from",), _EXPECTED)
    if len(table) > MAX_RULES:
        raise InputError(f"{table.name} has over {MAX_RULES:,} rules, which is the limit")
    if ignored := table.ignored_headers:
        table.warn(f"{quote_names(ignored)} is not used: the columns are {_EXPECTED}")

    ranges = read_date_ranges(table, "rule")
    product = _read_classes(table, history)
    settings = _read_settings(table)
    if not history.whole_stays:
        table.refuse("min_stay", settings.min_stay > 1, "needs a history of whole stays: drop it")
    has_class, words = product != _ALL_CLASSES, history.words
    fault = f"is for all {words.fare_classes}: give it a row with no {words.fare_class}"
    table.refuse("demand", has_class & (np.array(settings.demand) != ""), fault)
    table.refuse("max_overbooking", has_class & (settings.overbooking >= 0), fault)

    first, last = np.array(ranges).T
    scopes = _Scopes(first, last, product, match_side_file_routes(table, history.routes))
    _refuse_contradictions(table, scopes, settings)
    return [
        WrittenRule(
            _make_rule(row, dates, scopes, settings), settings.demand[row], table.locate_row(row)
        )
        for row, dates in enumerate(ranges)
    ]


def _make_rule(row: int, dates: DateRange, scopes: _Scopes, settings: _Settings) -> StandingRule:
    product, overbooking = int(scopes.product[row]), settings.overbooking[row]
    return StandingRule(
        first=dates.first,
        last=dates.last,
        routes=scopes.routes[row],
        product=None if product == _ALL_CLASSES else product,
        closed=settings.closed[row],
        floor=settings.floor[row],
        min_stay=settings.min_stay[row],
        overbooking=np.nan if settings.is_percent[row] else overbooking,
        overbooking_share=overbooking / 100 if settings.is_percent[row] else np.nan,
    )


def _read_classes(table: Table, history: HistoryFile) -> IntArray:
    """Return [rules] the class of each, or `_ALL_CLASSES` for a blank."""
    class_names = history.bookings.class_names
    codes = {lookup_key(name): code for code, name in enumerate(class_names)}
    product = [codes.get(lookup_key(x)) if x else _ALL_CLASSES for x in table.row_labels("class")]
    choices = quote_names(class_names, 12)
    fault = f"is not a {history.words.fare_class} in the history: name one of {choices}"
    table.refuse("class", np.array([code is None for code in product]), fault)
    return np.array(product)


def _read_settings(table: Table) -> _Settings:
    closed = [_CLOSED_WORDS.get(text.lower()) for text in table.row_labels("closed")]
    fault = "must be yes or no, or be left empty"
    table.refuse("closed", np.array([flag is None for flag in closed]), fault)

    # Units and percentages share one column, so it is parsed without its signs.
    is_percent = np.array([text.endswith("%") for text in table.row_labels("max_overbooking")])
    if column := table.columns.get("max_overbooking"):
        bare = [type(text)(text.strip().removesuffix("%")) for text in column.texts]
        table.columns["max_overbooking"] = column._replace(texts=bare)
    fields = ("floor", "min_stay", "max_overbooking")
    numbers = read_numbers(table, fields)
    floor, stay, overbooking = (numbers.get(x, np.full(len(table), np.nan)) for x in fields)

    table.refuse("floor", (floor < 0) | (floor > MAX_MONEY), "must be an amount, 0 or more")
    faulty = (stay % 1 > 0) | (stay < 0) | (stay > LONGEST_STAY)
    table.refuse("min_stay", faulty, f"must be a whole number of nights, up to {LONGEST_STAY}")
    faulty = (overbooking < 0) | ((overbooking % 1 > 0) & ~is_percent)
    table.refuse("max_overbooking", faulty, "must be a whole number over the capacity, or as 5%")
    return _Settings(
        closed=np.array(closed),
        floor=floor,
        min_stay=stay,
        overbooking=overbooking,
        is_percent=is_percent,
        demand=table.row_labels("demand"),
    )


def _refuse_contradictions(table: Table, scopes: _Scopes, settings: _Settings) -> None:
    """Refuse two rules that cannot both hold.

    Closing and demand must agree wherever two rules overlap. Of two floors, stays or limits to
    overbooking the stricter counts, so those contradict only if the rules have the very same scope.
    """
    demand = np.array(settings.demand)
    must_agree = {
        "closed": settings.closed,
        "demand": np.where(demand == "", np.nan, group_by(demand)),
    }
    stricter_counts = {
        "floor": settings.floor,
        "min stay": settings.min_stay,
        "max overbooking": settings.overbooking,
    }
    for row in range(1, len(table)):
        overlaps = scopes.find_overlaps(row)
        twins = overlaps[scopes.is_same(overlaps, row)]
        for name, values in (must_agree | stricter_counts).items():
            others = overlaps if name in must_agree else twins
            differing = others[np.abs(values[others] - values[row]) > 0]  # never true of NaN
            if len(differing):
                other = differing[0]
                date = format_day(max(scopes.first[row], scopes.first[other]))
                raise InputError(
                    f"{table.locate_row(row)} contradicts line {table.lines[other]}: they differ "
                    f"in {name!r} on {date}. Keep one of them, or separate their dates"
                )
