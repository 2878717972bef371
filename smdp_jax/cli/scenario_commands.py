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
            metavar="NAME,NAME",
            help="The methods to compare, such as emsr-b,dp. For one leg they are "
            f"{', '.join(FLIGHT_METHODS)}. For a network they are {', '.join(NETWORK_METHODS)}. "
            "By default all of them.",
        ),
    ] = None,
    seed: flags.Seed = 0,
    out: Annotated[
        Path | None,
        typer.Option(
            help="A folder to write each method's policy and table of controls to, with "
            "report.html. By default nothing is written."
        ),
    ] = None,
    preset: flags.PresetName = "default",
    flights: flags.TrainingFlights = None,
    eval_flights: flags.EvaluationFlights = None,
    target: Annotated[
        float | None,
        typer.Option(
            help="A revenue target for one flight. The table of risk gives the probability of "
            "missing it. By default about 90% of the upper bound."
        ),
    ] = None,
    capacity: flags.Seats = None,
    horizon_days: flags.HorizonDays = None,
    bump_cost: flags.BumpCost = None,
    as_json: flags.AsJson = False,
    *,
    table: TableFlags,
) -> None:
    """Compare seat control methods on a simulated flight or network.

    Plans or trains each method for a scenario, which is a model of one typical departure. It then
    simulates them all on the same requests, and reports their revenue and risk beside an upper
    bound.

    Example: smdp-jax solve gosavi-2007 --methods emsr-b,dp --out results
    """
    from smdp_jax.cli.scenario_argument import load_scenario_or_table, recall_fit_warnings
    from smdp_jax.learners.presets import PRESETS
    from smdp_jax.revenue.reports import comparison_report
    from smdp_jax.revenue.reports.results_folder import list_comparison_files, save_results
    from smdp_jax.revenue.workflows.compare_methods import compare_on_scenario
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
        comparison = compare_on_scenario(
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
        typer.Option(
            metavar="NAME,NAME",
            help=f"The methods to use, from {', '.join(RISK_METHODS)}. By default dp and "
            "neural-ac. A network takes only the neural ones.",
        ),
    ] = None,
    give_up: Annotated[
        float,
        typer.Option(
            help="The share of the best mean revenue that you would give up for less risk. For "
            "example, 0.02 is 2%."
        ),
    ] = 0.05,
    safest_by: Annotated[
        str,
        typer.Option(
            metavar="tail|sd",
            help="What makes a policy the safest: the highest mean revenue over the worst 5% of "
            "flights (tail), or the lowest standard deviation (sd).",
        ),
    ] = "tail",
    levels: Annotated[
        str,
        typer.Option(
            help="The levels of risk aversion to try, separated by commas. A level is the risk "
            "aversion times the standard deviation of revenue under a risk-neutral policy. Level "
            "0 ignores risk."
        ),
    ] = _DEFAULT_LEVELS,
    seed: flags.Seed = 0,
    out: Annotated[
        Path | None,
        typer.Option(
            help="A folder to write each policy to, with frontier.json and the plot frontier.png. "
            "By default nothing is written."
        ),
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
    """Show the trade-off between mean revenue and risk, and pick a safe policy.

    Plans or trains a policy at each level of risk aversion, and simulates them all. Of the policies
    whose mean revenue is within --give-up of the best, it marks the safest.

    Example: smdp-jax frontier late-business --methods dp --give-up 0.02
    """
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
        raise InputError(
            f"--levels {text}: give numbers separated by commas, such as 0,1,2"
        ) from None
