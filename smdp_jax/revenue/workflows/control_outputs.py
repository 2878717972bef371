"""Every output of `controls`: what it is, and its column in the files.

To add an output:

1. Give `Controls` a field for it, and describe it under Attributes.
2. Compute it in `control_plan.compute_controls`. A `Forecast`'s own results, such as `on_hand`, are
   for the *listed* resources, which the user asked for. Its `demand` and `held`, and all that
   `planning/` gives, also cover the later nights and legs of stays and trips, so index those with
   `[listed]`.
3. Name it in `Controls._resource_columns`, or in `_class_columns` if it is by class. Both feed the
   data frames, the CSV files and `--since`, and `_resource_columns` also feeds `--json`. Add it
   after the columns that are there, and never rename one: users' programs read them.
4. If a booking system loads it, add it to `LOADED_COLUMNS`, so that `--since` asks for a reload.

To show it in the terminal or on the page too, add a line to `build_columns` in
`reports/controls_columns.py`. Make its title from `words`, so that a hotel reads of rooms.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray, Json, JsonObject
from smdp_jax.base.phrases import format_count
from smdp_jax.revenue.bookings.on_the_books import OnTheBooks
from smdp_jax.revenue.bookings.vocabulary import choose_words
from smdp_jax.revenue.planning.loadable import LONGEST_STAY, StayControls
from smdp_jax.revenue.workflows.control_itineraries import ItineraryControls
from smdp_jax.revenue.workflows.control_months import FinalResults, list_months
from smdp_jax.revenue.workflows.control_record import RECORD_TABLE
from smdp_jax.revenue.workflows.earlier_run import RULES_TABLE
from smdp_jax.revenue.workflows.forecast_demand import Forecast
from smdp_jax.revenue.workflows.output_tables import (
    COUNT_DECIMALS,
    HeadedRows,
    OutputColumn,
    TableRows,
    TabularResult,
    format_notes,
    format_summary,
    header_of,
    round_or_none,
    round_significant,
    rows_from_columns,
)

# controls.csv starts with these, so that a program which reads them by position keeps working.
# Any other column follows, in the order of the JSON, and then `_LAST_COLUMNS`.
_FIRST_COLUMNS = (
    *("flight", "departure_date", "days_before", "on_hand", "remaining", "demand_to_come"),
    *("final", "final_low", "final_high"),
    *("bid_price", "open_classes", "overbooking_level", "expected_shows", "expected_gain"),
)
_LAST_COLUMNS = (
    *("turned_away", "expected_denied", "max_stay"),
    *("public_class", "public_rate", "target_rate", "as_of"),
)
# The columns, of any table, that a booking system loads. The others only inform.
LOADED_COLUMNS = (
    *("bid_price", "open_classes", "overbooking_level", "min_stay", "closed_to_arrival"),
    *("open", "available", "lowest_fare", "price", "hurdle", "max_stay", "public_rate"),
)
_GAIN_DIGITS = 4


class PublicRates(NamedTuple):
    """One rate for each resource, which the prices of the other classes follow.

    Attributes:
        fare_class: The index of the class that it is for.
        rate: [resources] it is given even where that class is closed, and NaN if that never sold.
        target: [resources] what it would be with no limit on its step, if there is such a limit.
        by_class: [resources, classes] the price of each class, or NaN if it can sell nothing.
    """

    fare_class: int
    rate: FloatArray
    target: FloatArray | None
    by_class: FloatArray


class Review(NamedTuple):
    """The changes since an earlier run that deserve a look.

    Attributes:
        rows: Those of review.csv, with the most urgent date first.
        resource: [rows] the index of the resource of each.
        min_change: [resources] the least move of a bid price that is among them.
    """

    rows: TableRows
    resource: IntArray
    min_change: FloatArray


@dataclasses.dataclass(frozen=True)
class Controls(TabularResult):
    """What to sell tomorrow, as `controls` returns it.

    The resources and classes are those of its `forecast`. Amounts of money are per seat and leg, or
    per room and night, except for the totals of a resource.

    Attributes:
        forecast: The `Forecast` on which the controls are based, with the names, dates and
            warnings.
        capacity: [resources] seats or rooms.
        bump_cost: [resources] the cost of denying one boarding, or of walking one guest.
        bid_price: [resources] the revenue that is displaced by one more passenger or guest who
            shows.
        fare: [resources, classes] tomorrow's expected price, or NaN if the class never sold there.
        lowest_fare: [resources, classes] the lowest price at which one more sale is worth making,
            or NaN if a rule forbids every sale.
        available: [resources, classes] how many more bookings a class may take, if no other class
            sells any.
        overbooking_level: [resources] the most live bookings to hold tomorrow, if sales come in the
            mix that is expected of the open classes.
        expected_shows: [resources] how many of the bookings on hand are expected to show.
        bump_risk: [resources] the probability that the shows from the bookings on hand alone exceed
            the capacity.
        expected_denied: [resources] the denied boardings or walks to expect on the day, if the
            controls are loaded every day until then.
        gain: [resources] the extra revenue that "dp" expects from now on, over first come, first
            served.
        underpriced: [resources, classes] the total amount by which the prices of the requests to
            come are expected to fall short of `lowest_fare`. It is 0 where prices are chosen.
        stay_rules: At a hotel, each stay's `hurdle` and each class's `min_stay` and
            `max_stay`. Otherwise None.
        revenue: [resources] the expected total revenue under these controls, including the bookings
            on hand.
        decimals: The number of decimal places for money in the tables.
        books: [resources, classes] the `units` on hand, their `revenue`, and `last_year`'s units.
        final: [resources] the `units` that are expected to be filled under these controls, and
            their `revenue`, in which a stay or a trip counts alike on all of its nights or legs.
        usual_rate: [resources] the price beside which a move is large or small: the mean of the
            date's bookings, of its requests to come or of the past dates, whichever is least.
        prices: [resources, classes] the prices to charge, or NaN for a closed class. It is None
            without an elasticity.
        prices_at_half: The prices at half the elasticity, which show how sensitive they are to it.
        prices_at_twice: The prices at twice the elasticity.
        rules: For each resource, the kinds of standing rule that bind. It is None without rules.
        changes: The changes since the run that `since` names, as a dict of tables by file name. It
            is None without `since`.
        past_controls: What that run and those before it closed, as the rows of past_controls.csv.
        public_rates: With `public_rate`, each resource's `rate`, and the `target` that `max_step`
            keeps it from. Otherwise None.
        review: With `since`, the changes that deserve a look, as its `rows`. Otherwise None.
        rules_in_force: With `rules`, what they lay down on each date, for the next run's review.
        itineraries: At an airline with connections or stations, each itinerary's controls.

    Example:
        Each flight has two seats, and gets requests for one Saver seat early and one Flex seat
        late:

        >>> import numpy as np
        >>> import smdp_jax as sj
        >>> days = np.arange("2024-01-01", "2025-03-04", dtype="datetime64[D]")
        >>> rows = [f"{day},{sale},no" for day in days for sale in ("Saver,100,9", "Flex,300,2")]
        >>> header = "departure_date,class,fare,days_before,cancelled"
        >>> with open("history.csv", "w") as file:
        ...     print(header, *rows, sep="\\n", file=file)
        >>> result = sj.controls("history.csv", capacity=2, bump_cost=900, as_of="2025-02-28")
        >>> print(result.forecast.dates[-1], result.forecast.on_hand[-1], result.open_classes[-1])
        2025-03-03 1 ['Flex']
        >>> bool(100 < result.bid_price[-1] < 300)  # the last seat is kept for Flex
        True
        >>> list(result.tables())
        ['controls', 'availability']

    Note:
        It holds NumPy arrays on the host, and is not meant for `jit`, `vmap` or `grad`.
    """

    forecast: Forecast
    capacity: IntArray
    bump_cost: FloatArray
    bid_price: FloatArray
    fare: FloatArray
    lowest_fare: FloatArray
    available: IntArray
    overbooking_level: IntArray
    expected_shows: FloatArray
    bump_risk: FloatArray
    expected_denied: FloatArray
    gain: FloatArray
    underpriced: FloatArray
    stay_rules: StayControls | None
    revenue: FloatArray
    decimals: int
    books: OnTheBooks
    final: FinalResults
    usual_rate: FloatArray
    prices: FloatArray | None = None
    prices_at_half: FloatArray | None = None
    prices_at_twice: FloatArray | None = None
    rules: list[list[str]] | None = None
    changes: dict[str, TableRows] | None = None
    past_controls: TableRows | None = None
    public_rates: PublicRates | None = None
    review: Review | None = None
    rules_in_force: TableRows | None = None
    itineraries: ItineraryControls | None = None

    @property
    def day(self) -> np.datetime64:
        """The day for which the controls hold."""
        return self.forecast.as_of + np.timedelta64(1, "D")

    @property
    def open_classes(self) -> list[list[str]]:
        """For each resource, the names of the classes that may sell, highest fare first."""
        names = self.forecast.class_names
        by_fare = np.argsort(-self.fare, axis=1, kind="stable").tolist()
        return [
            [names[product] for product in products if available[product]]
            for products, available in zip(by_fare, self.available.tolist(), strict=True)
        ]

    @property
    def min_stay(self) -> list[int | None]:
        """For each night, the lowest minimum stay of any class, or None if closed to arrival."""
        if self.stay_rules is None:
            return []
        return [
            min((nights for nights in by_class if nights > 0), default=None)
            for by_class in self.stay_rules.min_stay.tolist()
        ]

    @property
    def months(self) -> TableRows:
        """For each month's open dates: occupancy, ADR and RevPAR, or load factor and yield."""
        return list_months(self.forecast, self.books, self.final, self.decimals)

    def binds(self, kind: str) -> BoolArray:
        """Return [resources] whether a kind of standing rule, such as "floor", binds on each."""
        return np.array([kind in kinds for kinds in self.rules or [[]] * len(self.capacity)])

    def departures(self) -> TableRows:
        """Return each resource's forecast and controls in one row, as `--json` lists them."""
        controls = rows_from_columns(self._resource_columns())
        return [
            left | right for left, right in zip(self.forecast.departures(), controls, strict=True)
        ]

    def stays(self) -> TableRows:
        """At a hotel, return a row per arrival date and length of stay, as `--json` lists them."""
        if self.stay_rules is None:
            return []
        hurdle = self.stay_rules.hurdle  # [arrivals, lengths of stay]
        arrival, extra_nights = np.indices(hurdle.shape).reshape(2, -1)
        columns: dict[str, OutputColumn] = {
            "flight": self.forecast.flights[arrival],
            "arrival_date": self.forecast.dates.astype(str)[arrival],
            "nights": extra_nights + 1,
            "hurdle": round_or_none(hurdle.ravel(), self.decimals),
        }
        return rows_from_columns(columns)

    def itinerary_rows(self) -> TableRows:
        """Return a row per itinerary, date and class, as `--json` lists them."""
        if self.itineraries is None:
            return []
        return self.itineraries.rows(self.decimals, with_prices=self.prices is not None)

    def tables(self) -> dict[str, TableRows]:
        """Return the tables as a booking system takes them, with rounded money and `as_of`.

        The table "controls" has a row per resource, and "availability" a row per resource and
        class. A hotel also has "stays", and an airline may have "od_availability".

        With `since` there are also the tables in `changes`, "review", and "past_controls" if it has
        a row. With `rules` there is "rules_in_force".
        """
        ever_sold = ~np.isnan(self.fare)
        tables = {
            "controls": [_flatten_for_csv(row) for row in self.departures()],
            "availability": self.forecast.rows_by_class(self._class_columns(), kept=ever_sold),
        }
        if self.stay_rules:
            tables["stays"] = self.stays()
        if self.itineraries:
            tables["od_availability"] = self.itinerary_rows()
        dated = {name: _with_date(rows, str(self.forecast.as_of)) for name, rows in tables.items()}
        record = {RECORD_TABLE: self.past_controls} if self.past_controls else {}
        review = {"review": self.review.rows} if self.review else {}
        rules = {} if self.rules_in_force is None else {RULES_TABLE: self.rules_in_force}
        return dated | (self.changes or {}) | record | review | rules

    def _resource_columns(self) -> dict[str, OutputColumn]:
        """Return the outputs with a value for each resource, by their keys in JSON and CSV."""
        columns: dict[str, OutputColumn] = {
            "bid_price": self.bid_price.round(self.decimals),
            "open_classes": self.open_classes,
            "overbooking_level": self.overbooking_level,
            "expected_shows": self.expected_shows.round(COUNT_DECIMALS),
            "expected_gain": [round_significant(gain, _GAIN_DIGITS) for gain in self.gain],
        }
        if self.stay_rules:
            columns["min_stay"] = self.min_stay
            columns["closed_to_arrival"] = [nights is None for nights in self.min_stay]
        for key, by_class in (
            ("prices", self.prices),
            ("prices_at_half", self.prices_at_half),
            ("prices_at_twice", self.prices_at_twice),
            ("on_hand_by_class", self.books.units.astype(int)),
            ("last_year_by_class", self.books.last_year),
        ):
            if by_class is not None:
                rows = round_or_none(by_class, self.decimals).tolist()
                names = self.forecast.class_names
                columns[key] = [dict(zip(names, row, strict=True)) for row in rows]
        if self.rules is not None:
            columns["rules"] = self.rules
        columns["expected_denied"] = self.expected_denied.round(COUNT_DECIMALS)
        if rates := self.public_rates:
            name = self.forecast.class_names[rates.fare_class]
            columns["public_class"] = [name] * len(rates.rate)
            columns["public_rate"] = round_or_none(rates.rate, self.decimals)
            if rates.target is not None:
                columns["target_rate"] = round_or_none(rates.target, self.decimals)
        return columns

    def _class_columns(self) -> dict[str, NDArray[np.generic]]:
        """Return the [resources, classes] outputs, by their columns in availability.csv."""
        columns: dict[str, NDArray[np.generic]] = {
            "open": (self.available > 0).astype(int),
            "available": self.available,
            "fare": self.fare.round(self.decimals),
            "lowest_fare": round_or_none(self.lowest_fare, self.decimals),
            "demand_to_come": self.forecast.demand_to_come.round(COUNT_DECIMALS),
        }
        if self.stay_rules:
            nights = self.stay_rules.min_stay
            columns["min_stay"] = np.where(nights > 0, nights, np.array(None))
            most = self.stay_rules.max_stay
            columns["max_stay"] = np.where((most > 0) & (most < LONGEST_STAY), most, np.array(None))
        if self.prices is not None:
            prices = self.public_rates.by_class if self.public_rates else self.prices
            columns["price"] = round_or_none(prices, self.decimals)
        return columns

    def __repr__(self) -> str:
        what = choose_words(self.forecast.lodging).departure
        low, high = self.bid_price.min(), self.bid_price.max()
        restricted = np.any((self.available == 0) & ~np.isnan(self.fare), axis=1).sum()
        return format_summary(
            f"Controls for {self.day}: {self.forecast.describe_dates()}",
            f"bid prices from {low:,.{self.decimals}f} to {high:,.{self.decimals}f}",
            f"something is closed on {format_count(int(restricted), what)}",
            f"expected revenue {self.revenue.sum():,.0f}, which is {self.gain.sum():,.0f} more "
            "than under first come, first served",
            format_notes(self.forecast.assumptions, self.forecast.warnings),
        )


def _flatten_for_csv(row: JsonObject) -> JsonObject:
    """Put a resource's row in the order of controls.csv, without the values that are by class."""
    reordered = {key: row[key] for key in _FIRST_COLUMNS} | row
    return {key: _as_cell(value) for key, value in reordered.items() if not isinstance(value, dict)}


def _with_date(rows: TableRows, as_of: str) -> TableRows:
    """Add the column `as_of` to some rows, in place, and move `_LAST_COLUMNS` to their end."""
    header = [*header_of(rows), "as_of"]
    last = [key for key in _LAST_COLUMNS if key in header]
    for row in rows:
        row["as_of"] = as_of
        for key in last:
            row[key] = row.pop(key)
    return HeadedRows([key for key in header if key not in last] + last, rows)


def _as_cell(value: Json) -> Json:
    if isinstance(value, list):
        return "|".join(value)
    return int(value) if isinstance(value, bool) else value
