"""The `replay` command."""

from pathlib import Path
from typing import Annotated

import typer

from smdp_jax.cli import table_options as options
from smdp_jax.cli.output import Json
from smdp_jax.cli.scores import show_scores
from smdp_jax.storage.csv_output import refuse_overwrite


@options.reads_table
def replay(
    policy: Annotated[Path, typer.Argument(help="A policy file, as `solve --out` writes.")],
    history: Annotated[Path, typer.Argument(help="A row for each request, as CSV, TSV or xlsx.")],
    decisions: Annotated[
        Path | None, typer.Option(help="Write the input's rows plus `accepted` to this CSV.")
    ] = None,
    start: options.Start = None,
    end: options.End = None,
    as_of: options.AsOf = None,
    skip_bad_rows: Annotated[
        bool, typer.Option("--skip-bad-rows", help="Set faulty rows aside instead of stopping.")
    ] = False,
    as_json: Json = False,
    *,
    form: options.Form,
) -> None:
    """Run a policy over recorded requests, beside first-come-first-served, EMSR-b and hindsight."""
    from smdp_jax.revenue.workflows import replay_policy as backtest
    from smdp_jax.storage.policy_file import load_policy

    refuse_overwrite([decisions], [policy, history])
    saved = load_policy(policy)
    result = backtest.replay(
        saved,
        history,
        start=start,
        end=end,
        as_of=as_of,
        decisions=decisions,
        skip_bad_rows=skip_bad_rows,
        **vars(form),
    )
    show_scores(result, saved.method, decisions, as_json)
