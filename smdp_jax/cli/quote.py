"""The `quote` command."""

from typing import Annotated, Any

import typer

from smdp_jax.cli import forecast_options as flags
from smdp_jax.cli import table_options as options
from smdp_jax.cli.forecast import account, show_departures
from smdp_jax.cli.output import Json, print_json, progress


@flags.shares(flags.FORECASTING, flags.OPEN_DATES, flags.PLANNING, flags.PRICES_AND_RULES)
def quote(
    history: flags.History,
    as_of: flags.AsOf,
    date: Annotated[str, typer.Option("--date", metavar="DATE", help="The departure, or arrival.")],
    size: Annotated[int, typer.Option(help="The group's seats or rooms.")],
    nights: Annotated[int, typer.Option(help="The length of its stay.")] = 1,
    flights: Annotated[
        list[str] | None,
        typer.Option(
            "--flight",
            metavar="NAME[@DATE]",
            help="A flight, cabin or room type that it takes. Repeatable.",
        ),
    ] = None,
    out: flags.Out = None,
    as_json: Json = False,
    *,
    settings: dict[str, Any],
) -> None:
    """Give the least that a group should pay, and what it displaces on each flight or night."""
    from smdp_jax.revenue.reports.departure_files import prepare_out, save
    from smdp_jax.revenue.reports.departure_tables import quote_table
    from smdp_jax.revenue.workflows import group_quote as study

    prepare_out(out, "quote", flags.inputs(history, settings))
    settings |= {"date": date, "size": size, "nights": nights, "flights": flights or ()}
    with progress() as bars:
        result = study.quote(history, as_of=as_of, on_progress=bars, **settings)
    files, seen = save(out, "quote", result, None), result.forecast
    options.show_reading(seen.reading, as_json)
    if as_json:
        lowest = {"lowest_total": result.lowest_total, "lowest_each": result.lowest_each}
        print_json(account(seen, files) | lowest | {"departures": result.departures()})
    else:
        show_departures(*quote_table(result), seen, files)
