"""The distributions of the work that a clock holds. Each has a mean of 1.

A clock's shape is structure, as a size is: it decides how many phases an exact model needs. So
these records hold plain Python numbers, and are static under `jit`. The scale of a time is the
event's `rate`, which is traced.

Work is drawn by inversion, from the probability of exceeding it. Floating-point numbers are finest
near 0, so this resolves the long tail, which decides how long queues get.
"""

import dataclasses
import functools
import math
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special

from smdp_jax.base.host_types import FloatArray
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array

_UNIFORM_SPACING = 2.0**-23  # of the numbers that `uniform_pair` gives
_LARGEST_BELOW_ONE = 1 - 2.0**-24  # in single precision

# The gamma distribution has no formula for its quantiles. Their logarithms are tabulated against
# the log-odds of exceeding them, in which they are nearly straight, to about six digits.
_LOG_ODDS = np.linspace(-34, 17, 4_096)
_LEAST_WORK = 1e-30


@dataclasses.dataclass(frozen=True, repr=False)
class Clock:
    """The distribution of the work in one event, as the functions of `smdp_jax.clocks` return it.

    Attributes:
        phases: The number of phases with which the exact solvers and `hdp` model it, or None to
            let them choose.
    """

    phases: int | None = dataclasses.field(default=None, kw_only=True, repr=False)

    # Whether it has a density on all positive numbers, which a likelihood ratio needs.
    is_smooth: ClassVar[bool] = True

    @property
    def variation(self) -> float:
        """The coefficient of variation: the standard deviation over the mean."""
        raise NotImplementedError

    def draw(self, first: Array, second: Array) -> Array:
        """Return amounts of work, given two arrays of independent uniform numbers."""
        # The second number places the draw within the first one's cell.
        exceedance = first + (second - 0.5) * _UNIFORM_SPACING
        return self.work_exceeded_with(jnp.minimum(exceedance, _LARGEST_BELOW_ONE))

    def work_exceeded_with(self, probability: Array) -> Array:
        """Return the amounts of work that are exceeded with these probabilities."""
        raise NotImplementedError

    def log_survival(self, work: Array) -> Array:
        """Return the log-probabilities of exceeding these amounts, if the clock is smooth."""
        raise NotImplementedError

    def cdf(self, work: FloatArray) -> FloatArray:
        """Return the probabilities of not exceeding these amounts, on the host."""
        raise NotImplementedError

    def __repr__(self) -> str:
        fields = (field.name for field in dataclasses.fields(self) if field.repr)
        shown = [f"{name}={getattr(self, name)}" for name in fields]
        shown += [f"phases={self.phases}"] if self.phases else []
        return f"{type(self).__name__.lower()}({', '.join(shown)})"


@stored("ExponentialClock", fields="phases")
@dataclasses.dataclass(frozen=True, repr=False)
class Exponential(Clock):
    """The one distribution with no memory."""

    @property
    def variation(self) -> float:
        return 1.0

    def work_exceeded_with(self, probability: Array) -> Array:
        return -jnp.log(probability)

    def log_survival(self, work: Array) -> Array:
        return -work

    def cdf(self, work: FloatArray) -> FloatArray:
        return -np.expm1(-work)


@stored("FixedClock", fields="phases")
@dataclasses.dataclass(frozen=True, repr=False)
class Fixed(Clock):
    """Always 1."""

    is_smooth = False

    @property
    def variation(self) -> float:
        return 0.0

    def work_exceeded_with(self, probability: Array) -> Array:
        return jnp.ones_like(probability)

    def cdf(self, work: FloatArray) -> FloatArray:
        return (work >= 1).astype(float)


@stored("UniformClock", fields="phases low high")
@dataclasses.dataclass(frozen=True, repr=False)
class Uniform(Clock):
    """Uniform between two bounds, which are scaled by their mean."""

    low: float
    high: float
    is_smooth = False

    @property
    def _half_width(self) -> float:
        return (self.high - self.low) / (self.high + self.low)

    @property
    def variation(self) -> float:
        return self._half_width / math.sqrt(3)

    def work_exceeded_with(self, probability: Array) -> Array:
        return 1 + self._half_width * (1 - 2 * probability)

    def cdf(self, work: FloatArray) -> FloatArray:
        return np.clip(0.5 + (work - 1) / (2 * self._half_width), 0, 1)


