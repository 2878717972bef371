"""The `replay` command."""

from pathlib import Path
from typing import Annotated, Any

import typer

from smdp_jax.cli import table_options as options
from smdp_jax.cli.output import Json, print_json, print_table, say
from smdp_jax.files.csv_output import refuse_overwrite
from smdp_jax.files.policy_file import load_policy
from smdp_jax.report.text import amount
from smdp_jax.studies import replay as backtest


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
    where: options.Where = None,
    columns: options.Columns = None,
    statuses: options.Statuses = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    date_order: options.DateOrder = None,
    sheet: options.Sheet = None,
    as_json: Json = False,
) -> None:
    """Run a policy over recorded requests, beside first-come-first-served, EMSR-b and hindsight."""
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
        **vars(
            options.table_format(columns, encoding, decimal, sheet, date_order, statuses, where)
        ),
    )
    rows = [_figures(result, method) for method in result.results]
    summary = {
        "method": saved.method,
        "revenue_per_flight": rows[0]["revenue_per_flight"],
        "stderr_per_flight": rows[0]["stderr_per_flight"],
        "flights": len(result.results["policy"].revenue),
        "requests": result.requests,
        "accepted": int(result.accepted.sum()),
        "results": rows,
        "set_aside": [entry.summary() for entry in result.set_aside],
        "assumptions": result.assumptions,
        "reading": result.reading._asdict(),
    }
    with options.beside(decisions, as_json):
        options.show_reading(result.reading, as_json)
        if as_json:
            print_json(summary)
        else:
            _show(result, summary)


def _show(result: backtest.Backtest, summary: dict[str, Any]) -> None:
    rows = summary["results"]

    def money(value: float, error: float | None) -> str:
        scale = rows[-1]["revenue_per_flight"]
        return amount(value, scale) + ("" if error is None else f" ± {amount(error, scale)}")

    print_table(
        "Revenue per departure: {flights:,} departures, {requests:,} requests".format(**summary),
        ("method", "revenue", "policy's gain", "load", "denied"),
        [
            (
                f"policy ({summary['method']})" if row is rows[0] else row["method"],
                money(row["revenue_per_flight"], row["stderr_per_flight"]),
                "" if row is rows[0] else money(*result.gain(over=row["method"])),
                f"{row['load_factor']:.1%}",
                f"{row['denied_per_flight']:.2f}",
            )
            for row in rows
        ],
    )
    say("± is a standard error; a gain's is paired, since all meet the same requests.")
    for assumption in result.assumptions:
        say(assumption)


def _figures(result: backtest.Backtest, method: str) -> dict[str, Any]:
    (revenue, error), (gain, gain_error) = result.gain(method), result.gain(over=method)
    return {
        "method": method,
        "revenue_per_flight": revenue,
        "stderr_per_flight": error,
        "policy_gain": gain,
        "policy_gain_stderr": gain_error,
        "load_factor": float(result.results[method].load_factor.mean()),
        "denied_per_flight": float(result.results[method].denied.mean()),
    }
