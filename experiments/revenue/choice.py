"""The figures of docs/results/choice.md: `python experiments/choice.py PART [SEEDS]`."""

import csv
import dataclasses
import os
import resource
import sys
import tempfile
import time
import warnings
from pathlib import Path

import jax
import numpy as np

import smdp_jax as sj
from experiments.revenue import choice_problems as problems
from experiments.revenue.choice_histories import nested, sell
from smdp_jax.revenue.policies.choice.cdlp import solve_cdlp
from smdp_jax.revenue.scenario.scenario import without_choice


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def spread(shares: list[float]) -> str:
    return f"{np.median(shares):.2%} ({min(shares):.2%})"


def against_the_optimum(scenarios: list[sj.Scenario], plans: list[str], seeds: int) -> None:
    row("problem", "optimum", "bound", "linear program", *plans, "neural-ac (worst)", "s.e.")
    # One name and one structure let the problems share what is compiled.
    alike = scenarios[0].share_structure([dataclasses.replace(each, name="") for each in scenarios])
    for named, scenario in zip(scenarios, alike, strict=True):
        best = problems.Optimum(scenario)
        values = best.revenue, sj.upper_bound(scenario).value, solve_cdlp(scenario).value
        planned = [best.share_of(sj.plan(scenario, method)) for method in plans]
        runs = (sj.train(jax.random.key(seed), scenario, sj.neural_ac()) for seed in range(seeds))
        learned = [best.share_of(run.policy) for run in runs]
        shares = *(f"{share:.2%}" for share, _ in planned), spread([share for share, _ in learned])
        error = max(error for _, error in planned + learned)
        row(named.name, *(f"{value:,.2f}" for value in values), *shares, f"{error:.3%}")


def one_leg(seeds: int) -> None:
    cases = (40, 1), (60, 1), (100, 1), (80, 2)
    against_the_optimum([problems.one_leg(*case) for case in cases], ["dlp", "lagrangian"], seeds)


def parallel(seeds: int) -> None:
    cases = (
        ((18, 30, 24), (1, 5, 5, 1)),
        ((18, 30, 24), (5, 20, 10, 5)),
        ((30, 50, 40), (1, 5, 5, 1)),
    )
    scenarios = [problems.parallel_flights(*case) for case in cases]
    against_the_optimum(scenarios, ["dlp", "lagrangian"], seeds)


def tables(seeds: int) -> None:
    scenario = problems.one_leg(60, 1)
    best = problems.Optimum(scenario)
    for learner in (sj.sm_dcac, sj.sm_disc, sj.sm_ac2):
        runs = (sj.train(jax.random.key(seed), scenario, learner()) for seed in range(seeds))
        row(learner.__name__, spread([best.revenue_of(run.policy) / best.revenue for run in runs]))


def network(seeds: int) -> None:
    scenario, flights = problems.hub(4, 40), 2_048
    print(scenario, sj.upper_bound(scenario))
    policies = {method: sj.plan(scenario, method) for method in ("lagrangian", "dlp")}
    policies["ignoring choice"] = sj.plan(without_choice(scenario), "lagrangian")
    revenues = {}
    for name in (*policies, *range(seeds)):
        policy = policies.get(name) or sj.train(jax.random.key(name), scenario, sj.neural_ac())
        found = sj.evaluate(jax.random.key(100), scenario, policy, flights=flights)
        revenues[name] = np.asarray(found.rewards, float)
        gain = (revenues[name] - revenues["lagrangian"]) / revenues["lagrangian"].mean()
        label = name if name in policies else f"neural-ac, seed {name}"
        row(label, f"{found.mean:,.0f}", f"{gain.mean():+.3%} ± {gain.std() / flights**0.5:.3%}")


