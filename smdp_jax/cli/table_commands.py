"""The commands that take one table, for a typical departure: `limits`, `fit` and `replay`."""

from pathlib import Path
from typing import Annotated

import typer

from smdp_jax.base.errors import InputError
from smdp_jax.cli import flags
from smdp_jax.cli.flag_groups import TableFlags
from smdp_jax.revenue.reports import terminal
from smdp_jax.storage.atomic import write_text
from smdp_jax.storage.csv_output import refuse_overwrite


def limits(
    fare_table: Annotated[
        Path, typer.Argument(metavar="TABLE", help="Fares and demand, as CSV, TSV or xlsx.")
    ],
    capacity: flags.Seats = None,
    method: Annotated[
        str, typer.Option(help="emsr-a, emsr-b, optimal, or littlewood for two classes.")
    ] = "emsr-b",
    distribution: Annotated[
        str | None,
        typer.Option(help="normal or poisson. The default is normal if deviations are given."),
    ] = None,
    bump_cost: flags.BumpCost = None,
    show_probability: Annotated[
        float | None,
        typer.Option(help="The probability that a booking is flown, in place of the table's."),
    ] = None,
    buy_down: Annotated[
        bool,
        typer.Option(
            "--buy-down", help="Everyone buys the cheapest open class: use marginal fares."
        ),
    ] = False,
    out: Annotated[Path | None, typer.Option(help="Also write the limits to this CSV.")] = None,
    as_json: flags.AsJson = False,
    *,
    table: TableFlags,
) -> None:
    """Static nested booking limits from a table of fares and demand."""
    from smdp_jax.revenue.reports import limits_report
    from smdp_jax.revenue.workflows import fare_table_limits

    refuse_overwrite([out], [fare_table])
    result = fare_table_limits.limits(
        fare_table,
        flags.parse_capacity(capacity),
        method=method,
        distribution=distribution,
        bump_cost=bump_cost,
        show_probability=show_probability,
        buy_down=buy_down,
        **table.parse(),
    )
    if out:
        result.save(out)
    if as_json:
        terminal.print_json(limits_report.build_json(result), result.reading)
    else:
        terminal.print_text(limits_report.build_text(result), result.reading, out)


def fit(
    history: Annotated[Path, typer.Argument(help="Bookings or snapshots, as CSV, TSV or xlsx.")],
    capacity: Annotated[int, typer.Option(min=1, help="Seats on the flight.")],
    out: Annotated[Path, typer.Option(help="The scenario file to write.")],
    start: flags.Start = None,
    end: flags.End = None,
    as_of: flags.AsOf = None,
    horizon_days: flags.HorizonDays = None,
    bump_cost: flags.BumpCost = None,
    overbooking: Annotated[bool, typer.Option(help="Whether bookings may exceed seats.")] = True,
    fares: flags.Fares = None,
    cancel_fees: flags.CancelFees = None,
    curve_periods: Annotated[
        int | None,
        typer.Option(help="Periods in each booking curve. The default follows the data."),
    ] = None,
    closures: flags.ClosuresFile = None,
    market_share: flags.MarketShare = None,
    as_json: flags.AsJson = False,
    *,
    table: TableFlags,
) -> None:
    """Estimate a scenario from a history of bookings."""
    from smdp_jax.revenue.reports import fit_report
    from smdp_jax.revenue.workflows.fit_history import fit_scenario

    refuse_overwrite([out], [history, closures])
    result = fit_scenario(
        history,
        capacity,
        start=start,
        end=end,
        as_of=as_of,
        horizon_days=horizon_days,
        bump_cost=bump_cost,
        overbooking=overbooking,
        fares=flags.parse_amounts("--fare", fares),
        cancel_fees=flags.parse_amounts("--cancel-fee", cancel_fees),
        curve_periods=curve_periods,
        closures=closures,
        market_share=market_share,
        **table.parse(),
    )
    write_text(out, result.text())
    if as_json:
        terminal.print_json(fit_report.build_json(result, out), result.reading)
    else:
        terminal.print_text(fit_report.build_text(result, out), result.reading, out)


def replay(
    policy: Annotated[Path, typer.Argument(help="A policy file, as `solve --out` writes.")],
    history: Annotated[Path, typer.Argument(help="A row for each request, as CSV, TSV or xlsx.")],
    decisions: Annotated[
        Path | None, typer.Option(help="Write the input's rows plus `accepted` to this CSV.")
    ] = None,
    start: flags.Start = None,
    end: flags.End = None,
    as_of: flags.AsOf = None,
    skip_bad_rows: flags.SkipBadRows = False,
    as_json: flags.AsJson = False,
    *,
    table: TableFlags,
) -> None:
    """Run a policy over recorded requests, beside first-come-first-served, EMSR-b and hindsight."""
    from smdp_jax.revenue.reports.backtest_report import build_replay_json, build_replay_text
    from smdp_jax.revenue.simulation.saved_policy import SavedPolicy
    from smdp_jax.revenue.workflows import replay_policy
    from smdp_jax.storage.policy_file import load_policy

    refuse_overwrite([decisions], [policy, history])
    saved = load_policy(policy)
    if not isinstance(saved, SavedPolicy):
        raise InputError(f"{policy} is not for a scenario: give a policy that `solve --out` wrote")
    result = replay_policy.replay(
        saved,
        history,
        start=start,
        end=end,
        as_of=as_of,
        decisions=decisions,
        skip_bad_rows=skip_bad_rows,
        **table.parse(),
    )
    if as_json:
        terminal.print_json(build_replay_json(result, saved.method), result.reading)
    else:
        terminal.print_text(build_replay_text(result, saved.method), result.reading, decisions)
