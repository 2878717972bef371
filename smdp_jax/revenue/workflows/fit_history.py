"""`fit_scenario`: from a history to one typical departure, with an account of what was assumed.

The departures of the history are pooled, as draws of one flight. The estimators are in
`estimation/`. This module fills in what the user left open, writes the estimates as the keys of a
scenario file, and says in sentences how far to trust them.
"""

import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple, Unpack

import numpy as np

from smdp_jax.base.argument_checks import check_count, check_number
from smdp_jax.base.errors import InputError, collect_warnings, warn
from smdp_jax.base.host_types import JsonObject
from smdp_jax.base.phrases import format_count
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.vocabulary import Vocabulary, choose_words
from smdp_jax.revenue.estimation.class_demand import estimate_classes, estimate_horizon
from smdp_jax.revenue.estimation.fit_checks import find_contradictions
from smdp_jax.revenue.readers.histories.history_file import HistoryFile, ReadOptions, read_history
from smdp_jax.revenue.readers.histories.row_faults import SetAside, describe_set_aside
from smdp_jax.revenue.readers.tables.date_ranges import DateLike
from smdp_jax.revenue.scenario.file_keys import MAX_CLASSES, MAX_NAME_LENGTH, MAX_SEATS
from smdp_jax.revenue.scenario.scenario import Scenario, scenario_from_dict
from smdp_jax.revenue.scenario.scenario_file import scenario_text
from smdp_jax.revenue.workflows.given_fares import apply_given_fares, resolve_cancel_fees
from smdp_jax.revenue.workflows.output_tables import (
    format_notes,
    format_summary,
    round_significant,
)
from smdp_jax.revenue.workflows.turned_away import check_market_share, estimate_turned_away
from smdp_jax.revenue.workflows.workflow_options import (
    ClassAmounts,
    check_option_names,
    table_format_of,
)
from smdp_jax.tables.cells import quote_names
from smdp_jax.tables.table import TableReading
from smdp_jax.tables.table_format import TableOptions, TableSource

_MAX_CURVE_PERIODS = 1_000
_COMMENT_WIDTH = 96  # so that a line of the file, with its "# ", fits in 100 columns

# A bump cost that the user leaves open must be above nearly every fare, or else overbooking without
# end would pay. It is this multiple of the highest class's fare, or this quantile of all fares.
_BUMP_COST_IN_FARES = 2
_BUMP_COST_QUANTILE = 0.99


class ScenarioFit(NamedTuple):
    """A fitted scenario, and how far to trust it.

    Attributes:
        scenario: The flight, for `plan`, `train` or `compare`.
        flights: How many departures it was fitted to.
        requests: The number of seats that were requested on those departures.
        columns: The history's header for each standard column that was read.
        assumptions: The assumptions that were made, as a list of sentences.
        set_aside: The faulty rows that were left out, grouped by fault. Each group has a `reason`
            and the numbers of its `lines`.
        warnings: The message of each `InputWarning` that was given.
        reading: How the history was read.
        log_likelihood: For a choice model, the log-likelihood of the purchases, given that each
            customer bought. Otherwise None.
        lodging: Whether the history is of rooms, so that a departure is a night.

    Example:
        >>> import numpy as np
        >>> import smdp_jax as sj
        >>> days = np.arange("2025-01-01", "2025-02-01", dtype="datetime64[D]")
        >>> rows = [f"{day},{sale},no" for day in days for sale in ("Saver,100,9", "Flex,300,2")]
        >>> header = "departure_date,class,fare,days_before,cancelled"
        >>> with open("history.csv", "w") as file:
        ...     print(header, *rows, sep="\\n", file=file)
        >>> fit = sj.fit_scenario("history.csv", capacity=2)
        >>> fit.flights, fit.requests, fit.scenario.fare.tolist()
        (31, 62, [300.0, 100.0])
        >>> print(fit.assumptions[-1])
        Denying a boarding costs 600: ...
        >>> print(fit.text().splitlines()[0])
        # Fitted to 62 requests for 31 departures.

    Note:
        It is made on the host. Only its `scenario` is meant for `jit`, `vmap` and `grad`.
    """

    scenario: Scenario
    flights: int
    requests: int
    columns: dict[str, str]
    assumptions: list[str]
    set_aside: list[SetAside]
    warnings: list[str]
    reading: TableReading
    log_likelihood: float | None = None
    lodging: bool = False

    def text(self) -> str:
        """Return the scenario file as TOML, with comments that describe the fit."""
        words = choose_words(self.lodging, self.columns.get("class", ""))
        dates = f"{self.flights:,} {words.departure}s"
        comments = [f"Fitted to {self.requests:,} requests for {dates}."]
        sections = {
            "Read": self.reading.lines(),
            "Assumed": self.assumptions,
            "Set aside": [describe_set_aside(rows, words) for rows in self.set_aside],
            "Warnings": self.warnings,
        }
        for title, entries in sections.items():
            if entries:
                comments += ["", f"{title}:"]
            for entry in entries:
                comments += textwrap.wrap(f"- {entry}", _COMMENT_WIDTH, subsequent_indent="  ")
        return scenario_text(self.scenario, comments)

    def __repr__(self) -> str:
        scenario, words = self.scenario, choose_words(self.lodging)
        return format_summary(
            f"ScenarioFit of {scenario.name!r} to {format_count(self.requests, 'request')} on "
            f"{format_count(self.flights, words.departure)}",
            f"{format_count(int(scenario.capacity.sum()), words.seat)}, on sale for "
            f"{float(scenario.horizon_days):g} days in {quote_names(scenario.class_names)}",
            format_notes(self.assumptions, self.warnings),
        )


