"""`Evaluation`, the result of `evaluate`, and its estimates.

A process with episodes is run for N independent episodes. One that never ends is run as N
independent long chains, each after a warm-up. Either way, with total rewards Rₙ and times Tₙ:

    mean = Σ Rₙ / N        gain = Σ Rₙ / Σ Tₙ

The gain is a ratio estimator, so its standard error is that of the mean of Rₙ − gain · Tₙ, divided
by the mean time (the delta method).
"""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.errors import RunError
from smdp_jax.base.pytrees import (
    array_namespace,
    describe_value,
    is_traced,
    pytree,
    static,
)
from smdp_jax.base.types import Flag, Numeric, SomeArray
from smdp_jax.core.faults import Fault
from smdp_jax.core.process import BLOCK_SIZE, DENIALS
from smdp_jax.training.chains import ChainResults
from smdp_jax.training.diagnostics import Segments, doubt_of_chains, doubt_of_few_draws
from smdp_jax.training.episodes import (
    EpisodeResult,
)
from smdp_jax.training.printing import describe_number, describe_result, is_readable
from smdp_jax.training.risk import Z_95, Risk, compute_risk
from smdp_jax.training.rollout import InfoSums, StepTotals
from smdp_jax.training.run import OVERFLOW_MESSAGE


@pytree
class Evaluation:
    """What a policy earned in N independent episodes, or in N long chains if there are no episodes.

    `evaluate` returns it. It is a pytree, so it passes through `jit`, `vmap` and `grad`, and under
    `vmap` every attribute gains a leading axis. Outside a transform its estimates are NumPy
    numbers, summed in double precision.

    Attributes:
        gain: [] the reward per unit time.
        gain_stderr: [] its standard error. That of chains is widened, usually by a tenth, as they
            are few and may be skewed.
        mean: [] the mean total reward of an episode, or of a chain.
        stderr: [] its standard error.
        rewards: [N] the total reward of each episode or chain.
        times: [N] how long each took, in the process's unit of time.
        statistics: A dict of further metrics. For a scenario it holds the scenario's own metrics,
            each [N, ...]. For any other process it holds the [] mean of each entry of
            `Outcome.info` over all steps.
        averages: A dict with the [] total per unit time of each entry of `info` and `info_rate`.
            For a scenario it holds "denied", the denied boardings per departure.
        averages_stderr: A dict of their standard errors.
        warm_up: [] the steps that each chain took before it began to count, or 0 for episodes.
        unfinished: [] the fraction of the episodes that were abandoned before they ended.
        overflowed: [] bool, whether any episode had more steps than the process's arrays hold.

    Example:
        A task that earns 3 and takes 2 units of time, repeated for ever:

        >>> import jax
        >>> import smdp_jax as sj
        >>> model = sj.finite_smdp([[[1.0]]], [[[3.0]]], [[[2.0]]])
        >>> result = sj.evaluate(jax.random.key(0), model, [0], steps=1_000)
        >>> result
        Evaluation of 32 chains, ± a standard error
          gain: 1.5 ± 0 for each unit of time
        >>> float(result.gain), result.rewards.shape
        (1.5, (32,))
    """

    rewards: SomeArray
    times: SomeArray
    statistics: dict[str, SomeArray]
    overflowed: SomeArray
    # [N] all 0, but with the gradient of each episode's log-likelihood, which is its score.
    _scores: SomeArray
    unfinished: Numeric = 0.0
    _faults: Fault = dataclasses.field(default_factory=Fault)  # each leaf [N]
    _amounts: Mapping[str, SomeArray] = dataclasses.field(default_factory=dict)  # [N] totals
    segments: Segments | None = None  # of chains, from which the diagnostics are made
    _unit: Literal["time", "episode"] = static(default="time")  # of the averages

    @staticmethod
    def from_episodes(episodes: EpisodeResult, policy_has_nan: Flag) -> "Evaluation":
        """Return the evaluation of a batch of episodes, on the host if they are NumPy arrays."""
        totals, log_probability = episodes.totals, episodes.log_probability
        xp = np if isinstance(totals.reward, np.ndarray) else jnp
        denials, amounts = episodes.statistics.get(DENIALS), episodes.info.amounts
        if denials is not None:
            amounts = {DENIALS: denials.sum(-1)}
        return Evaluation(
            rewards=_nan_if(policy_has_nan, totals.reward),
            times=totals.time,
            statistics={**episodes.statistics, **_info_means(episodes.info, totals)},
            overflowed=episodes.overflowed.any(),
            _scores=log_probability - jax.lax.stop_gradient(log_probability),
            unfinished=xp.mean(totals.episodes == 0),
            _faults=episodes.fault,
            _amounts=amounts,
            _unit="time" if denials is None else "episode",
        )

    @staticmethod
    def from_chains(chains: ChainResults, policy_has_nan: Flag) -> "Evaluation":
        """Return the evaluation of a batch of chains."""
        return Evaluation(
            rewards=_nan_if(policy_has_nan, chains.totals.reward),
            times=chains.totals.time,
            statistics=_info_means(chains.info, chains.totals),
            overflowed=jnp.bool_(False),
            _scores=jnp.zeros_like(chains.totals.time),
            _faults=chains.fault,
            _amounts=chains.info.amounts,
            segments=chains.segments,
        )

    @property
    def mean(self) -> SomeArray:
        """The mean total reward of an episode."""
        rewards = self._as_float(self.rewards)
        return rewards.mean(-1) + self._score_term(rewards)

    @property
    def stderr(self) -> SomeArray:
        """The standard error of `mean`."""
        return _standard_error(self._as_float(self.rewards))

    @property
    def gain(self) -> SomeArray:
        """The reward for each unit of time."""
        return self.mean / self._as_float(self.times).mean(-1)

    @property
    def gain_stderr(self) -> SomeArray:
        """The standard error of `gain`."""
        return self._error_of_ratio(self._as_float(self.rewards), self._as_float(self.times))

    @property
    def averages(self) -> dict[str, SomeArray]:
        """Each named total, for each unit of time."""
        totals = jax.tree.map(self._as_float, self._amounts)
        per = self._divisors().mean(-1)
        return {name: (x.mean(-1) + self._score_term(x)) / per for name, x in totals.items()}

    @property
    def averages_stderr(self) -> dict[str, SomeArray]:
        """The standard errors of `averages`."""
        totals = jax.tree.map(self._as_float, self._amounts)
        return {name: self._error_of_ratio(x, self._divisors()) for name, x in totals.items()}

    @property
    def has_episodes(self) -> bool:
        """Whether it is of episodes, and not of chains."""
        return self.segments is None

    @property
    def warm_up(self) -> SomeArray:
        """The steps of each chain that were not counted."""
        if self.segments is None:
            return np.zeros(self.rewards.shape[:-1], int)
        return self.segments.warm_up

    def risk(self, target: Numeric | None = None, tail: float = 0.05) -> Risk:
        """Estimate how much an episode's total reward varies, and how bad its worst cases are.

        It works under `jit` and `vmap`, with a static `tail`.

        Args:
            target: A total reward. If given, the result has the probability of earning less.
            tail: The fraction of the episodes that count as the worst, above 0 and at most 1.

        Returns:
            A `Risk`, each of whose metrics has a 95% interval.

        Raises:
            InputError: If `tail` is out of range.
        """
        denials = self.statistics.get(DENIALS)
        any_denied = None if denials is None else self._as_float(denials).sum(-1) > 0
        return compute_risk(self._as_float(self.rewards), any_denied, target, tail)

    def check(self) -> None:
        """Raise an error if the result is unsound, and warn if it may mislead.

        `evaluate` calls this itself, except under a transform. Call it on what the transform
        returns. It warns of episodes that were abandoned, and of a standard error that may be too
        small, with the length that would mend that.

        Raises:
            RunError: If a step failed a check, an episode overflowed, or a reward is not finite.
        """
        self.raise_if_unsound()
        if doubt := self.doubt():
            warnings.warn(doubt, RuntimeWarning, stacklevel=2)

    def raise_if_unsound(self) -> None:
        """Do the part of `check` that raises an error."""
        if np.any(self.overflowed):
            raise RunError(OVERFLOW_MESSAGE)
        failed = np.argwhere(jax.device_get(self._faults).occurred).tolist()
        if failed:
            name = ", ".join(map(str, failed[0]))
            cause = self._faults.describe(tuple(failed[0]), BLOCK_SIZE)
            raise RunError(f"evaluating failed in episode or chain {name} {cause}")
        if not np.isfinite(self.rewards).all():
            raise RunError("the rewards are not finite: the policy has diverged, or they overflow")
        for name, totals in self._amounts.items():
            if not np.isfinite(totals).all():
                raise RunError(f"the amounts of {name!r} in info or info_rate are not finite")

    def doubt(self) -> str | None:
        """Return what `check` would warn of, if anything."""
        if np.any(self.unfinished):
            return (
                f"{np.mean(self.unfinished):.1%} of the episodes were cut off before they ended, "
                "and count with their reward so far: set max_episode_steps, or raise steps"
            )
        for run in np.ndindex(self.rewards.shape[:-1]):
            if self.segments is None:
                rewards = np.asarray(self.rewards, float)[run]
                doubt = doubt_of_few_draws(rewards - rewards.mean(), len(rewards), "episodes")
            else:
                doubt = doubt_of_chains(
                    jax.tree.map(lambda x, i=run: np.asarray(x)[i], self.segments)
                )
            if doubt:
                return f"in run {', '.join(map(str, run))}, {doubt}" if run else doubt
        return None

    def __repr__(self) -> str:
        if not is_readable(self.rewards) or is_traced(self):
            return f"Evaluation(rewards={describe_value(self.rewards)})"
        *batch, count = self.rewards.shape
        lines = {}
        with np.errstate(all="ignore"):  # an unsound result must still print
            if self.has_episodes:
                lines["mean"] = f"{_with_error(self.mean, self.stderr)} for each episode"
            lines["gain"] = f"{_with_error(self.gain, self.gain_stderr)} for each unit of time"
            for name, average in self.averages.items() if self._unit == "time" else ():
                lines[f"{name!r}"] = (
                    f"{_with_error(average, self.averages_stderr[name])} on average"
                )
        if np.any(self.unfinished):
            lines["unfinished"] = f"{np.mean(self.unfinished):.1%} of the episodes"
        if self.statistics:
            lines["statistics"] = ", ".join(self.statistics)
        unit = "episodes" if self.has_episodes else "chains"
        return describe_result(f"Evaluation of {count:,} {unit}, ± a standard error", lines, batch)

    def _error_of_ratio(self, totals: SomeArray, times: SomeArray) -> SomeArray:
        """Return the standard error of Σ totals / Σ times over the last axis."""
        residuals = totals - totals.mean(-1, keepdims=True) / times.mean(-1, keepdims=True) * times
        error = _standard_error(residuals) / times.mean(-1)
        return error if self.has_episodes else error * _widening(residuals)

    def _score_term(self, totals: SomeArray) -> SomeArray:
        """Return 0, whose derivatives are the score-function estimates of those of the mean.

        The likelihood ratio less 1 is 0, and has the right derivatives of every order (Foerster and
        others, 2018). The mean serves as a baseline.
        """
        ratios = array_namespace(self).expm1(self._as_float(self._scores))
        return ((totals - totals.mean(-1, keepdims=True)) * ratios).mean(-1)

    def _divisors(self) -> SomeArray:
        times = self._as_float(self.times)
        return times if self._unit == "time" else 0 * times + 1

    def _as_float(self, values: SomeArray) -> SomeArray:
        """Return the values in double precision on the host, or as they are under a transform."""
        return array_namespace(self).asarray(values, dtype=float)


