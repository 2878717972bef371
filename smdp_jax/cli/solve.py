"""The `solve` command."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from smdp_jax.cli import methods as choices
from smdp_jax.cli import table_options as options
from smdp_jax.cli.comparison import compare, summary
from smdp_jax.cli.output import Json, Seed, amount, print_json, print_table, say
from smdp_jax.core.errors import RunError, check_choice, check_count, check_number
from smdp_jax.files.atomic import write_text
from smdp_jax.files.csv_output import refuse_overwrite
from smdp_jax.files.policy_file import save_policy
from smdp_jax.learners.presets import PRESETS
from smdp_jax.training.evaluate import MAX_FLIGHTS


def solve(
    source: choices.ScenarioSource,
    methods: Annotated[
        str | None,
        typer.Option(
            help=f"Some of {', '.join(choices.FLIGHT_METHODS)}; on a network, of "
            f"{', '.join(choices.NETWORK_METHODS)}. By default all."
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
    capacity: options.Capacity = None,
    horizon_days: options.HorizonDays = None,
    bump_cost: options.BumpCost = None,
    columns: options.Columns = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    as_json: Json = False,
) -> None:
    """Plan or train each method, and compare them all on the same fresh requests."""
    check_choice("--preset", preset, PRESETS)
    check_number("--target", target)
    check_count("--eval-flights", eval_flights or 1, most=MAX_FLIGHTS)
    form = options.table_format(columns, encoding, decimal, sheet)
    scenario = options.load_scenario_or_table(source, capacity, horizon_days, bump_cost, form)
    chosen = choices.choose_methods(scenario, methods)
    if out:
        policies = {method: out / f"{method}.policy" for method in chosen}
        refuse_overwrite([*policies.values(), out / "results.json"], [source])
        out.mkdir(parents=True, exist_ok=True)

    comparison = compare(scenario, chosen, seed, preset, flights, eval_flights, target)
    figures = summary(comparison)
    if out:
        for result, row in zip(comparison.results, figures["results"], strict=True):
            save_policy(policies[result.method], result.policy, result.method)
            row["policy"] = str(policies[result.method])
        write_text(out / "results.json", json.dumps(figures, indent=2))
    if as_json:
        print_json(figures)
    elif comparison.results:
        _print_revenue(figures)
        _print_risk(figures)
        if scenario.is_network:
            _print_legs(figures["results"])
        if out:
            say(f"\nWrote the policies and results to {out}")
    if comparison.failures:
        raise RunError("; ".join(f"{name}: {why}" for name, why in comparison.failures.items()))


def _print_revenue(figures: dict[str, Any]) -> None:
    flight, day = figures["bound_per_flight"], figures["bound_per_day"]
    rows = [
        (
            row["method"],
            amount(row["revenue_per_flight"], flight),
            amount(row["revenue_per_day"], day),
            amount(row["stderr_per_day"], day),
            _share(row["gain_over_baseline"], "+.2%"),
            _share(row["share_of_bound"], ".2%"),
            _share(row["load_factor"], ".1%"),
            f"{row['denied_per_flight']:.2f}",
        )
        for row in figures["results"]
    ]
    gain = f"over {figures['baseline']}" if figures["baseline"] else "gain"
    print_table(
        f"{figures['scenario']}: revenue on the same {figures['evaluation_flights']:,} flights\n",
        ("method", "a flight", "a day", "± s.e.", gain, "of bound", "load", "denied"),
        [*rows, ("upper bound", amount(flight, flight), amount(day, day))],
    )
    say(f"\nThe bound: {figures['bound_kind']}.")


def _print_risk(figures: dict[str, Any]) -> None:
    scale = figures["bound_per_flight"]

    def cell(name: str, estimate: dict[str, float]) -> str:
        value, reach = estimate["value"], (estimate["high"] - estimate["low"]) / 2
        if name in ("below_target", "bump_chance"):
            return f"{100 * value:.1f}±{reach:.1%}"
        return f"{amount(value, scale)}±{amount(reach, scale)}"

    under = f"under {amount(figures['revenue_target'], scale)}"
    print_table(
        "\nRisk of one flight, with 95% intervals\n",
        ("method", "deviation", "5% VaR", "worst 5%", under, "any bump"),
        [
            (row["method"], *map(cell, row["risk"], row["risk"].values()))
            for row in figures["results"]
        ],
    )


def _print_legs(results: list[dict[str, Any]]) -> None:
    by_leg = zip(*(row["legs"] for row in results), strict=True)
    print_table(
        "\nLoad factor of each leg\n",
        ("leg", *(row["method"] for row in results)),
        [(legs[0]["name"], *(f"{leg['load_factor']:.1%}" for leg in legs)) for legs in by_leg],
    )


def _share(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)
