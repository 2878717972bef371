"""A booking system in plain Python that runs on the CSV files of `solve --out`.

`python -m experiments.revenue.control_tables FOLDER` compares it with each policy in that folder.
"""

import collections
import csv
import json
import sys
from pathlib import Path
from typing import Any

import jax
import numpy as np

import smdp_jax as sj
from smdp_jax.revenue.simulation.simulator import make_simulator
from smdp_jax.storage.csv_output import unescape_formula
from smdp_jax.training.rollout import follow_policy

Booking = tuple[str, float]  # the class, and the days before departure at its sale


def read_rows(path: Path) -> list[dict[str, Any]]:
    def value(column: str, cell: str) -> Any:
        if column in ("class", "leg"):
            return unescape_formula(cell)
        return float(cell) if cell else None

    with open(path, encoding="utf-8", newline="") as stream:
        return [{k: value(k, cell) for k, cell in row.items()} for row in csv.DictReader(stream)]


class BookingSystem:
    """Applies one table by the rules of docs/reports.md."""

    def __init__(self, table: Path, scenario: sj.Scenario, preset: str = "default") -> None:
        self.method, self.kind, _ = table.name.split(".")
        self.overbooking, self.preset = scenario.overbooking, preset
        self.capacity = dict(zip(scenario.leg_names or [None], scenario.capacity, strict=True))
        self.classes, self.legs = {}, collections.defaultdict(list)
        for row in read_rows(table.with_name("net-fares.csv")):
            self.classes[row["class"]] = row
            self.legs[row["class"]].append(row.get("leg"))
        self.periods: Any = collections.defaultdict(lambda: collections.defaultdict(list))
        for row in read_rows(table):
            owner = row.get("class", row.get("leg"))
            self.periods[owner][row["days_before"], row["until_days_before"]].append(row)

    def sells(self, name: str, days: float, live: list[Booking]) -> bool:
        on = {leg: [b for b in live if leg in self.legs[b[0]]] for leg in self.legs[name]}
        if not self.overbooking and any(len(on[leg]) >= self.capacity[leg] for leg in on):
            return False
        chance = self.classes[name]["seat_probability"]
        if self.kind == "bid-prices":
            whole, cost = not self.overbooking and self.method != "dlp", 0.0
            for leg, bookings in on.items():
                rows = self.rows(leg, days)
                sold = len(bookings) if whole else self.seats_sold(bookings, days)
                cost += np.interp(
                    sold, *([r[c] for r in rows] for c in ("seats_sold", "bid_price"))
                )
            return self.classes[name]["net_fare"] >= (1 - 1e-5) * (1 if whole else chance) * cost
        if self.kind == "booking-limits":
            rows = {other: self.rows(other, days)[0] for other in self.classes}
            own = rows[name]
            minded = [row for row in rows.values() if row["rank"] <= own["rank"]]
            return all(
                row["booking_limit"] is None
                or sum(rows[sold]["rank"] >= row["rank"] for sold, _ in live) < row["booking_limit"]
                for row in ([own] if self.preset == "paper" else minded)
            )
        load, measure = self.seats_sold(live, days), "seats_sold"
        if self.kind == "protection-levels":
            held = self.rows(name, days)[0]["protected_seats"]
            return held is None or sum(self.capacity.values()) - load - chance / 2 >= held
        if self.preset == "paper":
            load, measure = sum(self.classes[sold]["fare"] for sold, _ in live), "fares_sold"
        return any(
            row[f"{measure}_from"] <= load < (row[f"{measure}_under"] or np.inf)
            for row in self.rows(name, days)
        )

    def rows(self, owner: str | None, days: float) -> list[dict[str, Any]]:
        periods = self.periods[owner].items()
        return next((rows for (start, end), rows in periods if start >= days > end), [])

    def seats_sold(self, bookings: list[Booking], days: float) -> float:
        rows = ((self.classes[name], sold_at) for name, sold_at in bookings)
        return sum(
            row["seat_probability"] / (1 - row["cancel_probability"] * (1 - days / sold_at))
            for row, sold_at in rows
        )


def simulate(scenario: sj.Scenario, policy: Any, flights: int) -> Any:
    """The requests of fresh flights, and what the policy did with them."""
    process = make_simulator(scenario, policy.view)

    def one(key: jax.Array) -> Any:
        requests = process.draw(key)
        return requests, follow_policy(process, policy, (), requests)

    return jax.device_get(jax.jit(jax.vmap(one))(jax.random.split(jax.random.key(99), flights)))


def answers(system: BookingSystem, names: Any, requests: Any, actions: Any = None) -> np.ndarray:
    """The system's answer at each step of one flight, after its own sales or after `actions`."""
    found = np.zeros(len(requests.days) - 1, int)
    sales = found if actions is None else actions
    for step in np.flatnonzero(requests.product >= 0):
        live = [
            (names[requests.product[sale]], float(requests.days[sale]))
            for sale in np.flatnonzero(sales[:step])
            if not 0 < requests.cancel_step[sale] <= step
        ]
        found[step] = system.sells(names[requests.product[step]], float(requests.days[step]), live)
    return found


def revenue(scenario: sj.Scenario, requests: Any, sales: np.ndarray) -> float:
    sold = np.flatnonzero(sales)
    product = requests.product[sold]
    kept = np.where(requests.cancel_step[sold], scenario.cancel_fee[product], requests.fare[sold])
    bumped = np.maximum(requests.shows[sold] @ scenario.uses[product] - scenario.capacity, 0)
    return kept.sum() - bumped @ scenario.bump_cost


def main(folder: Path, flights: int = 200) -> None:
    results = json.loads((folder / "results.json").read_text())
    print("| Method | Same answer | Revenue of the table against the policy |\n|---|---|---|")
    for row in filter(lambda row: row["controls"], results["results"]):
        saved = sj.load_policy(folder / Path(row["policy"]).name)
        scenario, names = saved.scenario, saved.scenario.class_names
        system = BookingSystem(folder / Path(row["controls"]).name, scenario, results["preset"])
        drawn, blocks = simulate(scenario, saved.policy, flights)
        differ, extra = 0, []
        for flight, actions in enumerate(blocks.actions):
            requests = type(drawn)(*(column[flight] for column in drawn))
            wrong = np.sum(answers(system, names, requests, actions) != actions)
            own = answers(system, names, requests) if wrong else actions
            differ += wrong
            extra.append(revenue(scenario, requests, own) - blocks.totals.reward[flight])
        same, change = 1 - differ / np.sum(drawn.product >= 0), extra / blocks.totals.reward.mean()
        error = change.std(ddof=1) / np.sqrt(flights)
        print(f"| `{row['method']}` | {same:.2%} | {change.mean():+.2%} ± {error:.2%} |")


if __name__ == "__main__":
    sj.configure_cpu()
    main(Path(sys.argv[1]))
