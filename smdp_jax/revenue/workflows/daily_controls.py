"""`controls`: tomorrow's bid price, open classes and overbooking level on each open resource.

`planning_context` forecasts the demand, `control_plan` plans from it, and `control_changes` and
`control_review` compare the result with an earlier run. `control_outputs` holds it, and says how to
add an output.
"""

import dataclasses
from typing import Unpack

from smdp_jax.base.errors import collect_warnings, warn
from smdp_jax.revenue.planning.pricing import Pricing
from smdp_jax.revenue.planning.public_rate import PublicRatePricing
from smdp_jax.revenue.readers.tables.date_ranges import DateLike
from smdp_jax.revenue.workflows.control_changes import list_changes
from smdp_jax.revenue.workflows.control_outputs import LOADED_COLUMNS, Controls
from smdp_jax.revenue.workflows.control_plan import compute_controls
from smdp_jax.revenue.workflows.control_review import review_changes
from smdp_jax.revenue.workflows.earlier_run import EarlierRun
from smdp_jax.revenue.workflows.given_prices import (
    PriceMove,
    find_step_range,
    warn_of_missing_rates,
)
from smdp_jax.revenue.workflows.jobs import JobProgress, progress_of_job
from smdp_jax.revenue.workflows.planning_context import (
    PlanningContext,
    build_planning_context,
)
from smdp_jax.revenue.workflows.workflow_options import (
    CapacityLike,
    ControlOptions,
    complete_options,
    show_options,
)
from smdp_jax.tables.table_format import TableSource


