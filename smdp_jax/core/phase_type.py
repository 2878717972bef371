"""Phase-type fits: a clock's work as a chain of exponential phases.

The fits are Coxian distributions. Work starts in phase 0, and leaves phase k at the rate λₖ: with
the probability pₖ it is then finished, and otherwise it goes on to phase k + 1. Every chain of
phases without a loop has this form (Cumani, 1982), and a fresh clock is always in one phase.

Exponential, Erlang and hyperexponential clocks are represented exactly. For any other clock:

1. Given the rates, the distribution is a mixture over the last phase that is reached. Its weights
   are fitted to the clock's distribution function by non-negative least squares, while the mean and
   the variance are held to the clock's.
2. The rates fall along the chain, on a curve with three parameters, which a simplex search sets.
3. Phases are added until the two distribution functions differ by at most `GOOD_FIT`.

No n phases have a coefficient of variation below 1 / √n (Aldous and Shepp, 1987). A clock that
varies less gets Erlang's distribution, which attains that bound.

References:
    Cumani (1982), "On the canonical representation of homogeneous Markov processes modelling
    failure-time distributions".
    Aldous and Shepp (1987), "The least variable phase type distribution is Erlang".
"""

import dataclasses
import functools
import math

import numpy as np

from smdp_jax.base.host_types import FloatArray
from smdp_jax.base.phrases import format_count
from smdp_jax.core.clock_distributions import Clock, Exponential, Gamma, Hyperexponential

GOOD_FIT = 0.01  # the most that the distribution functions differ
# The numbers of phases that are tried. Each clock multiplies an exact model's states by its own.
_DEFAULT_PHASES = (2, 3, 4, 5, 6, 8, 10, 12, 16, 20)
# More phases are taken only if they cut the distance to this fraction. A distribution with a jump
# is not fitted well by any number.
_WORTHWHILE = 0.8
_CV_TOLERANCE = 1e-3

# The amounts of work at which distribution functions are compared. Each stretch has equal steps,
# so that it costs one matrix exponential, and is eight times as long as the last.
_STRETCH_ENDS = 4.0 * 8.0 ** np.arange(-4, 3)
_STRETCH_STEPS = (8, 16, 16, 32, 256, 64, 32)
_WORK = np.concatenate(
    [
        np.linspace(start, end, steps + 1)[1:]
        for start, end, steps in zip(
            [0, *_STRETCH_ENDS], _STRETCH_ENDS, _STRETCH_STEPS, strict=False
        )
    ]
)
# The weights of the total probability and the first three moments, beside the distribution
# function. The third moment stands for the far tail, and is only approached.
_MOMENT_WEIGHTS = np.array([1e3, 1e3, 1e2, 0.02])
_MAX_SEARCH_STEPS = 120


@dataclasses.dataclass(frozen=True, repr=False)
class PhaseTypeFit:
    """A Coxian distribution of mean 1 that stands for a clock, and how far it is from it.

    Attributes:
        clock: The clock.
        rates: [phases] the rate at which each phase is left.
        finish_probabilities: [phases] the probability that the work is finished when it is left.
        cv: The fit's coefficient of variation.
        distance: The most by which the two distribution functions differ (Kolmogorov's distance).
    """

    clock: Clock
    rates: FloatArray = dataclasses.field(compare=False)
    finish_probabilities: FloatArray = dataclasses.field(compare=False)
    cv: float
    distance: float

    @property
    def phases(self) -> int:
        return len(self.rates)

    @property
    def finish_rates(self) -> FloatArray:
        """[phases] the rate at which the work is finished from each."""
        return self.rates * self.finish_probabilities

    @property
    def advance_rates(self) -> FloatArray:
        """[phases] the rate at which each leads to the next."""
        return self.rates * (1 - self.finish_probabilities)

    @property
    def mean_work_left(self) -> FloatArray:
        """[phases] the mean work that remains in each. It is 1 in the first."""
        reached = np.cumprod(np.append(1, 1 - self.finish_probabilities[:-1]))
        return np.cumsum((reached / self.rates)[::-1])[::-1] / reached

    @property
    def is_poor(self) -> bool:
        """Whether it misses the clock's variance, or is far from its distribution function."""
        return abs(self.cv - self.clock.variation) > _CV_TOLERANCE or self.distance > 2 * GOOD_FIT

    def __repr__(self) -> str:
        model = f"{self.clock} as {format_count(self.phases, 'phase')}"
        if self.distance < 1e-9:
            return f"<{model}, exactly>"
        return (
            f"<{model}: cv {self.cv:.3g} for {self.clock.variation:.3g}, probabilities off by at "
            f"most {self.distance:.2g}>"
        )


@functools.lru_cache(maxsize=256)
def fit_phases(clock: Clock) -> PhaseTypeFit:
    """Return the fit with the clock's own number of `phases`, or else with the fewest that do."""
    if isinstance(clock, Hyperexponential):
        return _from_hyperexponential(clock)
    if clock.phases:
        return _fit(clock, clock.phases)
    if isinstance(clock, Exponential) or _erlang(clock, 1).distance < 1e-9:
        return _erlang(clock, 1)
    if isinstance(clock, Gamma) and math.isclose(clock.shape, round(clock.shape), rel_tol=1e-3):
        return _erlang(clock, min(round(clock.shape), _DEFAULT_PHASES[-1]))

    enough = [phases for phases in _DEFAULT_PHASES if phases * clock.variation**2 >= 1]
    best = _fit(clock, enough[0] if enough else _DEFAULT_PHASES[-1])
    for phases in enough[1:]:
        if best.distance <= GOOD_FIT and not best.is_poor:
            break
        fit = _fit(clock, phases)
        if fit.distance < _WORTHWHILE * best.distance or (best.is_poor and not fit.is_poor):
            best = fit
    return best


