"""Where each method of a comparison stands against the best.

The page's headline and its first chart both read this one verdict, so they cannot disagree.
"""

from typing import NamedTuple

from smdp_jax.revenue.workflows.compare_methods import Comparison, paired_difference
from smdp_jax.training.risk import Z_95

# `accept-all` is left off the chart if it is this many times as far from the bound as the next
# worst method, since the differences between the others would then be too small to see.
_OFF_SCALE_RATIO = 3


class Standing(NamedTuple):
    """A method's revenue a flight, less that of the best listed method."""

    method: str
    gap: float
    half_width: float  # of the gap's 95% interval

    @property
    def sign(self) -> int:
        """1 if it is significantly ahead, −1 if significantly behind, and otherwise 0."""
        return (self.gap > self.half_width) - (self.gap < -self.half_width)


class Verdict(NamedTuple):
    """All the standings of a comparison.

    Attributes:
        best: The listed method that earns most.
        others: The rest by falling revenue, with the baseline even if it was not listed.
        baseline: The baseline's standing, unless it is the best.
        bound: The upper bound's.
    """

    best: str
    others: list[Standing]
    baseline: Standing | None
    bound: Standing

    @property
    def off_scale(self) -> Standing | None:
        """The standing of `accept-all`, if it is too far behind to plot beside the others."""
        if len(self.others) < 2 or self.others[-1].method != "accept-all":
            return None
        next_worst, worst = self.others[-2:]
        next_distance = abs(self.bound.gap - next_worst.gap)
        is_far = self.bound.gap - worst.gap > _OFF_SCALE_RATIO * next_distance
        return worst if is_far and worst.sign < 0 else None


def judge_comparison(comparison: Comparison) -> Verdict:
    """Measure each method against the best, flight by flight on the same requests."""
    best, *rivals = comparison.results.values()
    baseline = comparison.baseline
    if baseline and baseline.method not in comparison.results:
        rivals.append(baseline)

    standings = {}
    for rival in rivals:
        gap, stderr = paired_difference(rival, best)
        standings[rival.method] = Standing(rival.method, gap, Z_95 * stderr)
    gap_to_bound = comparison.figures["bound_per_flight"] - float(best.evaluation.mean)
    return Verdict(
        best=best.method,
        others=sorted(standings.values(), key=lambda standing: -standing.gap),
        baseline=standings.get(baseline.method) if baseline else None,
        bound=Standing("upper bound", gap_to_bound, Z_95 * float(best.evaluation.stderr)),
    )
