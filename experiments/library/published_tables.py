"""`hdp` with its defaults on the 30 re-entrant networks and the 24 problems of lost sales.

    python -m experiments.library.published_tables FOLDER [--seed N] [--only TEXT] [--report]

It prints the tables of docs/benchmarks/queues.md. One seed takes about two hours of one core. Each
run's result is kept in the folder, so the command can be stopped and started again, and several
copies of it share out the runs. `--report` only prints the tables of the runs that are there.
"""

import argparse
import dataclasses
import functools
import json
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

import smdp_jax as sj
from experiments.markdown import print_table
from smdp_jax.core.policy import PolicyLike
from smdp_jax.problems import Problem
from smdp_jax.storage.atomic import write_text

EVALUATION_SEED = 1_000  # which no training uses, and on which no default was chosen
HYPEREXPONENTIAL = sj.clocks.hyperexponential([0.5, 0.5], [1.8, 0.2])
RUNS, EVENTS = 100, 200_000  # from an empty network, as Che, Dong and Namkoong (2024) have it
PERIODS = 10_000_000  # of an inventory, after a warm-up


class Case(NamedTuple):
    name: str
    make: Callable[[], Problem]
    baseline: str  # the one that is published
    costs: Callable[[sj.Process, PolicyLike], np.ndarray]  # of each independent run


class Result(NamedTuple):
    """Each pair is a mean cost and its standard error."""

    best_known: float
    baselines: dict[str, list[float]]
    learned: list[float]
    saving: list[float]  # the published baseline's cost less the learner's, on the same draws
    seconds: float  # of CPU time in training, with compiling
    warnings: list[str]


def network_costs(process: sj.Process, policy: PolicyLike) -> np.ndarray:
    limited = dataclasses.replace(process, max_episode_steps=EVENTS)  # type: ignore[type-var]
    result = sj.evaluate(jax.random.key(EVALUATION_SEED), limited, policy, episodes=RUNS)
    return -np.asarray(result.rewards / result.times, float)


def inventory_costs(process: sj.Process, policy: PolicyLike) -> np.ndarray:
    result = sj.evaluate(jax.random.key(EVALUATION_SEED), process, policy, steps=PERIODS)
    return -np.asarray(result.rewards / result.times, float)


def networks() -> Iterator[Case]:
    kinds = ("exponential", None, 10), ("hyperexponential", HYPEREXPONENTIAL, 7)
    for times, clocks, most in kinds:
        for family in (1, 2):
            for stations in range(2, most + 1):
                make = functools.partial(sj.problems.reentrant, stations, family, clocks)
                name = f"Family {family}, {3 * stations} classes, {times}"
                yield Case(name, make, "cmu", network_costs)


def inventories() -> Iterator[Case]:
    for demand in ("poisson", "geometric"):
        for penalty in (4, 9, 19, 39):
            for lead_time in (6, 8, 10):
                make = functools.partial(sj.problems.lost_sales, penalty, lead_time, demand)
                name = f"{demand.capitalize()}, penalty {penalty}, lead time {lead_time}"
                yield Case(name, make, "capped base-stock", inventory_costs)


def measure(case: Case, seed: int) -> Result:
    problem = case.make()
    assert problem.best_known is not None
    with warnings.catch_warnings(record=True, action="always") as caught:
        start = time.process_time()
        policy = sj.train(jax.random.key(seed), problem.process, sj.hdp()).policy
        seconds = time.process_time() - start
    learned = case.costs(problem.process, policy)
    by_rule = {name: case.costs(problem.process, rule) for name, rule in problem.baselines.items()}
    return Result(
        best_known=-problem.best_known,
        baselines={name: estimate(costs) for name, costs in by_rule.items()},
        learned=estimate(learned),
        saving=estimate(by_rule[case.baseline] - learned),
        seconds=seconds,
        warnings=[str(warning.message) for warning in caught or []],
    )


def estimate(costs: np.ndarray) -> list[float]:
    return [costs.mean(), costs.std(ddof=1) / len(costs) ** 0.5]


def run_missing(folder: Path, cases: list[Case], seed: int) -> None:
    for case in cases:
        path = folder / f"{case.name}, seed {seed}.json"
        try:
            path.touch(exist_ok=False)  # an empty file claims the run
        except FileExistsError:
            continue
        try:
            write_text(path, json.dumps(measure(case, seed)._asdict()))
        except BaseException:
            path.unlink()
            raise
        jax.clear_caches()


def report(folder: Path, cases: list[Case], digits: int) -> None:
    """Print each case's median seed, with the worst in brackets if there are several."""

    def with_error(estimate: list[float]) -> str:
        return f"{estimate[0]:.{digits}f} ± {estimate[1]:.{digits}f}"

    rows, gaps, seconds, warned = [], [], [], 0
    for case in cases:
        texts = (path.read_text() for path in folder.glob(f"{case.name}, seed *.json"))
        results = sorted((Result(**json.loads(x)) for x in texts if x), key=lambda x: x.learned)
        if not results:
            continue
        median = results[len(results) // 2]
        worst = f" ({results[-1].learned[0]:.{digits}f})" if len(results) > 1 else ""
        gaps.append(100 * (median.learned[0] / median.best_known - 1))
        seconds += [result.seconds for result in results]
        warned += any(result.warnings for result in results)
        rows.append(
            (
                case.name,
                *(f"{mean:.{digits}f}" for mean, _ in median.baselines.values()),
                f"{median.best_known:.{digits}f}",
                with_error(median.learned) + worst,
                f"{gaps[-1]:+.{min(digits, 2)}f}%".replace("-", "−"),
                with_error(median.saving),
                f"{median.seconds:.0f}",
            )
        )
    if rows:
        header = (
            "Problem",
            *median.baselines,
            "Best published",
            "`hdp`",
            "Gap",
            f"Saving on {cases[0].baseline}",
            "CPU seconds",
        )
        print_table(header, rows)
        print(
            f"{sum(gap <= 0 for gap in gaps)} of {len(gaps)} are at or under the published figure. "
            f"The mean gap is {np.mean(gaps):+.2f}%, and the worst {max(gaps):+.2f}%. The longest "
            f"training took {max(seconds):.0f} s, and {warned} warned.\n"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=1, help="the defaults were chosen with seed 0")
    parser.add_argument("--only", default="", help="run the problems whose names hold this text")
    parser.add_argument("--report", action="store_true")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    for cases, digits in ((list(networks()), 1), (list(inventories()), 3)):
        if not options.report:
            run_missing(options.folder, [x for x in cases if options.only in x.name], options.seed)
        report(options.folder, cases, digits)


if __name__ == "__main__":
    main()
