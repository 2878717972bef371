"""Several methods on one scenario, measured on the same requests."""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np

from smdp_jax.api import train
from smdp_jax.base.argument_checks import check_choice, check_count, check_number
from smdp_jax.base.errors import InputError, RunError
from smdp_jax.core.policy import Policy
from smdp_jax.learners.presets import PRESETS
from smdp_jax.revenue.policies.choice.cdlp import solve_cdlp
from smdp_jax.revenue.policies.control_tables import ControlTable, build_control_table
from smdp_jax.revenue.policies.plan import plan, upper_bound
from smdp_jax.revenue.policies.policy_queries import bid_prices, has_bid_prices
from smdp_jax.revenue.scenario.scenario import Scenario, without_choice
from smdp_jax.revenue.workflows.flight_evaluation import evaluate_on_flights
from smdp_jax.revenue.workflows.jobs import OnProgress, Report, run_jobs
from smdp_jax.revenue.workflows.method_runs import (
    LEARNERS,
    Methods,
    choose_methods,
    evaluation_flights,
)
from smdp_jax.revenue.workflows.simulated_bookings import SimulatedBookings, simulate_bookings
from smdp_jax.training.evaluate import Evaluation
from smdp_jax.training.run import LearningCurve

_TARGET_SHARE = 0.9  # of the bound, where the user names no revenue target
_BOUND, _IGNORING = "upper bound", "ignoring choice"


class MethodResult(NamedTuple):
    method: str
    policy: Policy
    evaluation: Evaluation
    curve: LearningCurve | None  # for learners
    controls: ControlTable | None


class Comparison(NamedTuple):
    scenario: Scenario
    figures: dict[str, Any]  # what `solve --json` prints
    results: dict[str, MethodResult]  # by method, the one that earns most first
    baseline: MethodResult | None  # what gains are measured against
    bookings: SimulatedBookings | None  # under the method that earns most

    def __repr__(self) -> str:
        earned = (f"{name} {found.evaluation.mean:,.6g}" for name, found in self.results.items())
        return f"<Comparison on {self.scenario.name!r}: {', '.join(earned)}>"


def compare(
    scenario: Scenario,
    methods: Methods = None,
    *,
    seed: int = 0,
    preset: str = "default",
    flights: int | None = None,
    eval_flights: int | None = None,
    target: float | None = None,
    controls: bool = True,
    on_progress: OnProgress = None,
) -> Comparison:
    """Plan or train each method, and evaluate it, as `solve` does with flags of these names.

    A result does not depend on the other methods. One that fails is in `figures["failures"]`.

    Args:
        controls: Whether to work out the control tables and booking curves that `--out` writes.
        on_progress: Called with a job's name and the share of it that is done, from any thread.
    """
    key, count = checked_run(scenario, seed, flights), evaluation_flights(scenario, eval_flights)
    methods = choose_methods(scenario, methods)
    check_choice("preset", preset, PRESETS)
    check_number("target", target)

    def attempt(method: str, report: Report) -> MethodResult | RunError:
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
            evaluation = evaluate_on_flights(key, scenario, policy, count)
            table = build_control_table(policy) if controls and method in methods else None
            return MethodResult(method, policy, evaluation, curve, table)
        except RunError as error:
            return error

    rival = "dlp" if len(scenario.leg_names) > 1 else "emsr-b"
    # EMSR-b costs little, so it is measured even when it is not listed.
    needed = [*methods, rival] if rival == "emsr-b" else methods
    # SM-AC2 would only wait for SM-DCAC's program, which it shares.
    slowest_first = sorted(
        needed, key=lambda m: (m != "neural-ac", m not in ("sm-dcac", "sm-disc"))
    )
    jobs: dict[str, Any] = {name: functools.partial(attempt, name) for name in slowest_first}
    jobs[_BOUND] = lambda report: upper_bound(scenario)
    if scenario.segments:
        jobs[_IGNORING] = lambda report: _ignoring_choice(key, scenario, count)
    outcomes = run_jobs(jobs, on_progress)
    bound, unaware = outcomes.pop(_BOUND), outcomes.pop(_IGNORING, None)
    failures = {name: str(why) for name, why in outcomes.items() if isinstance(why, RunError)}
    results = [outcomes[method] for method in methods if method not in failures]
    baseline = None if rival in failures else outcomes.get(rival)
    target = float(f"{_TARGET_SHARE * bound.value:.3g}") if target is None else float(target)
    figures = {
        "format_version": 1,
        "scenario": scenario.name,
        "seed": int(seed),
        "preset": preset,
        "evaluation_flights": count if results else 0,
        "bound_per_flight": bound.value,
        "bound_per_day": bound.value / float(scenario.horizon_days),
        "bound_kind": bound.kind,
        "baseline": baseline and baseline.method,
        "revenue_target": target,
        "results": [_figures(scenario, one, baseline, bound.value, target) for one in results],
        "failures": failures,
    }
    results.sort(key=lambda result: -result.evaluation.mean)
    if scenario.segments:
        figures["linear_program_per_flight"] = solve_cdlp(scenario).value
    if unaware and results:
        cost, stderr = paired_difference(results[0], unaware)
        figures["ignoring_choice"] = {
            "method": unaware.method,
            "revenue_per_flight": float(unaware.evaluation.mean),
            "against": results[0].method,
            "cost_per_flight": cost,
            "cost_stderr": stderr,
            "cost_share": cost / float(results[0].evaluation.mean or 1),
        }
    bookings = None
    if controls and results:
        bookings = simulate_bookings(key, scenario, results[0].policy, count)
    return Comparison(scenario, figures, {one.method: one for one in results}, baseline, bookings)


