"""`backtest`: what `controls` would have earned, had it been run each night of the past.

This module chooses the requests to answer, and keeps the accounts. `rolling_sales` answers them day
by day, with the plans that `rolling_plans` keeps fresh. `replay` is the other test on a history: it
runs one fixed policy, in continuous time, on departures that are all alike.
"""

from typing import NamedTuple, Unpack

import numpy as np

from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.errors import InputError, collect_warnings, warn
from smdp_jax.base.host_types import BoolArray, IntArray, PathLike
from smdp_jax.revenue.bookings.baselines import HINDSIGHT
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.grouping import safe_divide
from smdp_jax.revenue.bookings.realised_revenue import (
    RealisedRevenue,
    compute_realised_revenue,
    count_shows,
)
from smdp_jax.revenue.bookings.resources import KEYS_PER_DAY, Resources
from smdp_jax.revenue.bookings.vocabulary import Vocabulary
from smdp_jax.revenue.forecasting.route_schedules import RouteSchedules
from smdp_jax.revenue.readers.histories.history_file import write_decisions
from smdp_jax.revenue.readers.tables.date_ranges import DateLike
from smdp_jax.revenue.workflows.backtest_results import (
    ACTUAL,
    GAIN_IS_UNDERSTATED,
    POLICY,
    Backtest,
    score_beside_baselines,
)
from smdp_jax.revenue.workflows.closed_loop import ClosedLoop
from smdp_jax.revenue.workflows.dated_history import (
    DEMAND_IS_UNDERSTATED,
    MIDDAY,
    DatedHistory,
    GivenMoney,
    parse_scored_days,
    read_dated_history,
)
from smdp_jax.revenue.workflows.jobs import JobProgress, progress_of_job
from smdp_jax.revenue.workflows.planning_methods import PlanningMethod
from smdp_jax.revenue.workflows.rolling_plans import RollingPlans
from smdp_jax.revenue.workflows.rolling_sales import sell_day_by_day
from smdp_jax.revenue.workflows.workflow_options import (
    CapacityLike,
    PlanningOptions,
    complete_options,
    show_options,
)
from smdp_jax.storage.csv_output import refuse_overwrite
from smdp_jax.tables.date_text import format_day
from smdp_jax.tables.table_format import TableSource

# A share of hindsight's revenue, which leaves room for a real history's few denials.
_NEGLIGIBLE_LOSS = 0.01


