"""The `accuracy` command."""

from typing import Annotated

import typer

from smdp_jax.cli import forecast_options as flags
from smdp_jax.cli import table_options as options
from smdp_jax.cli.output import Json, print_json, print_table, progress, say


@options.reads_table
def accuracy(
    history: flags.History,
    start: Annotated[
        str, typer.Option("--from", metavar="DATE", help="The first day on which to forecast.")
    ],
    end: options.End = None,
    as_of: options.AsOf = None,
    capacity: flags.Capacity = None,
    inventory: flags.Inventory = None,
    attributes: flags.Attributes = None,
    holidays: flags.Holidays = None,
    events: flags.Events = None,
    ignore: flags.Ignore = None,
    out: flags.Out = None,
    as_json: Json = False,
    *,
    form: options.Form,
) -> None:
    """Forecast the past as it was known then, beside recent pickup and last year's."""
    from smdp_jax.report.accuracy_page import accuracy_table, verdict
    from smdp_jax.report.departure_files import ACCURACY_FILES, prepare_folder, save_accuracy
    from smdp_jax.studies import accuracy as study

    prepare_folder(out, ACCURACY_FILES, [history, inventory, events])
    with progress() as bars:
        result = study.accuracy(
            history,
            start,
            end=end,
            as_of=as_of,
            capacity=options.seats(capacity),
            inventory=inventory,
            attributes=attributes or (),
            holidays=holidays or (),
            events=events,
            ignore=ignore or (),
            on_progress=bars,
            **vars(form),
        )
    files = save_accuracy(out, result) if out else []
    options.show_reading(result.reading, as_json)
    if as_json:
        about = {"assumptions": result.assumptions, "reading": result.reading._asdict()}
        print_json({"horizons": result.horizons(), "files": files} | about)
    else:
        print_table("Mean absolute errors in final bookings", *accuracy_table(result))
        say(f"{verdict(result)}.")
        if files:
            say(f"Wrote {', '.join(files)}")