def _fit(clock: Clock, phases: int) -> PhaseTypeFit:
    from scipy import optimize

    if phases == 1 or phases * clock.variation**2 <= 1 + _CV_TOLERANCE:
        return _erlang(clock, phases)
    cdf = clock.cdf(_WORK)
    # Points are weighed by the probability near them, and by their stretch of work for the tail.
    widths = np.diff(_WORK, prepend=0)
    point_weights = np.sqrt(np.diff(cdf, prepend=0) + 0.1 * np.minimum(widths, 1))
    third_moment = np.sum(3 * (_WORK - widths / 2) ** 2 * (1 - cdf) * widths)
    moments = np.array([1, 1, 1 + clock.variation**2, third_moment])
    target = np.concatenate([point_weights * cdf, _MOMENT_WEIGHTS])

    def rates_of(curve: FloatArray) -> FloatArray:
        log_first, log_fall, log_bend = np.clip(curve, [-5, -5, -3], [12, 3, 3])
        along = np.linspace(0, 1, phases) ** np.exp(log_bend)
        return np.exp(log_first - np.exp(log_fall) * along)

    def best_weights(curve: FloatArray) -> tuple[FloatArray, float]:
        rates = rates_of(curve)
        by_moment = _moments(rates) * (_MOMENT_WEIGHTS / moments)[:, None]
        design = np.vstack([point_weights[:, None] * _cdfs(rates), by_moment])
        return optimize.nnls(design, target, maxiter=100 * phases)

    starts = [
        np.array([math.log(first * phases), log_fall, log_bend])
        for first in (1, 2, 6, 30)
        for log_fall in (-3, 0, 1, 2)
        for log_bend in (0, 1.5)
    ]
    search = optimize.minimize(
        lambda curve: math.log(best_weights(curve)[1] + 1e-12),
        start := min(starts, key=lambda curve: best_weights(curve)[1]),
        method="Nelder-Mead",
        options={
            "maxfev": _MAX_SEARCH_STEPS,
            "initial_simplex": start + 0.4 * np.eye(4, 3),
            "fatol": 1e-3,
            "xatol": 1e-2,
        },
    )
    return _from_mixture(clock, rates_of(search.x), best_weights(search.x)[0])


def _erlang(clock: Clock, phases: int) -> PhaseTypeFit:
    return _from_mixture(clock, np.full(phases, float(phases)), np.eye(phases)[-1])


def _from_hyperexponential(clock: Hyperexponential) -> PhaseTypeFit:
    """An exponential time of rate μ is one of a faster rate λ and then, with 1 − μ / λ, itself."""
    order = np.argsort(clock.scaled_means)
    rates, unfinished = 1 / clock.scaled_means[order], np.array(clock.probabilities)[order]
    weights = []
    for rate in rates:
        finishing = unfinished * np.minimum(rates / rate, 1)
        weights.append(finishing.sum())
        unfinished = unfinished - finishing
    return _from_mixture(clock, rates, np.array(weights))


def _from_mixture(clock: Clock, rates: FloatArray, weights: FloatArray) -> PhaseTypeFit:
    """The fit that ends after each phase with these [phases] weights, scaled to a mean of 1."""
    used = np.flatnonzero(weights > 1e-12)[-1] + 1
    rates, weights = rates[:used], weights[:used] / weights[:used].sum()
    _, mean, mean_square, _ = _moments(rates) @ weights
    rates = rates * mean
    reached = np.cumsum(weights[::-1])[::-1]
    distance = np.abs(_cdfs(rates) @ weights - clock.cdf(_WORK)).max()
    cv = math.sqrt(mean_square / mean**2 - 1)
    return PhaseTypeFit(clock, rates, weights / reached, cv, float(distance))


def _moments(rates: FloatArray) -> FloatArray:
    """[4, phases] the moments 0 to 3 of the time to pass through the first 1, 2, ... phases."""
    mean, variance, third_cumulant = np.cumsum([1 / rates, rates**-2, 2 * rates**-3], axis=1)
    third_moment = third_cumulant + 3 * variance * mean + mean**3
    return np.array([np.ones_like(mean), mean, variance + mean**2, third_moment])


def _cdfs(rates: FloatArray) -> FloatArray:
    """[points, phases] the distribution functions of those times, at `_WORK`."""
    from scipy.linalg import expm

    generator = np.diag(-rates) + np.diag(rates[:-1], 1)
    stretches = np.diff(_STRETCH_ENDS, prepend=0)
    rows = np.eye(1, len(rates))  # the probability of being in each phase
    for stretch, steps in zip(stretches, _STRETCH_STEPS, strict=True):
        transition = expm(generator * stretch / steps)
        within = rows[-1:] @ transition
        while len(within) < steps:  # doubling
            within, transition = np.vstack([within, within @ transition]), transition @ transition
        rows = np.vstack([rows, within])
    return 1 - np.cumsum(rows[1:], axis=1)
