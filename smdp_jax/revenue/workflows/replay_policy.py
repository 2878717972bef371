"""`replay`: recorded requests answered by one saved policy, beside its baselines.

The policy takes every departure for a draw of the scenario that it was made for, and answers each
request at its recorded moment. `backtest` is the other test on a history: it forecasts each date on
its own, and plans again every day.
"""

from typing import Unpack

import jax
import numpy as np

from smdp_jax.base.errors import InputError, collect_warnings, warn
from smdp_jax.base.host_types import PathLike
from smdp_jax.core.policy import Policy
from smdp_jax.revenue.bookings.bookings import Bookings, Uses
from smdp_jax.revenue.bookings.grouping import rows_of_groups
from smdp_jax.revenue.bookings.resources import Resources, resource_keys
from smdp_jax.revenue.bookings.vocabulary import Vocabulary
from smdp_jax.revenue.policies.plan import plan
from smdp_jax.revenue.readers.histories.history_file import (
    ReadOptions,
    read_history,
    write_decisions,
)
from smdp_jax.revenue.readers.histories.row_faults import describe_set_aside
from smdp_jax.revenue.readers.tables.date_ranges import DateLike
from smdp_jax.revenue.scenario.scenario import Scenario, refuse_segments
from smdp_jax.revenue.simulation.recorded_requests import answer_recorded_requests
from smdp_jax.revenue.simulation.saved_policy import SavedPolicy
from smdp_jax.revenue.workflows.backtest_results import POLICY, Backtest, score_beside_baselines
from smdp_jax.revenue.workflows.workflow_options import check_option_names, table_format_of
from smdp_jax.storage.csv_output import refuse_overwrite
from smdp_jax.tables.table_format import TableOptions, TableSource
from smdp_jax.training.run import Run


def replay(
    policy: Policy | SavedPolicy | Run,
    history: TableSource,
    *,
    start: DateLike = None,
    end: DateLike = None,
    as_of: DateLike = None,
    decisions: PathLike | None = None,
    skip_bad_rows: bool = False,
    **reading: Unpack[TableOptions],
) -> Backtest:
    """Test a policy on recorded requests, against first come, first served, EMSR-b and hindsight.

    The seats, cancellation fees and bump costs are those of the policy's scenario, and the fares
    are the history's. The policy learns of each cancellation only once it has happened.

    Args:
        policy: A policy from `plan`, `limits_policy` or `load_policy`, or a `Run` on a scenario.
        history: A file or a data frame with a row for each request, in the scenario's classes.
        start: The first departure to replay: a date, or text such as "2024-03-16" or "2024-03".
        end: The last departure to replay, in the same form.
        as_of: The day of the export. Departures that were still on sale then are left out.
        decisions: The path of a CSV file to write, with the rows that were answered and a column
            `accepted`.
        skip_bad_rows: Whether to leave out faulty rows. By default a faulty row raises an error.
        **reading: How to read the table, as in `fit_scenario`.

    Returns:
        A `Backtest`, with each method's revenue on each departure. A network has no EMSR-b.

    Raises:
        InputError: If the policy is not for a flight or a network, or is for customers who choose,
            or if the history cannot be read or has a class that the scenario lacks.
        TypeError: If a keyword is not one of these.

    Example:
        Fit a flight of four seats to January, and try its plan on February:

        >>> import numpy as np
        >>> import smdp_jax as sj
        >>> sales = ["Saver,100,9", "Saver,100,8", "Saver,100,7", "Saver,100,6"]
        >>> sales += ["Flex,300,2", "Flex,300,1"]
        >>> days = np.arange("2025-01-01", "2025-03-01", dtype="datetime64[D]")
        >>> rows = [f"{day},{sale},no" for day in days for sale in sales]
        >>> header = "departure_date,class,fare,days_before,cancelled"
        >>> with open("history.csv", "w") as file:
        ...     print(header, *rows, sep="\\n", file=file)
        >>> flight = sj.fit_scenario("history.csv", capacity=4, end="2025-01").scenario
        >>> result = sj.replay(sj.plan(flight, "emsr-b"), "history.csv", start="2025-02")
        >>> result.gain().mean, result.gain(over="first-come-first-served").mean
        (800.0, 400.0)

    Note:
        This reads files and returns NumPy arrays, so it does not run under `jit`, `vmap` or `grad`.
    """
    check_option_names(replay, reading)
    bare_policy, scenario = _unwrap_policy(policy)
    refuse_overwrite([decisions], [history])
    read_options = ReadOptions(
        start=start,
        end=end,
        as_of=as_of,
        classes=scenario.class_names,
        network=scenario.is_network,
        strict=not skip_bad_rows,
        largest_capacity=float(scenario.capacity.max()),
    )
    with collect_warnings() as warnings:
        file = read_history(history, table_format_of(reading), read_options)
        file.check_pooling()
        for rows in file.set_aside:
            warn(f"{file.name}: set aside {describe_set_aside(rows, file.words)}")

    recorded = file.flown
    bookings = _fill_missing_fares(recorded, scenario)
    sales = {POLICY: answer_recorded_requests(bare_policy, bookings)}
    if len(scenario.capacity) == 1:
        sales["emsr-b"] = answer_recorded_requests(plan(scenario, "emsr-b"), bookings)
    by_leg = _split_into_legs(bookings, scenario)
    results = score_beside_baselines(
        by_leg,
        sales,
        np.asarray(scenario.cancel_fee),
        reported_under=by_leg.dates,
        counted=np.ones(by_leg.resources.count, bool),
    )

    departures = bookings.resources
    answered = file.in_range & (file.start_resource < departures.count)
    accepted = file.seats_sold_by_row(bookings, sales[POLICY])
    if decisions is not None:
        write_decisions(decisions, file, accepted, answered)
    return Backtest(
        results=results,
        accepted=accepted[answered],
        requests=file.count_requests(answered),
        flights=departures.names,
        dates=np.where(departures.dated, departures.dates, np.nan).astype("datetime64[D]"),
        capacity=np.full(departures.count, int(scenario.capacity.sum())),
        lodging=file.lodging,
        set_aside=file.set_aside,
        assumptions=file.notes + _list_assumptions(recorded, scenario, file.words),
        warnings=warnings,
        reading=file.reading,
    )


