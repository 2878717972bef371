"""The `backtest` command."""

from pathlib import Path
from typing import Annotated, Any

import typer

from smdp_jax.cli import forecast_options as flags
from smdp_jax.cli import table_options as options
from smdp_jax.cli.output import Json, progress, say
from smdp_jax.cli.scores import show_scores
from smdp_jax.storage.atomic import replace_together


@flags.shares(flags.FORECASTING, flags.PLANNING)
def backtest(
    history: Annotated[
        Path, typer.Argument(help="A row for each request, as CSV, xlsx or Parquet.")
    ],
    start: Annotated[
        str, typer.Option("--from", metavar="DATE", help="The first departure to test on.")
    ],
    end: options.End = None,
    as_of: options.AsOf = None,
    decisions: Annotated[
        Path | None, typer.Option(help="Write those departures' rows plus `accepted` to this CSV.")
    ] = None,
    skip_bad_rows: Annotated[
        bool, typer.Option("--skip-bad-rows", help="Set faulty rows aside instead of stopping.")
    ] = False,
    out: flags.Out = None,
    as_json: Json = False,
    *,
    settings: dict[str, Any],
) -> None:
    """Roll `controls` through the past, beside first-come-first-served, EMSR-b and hindsight."""
    from smdp_jax.revenue.reports.backtest_page import render_backtest
    from smdp_jax.revenue.reports.departure_files import prepare_out, save
    from smdp_jax.revenue.workflows import backtest_controls as study

    prepare_out(out, "backtest", [*flags.inputs(history, settings), decisions])
    settings |= {"start": start, "end": end, "as_of": as_of, "skip_bad_rows": skip_bad_rows}
    with replace_together(), progress() as bars:
        result = study.backtest(history, decisions=decisions, on_progress=bars, **settings)
        files, share = save(out, "backtest", result, render_backtest), result.share_of_hindsight
    more = {"share_of_hindsight": share, "files": files}
    show_scores(result, settings["method"], decisions, as_json, **more)
    with options.beside(decisions, as_json):
        if share is not None and not as_json:
            say(f"Over first-come-first-served, it takes {share:.0%} of what hindsight gains.")
        if result.is_short and not as_json:
            say("Under four weeks is too short a test for a verdict.")
        if files and not as_json:
            say(f"Wrote {', '.join(files)}")
