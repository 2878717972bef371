"""The `forecast` command."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from smdp_jax.cli import forecast_options as flags
from smdp_jax.cli import table_options as options
from smdp_jax.cli.output import Json, print_json, print_table, progress, say
from smdp_jax.report.text import TextTable, terms

if TYPE_CHECKING:
    from smdp_jax.studies.forecast import Forecast

_MOST_ROWS = 31


@options.reads_table
def forecast(
    history: flags.History,
    as_of: flags.AsOf,
    through: flags.Through = None,
    capacity: flags.Capacity = None,
    inventory: flags.Inventory = None,
    attributes: flags.Attributes = None,
    holidays: flags.Holidays = None,
    events: flags.Events = None,
    ignore: flags.Ignore = None,
    overrides: flags.Overrides = None,
    closures: options.Closures = None,
    market_share: options.MarketShare = None,
    out: flags.Out = None,
    as_json: Json = False,
    *,
    form: options.Form,
) -> None:
    """Forecast each open departure or night: the demand to come, and its final bookings."""
    from smdp_jax.report.departure_files import FORECAST_FILES, prepare_folder, save_forecast
    from smdp_jax.report.departure_tables import forecast_table
    from smdp_jax.studies import forecast as study

    prepare_folder(out, FORECAST_FILES, [history, events, closures, inventory])
    with progress() as bars:
        result = study.forecast(
            history,
            as_of,
            through=through,
            capacity=options.seats(capacity),
            inventory=inventory,
            attributes=attributes or (),
            holidays=holidays or (),
            events=events,
            ignore=ignore or (),
            overrides=options.pairs("--override", overrides),
            closures=closures,
            market_share=market_share,
            on_progress=bars,
            **vars(form),
        )
    files = save_forecast(out, result) if out else []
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
