"""The `solve` command."""

from pathlib import Path
from typing import Annotated, Any

import typer

from smdp_jax.base.argument_checks import check_choice, check_number
from smdp_jax.base.errors import RunError, warn
from smdp_jax.cli import method_options as choices
from smdp_jax.cli import table_options as options
from smdp_jax.cli.output import Json, Seed, print_json, print_table, progress, say, warned
from smdp_jax.revenue.reports.text import amount, share
from smdp_jax.revenue.workflows.method_names import FLIGHT_METHODS, NETWORK_METHODS
from smdp_jax.storage.csv_output import refuse_overwrite

_MOST_LEGS_PRINTED = 20


@options.reads_table
def solve(
    source: choices.ScenarioSource,
    methods: Annotated[
        str | None,
        typer.Option(
            help=f"Some of {', '.join(FLIGHT_METHODS)}; on a network, of "
            f"{', '.join(NETWORK_METHODS)}. By default all."
        ),
    ] = None,
    seed: Seed = 0,
    out: Annotated[
        Path | None, typer.Option(help="A folder for the policies, their controls and a report.")
    ] = None,
    preset: choices.Preset = "default",
    flights: choices.TrainingFlights = None,
    eval_flights: choices.EvaluationFlights = None,
    target: Annotated[
        float | None,
        typer.Option(help="A flight's revenue not to fall under. By default 90% of the bound."),
    ] = None,
    capacity: options.Seats = None,
    horizon_days: options.HorizonDays = None,
    bump_cost: options.BumpCost = None,
    as_json: Json = False,
    *,
    form: options.Form,
) -> None:
    """Plan or train each method, and compare them all on the same fresh requests."""
    from smdp_jax.cli.scenario_source import fit_warnings, load_scenario_or_table
    from smdp_jax.learners.presets import PRESETS
    from smdp_jax.revenue.reports.result_tables import risk_table
    from smdp_jax.revenue.reports.results_folder import possible_files, save_results
    from smdp_jax.revenue.workflows.compare_methods import compare
    from smdp_jax.revenue.workflows.method_runs import choose_methods

    check_choice("--preset", preset, PRESETS)
    check_number("--target", target)
    scenario = load_scenario_or_table(source, capacity, horizon_days, bump_cost, form, as_json)
    chosen = choose_methods(scenario, methods)
    for warning in fit_warnings(source):
        warn(warning)
    if out:
        refuse_overwrite(possible_files(out, chosen), [source])
        out.mkdir(parents=True, exist_ok=True)

    with progress() as bars:
        comparison = compare(
            scenario,
            chosen,
            seed=seed,
            preset=preset,
            flights=flights,
            eval_flights=eval_flights,
            target=target,
            controls=bool(out),
            on_progress=bars,
        )
    figures = save_results(out, comparison, warned) if out else comparison.figures
    if as_json:
        print_json(figures)
    elif comparison.results:
        _print_revenue(figures, float(scenario.horizon_days))
        print_table("\nRisk of one flight, with 95% intervals\n", *risk_table(figures))
        if scenario.is_network:
            _print_legs(figures, len(scenario.leg_names))
        if out:
            say(f"\nWrote the policies and their controls to {out}. Open {figures['report']}")
    if failures := figures["failures"]:
        raise RunError("; ".join(f"{name}: {why}" for name, why in failures.items()))


def _print_revenue(figures: dict[str, Any], horizon: float) -> None:
    flight, day = figures["bound_per_flight"], figures["bound_per_day"]
    rows = [
        (
            row["method"],
            amount(row["revenue_per_flight"], flight),
            amount(row["stderr_per_flight"], flight),
            amount(row["revenue_per_day"], day),
            share(row["gain_over_baseline"], "+.2%"),
            share(row["share_of_bound"], ".2%"),
            share(row["load_factor"], ".1%"),
            f"{row['denied_per_flight']:.2f}",
        )
        for row in figures["results"]
    ]
    divided = f"÷ {horizon:g} days"
    gain = f"over {figures['baseline']}" if figures["baseline"] else "gain"
    print_table(
        f"{figures['scenario']}: revenue on the same {figures['evaluation_flights']:,} flights\n",
        ("method", "a flight", "± s.e.", divided, gain, "of bound", "load", "denied"),
        [*rows, ("upper bound", amount(flight, flight), "", amount(day, day))],
    )
    say(f"\nThe bound: {figures['bound_kind']}.")
    if found := figures.get("ignoring_choice"):
        cost, error = (amount(found[key], flight) for key in ("cost_per_flight", "cost_stderr"))
        say(
            f"Ignoring choice would cost {cost} ± {error} a flight ({found['cost_share']:.2%}): "
            f"{found['against']}, less a {found['method']} that expects refused customers to leave."
        )


def _print_legs(figures: dict[str, Any], legs: int) -> None:
    from smdp_jax.revenue.reports.result_tables import leg_table

    title = "\nLoad factor of each leg @ its bid price when sales open\n"
    print_table(title, *leg_table(figures, _MOST_LEGS_PRINTED))
    if legs > _MOST_LEGS_PRINTED:
        say(f"\nThese are the {_MOST_LEGS_PRINTED} fullest. --json and --out give all {legs}.")
