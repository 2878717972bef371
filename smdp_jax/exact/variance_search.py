"""The global maximum of the score gain − θ · variance, by branch and bound on one number.

A policy's variance is E (r − ρ)² / τ, where ρ is its mean reward and τ its mean time for each
step. ρ depends on the policy, so policy iteration does not apply as it stands. But ρ minimises
E (r − y)² over y, so

    max_π score(π) = max_y F(y),    F(y) = the best gain for the reward r − θ (r − y)²,

and each F(y) is an ordinary problem. F has local maxima, so the search needs an upper bound.

The reward r − θ (r² − 2 r y + z) is linear in (y, z), so the best gain G(y, z) is convex, and
F(y) = G(y, y²). Over an interval, the arc (y, y²) is the quadratic Bézier curve of its two ends and
the apex where their tangents meet. By Jensen's inequality, F is then at most the Bézier curve of
G at those three points. The bound is exact once one policy is best at all three, so the search
ends.

Stopping rule: the search stops when no interval's bound exceeds the best score found by more than
10⁻¹³ of that score's terms. The score is then the global maximum to within that, and the tolerance
of `policy_iteration`.
"""

import heapq
from typing import NamedTuple

from smdp_jax.base.errors import RunError
from smdp_jax.base.host_types import BoolArray, IntArray
from smdp_jax.exact.matrix_model import MatrixModel
from smdp_jax.exact.policy_evaluation import LongRunAverages, RewardMoments
from smdp_jax.exact.policy_iteration import policy_iteration

_MAX_INTERVALS = 10_000  # a backstop, in case rounding keeps the bounds from closing
_OPTIMALITY_GAP = 1e-13  # a few hundred units in the last place of the score's terms


class ScoredClass(NamedTuple):
    """A closed class of a policy, and the score that it earns."""

    score: float
    scale: float  # the size of the score's terms, against which rounding is judged
    mean_reward: float  # ρ, which is the y at which the score is reached
    policy: IntArray  # [S]
    recurrent: BoolArray  # [S] the states of the class


class _SolvedPoint(NamedTuple):
    y: float
    gain: float  # G at the point
    policy: IntArray  # [S] which earns it


class _Interval(NamedTuple):
    """A range of y that is yet to be searched. A heap of these has the highest bound first."""

    negated_bound: float
    middle: float
    left: _SolvedPoint
    right: _SolvedPoint


def maximise_score(model: MatrixModel, moments: RewardMoments, theta: float) -> ScoredClass:
    """Find the closed class with the highest score under any policy.

    Args:
        model: An undiscounted model whose states can all reach each other.
        moments: Of its rewards.
        theta: θ. At 0 this is one run of policy iteration.

    Raises:
        RunError: If no class can be shown to be the best.
    """
    candidates: dict[bytes, ScoredClass] = {}  # the best class of each policy that was met
    intervals: list[_Interval] = []

    def solve(y: float, half_width: float, start: IntArray | None) -> _SolvedPoint:
        """G at (y, y² − half_width²), where the tangents at y ± half_width meet."""
        reward = moments.mean - theta * (moments.mean_square_about(y) - half_width**2)
        optimum = policy_iteration(model, reward, start)
        policy, chain = optimum.policy, optimum.chain
        if policy.tobytes() not in candidates:
            averages = LongRunAverages(chain.stationary(), chain.duration, policy, moments)
            candidates[policy.tobytes()] = _best_class(averages, policy, moments, theta)
        return _SolvedPoint(y, optimum.gain, policy)

    def add_interval(left: _SolvedPoint, right: _SolvedPoint) -> None:
        middle = (left.y + right.y) / 2
        if not left.y < middle < right.y:
            return
        apex = solve(middle, middle - left.y, left.policy)
        # A policy that is best at all three is best between them, and is already a candidate.
        if not (apex.policy == left.policy).all() or not (apex.policy == right.policy).all():
            bound = _bezier_maximum(left.gain, apex.gain, right.gain)
            heapq.heappush(intervals, _Interval(-bound, middle, left, right))

    means = moments.mean[model.allowed]  # any policy's ρ lies among these
    lowest = solve(means.min(), 0, None)
    if theta:
        add_interval(lowest, solve(means.max(), 0, None))
    for _ in range(_MAX_INTERVALS):
        best = max(candidates.values(), key=lambda candidate: candidate.score)
        if not intervals:
            return best
        interval = heapq.heappop(intervals)
        if -interval.negated_bound <= best.score + _OPTIMALITY_GAP * best.scale:
            return best
        middle = solve(interval.middle, 0, interval.left.policy)
        add_interval(interval.left, middle)
        add_interval(middle, interval.right)
    raise RunError(f"the search for the best score did not converge in {_MAX_INTERVALS:,} steps")


def _best_class(
    averages: LongRunAverages, policy: IntArray, moments: RewardMoments, theta: float
) -> ScoredClass:
    """Of one policy's closed classes, the one with the highest score."""
    scores = averages.gain - theta * averages.variance
    best = scores.argmax()
    return ScoredClass(
        score=scores[best],
        scale=averages.per_time(abs(moments.mean))[best] + theta * averages.variance[best],
        mean_reward=averages.mean_reward[best],
        policy=policy,
        recurrent=(averages.classes == best) & (averages.shares > 0),
    )


def _bezier_maximum(left: float, apex: float, right: float) -> float:
    """The maximum of (1 − t)² left + 2 t (1 − t) apex + t² right, for t from 0 to 1."""
    if apex <= max(left, right):
        return max(left, right)
    rise, fall = apex - left, apex - right
    return apex - rise * (fall / (rise + fall))
