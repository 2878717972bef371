"""The figures of runs, from sums over samples, so that memory does not grow with the flights."""

import collections
from typing import Any

import numpy as np

from smdp_jax.sweeps.compiled_runs import RunSample
from smdp_jax.sweeps.objective_values import ObjectiveSample


class _Ratio:
    """By run, the ratio of two sums over independent samples."""

    def __init__(self) -> None:
        self._sums: Any = 0.0

    def add(self, above: np.ndarray, below: Any) -> None:
        """Count [runs, samples] more."""
        a, b = np.broadcast_arrays(above.astype(float), np.asarray(below, float))
        self._sums += np.stack([x.sum(axis=1) for x in (a**0, a, b, a * a, a * b, b * b)])

    @property
    def count(self) -> np.ndarray:
        return self._sums[0]

    def estimate(self) -> tuple[np.ndarray, np.ndarray]:
        """The ratio and its standard error."""
        a, b, aa, ab, bb = self._sums[1:] / self.count
        ratio = a / b
        residual = np.maximum(aa - 2 * ratio * ab + ratio**2 * bb, 0)
        return ratio, np.sqrt(residual / (self.count - 1)) / b


class MetricAccumulator:
    """Takes the samples of a chunk's runs, a batch at a time."""

    def __init__(self, process: Any) -> None:
        self._process = process
        self._ratios: dict[str, _Ratio] = collections.defaultdict(_Ratio)
        self._centre: Any = None
        self._aversion: Any = None

    @np.errstate(all="ignore")
    def add(self, sample: RunSample, kept: int | None) -> None:
        """Count the first `kept` flights, episodes or chains of each run."""
        rewards = sample.rewards[:, :kept]
        self._ratios["gain"].add(rewards, sample.times[:, :kept])
        for name, values in ({"reward": rewards} | sample.statistics).items():
            self._ratios[name].add(values[:, :kept], 1)
        if sample.scores:
            utility, weight = self._utility(sample.scores), sample.scores.weight
            self._ratios["objective"].add(utility[:, :kept], weight[:, :kept])

    @property
    @np.errstate(all="ignore")
    def finite(self) -> np.ndarray:
        """Whether each run's rewards are, and its objective if that was measured."""
        names = self._ratios.keys() & {"reward", "objective"}
        return np.isfinite(sum(self._ratios[name].estimate()[0] for name in names))

    @np.errstate(all="ignore")
    def figures(self) -> dict[str, np.ndarray]:
        """As `Evaluation` gives them, under the names of the sweep's columns."""
        found = {name: ratio.estimate() for name, ratio in self._ratios.items()}
        figures = dict(zip(("gain", "gain_stderr"), found["gain"], strict=True))
        if self._process.block_is_episode or self._process.ends:
            mean, stderr = found["reward"]
            total, unit = (
                ("revenue", "flight") if self._process.block_is_episode else ("return", "episode")
            )
            figures[f"{total}_per_{unit}"], figures[f"stderr_per_{unit}"] = mean, stderr
            figures[f"sd_per_{unit}"] = stderr * np.sqrt(self._ratios["reward"].count)
        if "denied" in found:
            legs = len(self._process.scenario.capacity)
            figures["load_factor"] = found["load_factor"][0]
            figures["denied_per_flight"] = legs * found["denied"][0]
        if "unfinished" in found:
            figures["unfinished_share"] = found["unfinished"][0]
        if "objective" in found:
            (mean, stderr), aversion = found["objective"], self._aversion
            equivalent = self._centre - np.log1p(-aversion * mean) / aversion
            figures["objective_value"] = np.where(aversion > 0, equivalent, mean)
            figures["objective_stderr"] = stderr / (1 - aversion * mean)
        return figures

    def _utility(self, scores: ObjectiveSample) -> np.ndarray:
        """Exponential utilities, measured from the first batch's worst, so that none overflows."""
        worth = scores.worth.astype(float)
        if self._centre is None:
            self._centre, self._aversion = worth.min(axis=1), scores.aversion.astype(float)
        aversion, gap = self._aversion[:, None], worth - self._centre[:, None]
        return np.where(aversion > 0, -np.expm1(-aversion * gap) / aversion, worth)
