"""The clocks of a generalised semi-Markov process, for the argument `clocks` of `process`.

Each event has a clock, which holds a random amount of work and runs it down at the event's `rate`.
These functions give the distribution of that work. Its mean is always 1, so an event that runs
undisturbed at the rate r takes a mean time of 1 / r.

Simulation draws from the distribution itself. The exact solvers and `hdp` replace it by a chain of
exponential phases, whose length the argument `phases` sets. By default it is the fewest that fit
well.
"""

from collections.abc import Sequence

import numpy as np

from smdp_jax.base.argument_checks import check_count, check_number
from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import FloatArray
from smdp_jax.base.pytrees import is_traced
from smdp_jax.base.types import ArrayLike
from smdp_jax.core import clock_distributions as distributions
from smdp_jax.core.clock_distributions import Clock
from smdp_jax.core.events import SUM_TOLERANCE

__all__ = [
    "empirical",
    "exponential",
    "fixed",
    "gamma",
    "hyperexponential",
    "lognormal",
    "uniform",
    "weibull",
]

# Outside these, single precision no longer draws the right mean and variance.
_MIN_CV, _MAX_CV = 0.001, 20
_MAX_PHASES = 1_000
_MAX_SAMPLES = 8_000_000  # a uniform number picks among them, and has 2²³ values


def exponential() -> Clock:
    """A clock with no memory, which gives `rate` the meaning that it has without clocks.

    Returns:
        The clock. Unlike an event without one, it has its own stream of random numbers.

    Example:
        >>> import smdp_jax as sj
        >>> sj.clocks.exponential()
        exponential()
    """
    return distributions.Exponential()


def fixed(*, phases: int | None = None) -> Clock:
    """A clock that always holds the same work, such as a timer.

    Args:
        phases: The number of phases in an exact model, by default 20. With n phases the time has a
            coefficient of variation of 1 / √n in place of 0.

    Returns:
        The clock.

    Example:
        >>> import smdp_jax as sj
        >>> sj.clocks.fixed(phases=100)
        fixed(phases=100)
    """
    return distributions.Fixed(phases=_check_phases(phases))


def uniform(low: float, high: float, *, phases: int | None = None) -> Clock:
    """A clock whose work is uniform between two bounds, scaled to a mean of 1.

    Args:
        low: The lower bound, 0 or more, in any unit.
        high: The upper bound, in the same unit.
        phases: The number of phases in an exact model.

    Returns:
        The clock. For times between `low` and `high`, give its event the rate 2 / (low + high).

    Raises:
        InputError: If a bound is negative, or `low` is not below `high`.

    Example:
        >>> import smdp_jax as sj
        >>> sj.clocks.uniform(2, 10)
        uniform(low=2.0, high=10.0)
    """
    low, high = _check_scalar("low", low), _check_scalar("high", high)
    if low >= high:
        raise InputError(
            f"a uniform clock needs low below high, not {low:g} and {high:g}: for a time that "
            "does not vary, use fixed()"
        )
    return distributions.Uniform(low, high, phases=_check_phases(phases))


def gamma(cv: float, *, phases: int | None = None) -> Clock:
    """A clock whose work has a gamma distribution.

    Args:
        cv: The coefficient of variation, which is the standard deviation over the mean. At 1 / √n
            the distribution is Erlang's with n phases, which the exact solvers model exactly.
        phases: The number of phases in an exact model.

    Returns:
        The clock.

    Raises:
        InputError: If `cv` is not between 0.001 and 20.

    Example:
        >>> import smdp_jax as sj
        >>> sj.clocks.gamma(cv=0.5)
        gamma(cv=0.5)
    """
    return distributions.Gamma(_check_cv(cv), phases=_check_phases(phases))


def weibull(cv: float, *, phases: int | None = None) -> Clock:
    """A clock whose work has a Weibull distribution, as lifetimes often do.

    Args:
        cv: The coefficient of variation. Below 1 a part wears out, and above 1 it tends to fail
            early. The shapes 2 and 3 have a cv of 0.5227 and 0.3634.
        phases: The number of phases in an exact model.

    Returns:
        The clock.

    Raises:
        InputError: If `cv` is not between 0.001 and 20.

    Example:
        >>> import smdp_jax as sj
        >>> sj.clocks.weibull(cv=0.5227)
        weibull(cv=0.5227)
    """
    return distributions.Weibull(_check_cv(cv), phases=_check_phases(phases))


