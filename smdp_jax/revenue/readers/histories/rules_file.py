"""Reading a file of standing rules: what a user lays down for some dates, whatever the forecast.

Each row is for a range of dates or some days of the week, and perhaps for one flight, cabin or
class. It may close sales or arrivals, or set a price floor, a minimum stay, a limit to overbooking
or the demand. The rules are applied by `planning.standing_rules`.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.argument_checks import MAX_MONEY
from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.bookings.lead_times import WEEK, weekday
from smdp_jax.revenue.planning.loadable import LONGEST_STAY
from smdp_jax.revenue.planning.standing_rules import StandingRule
from smdp_jax.revenue.readers.histories.history_file import HistoryFile
from smdp_jax.revenue.readers.histories.row_routes import match_side_file_routes
from smdp_jax.revenue.readers.tables.date_ranges import (
    DATE_RANGE_COLUMNS,
    read_date_ranges,
)
from smdp_jax.revenue.readers.tables.side_files import read_side_file, require_side_columns
from smdp_jax.revenue.readers.tables.weekday_text import parse_weekdays
from smdp_jax.storage.text_files import BLANKS
from smdp_jax.tables.cells import lookup_key, quote_names
from smdp_jax.tables.date_text import format_day
from smdp_jax.tables.headers import ColumnSpec, ColumnSpecs
from smdp_jax.tables.number_columns import read_numbers
from smdp_jax.tables.open_table import NoRowsError
from smdp_jax.tables.table import Table, group_by
from smdp_jax.tables.table_format import TableSource

MAX_RULES = 20_000  # each is compared with every other

_RULE_COLUMNS: ColumnSpecs = {
    **DATE_RANGE_COLUMNS,
    "weekdays": ColumnSpec(
        names=("weekday,week days,days of week,day of week,dow,wochentage,wochentag",),
        hints="days",
        fits=lambda text: parse_weekdays(text) is not None,
    ),
    "flight": ColumnSpec(names=("flight number,flight no",)),
    "cabin": ColumnSpec(names=("room type,room category,unit type",)),
    "class": ColumnSpec(
        names=("fare class,booking class,rate plan,rate code,segment,market segment",)
    ),
    "closed": ColumnSpec(names=("close,stop sell,stop sale",)),
    "floor": ColumnSpec(names=("price floor,min price,minimum price,min rate,min fare",)),
    "min_stay": ColumnSpec(names=("minimum stay,min nights,min los,minlos",)),
    "min_stay_through": ColumnSpec(
        names=(
            "minimum stay through,min stay thru,minimum stay thru,min los through,min los thru,"
            "minlos through,stay through,min through",
        )
    ),
    "closed_to_arrival": ColumnSpec(
        names=("cta,close to arrival,closed for arrival,closed on arrival,no arrival,no arrivals",)
    ),
    "max_overbooking": ColumnSpec(names=("maximum overbooking,overbooking limit,overbooking cap",)),
    "demand": ColumnSpec(names=("override",)),
}
_EXPECTED = (
    "'from', 'to', and any of 'weekdays', 'flight' (or 'room type'), 'class' (or 'rate plan'), "
    "'closed', 'closed to arrival', 'floor', 'min stay', 'min stay through', 'max overbooking' "
    "and 'demand'"
)
# A blank leaves the matter to other rules, where "no" contradicts one that closes.
_CLOSED_WORDS = {
    **dict.fromkeys(("1", "x", "y", "yes", "true", "closed"), 1.0),
    **dict.fromkeys(("0", "n", "no", "false", "open"), 0.0),
    **dict.fromkeys(BLANKS, np.nan),
}
_ALL_CLASSES = -1
_ALWAYS = 0, 200_000  # the first and last days of a rule that has only weekdays


class WrittenRule(NamedTuple):
    """One row of a file of rules."""

    rule: StandingRule
    demand: str  # as `--override` would write it, or "" if the row leaves demand alone
    location: str  # the file and the line, for messages


class _Scopes(NamedTuple):
    """What each rule is for."""

    first: IntArray  # [rules], days since 1970
    last: IntArray  # [rules]
    weekdays: BoolArray  # [rules, 7], from Monday
    product: IntArray  # [rules], a class or `_ALL_CLASSES`
    routes: BoolArray  # [rules, routes]

    def find_overlaps(self, row: int) -> IntArray:
        """Return the earlier rules that share a date, a class and a route with this one."""
        product = self.product[:row]
        shares_date = (self.first[:row] <= self.last[row]) & (self.last[:row] >= self.first[row])
        shares_class = (product == self.product[row]) | (product == _ALL_CLASSES)
        shares_class |= self.product[row] == _ALL_CLASSES
        others = np.flatnonzero(shares_date & shares_class)
        others = others[self.routes[others] @ self.routes[row]]
        return others[np.isfinite(self.first_shared_day(others, row))]

    def first_shared_day(self, others: IntArray, rows: IntArray | int) -> FloatArray:
        """Return the first day on which both rules of each pair apply, or else infinity."""
        first = np.maximum(self.first[others], self.first[rows])[:, None]
        days = first + (np.arange(WEEK) - weekday(first)) % WEEK  # [others, 7], from Monday
        applies = days <= np.minimum(self.last[others], self.last[rows])[:, None]
        applies &= self.weekdays[others] & self.weekdays[rows]
        return np.where(applies, days, np.inf).min(axis=1)

    def is_same(self, others: IntArray, row: int) -> BoolArray:
        """Return whether each of the others is for just what this rule is."""
        return (
            (self.first[others] == self.first[row])
            & (self.last[others] == self.last[row])
            & np.all(self.weekdays[others] == self.weekdays[row], axis=1)
            & (self.product[others] == self.product[row])
            & np.all(self.routes[others] == self.routes[row], axis=1)
        )


class _Settings(NamedTuple):
    """What each rule lays down, with NaN or "" for what it leaves open."""

    closed: FloatArray  # [rules], 1 or 0
    floor: FloatArray  # [rules], money
    min_stay: FloatArray  # [rules], nights
    min_stay_through: FloatArray  # [rules], nights
    closed_to_arrival: FloatArray  # [rules], 1 or 0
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
    if "to" in table or "weekdays" not in table:
        require_side_columns(table, ("from",), _EXPECTED)
    if len(table) > MAX_RULES:
        raise InputError(f"{table.name} has over {MAX_RULES:,} rules, which is the limit")
    if ignored := table.ignored_headers:
        table.warn(f"{quote_names(ignored)} is not used: the columns are {_EXPECTED}")

    scopes, settings = _read_scopes(table, history), _read_settings(table)
    if not history.whole_stays:
        fault = "needs a history of whole stays: drop it"
        table.refuse("min_stay", settings.min_stay > 1, fault)
        table.refuse("min_stay_through", settings.min_stay_through > 1, fault)
        table.refuse("closed_to_arrival", settings.closed_to_arrival > 0, fault)
    has_class, words = scopes.product != _ALL_CLASSES, history.words
    fault = f"is for all {words.fare_classes}: give it a row with no {words.fare_class}"
    table.refuse("demand", has_class & (np.array(settings.demand) != ""), fault)
    table.refuse("max_overbooking", has_class & (settings.overbooking >= 0), fault)

    _refuse_contradictions(table, scopes, settings)
    return [
        WrittenRule(_make_rule(row, scopes, settings), settings.demand[row], table.locate_row(row))
        for row in range(len(table))
    ]


def _make_rule(row: int, scopes: _Scopes, settings: _Settings) -> StandingRule:
    product, overbooking = int(scopes.product[row]), settings.overbooking[row]
    return StandingRule(
        first=int(scopes.first[row]),
        last=int(scopes.last[row]),
        weekdays=scopes.weekdays[row],
        routes=scopes.routes[row],
        product=None if product == _ALL_CLASSES else product,
        closed=settings.closed[row],
        floor=settings.floor[row],
        min_stay=settings.min_stay[row],
        min_stay_through=settings.min_stay_through[row],
        closed_to_arrival=settings.closed_to_arrival[row],
        overbooking=np.nan if settings.is_percent[row] else overbooking,
        overbooking_share=overbooking / 100 if settings.is_percent[row] else np.nan,
    )


def _read_scopes(table: Table, history: HistoryFile) -> _Scopes:
    named_days = list(map(parse_weekdays, table.row_labels("weekdays")))
    fault = "does not say for sure which days it means: name them, as in 'Fri, Sat' or 'Mon-Thu'"
    table.refuse("weekdays", np.array([days is None for days in named_days]), fault)
    weekdays = np.array([[day in (days or ()) for day in range(WEEK)] for days in named_days])

    has_from, has_to, has_days = (
        np.array(table.row_labels(field)) != "" for field in ("from", "to", "weekdays")
    )
    is_dated, ranges = has_from | has_to | ~has_days, np.tile(_ALWAYS, (len(table), 1))
    if "from" not in table:
        table.refuse("weekdays", is_dated, "must be filled in, since the file has no dates")
    elif is_dated.any():
        ranges[is_dated] = read_date_ranges(table.take(is_dated), "rule")
    first, last = ranges.T
    routes = match_side_file_routes(table, history.routes)
    scopes = _Scopes(first, last, weekdays, _read_classes(table, history), routes)

    # An empty end means one day, but beside several weekdays it was surely meant as "from then on".
    several_days = (weekdays.sum(axis=1) > 1) & ~weekdays.all(axis=1)
    fault = "is for a rule of one day: give its last date under 'to', or no dates to mean always"
    table.refuse("weekdays", has_from & ~has_to & several_days, fault)
    rows = np.arange(len(table))
    fault = "names no day from the rule's first date to its last: correct the days or the dates"
    table.refuse("weekdays", np.isinf(scopes.first_shared_day(rows, rows)), fault)
    return scopes


def _read_classes(table: Table, history: HistoryFile) -> IntArray:
    """Return [rules] the class of each, or `_ALL_CLASSES` for a blank."""
    class_names = history.bookings.class_names
    codes = {lookup_key(name): code for code, name in enumerate(class_names)}
    product = [codes.get(lookup_key(x)) if x else _ALL_CLASSES for x in table.row_labels("class")]
    choices = quote_names(class_names, 12)
    fault = f"is not a {history.words.fare_class} in the history: name one of {choices}"
    table.refuse("class", np.array([code is None for code in product]), fault)
    return np.array(product)


def _read_closed(table: Table, field: str) -> FloatArray:
    closed = [_CLOSED_WORDS.get(text.lower()) for text in table.row_labels(field)]
    fault = "must be yes or no, or be left empty"
    table.refuse(field, np.array([flag is None for flag in closed]), fault)
    return np.array(closed)


def _read_settings(table: Table) -> _Settings:
    # Units and percentages share one column, so it is parsed without its signs.
    is_percent = np.array([text.endswith("%") for text in table.row_labels("max_overbooking")])
    if column := table.columns.get("max_overbooking"):
        bare = [type(text)(text.strip().removesuffix("%")) for text in column.texts]
        table.columns["max_overbooking"] = column._replace(texts=bare)
    fields = ("floor", "min_stay", "min_stay_through", "max_overbooking")
    numbers = read_numbers(table, fields)
    floor, stay, through, overbooking = (
        numbers.get(x, np.full(len(table), np.nan)) for x in fields
    )

    table.refuse("floor", (floor < 0) | (floor > MAX_MONEY), "must be an amount, 0 or more")
    for field, nights in (("min_stay", stay), ("min_stay_through", through)):
        faulty = (nights % 1 > 0) | (nights < 0) | (nights > LONGEST_STAY)
        table.refuse(field, faulty, f"must be a whole number of nights, up to {LONGEST_STAY}")
    faulty = (overbooking < 0) | ((overbooking % 1 > 0) & ~is_percent)
    table.refuse("max_overbooking", faulty, "must be a whole number over the capacity, or as 5%")
    return _Settings(
        closed=_read_closed(table, "closed"),
        floor=floor,
        min_stay=stay,
        min_stay_through=through,
        closed_to_arrival=_read_closed(table, "closed_to_arrival"),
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
        "closed to arrival": settings.closed_to_arrival,
        "demand": np.where(demand == "", np.nan, group_by(demand)),
    }
    stricter_counts = {
        "floor": settings.floor,
        "min stay": settings.min_stay,
        "min stay through": settings.min_stay_through,
        "max overbooking": settings.overbooking,
    }
    for row in range(1, len(table)):
        overlaps = scopes.find_overlaps(row)
        twins = overlaps[scopes.is_same(overlaps, row)]
        for name, values in (must_agree | stricter_counts).items():
            others = overlaps if name in must_agree else twins
            differing = others[np.abs(values[others] - values[row]) > 0]  # never true of NaN
            if len(differing):
                other, day = differing[0], int(scopes.first_shared_day(differing, row)[0])
                date = format_day(day) if day >= _ALWAYS[0] + WEEK else "the same weekday"
                raise InputError(
                    f"{table.locate_row(row)} contradicts line {table.lines[other]}: they differ "
                    f"in {name!r} on {date}. Keep one of them, or separate their dates"
                )
