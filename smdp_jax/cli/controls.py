"""The `controls` command."""

from pathlib import Path
from typing import Annotated, Any

import typer

from smdp_jax.cli import forecast_options as flags
from smdp_jax.cli import table_options as options
from smdp_jax.cli.forecast import account, show_departures
from smdp_jax.cli.output import Json, print_json, progress, say
from smdp_jax.revenue.reports.text import terms


@flags.shares(flags.FORECASTING, flags.OPEN_DATES, flags.PLANNING, flags.PRICES_AND_RULES)
def controls(
    history: flags.History,
    as_of: flags.AsOf,
    since: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="An earlier --out: also list what has changed."),
    ] = None,
    out: flags.Out = None,
    as_json: Json = False,
    *,
    settings: dict[str, Any],
) -> None:
    """Give today's bid price, open classes, prices and overbooking level by departure or night."""
    from smdp_jax.revenue.reports.departure_files import prepare_out, save
    from smdp_jax.revenue.reports.departure_pages import render_controls
    from smdp_jax.revenue.reports.departure_tables import controls_notes, controls_table
    from smdp_jax.revenue.workflows import daily_controls as study

    prepare_out(out, "controls", flags.inputs(history, settings))
    with progress() as bars:
        result = study.controls(history, as_of=as_of, since=since, on_progress=bars, **settings)
    files, seen = save(out, "controls", result, render_controls), result.forecast
    options.show_reading(seen.reading, as_json)
    if as_json:
        more: dict[str, Any] = {"stays": result.stays()} if result.stay_rules else {}
        more |= {"changes": result.changes["changes"]} if result.changes else {}
        print_json(account(seen, files) | {"departures": result.departures()} | more)
    else:
        what = terms(seen.lodging).departure
        title = f"Controls for {result.day}, on {len(seen.dates):,} open {what}s"
        show_departures(title, controls_table(result), seen, files)
        for line in controls_notes(result):
            say(line)
