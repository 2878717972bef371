"""The global maximum of gain − θ · variance, by branch and bound on one number.

The variance is the least E (r − y)² / τ over y, so the best score is the largest F(y), the best
gain for the reward r − θ (r − y)². F has local maxima. But that reward is linear in (y, y²), so the
best gain is convex in that pair. Over an interval, the arc (y, y²) is the quadratic Bézier curve
of its two ends and the point where their tangents meet. Jensen's inequality then bounds F by the
Bézier curve of the best gains at those three points. The bound is exact once one policy is best at
all three, so the search ends.
"""

import heapq
from typing import NamedTuple

import numpy as np

from smdp_jax.base.errors import RunError
from smdp_jax.exact.matrix_model import Tables
from smdp_jax.exact.policy_evaluation import LongRun, Moments
from smdp_jax.exact.policy_iteration import optimise

MAX_INTERVALS = 10_000
_GAP = 1e-13  # as a share of the size of the best score's terms


class Candidate(NamedTuple):
    score: float
    size: float  # of the score's terms, against which rounding is judged
    centre: float  # the mean reward per step, which is the y at which the score is reached
    policy: np.ndarray
    recurrent: np.ndarray  # [S] bool, the closed class that earns the score


class _Point(NamedTuple):
    y: float
    gain: float
    policy: np.ndarray


def best_score(tables: Tables, moments: Moments, theta: float) -> Candidate:
    """The best closed class of any policy, in a model whose states all reach each other."""
    candidates: dict[bytes, Candidate] = {}

    def solve(y: float, reach: float, start: np.ndarray | None) -> _Point:
        """The best gain at (y, y² − reach²), where the tangents at y ± reach meet."""
        reward = moments.mean - theta * (moments.squared_distance(y) - reach**2)
        policy, gain, _, chain, _ = optimise(tables, reward, start)
        if policy.tobytes() not in candidates:
            run = LongRun(*chain.stationary(), chain.time, policy, moments)
            scores = run.gain - theta * run.variance
            top = scores.argmax()
            size = run.per_time(abs(moments.mean))[top] + theta * run.variance[top]
            recurrent = (run.classes == top) & (run.shares > 0)
            candidate = Candidate(scores[top], size, run.reward[top], policy, recurrent)
            candidates[policy.tobytes()] = candidate
        return _Point(y, gain, policy)

    def consider(left: _Point, right: _Point) -> None:
        middle = (left.y + right.y) / 2
        if not left.y < middle < right.y:
            return
        apex = solve(middle, middle - left.y, left.policy)
        # A policy that is best at all three is best between them, and is already a candidate.
        if not (apex.policy == left.policy).all() or not (apex.policy == right.policy).all():
            bound = _bezier_maximum(left.gain, apex.gain, right.gain)
            heapq.heappush(intervals, (-bound, middle, left, right))

    intervals: list[tuple[float, float, _Point, _Point]] = []
    means = moments.mean[tables.allowed]  # a policy's mean reward lies among these
    lowest = solve(means.min(), 0, None)
    if theta:
        consider(lowest, solve(means.max(), 0, None))
    for _ in range(MAX_INTERVALS):
        best = max(candidates.values(), key=lambda candidate: candidate.score)
        if not intervals or -intervals[0][0] <= best.score + _GAP * best.size:
            return best
        _, middle, left, right = heapq.heappop(intervals)
        point = solve(middle, 0, left.policy)
        consider(left, point)
        consider(point, right)
    raise RunError(f"the search for the best score did not converge in {MAX_INTERVALS:,} steps")


def _bezier_maximum(left: float, apex: float, right: float) -> float:
    if apex <= max(left, right):
        return max(left, right)
    rise, fall = apex - left, apex - right
    return apex - rise * (fall / (rise + fall))
