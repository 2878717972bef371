"""`controls`: tomorrow's bid price, open classes and overbooking level on each open resource.

`planning_context` forecasts the demand, `control_outputs` plans from it and holds the result, and
`control_changes` compares that with an earlier run. A new output goes into `control_outputs`.
"""

import dataclasses
from typing import Unpack

from smdp_jax.base.host_types import PathLike
from smdp_jax.revenue.readers.tables.date_ranges import DateLike
from smdp_jax.revenue.readers.tables.table_format import TableSource
from smdp_jax.revenue.workflows.control_changes import list_changes, read_earlier_tables
from smdp_jax.revenue.workflows.control_outputs import LOADED_COLUMNS, Controls, compute_controls
from smdp_jax.revenue.workflows.jobs import JobProgress, progress_of_job
from smdp_jax.revenue.workflows.planning_context import (
    build_planning_context,
)
from smdp_jax.revenue.workflows.workflow_options import (
    CapacityLike,
    ControlOptions,
    complete_options,
    show_options,
)


@show_options
def controls(
    history: TableSource,
    capacity: CapacityLike = None,
    bump_cost: float | None = None,
    as_of: DateLike = None,
    *,
    since: PathLike | None = None,
    on_progress: JobProgress | None = None,
    **options: Unpack[ControlOptions],
) -> Controls:
    """Plan the day after `as_of`, on each departure or night that is still on sale.

    It forecasts as `forecast` does, and splits the fare of each stay or trip over its nights or
    legs. A single-resource dynamic program then gives each resource's *bid price*: the revenue that
    one more passenger or guest would displace. A class is open while a sale covers that.

    Args:
        history: A file or a data frame of dated bookings, or of snapshots of bookings on hand.
        capacity: Seats or rooms: one number for all, or a number by flight, cabin or room type. It
            is not needed where the `inventory` or the history has them.
        bump_cost: The cost of denying one boarding, or of walking one guest for one night. It is
            not needed where the `inventory` has it.
        as_of: A date, or text such as "2025-02-28". Whatever is recorded later is ignored.
        since: The folder into which an earlier run was written, to list the `changes` from it.
        on_progress: Called with a job's name and the fraction of it that is done.
        method: "dp", or "neural-ac", which trains an actor on the forecasts.
        seed: The seed of that training.
        fares: By class or for all, in place of the history's. A fare is for a seat and a leg, or a
            room and a night.
        cancel_fees: By class or for all, what is kept of a cancelled seat or room.
        elasticity: E, from 0.05 to 20, to choose prices too. At price p, a class is asked for
            exp(−E (p ÷ usual − 1)) times as often as at its usual price.
        min_price, max_price: Bounds on the prices that are chosen.
        rules: A table of standing rules by date, which overrule the plan: `closed`, `floor`,
            `min stay`, `max overbooking` and `demand`.
        inventory, attributes, holidays, events, ignore: As in `forecast`.
        through, overrides, closures, market_share: As in `forecast`.
        **options: How to read the table, as in `fit_scenario`.

    Returns:
        A `Controls`. Its `frame()` has a row for each departure or night, and
        `frame("availability")` one for each class too.

    Raises:
        InputError: If `forecast` would raise it, or if a capacity, the bump cost or the fare of a
            class is missing, or if options or rules contradict each other.
        RunError: If the training of "neural-ac" diverges.
        TypeError: If a keyword is not one of these.

    Example:
        Each day's flight is asked for four Saver seats early and two Flex seats late. With only
        five seats, Saver closes on the flights that already hold enough of it:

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
    earlier = None if since is None else read_earlier_tables(since)
    context = build_planning_context(
        history,
        options,
        as_of=as_of,
        capacity=capacity,
        bump_cost=bump_cost,
        on_progress=on_progress,
    )
    demand = context.seat_demand(context.pricing)
    planner = context.make_planner(demand, on_progress)
    report = progress_of_job(on_progress, "plan")
    report(0)
    result = compute_controls(context, demand, planner)
    report(1)
    if earlier is None:
        return result
    changes = list_changes(earlier, result.tables(), LOADED_COLUMNS)
    return dataclasses.replace(result, changes=changes)
