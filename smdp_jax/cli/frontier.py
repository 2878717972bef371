"""The `frontier` command."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from smdp_jax.cli import methods as choices
from smdp_jax.cli import table_options as options
from smdp_jax.cli.output import Json, Seed, amount, print_json, print_table, say
from smdp_jax.cli.scenario_source import load_scenario_or_table
from smdp_jax.core.errors import InputError, check_choice, check_count, check_number
from smdp_jax.files.atomic import write_text
from smdp_jax.files.csv_output import refuse_overwrite
from smdp_jax.files.policy_file import save_policy
from smdp_jax.report.frontier_plot import frontier_plot
from smdp_jax.report.plots import save_plot
from smdp_jax.studies.compare import risk_summary
from smdp_jax.studies.frontier import LEVELS, RISK_METHODS, Point, safest, trace_frontier
from smdp_jax.training.evaluate import MAX_FLIGHTS

_MOST_LEVELS = 100
_DEFAULT_LEVELS = ",".join(f"{level:g}" for level in LEVELS)


def frontier(
    source: choices.ScenarioSource,
    methods: Annotated[
        str | None,
        typer.Option(help=f"Some of {', '.join(RISK_METHODS)}. By default the first two."),
    ] = None,
    give_up: Annotated[
        float, typer.Option(help="The share of the best revenue that safety may cost.")
    ] = 0.05,
    safest_by: Annotated[
        str, typer.Option(help="tail, for the mean of the worst 5%, or sd, for the spread.")
    ] = "tail",
    levels: Annotated[
        str, typer.Option(help="Risk levels, as risk aversion times the risk-neutral spread.")
    ] = _DEFAULT_LEVELS,
    seed: Seed = 0,
    out: Annotated[
        Path | None, typer.Option(help="A folder for each point's policy, and for the plot.")
    ] = None,
    flights: choices.TrainingFlights = None,
    eval_flights: choices.EvaluationFlights = None,
    capacity: options.Capacity = None,
    horizon_days: options.HorizonDays = None,
    bump_cost: options.BumpCost = None,
    columns: options.Columns = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    as_json: Json = False,
) -> None:
    """Trade a flight's revenue against its risk, and pick the safest policy that is worth it."""
    check_number("--give-up, a share such as 0.05,", give_up, most=1)
    check_choice("--safest-by", safest_by, ("tail", "sd"))
    check_count("--eval-flights", eval_flights or 1, most=MAX_FLIGHTS)
    form = options.table_format(columns, encoding, decimal, sheet)
    scenario = load_scenario_or_table(source, capacity, horizon_days, bump_cost, form)
    chosen, risk_levels = _methods(methods, len(scenario.leg_names) > 1), _levels(levels)
    if out:
        # Any other input has been refused by now, since a policy file is no scenario.
        refuse_overwrite([out / "frontier.json", out / "frontier.png"], [source])
        out.mkdir(parents=True, exist_ok=True)

    count = eval_flights or max(round(choices.evaluation_flights(scenario) // 3, -2), 200)
    baselines, points = trace_frontier(scenario, chosen, risk_levels, seed, flights, count)
    pick = safest([*baselines, *points], give_up, safest_by)
    figures = {
        "format_version": 1,
        "scenario": scenario.name,
        "seed": seed,
        "evaluation_flights": count,
        "give_up": give_up,
        "safest_by": safest_by,
        "baselines": [_figures(point, out) for point in baselines],
        "points": [_figures(point, out) for point in points],
        "safest": _figures(pick, out),
    }
    if out:
        saved = {out / f"{point.name}.policy": point for point in (*baselines, *points)}
        refuse_overwrite(saved, [source])
        for path, point in saved.items():
            save_policy(path, point.policy, point.name)
        write_text(out / "frontier.json", json.dumps(figures, indent=2))
        save_plot(frontier_plot(figures), out / "frontier.png")
    if as_json:
        print_json(figures)
    else:
        _print_frontier(figures, out)


def _methods(listed: str | None, several_legs: bool) -> list[str]:
    possible = [name for name in RISK_METHODS if "neural" in name or not several_legs]
    if listed is None:
        return [name for name in RISK_METHODS[:2] if name in possible]
    return choices.listed_methods(listed, possible, RISK_METHODS)


def _levels(listed: str) -> Sequence[float]:
    try:
        levels = [float(level) for level in listed.strip(", ").split(",")]
    except ValueError:
        raise InputError(f"--levels {listed}: give numbers between commas, such as 0,1,2") from None
    check_number("--levels", levels, most=1e6)
    check_count("the number of --levels", len(levels), most=_MOST_LEVELS)
    return levels


def _figures(point: Point, out: Path | None) -> dict[str, Any]:
    return {
        "method": point.method,
        "name": point.name,
        **point.setting,
        "revenue_per_flight": float(point.reported.mean),
        "stderr_per_flight": float(point.reported.stderr),
        **risk_summary(point.reported, None),
        "policy": out and str(out / f"{point.name}.policy"),
    }


def _print_frontier(figures: dict[str, Any], out: Path | None) -> None:
    rows = figures["baselines"] + figures["points"]
    best = max(row["revenue_per_flight"] for row in rows)

    def cells(row: dict[str, Any]) -> tuple[str, ...]:
        setting = row.get("risk_aversion", row.get("theta"))
        money = row["revenue_per_flight"], row["stderr_per_flight"], row["sd_per_flight"]
        return (
            row["name"] + " *" * (row["name"] == figures["safest"]["name"]),
            "" if setting is None else f"{setting:.3g}",
            *(amount(x, best) for x in (*money, row["risk"]["tail_mean"]["value"])),
            f"{row['revenue_per_flight'] / best:.1%}" if best > 0 else "",
            f"{row['risk']['bump_chance']['value']:.1%}",
        )

    print_table(
        f"{figures['scenario']}: one flight's revenue, over {figures['evaluation_flights']:,}\n",
        ("policy", "aversion", "mean", "± s.e.", "deviation", "worst 5%", "of best", "any bump"),
        map(cells, rows),
    )
    measure = "the best worst 5%" if figures["safest_by"] == "tail" else "the least deviation"
    say(
        f"\n* has {measure} of those within {100 * figures['give_up']:g}% of the best mean, "
        "picked on other flights."
    )
    say(f"Wrote the policies and frontier.png to {out}" if out else "--out saves them, and a plot.")
