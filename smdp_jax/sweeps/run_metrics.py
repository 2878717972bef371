"""The columns of a sweep's table, and how they are estimated from each run's episodes.

A run may be evaluated on millions of episodes. They arrive in batches, and only sums are kept, so
memory does not grow with their number. The estimates are those that `Evaluation` gives.

The names of the columns are public, and are stored in checkpoints. To add a column, list it in
`METRIC_COLUMNS` and compute it in `MetricAccumulator.columns`.
"""

import collections
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.host_types import BoolArray, FloatArray
from smdp_jax.base.types import SomeArray
from smdp_jax.core.process import Process
from smdp_jax.sweeps.named_arrays import NamedArrays

# In the order of the table. A sweep has those that suit its process and its ranking.
METRIC_COLUMNS = (
    "revenue_per_flight",
    "stderr_per_flight",
    "sd_per_flight",
    "return_per_episode",
    "stderr_per_episode",
    "sd_per_episode",
    "unfinished_share",
    "objective_value",
    "objective_stderr",
    "gain",
    "gain_stderr",
    "load_factor",
    "denied_per_flight",
    "diverged",
)
COLUMNS = ("setting", "seed", *METRIC_COLUMNS)

# What a sweep can be ranked by, with the column of its standard error. It takes the first it has.
RANKING_METRICS = {
    "objective_value": "objective_stderr",
    "revenue_per_flight": "stderr_per_flight",
    "return_per_episode": "stderr_per_episode",
    "gain": "gain_stderr",
}

# The columns for the mean of an episode's return, its standard error, and the standard deviation.
_BLOCK_EPISODE_COLUMNS = ("revenue_per_flight", "stderr_per_flight", "sd_per_flight")
_EPISODE_COLUMNS = ("return_per_episode", "stderr_per_episode", "sd_per_episode")


class _StatisticColumn(NamedTuple):
    name: str
    statistic: str  # the column is its mean over episodes, if the process reports it
    sums_entries: bool = False  # whether a vector's entries are summed, rather than averaged


_STATISTIC_COLUMNS = (
    _StatisticColumn("load_factor", "load_factor"),
    _StatisticColumn("denied_per_flight", "denied", sums_entries=True),
    _StatisticColumn("unfinished_share", "unfinished"),
)


def ranking_metric(columns: Mapping[str, np.ndarray]) -> str:
    """Return the name of the column that a sweep with these columns is ranked by."""
    return next(name for name in RANKING_METRICS if name in columns)


class ObjectiveSample(NamedTuple):
    """A run's episodes or chains under its learner's objective, which is Σ totals / Σ weights."""

    totals: SomeArray  # [samples] of the objective's own rewards
    weights: SomeArray  # [samples] 1 for an episode, and the time for a chain
    risk_aversion: SomeArray  # [] if above 0, the objective is the totals' certainty equivalent


class RunSample(NamedTuple):
    """One batch of a run's episodes or chains. A chunk's has a leading axis of runs."""

    rewards: SomeArray  # [samples]
    times: SomeArray  # [samples]
    statistics: dict[str, SomeArray]  # each [samples], averaged over any entries that it has
    overflowed: SomeArray  # [] bool
    objective: ObjectiveSample | None = None
    statistic_sizes: dict[str, SomeArray] | None = None  # each [], the entries that were averaged


class _Estimate(NamedTuple):
    value: FloatArray  # [runs]
    stderr: FloatArray  # [runs]


class _RatioEstimator:
    """For each run, Σ y / Σ x over independent samples. With x = 1 it is the mean of y."""

    def __init__(self) -> None:
        self.count = 0
        self._sums: dict[str, FloatArray] = collections.defaultdict(lambda: np.zeros(()))

    def add(self, numerators: SomeArray, denominators: SomeArray | float = 1.0) -> None:
        """Count [runs, samples] more."""
        y, x = np.broadcast_arrays(np.asarray(numerators, float), np.asarray(denominators, float))
        self.count += y.shape[1]
        for name, terms in {"y": y, "x": x, "yy": y * y, "xy": y * x, "xx": x * x}.items():
            self._sums[name] = self._sums[name] + terms.sum(axis=1)

    def estimate(self) -> _Estimate:
        """Return the ratio, and its standard error by the delta method."""
        mean = {name: total / self.count for name, total in self._sums.items()}
        ratio = mean["y"] / mean["x"]
        # The mean of (y − ratio · x)², which rounding could make negative.
        variance = np.maximum(mean["yy"] - 2 * ratio * mean["xy"] + ratio**2 * mean["xx"], 0)
        return _Estimate(ratio, np.sqrt(variance / (self.count - 1)) / mean["x"])


