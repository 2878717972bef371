"""The commands on dated resources: `forecast`, `controls`, `quote`, `backtest` and `accuracy`."""

import datetime
from pathlib import Path
from typing import Annotated

import typer

from smdp_jax.cli import flags
from smdp_jax.cli.flag_groups import ControlFlags, ForecastFlags, HistoryFlags, PlanningFlags
from smdp_jax.revenue.reports import terminal
from smdp_jax.storage.atomic import replace_together


def _resolve_day(text: str) -> str:
    """Replace "today" or "yesterday" by its date."""
    days_ago = {"today": 0, "yesterday": 1}.get(text)
    return text if days_ago is None else str(datetime.date.today() - datetime.timedelta(days_ago))


History = Annotated[Path, typer.Argument(help="Bookings or snapshots, as CSV, xlsx or Parquet.")]
Today = Annotated[
    str,
    typer.Option(
        "--as-of",
        metavar="DATE",
        callback=_resolve_day,
        help="Know what the file records by this day's end. Also today or yesterday.",
    ),
]
SeatsOrRooms = Annotated[
    list[str] | None,
    typer.Option(
        metavar="[NAME=]N",
        help="Seats or rooms: of all, or of a flight, cabin or room type. Repeatable. Without it, "
        "the history's own column.",
    ),
]
BumpCost = Annotated[
    float | None, typer.Option(help="The cost of denying one boarding, or one room for a night.")
]
Out = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="A folder for CSV files and a page, or a file.xlsx."),
]


def forecast(
    history: History,
    as_of: Today,
    capacity: SeatsOrRooms = None,
    out: Out = None,
    as_json: flags.AsJson = False,
    *,
    options: ForecastFlags,
) -> None:
    """Forecast each open departure or night: the demand to come, and its final bookings."""
    from smdp_jax.revenue.reports import forecast_report
    from smdp_jax.revenue.reports.output_files import prepare_output, write_output
    from smdp_jax.revenue.workflows import forecast_demand

    units, keywords = flags.parse_capacity(capacity), options.parse()
    prepare_output(out, "forecast", [history, *options.list_input_files()])
    with terminal.progress_bars() as on_progress:
        result = forecast_demand.forecast(
            history,
            as_of,
            capacity=units,
            on_progress=on_progress,
            **keywords,
        )
    files = write_output(out, "forecast", result, forecast_report.build_page)
    if as_json:
        terminal.print_json(forecast_report.build_json(result, files), result.reading)
    else:
        terminal.print_text(forecast_report.build_text(result, files), result.reading)


def controls(
    history: History,
    as_of: Today,
    since: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="An earlier --out: also list what has changed."),
    ] = None,
    capacity: SeatsOrRooms = None,
    bump_cost: BumpCost = None,
    out: Out = None,
    as_json: flags.AsJson = False,
    *,
    options: ControlFlags,
) -> None:
    """Give today's bid price, open classes, prices and overbooking level by departure or night."""
    from smdp_jax.revenue.reports import controls_report
    from smdp_jax.revenue.reports.output_files import prepare_output, write_output
    from smdp_jax.revenue.workflows import daily_controls

    units, keywords = flags.parse_capacity(capacity), options.parse()
    prepare_output(out, "controls", [history, *options.list_input_files()])
    with terminal.progress_bars() as on_progress:
        result = daily_controls.controls(
            history,
            as_of=as_of,
            since=since,
            capacity=units,
            bump_cost=bump_cost,
            on_progress=on_progress,
            **keywords,
        )
    files = write_output(out, "controls", result, controls_report.build_page)
    if as_json:
        terminal.print_json(controls_report.build_json(result, files), result.forecast.reading)
    else:
        terminal.print_text(controls_report.build_text(result, files), result.forecast.reading)


