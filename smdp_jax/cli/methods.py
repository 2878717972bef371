"""The methods by name, and which of them suit a scenario."""

from collections.abc import Callable, Sequence
from typing import Annotated

import typer

from smdp_jax.airline.controls.planning import FLIGHT_PLANS, NETWORK_PLANS
from smdp_jax.airline.model.scenario import Scenario
from smdp_jax.airline.simulation.simulator import simulator
from smdp_jax.airline.simulation.views import View
from smdp_jax.core.errors import InputError
from smdp_jax.core.learner import Learner
from smdp_jax.learners.presets import neural_ac, sm_ac2, sm_dcac, sm_disc

LEARNERS: dict[str, Callable[..., Learner]] = {
    "sm-dcac": sm_dcac,
    "sm-disc": sm_disc,
    "sm-ac2": sm_ac2,
    "neural-ac": neural_ac,
}
FLIGHT_METHODS = ("accept-all", *FLIGHT_PLANS, *LEARNERS)
NETWORK_METHODS = ("accept-all", *NETWORK_PLANS, "neural-ac")

ScenarioSource = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO",
        help="A scenario file, a fare table, or a built-in name such as gosavi-2007.",
    ),
]
Preset = Annotated[
    str,
    typer.Option(help="default, or paper for the published state, step sizes and EMSR convention."),
]
TrainingFlights = Annotated[
    int | None,
    typer.Option("--flights", min=1, help="Departures to train on. The default follows the size."),
]
EvaluationFlights = Annotated[
    int | None,
    typer.Option("--eval-flights", min=2, help="Fresh departures to measure each policy on."),
]


def choose_methods(scenario: Scenario, listed: str | None) -> list[str]:
    """The methods in a comma-separated list, or by default all that suit the scenario."""
    several_legs = len(scenario.leg_names) > 1
    if listed is None:
        return list(NETWORK_METHODS if several_legs else FLIGHT_METHODS)
    possible = NETWORK_METHODS if several_legs else (*FLIGHT_METHODS, *NETWORK_PLANS)
    return listed_methods(listed, possible, FLIGHT_METHODS)


def listed_methods(listed: str, possible: Sequence[str], known: Sequence[str]) -> list[str]:
    methods = [name.strip().lower().replace("_", "-") for name in listed.strip(", ").split(",")]
    for method in methods:
        if method not in possible:
            fault = "is for one leg" if method in known else "is unknown"
            raise InputError(f"the method {method!r} {fault}: choose from {', '.join(possible)}")
    return list(dict.fromkeys(methods))


def evaluation_flights(scenario: Scenario) -> int:
    """As many departures as take a few seconds."""
    process, legs = simulator(scenario, View(scenario)), len(scenario.capacity)
    flights = process.affordable(6_200_000) // (process.typical_steps * max(legs // 8, 1))
    return min(max(round(flights, -2), 200), 10_000 if legs > 1 else 40_000)
