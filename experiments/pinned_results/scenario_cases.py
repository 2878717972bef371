"""Cases on one typical departure: plans, learners, scenario files, `solve` and `frontier`."""

from __future__ import annotations  # an older checkout may lack a name that they use

from pathlib import Path
from typing import cast

import jax
import numpy as np

import smdp_jax as sj
from experiments.pinned_results.commands import both_ways, commands
from experiments.pinned_results.inputs import DATA, SAMPLES, SCENARIOS, key, scenario, write_input
from experiments.pinned_results.records import (
    Prose,
    attempt,
    attributes,
    describe_evaluation,
    describe_run,
    leaves,
)
from experiments.pinned_results.registry import pin, pinned


def describe_policy(flight: sj.Scenario, policy: sj.Policy, name: str) -> dict[str, object]:
    """Save a policy, and evaluate what is loaded again."""
    sj.save_policy(f"out/{name}.policy", policy, name)
    result = sj.evaluate(key(3), flight, sj.load_policy(f"out/{name}.policy"), flights=64)
    sold = np.ones(len(flight.leg_names), int) if flight.is_network else np.arange(5)
    table = sj.offers if flight.segments is not None else sj.bid_prices
    return describe_evaluation(result) | {"table": attempt(lambda: table(policy, 10, sold))}


def planned(
    name: str, method: str, preset: str = "default", risk_aversion: float | None = None
) -> object:
    flight = scenario(name)
    policy = sj.plan(flight, method, preset=preset, risk_aversion=risk_aversion)
    return describe_policy(flight, policy, method)


def learned(name: str, learner: str, **settings: object) -> object:
    flight = scenario(name)
    run = sj.train(key(1), flight, getattr(sj, learner)(**settings), flights=32)
    return describe_run(run), describe_policy(flight, run.policy, learner)


for method in ("accept-all", "emsr-a", "emsr-b", "emsr-b-resolved", "dp"):
    pin(f"plans/{method}", planned, "flight", method)
pin("plans/emsr_paper", planned, "flight", "emsr-a", preset="paper")
pin("plans/dp_risk", planned, "flight", "dp", risk_aversion=0.002)
pin("plans/dp_uncertain", planned, "uncertain", "dp")
for method in ("dlp", "lagrangian"):
    pin(f"plans/{method}", planned, "network", method)
    pin(f"choice/{method}", planned, "choice-network", method)
for method in ("emsr-b", "emsr-b-resolved", "dp"):
    pin(f"choice/{method}", planned, "choice", method)


def bounds(*names: str) -> object:
    results = (sj.upper_bound(scenario(name)) for name in names)
    return [(bound.value, Prose(bound.kind)) for bound in results]


pin("plans/bounds", bounds, "flight", "uncertain", "network")
pin("choice/bounds", bounds, "choice", "choice-network")

pin("flight_tabular/sm_dcac", learned, "flight", "sm_dcac")
pin("flight_tabular/sm_dcac_paper", learned, "flight", "sm_dcac", preset="paper")
pin("flight_tabular/sm_dcac_risk", learned, "flight", "sm_dcac", theta=0.001, method=2)
pin("flight_tabular/sm_disc", learned, "uncertain", "sm_disc")
pin("flight_tabular/sm_disc_paper", learned, "flight", "sm_disc", preset="paper")
pin("flight_tabular/sm_ac2", learned, "flight", "sm_ac2", theta=0.001)
pin("flight_tabular/choice", learned, "choice", "sm_dcac")
pin("flight_neural/flight", learned, "uncertain", "neural_ac", batch=8)
pin("flight_neural/risk", learned, "flight", "neural_ac", batch=8, risk_aversion=0.002)
pin("flight_neural/variance", learned, "flight", "neural_ac", batch=8, theta=0.001)
pin("flight_neural/paper", learned, "flight", "neural_ac", preset="paper")
pin("network_neural/network", learned, "network", "neural_ac", batch=8)
pin("network_neural/choice", learned, "choice", "neural_ac", batch=8)
pin("network_neural/choice_network", learned, "choice-network", "neural_ac", batch=8)


@pinned("plans")
def static_limits() -> object:
    table = [1050, 567, 534, 520], [17.3, 45.1, 39.6, 34.0], [5.8, 15.0, 13.2, 11.3]
    flight = scenario("flight")
    own_limits = sj.evaluate(key(), flight, sj.limits_policy(flight, [13, 10, 6]), flights=200)
    return (
        [sj.protection_levels(*table, method) for method in ("emsr-a", "emsr-b", "optimal")],
        [sj.protection_levels(*table[:2], method=method) for method in ("emsr-b", "optimal")],
        sj.booking_limits(*table, capacity=100),
        sj.overbooking_limit(100, 0.9, 600, 1500),
        describe_evaluation(own_limits),
        leaves(jax.tree.map(np.asarray, own_limits.risk(2000.0))),
    )


@pinned("scenarios")
def files() -> object:
    built_in = "gosavi-2007", "late-business", "late-business-uncertain", "small-hub"
    sources: list[str | Path] = [*built_in, *(write_input(f"{name}.toml") for name in SCENARIOS)]
    sources += [SAMPLES / "scenario-v1.toml", SAMPLES / "scenario-v2.toml"]
    sources += [Path(DATA, "network", "rm_200_4_1.2_4.0.txt")] if DATA else []
    loaded = [sj.load_scenario(source) for source in sources]
    for index, flight in enumerate(loaded[: len(built_in) + len(SCENARIOS) + 2]):
        sj.save_scenario(f"out/{index}.toml", flight)
    return [attributes(x, "fare demand net_fare capacity uses booking_curve") for x in loaded]


@pinned("scenarios")
def faults() -> object:
    classes = [{"name": "Y", "fare": 1, "demand": 1}]
    valid = {"capacity": 5, "horizon_days": 9, "bump_cost": 9, "classes": classes}

    def load(**change: object) -> object:
        return attempt(lambda: sj.load_scenario(valid | change).fare)

    return [load(capacity=-1), load(capacty=3), load(classes=[]), load(demand_cv="high")]


@pinned("scenarios")
def gymnasium_episodes() -> object:
    from smdp_jax.gym import FlightEnv

    def episode(name: str, shaped: bool) -> object:
        environment = FlightEnv(scenario(name), shaped=shaped)
        steps = [environment.reset(seed=0), environment.step(1)]
        while not steps[-1][2]:
            steps.append(environment.step(int(len(steps) % 3 > 0)))
        return steps

    return episode("flight", True), episode("network", False)


@pinned("scenarios")
def stored_policies() -> object:
    def save_again(path: Path) -> object:
        policy = cast("sj.SavedPolicy", sj.load_policy(path))
        sj.save_policy(f"out/{path.name}", policy, policy.method)
        return policy.method

    return [save_again(path) for path in sorted((SAMPLES / "policies-v1").glob("*.policy"))]


SIZES = "--flights 16 --eval-flights 128 --out out/results"
pin("solve/flight", both_ways, f"solve flight.toml --methods accept-all,emsr-b,dp,sm-dcac {SIZES}")
pin("solve/network", both_ways, f"solve network.toml --methods dlp,lagrangian {SIZES}")
pin("solve/choice", both_ways, f"solve choice.toml --methods emsr-b,dp {SIZES}")
pin("solve/table", commands, "solve fares.csv --capacity 20 --methods emsr-a --eval-flights 64")
pin("frontier/dp", both_ways, f"frontier flight.toml --methods dp,sm-ac2 --levels 0,1 {SIZES}")