def fit_scenario(
    history: TableSource,
    capacity: int,
    *,
    start: DateLike = None,
    end: DateLike = None,
    as_of: DateLike = None,
    horizon_days: float | None = None,
    bump_cost: float | None = None,
    overbooking: bool = True,
    fares: ClassAmounts = None,
    cancel_fees: ClassAmounts = None,
    curve_periods: int | None = None,
    closures: TableSource | None = None,
    market_share: float | None = None,
    **reading: Unpack[TableOptions],
) -> ScenarioFit:
    """Estimate one typical flight from the past departures of a history.

    Each class gets its fare, demand, booking curve, and probabilities of cancelling and of not
    showing. Where the data contradict the model, an `InputWarning` says so.

    Args:
        history: A file (CSV, xlsx or Parquet) or a data frame of bookings, offers or snapshots.
        capacity: The number of seats on the flight.
        start: The first departure to use: a date, or text such as "2024-03-16" or "2024-03".
        end: The last departure to use, in the same form.
        as_of: The day of the export. Anything recorded later is ignored, as are departures that
            were still on sale.
        horizon_days: The days from the opening of sales to departure. By default it is estimated.
        bump_cost: The cost of denying one boarding. By default twice the highest class's fare, or
            the 99th percentile of all fares if that is more.
        overbooking: Whether the flight may hold more bookings than it has seats.
        fares: The fares to use in place of the history's: one amount for all classes, or a dict by
            class.
        cancel_fees: The fee that you keep when a seat is cancelled: one amount for all classes, or
            a dict by class. By default a cancellation is refunded in full.
        curve_periods: The number of periods in each booking curve. By default it is chosen to fit
            the data.
        closures: A file or a data frame that says when each class was closed. Its columns are
            `departure_date` (or `flight`), `class`, `from_days_before` and `until_days_before`.
            With it, the estimated demand includes the requests that were turned away.
        market_share: The share of customers who buy when every class is open, between 0 and 1. With
            it, customers are modelled as one segment that chooses among the open classes. By
            default a customer whose class is closed buys nothing.
        **reading: How to read the table. By default all rows are read, and the rest is detected.

            - `where`: The rows to keep, as `{"hotel": "City"}`. A value may be a list.
            - `columns`: Your own header for any of the standard columns, as `{"fare": "ADR"}`.
            - `statuses`: What each word in the status column means, as `{"XX": "cancelled"}`. The
              meanings are "kept", "cancelled", "no-show" and "not-booked".
            - `encoding`: The text encoding, such as "cp1250".
            - `decimal`: The decimal mark, "point" or "comma".
            - `date_order`: The order of day, month and year: "dmy", "mdy" or "ymd".
            - `sheet`: The name of the sheet to read from a workbook.
            - `time_zone`: The IANA zone in which instants become dates, such as "Europe/Lisbon".

    Returns:
        A `ScenarioFit`, with the `scenario` and its `assumptions`. Its `text()` is a scenario file.

    Raises:
        InputError: If the history cannot be read, a class has no fare, or a setting is wrong.
        TypeError: If a keyword is not one of these.

    Example:
        >>> import numpy as np
        >>> import smdp_jax as sj
        >>> sales = ["Saver,100,9", "Saver,100,8", "Saver,100,7", "Saver,100,6"]
        >>> sales += ["Flex,300,2", "Flex,300,1"]
        >>> days = np.arange("2025-01-01", "2025-02-01", dtype="datetime64[D]")
        >>> rows = [f"{day},{sale},no" for day in days for sale in sales]
        >>> header = "departure_date,class,fare,days_before,cancelled"
        >>> with open("history.csv", "w") as file:
        ...     print(header, *rows, sep="\\n", file=file)
        >>> fit = sj.fit_scenario("history.csv", capacity=4)
        >>> fit.flights, fit.scenario.class_names, fit.scenario.demand.tolist()
        (31, ('Flex', 'Saver'), [2.0, 4.0])

    Note:
        This runs on the host, in NumPy, and not under `jit`, `vmap` or `grad`.
    """
    check_option_names(fit_scenario, reading)
    check_market_share(market_share)
    capacity = check_count("capacity", capacity, most=MAX_SEATS)
    check_number("horizon_days", horizon_days, positive=True)
    check_number("bump_cost", bump_cost)
    if curve_periods is not None:
        curve_periods = check_count("curve_periods", curve_periods, most=_MAX_CURVE_PERIODS)
    if bump_cost is not None and not overbooking:
        raise InputError("--bump-cost does not apply with --no-overbooking: drop one of the two")

    with collect_warnings() as warnings:
        read_options = ReadOptions(
            start=start, end=end, as_of=as_of, largest_capacity=capacity, total_capacity=capacity
        )
        file = read_history(history, table_format_of(reading), read_options)
        file.check_pooling()
    words = file.words
    sales, assumed_of_fares = apply_given_fares(file, _select_sales(file, fares), fares)
    fees, assumed_of_fees = resolve_cancel_fees(file, sales, cancel_fees)
    horizon_days, assumed_of_horizon = _choose_horizon(sales, horizon_days, words)

    demand_cv, classes = estimate_classes(sales, horizon_days, curve_periods)
    for entry, fee in zip(classes, fees.tolist(), strict=True):
        entry["cancel_fee"] = fee
    assumed_of_bumping: list[str] = []
    if overbooking and bump_cost is None:
        bump_cost, assumed_of_bumping = _choose_bump_cost(sales, classes, words)
    keys: JsonObject = {
        "name": Path(file.name).stem[:MAX_NAME_LENGTH],
        "capacity": capacity,
        "horizon_days": horizon_days,
        "bump_cost": bump_cost,
        "overbooking": overbooking,
        "demand_cv": demand_cv,
        "classes": classes,
    }

    assumed_of_demand = [_describe_understated_demand(file, capacity)]
    findings: list[str] = []
    log_likelihood = None
    if closures is not None or market_share is not None:
        with collect_warnings() as closure_warnings:
            estimate = estimate_turned_away(
                file, sales, keys, closures, market_share, curve_periods
            )
        warnings += closure_warnings
        keys |= estimate.keys
        assumed_of_demand, findings = estimate.assumptions, estimate.warnings
        log_likelihood = estimate.log_likelihood

    scenario = _build_scenario(keys, file, sales)
    findings = findings + find_contradictions(sales, words)
    for finding in findings:
        warn(finding)
    return ScenarioFit(
        scenario=scenario,
        flights=sales.resources.count,
        requests=sales.request_count,
        columns=file.reading.columns,
        assumptions=[
            *assumed_of_demand,
            *_describe_what_is_used(file),
            *file.notes,
            *assumed_of_fares,
            *assumed_of_horizon,
            *assumed_of_fees,
            *assumed_of_bumping,
        ],
        set_aside=file.set_aside,
        warnings=warnings + findings,
        reading=file.reading,
        log_likelihood=log_likelihood,
        lodging=file.lodging,
    )


