"""From a history file to a scenario, with an account of what was assumed."""

import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from smdp_jax.base.argument_checks import check_count, check_number
from smdp_jax.base.errors import InputError, collect_warnings, warn
from smdp_jax.base.host_types import PathLike
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.estimation.class_demand import estimate_classes, estimate_horizon
from smdp_jax.revenue.estimation.fit_checks import find_contradictions
from smdp_jax.revenue.readers.histories.history_file import DateLike, HistoryFile, read_history
from smdp_jax.revenue.readers.histories.row_faults import SetAside
from smdp_jax.revenue.readers.tables.cells import quote_names
from smdp_jax.revenue.readers.tables.table import TableReading
from smdp_jax.revenue.readers.tables.table_format import TableFormat
from smdp_jax.revenue.scenario.file_keys import MAX_CLASSES, MAX_SEATS
from smdp_jax.revenue.scenario.scenario import Scenario, scenario_from_dict
from smdp_jax.revenue.scenario.scenario_file import scenario_text
from smdp_jax.revenue.workflows.turned_away import check_market_share, turned_away

_MAX_CURVE_PERIODS = 1_000


class ScenarioFit(NamedTuple):
    """A fitted scenario, and how far to trust it."""

    scenario: Scenario
    flights: int
    requests: int
    columns: dict[str, str]  # the header that was read for each of our columns
    assumptions: list[str]
    set_aside: list[SetAside]
    warnings: list[str]
    reading: TableReading
    log_likelihood: float | None = None  # of a choice model, given that each customer bought

    def text(self) -> str:
        """The scenario file, with this account in its comments."""
        comments = [f"Fitted to {self.requests:,} requests for {self.flights:,} departures."]
        for title, entries in (
            ("Read", self.reading.lines()),
            ("Assumed", self.assumptions),
            ("Set aside", self.set_aside),
            ("Warnings", self.warnings),
        ):
            comments += ["", f"{title}:"] if entries else []
            for entry in entries:
                comments += textwrap.wrap(f"- {entry}", 96, subsequent_indent="  ")
        return scenario_text(self.scenario, comments)


def fit_scenario(
    history: PathLike,
    capacity: int,
    *,
    start: DateLike = None,
    end: DateLike = None,
    as_of: DateLike = None,
    horizon_days: float | None = None,
    bump_cost: float | None = None,
    overbooking: bool = True,
    fares: Mapping[str, float] | float | None = None,
    cancel_fees: Mapping[str, float] | float | None = None,
    curve_periods: int | None = None,
    closures: PathLike | None = None,
    market_share: float | None = None,
    **reading: Any,
) -> ScenarioFit:
    """Estimate a flight from the departures of a history file between `start` and `end`.

    Only what the file records by the end of day `as_of` is used. `fares` and `cancel_fees` are by
    class, or one amount for all. `reading` takes `where`, `columns`, `statuses`, `encoding`,
    `decimal`, `date_order` and `sheet`, as the command line does. Where the data contradict the
    model, an `InputWarning` says so.

    With a file of `closures`, demand includes what closed classes turned away. With a
    `market_share`, the share of customers who buy when all is open, it is a segment that chooses.
    """
    check_market_share(market_share)
    capacity = check_count("capacity", capacity, most=MAX_SEATS)
    check_number("horizon_days", horizon_days, positive=True)
    check_number("bump_cost", bump_cost)
    if curve_periods is not None:
        curve_periods = check_count("curve_periods", curve_periods, most=_MAX_CURVE_PERIODS)
    if bump_cost is not None and not overbooking:
        raise InputError("a flight that is not overbooked has no bump cost: drop one of the two")
    with collect_warnings() as warned:
        file = read_history(history, TableFormat(**reading), start, end, as_of=as_of)
        file.check_pooling()
    records, assumed = _sold_classes(file, fares), list(file.notes)
    names = records.class_names
    if len(names) > MAX_CLASSES:
        raise InputError(
            f"{history}: column {file.table.columns['class'].header!r} has {len(names):,} classes, "
            f"over the limit of {MAX_CLASSES}: merge some, or pass --column class=HEADER"
        )
    records = with_fares(file, records, by_class("--fare", fares, file, names), assumed)
    fees = by_class("--cancel-fee", cancel_fees, file, names)
    if horizon_days is None:
        horizon_days = estimate_horizon(records)
        assumed.append(f"Sales open {horizon_days:g} days before departure (--horizon-days).")
    if early := int(np.sum(records.booked_days > horizon_days)):
        assumed.append(f"Bookings made before sales open ({early:,}) count as made at the opening.")
    demand_cv, classes = estimate_classes(records, horizon_days, curve_periods)
    for entry, fee in zip(classes, np.nan_to_num(fees).tolist(), strict=True):
        entry["cancel_fee"] = fee
    if np.isnan(fees[records.product[records.cancelled]]).any():
        assumed.append("A cancellation is refunded in full, where --cancel-fee gives no fee.")
    if overbooking and bump_cost is None:
        highest_fare = max(entry["fare"] for entry in classes)
        bump_cost = float(f"{max(2 * highest_fare, np.nanquantile(records.fare, 0.99)):.3g}")
        assumed.append(
            f"Denying a boarding costs {bump_cost:,.10g}: twice the dearest class's fare, or the "
            "99th percentile of fares if that is more (--bump-cost, --no-overbooking)."
        )
    document = {
        "name": Path(file.table.sheet.name).stem[:200],
        "capacity": capacity,
        "horizon_days": horizon_days,
        "bump_cost": bump_cost,
        "overbooking": overbooking,
        "demand_cv": demand_cv,
        "classes": classes,
    }
    standing, warnings, log_likelihood = _standing_assumptions(file, capacity), list[str](), None
    if closures is not None or market_share is not None:
        with collect_warnings() as more:
            found = turned_away(file, records, document, closures, market_share, curve_periods)
        warned += more
        # Its account takes the place of the first, that sales understate demand.
        keys, standing[:1], warnings, log_likelihood = found
        document |= keys
    try:
        scenario = scenario_from_dict(document)
    except InputError as error:
        raise InputError(
            f"{history} gives a scenario that cannot be used: {error}. The number of departures "
            f"found is {records.flights:,}; if that is wrong, pass --column departure_date=HEADER"
        ) from None
    findings = warnings + find_contradictions(records)
    for finding in findings:
        warn(finding)
    return ScenarioFit(
        scenario=scenario,
        flights=records.flights,
        requests=len(records.departure),
        columns=file.reading.columns,
        assumptions=standing + assumed,
        set_aside=file.set_aside,
        warnings=warned + findings,
        reading=file.reading,
        log_likelihood=log_likelihood,
    )