@show_options
def controls(
    history: TableSource,
    capacity: CapacityLike = None,
    bump_cost: float | None = None,
    as_of: DateLike = None,
    *,
    min_change: float | str | None = None,
    on_progress: JobProgress | None = None,
    **options: Unpack[ControlOptions],
) -> Controls:
    """Plan the day after `as_of`, on each departure or night that is still on sale.

    It forecasts as `forecast` does, and splits the fare of each stay or trip over its nights or
    legs. A single-resource dynamic program then gives the *bid price* of each resource, which is a
    flight, cabin or room type on one date. The bid price is the revenue that one more passenger or
    guest would displace. A class is open while a sale covers the bid price.

    Args:
        history: A file or a data frame of dated bookings, or of snapshots of bookings on hand.
        capacity: The number of seats or rooms: one number for all, or a dict by flight, cabin or
            room type. It is not needed if the `inventory` or the history gives the capacities.
        bump_cost: The cost of denying one boarding, or of walking one guest for one night. It is
            not needed if the `inventory` gives it.
        as_of: The last day whose bookings are known: a date, or text such as "2025-02-28". Anything
            recorded later is ignored.
        min_change: With `since`, the least move of a bid price, hurdle or rate that `review` lists:
            an amount, or a share of the usual rate, such as "5%". By default it is "10%".
        on_progress: A function that is called with the name of a job and the fraction of it that is
            done.
        method: How bid prices are computed: "dp" for the dynamic program, or "neural-ac" for a
            neural actor-critic that is trained on the forecasts.
        seed: The random seed for training "neural-ac".
        fares: The fares to use in place of the history's: one amount for all classes, or a dict by
            class. A fare is per seat and leg, or per room and night.
        cancel_fees: The fee that you keep when a seat or room is cancelled: one amount for all
            classes, or a dict by class. By default a cancellation is refunded in full.
        elasticity: The price elasticity of demand E, from 0.05 to 20. If it is given, prices are
            chosen too. At price p, the demand for a class is exp(−E (p ÷ usual − 1)) times the
            demand at its usual price.
        min_price, max_price: With `elasticity`, the lowest and highest prices to choose, per seat
            or per room and night. By default there is no limit.
        fixed_prices: With `elasticity`, the names of the classes that keep their own prices, and
            are only opened or closed. A class whose sales are mostly free stays free anyway.
        public_rate: With `elasticity`, the name of the class that gets one rate on each departure
            or night. The other classes that are not fixed keep their usual ratio to it.
        max_step: With `public_rate` and `since`, the most that a rate may differ from the earlier
            run's: an amount, or a text such as "10%". Floors and limits on prices outrank it.
        since: The output folder of an earlier run. Demand then allows for what the earlier runs
            closed. The result's `changes` list all that differs, and its `review` what matters.
        rules: A file or a data frame of your standing rules, which override the computed controls.
            Its columns are `from` and `to`, and any of `weekdays`, `flight`, `class`, `closed`,
            `closed to arrival`, `floor`, `min stay`, `min stay through`, `max overbooking` and
            `demand`.
        inventory, attributes, holidays, events, ignore: As in `forecast`.
        through, overrides, unconstrain, upgrades, closures, market_share: As in `forecast`.
        **options: How to read the table, as in `fit_scenario`.

    Returns:
        A `Controls`. Its `frame()` has a row for each departure or night, and
        `frame("availability")` has a row for each class on each of them.

    Raises:
        InputError: If `forecast` would raise it, or if a capacity, the bump cost or the fare of a
            class is missing, or if options or rules contradict each other.
        RunError: If the training of "neural-ac" diverges.
        TypeError: If a keyword is not one of these.

    Example:
        Each day's flight gets requests for four Saver seats early and two Flex seats late. With
        only five seats, Saver closes on the flights that already hold enough Saver bookings:

        >>> import numpy as np
        >>> import smdp_jax as sj
        >>> sales = ["Saver,100,9", "Saver,100,8", "Saver,100,7", "Saver,100,6"]
        >>> sales += ["Flex,300,2", "Flex,300,1"]
        >>> days = np.arange("2024-01-01", "2025-03-10", dtype="datetime64[D]")
        >>> rows = [f"{day},{sale},no" for day in days for sale in sales]
        >>> header = "departure_date,class,fare,days_before,cancelled"
        >>> with open("history.csv", "w") as file:
        ...     print(header, *rows, sep="\\n", file=file)
        >>> result = sj.controls("history.csv", capacity=5, bump_cost=900, as_of="2025-02-28")
        >>> for row in result.departures()[-3:]:
        ...     print(row["departure_date"], row["on_hand"], row["open_classes"])
        2025-03-07 3 ['Flex']
        2025-03-08 2 ['Flex', 'Saver']
        2025-03-09 1 ['Flex', 'Saver']

    Note:
        This reads files and returns NumPy arrays, so it does not run under `jit`, `vmap` or `grad`.

    References:
        Talluri and van Ryzin (2004), "The Theory and Practice of Revenue Management", for bid
        prices and the proration of fares.

        Fiig, Isler, Hopperstad and Belobaba (2010), "Optimization of mixed fare structures: Theory
        and applications", for marginal revenues under choice and pricing.
    """
    options = complete_options(controls, options)
    least_move = PriceMove.parse("--min-change", min_change)
    earlier = EarlierRun.of(options["since"])
    if earlier:
        earlier.check()  # before the history, which takes a while to read
    context = build_planning_context(
        history,
        options,
        earlier,
        as_of=as_of,
        capacity=capacity,
        bump_cost=bump_cost,
        on_progress=on_progress,
    )
    with collect_warnings() as warnings:
        pricing = _limit_step(context, options["max_step"], earlier)
        if least_move and not earlier:
            warn("--min-change has no effect in this run: changes are listed only with --since")
        context = dataclasses.replace(context, pricing=pricing)
        demand = context.seat_demand(pricing)
        planner = context.make_planner(demand, on_progress)
        report = progress_of_job(on_progress, "plan")
        report(0)
        result = compute_controls(context, demand, planner)
        if earlier:
            result = dataclasses.replace(
                result,
                changes=list_changes(earlier, result.tables(), LOADED_COLUMNS),
                past_controls=context.history.control_record,
                review=review_changes(earlier, context, planner, result, least_move),
            )
        report(1)
    warnings = list(dict.fromkeys(result.forecast.warnings + warnings))
    return dataclasses.replace(
        result, forecast=dataclasses.replace(result.forecast, warnings=warnings)
    )


def _limit_step(
    context: PlanningContext, max_step: float | str | None, earlier: EarlierRun | None
) -> Pricing | None:
    """Tie any public rate to the earlier run's, and warn of the dates where that cannot be done."""
    pricing, forecast = context.pricing, context.forecast
    if not isinstance(pricing, PublicRatePricing):
        return pricing
    warn_of_missing_rates(pricing.public_class, forecast, context.sale)
    if (step := PriceMove.parse("--max-step", max_step)) is None:
        return pricing
    step_range = find_step_range(pricing, step, earlier, forecast, context.sale)
    return dataclasses.replace(pricing, step_range=step_range)