def _select_sales(file: HistoryFile, fares: ClassAmounts) -> Bookings:
    """Return a request for each seat on the departures that have left, in the classes that sold."""
    sales = file.flown.single_units()
    if "class" not in file.table and isinstance(fares, Mapping) and len(fares) == 1:
        # The file's one class has no name, so it takes that of the one fare that is given.
        return sales._replace(class_names=tuple(fares))
    sales = sales.without_empty_classes()
    if len(sales.class_names) > MAX_CLASSES:
        raise InputError(
            f"{file.name}: column {file.table.columns['class'].header!r} has "
            f"{len(sales.class_names):,} {file.words.fare_classes}, over the limit of "
            f"{MAX_CLASSES}: merge some, or pass --column class=HEADER"
        )
    return sales


def _choose_horizon(
    sales: Bookings, given_days: float | None, words: Vocabulary
) -> tuple[float, list[str]]:
    """Return the days for which the flight is on sale, and what that assumes."""
    assumptions = []
    days = given_days
    if days is None:
        days = estimate_horizon(sales)
        assumptions.append(f"Sales open {days:g} days before {words.start} (--horizon-days).")
    if early := int(np.sum(sales.booked_days > days)):
        assumptions.append(
            f"Bookings made before sales open ({early:,}) count as made at the opening."
        )
    return days, assumptions


