"""What `fit` shows: the classes that it estimated, what it assumed, and what it set aside."""

from pathlib import Path

from smdp_jax.base.host_types import JsonObject
from smdp_jax.revenue.bookings.vocabulary import choose_words
from smdp_jax.revenue.reports.formatting import (
    Printout,
    ReportColumn,
    format_each,
    select_columns,
)
from smdp_jax.revenue.scenario.scenario import scenario_to_dict
from smdp_jax.revenue.workflows.fit_history import ScenarioFit


def build_text(fit: ScenarioFit, scenario_file: Path) -> Printout:
    """Return the table of classes, and the account under it."""
    words, document = choose_words(fit.lodging), scenario_to_dict(fit.scenario)
    (segment,) = document.get("segments", [None])  # a fitted choice model has one segment
    printout: Printout = [
        f"{fit.requests:,} requests for {fit.flights:,} {words.departure}s",
        select_columns(_build_columns(fit, document["classes"], segment), "terminal"),
    ]
    if segment:
        printout += [
            f"{segment['demand']:,.1f} customers a {words.departure} choose by these weights, "
            f"beside 1 for buying nothing. A {words.fare_class}'s demand is its sales if all are "
            "open.",
            f"Log-likelihood of the {words.fare_classes} bought: {fit.log_likelihood:,.2f}",
        ]
    return [
        *printout,
        f"Standard deviation of demand common to all {words.fare_classes}: "
        f"{document['demand_cv']:.0%}",
        "Assumed:",
        *(f"- {assumption}" for assumption in fit.assumptions),
        "Set aside:" if fit.set_aside else "No row was set aside.",
        *(f"- {entry}" for entry in fit.set_aside),
        f"Wrote {scenario_file}",
    ]


def build_json(fit: ScenarioFit, scenario_file: Path) -> JsonObject:
    """Return what `fit --json` prints: the account of the fit, and the scenario file's keys."""
    account = {
        "scenario": str(scenario_file),
        "flights": fit.flights,
        "requests": fit.requests,
        "columns": fit.columns,
        "assumptions": fit.assumptions,
        "set_aside": [entry.summary() for entry in fit.set_aside],
        "warnings": fit.warnings,
        "reading": fit.reading._asdict(),
        "log_likelihood": fit.log_likelihood,
    }
    return account | scenario_to_dict(fit.scenario)


def _build_columns(
    fit: ScenarioFit, classes: list[JsonObject], segment: JsonObject | None
) -> list[ReportColumn]:
    words = choose_words(fit.lodging)
    names = [entry["name"] for entry in classes]
    if segment:
        model = ReportColumn("weight", [f"{segment['weights'][name]:.4g}" for name in names])
    else:
        deviations = (entry["demand_sd"] for entry in classes)
        model = ReportColumn("own sd", [f"{sd:,.2f}" if sd else "Poisson" for sd in deviations])
    return [
        ReportColumn(words.fare_class, names),
        ReportColumn(words.fare, [f"{entry['fare']:,.2f}" for entry in classes]),
        ReportColumn("demand", format_each(fit.scenario.demand, ",.2f")),
        model,
        ReportColumn("cancel", [f"{entry['cancel_probability']:.1%}" for entry in classes]),
        ReportColumn("no-show", [f"{entry['no_show_probability']:.1%}" for entry in classes]),
    ]
