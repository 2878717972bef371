"""The `backtest` command."""

from pathlib import Path
from typing import Annotated

import typer

from smdp_jax.cli import forecast_options as flags
from smdp_jax.cli import table_options as options
from smdp_jax.cli.output import Json, Seed, progress, say
from smdp_jax.cli.scores import show_scores
from smdp_jax.files.writing.atomic import together


@options.reads_table
def backtest(
    history: Annotated[Path, typer.Argument(help="A row for each request, as CSV, TSV or xlsx.")],
    start: Annotated[
        str, typer.Option("--from", metavar="DATE", help="The first departure to test on.")
    ],
    capacity: flags.Capacity = None,
    bump_cost: flags.BumpCost = None,
    inventory: flags.Inventory = None,
    end: options.End = None,
    as_of: options.AsOf = None,
    method: flags.Method = "dp",
    seed: Seed = 0,
    attributes: flags.Attributes = None,
    holidays: flags.Holidays = None,
    events: flags.Events = None,
    ignore: flags.Ignore = None,
    fares: options.Fares = None,
    cancel_fees: options.CancelFees = None,
    decisions: Annotated[
        Path | None, typer.Option(help="Write those departures' rows plus `accepted` to this CSV.")
    ] = None,
    skip_bad_rows: Annotated[
        bool, typer.Option("--skip-bad-rows", help="Set faulty rows aside instead of stopping.")
    ] = False,
    out: flags.Out = None,
    as_json: Json = False,
    *,
    form: options.Form,
) -> None:
    """Roll `controls` through the past, beside first-come-first-served, EMSR-b and hindsight."""
    from smdp_jax.report.departure_files import BACKTEST_FILES, prepare_folder, save_backtest
    from smdp_jax.studies import backtest as study

    prepare_folder(out, BACKTEST_FILES, [history, events, inventory, decisions])
    with together(), progress() as bars:
        result = study.backtest(
            history,
            options.seats(capacity),
            bump_cost,
            start,
            end=end,
            as_of=as_of,
            inventory=inventory,
            method=method,
            seed=seed,
            attributes=attributes or (),
            holidays=holidays or (),
            events=events,
            ignore=ignore or (),
            fares=options.amounts("--fare", fares),
            cancel_fees=options.amounts("--cancel-fee", cancel_fees),
            decisions=decisions,
            skip_bad_rows=skip_bad_rows,
            on_progress=bars,
            **vars(form),
        )
        files, share = save_backtest(out, result) if out else [], result.share_of_hindsight
    more = {"share_of_hindsight": share, "files": files}
    show_scores(result, method, decisions, as_json, **more)
    with options.beside(decisions, as_json):
        if share is not None and not as_json:
            say(f"Over first-come-first-served, it takes {share:.0%} of what hindsight gains.")
        if result.is_short and not as_json:
            say("Under four weeks is too short a test for a verdict.")
        if files and not as_json:
            say(f"Wrote {', '.join(files)}")
