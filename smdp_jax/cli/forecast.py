"""The `forecast` command."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from smdp_jax.cli import forecast_options as flags
from smdp_jax.cli import table_options as options
from smdp_jax.cli.output import Json, print_json, print_table, progress, say
from smdp_jax.revenue.reports.text import TextTable, terms

if TYPE_CHECKING:
    from smdp_jax.revenue.workflows.forecast_demand import Forecast

_MOST_ROWS = 31


@flags.shares(flags.FORECASTING, flags.OPEN_DATES)
def forecast(
    history: flags.History,
    as_of: flags.AsOf,
    out: flags.Out = None,
    as_json: Json = False,
    *,
    settings: dict[str, Any],
) -> None:
    """Forecast each open departure or night: the demand to come, and its final bookings."""
    from smdp_jax.revenue.reports.departure_files import prepare_out, save
    from smdp_jax.revenue.reports.departure_pages import render_forecast
    from smdp_jax.revenue.reports.departure_tables import forecast_table
    from smdp_jax.revenue.workflows import forecast_demand as study

    prepare_out(out, "forecast", flags.inputs(history, settings))
    with progress() as bars:
        result = study.forecast(history, as_of, on_progress=bars, **settings)
    files = save(out, "forecast", result, render_forecast)
    options.show_reading(result.reading, as_json)
    if as_json:
        print_json(account(result, files) | {"departures": result.departures()})
    else:
        what = terms(result.lodging).departure
        title = f"{len(result.dates):,} open {what}s as of {result.as_of}"
        show_departures(title, forecast_table(result), result, files)


def account(result: "Forecast", files: Sequence[str]) -> dict[str, Any]:
    return {
        "as_of": str(result.as_of),
        "files": files,
        "assumptions": result.assumptions,
        "warnings": result.warnings,
        "reading": result.reading._asdict(),
    }


def show_departures(title: str, table: TextTable, result: "Forecast", files: Sequence[str]) -> None:
    print_table(title, table.header, table.rows[:_MOST_ROWS])
    if more := len(table.rows[_MOST_ROWS:]):
        say(f"And {more:,} more, which --out and --json list.")
    for assumption in result.assumptions:
        say(assumption)
    if files:
        say(f"Wrote {', '.join(files)}")
