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
`reports/controls_report.py`. Make its title from `words`, so that a hotel reads of rooms.
"""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from smdp_jax.base.host_types import FloatArray, IntArray, Json, JsonObject
from smdp_jax.base.phrases import format_count
from smdp_jax.revenue.bookings.vocabulary import choose_words
from smdp_jax.revenue.planning.loadable import LONGEST_STAY, StayControls
from smdp_jax.revenue.workflows.control_record import RECORD_TABLE
from smdp_jax.revenue.workflows.forecast_demand import Forecast
from smdp_jax.revenue.workflows.output_tables import (
    COUNT_DECIMALS,
    OutputColumn,
    TableRows,
    TabularResult,
    format_notes,
    format_summary,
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
_LAST_COLUMNS = "turned_away", "expected_denied", "max_stay", "as_of"
# The columns, of any table, that a booking system loads. The others only inform.
LOADED_COLUMNS = (
    *("bid_price", "open_classes", "overbooking_level", "min_stay", "closed_to_arrival"),
    *("open", "available", "lowest_fare", "price", "hurdle", "max_stay"),
)
_GAIN_DIGITS = 4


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
        prices: [resources, classes] the prices to charge, or NaN for a closed class. It is None
            without an elasticity.
        prices_at_half: The prices at half the elasticity, which show how sensitive they are to it.
        prices_at_twice: The prices at twice the elasticity.
        rules: For each resource, the kinds of standing rule that bind. It is None without rules.
        changes: The changes since the run that `since` names, as a dict of tables by file name. It
            is None without `since`.
        past_controls: What that run and those before it closed, as the rows of past_controls.csv.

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
    prices: FloatArray | None = None
    prices_at_half: FloatArray | None = None
    prices_at_twice: FloatArray | None = None
    rules: list[list[str]] | None = None
    changes: dict[str, TableRows] | None = None
    past_controls: TableRows | None = None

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

    def tables(self) -> dict[str, TableRows]:
        """Return the tables as a booking system takes them, with rounded money and `as_of`.

        The table "controls" has a row per resource, and "availability" a row per resource and
        class. A hotel also has "stays". Any tables in `changes` are included too, and so is
        "past_controls" if it has a row.
        """
        ever_sold = ~np.isnan(self.fare)
        tables = {
            "controls": [_flatten_for_csv(row) for row in self.departures()],
            "availability": self.forecast.rows_by_class(self._class_columns(), kept=ever_sold),
        }
        if self.stay_rules:
            tables["stays"] = self.stays()
        as_of = {"as_of": str(self.forecast.as_of)}
        dated = {name: [_in_order(row | as_of) for row in rows] for name, rows in tables.items()}
        record = {RECORD_TABLE: self.past_controls} if self.past_controls else {}
        return dated | (self.changes or {}) | record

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
        for key, prices in (
            ("prices", self.prices),
            ("prices_at_half", self.prices_at_half),
            ("prices_at_twice", self.prices_at_twice),
        ):
            if prices is not None:
                rows = round_or_none(prices, self.decimals).tolist()
                names = self.forecast.class_names
                columns[key] = [dict(zip(names, row, strict=True)) for row in rows]
        if self.rules is not None:
            columns["rules"] = self.rules
        columns["expected_denied"] = self.expected_denied.round(COUNT_DECIMALS)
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
            columns["price"] = round_or_none(self.prices, self.decimals)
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


def _in_order(row: JsonObject) -> JsonObject:
    """Move `_LAST_COLUMNS` to the end of a row, in place."""
    row.update({key: row.pop(key) for key in _LAST_COLUMNS if key in row})
    return row


def _as_cell(value: Json) -> Json:
    if isinstance(value, list):
        return "|".join(value)
    return int(value) if isinstance(value, bool) else value
