"""The commands on dated resources: `forecast`, `controls`, `quote`, `backtest` and `accuracy`."""

from pathlib import Path
from typing import Annotated

import typer

from smdp_jax.cli import flags
from smdp_jax.cli.control_flags import ControlFlags
from smdp_jax.cli.flag_groups import ForecastFlags, HistoryFlags, PlanningFlags
from smdp_jax.revenue.reports import terminal
from smdp_jax.storage.atomic import replace_together

History = Annotated[
    Path,
    typer.Argument(
        help="Your export, as CSV, xlsx or Parquet: a row for each booking, or snapshots of the "
        "bookings on hand."
    ),
]
Today = Annotated[
    str,
    typer.Option(
        "--as-of",
        metavar="DATE",
        help="The day at whose end the forecast is made, which is usually the day of the export: "
        "a date such as 2025-02-28, or today or yesterday. Anything recorded after it is ignored.",
    ),
]
SeatsOrRooms = Annotated[
    list[str] | None,
    typer.Option(
        metavar="[NAME=]N",
        help="The number of seats or rooms, such as 24. Write NAME=N, such as Suite=4, for one "
        "flight, cabin or room type, and repeat the flag for others. By default the history's "
        "capacity column is used, if it has one.",
    ),
]
BumpCost = Annotated[
    float | None,
    typer.Option(
        help="The cost of denying boarding to one passenger or, at a hotel, of walking a guest, "
        "per room and night. For example, 400. It is required, unless --inventory gives it."
    ),
]
Out = Annotated[
    Path | None,
    typer.Option(
        "--out",
        metavar="DIR",
        help="A folder to write the results to, as CSV files and (except for quote) an HTML "
        "report. A name that ends in .xlsx gives one workbook instead. By default nothing is "
        "written.",
    ),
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
    """Forecast the final bookings of each departure or night that is on sale.

    Reads an export of bookings. For each date after --as-of, it gives the bookings on hand, the
    demand to come, and the final bookings with an 80% interval. The forecast assumes that every
    request is accepted, so it can exceed the capacity. Give --capacity, so that it can allow for
    the demand that sold-out dates turned away.

    Example: smdp-jax forecast hotel.csv --as-of 2025-02-28 --out forecast
    """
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
    capacity: SeatsOrRooms = None,
    bump_cost: BumpCost = None,
    min_change: Annotated[
        str | None,
        typer.Option(
            metavar="AMOUNT|N%",
            help="With --since, the least move of a bid price, hurdle or rate that the list of "
            "changes to review shows: an amount such as 15, or a share of the usual rate. By "
            "default 10%. changes.csv stays complete.",
        ),
    ] = None,
    out: Out = None,
    as_json: flags.AsJson = False,
    *,
    options: ControlFlags,
) -> None:
    """Set bid prices, closures and overbooking levels for the next day of sales.

    Forecasts demand from an export of bookings, and works out what to sell on the day after
    --as-of, on each departure or night that is on sale. A hotel also gets minimum stays, and a
    hurdle for each stay. With --elasticity it chooses prices too. Run it again each day, on a new
    export.

    Example: smdp-jax controls hotel.csv --as-of 2025-02-28 --capacity 24 --bump-cost 400 --out
    today
    """
    from smdp_jax.revenue.reports import controls_report
    from smdp_jax.revenue.reports.output_files import prepare_output, write_output
    from smdp_jax.revenue.workflows import daily_controls

    units, keywords = flags.parse_capacity(capacity), options.parse()
    prepare_output(out, "controls", [history, *options.list_input_files()])
    with terminal.progress_bars() as on_progress:
        result = daily_controls.controls(
            history,
            as_of=as_of,
            capacity=units,
            bump_cost=bump_cost,
            min_change=min_change,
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
    date: Annotated[
        str,
        typer.Option(
            "--date",
            metavar="DATE",
            help="The group's date of departure or, at a hotel, of arrival, such as 2025-03-21.",
        ),
    ],
    size: Annotated[int, typer.Option(help="The number of seats or rooms that the group wants.")],
    nights: Annotated[
        int, typer.Option(help="At a hotel, the length of the group's stay in nights.")
    ] = 1,
    flights: Annotated[
        list[str] | None,
        typer.Option(
            "--flight",
            metavar="NAME[@DATE]",
            help="The flight, cabin or room type that the group takes, if the date has several. "
            "Repeat the flag for each leg of a trip, and add @DATE for a leg on another day.",
        ),
    ] = None,
    price: Annotated[
        float | None,
        typer.Option(
            help="A price to propose, per seat and flight or per room and night. The quote then "
            "gives the profit at that price: what the group pays, less what it displaces."
        ),
    ] = None,
    capacity: SeatsOrRooms = None,
    bump_cost: BumpCost = None,
    out: Out = None,
    as_json: flags.AsJson = False,
    *,
    options: ControlFlags,
) -> None:
    """Work out the lowest price to quote to a group.

    The lowest price is the revenue that the group would displace on the flights or nights that it
    takes, including the cost of any denied boardings or walks. The whole group is assumed to show.

    Example: smdp-jax quote hotel.csv --as-of 2025-02-28 --capacity 24 --bump-cost 400 --date
    2025-03-21 --nights 2 --size 8
    """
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
            price=price,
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
        Path,
        typer.Argument(help="Your export, as CSV, xlsx or Parquet, with a row for each booking."),
    ],
    start: Annotated[
        str,
        typer.Option(
            "--from",
            metavar="DATE",
            help="The first departure or arrival date to test on, such as 2025-02-01, or -365 "
            "for so many days before --as-of. Earlier dates are used only to forecast from.",
        ),
    ],
    end: flags.End = None,
    as_of: flags.AsOf = None,
    decisions: Annotated[
        Path | None,
        typer.Option(
            help="Write the tested rows of the export to this CSV file, with a column 'accepted' "
            "that says what the controls sold to each."
        ),
    ] = None,
    closed_loop: Annotated[
        bool,
        typer.Option(
            "--closed-loop",
            help="Test the controls as they are really used: they learn only from what they sold, "
            "and sell only by the tables that controls writes. By default they learn from every "
            "request, and their bid prices rise with each sale.",
        ),
    ] = False,
    skip_bad_rows: flags.SkipBadRows = False,
    capacity: SeatsOrRooms = None,
    bump_cost: BumpCost = None,
    out: Out = None,
    as_json: flags.AsJson = False,
    *,
    options: PlanningFlags,
) -> None:
    """Measure what daily controls would have earned on past bookings.

    For each past day, it sets controls from what was known the day before, and uses them to accept
    or refuse that day's recorded requests. It compares the revenue with that of first come, first
    served, of EMSR-b and of perfect hindsight, and with what the history really earned.

    Requests that were refused are in no export. So a backtest at the capacity that the history was
    sold under can show little or no gain.

    Example: smdp-jax backtest airline.csv --as-of 2025-02-28 --from 2025-02-01 --capacity 46
    --bump-cost 500
    """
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
            closed_loop=closed_loop,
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
        str,
        typer.Option(
            "--from",
            metavar="DATE",
            help="The first past day on which to make a forecast, such as 2025-01-01, or -90 for "
            "so many days before --as-of.",
        ),
    ],
    end: flags.End = None,
    as_of: flags.AsOf = None,
    capacity: SeatsOrRooms = None,
    out: Out = None,
    as_json: flags.AsJson = False,
    *,
    options: HistoryFlags,
) -> None:
    """Measure how accurate the forecast would have been in the past.

    Makes forecasts on up to 16 past days, each from what was known then and for up to 180 days
    ahead. It compares their errors with those of two simple rules: recent pickup, and last year's
    pickup.

    Example: smdp-jax accuracy hotel.csv --as-of 2025-02-28 --from 2025-01-01
    """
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
