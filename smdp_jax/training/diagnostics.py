"""Telling when a simulation's standard error is too small to believe, and how long to run instead.

The error is taken from the spread between independent chains. That is right if each has forgotten
its start, and has wandered over the usual states many times. Both need a chain that is long beside
the process's *relaxation time* T, the steps in which its correlations fall by a factor of e.

T is estimated from the correlation of neighbouring segments of the chains. If correlations fall
exponentially, that of segments of x · T steps is

    (1 − e⁻ˣ)² / (2 (x − 1 + e⁻ˣ)).

Noise in each reward can mask a slow change, so distant segments must be uncorrelated too. And a
total that a handful of segments or episodes decide is far from normal, however short T is.

References:
    Whitt (1989), "Planning queueing simulations".
    Asmussen and Glynn (2007), Stochastic Simulation, chapter 4.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import FloatArray
from smdp_jax.base.types import SomeArray

# More chains give a surer standard error, but each is shorter and has its own warm-up to run.
# A long evaluation has up to the second number, which fills a CPU's vectors better.
_MIN_CHAINS, _MAX_CHAINS = 32, 128
_STEPS_PER_ADDED_CHAIN = 125_000

# A chain must last for the first number of relaxation times. The advice is for the second, since a
# run that is too short underestimates them.
_LEAST_RELAXATIONS, _ADVISED_RELAXATIONS = 24, 100
_SIGNIFICANT = 3  # standard errors of a correlation
_MAX_DISTANT_CORRELATION = 0.15
_LEAST_DECIDING_DRAWS, _ADVISED_DECIDING_DRAWS = 3, 50
_MIN_DRAWS_TO_JUDGE = 100
ROUNDING = 1e-5  # a relative difference that single precision may make
_DRIFT_STANDARD_ERRORS = 3.7  # with 32 chains, noise alone passes this about once in a thousand

_SEGMENT_LENGTHS = np.geomspace(100, 1e-3, 200)  # x, in the order of their correlations
_CORRELATIONS = np.expm1(-_SEGMENT_LENGTHS) ** 2 / (
    2 * (_SEGMENT_LENGTHS + np.expm1(-_SEGMENT_LENGTHS))
)


class Segments(NamedTuple):
    """The totals of N chains in each of their K segments, after the least warm-up."""

    rewards: SomeArray  # [N, K]
    times: SomeArray  # [N, K]
    amounts: Mapping[str, SomeArray]  # [N, K]
    steps: SomeArray  # [K]
    left_out: SomeArray  # [] how many of the first were taken for more warm-up
    warm_up: SomeArray  # [] the steps of that and the least warm-up


def count_chains(steps: float) -> int:
    """Return among how many chains to divide so many steps."""
    affordable = 1 << max(int(steps // _STEPS_PER_ADDED_CHAIN).bit_length() - 1, 0)
    return min(max(affordable, _MIN_CHAINS), _MAX_CHAINS)


def describe_steps(steps_per_chain: float) -> str:
    """Return the argument that gives each chain at least so many steps, as in "steps=4_000"."""
    chains = _MIN_CHAINS
    while count_chains(steps := _round_up(chains * steps_per_chain)) > chains:
        chains *= 2
    return f"steps={steps:_.0f}"


def doubt_of_chains(segments: Segments) -> str | None:
    """Say why the intervals of one evaluation may not hold, if there is a sign of that."""
    kept = slice(int(segments.left_out), None)
    times, steps = np.asarray(segments.times, float)[:, kept], float(segments.steps.sum())
    if times.shape[1] < 2 or not times.any():
        return None
    named = {f"the average of {name!r}": totals for name, totals in segments.amounts.items()}
    for name, totals in {"the gain": segments.rewards, **named}.items():
        totals = np.asarray(totals, float)[:, kept]
        residuals = totals - totals.sum() / times.sum() * times
        if not residuals.std() > ROUNDING * np.abs(totals).mean():
            continue
        relaxations = _relaxations(residuals)
        if relaxations < _LEAST_RELAXATIONS:
            advice = describe_steps(steps * _ADVISED_RELAXATIONS / relaxations)
            return (
                f"{_describe_slowness(name, totals, times)}, so its standard error may be too "
                f"small. If the process is stable under this policy, give {advice} or more"
            )
        if name == "the gain" and (doubt := doubt_of_few_draws(residuals, steps, "steps")):
            return doubt
    return None


def doubt_of_few_draws(residuals: FloatArray, length: float, unit: str) -> str | None:
    """Say so if a few of the totals decide the variance of an evaluation of this length.

    Args:
        residuals: The totals, less their mean.
        length: The episodes, or the steps of one chain.
        unit: "episodes" or "steps".
    """
    if residuals.size < _MIN_DRAWS_TO_JUDGE or not residuals.any():
        return None
    squares = (residuals / np.abs(residuals).max()) ** 2
    deciding = squares.sum() ** 2 / (squares**2).sum()  # Kish's effective number
    if deciding >= _LEAST_DECIDING_DRAWS:
        return None
    wanted = length * _ADVISED_DECIDING_DRAWS / deciding
    advice = describe_steps(wanted) if unit == "steps" else f"{unit}={_round_up(wanted):_.0f}"
    return (
        "a few rare and large rewards decide the estimate, so its standard error may be too small: "
        f"give {advice} or more"
    )


def _relaxations(residuals: FloatArray) -> float:
    """How many relaxation times a chain lasts, given [N, K] residuals. It may be infinite."""
    chains, count = residuals.shape
    products = residuals.T @ residuals / chains / residuals.var()
    lags = np.subtract.outer(np.arange(count), np.arange(count))

    def correlation(pairs: np.ndarray) -> float:
        mean = float(products[pairs].mean())
        return mean if mean > _SIGNIFICANT / math.sqrt(chains * pairs.sum()) else 0.0

    if (neighbours := correlation(lags == 1)) > 0:
        relaxations = count * float(np.interp(neighbours, _CORRELATIONS, _SEGMENT_LENGTHS))
        if correlation(lags >= count / 4) > _MAX_DISTANT_CORRELATION:
            return min(relaxations, _LEAST_RELAXATIONS / 2)
        return relaxations
    return math.inf


def _describe_slowness(name: str, totals: FloatArray, times: FloatArray) -> str:
    halves = zip(np.array_split(totals, 2, axis=1), np.array_split(times, 2, axis=1), strict=True)
    with np.errstate(all="ignore"):  # a chain may take no time
        first, second = (total.sum(axis=1) / time.sum(axis=1) for total, time in halves)
        noise = _DRIFT_STANDARD_ERRORS * np.std(second - first) / math.sqrt(len(first) - 1)
    if abs(np.mean(second - first)) > noise:
        return (
            f"{name} drifts, from {first.mean():.4g} in the first half of the steps to "
            f"{second.mean():.4g} in the second"
        )
    return f"{name} changes too slowly for chains of this length"


def _round_up(number: float) -> float:
    """To one significant digit."""
    unit = 10 ** math.floor(math.log10(number))
    return math.ceil(number / unit) * unit
