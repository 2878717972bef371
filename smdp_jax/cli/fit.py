"""The `fit` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from smdp_jax.cli import table_options as options
from smdp_jax.cli.output import Json, print_json, print_table, say
from smdp_jax.storage.atomic import write_text
from smdp_jax.storage.csv_output import refuse_overwrite

if TYPE_CHECKING:
    from smdp_jax.revenue.workflows.fit_history import ScenarioFit


@options.reads_table
def fit(
    history: Annotated[Path, typer.Argument(help="Bookings or snapshots, as CSV, TSV or xlsx.")],
    capacity: Annotated[int, typer.Option(min=1, help="Seats on the flight.")],
    out: Annotated[Path, typer.Option(help="The scenario file to write.")],
    start: options.Start = None,
    end: options.End = None,
    as_of: options.AsOf = None,
    horizon_days: options.HorizonDays = None,
    bump_cost: options.BumpCost = None,
    overbooking: Annotated[bool, typer.Option(help="Whether bookings may exceed seats.")] = True,
    fare: options.Fares = None,
    cancel_fee: options.CancelFees = None,
    curve_periods: Annotated[
        int | None,
        typer.Option(help="Periods in each booking curve. The default follows the data."),
    ] = None,
    closures: options.Closures = None,
    market_share: options.MarketShare = None,
    as_json: Json = False,
    *,
    form: options.Form,
) -> None:
    """Estimate a scenario from a history of bookings."""
    from smdp_jax.revenue.scenario.scenario import scenario_to_dict
    from smdp_jax.revenue.workflows.fit_history import fit_scenario

    refuse_overwrite([out], [history, *filter(None, [closures])])
    result = fit_scenario(
        history,
        capacity,
        start=start,
        end=end,
        as_of=as_of,
        horizon_days=horizon_days,
        bump_cost=bump_cost,
        overbooking=overbooking,
        fares=options.amounts("--fare", fare),
        cancel_fees=options.amounts("--cancel-fee", cancel_fee),
        curve_periods=curve_periods,
        closures=closures,
        market_share=market_share,
        **vars(form),
    )
    write_text(out, result.text())
    document = scenario_to_dict(result.scenario)
    with options.beside(out, as_json):
        options.show_reading(result.reading, as_json)
        if not as_json:
            _show(result, document, out)
            return
    set_aside = [entry.summary() for entry in result.set_aside]
    plain = {"scenario": str(out), "set_aside": set_aside, "reading": result.reading._asdict()}
    print_json(result._asdict() | plain | document)


def _spread(entry: dict[str, Any]) -> str:
    return f"{entry['demand_sd']:,.2f}" if entry["demand_sd"] else "Poisson"


def _show(result: "ScenarioFit", document: dict[str, Any], out: Path) -> None:
    (segment,) = document.get("segments", [None])
    print_table(
        f"{result.requests:,} requests for {result.flights:,} departures",
        ("class", "fare", "demand", "weight" if segment else "own spread", "cancel", "no-show"),
        [
            (
                entry["name"],
                f"{entry['fare']:,.2f}",
                f"{demand:,.2f}",
                f"{segment['weights'][entry['name']]:.4g}" if segment else _spread(entry),
                f"{entry['cancel_probability']:.1%}",
                f"{entry['no_show_probability']:.1%}",
            )
            for entry, demand in zip(document["classes"], result.scenario.demand, strict=True)
        ],
    )
    if segment:
        say(
            f"{segment['demand']:,.1f} customers a departure choose by these weights, beside 1 for "
            "buying nothing. A class's demand is its sales if all are open."
        )
        say(f"Log-likelihood of the classes bought: {result.log_likelihood:,.2f}")
    say(f"Spread common to all classes: {document['demand_cv']:.0%}")
    say("Assumed:")
    for assumption in result.assumptions:
        say(f"- {assumption}")
    say("Set aside:" if result.set_aside else "No row was set aside.")
    for entry in result.set_aside:
        say(f"- {entry}")
    say(f"Wrote {out}")
