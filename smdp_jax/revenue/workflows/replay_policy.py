"""Recorded requests answered by a saved policy, beside its baselines."""

from typing import Any

import jax
import numpy as np

from smdp_jax.base.errors import InputError, collect_warnings, warn
from smdp_jax.base.host_types import PathLike
from smdp_jax.revenue.bookings.bookings import Bookings, Uses
from smdp_jax.revenue.bookings.grouping import rows_of_groups
from smdp_jax.revenue.bookings.resources import Resources, resource_keys
from smdp_jax.revenue.policies.plan import plan
from smdp_jax.revenue.readers.histories.history_file import (
    DateLike,
    HistoryFile,
    read_history,
    write_decisions,
)
from smdp_jax.revenue.readers.tables.table_format import TableFormat
from smdp_jax.revenue.scenario.scenario import Scenario, refuse_segments
from smdp_jax.revenue.simulation.recorded_requests import answer_recorded_requests
from smdp_jax.revenue.workflows.backtest_results import Backtest, beside_baselines
from smdp_jax.storage.csv_output import refuse_overwrite


def replay(
    policy: Any,
    history: PathLike,
    *,
    start: DateLike = None,
    end: DateLike = None,
    as_of: DateLike = None,
    decisions: PathLike | None = None,
    skip_bad_rows: bool = False,
    **reading: Any,
) -> Backtest:
    """Run a planned, trained or loaded policy over the departures from `start` to `end`.

    Seats, fees and bump costs are those of the policy's scenario. `decisions` names a CSV file for
    the input's rows plus `accepted`. `reading` is as in `fit_scenario`.
    """
    policy = getattr(policy, "policy", policy)
    scenario = getattr(getattr(policy, "view", None), "scenario", None)
    if not isinstance(scenario, Scenario):
        raise InputError(
            "replay needs a policy that was planned or trained for a flight or network"
        )
    cure = "a history does not say what its customers would have bought from another offer"
    refuse_segments(scenario, "replay", cure)
    scenario = jax.tree.map(lambda leaf: np.asarray(leaf, dtype=float), scenario)
    refuse_overwrite([decisions], [history])
    with collect_warnings() as warned:
        file = read_history(
            history,
            TableFormat(**reading),
            start,
            end,
            as_of=as_of,
            classes=scenario.class_names,
            network=scenario.is_network,
            strict=not skip_bad_rows,
        )
        file.check_pooling()
        for entry in file.set_aside:
            warn(f"{history}: set aside {entry}")
    flown, assumptions = _completed(file, scenario)
    policies = {"policy": policy}
    if len(scenario.capacity) == 1:
        policies["emsr-b"] = plan(scenario, "emsr-b")
    sales = {name: answer_recorded_requests(rule, flown) for name, rule in policies.items()}
    legs, departures = _on_legs(flown, scenario), flown.resources
    results = beside_baselines(legs, sales, scenario.cancel_fee, legs.dates, legs.dates >= 0)

    accepted = file.accepted(flown, sales["policy"])
    answered = file.in_range & (file.place < flown.flights)
    if decisions is not None:
        write_decisions(decisions, file, accepted, answered)
    return Backtest(
        results=results,
        accepted=accepted[answered],
        requests=file.requests_in(answered),
        flights=departures.names,
        dates=np.where(departures.dated, departures.dates, np.nan).astype("datetime64[D]"),
        capacity=np.full(flown.flights, int(scenario.capacity.sum())),
        lodging=file.lodging,
        set_aside=file.set_aside,
        assumptions=assumptions,
        warnings=warned,
        reading=file.reading,
    )


def _completed(file: HistoryFile, scenario: Scenario) -> tuple[Bookings, list[str]]:
    """The bookings with a fare for every request, and what is assumed of them."""
    flown = file.flown
    unpriced, untimed = np.isnan(flown.fare), flown.cancelled & np.isnan(flown.cancelled_days)
    early = flown.booked_days > scenario.horizon_days
    assumptions = file.notes + [
        sentence.format(f"{rows.sum():,}")
        for rows, sentence in (
            (unpriced, "Rows with no fare ({}) pay their class's fare."),
            (untimed, "Cancellations with no date ({}) become known at departure."),
            (early, "Bookings made before sales open ({}) are answered as at the opening."),
        )
        if rows.any()
    ]
    fare = np.where(unpriced, scenario.fare[flown.product] * flown.size, flown.fare)
    return flown._replace(fare=fare), assumptions


def _on_legs(flown: Bookings, scenario: Scenario) -> Bookings:
    """With a resource for each leg of each departure, whose number stands for its date."""
    legs, (product, leg) = len(scenario.capacity), np.nonzero(scenario.uses)
    departure, route = np.divmod(np.arange(flown.flights * legs), legs)
    bump_cost = scenario.bump_cost + (0 if scenario.overbooking else np.inf)
    figures = np.zeros(len(route)), scenario.capacity[route], bump_cost[route]
    request, link = rows_of_groups(product, flown.product)
    uses = Uses(request, *(column[request] for column in flown.uses[1:]))._replace(
        key=resource_keys(flown.departure[request], leg[link]),
        share=1 / np.bincount(request)[request],
    )
    resources = Resources(departure, route, *figures, np.array(scenario.leg_names or [""]))
    return flown._replace(resources=resources, uses=uses, departure=flown.departure * legs)