def _choose_bump_cost(
    sales: Bookings, classes: list[JsonObject], words: Vocabulary
) -> tuple[float, list[str]]:
    """Return a cost of denying one boarding, for a user who gave none, and a sentence on it."""
    highest_fare = max(entry["fare"] for entry in classes)
    cost = max(_BUMP_COST_IN_FARES * highest_fare, np.nanquantile(sales.fare, _BUMP_COST_QUANTILE))
    cost = round_significant(float(cost), 3)
    return cost, [
        f"{words.denying.capitalize()} costs {cost:,.10g}: twice the highest {words.fare_class}'s "
        f"{words.fare}, or the 99th percentile of {words.fare}s if that is more (--bump-cost, "
        "--no-overbooking)."
    ]


def _build_scenario(keys: JsonObject, file: HistoryFile, sales: Bookings) -> Scenario:
    """Check the fitted keys. If they fail, the likeliest cause is a wrong count of departures."""
    try:
        return scenario_from_dict(keys)
    except InputError as error:
        raise InputError(
            f"{file.name} gives a scenario that cannot be used: {error}. The number of "
            f"{file.words.departure}s found is {sales.resources.count:,}; if that is wrong, pass "
            "--column departure_date=HEADER"
        ) from None


def _describe_understated_demand(file: HistoryFile, capacity: int) -> str:
    """Say that sales are not demand, and how often the flight was full enough for it to matter."""
    seats = file.flown.single_units()
    share_full = np.mean(seats.sum_by_resource(seats.shows) >= capacity)
    words = file.words
    return (
        "Recorded bookings understate demand: requests that were refused, or never made because a "
        f"{words.fare_class} was closed, are missing (--closures). On {share_full:.0%} of these "
        f"{words.departure}s, the customers who showed up would fill {capacity:,} {words.seat}s."
    )


def _describe_what_is_used(file: HistoryFile) -> list[str]:
    """Say which rows, departures and classes are left out, and what stands in for missing data."""
    seats = file.flown.single_units()
    words = file.words
    dates, classes = f"{words.departure}s".capitalize(), words.fare_classes.capitalize()
    sentences = [
        f"{dates} are alike and independent, their sales are complete, and each has at least one "
        "row in the history."
    ]
    if outside := int(np.sum(~file.in_range)):
        sentences.append(f"Rows outside the range of dates ({outside:,}) are not used.")
    if on_sale := file.bookings.resources.count - seats.resources.count:
        sentences.append(f"{dates} still on sale at --as-of ({on_sale:,}) are not used.")
    sold_classes = {seats.class_names[product] for product in np.unique(seats.product)}
    if unsold := sorted(set(seats.class_names) - sold_classes):
        sentences.append(f"{classes} that never sold ({quote_names(unsold)}) are left out.")
    if not seats.no_show.any():
        sentences.append(
            "The history records no no-shows, so everyone who does not cancel shows up."
        )
    if undated := int(np.sum(seats.cancelled & np.isnan(seats.cancelled_days))):
        sentences.append(
            f"Cancellations with no date ({undated:,}) are spread evenly between sale and "
            f"{words.start}."
        )
    return sentences