def _ignoring_choice(key: jax.Array, scenario: Scenario, count: int) -> MethodResult:
    """The best plan for customers who go home if their first choice is closed, on these."""
    method = "lagrangian" if len(scenario.leg_names) > 1 else "dp"
    policy = plan(without_choice(scenario), method)
    return MethodResult(
        method, policy, evaluate_on_flights(key, scenario, policy, count), None, None
    )


def checked_run(scenario: Scenario, seed: int, flights: int | None) -> jax.Array:
    """The key of a study, once the arguments that all studies take are known to be sound."""
    if not isinstance(scenario, Scenario):
        raise InputError(f"expected a scenario, not {scenario!r:.80}: get one from load_scenario")
    if not isinstance(seed, int | np.integer) or not 0 <= seed < 2**32:
        raise InputError(f"seed must be a whole number from 0 to {2**32 - 1:,}, not {seed!r}")
    check_count("flights", 1 if flights is None else flights)
    return jax.random.key(seed)


def risk_summary(evaluation: Evaluation, target: float | None) -> dict[str, Any]:
    risk = {
        name: {part: float(number) for part, number in estimate._asdict().items()}
        for name, estimate in evaluation.risk(target)._asdict().items()
        if estimate is not None
    }
    return {"sd_per_flight": risk["sd"]["value"], "risk": risk}


def paired_difference(result: MethodResult, other: MethodResult) -> tuple[float, float]:
    """How much more one earns on the same flights, and the standard error of that."""
    extra = np.subtract(result.evaluation.rewards, other.evaluation.rewards, dtype=float)
    return float(extra.mean()), float(extra.std(ddof=1) / np.sqrt(len(extra)))


def _figures(
    scenario: Scenario,
    result: MethodResult,
    baseline: MethodResult | None,
    bound: float,
    target: float,
) -> dict[str, Any]:
    evaluation, gain, gain_stderr = result.evaluation, None, None
    mean, stderr = float(evaluation.mean), float(evaluation.stderr)
    load, denied = (
        np.mean(np.asarray(evaluation.statistics[name]), axis=0, dtype=float)
        for name in ("load_factor", "denied")
    )
    if baseline and baseline.evaluation.mean > 0:
        gain, gain_stderr = (
            x / float(baseline.evaluation.mean) for x in paired_difference(result, baseline)
        )
    figures = {
        "method": result.method,
        "revenue_per_flight": mean,
        "stderr_per_flight": stderr,
        "revenue_per_day": mean / float(scenario.horizon_days),
        "stderr_per_day": stderr / float(scenario.horizon_days),
        "gain_over_baseline": gain,
        "gain_stderr": gain_stderr,
        "share_of_bound": mean / bound if bound > 0 else None,
        "load_factor": float(np.average(load, weights=scenario.capacity)),
        "denied_per_flight": float(denied.sum()),
        **risk_summary(evaluation, target),
    }
    if scenario.is_network:
        bids = [None] * len(load)
        if has_bid_prices(result.policy):
            bids = bid_prices(result.policy, scenario.horizon_days, 0).tolist()
        names = "name", "load_factor", "denied_per_flight", "opening_bid_price"
        legs = zip(scenario.leg_names, load.tolist(), denied.tolist(), bids, strict=True)
        figures["legs"] = [dict(zip(names, leg, strict=True)) for leg in legs]
    return figures