def _unwrap_policy(given: object) -> tuple[Policy, Scenario]:
    """Return the policy within a result or a loaded file, and its scenario in double precision."""
    policy = getattr(given, "policy", given)
    scenario = getattr(getattr(policy, "view", None), "scenario", None)
    if not isinstance(policy, Policy) or not isinstance(scenario, Scenario):
        raise InputError(
            "replay needs a policy that was planned or trained for a flight or network"
        )
    advice = "a history does not say what its customers would have bought from another offer"
    refuse_segments(scenario, "replay", advice)
    return policy, jax.tree.map(lambda leaf: np.asarray(leaf, dtype=float), scenario)


def _fill_missing_fares(bookings: Bookings, scenario: Scenario) -> Bookings:
    """Let a request with no fare pay that of its class in the scenario, for each seat."""
    class_fare = scenario.fare[bookings.product] * bookings.size
    return bookings._replace(fare=np.where(np.isnan(bookings.fare), class_fare, bookings.fare))


def _list_assumptions(recorded: Bookings, scenario: Scenario, words: Vocabulary) -> list[str]:
    """Say what is done with the rows that lack something, or that the scenario has no time for."""
    assumptions = []
    if unpriced := np.isnan(recorded.fare).sum():
        assumptions.append(
            f"Rows with no {words.fare} ({unpriced:,}) pay their {words.fare_class}'s {words.fare}."
        )
    if undated := np.sum(recorded.cancelled & np.isnan(recorded.cancelled_days)):
        assumptions.append(
            f"Cancellations with no date ({undated:,}) become known at {words.start}."
        )
    if early := np.sum(recorded.booked_days > scenario.horizon_days):
        assumptions.append(
            f"Bookings made before sales open ({early:,}) are answered as if made at the opening."
        )
    return assumptions


def _split_into_legs(bookings: Bookings, scenario: Scenario) -> Bookings:
    """Give each departure a resource for each leg of the scenario, so that it can be scored.

    The history has one resource for a whole departure, and only the scenario knows which legs a
    product takes. In the result, a resource's route is its leg, and its date is the number of its
    departure.
    """
    leg_count = len(scenario.capacity)
    departure, leg = np.divmod(np.arange(bookings.resources.count * leg_count), leg_count)
    bump_cost = np.asarray(scenario.bump_cost) + (0 if scenario.overbooking else np.inf)
    resources = Resources(
        dates=departure,
        route=leg,
        opened=np.zeros(len(leg)),
        capacity=np.asarray(scenario.capacity)[leg],
        bump_cost=bump_cost[leg],
        route_names=np.array(scenario.leg_names or [""]),
    )

    # Each request has one link so far. It gets a copy of that for each leg of its product.
    product_of_use, leg_of_use = np.nonzero(scenario.uses)
    request, use = rows_of_groups(product_of_use, bookings.product)
    whole = bookings.uses
    uses = Uses(
        request=request,
        key=resource_keys(bookings.first_resource[request], leg_of_use[use]),
        units=whole.units[request],
        share=1 / np.bincount(request)[request],
        cancelled=whole.cancelled[request],
        no_show=whole.no_show[request],
        released_on=whole.released_on[request],
    )
    first_resource = bookings.first_resource * leg_count
    return bookings._replace(resources=resources, uses=uses, first_resource=first_resource)