class _ObjectiveEstimator:
    """For each run, the mean of an objective's totals, or their certainty equivalent.

    Under a risk aversion a > 0, with exponential utility measured from an origin c:

        u = (1 − exp(−a (total − c))) / a        certainty equivalent = c − log(1 − a E[u]) / a

    Any origin c gives the same answer. The worst total of the first batch keeps `exp` in range.
    """

    def __init__(self, first: ObjectiveSample) -> None:
        self._origin = np.asarray(first.totals, float).min(axis=1)
        self._risk_aversion = np.asarray(first.risk_aversion, float)
        self.utility = _RatioEstimator()

    def add(self, sample: ObjectiveSample, count: int | None) -> None:
        totals, aversion = np.asarray(sample.totals, float), self._risk_aversion[:, None]
        exponential = -np.expm1(-aversion * (totals - self._origin[:, None])) / aversion
        utilities = np.where(aversion > 0, exponential, totals)
        self.utility.add(utilities[:, :count], sample.weights[:, :count])

    def estimate(self) -> _Estimate:
        (mean, stderr), aversion = self.utility.estimate(), self._risk_aversion
        certainty_equivalent = self._origin - np.log1p(-aversion * mean) / aversion
        return _Estimate(
            np.where(aversion > 0, certainty_equivalent, mean), stderr / (1 - aversion * mean)
        )


class MetricAccumulator:
    """Takes the samples of a chunk's runs, a batch at a time, and gives the columns of the table.

    A diverged run's samples are NaN, so NumPy's warnings are off throughout.
    """

    def __init__(self, process: Process) -> None:
        self._process = process
        self._gain = _RatioEstimator()
        self._return = _RatioEstimator()
        self._statistics: dict[str, _RatioEstimator] = collections.defaultdict(_RatioEstimator)
        self._statistic_sizes: dict[str, SomeArray] | None = None
        self._objective: _ObjectiveEstimator | None = None

    @np.errstate(all="ignore")
    def add(self, sample: RunSample, count: int | None = None) -> None:
        """Count each run's first `count` episodes or chains in a batch, or by default all."""
        self._gain.add(sample.rewards[:, :count], sample.times[:, :count])
        self._return.add(sample.rewards[:, :count])
        for name, values in sample.statistics.items():
            self._statistics[name].add(values[:, :count])
        self._statistic_sizes = sample.statistic_sizes
        if sample.objective:
            self._objective = self._objective or _ObjectiveEstimator(sample.objective)
            self._objective.add(sample.objective, count)

    @np.errstate(all="ignore")
    def is_finite(self) -> BoolArray:
        """Return [runs] whether the rewards are finite, and the objective if it was measured."""
        finite = np.isfinite(self._return.estimate().value)
        if self._objective:
            finite &= np.isfinite(self._objective.utility.estimate().value)
        return finite

    @np.errstate(all="ignore")
    def columns(self) -> NamedArrays:
        """Return [runs] estimates, by the names of their columns."""
        columns: NamedArrays = {}
        columns["gain"], columns["gain_stderr"] = self._gain.estimate()
        if self._process.block_is_episode or self._process.ends:
            names = _BLOCK_EPISODE_COLUMNS if self._process.block_is_episode else _EPISODE_COLUMNS
            mean, stderr = self._return.estimate()
            sd = stderr * np.sqrt(self._return.count)
            columns |= zip(names, (mean, stderr, sd), strict=True)
        for name, statistic, sums_entries in _STATISTIC_COLUMNS:
            if statistic in self._statistics:
                entries = not_none(self._statistic_sizes)[statistic] if sums_entries else 1
                columns[name] = np.asarray(entries) * self._statistics[statistic].estimate().value
        if self._objective:
            columns["objective_value"], columns["objective_stderr"] = self._objective.estimate()
        return columns
