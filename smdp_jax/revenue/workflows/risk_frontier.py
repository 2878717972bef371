"""`frontier`: what safety costs, from policies over a range of risk levels.

A method is averse to risk in one of two ways. Exponential utility maximises −E exp(−α · revenue)
of a whole flight, which for small α is about the mean less α / 2 times the variance. The methods of
Gosavi (2007) take θ times a squared deviation off each step's reward. A *level* sets α or θ in
proportion to the flight's own scale, so that the same levels suit any scenario.

The safest policy is picked on one set of flights and reported on another. Reporting it on the
flights that picked it would flatter it.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np

from smdp_jax.api.train import train
from smdp_jax.base.argument_checks import check_choice, check_count, check_number
from smdp_jax.base.host_types import JsonObject, ProgressCallback
from smdp_jax.base.phrases import format_count
from smdp_jax.base.types import PRNGKey
from smdp_jax.core.learner import Learner
from smdp_jax.core.policy import Policy
from smdp_jax.learners.presets import DEFAULT_DISCOUNT, neural_ac, sm_ac2, sm_dcac
from smdp_jax.revenue.policies.plan import plan
from smdp_jax.revenue.scenario.scenario import Scenario, refuse_segments
from smdp_jax.revenue.workflows.flight_evaluation import evaluate_on_flights
from smdp_jax.revenue.workflows.jobs import JobProgress, run_jobs
from smdp_jax.revenue.workflows.method_names import RISK_LEVELS, RISK_METHODS, UTILITY_METHODS
from smdp_jax.revenue.workflows.method_runs import (
    MethodList,
    check_run_arguments,
    choose_evaluation_flights,
    has_several_legs,
    parse_methods,
    summarise_risk,
)
from smdp_jax.revenue.workflows.output_tables import (
    format_summary,
    round_significant,
)
from smdp_jax.training.evaluation import Evaluation

_FORMAT_VERSION = 1  # of the JSON

# θ times the highest fare, for each unit of level. Where that product is 1, the penalty on the
# highest fare cancels it, and so the default levels end just short of there.
_THETA_PER_LEVEL = 0.26
_SETTING_DIGITS = 3  # of α and θ, so that a user can type them again
_MAX_LEVEL = 1e6
_MAX_LEVEL_COUNT = 100  # each is a run of training for every method

# The methods that penalise each step's reward: the learner for a θ and a discount rate.
TRANSITION_PENALTIES: dict[str, Callable[[float, float], Learner]] = {
    "sm-dcac": lambda theta, rate: sm_dcac(theta=theta),
    "sm-dcac-method-2": lambda theta, rate: sm_dcac(theta=theta, method=2),
    "sm-ac2": lambda theta, rate: sm_ac2(theta),
    "neural-ac-method-1": lambda theta, rate: neural_ac(rate, theta=theta),
    "neural-ac-method-2": lambda theta, rate: neural_ac(rate, theta=theta, method=2),
    "neural-ac-undiscounted": lambda theta, rate: neural_ac(theta=theta),
}


class Frontier(NamedTuple):
    """What `frontier` returns. `save_results` writes it as files and a plot.

    Attributes:
        figures: What `frontier --json` prints. "points" lists each method at each level,
            "baselines" lists two risk-neutral rules, and "safest" is the policy that was picked.
            Each entry has a "name", a "revenue_per_flight" and a "risk".
        policies: Each policy, by its name in `figures`.

    Example:
        >>> import smdp_jax as sj
        >>> flight = sj.load_scenario("late-business")
        >>> result = sj.frontier(flight, ["dp"], levels=[0, 2], eval_flights=500)
        >>> list(result.policies)
        ['emsr-b', 'emsr-b-resolved', 'dp-0', 'dp-1']
        >>> safest = result.figures["safest"]["name"]
        >>> sj.save_policy("safest.policy", result.policies[safest])

    Note:
        It is made on the host. Only its `policies` are meant for `jit` and `vmap`.
    """

    figures: JsonObject
    policies: dict[str, Policy]

    def __repr__(self) -> str:
        figures, safest = self.figures, self.figures["safest"]
        highest = max(
            figures["baselines"] + figures["points"], key=lambda point: point["revenue_per_flight"]
        )
        return format_summary(
            f"Frontier on {figures['scenario']!r}: {format_count(len(figures['points']), 'point')} "
            f"and {format_count(len(figures['baselines']), 'baseline')}",
            f"highest revenue: {_describe_point(highest)}",
            f"safest within {figures['give_up']:.0%}: {_describe_point(safest)}",
        )


def _describe_point(point: JsonObject) -> str:
    return (
        f"{point['name']}, {point['revenue_per_flight']:,.6g} per flight with a standard deviation "
        f"of {point['sd_per_flight']:,.4g}"
    )


def frontier(
    scenario: Scenario,
    methods: MethodList | None = None,
    *,
    levels: Sequence[float] = RISK_LEVELS,
    give_up: float = 0.05,
    safest_by: str = "tail",
    seed: int = 0,
    flights: int | None = None,
    eval_flights: int | None = None,
    on_progress: JobProgress | None = None,
) -> Frontier:
    """Plan or train each method at each level of risk aversion, and pick the safest good policy.

    Args:
        scenario: A flight or a network, as from `load_scenario`, without segments.
        methods: A sequence of names, or one string of names separated by commas. By default "dp"
            and "neural-ac", which maximise exponential utility. The methods that penalise the
            variance of each step's reward are "sm-dcac", "sm-dcac-method-2", "sm-ac2",
            "neural-ac-method-1", "neural-ac-method-2" and "neural-ac-undiscounted". A network takes
            only the neural ones.
        levels: A sequence of levels of risk aversion, which have no unit. Level 0 is risk-neutral.
            At level 1, a policy would give up about half a standard deviation of revenue to be rid
            of all risk.
        give_up: The fraction of the highest mean revenue that you would give up for less risk, such
            as 0.02 for 2%.
        safest_by: "tail" for the highest mean of the worst 5% of flights, or "sd" for the lowest
            standard deviation.
        seed: The seed of all training and evaluation.
        flights: The number of departures that each learner trains on. The default depends on the
            learner and on the size of the scenario, as in `train`.
        eval_flights: The number of departures on which each policy is evaluated, as in `compare`.
        on_progress: A function that is called with the name of a job and the fraction of it that is
            done. Any thread may call it.

    Returns:
        A `Frontier`, with each point's revenue and risk in `figures`, and the `policies` by name.

    Raises:
        InputError: If a method is unknown or does not suit the scenario, or a setting is wrong.
        RunError: If a learner diverges.

    Example:
        >>> import smdp_jax as sj
        >>> flight = sj.load_scenario("late-business")
        >>> result = sj.frontier(flight, ["dp"], levels=[0, 2], eval_flights=500)
        >>> neutral, averse = result.figures["points"]
        >>> averse["name"], averse["sd_per_flight"] < neutral["sd_per_flight"]
        ('dp-1', True)

    Note:
        The levels of one method share one compilation. This runs on threads and returns plain
        numbers, so it does not run under `jit`, `vmap` or `grad`.

    References:
        Gosavi (2007), "Adaptive Critics for Airline Revenue Management", for the penalties on each
        step's reward.
    """
    check_run_arguments(scenario, seed, flights)
    eval_flights = choose_evaluation_flights(scenario, eval_flights)
    refuse_segments(scenario, "frontier", "`solve` gives the risk of each policy under choice")
    methods = _choose_risk_methods(scenario, methods)
    check_number("levels", levels, most=_MAX_LEVEL)
    check_count("the number of levels", np.size(levels), most=_MAX_LEVEL_COUNT)
    check_number("give_up, a share such as 0.05,", give_up, most=1)
    check_choice("safest_by", safest_by, ("tail", "sd"))

    measure = functools.partial(_measure, jax.random.key(seed), scenario, flights, eval_flights)

    def measure_all(candidates: list[_MethodAtLevel]) -> list[_Point]:
        jobs = {each.name: functools.partial(measure, each) for each in candidates}
        return list(run_jobs(jobs, on_progress).values())

    rules = ("dlp", "lagrangian") if has_several_legs(scenario) else ("emsr-b", "emsr-b-resolved")
    baselines = measure_all([_MethodAtLevel(method=rule, name=rule) for rule in rules])
    # The second, stronger baseline is near enough to the risk-neutral optimum to give the scale.
    neutral_deviation = float(baselines[-1].picking.risk().sd.value)
    points = measure_all(_list_candidates(scenario, methods, levels, neutral_deviation))
    points.sort(key=lambda point: methods.index(point.candidate.method))

    figures = {
        "format_version": _FORMAT_VERSION,
        "scenario": scenario.name,
        "seed": int(seed),
        "evaluation_flights": eval_flights,
        "give_up": float(give_up),
        "safest_by": safest_by,
        "baselines": [point.summary for point in baselines],
        "points": [point.summary for point in points],
        "safest": _pick_safest(baselines + points, give_up, safest_by).summary,
    }
    return Frontier(figures, {point.candidate.name: point.policy for point in baselines + points})


class _MethodAtLevel(NamedTuple):
    """One method at one level. A baseline has neither setting."""

    method: str
    name: str
    risk_aversion: float | None = None  # α, for each unit of money
    theta: float | None = None  # θ, for each unit of money


class _Point(NamedTuple):
    """A candidate, once it is planned or trained and evaluated."""

    candidate: _MethodAtLevel
    policy: Policy
    picking: Evaluation  # on the flights that pick the safest
    summary: JsonObject  # its entry in the JSON, from the other flights


def _choose_risk_methods(scenario: Scenario, listed: MethodList | None) -> list[str]:
    """Return the listed methods, or by default those of exponential utility that suit."""
    allowed = [name for name in RISK_METHODS if "neural" in name or not has_several_legs(scenario)]
    if listed is None:
        return [name for name in UTILITY_METHODS if name in allowed]
    return parse_methods(listed, allowed, RISK_METHODS)


def _list_candidates(
    scenario: Scenario, methods: list[str], levels: Sequence[float], neutral_deviation: float
) -> list[_MethodAtLevel]:
    """Return each method at each level. They go level by level, so methods compile side by side."""
    deviation = neutral_deviation or 1.0
    highest_fare = float(scenario.fare.max()) or 1.0
    candidates = []
    for rank, level in enumerate(np.unique(levels)):
        theta = round_significant(level * _THETA_PER_LEVEL / highest_fare, _SETTING_DIGITS)
        risk_aversion = round_significant(level / deviation, _SETTING_DIGITS)
        for method in methods:
            name = f"{method}-{rank}"
            if method in TRANSITION_PENALTIES:
                candidates.append(_MethodAtLevel(method, name, theta=theta))
            else:
                candidates.append(_MethodAtLevel(method, name, risk_aversion=risk_aversion))
    return candidates


def _measure(
    key: PRNGKey,
    scenario: Scenario,
    training_flights: int | None,
    evaluation_flights: int,
    candidate: _MethodAtLevel,
    report: ProgressCallback,
) -> _Point:
    """Plan or train a candidate, and evaluate it on both sets of flights."""
    learner = _make_learner(scenario, candidate)
    if learner is not None:
        policy = train(key, scenario, learner, flights=training_flights, on_progress=report).policy
    else:
        policy = plan(scenario, candidate.method, risk_aversion=candidate.risk_aversion)
    picking_key = jax.random.split(key)[0]
    picking = evaluate_on_flights(picking_key, scenario, policy, evaluation_flights)
    reported = evaluate_on_flights(key, scenario, policy, evaluation_flights)
    summary = {
        **{name: value for name, value in candidate._asdict().items() if value is not None},
        "revenue_per_flight": float(reported.mean),
        "stderr_per_flight": float(reported.stderr),
        **summarise_risk(reported, target=None),
        "policy": None,  # the path of its file, once it is saved
    }
    return _Point(candidate, policy, picking, summary)


def _make_learner(scenario: Scenario, candidate: _MethodAtLevel) -> Learner | None:
    """Return the candidate's learner, or None if its policy is planned."""
    if candidate.theta is not None:
        discount_rate = DEFAULT_DISCOUNT / float(scenario.horizon_days)
        return TRANSITION_PENALTIES[candidate.method](candidate.theta, discount_rate)
    if candidate.method == "neural-ac":
        return neural_ac(risk_aversion=candidate.risk_aversion)
    return None


def _pick_safest(points: Sequence[_Point], give_up: float, safest_by: str) -> _Point:
    """Return the safest of the points that earn within the share `give_up` of the best."""
    best = max(point.picking.mean for point in points)
    least_allowed = best - give_up * np.abs(best)
    affordable = [point for point in points if point.picking.mean >= least_allowed]
    if safest_by == "sd":
        return min(affordable, key=lambda point: float(point.picking.risk().sd.value))
    return max(affordable, key=lambda point: float(point.picking.risk().tail_mean.value))