@show_options
def backtest(
    history: TableSource,
    capacity: CapacityLike = None,
    bump_cost: float | None = None,
    start: DateLike = None,
    *,
    end: DateLike = None,
    as_of: DateLike = None,
    decisions: PathLike | None = None,
    closed_loop: bool = False,
    skip_bad_rows: bool = False,
    on_progress: JobProgress | None = None,
    **options: Unpack[PlanningOptions],
) -> Backtest:
    """Test `controls` on past requests, against first come, first served, EMSR-b and hindsight.

    For each day it forecasts and plans from what was known at the end of the day before, and then
    answers that day's requests in the file's order. Unless the loop is closed, it learns from every
    request in the file, even those that it refuses. The whole revenue of a stay or a trip is
    counted on its first date.

    Args:
        history: A file or a data frame with a row for each dated booking.
        capacity: The number of seats or rooms, as in `controls`. An export holds only what was
            sold, so a capacity below the real one shows more of what controls can do.
        bump_cost: The cost of denying one boarding, or of walking one guest for one night.
        start: The first departure or arrival date whose requests are answered. Earlier dates are
            used only for forecasting.
        end: The last such date. By default it is the last in the history.
        as_of: The day of the export, if some of its dates were still on sale. Those dates are used
            for forecasting, but are not scored.
        decisions: The path of a CSV file to write, with the rows that were answered and a column
            `accepted`.
        closed_loop: Whether the policy learns only from what it sold, and sells only by the tables
            that `controls` writes. The dates before `start` are then sold first come, first served,
            unless their bookings fitted the capacity.
        skip_bad_rows: Whether to leave out faulty rows. By default a faulty row raises an error.
        on_progress: A function that is called with the name of a job and the fraction of it that is
            done.
        method, seed, fares, cancel_fees: As in `controls`.
        inventory, attributes, holidays, events, ignore, upgrades: As in `forecast`.
        unconstrain: As in `forecast`, in a closed loop. An open one has no demand to add.
        **options: How to read the table, as in `fit_scenario`.

    Returns:
        A `Backtest`, with each method's revenue on each departure or night.

    Raises:
        InputError: If `controls` would raise it, or if the history holds snapshots, or has no
            departure from `start` to `end`.
        RunError: If the training of "neural-ac" diverges.
        TypeError: If a keyword is not one of these.

    Example:
        Each day's flight gets requests for four seats at 100, and then for two at 300. It has only
        four seats, which first come, first served sells too early:

        >>> import numpy as np
        >>> import smdp_jax as sj
        >>> sales = ["Saver,100,9", "Saver,100,8", "Saver,100,7", "Saver,100,6"]
        >>> sales += ["Flex,300,2", "Flex,300,1"]
        >>> days = np.arange("2024-01-01", "2025-03-08", dtype="datetime64[D]")
        >>> rows = [f"{day},{sale},no" for day in days for sale in sales]
        >>> header = "departure_date,class,fare,days_before,cancelled"
        >>> with open("history.csv", "w") as file:
        ...     print(header, *rows, sep="\\n", file=file)
        >>> sj.backtest("history.csv", capacity=4, bump_cost=900, start="2025-03-01")
        Backtest of 42 requests on 7 departures
          policy: 800.00 per departure
          first-come-first-served: 400.00 per departure
          emsr-b-resolved: 700.00 per departure
          hindsight: 800.00 per departure
          actual: 1,000.00 per departure
          1 assumption and 0 warnings

    Note:
        This reads files and returns NumPy arrays, so it does not run under `jit`, `vmap` or `grad`.
    """
    options = complete_options(backtest, options)
    need = "a backtest needs --from: the first date to test on"
    first_day, last_day, export_day = parse_scored_days(start, end, as_of, options, need)
    method = PlanningMethod.of(options)
    refuse_overwrite([decisions], [history, options["inventory"], options["events"]])
    with collect_warnings() as warnings:
        dated = read_dated_history(
            history,
            options,
            as_of=export_day,
            capacity=capacity,
            money=GivenMoney.of(bump_cost, options),
            upgrades=options["upgrades"],
            strict=not skip_bad_rows,
            keep_row_order=True,
        )
        tested, is_scored, is_tested, idle_routes = _select_test(dated, first_day, last_day)

    elapsed = dated.planning_moment if closed_loop else MIDDAY
    plans = RollingPlans(dated, method, first_day, last_day, elapsed)
    loop = ClosedLoop(dated, is_tested, options["unconstrain"]) if closed_loop else None
    sales = sell_day_by_day(dated, tested, plans, progress_of_job(on_progress, "backtest"), loop)
    has_trips = len(tested.uses.request) > tested.request_count
    priced = _fill_missing_fares(tested, dated.bookings)
    report_rows = _assign_report_rows(tested.resources, is_scored)
    results = score_beside_baselines(
        priced,
        {POLICY: sales.policy, "emsr-b-resolved": sales.emsr},
        dated.cancel_fees,
        reported_under=report_rows,
        counted=is_scored,
        # Stays, trips and upgrades join resources, which then need one calendar.
        overnight=tested.resources.nightly or has_trips or len(dated.upgrades.lower) > 0,
        upgrades=dated.upgrades,
    )
    everything = np.ones(tested.request_count)
    results[ACTUAL] = compute_realised_revenue(
        priced, everything, dated.cancel_fees, report_rows, is_scored, all_housed=True
    )
    history_fitted = _did_history_fit(results, dated, tested)
    if history_fitted:
        with collect_warnings() as more_warnings:
            warn(_explain_no_gain(dated.file.words))
        warnings += more_warnings

    file, scored = dated.file, tested.resources.take(is_scored)
    start_day = not_none(file.start_day)
    answered = (start_day >= first_day) & (start_day <= scored.dates[-1])
    accepted = file.seats_sold_by_row(tested, sales.policy)
    if decisions is not None:
        write_decisions(decisions, file, accepted, answered)
    return Backtest(
        results=results,
        accepted=accepted[answered],
        requests=file.count_requests(answered),
        flights=scored.names,
        dates=scored.dates.astype("datetime64[D]"),
        capacity=scored.capacity.astype(int),
        lodging=file.lodging,
        set_aside=file.set_aside,
        assumptions=[
            GAIN_IS_UNDERSTATED if sentence == DEMAND_IS_UNDERSTATED else sentence
            for sentence in dated.assumptions
        ]
        + dated.describe_left_out(idle_routes, "have no request in the test"),
        warnings=warnings,
        reading=file.reading,
        method=method.name,
        closed_loop=closed_loop,
        history_fitted=history_fitted,
    )


