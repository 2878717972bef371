"""What `compare` and `frontier` share: choosing methods by name, and sizing their evaluation."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

from smdp_jax.base.argument_checks import check_count, check_seed
from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import JsonObject
from smdp_jax.core.learner import Learner
from smdp_jax.learners.presets import neural_ac, sm_ac2, sm_dcac, sm_disc
from smdp_jax.revenue.policies.plan_names import NETWORK_PLANS
from smdp_jax.revenue.scenario.scenario import Scenario
from smdp_jax.revenue.simulation.simulator import make_simulator
from smdp_jax.revenue.simulation.views import View
from smdp_jax.revenue.workflows.method_names import FLIGHT_METHODS, NETWORK_METHODS
from smdp_jax.training.evaluate import MAX_EPISODES
from smdp_jax.training.evaluation import Evaluation

MethodList: TypeAlias = str | Sequence[str]
"""The names of methods, or one text with commas between them."""

LEARNERS: dict[str, Callable[..., Learner]] = {
    "sm-dcac": sm_dcac,
    "sm-disc": sm_disc,
    "sm-ac2": sm_ac2,
    "neural-ac": neural_ac,
}


# The default size of an evaluation. The relative deviation of a flight's revenue falls with the
# root of its requests, so the total of requests sets the error, and this many give about 0.05%.
_REQUESTS_FOR_MEAN = 1_410_000
_FLIGHTS_FOR_RISK = 4_000  # of which 200 are the worst 5%
# It is cut to what can be simulated in a second or so. A step costs more on a network, by about one
# flight's step for so many legs, and under choice, where each offer takes a search.
_AFFORDABLE_STEPS = 6_200_000
_LEGS_PER_STEP_COST = 8
_CHOICE_STEP_COST, _WEIGHTS_PER_STEP_COST = 2, 100
_MIN_FLIGHTS = 200
_MAX_FLIGHTS_ON_ONE_LEG, _MAX_FLIGHTS_ON_NETWORK = 40_000, 10_000


def has_several_legs(scenario: Scenario) -> bool:
    """Whether the methods for one leg do not apply. A network of one leg can use them all."""
    return len(scenario.leg_names) > 1


def check_run_arguments(scenario: object, seed: object, flights: object) -> None:
    """Refuse a scenario, a seed or a number of training flights that is not one."""
    if not isinstance(scenario, Scenario):
        raise InputError(f"expected a scenario, not {scenario!r:.80}: get one from load_scenario")
    check_seed(seed)
    if flights is not None:
        check_count("flights", flights)


def choose_methods(scenario: Scenario, listed: MethodList | None) -> list[str]:
    """Return the methods for `compare`: those listed, or by default all that suit the scenario."""
    if has_several_legs(scenario):
        default, allowed = list(NETWORK_METHODS), list(NETWORK_METHODS)
    else:
        default, allowed = list(FLIGHT_METHODS), [*FLIGHT_METHODS, *NETWORK_PLANS]
    return default if listed is None else parse_methods(listed, allowed, FLIGHT_METHODS)


def parse_methods(
    listed: MethodList, allowed: Sequence[str], for_one_leg: Sequence[str]
) -> list[str]:
    """Return the listed names, each once. Case is ignored, and "_" may stand for "-".

    Args:
        listed: What the user gave.
        allowed: The methods that suit the scenario.
        for_one_leg: Those that would on one leg, to tell a misplaced name from an unknown one.

    Raises:
        InputError: If a name is not allowed.
    """
    text = listed if isinstance(listed, str) else ",".join(map(str, listed))
    methods = [name.strip().lower().replace("_", "-") for name in text.strip(", ").split(",")]
    for method in methods:
        if method not in allowed:
            fault = "is for one leg" if method in for_one_leg else "is unknown"
            raise InputError(f"the method {method!r} {fault}: choose from {', '.join(allowed)}")
    return list(dict.fromkeys(methods))


def choose_evaluation_flights(scenario: Scenario, asked: int | None) -> int:
    """Return how many departures to measure each policy on: those asked for, or a default."""
    if asked == 1:
        raise InputError("eval_flights must be at least 2, to give a standard error")
    if asked is not None:
        return check_count("eval_flights", asked, most=MAX_EPISODES)

    process, legs = make_simulator(scenario, View(scenario)), len(scenario.capacity)
    enough = max(_REQUESTS_FOR_MEAN // process.typical_steps, _FLIGHTS_FOR_RISK)
    cost_of_flight = process.typical_steps * max(legs // _LEGS_PER_STEP_COST, 1)
    if scenario.segments:
        weight_count = scenario.segments.weights.size
        cost_of_flight *= _CHOICE_STEP_COST + weight_count // _WEIGHTS_PER_STEP_COST
    affordable = process.affordable_steps(_AFFORDABLE_STEPS) // cost_of_flight
    in_hundreds = round(min(enough, affordable), -2)
    most = _MAX_FLIGHTS_ON_NETWORK if legs > 1 else _MAX_FLIGHTS_ON_ONE_LEG
    return min(max(in_hundreds, _MIN_FLIGHTS), most)


def summarise_risk(evaluation: Evaluation, target: float | None) -> JsonObject:
    """Return the keys `sd_per_flight` and `risk` of a method's JSON, the second with intervals."""
    risk = {
        name: {part: float(number) for part, number in estimate._asdict().items()}
        for name, estimate in evaluation.risk(target)._asdict().items()
        if estimate is not None
    }
    return {"sd_per_flight": risk["sd"]["value"], "risk": risk}
