"""The files that `solve --out` and `frontier --out` write."""

import copy
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import PathLike
from smdp_jax.plotting import save_plot
from smdp_jax.revenue.policies.control_tables import CONTROL_TABLE_KINDS, round_for_table
from smdp_jax.revenue.reports.comparison_page import render_report
from smdp_jax.revenue.reports.frontier_plot import frontier_plot
from smdp_jax.revenue.scenario.scenario import Scenario
from smdp_jax.revenue.workflows.compare_methods import Comparison
from smdp_jax.revenue.workflows.risk_frontier import Frontier
from smdp_jax.storage.atomic import replace_together, write_text
from smdp_jax.storage.csv_output import write_csv
from smdp_jax.storage.policy_file import save_policy

RESULTS, REPORT, NET_FARES, LEGS = "results.json", "report.html", "net-fares.csv", "leg-loads.csv"
FRONTIER_FILES = "frontier.json", "frontier.png"


def possible_files(folder: Path, methods: Sequence[str]) -> list[Path]:
    endings = ("policy", *(f"{kind}.csv" for kind in CONTROL_TABLE_KINDS))
    names = [f"{method}.{ending}" for method in methods for ending in endings]
    return [folder / name for name in (RESULTS, REPORT, NET_FARES, LEGS, *names)]


@replace_together()
def save_results(
    folder: PathLike, result: Comparison | Frontier, warnings: Sequence[str] = ()
) -> dict[str, Any]:
    """Write what `compare` or `frontier` found, and return its figures with the files' paths.

    `warnings`, such as those of `fit_scenario`, join the figures and head a comparison's report.
    """
    figures = copy.deepcopy(result.figures)
    figures["warnings"] = list(warnings)
    if isinstance(result, Frontier):
        _save_frontier(Path(folder), result, figures)
    else:
        _save_comparison(Path(folder), result, figures)
        if result.results:
            write_text(figures["report"], render_report(result, warnings))
    return figures


def _save_frontier(folder: Path, frontier: Frontier, figures: dict[str, Any]) -> None:
    for row in figures["baselines"] + figures["points"]:  # "safest" is one of these rows
        row["policy"] = str(folder / f"{row['name']}.policy")
        save_policy(row["policy"], frontier.policies[row["name"]], row["name"])
    write_text(folder / FRONTIER_FILES[0], json.dumps(figures, indent=2))
    save_plot(frontier_plot(figures), folder / FRONTIER_FILES[1])


def _save_comparison(folder: Path, comparison: Comparison, figures: dict[str, Any]) -> None:
    if comparison.results and comparison.bookings is None:
        raise InputError("this comparison has no controls to write: leave out controls=False")
    for row in figures["results"]:
        result = comparison.results[row["method"]]
        row["policy"], row["controls"] = str(folder / f"{result.method}.policy"), None
        save_policy(row["policy"], result.policy, result.method)
        if table := result.controls:
            row["controls"] = str(folder / f"{result.method}.{table.kind}.csv")
            write_csv(row["controls"], table.header, table.rows, for_system=True)
    write_net_fares(folder / NET_FARES, comparison.scenario)
    if comparison.scenario.is_network:
        _write_legs(folder / LEGS, figures["results"])
    figures["report"] = str(folder / REPORT) if comparison.results else None
    write_text(folder / RESULTS, json.dumps(figures, indent=2))


def write_net_fares(path: Path, scenario: Scenario) -> None:
    """A row for each class or, on a network, for each leg of each product."""
    columns = ("fare", "net_fare", "seat_probability", "cancel_probability")
    numbers = zip(*(getattr(scenario, column) for column in columns), strict=True)
    rows = (
        (name, *scenario.leg_names[leg : leg + 1], *map(round_for_table, own))
        for name, uses, own in zip(scenario.class_names, scenario.uses, numbers, strict=True)
        for leg in uses.nonzero()[0]
    )
    write_csv(
        path, ("class", *(["leg"] if scenario.is_network else []), *columns), rows, for_system=True
    )


def _write_legs(path: Path, results: list[dict[str, Any]]) -> None:
    columns = ("load_factor", "denied_per_flight", "opening_bid_price")
    rows = (
        (
            row["method"],
            leg["name"],
            *(leg[name] and round_for_table(leg[name]) for name in columns),
        )
        for row in results
        for leg in row["legs"]
    )
    write_csv(path, ("method", "leg", *columns), rows)
