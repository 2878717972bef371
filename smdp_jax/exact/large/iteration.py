"""Values, best policies and stationary distributions of an `EventModel`, to a bound on the error.

Let δ be the residuals of `kernels`, for any values h and gain g. The best gain, and that of the
policy that is greedy for h, both lie between g + min δ and g + max δ (Odoni 1969). With a discount
γ, the values g / γ + h have those bounds too, divided by γ. An iteration stops once they meet.

Each round takes the greedy policy, and corrects h by a rough solution x of

    ((I − D) / τ + μ) x = δ.

With μ = 0 that is policy iteration, and with a large μ it is value iteration. So 1 / μ is how far
ahead a round looks, and it grows from round to round. That keeps the equations regular under a poor
early policy, which may have several closed classes or never end (Bertsekas and Ioffe 1996).

The equations are first solved by products alone, which keep no matrix. If that is slow, the matrix
of the one policy is built for `multigrid`, where the memory allows.

References:
    Odoni (1969), "On finding the maximal gain for Markov decision processes".
    Bertsekas and Ioffe (1996), "Temporal differences-based policy iteration and applications in
    neuro-dynamic programming".
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from smdp_jax.base.errors import RunError
from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.exact.error_bounds import OPTIMALITY_TOLERANCE
from smdp_jax.exact.gmres import rough_solution
from smdp_jax.exact.large.event_model import Choices, EventModel
from smdp_jax.exact.large.kernels import Estimate, Weights
from smdp_jax.exact.model_checks import check_no_overflow
from smdp_jax.exact.multigrid import Multigrid, flow_scales, groups_of_neighbours
from smdp_jax.exact.states import batches, limits

# The bounds must come within this share of a typical reward rate. Where rounding keeps them further
# apart, the second share is accepted.
_TOLERANCE, _LOOSE_TOLERANCE = OPTIMALITY_TOLERANCE, 1e-6
_GAINS_PER_SCALE, _MOST_TIGHTENING = 10, 1e3  # see `_Round.tolerance`
# What may flow into a state and not out of it, in all, as a share of the whole flow.
_FLOW_TOLERANCE = 1e-11
_MAX_ROUNDS = 500
_PATIENCE = 25  # rounds in which the bounds do not come twice as close, after which it stops
_PATIENCE_WHEN_CLOSE = 3

# The rest are tuning constants, and change only the time taken.
_FIRST_DAMPING, _LEAST_DAMPING = 1e-2, 1e-11  # μ times the mean duration
_DAMPING_FALL = 4  # at least, in a round whose equations were solved
_SETBACK = 50  # the factor by which the bounds may widen in the usual course of things
_REDUCTION = 0.1  # of the residual in one round
_PROGRESS = 0.5  # the most that may be left, for the round to count as solved
_MAX_PRODUCTS, _MAX_CYCLES = 16, 30  # in one round
# With many actions, so many of the best are shortlisted, once the bounds are within this share of
# the scale.
_MANY_ACTIONS, _SHORTLIST, _SHORTLIST_WIDTH, _SHORTLIST_ROUNDS = 48, 8, 0.1, 10
_SAMPLED_STATES = 100_000  # from which a typical reward is taken


class Values(NamedTuple):
    """The end of an iteration."""

    choices: Choices
    gain: float  # 0 if episodes end
    values: FloatArray  # [S]. With no discount and no end, they are relative to some constant
    error_bound: float  # of the gain or, with a discount or an end, of each value


class _Round(NamedTuple):
    """A policy, and how far an estimate is from being its values."""

    choices: Choices
    estimate: Estimate
    residual: FloatArray  # [S]
    duration: FloatArray  # [S]
    low: float  # the least residual
    high: float
    scale: float  # the size of the gain and of a typical reward rate

    @property
    def width(self) -> float:
        return self.high - self.low

    @property
    def tolerance(self) -> float:
        """A gain that is small beside the rewards should still get some digits."""
        least, gain = self.scale / _MOST_TIGHTENING, abs(self.estimate.gain)
        return _TOLERANCE * min(max(_GAINS_PER_SCALE * gain, least), self.scale)


class Iteration:
    """Solves the equations of one model, and remembers which method suits it."""

    def __init__(self, model: EventModel) -> None:
        self.model = model
        self._is_slow = False
        self._damping, self._least_width = _FIRST_DAMPING, np.inf

    def values(self, weights: Weights, policy: Choices | None = None) -> Values:
        """Return the values of a policy or, by default, of the best one.

        Raises:
            RunError: If the bounds do not meet.
        """
        model, rate = self.model, self.model.discount_rate
        has_end = model.states.has_end
        choices, estimate, _, _, low, high, _ = self._converge(weights, self._first(0), policy)
        if not has_end:
            gain = estimate.gain + (low + high) / 2
            if not rate:
                return Values(choices, gain, estimate.values, high - low)
            return Values(choices, gain, estimate.values + gain / rate, (high - low) / rate)
        error = abs(estimate.gain) + max(high, -low)
        return Values(choices, 0.0, estimate.values, error * self._horizon(choices))

    def flow(self, policy: Choices) -> FloatArray:
        """Return [S] how often an undiscounted policy steps from each state.

        It is the visits in one episode if episodes end, and otherwise in one unit of time.
        """
        model, size = self.model, self.model.num_states
        has_end = model.states.has_end
        duration = model.back_up(Weights(), self._first(0), policy).duration
        instant = _mean_duration(duration)
        divisor = np.where(duration > 0, duration.astype(float), instant)
        inflow = model.states.start_probabilities if has_end else np.zeros(1)
        # The unknowns are the flows times their durations, which the rows are divided by.
        times = model.states.start_probabilities
        watch, damping = _Watch(), _FIRST_DAMPING
        while True:
            residual = inflow - model.multiply_from_left(times, policy, instant)
            error = np.abs(residual).sum() / (1 if has_end else np.abs(times / divisor).sum())
            model.headline = f"the long run of {size:,} states: residual {error:.1e}"
            if watch.is_over(error, _FLOW_TOLERANCE, _TOLERANCE):
                break
            shift = damping / instant * (duration > 0)
            correction, is_solved = self._correct(
                policy, instant, shift, residual, _REDUCTION**2, times
            )
            times = np.abs(times + correction)
            if not has_end:
                times /= times.sum()
            damping = _next_damping(damping, is_solved, _DAMPING_FALL**2)
        if not error <= _TOLERANCE:
            raise RunError(f"the stationary distribution did not converge: {error:.1e} is left")
        return times / divisor / (1 if has_end else times[duration > 0].sum())

    def _converge(self, weights: Weights, estimate: Estimate, policy: Choices | None) -> _Round:
        """Iterate until the bounds meet, for this policy or else for the best."""
        model, num_actions = self.model, self.model.states.shapes.num_actions
        length = _SHORTLIST if policy is None and num_actions >= _MANY_ACTIONS else 1
        watch, self._damping, self._least_width = _Watch(), _FIRST_DAMPING, np.inf
        latest = None
        while True:
            ranked = policy.actions if policy else model.best_actions(weights, estimate, length)
            choices = policy or Choices.always(ranked[:, 0])
            earlier, latest = latest, self._assess(weights, estimate, choices)
            if watch.is_over(latest.width, latest.tolerance, _LOOSE_TOLERANCE * latest.scale):
                break
            estimate = self._advance(latest, earlier, is_optimising=policy is None)
            if length > 1 and latest.width < _SHORTLIST_WIDTH * latest.scale:
                estimate = self._converge_among(weights, estimate, ranked)
        if not latest.width <= _LOOSE_TOLERANCE * latest.scale:
            low, high = (estimate.gain + bound for bound in (latest.low, latest.high))
            raise RunError(self._describe_failure(low, high))
        return latest

    def _converge_among(
        self, weights: Weights, estimate: Estimate, shortlist: IntArray
    ) -> Estimate:
        """Settle the choice among the [S, K] best actions, whose rounds cost far less than all."""
        latest = None
        for _ in range(_SHORTLIST_ROUNDS):
            choices = Choices.always(self.model.best_among(weights, estimate, shortlist)[:, 0])
            earlier, latest = latest, self._assess(weights, estimate, choices)
            if latest.width <= latest.tolerance:
                break
            estimate = self._advance(latest, earlier, is_optimising=True)
        return estimate

    def _assess(self, weights: Weights, estimate: Estimate, choices: Choices) -> _Round:
        model = self.model
        residual, duration, reward = model.back_up(weights, estimate, choices)
        check_no_overflow(residual)
        low, high = float(residual.min()), float(residual.max())
        if model.states.has_end or not duration.all():  # the gain does not move these residuals
            low, high = min(low, 0), max(high, 0)
        scale = abs(estimate.gain) + _typical_rate(reward, duration, estimate.instant)
        model.headline = f"solving {model.num_states:,} states: residual {(high - low) / scale:.0e}"
        return _Round(choices, estimate, residual, duration, low, high, scale)

    def _advance(self, latest: _Round, earlier: _Round | None, is_optimising: bool) -> Estimate:
        """Correct the estimate of a round."""
        model, (choices, estimate, residual, duration, *_) = self.model, latest
        is_timed, mean_duration = duration > 0, _mean_duration(duration)
        if not model.states.has_end:  # the mean residual is the gain's to explain
            level = float(residual.mean(where=is_timed))
            residual -= level * is_timed
            estimate = estimate._replace(gain=estimate.gain + level)
        # While the policy still changes, a close solution is wasted, unless choosing costs more.
        is_cheap = is_optimising and model.states.shapes.num_actions < _MANY_ACTIONS
        reduction = _REDUCTION if is_cheap else _REDUCTION**2
        # A policy with several closed classes has values of the order of 1 / μ. The next round
        # must then undo those in full, or what is left of them would choose more such policies.
        self._least_width = min(self._least_width, latest.width)
        setback = max(latest.width / (_SETBACK * self._least_width), 1)
        reduction /= setback
        if setback > 1:
            self._damping = min(self._damping * _DAMPING_FALL**2, _FIRST_DAMPING)
        damping = self._damping / mean_duration
        correction, is_solved = self._correct(
            choices, estimate.instant, damping * is_timed, residual, reduction
        )
        fall = max(_DAMPING_FALL, earlier.width / latest.width if earlier else 0)
        self._damping = _next_damping(self._damping, is_solved, fall)
        estimate = self._corrected(estimate, correction, damping)._replace(instant=mean_duration)
        if is_optimising and model.states.has_end and not model.discount_rate:
            # A tiny cost for each step makes ending better than idling for ever.
            return estimate._replace(gain=2 * latest.tolerance)
        return estimate

    def _corrected(self, estimate: Estimate, correction: FloatArray, damping: float) -> Estimate:
        """Add a correction to the values. If no episode ends, its mean goes to the gain."""
        if self.model.states.has_end:
            return estimate._replace(values=estimate.values + correction)
        level = correction.mean()
        correction += estimate.values - level
        gain = estimate.gain + (damping + self.model.discount_rate) * level
        return estimate._replace(values=correction, gain=gain)

    def _correct(
        self,
        choices: Choices,
        instant: float,
        shift: FloatArray,
        residual: FloatArray,
        reduction: float,
        times: FloatArray | None = None,
    ) -> tuple[FloatArray, bool]:
        """Solve ((I − D) / τ + shift) x = residual roughly, and say whether that succeeded.

        Given the [S] `times` that are to be corrected, it solves the transposed equations.
        """
        model, shapes = self.model, self.model.states.shapes
        events = choices.actions.shape[1] * shapes.num_events
        if not (self._is_slow and limits.fits_with_multigrid(shapes, model.num_states, events)):
            multiply, precondition = self._products(choices, instant, shift, times is not None)
            correction, left = rough_solution(
                multiply, precondition, residual, reduction, _MAX_PRODUCTS
            )
            self._is_slow |= left > max(reduction, _REDUCTION)
            return correction, left <= _PROGRESS

        scales = None if times is None else flow_scales(times)
        matrix = model.matrix(choices, instant, shift, scales)
        matrix = matrix if scales is None else matrix.T.tocsr()
        cycle = Multigrid(matrix, self._groups).cycle
        correction, left = rough_solution(matrix.dot, cycle, residual, reduction, _MAX_CYCLES)
        return correction if scales is None else correction * scales, left <= _PROGRESS

    def _products(
        self, choices: Choices, instant: float, shift: FloatArray, transposed: bool
    ) -> tuple[Callable[[FloatArray], FloatArray], Callable[[FloatArray], FloatArray]]:
        """The left side of the equations as a function, and a preconditioner, with no matrix."""
        model = self.model

        def multiply(vector: FloatArray) -> FloatArray:
            if transposed:
                return model.multiply_from_left(vector, choices, instant) + shift * vector
            backup = model.back_up(Weights(reward=0.0), Estimate(vector, 0.0, instant), choices)
            return shift * vector - backup.residual

        if transposed or model.states.has_end:
            return multiply, np.copy
        # The matrix shrinks a constant vector to μ + γ times itself, and any other to about 1 / τ.
        stretch = 1 / (instant * (shift.max() + model.discount_rate))
        return multiply, lambda residual: residual + stretch * residual.mean()

    @functools.cached_property
    def _groups(self) -> list[IntArray]:
        return groups_of_neighbours(batches.columns(self.model.states.narrow))

    def _horizon(self, choices: Choices) -> float:
        """The most duration that an episode has to come, on average, from any state."""
        if self.model.discount_rate:
            return 1 / self.model.discount_rate
        steps = self._converge(Weights(reward=0.0), self._first(gain=-1.0), choices)
        return float(steps.estimate.values.max()) / (1 - steps.high)

    def _first(self, gain: float) -> Estimate:
        return Estimate(np.zeros(self.model.num_states), gain, instant=1.0)

    def _describe_failure(self, low: float, high: float) -> str:
        model = self.model
        cause = f"the iteration over {model.num_states:,} states did not converge"
        if model.discount_rate:
            return f"{cause}. A larger discount_rate makes it easier"
        if model.states.has_end:
            return f"{cause}: the policy may never end from some state. Give a discount_rate"
        return (
            f"{cause}, and only shows that the gain is between {low:.6g} and {high:.6g}. It may "
            "depend on the starting state. A discount_rate makes it easier"
        )


class _Watch:
    """Tells when an error is small enough, or has stopped falling. It may rise at first."""

    def __init__(self) -> None:
        self._rounds = self._last_gain = 0
        self._to_beat = np.inf

    def is_over(self, error: float, tolerance: float, loose_tolerance: float) -> bool:
        self._rounds += 1
        if error < self._to_beat:
            self._to_beat, self._last_gain = error / 2, self._rounds
        patience = _PATIENCE_WHEN_CLOSE if error <= loose_tolerance else _PATIENCE
        has_stalled = self._rounds - self._last_gain >= patience or self._rounds == _MAX_ROUNDS
        return error <= tolerance or has_stalled


def _next_damping(damping: float, is_solved: bool, fall: float) -> float:
    """Look further ahead after a round that succeeded, and less far after one that did not."""
    return max(damping / fall, _LEAST_DAMPING) if is_solved else min(2 * damping, _FIRST_DAMPING)


def _mean_duration(duration: np.ndarray) -> float:
    """Of the steps that take any time."""
    if not duration.any():
        raise RunError("no time passes under some policy: give its steps a positive time")
    return float(duration.sum(dtype=float) / np.count_nonzero(duration))


def _typical_rate(reward: np.ndarray, duration: np.ndarray, instant: float) -> float:
    """The size of a step's reward for each unit of time, which a few huge ones do not distort."""
    paying = np.flatnonzero(reward)
    paying = paying[:: len(paying) // _SAMPLED_STATES + 1]
    rates = np.abs(reward[paying]) / np.where(duration[paying] > 0, duration[paying], instant)
    return float(np.median(rates)) if len(rates) else np.finfo(float).tiny ** 0.5
