"""`compare`: several methods on one scenario, each planned or trained, and then evaluated.

Every policy meets the same requests (common random numbers), so the difference between two is known
far better than the revenue of either. This is the work of the command `solve`.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from smdp_jax.api.train import train
from smdp_jax.base.argument_checks import check_choice, check_number, not_none
from smdp_jax.base.errors import RunError
from smdp_jax.base.host_types import FloatArray, JsonObject, ProgressCallback
from smdp_jax.base.types import PRNGKey
from smdp_jax.core.policy import Policy
from smdp_jax.learners.presets import PRESETS
from smdp_jax.revenue.policies.choice.cdlp import solve_cdlp
from smdp_jax.revenue.policies.control_tables import ControlTable, build_control_table
from smdp_jax.revenue.policies.plan import plan, upper_bound
from smdp_jax.revenue.policies.policy_queries import bid_prices, has_bid_prices
from smdp_jax.revenue.policies.upper_bounds import UpperBound
from smdp_jax.revenue.scenario.scenario import Scenario, without_choice
from smdp_jax.revenue.workflows.flight_evaluation import evaluate_on_flights
from smdp_jax.revenue.workflows.jobs import JobProgress, run_jobs
from smdp_jax.revenue.workflows.method_runs import (
    LEARNERS,
    MethodList,
    check_run_arguments,
    choose_evaluation_flights,
    choose_methods,
    has_several_legs,
    summarise_risk,
)
from smdp_jax.revenue.workflows.output_tables import format_summary, round_significant
from smdp_jax.revenue.workflows.simulated_bookings import SimulatedBookings, simulate_bookings
from smdp_jax.training.evaluation import Evaluation
from smdp_jax.training.run import LearningCurve

_FORMAT_VERSION = 1  # of the JSON and the CSV files
_DEFAULT_TARGET_SHARE = 0.9  # of the upper bound, for a user who names no revenue target

# How much of a method's progress bar is filled once its policy is made. Evaluation fills the rest.
_PROGRESS_WHEN_TRAINED, _PROGRESS_WHEN_PLANNED = 0.9, 0.5
# The slowest methods start first. SM-AC2 is not among them, as it would only wait for the compiled
# program that it shares with SM-DCAC.
_START_RANK = {"neural-ac": 0, "sm-dcac": 1, "sm-disc": 1}
_LAST_RANK = 2


class MethodResult(NamedTuple):
    """What one method of a comparison came to.

    Attributes:
        method: Its name, such as "dp".
        policy: The policy that it planned or trained.
        evaluation: That policy's `Evaluation`, with its revenue on each flight.
        curve: A learner's learning curve, or None for a planned policy.
        controls: The policy as a table for a booking system, with a `header` and `rows`. It is None
            for a policy that has no such table, or if `compare` was given `controls=False`.
    """

    method: str
    policy: Policy
    evaluation: Evaluation
    curve: LearningCurve | None
    controls: ControlTable | None

    def describe(self) -> str:
        """Return the mean revenue of a flight in a line, with its standard error."""
        mean, stderr = float(self.evaluation.mean), float(self.evaluation.stderr)
        return f"{self.method}: {mean:,.6g} ± {round_significant(stderr, 2):,g} per flight"

    def __repr__(self) -> str:
        return f"MethodResult of {self.describe()}"


class Comparison(NamedTuple):
    """What `compare` returns. `save_results` writes it as files and a report.

    Attributes:
        scenario: The scenario that was solved.
        figures: What `solve --json` prints: each method's metrics under "results", the upper bound,
            and under "failures" why any method has no result.
        results: A dict by the name of each method, with the highest revenue first. Each entry has
            the method's `policy`, its `evaluation`, its learning `curve` if it is a learner, and
            its `controls`, which are a table with a `header` and `rows`.
        baseline: The method that gains are measured against: "emsr-b" on one leg, and on a network
            "dlp" if it is listed. Otherwise None.
        bookings: Booking curves under the method that earns most, or None with `controls=False`.

    Example:
        >>> import smdp_jax as sj
        >>> flight = sj.load_scenario("gosavi-2007")
        >>> comparison = sj.compare(flight, ["accept-all", "emsr-b"], eval_flights=200)
        >>> best = next(iter(comparison.results.values()))
        >>> best.method, best.controls.kind, best.evaluation.rewards.shape
        ('emsr-b', 'booking-limits', (200,))
        >>> float(best.evaluation.mean) < comparison.figures["bound_per_flight"]
        True

    Note:
        It is made on the host. Only its scenario and policies are meant for `jit` and `vmap`.
    """

    scenario: Scenario
    figures: JsonObject
    results: dict[str, MethodResult]
    baseline: MethodResult | None
    bookings: SimulatedBookings | None

    def __repr__(self) -> str:
        return format_summary(
            f"Comparison on {self.scenario.name!r}, over {self.figures['evaluation_flights']:,} "
            "flights",
            *(result.describe() for result in self.results.values()),
            *(f"{method}: failed" for method in self.figures["failures"]),
            f"upper bound: {self.figures['bound_per_flight']:,.6g} per flight",
        )


def compare_on_scenario(
    scenario: Scenario,
    methods: MethodList | None,
    seed: int,
    preset: str,
    flights: int | None,
    eval_flights: int | None,
    target: float | None,
    controls: bool,
    on_progress: JobProgress | None,
) -> Comparison:
    """Do the work of `compare`, for a scenario."""
    check_run_arguments(scenario, seed, flights)
    eval_flights = choose_evaluation_flights(scenario, eval_flights)
    methods = choose_methods(scenario, methods)
    check_choice("preset", preset, PRESETS)
    check_number("target", target)

    key = jax.random.key(seed)
    trial = _Trial(key, scenario, preset, flights, eval_flights)
    baseline_name = "dlp" if has_several_legs(scenario) else "emsr-b"
    # EMSR-b costs little, so it is measured even when it is not listed.
    measured = [*methods, baseline_name] if baseline_name == "emsr-b" else methods
    outcomes = _run_methods(trial, measured, methods if controls else [], on_progress)

    bound = not_none(outcomes.bound)
    baseline = outcomes.results.get(baseline_name)
    results = [outcomes.results[name] for name in methods if name in outcomes.results]
    if target is None:
        target = round_significant(_DEFAULT_TARGET_SHARE * bound.value, 3)
    figures = {
        "format_version": _FORMAT_VERSION,
        "scenario": scenario.name,
        "seed": int(seed),
        "preset": preset,
        "evaluation_flights": eval_flights if results else 0,
        "bound_per_flight": bound.value,
        "bound_per_day": bound.value / float(scenario.horizon_days),
        "bound_kind": bound.kind,
        "baseline": baseline.method if baseline else None,
        "revenue_target": float(target),
        "results": [
            _summarise_method(scenario, result, baseline, bound.value, float(target))
            for result in results
        ],
        "failures": outcomes.failures,
    }

    ranked = sorted(results, key=lambda result: -float(result.evaluation.mean))
    if scenario.segments:
        figures["linear_program_per_flight"] = solve_cdlp(scenario).value
    if outcomes.ignoring_choice and ranked:
        figures["ignoring_choice"] = _summarise_ignoring_choice(outcomes.ignoring_choice, ranked[0])
    bookings = None
    if controls and ranked:
        bookings = simulate_bookings(key, scenario, ranked[0].policy, eval_flights)
    by_name = {result.method: result for result in ranked}
    return Comparison(scenario, figures, by_name, baseline, bookings)


class _Trial(NamedTuple):
    """The conditions that are the same for every method."""

    key: PRNGKey
    scenario: Scenario
    preset: str
    training_flights: int | None
    evaluation_flights: int

    def run_method(self, method: str, tabulate: bool, report: ProgressCallback) -> MethodResult:
        """Plan or train one method, evaluate it, and perhaps make its control table."""
        if method in LEARNERS:
            run = train(
                self.key,
                self.scenario,
                LEARNERS[method](preset=self.preset),
                flights=self.training_flights,
                on_progress=lambda fraction: report(_PROGRESS_WHEN_TRAINED * fraction),
            )
            policy, curve = run.policy, run.curve
        else:
            policy, curve = plan(self.scenario, method, preset=self.preset), None
            report(_PROGRESS_WHEN_PLANNED)
        evaluation = self.evaluate(policy)
        table = build_control_table(policy) if tabulate else None
        return MethodResult(method, policy, evaluation, curve, table)

    def run_ignoring_choice(self) -> MethodResult:
        """Plan as if customers went home when their first choice is closed, though they choose."""
        method = "lagrangian" if has_several_legs(self.scenario) else "dp"
        policy = plan(without_choice(self.scenario), method)
        return MethodResult(method, policy, self.evaluate(policy), curve=None, controls=None)

    def evaluate(self, policy: Policy) -> Evaluation:
        return evaluate_on_flights(self.key, self.scenario, policy, self.evaluation_flights)


@dataclasses.dataclass
class _Outcomes:
    """What the jobs of a comparison find. Each job writes its own part."""

    results: dict[str, MethodResult] = dataclasses.field(default_factory=dict)
    failures: dict[str, str] = dataclasses.field(default_factory=dict)  # why, by method
    bound: UpperBound | None = None
    ignoring_choice: MethodResult | None = None  # on a scenario whose customers choose


def _run_methods(
    trial: _Trial, methods: list[str], tabulated: list[str], on_progress: JobProgress | None
) -> _Outcomes:
    """Run the methods and the upper bound side by side. Those `tabulated` get a control table."""
    outcomes = _Outcomes()

    def attempt(method: str, report: ProgressCallback) -> None:
        try:
            outcomes.results[method] = trial.run_method(method, method in tabulated, report)
        except RunError as error:
            outcomes.failures[method] = str(error)

    def find_bound(report: ProgressCallback) -> None:
        outcomes.bound = upper_bound(trial.scenario)

    def ignore_choice(report: ProgressCallback) -> None:
        outcomes.ignoring_choice = trial.run_ignoring_choice()

    jobs: dict[str, Callable[[ProgressCallback], None]] = {
        method: functools.partial(attempt, method)
        for method in sorted(methods, key=lambda name: _START_RANK.get(name, _LAST_RANK))
    }
    jobs["upper bound"] = find_bound
    if trial.scenario.segments:
        jobs["ignoring choice"] = ignore_choice
    run_jobs(jobs, on_progress)
    # Threads end in any order, and the same seed must give the same output.
    failures = outcomes.failures
    outcomes.failures = {name: failures[name] for name in jobs if name in failures}
    return outcomes


class PairedDifference(NamedTuple):
    """How much more one policy earns on a flight than another, on the same requests."""

    mean: float
    stderr: float


def paired_difference(result: MethodResult, other: MethodResult) -> PairedDifference:
    """Return the revenue of `result` less that of `other`, taken flight by flight."""
    extra = np.subtract(result.evaluation.rewards, other.evaluation.rewards, dtype=float)
    return PairedDifference(float(extra.mean()), float(extra.std(ddof=1) / np.sqrt(len(extra))))


def _summarise_method(
    scenario: Scenario,
    result: MethodResult,
    baseline: MethodResult | None,
    bound: float,
    target: float,
) -> JsonObject:
    """Return one method's entry in the "results" of the JSON."""
    evaluation, horizon_days = result.evaluation, float(scenario.horizon_days)
    mean, stderr = float(evaluation.mean), float(evaluation.stderr)
    load_factor = _mean_by_leg(evaluation, "load_factor")
    denied = _mean_by_leg(evaluation, "denied")
    gain = gain_stderr = None
    if baseline and baseline.evaluation.mean > 0:
        difference = paired_difference(result, baseline)
        gain = difference.mean / float(baseline.evaluation.mean)
        gain_stderr = difference.stderr / float(baseline.evaluation.mean)
    summary: JsonObject = {
        "method": result.method,
        "revenue_per_flight": mean,
        "stderr_per_flight": stderr,
        "revenue_per_day": mean / horizon_days,
        "stderr_per_day": stderr / horizon_days,
        "gain_over_baseline": gain,
        "gain_stderr": gain_stderr,
        "share_of_bound": mean / bound if bound > 0 else None,
        "load_factor": float(np.average(load_factor, weights=scenario.capacity)),
        "denied_per_flight": float(denied.sum()),
        **summarise_risk(evaluation, target),
    }
    if scenario.is_network:
        opening_bid_prices = [None] * len(scenario.leg_names)
        if has_bid_prices(result.policy):
            opening_bid_prices = bid_prices(result.policy, scenario.horizon_days, 0).tolist()
        summary["legs"] = [
            {
                "name": name,
                "load_factor": float(load_factor[leg]),
                "denied_per_flight": float(denied[leg]),
                "opening_bid_price": opening_bid_prices[leg],
            }
            for leg, name in enumerate(scenario.leg_names)
        ]
    return summary


def _mean_by_leg(evaluation: Evaluation, statistic: str) -> FloatArray:
    """Return the [legs] mean over flights of one of the simulator's statistics."""
    return np.mean(np.asarray(evaluation.statistics[statistic]), axis=0, dtype=float)


def _summarise_ignoring_choice(ignoring: MethodResult, best: MethodResult) -> JsonObject:
    """Return what it costs to plan as if customers did not choose, against the best method."""
    cost = paired_difference(best, ignoring)
    return {
        "method": ignoring.method,
        "revenue_per_flight": float(ignoring.evaluation.mean),
        "against": best.method,
        "cost_per_flight": cost.mean,
        "cost_stderr": cost.stderr,
        "cost_share": cost.mean / float(best.evaluation.mean or 1),
    }
