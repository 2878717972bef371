"""Averages over a few runs, with percentile bootstrap intervals.

Results of training are often skewed, with a seed or two that fail. The interquartile mean resists
those as the median does, and varies less. Sweeps rank by it, as Agarwal et al. (2021) advise in
"Deep reinforcement learning at the edge of the statistical precipice".
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import FloatArray

_AVERAGES = ("median", "iqm", "mean")
_RESAMPLES = 2_000  # with which the width of an interval has a standard error of about 2%
_MAX_DRAWS_AT_ONCE = 2**20  # to bound the memory, however many runs there are


class BootstrapInterval(NamedTuple):
    """An average and its 95% interval. `None` stands for too few values."""

    value: float | None = None
    low: float | None = None
    high: float | None = None


def interquartile_mean(ordered: FloatArray) -> FloatArray:
    """Return the mean of the middle half of values that are sorted along their last axis."""
    count = ordered.shape[-1]
    return ordered[..., count // 4 : count - count // 4].mean(axis=-1)


def bootstrap_averages(values: FloatArray) -> dict[str, BootstrapInterval]:
    """Return the "median", the interquartile mean "iqm" and the "mean" of [runs] values.

    The resampling has a fixed seed, so the same values always give the same intervals.
    """
    count = len(values)
    if not count:
        return dict.fromkeys(_AVERAGES, BootstrapInterval())
    ordered = np.sort(values)
    averages = _averages(ordered).tolist()
    if count == 1:
        return dict(zip(_AVERAGES, map(BootstrapInterval, averages), strict=True))

    generator, batch_size = np.random.default_rng(0), max(_MAX_DRAWS_AT_ONCE // count, 1)
    resampled = []
    for first in range(0, _RESAMPLES, batch_size):
        shape = min(batch_size, _RESAMPLES - first), count
        indices = generator.integers(count, size=shape, dtype=np.int32)
        resampled.append(_averages(ordered[np.sort(indices)]))
    lows, highs = np.quantile(np.hstack(resampled), [0.025, 0.975], axis=1).tolist()
    return dict(zip(_AVERAGES, map(BootstrapInterval, averages, lows, highs), strict=True))


def _averages(ordered: FloatArray) -> FloatArray:
    """Return [3, ...] the `_AVERAGES` of values that are sorted along their last axis."""
    count = ordered.shape[-1]
    median = (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2
    return np.stack([median, interquartile_mean(ordered), ordered.mean(axis=-1)])
