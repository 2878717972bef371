"""Where each method stands against the best. The report's headline and its chart both say this."""

from typing import NamedTuple

from smdp_jax.revenue.workflows.compare_methods import Comparison, paired_difference
from smdp_jax.training.risk import Z_95


class Standing(NamedTuple):
    method: str
    gap: float  # its revenue a flight, less that of the best listed method
    reach: float  # half the width of the gap's 95% interval

    @property
    def side(self) -> int:
        """1 if it is clearly ahead, −1 if clearly behind, and 0 if that may be luck."""
        return (self.gap > self.reach) - (self.gap < -self.reach)


class Verdict(NamedTuple):
    best: str
    others: list[Standing]  # by falling revenue, with the baseline even if it was not listed
    baseline: Standing | None  # unless it is the best
    bound: Standing


def verdict(comparison: Comparison) -> Verdict:
    best, *rest = comparison.results.values()
    baseline = comparison.baseline
    if baseline and baseline.method not in comparison.results:
        rest.append(baseline)
    leads = {result.method: paired_difference(result, best) for result in rest}
    others = {name: Standing(name, gap, Z_95 * error) for name, (gap, error) in leads.items()}
    room = comparison.figures["bound_per_flight"] - float(best.evaluation.mean)
    return Verdict(
        best=best.method,
        others=sorted(others.values(), key=lambda other: -other.gap),
        baseline=others.get(baseline.method) if baseline else None,
        bound=Standing("upper bound", room, Z_95 * float(best.evaluation.stderr)),
    )
