"""Policies over a range of risk levels, picked on one set of requests and reported on another."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from smdp_jax.api import train
from smdp_jax.base.argument_checks import check_choice, check_count, check_number
from smdp_jax.core.learner import Learner
from smdp_jax.core.policy import Policy
from smdp_jax.learners.defaults import DEFAULT_DISCOUNT
from smdp_jax.learners.presets import neural_ac, sm_ac2, sm_dcac
from smdp_jax.revenue.policies.plan import plan
from smdp_jax.revenue.scenario.scenario import Scenario, refuse_segments
from smdp_jax.revenue.workflows.compare_methods import checked_run, risk_summary
from smdp_jax.revenue.workflows.flight_evaluation import evaluate_on_flights
from smdp_jax.revenue.workflows.jobs import OnProgress, Report, run_jobs
from smdp_jax.revenue.workflows.method_names import RISK_LEVELS, RISK_METHODS
from smdp_jax.revenue.workflows.method_runs import Methods, evaluation_flights, listed_methods
from smdp_jax.training.evaluate import Evaluation

# θ times the dearest fare, for each unit of level. Near 1, that fare's penalty cancels it.
_THETA_PER_LEVEL = 0.26
_MOST_LEVELS = 100

# By name, the learner for a level of θ and a discount rate.
TRANSITION_PENALTIES: dict[str, Callable[[float, float], Learner]] = {
    "sm-dcac": lambda theta, rate: sm_dcac(theta=theta),
    "sm-dcac-method-2": lambda theta, rate: sm_dcac(theta=theta, method=2),
    "sm-ac2": lambda theta, rate: sm_ac2(theta),
    "neural-ac-method-1": lambda theta, rate: neural_ac(rate, theta=theta),
    "neural-ac-method-2": lambda theta, rate: neural_ac(rate, theta=theta, method=2),
    "neural-ac-undiscounted": lambda theta, rate: neural_ac(theta=theta),
}


class Frontier(NamedTuple):
    figures: dict[str, Any]  # what `frontier --json` prints
    policies: dict[str, Policy]  # by the names in `figures`

    def __repr__(self) -> str:
        return f"<Frontier on {self.figures['scenario']!r}: {len(self.policies)} policies>"


class _Point(NamedTuple):
    figures: dict[str, Any]
    policy: Policy
    picking: Evaluation


def frontier(
    scenario: Scenario,
    methods: Methods = None,
    *,
    levels: Sequence[float] = RISK_LEVELS,
    give_up: float = 0.05,
    safest_by: str = "tail",
    seed: int = 0,
    flights: int | None = None,
    eval_flights: int | None = None,
    on_progress: OnProgress = None,
) -> Frontier:
    """Each method at each risk level, as the command does with flags of these names.

    A method's levels share one compilation. `on_progress` is as for `compare`.
    """
    key, count = checked_run(scenario, seed, flights), evaluation_flights(scenario, eval_flights)
    refuse_segments(scenario, "frontier", "`solve` gives the risk of each policy under choice")
    several_legs = len(scenario.leg_names) > 1
    possible = [name for name in RISK_METHODS if "neural" in name or not several_legs]
    usual = [name for name in RISK_METHODS[:2] if name in possible]
    chosen = listed_methods(usual if methods is None else methods, possible, RISK_METHODS)
    check_number("levels", levels, most=1e6)
    check_count("the number of levels", np.size(levels), most=_MOST_LEVELS)
    check_number("give_up, a share such as 0.05,", give_up, most=1)
    check_choice("safest_by", safest_by, ("tail", "sd"))

    def trace(method: str, name: str, setting: dict[str, float], report: Report) -> _Point:
        if method == "dp" or not setting:
            policy = plan(scenario, method, risk_aversion=setting.get("risk_aversion"))
        else:
            learner = _learner(scenario, method, setting)
            policy = train(key, scenario, learner, flights=flights, on_progress=report).policy
        keys = jax.random.split(key)[0], key
        picking, shown = (evaluate_on_flights(k, scenario, policy, count) for k in keys)
        mean = {"revenue_per_flight": float(shown.mean), "stderr_per_flight": float(shown.stderr)}
        row = {"method": method, "name": name, **setting, **mean, **risk_summary(shown, None)}
        return _Point(row | {"policy": None}, policy, picking)

    def run(specs: list[tuple[str, str, dict[str, float]]]) -> list[_Point]:
        jobs = {spec[1]: functools.partial(trace, *spec) for spec in specs}
        return list(run_jobs(jobs, on_progress).values())

    names = ("dlp", "lagrangian") if several_legs else ("emsr-b", "emsr-b-resolved")
    baselines = run([(name, name, {}) for name in names])
    # The stronger baseline is near enough to the risk-neutral optimum to give the scale.
    deviation = float(baselines[-1].picking.risk().sd.value) or 1.0
    highest_fare = float(scenario.fare.max()) or 1.0

    def setting(method: str, level: float) -> dict[str, float]:
        if method in TRANSITION_PENALTIES:
            return {"theta": float(f"{level * _THETA_PER_LEVEL / highest_fare:.3g}")}
        return {"risk_aversion": float(f"{level / deviation:.3g}")}

    ranked = enumerate(np.unique(levels))
    points = run([(m, f"{m}-{rank}", setting(m, level)) for rank, level in ranked for m in chosen])
    points.sort(key=lambda point: chosen.index(point.figures["method"]))
    figures = {
        "format_version": 1,
        "scenario": scenario.name,
        "seed": int(seed),
        "evaluation_flights": count,
        "give_up": float(give_up),
        "safest_by": safest_by,
        "baselines": [point.figures for point in baselines],
        "points": [point.figures for point in points],
        "safest": _safest(baselines + points, give_up, safest_by).figures,
    }
    return Frontier(figures, {point.figures["name"]: point.policy for point in baselines + points})


def _safest(points: Sequence[_Point], give_up: float, by: str) -> _Point:
    """The safest of the points that earn within `give_up` of the best, on the picking draws."""
    best = max(point.picking.mean for point in points)
    affordable_steps = [
        point for point in points if point.picking.mean >= best - give_up * abs(best)
    ]
    if by == "sd":
        return min(affordable_steps, key=lambda point: point.picking.risk().sd.value)
    return max(affordable_steps, key=lambda point: point.picking.risk().tail_mean.value)


def _learner(scenario: Scenario, method: str, setting: dict[str, float]) -> Learner:
    if method == "neural-ac":
        return neural_ac(risk_aversion=setting["risk_aversion"])
    rate = DEFAULT_DISCOUNT / float(scenario.horizon_days)
    return TRANSITION_PENALTIES[method](setting["theta"], rate)