def lognormal(cv: float, *, phases: int | None = None) -> Clock:
    """A clock whose work has a lognormal distribution, as services and repairs often do.

    Args:
        cv: The coefficient of variation, which is the standard deviation over the mean.
        phases: The number of phases in an exact model.

    Returns:
        The clock.

    Raises:
        InputError: If `cv` is not between 0.001 and 20.

    Example:
        >>> import smdp_jax as sj
        >>> sj.clocks.lognormal(cv=1.5)
        lognormal(cv=1.5)
    """
    return distributions.Lognormal(_check_cv(cv), phases=_check_phases(phases))


def hyperexponential(probabilities: Sequence[float], means: Sequence[float]) -> Clock:
    """A clock whose work is exponential with one of several means, scaled to a mean of 1.

    The exact solvers model it exactly, with a phase for each mean.

    Args:
        probabilities: The probability of each mean. They sum to 1.
        means: The means, above 0, in any unit.

    Returns:
        The clock.

    Raises:
        InputError: If the lists differ in length, or hold impossible numbers.

    Example:
        >>> import smdp_jax as sj
        >>> sj.clocks.hyperexponential([0.5, 0.5], [1.8, 0.2])
        hyperexponential(probabilities=(0.5, 0.5), means=(1.8, 0.2))
    """
    weights = _check_list("probabilities", probabilities)
    scales = _check_list("means", means, positive=True)
    if len(weights) != len(scales):
        raise InputError(
            f"a hyperexponential clock needs a probability for each mean, not {len(weights)} for "
            f"{len(scales)}"
        )
    if abs(weights.sum() - 1) > SUM_TOLERANCE:
        raise InputError(f"a clock's probabilities must sum to 1, not {weights.sum():g}")
    weights, scales = weights[weights > 0] / weights.sum(), scales[weights > 0]
    return distributions.Hyperexponential(tuple(weights.tolist()), tuple(scales.tolist()))


def empirical(samples: ArrayLike | Sequence[float], *, phases: int | None = None) -> Clock:
    """A clock whose work is one of some observed times, each as likely, scaled to a mean of 1.

    Args:
        samples: Up to 8 million times, 0 or more, in any unit.
        phases: The number of phases in an exact model.

    Returns:
        The clock. For the times as observed, give its event the rate 1 / their mean.

    Raises:
        InputError: If there are no samples, all are 0, or one is negative or not finite.

    Example:
        >>> import smdp_jax as sj
        >>> sj.clocks.empirical([4.2, 3.1, 9.8])
        empirical(3 samples)
    """
    times = _check_list("samples", samples)
    check_count("the number of a clock's samples", len(times), most=_MAX_SAMPLES)
    if not times.any():
        raise InputError("a clock's samples are all 0, so they cannot be scaled to a mean of 1")
    return distributions.Empirical(np.sort(times).tobytes(), phases=_check_phases(phases))


def _check_phases(phases: int | None) -> int | None:
    return None if phases is None else check_count("phases", phases, most=_MAX_PHASES)


def _check_cv(cv: float) -> float:
    cv = _check_scalar("cv", cv)
    if not _MIN_CV <= cv <= _MAX_CV:
        cure = ": for a time that does not vary, use fixed()" if cv < _MIN_CV else ""
        raise InputError(f"a clock's cv must be from {_MIN_CV} to {_MAX_CV}, not {cv:g}{cure}")
    return cv


def _check_scalar(name: str, value: float) -> float:
    numbers = _as_numbers(name, value)
    if numbers.ndim:
        raise InputError(f"a clock's {name} must be one number, not {numbers.size}")
    check_number(f"a clock's {name}", value)
    return float(numbers)


def _check_list(name: str, values: object, *, positive: bool = False) -> FloatArray:
    numbers = _as_numbers(name, values)
    if numbers.ndim != 1 or not numbers.size:
        raise InputError(f"a clock's {name} must be a list of numbers, with at least one")
    is_possible = np.isfinite(numbers) & (numbers > 0 if positive else numbers >= 0)
    if not is_possible.all():
        index = is_possible.argmin()
        check_number(f"entry {index} of a clock's {name}", numbers[index], positive=positive)
    return numbers


def _as_numbers(name: str, values: object) -> FloatArray:
    if is_traced(values):
        raise InputError(
            f"a clock's {name} cannot be traced by jit, vmap or grad, as it sets the structure of "
            "the model: vary the event's rate, or make a process for each value"
        )
    try:
        if values is not None:
            return np.asarray(values, float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"a clock's {name} must be numeric, not {values!r:.60}")