def scale(seeds: int) -> None:
    scenario = problems.tangle(20, 200, 100)
    sj.plan(scenario, "lagrangian")
    planned, bound = time.process_time(), sj.upper_bound(scenario).value
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    row(
        scenario,
        f"plan {planned:.0f} s",
        f"with bound {time.process_time():.0f} s",
        f"{memory:.2f} GB",
    )
    row(f"bound {bound:,.0f}", f"linear program {solve_cdlp(scenario).value:,.0f}")


def recovery(seeds: int) -> None:
    fares, demand, weights = {"Y": 400, "M": 250, "Q": 120}, [20, 35, 70], [0.3, 0.7, 2.0]
    curves = [0.1, 0.3, 0.6], [1], [0.5, 0.3, 0.2]
    loyal = [
        {"name": name, "demand": size, "prefers": [name], "booking_curve": curve}
        for name, size, curve in zip(fares, demand, curves, strict=True)
    ]
    tastes = dict(zip(fares, weights, strict=True))
    choosing = [{"name": "all", "demand": 160, "weights": tastes, "booking_curve": [0.2, 0.3, 0.5]}]
    classes = [{"name": name, "fare": fare} for name, fare in fares.items()]
    row("demand_cv", "sales alone", "closures", "closures and market share")
    for demand_cv in (0, 0.3):
        keys = {"capacity": 100, "horizon_days": 60, "overbooking": False, "demand_cv": demand_cv}
        errors = []
        for seed in range(seeds):
            with tempfile.TemporaryDirectory() as folder:
                truth = sj.load_scenario(keys | {"classes": classes, "segments": loyal})
                sales, closures = sell(truth, nested([115, 105, 85]), 600, seed).write(Path(folder))
                fits = [sj.fit_scenario(sales, 100, closures=given) for given in (None, closures)]
                found = [fit.scenario.demand / demand for fit in fits]
                truth = sj.load_scenario(keys | {"classes": classes, "segments": choosing})
                sales, closures = sell(truth, nested([100, 85, 55]), 600, seed).write(Path(folder))
                fit = sj.fit_scenario(sales, 100, closures=closures, market_share=0.75).scenario
            found.append(np.append(fit.segments.weights[0] / weights, fit.segments.demand / 160))
            errors.append([np.abs(ratios - 1).max() for ratios in found])
        row(demand_cv, *(f"{np.median(own):.1%} ({max(own):.1%})" for own in np.transpose(errors)))


def hotel(seeds: int) -> None:
    path = Path(os.environ["SMDP_JAX_DATA"], "choices", "bodea_hotel.csv")
    print(sj.fit_scenario(path, 100, market_share=0.5).log_likelihood)
    with path.open(newline="") as file:
        offers = list(csv.DictReader(file))
    booking = np.unique([int(offer["Booking_ID"]) for offer in offers], return_inverse=True)[1]
    rooms, room = np.unique([offer["Room_Type"] for offer in offers], return_inverse=True)
    bought, totals = np.array([offer["Purchase"] == "1" for offer in offers]), np.zeros(2)
    for fold in range(5):
        held_out = booking % 5 == fold
        with tempfile.NamedTemporaryFile("w", suffix=".csv", newline="") as file:
            writer = csv.DictWriter(file, offers[0])
            writer.writeheader()
            writer.writerows(np.array(offers)[~held_out])
            file.flush()
            fitted = sj.fit_scenario(file.name, 100, market_share=0.5).scenario
        weights = fitted.segments.weights[0, [fitted.class_names.index(name) for name in rooms]]
        for model, own in enumerate((weights, np.bincount(room[bought & ~held_out]))):
            chances = own[room] / np.bincount(booking, own[room])[booking]
            totals[model] += np.log(chances[bought & held_out]).sum()
    row("held out", f"weights {totals[0]:,.2f}", f"sales shares {totals[1]:,.2f}")


if __name__ == "__main__":
    sj.configure_cpu()
    warnings.simplefilter("ignore", sj.InputWarning)
    parts = one_leg, parallel, tables, network, scale, recovery, hotel
    {part.__name__: part for part in parts}[sys.argv[1]](int(sys.argv[2]) if sys.argv[2:] else 3)
