"""Several methods on one scenario, measured on the same requests."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from smdp_jax.airline.controls.bounds import Bound
from smdp_jax.airline.controls.planning import plan, upper_bound
from smdp_jax.airline.model.scenario import Scenario
from smdp_jax.api import evaluate, train
from smdp_jax.cli.methods import LEARNERS, evaluation_flights
from smdp_jax.core.errors import RunError
from smdp_jax.core.policy import Policy
from smdp_jax.studies.jobs import Report, run_jobs
from smdp_jax.training.evaluate import Evaluation
from smdp_jax.training.run import Curve

_TARGET_SHARE = 0.9  # of the bound, where the user names no revenue target
_BOUND = "upper bound"


class Result(NamedTuple):
    method: str
    policy: Policy
    evaluation: Evaluation
    curve: Curve | None  # for learners


class Comparison(NamedTuple):
    scenario: Scenario
    seed: int
    preset: str
    bound: Bound
    target: float  # revenue per flight
    baseline: Result | None  # what gains are measured against
    results: list[Result]
    failures: dict[str, str]  # by method, why it has no result


def compare(
    scenario: Scenario,
    methods: Sequence[str],
    seed: int,
    preset: str = "default",
    flights: int | None = None,
    eval_flights: int | None = None,
    target: float | None = None,
) -> Comparison:
    """Plan or train each method, and evaluate it. A result does not depend on the other methods."""
    key, count = jax.random.key(seed), eval_flights or evaluation_flights(scenario)

    def measure(method: str, report: Report) -> Result | RunError:
        try:
            if method in LEARNERS:
                learner = LEARNERS[method](preset=preset)
                run = train(
                    key, scenario, learner, flights=flights, on_progress=lambda x: report(0.9 * x)
                )
                policy, curve = run.policy, run.curve
            else:
                policy, curve = plan(scenario, method, preset=preset), None
                report(0.5)
            return Result(method, policy, evaluate(key, scenario, policy, flights=count), curve)
        except RunError as error:
            return error

    baseline = "dlp" if len(scenario.leg_names) > 1 else "emsr-b"
    # EMSR-b costs little, so it is measured even when it is not listed.
    needed = [*methods, baseline] if baseline == "emsr-b" else methods
    slowest_first = sorted(needed, key=lambda m: (m != "neural-ac", m not in LEARNERS))
    jobs: dict[str, Any] = {name: functools.partial(measure, name) for name in slowest_first}
    outcomes = run_jobs(jobs | {_BOUND: lambda report: upper_bound(scenario)})
    bound = outcomes.pop(_BOUND)
    results = {name: found for name, found in outcomes.items() if isinstance(found, Result)}
    return Comparison(
        scenario=scenario,
        seed=seed,
        preset=preset,
        bound=bound,
        target=float(f"{_TARGET_SHARE * bound.value:.3g}") if target is None else target,
        baseline=results.get(baseline),
        results=[results[method] for method in methods if method in results],
        failures={name: str(found) for name, found in outcomes.items() if name not in results},
    )


def summary(comparison: Comparison) -> dict[str, Any]:
    """Every figure of a comparison, as `solve --json` prints it."""
    scenario, bound, results = comparison.scenario, comparison.bound, comparison.results
    return {
        "format_version": 1,
        "scenario": scenario.name,
        "seed": comparison.seed,
        "preset": comparison.preset,
        "evaluation_flights": len(results[0].evaluation.rewards) if results else 0,
        "bound_per_flight": bound.value,
        "bound_per_day": bound.value / float(scenario.horizon_days),
        "bound_kind": bound.kind,
        "baseline": comparison.baseline and comparison.baseline.method,
        "revenue_target": comparison.target,
        "results": [_figures(comparison, result) for result in results],
        "failures": comparison.failures,
    }


def risk_summary(evaluation: Evaluation, target: float | None) -> dict[str, Any]:
    risk = {
        name: {part: float(number) for part, number in estimate._asdict().items()}
        for name, estimate in evaluation.risk(target)._asdict().items()
        if estimate is not None
    }
    return {"sd_per_flight": risk["sd"]["value"], "risk": risk}


def _figures(comparison: Comparison, result: Result) -> dict[str, Any]:
    scenario, evaluation, bound = comparison.scenario, result.evaluation, comparison.bound.value
    mean, stderr = float(evaluation.mean), float(evaluation.stderr)
    load, denied = (
        np.mean(np.asarray(evaluation.statistics[name]), axis=0, dtype=float)
        for name in ("load_factor", "denied")
    )
    figures = {
        "method": result.method,
        "revenue_per_flight": mean,
        "stderr_per_flight": stderr,
        "revenue_per_day": mean / float(scenario.horizon_days),
        "stderr_per_day": stderr / float(scenario.horizon_days),
        **_gain(evaluation, comparison.baseline),
        "share_of_bound": mean / bound if bound > 0 else None,
        "load_factor": float(np.average(load, weights=scenario.capacity)),
        "denied_per_flight": float(denied.sum()),
        **risk_summary(evaluation, comparison.target),
    }
    if scenario.is_network:
        figures["legs"] = [
            {"name": name, "load_factor": float(load[leg]), "denied_per_flight": float(denied[leg])}
            for leg, name in enumerate(scenario.leg_names)
        ]
    return figures


def _gain(evaluation: Evaluation, baseline: Result | None) -> dict[str, float | None]:
    """As a share of the baseline's revenue. Shared requests make its error small."""
    if baseline is None or baseline.evaluation.mean <= 0:
        return {"gain_over_baseline": None, "gain_stderr": None}
    extra = np.asarray(evaluation.rewards, float) - np.asarray(baseline.evaluation.rewards, float)
    shares = extra / baseline.evaluation.mean
    stderr = shares.std(ddof=1) / np.sqrt(len(shares))
    return {"gain_over_baseline": float(shares.mean()), "gain_stderr": float(stderr)}
