"""The `frontier` command."""

from pathlib import Path
from typing import Annotated, Any

import typer

from smdp_jax.base.argument_checks import check_choice, check_number
from smdp_jax.base.errors import InputError
from smdp_jax.cli import method_options as choices
from smdp_jax.cli import table_options as options
from smdp_jax.cli.output import Json, Seed, print_json, print_table, progress, say, warned
from smdp_jax.revenue.reports.text import amount
from smdp_jax.revenue.workflows.method_names import RISK_LEVELS, RISK_METHODS
from smdp_jax.storage.csv_output import refuse_overwrite

_DEFAULT_LEVELS = ",".join(f"{level:g}" for level in RISK_LEVELS)


@options.reads_table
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
    capacity: options.Seats = None,
    horizon_days: options.HorizonDays = None,
    bump_cost: options.BumpCost = None,
    as_json: Json = False,
    *,
    form: options.Form,
) -> None:
    """Trade a flight's revenue against its risk, and pick the safest policy that is worth it."""
    from smdp_jax.cli.scenario_source import load_scenario_or_table
    from smdp_jax.revenue.reports.results_folder import FRONTIER_FILES, save_results
    from smdp_jax.revenue.workflows import risk_frontier as study

    check_number("--give-up, a share such as 0.05,", give_up, most=1)
    check_choice("--safest-by", safest_by, ("tail", "sd"))
    scenario = load_scenario_or_table(source, capacity, horizon_days, bump_cost, form, as_json)
    try:
        risk_levels = [float(level) for level in levels.strip(", ").split(",")]
    except ValueError:
        raise InputError(f"--levels {levels}: give numbers between commas, such as 0,1,2") from None
    if out:
        refuse_overwrite([out / name for name in FRONTIER_FILES], [source])
        out.mkdir(parents=True, exist_ok=True)

    with progress() as bars:
        result = study.frontier(
            scenario,
            methods,
            levels=risk_levels,
            give_up=give_up,
            safest_by=safest_by,
            seed=seed,
            flights=flights,
            eval_flights=eval_flights,
            on_progress=bars,
        )
    if out:
        refuse_overwrite([out / f"{name}.policy" for name in result.policies], [source])
    figures = save_results(out, result, warned) if out else result.figures
    if as_json:
        print_json(figures)
    else:
        _print_frontier(figures, out)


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