@stored("GammaClock", fields="phases cv")
@dataclasses.dataclass(frozen=True, repr=False)
class Gamma(Clock):
    """The gamma distribution of shape 1 / cv². At a whole shape it is Erlang's."""

    cv: float

    @property
    def variation(self) -> float:
        return self.cv

    @property
    def shape(self) -> float:
        return self.cv**-2

    def work_exceeded_with(self, probability: Array) -> Array:
        log_odds = jnp.log(probability / (1 - probability))
        position = (log_odds - _LOG_ODDS[0]) / (_LOG_ODDS[1] - _LOG_ODDS[0])
        below = jnp.clip(position.astype(jnp.int32), 0, len(_LOG_ODDS) - 2)
        table = jnp.asarray(self._log_quantiles)
        return jnp.exp(table[below] + (position - below) * (table[below + 1] - table[below]))

    def log_survival(self, work: Array) -> Array:
        return jnp.log(special.gammaincc(self.shape, self.shape * work))

    def cdf(self, work: FloatArray) -> FloatArray:
        from scipy.special import gammainc

        return gammainc(self.shape, self.shape * work)

    @functools.cached_property
    def _log_quantiles(self) -> FloatArray:
        from scipy.special import expit, gammainccinv

        return np.log(gammainccinv(self.shape, expit(_LOG_ODDS)) / self.shape + _LEAST_WORK)


@stored("WeibullClock", fields="phases cv")
@dataclasses.dataclass(frozen=True, repr=False)
class Weibull(Clock):
    """Survival exp(−(work / scale)^shape). Below a cv of 1 its hazard grows with age."""

    cv: float

    @property
    def variation(self) -> float:
        return self.cv

    @functools.cached_property
    def shape(self) -> float:
        from scipy.optimize import brentq

        def excess(shape: float) -> float:
            log_ratio = math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape)
            return log_ratio - math.log1p(self.cv**2)

        return brentq(excess, 0.01, 1e6)

    @property
    def scale(self) -> float:
        return 1 / math.gamma(1 + 1 / self.shape)

    def work_exceeded_with(self, probability: Array) -> Array:
        return self.scale * (-jnp.log(probability)) ** (1 / self.shape)

    def log_survival(self, work: Array) -> Array:
        return -((work / self.scale) ** self.shape)

    def cdf(self, work: FloatArray) -> FloatArray:
        with np.errstate(over="ignore"):  # far out in the tail, where the answer is 1
            return -np.expm1(-((work / self.scale) ** self.shape))


@stored("LognormalClock", fields="phases cv")
@dataclasses.dataclass(frozen=True, repr=False)
class Lognormal(Clock):
    """The exponential of a normal variable, with mean −σ² / 2 and variance σ² = log(1 + cv²)."""

    cv: float

    @property
    def variation(self) -> float:
        return self.cv

    @property
    def sigma(self) -> float:
        return math.sqrt(math.log1p(self.cv**2))

    def work_exceeded_with(self, probability: Array) -> Array:
        return jnp.exp(-self.sigma * (special.ndtri(probability) + self.sigma / 2))

    def log_survival(self, work: Array) -> Array:
        return special.log_ndtr(-jnp.log(work) / self.sigma - self.sigma / 2)

    def cdf(self, work: FloatArray) -> FloatArray:
        from scipy.special import ndtr

        return ndtr(np.log(work) / self.sigma + self.sigma / 2)


@stored("HyperexponentialClock", fields="phases probabilities means")
@dataclasses.dataclass(frozen=True, repr=False)
class Hyperexponential(Clock):
    """A mixture of exponentials, whose means are scaled so that the mixture's is 1."""

    probabilities: tuple[float, ...]
    means: tuple[float, ...]

    @property
    def scaled_means(self) -> FloatArray:
        return np.array(self.means) / np.dot(self.probabilities, self.means)

    @property
    def variation(self) -> float:
        return math.sqrt(2 * np.dot(self.probabilities, self.scaled_means**2) - 1)

    def draw(self, first: Array, second: Array) -> Array:
        *means, last_mean = self.scaled_means.tolist()
        chosen = [second < total for total in np.cumsum(self.probabilities[:-1]).tolist()]
        return -jnp.log(first) * (jnp.select(chosen, means, last_mean) if means else last_mean)

    def log_survival(self, work: Array) -> Array:
        exponents = np.log(self.probabilities) - work[..., None] / self.scaled_means
        return jax.nn.logsumexp(exponents, axis=-1)

    def cdf(self, work: FloatArray) -> FloatArray:
        return -np.expm1(-work[..., None] / self.scaled_means) @ np.array(self.probabilities)


@stored("EmpiricalClock", fields="phases samples")
@dataclasses.dataclass(frozen=True, repr=False)
class Empirical(Clock):
    """Each of some observed amounts, equally likely, over their mean."""

    samples: bytes  # sorted float64, which unlike an array can be hashed and compared
    is_smooth = False

    @functools.cached_property
    def values(self) -> FloatArray:
        samples = np.frombuffer(self.samples)
        return samples / samples.mean()

    @property
    def variation(self) -> float:
        return float(self.values.std())

    def work_exceeded_with(self, probability: Array) -> Array:
        index = (probability * len(self.values)).astype(jnp.int32)
        return jnp.asarray(self.values[::-1]).at[index].get(mode="clip")

    def cdf(self, work: FloatArray) -> FloatArray:
        return np.searchsorted(self.values, work, side="right") / len(self.values)

    def __repr__(self) -> str:
        return f"empirical({len(self.values):,} samples)"