def _sold_classes(file: HistoryFile, fares: Mapping[str, float] | float | None) -> Bookings:
    """A request a seat, without classes that never sold. A lone fare names a class with no name."""
    seats = file.flown.single_units()
    if "class" not in file.table and isinstance(fares, Mapping) and len(fares) == 1:
        return seats._replace(class_names=tuple(fares))
    return seats.without_empty_classes()


def by_class(
    flag: str, given: Mapping[str, float] | float | None, file: HistoryFile, names: tuple[str, ...]
) -> np.ndarray:
    """[K] the amounts that were given, with NaN for the rest."""
    if not isinstance(given, Mapping):
        given = {} if given is None else dict.fromkeys(names, given)
    for name, amount in given.items():
        if name not in names + file.bookings.class_names:
            raise InputError(f"{flag} {name}: the history's classes are {quote_names(names)}")
        check_number(f"{flag} {name}", amount)
    return np.array([given.get(name, np.nan) for name in names], dtype=float)


def with_fares(
    file: HistoryFile, history: Bookings, given: np.ndarray, assumed: list[str]
) -> Bookings:
    fare = given[history.product] * history.units
    fare = np.where(np.isnan(fare), history.fare, fare)
    priced = np.bincount(history.product, ~np.isnan(fare)) > 0
    priced |= np.bincount(history.product) == 0
    if not priced.all():
        missing = [history.class_names[code] for code in np.flatnonzero(~priced)]
        cure = "CLASS=AMOUNT for each class" if "class" in file.table else "AMOUNT"
        raise InputError(
            f"{file.table.sheet.name} gives no fare for {quote_names(missing)}: name the column with "
            f"--column fare=HEADER, or pass --fare {cure}"
        )
    if blank := int(np.isnan(fare).sum()):
        assumed.append(f"Rows with no fare ({blank:,}) count as demand at their class's mean fare.")
    if free := int(np.sum(fare == 0)):
        assumed.append(f"Rows with a fare of 0 ({free:,}) take a place, and lower the mean fare.")
    return history._replace(fare=fare)


def _standing_assumptions(file: HistoryFile, capacity: int) -> list[str]:
    history = file.flown.single_units()
    full = np.mean(history.sum_by_resource(history.flies) >= capacity)
    assumed = [
        "Recorded bookings understate demand: requests that were refused, or never made because "
        f"a class was closed, are missing (--closures). On {full:.0%} of these departures, those "
        f"who turned up would fill {capacity:,} seats.",
        "Departures are alike and independent, their sales are complete, and each has a row.",
    ]
    if outside := int(np.sum(~file.in_range)):
        assumed.append(f"Rows outside the range of dates ({outside:,}) are not used.")
    if on_sale := file.bookings.flights - history.flights:
        assumed.append(f"Departures still on sale at --as-of ({on_sale:,}) are not used.")
    if unsold := set(history.class_names) - {
        history.class_names[k] for k in np.unique(history.product)
    }:
        assumed.append(f"Classes that never sold ({quote_names(sorted(unsold))}) are left out.")
    if not history.no_show.any():
        assumed.append("No no-show is recorded, so all who do not cancel turn up.")
    if untimed := int(np.sum(history.cancelled & np.isnan(history.cancelled_days))):
        assumed.append(f"Cancellations with no date ({untimed:,}) are uniform in time.")
    return assumed
