"""Centres of a sample of runs, with percentile bootstrap intervals."""

import numpy as np

from smdp_jax.training.risk import Estimate

_RESAMPLES = 2_000
_NUMBERS_AT_ONCE = 2**20


def interquartile_mean(ordered: np.ndarray) -> np.ndarray:
    """The mean of the middle half of values that are sorted along their last axis."""
    count = ordered.shape[-1]
    return ordered[..., count // 4 : count - count // 4].mean(axis=-1)


def bootstrap_averages(values: np.ndarray) -> dict[str, Estimate]:
    """The median, interquartile mean and mean, with 95% intervals. None stands for too few runs."""
    names, count = ("median", "iqm", "mean"), len(values)
    if not count:
        return dict.fromkeys(names, Estimate(None, None, None))
    ordered = np.sort(values)
    found = _centres(ordered).tolist()
    if count == 1:
        return {name: Estimate(x, None, None) for name, x in zip(names, found, strict=True)}
    generator, rows = np.random.default_rng(0), max(_NUMBERS_AT_ONCE // count, 1)
    resampled = []
    for first in range(0, _RESAMPLES, rows):
        picks = generator.integers(count, size=(min(rows, _RESAMPLES - first), count), dtype="i4")
        resampled.append(_centres(ordered[np.sort(picks)]))
    low, high = np.quantile(np.hstack(resampled), [0.025, 0.975], axis=1).tolist()
    return dict(zip(names, map(Estimate, found, low, high), strict=True))


def _centres(ordered: np.ndarray) -> np.ndarray:
    count = ordered.shape[-1]
    median = (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2
    return np.stack([median, interquartile_mean(ordered), ordered.mean(axis=-1)])
