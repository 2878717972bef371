"""The files that `solve --out` writes."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from smdp_jax.airline.controls.control_tables import KINDS, control_table, short
from smdp_jax.airline.model.scenario import Scenario
from smdp_jax.files.atomic import write_text
from smdp_jax.files.csv_output import write_csv
from smdp_jax.files.policy_file import save_policy
from smdp_jax.report.comparison_page import render_report
from smdp_jax.studies.compare import Comparison

RESULTS, REPORT, NET_FARES, LEGS = "results.json", "report.html", "net-fares.csv", "leg-loads.csv"


def possible_files(folder: Path, methods: Sequence[str]) -> list[Path]:
    endings = ("policy", *(f"{kind}.csv" for kind in KINDS))
    names = [f"{method}.{ending}" for method in methods for ending in endings]
    return [folder / name for name in (RESULTS, REPORT, NET_FARES, LEGS, *names)]


def write_results(folder: Path, comparison: Comparison, figures: dict[str, Any]) -> None:
    """Write every file, those that took longest to earn first, and add the paths to `figures`."""
    pairs = list(zip(comparison.results, figures["results"], strict=True))
    for result, row in pairs:
        row["policy"] = str(folder / f"{result.method}.policy")
        save_policy(row["policy"], result.policy, result.method)
    tables = {}
    for result, row in pairs:
        row["controls"] = None
        if table := control_table(result.policy):
            row["controls"] = str(folder / f"{result.method}.{table.kind}.csv")
            write_csv(row["controls"], table.header, table.rows)
            tables[result.method] = table
    write_net_fares(folder / NET_FARES, comparison.scenario)
    if comparison.scenario.is_network:
        _write_legs(folder / LEGS, figures["results"])
    figures["report"] = str(folder / REPORT) if pairs else None
    write_text(folder / RESULTS, json.dumps(figures, indent=2))
    if pairs:
        write_text(folder / REPORT, render_report(comparison, figures, tables))


def write_net_fares(path: Path, scenario: Scenario) -> None:
    """A row for each class or, on a network, for each leg of each product."""
    columns = ("fare", "net_fare", "seat_probability", "cancel_probability")
    numbers = zip(*(getattr(scenario, column) for column in columns), strict=True)
    rows = (
        (name, *scenario.leg_names[leg : leg + 1], *map(short, own))
        for name, uses, own in zip(scenario.class_names, scenario.uses, numbers, strict=True)
        for leg in uses.nonzero()[0]
    )
    write_csv(path, ("class", *(["leg"] if scenario.is_network else []), *columns), rows)


def _write_legs(path: Path, results: list[dict[str, Any]]) -> None:
    columns = ("load_factor", "denied_per_flight", "opening_bid_price")
    rows = (
        (row["method"], leg["name"], *(leg[name] and short(leg[name]) for name in columns))
        for row in results
        for leg in row["legs"]
    )
    write_csv(path, ("method", "leg", *columns), rows)