def _nan_if(policy_has_nan: Flag, rewards: SomeArray) -> SomeArray:
    """A policy that holds NaNs still picks actions, but must not seem to earn anything."""
    xp = np if isinstance(rewards, np.ndarray) else jnp
    return xp.where(policy_has_nan, xp.nan, rewards)


def _info_means(info: InfoSums, totals: StepTotals) -> dict[str, SomeArray]:
    """Return the mean over all steps of each entry of `Outcome.info`, from its [N] sums."""
    return {name: sums.sum() / totals.steps.sum() for name, sums in info.counted.items()}


def _standard_error(values: SomeArray) -> SomeArray:
    """Return the standard error of the mean over the last axis."""
    return values.std(-1) / max(values.shape[-1] - 1, 1) ** 0.5


def _widening(residuals: SomeArray) -> SomeArray:
    """Return the factor on a standard error that lets 1.96 of them hold, with few and skewed draws.

    Chains that met no long queue have both a low mean and a low spread. The two terms are the first
    of Student's correction and of the Cornish-Fisher expansion (Johnson 1978).
    """
    xp, count = array_namespace(residuals), residuals.shape[-1]
    residuals = residuals if xp is np else jax.lax.stop_gradient(residuals)
    size = xp.abs(residuals).max(-1, keepdims=True)
    scaled = residuals / xp.where(size > 0, size, 1)
    skewness = (scaled**3).mean(-1) / xp.maximum((scaled**2).mean(-1), 1 / count) ** 1.5
    for_few = (Z_95**2 + 1) / (4 * max(count - 1, 1))
    return 1 + for_few + abs(skewness) * (2 * Z_95**2 + 1) / (6 * Z_95 * count**0.5)


def _with_error(estimate: SomeArray, error: SomeArray) -> str:
    return f"{describe_number(estimate)} ± {describe_number(error, digits=2)}"