def quote(
    history: History,
    as_of: Today,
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
    capacity: SeatsOrRooms = None,
    bump_cost: BumpCost = None,
    out: Out = None,
    as_json: flags.AsJson = False,
    *,
    options: ControlFlags,
) -> None:
    """Give the least that a group should pay, and what it displaces on each flight or night."""
    from smdp_jax.revenue.reports import quote_report
    from smdp_jax.revenue.reports.output_files import prepare_output, write_output
    from smdp_jax.revenue.workflows import group_quote

    units, keywords = flags.parse_capacity(capacity), options.parse()
    prepare_output(out, "quote", [history, *options.list_input_files()])
    with terminal.progress_bars() as on_progress:
        result = group_quote.quote(
            history,
            as_of=as_of,
            date=date,
            size=size,
            nights=nights,
            flights=flights or (),
            capacity=units,
            bump_cost=bump_cost,
            on_progress=on_progress,
            **keywords,
        )
    files = write_output(out, "quote", result)
    if as_json:
        terminal.print_json(quote_report.build_json(result, files), result.forecast.reading)
    else:
        terminal.print_text(quote_report.build_text(result, files), result.forecast.reading)


def backtest(
    history: Annotated[
        Path, typer.Argument(help="A row for each request, as CSV, xlsx or Parquet.")
    ],
    start: Annotated[
        str, typer.Option("--from", metavar="DATE", help="The first departure to test on.")
    ],
    end: flags.End = None,
    as_of: flags.AsOf = None,
    decisions: Annotated[
        Path | None, typer.Option(help="Write those departures' rows plus `accepted` to this CSV.")
    ] = None,
    skip_bad_rows: flags.SkipBadRows = False,
    capacity: SeatsOrRooms = None,
    bump_cost: BumpCost = None,
    out: Out = None,
    as_json: flags.AsJson = False,
    *,
    options: PlanningFlags,
) -> None:
    """Roll `controls` through the past, beside first-come-first-served, EMSR-b and hindsight."""
    from smdp_jax.revenue.reports import backtest_report
    from smdp_jax.revenue.reports.output_files import prepare_output, write_output
    from smdp_jax.revenue.workflows import backtest_controls

    units, keywords = flags.parse_capacity(capacity), options.parse()
    prepare_output(out, "backtest", [history, decisions, *options.list_input_files()])
    with replace_together(), terminal.progress_bars() as on_progress:
        result = backtest_controls.backtest(
            history,
            start=start,
            end=end,
            as_of=as_of,
            decisions=decisions,
            skip_bad_rows=skip_bad_rows,
            capacity=units,
            bump_cost=bump_cost,
            on_progress=on_progress,
            **keywords,
        )
        files = write_output(out, "backtest", result, backtest_report.build_page)
    if as_json:
        terminal.print_json(backtest_report.build_json(result, files), result.reading)
    else:
        terminal.print_text(backtest_report.build_text(result, files), result.reading, decisions)


def accuracy(
    history: History,
    start: Annotated[
        str, typer.Option("--from", metavar="DATE", help="The first day on which to forecast.")
    ],
    end: flags.End = None,
    as_of: flags.AsOf = None,
    capacity: SeatsOrRooms = None,
    out: Out = None,
    as_json: flags.AsJson = False,
    *,
    options: HistoryFlags,
) -> None:
    """Forecast the past as it was known then, beside recent pickup and last year's."""
    from smdp_jax.revenue.reports import accuracy_report
    from smdp_jax.revenue.reports.output_files import prepare_output, write_output
    from smdp_jax.revenue.workflows import forecast_accuracy

    units, keywords = flags.parse_capacity(capacity), options.parse()
    prepare_output(out, "accuracy", [history, *options.list_input_files()])
    with terminal.progress_bars() as on_progress:
        result = forecast_accuracy.accuracy(
            history,
            start,
            end=end,
            as_of=as_of,
            capacity=units,
            on_progress=on_progress,
            **keywords,
        )
    files = write_output(out, "accuracy", result, accuracy_report.build_page)
    if as_json:
        terminal.print_json(accuracy_report.build_json(result, files), result.reading)
    else:
        terminal.print_text(accuracy_report.build_text(result, files), result.reading)
