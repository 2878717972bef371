"""The methods by name, which of them suit a scenario, and how many flights measure them."""

from collections.abc import Callable, Sequence

from smdp_jax.base.argument_checks import check_count
from smdp_jax.base.errors import InputError
from smdp_jax.core.learner import Learner
from smdp_jax.learners.presets import neural_ac, sm_ac2, sm_dcac, sm_disc
from smdp_jax.revenue.policies.plan_names import NETWORK_PLANS
from smdp_jax.revenue.scenario.scenario import Scenario
from smdp_jax.revenue.simulation.simulator import make_simulator
from smdp_jax.revenue.simulation.views import View
from smdp_jax.revenue.workflows.method_names import FLIGHT_METHODS, NETWORK_METHODS
from smdp_jax.training.evaluate import MAX_EPISODES

Methods = str | Sequence[str] | None  # names, or one text with commas between them

_REQUESTS = 1_410_000
_FLIGHTS_FOR_RISK = 4_000  # of which 200 are the worst 5%

LEARNERS: dict[str, Callable[..., Learner]] = {
    "sm-dcac": sm_dcac,
    "sm-disc": sm_disc,
    "sm-ac2": sm_ac2,
    "neural-ac": neural_ac,
}


def choose_methods(scenario: Scenario, listed: Methods) -> list[str]:
    """The listed methods, or by default all that suit the scenario."""
    several_legs = len(scenario.leg_names) > 1
    if listed is None:
        return list(NETWORK_METHODS if several_legs else FLIGHT_METHODS)
    possible = NETWORK_METHODS if several_legs else (*FLIGHT_METHODS, *NETWORK_PLANS)
    return listed_methods(listed, possible, FLIGHT_METHODS)


def listed_methods(
    listed: Sequence[str], possible: Sequence[str], known: Sequence[str]
) -> list[str]:
    text = listed if isinstance(listed, str) else ",".join(map(str, listed))
    methods = [name.strip().lower().replace("_", "-") for name in text.strip(", ").split(",")]
    for method in methods:
        if method not in possible:
            fault = "is for one leg" if method in known else "is unknown"
            raise InputError(f"the method {method!r} {fault}: choose from {', '.join(possible)}")
    return list(dict.fromkeys(methods))


def evaluation_flights(scenario: Scenario, asked: int | None) -> int:
    """As many departures as were asked for, or as give revenue to about 0.05% in a second or so."""
    if asked == 1:
        raise InputError("eval_flights must be at least 2, to give a standard error")
    if asked is not None:
        return check_count("eval_flights", asked, most=MAX_EPISODES)
    process, legs = make_simulator(scenario, View(scenario)), len(scenario.capacity)
    # A flight's relative spread falls with the root of its requests, so their total sets the error.
    enough = max(_REQUESTS // process.typical_steps, _FLIGHTS_FOR_RISK)
    affordable_steps = process.affordable_steps(6_200_000) // (
        process.typical_steps * max(legs // 8, 1)
    )
    if scenario.segments:  # each customer's offer takes a search
        affordable_steps //= 2 + scenario.segments.weights.size // 100
    return min(max(round(min(enough, affordable_steps), -2), 200), 10_000 if legs > 1 else 40_000)
