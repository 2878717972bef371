"""The commands that compare methods on one scenario: `solve` and `frontier`."""

from pathlib import Path
from typing import Annotated

import typer

from smdp_jax.base.argument_checks import check_choice, check_number
from smdp_jax.base.errors import InputError, RunError, warn
from smdp_jax.cli import flags
from smdp_jax.cli.flag_groups import TableFlags
from smdp_jax.revenue.reports import terminal
from smdp_jax.revenue.workflows.method_names import (
    FLIGHT_METHODS,
    NETWORK_METHODS,
    RISK_LEVELS,
    RISK_METHODS,
)
from smdp_jax.storage.csv_output import refuse_overwrite

_DEFAULT_LEVELS = ",".join(f"{level:g}" for level in RISK_LEVELS)


def solve(
    source: flags.ScenarioSource,
    methods: Annotated[
        str | None,
        typer.Option(
            help=f"Some of {', '.join(FLIGHT_METHODS)}; on a network, of "
            f"{', '.join(NETWORK_METHODS)}. By default all."
        ),
    ] = None,
    seed: flags.Seed = 0,
    out: Annotated[
        Path | None, typer.Option(help="A folder for the policies, their controls and a report.")
    ] = None,
    preset: flags.PresetName = "default",
    flights: flags.TrainingFlights = None,
    eval_flights: flags.EvaluationFlights = None,
    target: Annotated[
        float | None,
        typer.Option(help="A flight's revenue not to fall under. By default 90% of the bound."),
    ] = None,
    capacity: flags.Seats = None,
    horizon_days: flags.HorizonDays = None,
    bump_cost: flags.BumpCost = None,
    as_json: flags.AsJson = False,
    *,
    table: TableFlags,
) -> None:
    """Plan or train each method, and compare them all on the same fresh requests."""
    from smdp_jax.cli.scenario_argument import load_scenario_or_table, recall_fit_warnings
    from smdp_jax.learners.presets import PRESETS
    from smdp_jax.revenue.reports import comparison_report
    from smdp_jax.revenue.reports.results_folder import list_comparison_files, save_results
    from smdp_jax.revenue.workflows.compare_methods import compare
    from smdp_jax.revenue.workflows.method_runs import choose_methods

    check_choice("--preset", preset, PRESETS)
    check_number("--target", target)
    scenario = load_scenario_or_table(source, capacity, horizon_days, bump_cost, table, as_json)
    chosen = choose_methods(scenario, methods)
    for warning in recall_fit_warnings(source):
        warn(warning)
    if out:  # so that a folder that cannot be used fails before the work
        refuse_overwrite(list_comparison_files(out, chosen), [source])
        out.mkdir(parents=True, exist_ok=True)

    with terminal.progress_bars() as on_progress:
        comparison = compare(
            scenario,
            chosen,
            seed=seed,
            preset=preset,
            flights=flights,
            eval_flights=eval_flights,
            target=target,
            controls=out is not None,
            on_progress=on_progress,
        )
    summary = save_results(out, comparison, terminal.warnings_shown) if out else comparison.figures
    if as_json:
        terminal.print_json(summary)
    elif comparison.results:
        terminal.print_text(comparison_report.build_text(summary, scenario, out))
    if failures := summary["failures"]:
        raise RunError("; ".join(f"{method}: {reason}" for method, reason in failures.items()))


def frontier(
    source: flags.ScenarioSource,
    methods: Annotated[
        str | None,
        typer.Option(help=f"Some of {', '.join(RISK_METHODS)}. By default the first two."),
    ] = None,
    give_up: Annotated[
        float, typer.Option(help="The share of the best revenue that safety may cost.")
    ] = 0.05,
    safest_by: Annotated[
        str,
        typer.Option(help="tail, for the mean of the worst 5%, or sd, for the standard deviation."),
    ] = "tail",
    levels: Annotated[
        str,
        typer.Option(
            help="Risk levels, as risk aversion times the risk-neutral standard deviation."
        ),
    ] = _DEFAULT_LEVELS,
    seed: flags.Seed = 0,
    out: Annotated[
        Path | None, typer.Option(help="A folder for each point's policy, and for the plot.")
    ] = None,
    flights: flags.TrainingFlights = None,
    eval_flights: flags.EvaluationFlights = None,
    capacity: flags.Seats = None,
    horizon_days: flags.HorizonDays = None,
    bump_cost: flags.BumpCost = None,
    as_json: flags.AsJson = False,
    *,
    table: TableFlags,
) -> None:
    """Trade a flight's revenue against its risk, and pick the safest policy that costs little."""
    from smdp_jax.cli.scenario_argument import load_scenario_or_table
    from smdp_jax.revenue.reports import frontier_report
    from smdp_jax.revenue.reports.results_folder import list_frontier_files, save_results
    from smdp_jax.revenue.workflows import risk_frontier

    check_number("--give-up, a share such as 0.05,", give_up, most=1)
    check_choice("--safest-by", safest_by, ("tail", "sd"))
    scenario = load_scenario_or_table(source, capacity, horizon_days, bump_cost, table, as_json)
    risk_levels = _parse_levels(levels)
    if out:  # so that a folder that cannot be used fails before the work
        refuse_overwrite(list_frontier_files(out), [source])
        out.mkdir(parents=True, exist_ok=True)

    with terminal.progress_bars() as on_progress:
        result = risk_frontier.frontier(
            scenario,
            methods,
            levels=risk_levels,
            give_up=give_up,
            safest_by=safest_by,
            seed=seed,
            flights=flights,
            eval_flights=eval_flights,
            on_progress=on_progress,
        )
    if out:  # again, since only the result has the names of the policies
        refuse_overwrite(list_frontier_files(out, list(result.policies)), [source])
    summary = save_results(out, result, terminal.warnings_shown) if out else result.figures
    if as_json:
        terminal.print_json(summary)
    else:
        terminal.print_text(frontier_report.build_text(summary, out))


def _parse_levels(text: str) -> list[float]:
    try:
        return [float(level) for level in text.strip(", ").split(",")]
    except ValueError:
        raise InputError(f"--levels {text}: give numbers between commas, such as 0,1,2") from None
