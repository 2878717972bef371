"""The `limits` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from smdp_jax.cli import table_options as options
from smdp_jax.cli.output import Json, print_json, print_table, say
from smdp_jax.storage.csv_output import refuse_overwrite

if TYPE_CHECKING:
    from smdp_jax.revenue.workflows.fare_table_limits import FareTableLimits

_MOST_PRINTED = 40


@options.reads_table
def limits(
    table: Annotated[Path, typer.Argument(help="Fares and demand, as CSV, TSV or xlsx.")],
    capacity: options.Seats = None,
    method: Annotated[
        str, typer.Option(help="emsr-a, emsr-b, optimal, or littlewood for two classes.")
    ] = "emsr-b",
    distribution: Annotated[
        str | None,
        typer.Option(help="normal or poisson. The default is normal if deviations are given."),
    ] = None,
    bump_cost: options.BumpCost = None,
    show_probability: Annotated[
        float | None,
        typer.Option(help="The chance that a booking is flown, in place of the table's."),
    ] = None,
    buy_down: Annotated[
        bool,
        typer.Option(
            "--buy-down", help="Everyone buys the cheapest open class: use marginal fares."
        ),
    ] = False,
    out: Annotated[Path | None, typer.Option(help="Also write the limits to this CSV.")] = None,
    as_json: Json = False,
    *,
    form: options.Form,
) -> None:
    """Static nested booking limits from a table of fares and demand."""
    from smdp_jax.revenue.workflows import fare_table_limits as study

    refuse_overwrite([out], [table])
    result = study.limits(
        table,
        options.seats(capacity),
        method=method,
        distribution=distribution,
        bump_cost=bump_cost,
        show_probability=show_probability,
        buy_down=buy_down,
        **vars(form),
    )
    if out:
        result.save(out)
    with options.beside(out, as_json):
        options.show_reading(result.reading, as_json)
        if as_json:
            print_json(_document(result))
        else:
            _show(result)


def _document(result: "FareTableLimits") -> dict[str, Any]:
    from smdp_jax.revenue.workflows.fare_table_limits import CLASS_KEYS

    departures: list[dict[str, Any]] = [
        {
            "label": " ".join(each.label.values()),
            "where": each.label,
            "distribution": each.distribution,
            "capacity": each.capacity,
            "overbooking_limit": each.overbooking_limit,
            "classes": [dict(zip(CLASS_KEYS, row, strict=True)) for row in each.rows()],
        }
        for each in result.departures
    ]
    for entry, each in zip(departures, result.departures, strict=True):
        if each.marginal_fare is not None:
            for row, fare in zip(entry["classes"], each.marginal_fare.tolist(), strict=True):
                row["marginal_fare"] = fare
    summary = {"method": result.method, "reading": result.reading._asdict()}
    return summary | ({"departures": departures} if departures[1:] else departures[0])


def _show(result: "FareTableLimits") -> None:
    for number, each in enumerate(result.departures[:_MOST_PRINTED]):
        label = "\n" * (number > 0) + f"{' '.join(each.label.values())}: " * bool(each.label)
        print_table(
            f"{label}{result.method}, {each.distribution} demand, {each.capacity:,} seats",
            ("class", "fare", "booking limit", "protection"),
            [
                (name, f"{fare:,.2f}", f"{limit:,}", "" if held is None else f"{held:,.2f}")
                for name, fare, limit, held in each.rows()
            ],
        )
        if each.marginal_fare is not None:
            fares = (f"{fare:,.2f}" if fare else "never open" for fare in each.marginal_fare)
            say(f"Marginal fares, dearest class first: {'; '.join(fares)}.")
        if (bookings := each.overbooking_limit) > each.capacity:
            say(f"Overbooked: up to {bookings:,} bookings for {each.capacity:,} seats.")
    if (count := len(result.departures)) > _MOST_PRINTED:
        say(f"\nThese are the first {_MOST_PRINTED}. --out and --json give all {count:,}.")
    say("A limit caps its class and all cheaper ones; protection is for it and all dearer ones.")
