"""Policies over a range of risk levels, picked on one set of requests and reported on another."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax

from smdp_jax.airline.controls.planning import plan
from smdp_jax.airline.model.scenario import Scenario
from smdp_jax.api import evaluate, train
from smdp_jax.core.learner import Learner
from smdp_jax.core.policy import Policy
from smdp_jax.learners.objectives import DEFAULT_DISCOUNT
from smdp_jax.learners.presets import neural_ac, sm_ac2, sm_dcac
from smdp_jax.studies.jobs import Report, run_jobs
from smdp_jax.training.evaluate import Evaluation

# Risk aversion times the risk-neutral deviation. At 1, the penalty is half that deviation.
LEVELS = (0.0, 0.3, 0.6, 1.0, 1.4, 1.9, 2.6, 3.6)
# θ times the dearest fare, for each unit of level. Near 1, that fare's penalty cancels it.
_THETA_PER_LEVEL = 0.26

# By name, the learner for a level of θ and a discount rate.
TRANSITION_PENALTIES: dict[str, Callable[[float, float], Learner]] = {
    "sm-dcac": lambda theta, rate: sm_dcac(theta=theta),
    "sm-dcac-method-2": lambda theta, rate: sm_dcac(theta=theta, method=2),
    "sm-ac2": lambda theta, rate: sm_ac2(theta),
    "neural-ac-method-1": lambda theta, rate: neural_ac(rate, theta=theta),
    "neural-ac-method-2": lambda theta, rate: neural_ac(rate, theta=theta, method=2),
    "neural-ac-undiscounted": lambda theta, rate: neural_ac(theta=theta),
}
RISK_METHODS = ("dp", "neural-ac", *TRANSITION_PENALTIES)


class Point(NamedTuple):
    method: str
    name: str  # the method and the rank of its level
    setting: dict[str, float]  # "risk_aversion" or "theta"; empty for a baseline
    policy: Policy
    picking: Evaluation
    reported: Evaluation


def trace_frontier(
    scenario: Scenario,
    methods: Sequence[str],
    levels: Sequence[float],
    seed: int,
    flights: int | None,
    eval_flights: int,
) -> tuple[list[Point], list[Point]]:
    """The baselines, and each method at each level. A method's levels share one compilation."""
    key = jax.random.key(seed)
    keys = jax.random.split(key)[0], key

    def measure(method: str, name: str, setting: dict[str, float], report: Report) -> Point:
        if method == "dp" or not setting:
            policy = plan(scenario, method, risk_aversion=setting.get("risk_aversion"))
        else:
            learner = _learner(scenario, method, setting)
            policy = train(key, scenario, learner, flights=flights, on_progress=report).policy
        picking, reported = (evaluate(k, scenario, policy, flights=eval_flights) for k in keys)
        return Point(method, name, setting, policy, picking, reported)

    def run(specs: list[tuple[str, str, dict[str, float]]]) -> list[Point]:
        return list(run_jobs({s[1]: functools.partial(measure, *s) for s in specs}).values())

    names = ("dlp", "lagrangian") if len(scenario.leg_names) > 1 else ("emsr-b", "emsr-b-resolved")
    baselines = run([(name, name, {}) for name in names])
    # The stronger baseline is near enough to the risk-neutral optimum to give the scale.
    deviation = float(baselines[-1].picking.risk().sd.value) or 1.0
    dearest = float(scenario.fare.max()) or 1.0

    def setting(method: str, level: float) -> dict[str, float]:
        if method in TRANSITION_PENALTIES:
            return {"theta": float(f"{level * _THETA_PER_LEVEL / dearest:.3g}")}
        return {"risk_aversion": float(f"{level / deviation:.3g}")}

    ranked = enumerate(sorted(set(levels)))
    points = run([(m, f"{m}-{rank}", setting(m, level)) for rank, level in ranked for m in methods])
    return baselines, sorted(points, key=lambda point: methods.index(point.method))


def safest(points: Sequence[Point], give_up: float, by: str) -> Point:
    """The safest of the points that earn within `give_up` of the best, on the picking draws."""
    best = max(point.picking.mean for point in points)
    affordable = [point for point in points if point.picking.mean >= best - give_up * abs(best)]

    def danger(point: Point) -> Any:
        risk = point.picking.risk()
        return risk.sd.value if by == "sd" else -risk.tail_mean.value

    return min(affordable, key=danger)


def _learner(scenario: Scenario, method: str, setting: dict[str, float]) -> Learner:
    if method == "neural-ac":
        return neural_ac(risk_aversion=setting["risk_aversion"])
    rate = DEFAULT_DISCOUNT / float(scenario.horizon_days)
    return TRANSITION_PENALTIES[method](setting["theta"], rate)
