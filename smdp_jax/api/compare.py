"""Comparing learners and policies on a process, with common random numbers."""

import functools
import warnings
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import numpy as np

from smdp_jax.api.evaluate import evaluate
from smdp_jax.api.train import train
from smdp_jax.base.errors import InputError, RunError
from smdp_jax.base.host_types import FloatArray
from smdp_jax.core.domain import Domain
from smdp_jax.core.learner import Learner
from smdp_jax.core.policy import PolicyLike, unwrap_policy
from smdp_jax.core.process import Process
from smdp_jax.training.evaluation import Evaluation
from smdp_jax.training.printing import describe_number, describe_result
from smdp_jax.training.run import Run


class Difference(NamedTuple):
    """How much more one method earns than another."""

    value: float
    stderr: float


class Contender(NamedTuple):
    """What one method came to."""

    method: str
    policy: PolicyLike
    evaluation: Evaluation
    run: Run | None  # if it is a learner

    def __repr__(self) -> str:
        return f"Contender {self.method!r}: {_describe(*_estimate(self.evaluation))}"


class ProcessComparison(NamedTuple):
    """What `compare` returns for a process. It is made on the host.

    Methods are ranked by their gain or, if the process has episodes, by an episode's mean total.

    Attributes:
        results: A dict by the name of each method, with the best first. Each entry has the method's
            `policy`, its `evaluation`, and its `run` if it is a learner.
        failures: A dict of the reason why any other method has no result.

    Example:
        >>> import smdp_jax as sj
        >>> model = sj.finite_smdp([[[1.0]], [[1.0]]], [[[1.0]], [[3.0]]])
        >>> comparison = sj.compare(model, {"slow": [0], "fast": [1]}, eval_steps=1_000)
        >>> comparison
        Comparison of gains on the same random numbers, ± a standard error
          fast: 3 ± 0
          slow: 1 ± 0, which is 2 ± 0 behind
        >>> comparison.difference("fast", "slow")
        Difference(value=2.0, stderr=0.0)
    """

    results: dict[str, Contender]
    failures: dict[str, str]

    def difference(self, method: str, other: str) -> Difference:
        """Return what one method earns above another, with the standard error of paired runs.

        The error is that of the evaluation. It leaves out how a learner's result varies with its
        seed, which `sweep` measures.

        Raises:
            InputError: If either has no result.
        """
        for name in (method, other):
            if name not in self.results:
                raise InputError(f"{name!r} has no result: choose from {list(self.results)}")
        ours, theirs = (self.results[name].evaluation for name in (method, other))
        errors = _errors(ours) - _errors(theirs)
        stderr = errors.std(ddof=1) / np.sqrt(len(errors))
        return Difference(_estimate(ours)[0] - _estimate(theirs)[0], float(stderr))

    def __repr__(self) -> str:
        lines, figure = {}, "gains"
        for name, result in self.results.items():
            lines[str(name)] = _describe(*_estimate(result.evaluation))
            figure = "mean totals" if result.evaluation.has_episodes else figure
            if name != (best := next(iter(self.results))):
                lines[str(name)] += f", which is {_describe(*self.difference(best, name))} behind"
        lines |= {str(name): f"failed: {reason}" for name, reason in self.failures.items()}
        heading = f"Comparison of {figure} on the same random numbers, ± a standard error"
        return describe_result(heading, lines)


def compare_on_process(
    process: Process | Domain,
    methods: object,
    seed: int,
    training_length: Mapping[str, int | None],
    evaluation_length: Mapping[str, int | None],
    on_progress: Callable[[str, float], None] | None,
) -> ProcessComparison:
    """Train the learners among the methods, and evaluate every policy from one key."""
    if not isinstance(methods, Mapping) or not methods:
        raise InputError(
            "on a process, give the methods as a dict of learners and policies by name, such as "
            "{'hdp': sj.hdp(), 'threshold': rule}"
        )
    key = jax.random.key(seed)

    def contend(name: str, method: Learner | PolicyLike) -> Contender:
        run = None
        if isinstance(method, Learner):
            report = functools.partial(on_progress, name) if on_progress else None
            run = train(key, process, method, on_progress=report, **training_length)  # type: ignore[arg-type]
        policy = unwrap_policy(run or method)
        evaluation = evaluate(key, process, policy, **evaluation_length)
        return Contender(name, policy, evaluation, run)

    results, failures = [], {}
    # The policies go first, so that a mistake in one shows before any training.
    for name, method in sorted(methods.items(), key=lambda pair: isinstance(pair[1], Learner)):
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                results.append(contend(name, method))
            except InputError as error:
                raise InputError(f"{name!r}: {error}") from None
            except RunError as error:
                failures[name] = str(error)
                warnings.warn(str(error), RuntimeWarning, stacklevel=1)
        for warning in caught or ():
            warnings.warn(f"{name!r}: {warning.message}", warning.category, stacklevel=3)
    results.sort(key=lambda result: -_estimate(result.evaluation)[0])
    return ProcessComparison({result.method: result for result in results}, failures)


def _estimate(evaluation: Evaluation) -> tuple[float, float]:
    if evaluation.has_episodes:
        return float(evaluation.mean), float(evaluation.stderr)
    return float(evaluation.gain), float(evaluation.gain_stderr)


def _errors(evaluation: Evaluation) -> FloatArray:
    """[N] what each episode or chain adds to the error of the estimate, by the delta method."""
    rewards, times = np.asarray(evaluation.rewards, float), np.asarray(evaluation.times, float)
    if evaluation.has_episodes:
        return rewards - rewards.mean()
    return (rewards - evaluation.gain * times) / times.mean()


def _describe(value: float, stderr: float) -> str:
    return f"{describe_number(value)} ± {describe_number(stderr, digits=2)}"