def _did_history_fit(
    results: dict[str, RealisedRevenue], history: DatedHistory, tested: Bookings
) -> bool:
    """Whether accepting every request is about as good as hindsight, as in an export of sales."""
    shows = count_shows(tested, np.ones(tested.request_count))
    denied = history.upgrades.count_denied(tested.resources, shows)
    best = results[HINDSIGHT].revenue.sum()
    of_accepting_all = results[ACTUAL].revenue.sum() - denied @ tested.resources.bump_cost
    return bool(of_accepting_all >= (1 - _NEGLIGIBLE_LOSS) * best)


def _explain_no_gain(words: Vocabulary) -> str:
    return (
        "no policy can beat the history at this capacity, since its bookings fitted, and the "
        f"{words.customers} who were refused are not in the export. Refusing any of them can only "
        "lose, so this test shows whether the controls do harm, and not what they gain. To see "
        f"them choose among {words.customers}, try a --capacity about a quarter lower, with "
        "--closed-loop"
    )


class _Test(NamedTuple):
    """The part of a history that is answered."""

    requests: Bookings  # those that start within the dates, on all the resources that they take
    is_scored: BoolArray  # [resources], false for those past the last date
    is_tested: BoolArray  # [the history's requests], whether each is among them
    idle_routes: IntArray  # those that are left out, since they have no request and no capacity


def _select_test(history: DatedHistory, first_day: int, last_day: int | None) -> _Test:
    """Select the requests that start within the dates, and give their resources capacities."""
    if history.file.snapshots is not None:
        raise InputError(
            f"{history.file.name} holds snapshots, which do not say what was asked for and when: a "
            "backtest needs a row for each booking"
        )
    bookings = history.bookings
    last_day = history.last_full_date if last_day is None else min(last_day, history.last_full_date)
    starts_within = (bookings.start_dates >= first_day) & (bookings.start_dates <= last_day)
    if not starts_within.any():
        start = history.file.words.start
        raise InputError(
            f"{history.file.name} has no {start} to test from --from {format_day(first_day)}: its "
            f"dates run from {format_day(bookings.dates[0])} to "
            f"{format_day(history.last_full_date)}"
        )
    history.check_long_enough(first_day - 1, "--from")

    tested = bookings.select_requests(starts_within)
    if bookings.resources.nightly:  # a night that sold nothing is scored too
        schedules = RouteSchedules(bookings, last_day, history.calendar.ignored)
        tested = tested.with_resources(schedules.keys(first_day, last_day))
    tested = tested.with_resources(history.with_companions(tested.resources).keys)
    is_within = (tested.dates >= first_day) & (tested.dates <= last_day)
    is_used = np.isin(tested.resources.keys, history.upgrades.companions(tested.uses.key))
    tested = tested.select_resources(is_within | is_used)
    route = tested.resources.route
    is_idle = history.capacities.lack_units(tested.resources)
    is_idle &= ~np.isin(route, tested.uses.key % KEYS_PER_DAY)
    tested = tested.select_resources(~is_idle)
    is_scored = tested.dates <= last_day
    history.capacities.check(tested.resources.take(is_scored))
    history.check_inventory_dates(tested.resources)
    resources = history.capacities.for_planning(tested.resources)
    return _Test(
        tested._replace(resources=resources), is_scored, starts_within, np.unique(route[is_idle])
    )


def _assign_report_rows(resources: Resources, is_scored: BoolArray) -> IntArray:
    """Return the [resources] row of the result in which each one's costs are reported.

    A scored resource has its own. A later one, which only the end of a stay or a trip takes, goes
    under its route's last scored date, or under the very last row if its route has none.
    """
    own_row = np.cumsum(is_scored) - 1
    last_row_of_route = np.full(len(resources.route_names), -1)
    np.maximum.at(last_row_of_route, resources.route[is_scored], own_row[is_scored])
    last_row_of_route[last_row_of_route < 0] = own_row[-1]
    return np.where(is_scored, own_row, last_row_of_route[resources.route])


def _fill_missing_fares(tested: Bookings, whole_history: Bookings) -> Bookings:
    """For the accounts, let a request with no fare pay its class's mean for each unit."""
    product, fare = whole_history.product, whole_history.fare
    paid = np.bincount(product, np.nan_to_num(fare))
    units_with_fare = np.bincount(product, whole_history.units * ~np.isnan(fare))
    usual_fare = safe_divide(paid, units_with_fare)[tested.product] * tested.units
    return tested._replace(fare=np.where(np.isnan(tested.fare), usual_fare, tested.fare))
