"""The `accuracy` command."""

from typing import Annotated, Any

import typer

from smdp_jax.cli import forecast_options as flags
from smdp_jax.cli import table_options as options
from smdp_jax.cli.output import Json, print_json, print_table, progress, say


@flags.shares(flags.FORECASTING)
def accuracy(
    history: flags.History,
    start: Annotated[
        str, typer.Option("--from", metavar="DATE", help="The first day on which to forecast.")
    ],
    end: options.End = None,
    as_of: options.AsOf = None,
    out: flags.Out = None,
    as_json: Json = False,
    *,
    settings: dict[str, Any],
) -> None:
    """Forecast the past as it was known then, beside recent pickup and last year's."""
    from smdp_jax.revenue.reports.accuracy_page import accuracy_table, render_accuracy, verdict
    from smdp_jax.revenue.reports.departure_files import prepare_out, save
    from smdp_jax.revenue.workflows import forecast_accuracy as study

    prepare_out(out, "accuracy", flags.inputs(history, settings))
    with progress() as bars:
        result = study.accuracy(history, start, end=end, as_of=as_of, on_progress=bars, **settings)
    files = save(out, "accuracy", result, render_accuracy)
    options.show_reading(result.reading, as_json)
    if as_json:
        about = {"assumptions": result.assumptions, "reading": result.reading._asdict()}
        print_json({"horizons": result.horizons(), "files": files} | about)
    else:
        print_table("Mean absolute errors in final bookings", *accuracy_table(result))
        say(f"{verdict(result)}.")
        if files:
            say(f"Wrote {', '.join(files)}")
