"""The spread and the bad tail of an episode's return, with intervals."""

import math
from typing import Any, NamedTuple

from smdp_jax.base.argument_checks import check_number
from smdp_jax.base.pytrees import array_namespace

Z_95 = 1.959964


class Estimate(NamedTuple):
    """A figure and its 95% interval."""

    value: Any
    low: Any
    high: Any


class Risk(NamedTuple):
    sd: Estimate
    value_at_risk: Estimate  # the return that the worst episodes stay under
    tail_mean: Estimate  # the mean return of those episodes
    below_target: Estimate | None  # the chance of earning less than the target
    bump_chance: Estimate | None  # the chance of denying anyone boarding


def compute_risk(rewards: Any, bumped: Any, target: Any, tail: float) -> Risk:
    """From the last axis of independent revenues, and of flags for whether anyone was bumped."""
    check_number("tail", tail, positive=True, most=1)
    numerics, count = array_namespace(rewards, target), rewards.shape[-1]
    sd = rewards.std(-1) * math.sqrt(count / max(count - 1, 1))
    # Standardised first, since a fourth power of money overflows single precision.
    scores = (rewards - rewards.mean(-1)[..., None]) / numerics.where(sd > 0, sd, 1)[..., None]
    sd_error = sd * (scores**2).std(-1) / (2 * math.sqrt(count))

    ordered = numerics.sort(rewards, axis=-1)
    reach = Z_95 * math.sqrt(count * tail * (1 - tail))
    ranks = (min(max(math.ceil(count * tail + x) - 1, 0), count - 1) for x in (0, -reach, reach))
    quantile = Estimate(*(ordered[..., rank] for rank in ranks))
    shortfall = numerics.maximum(quantile.value[..., None] - rewards, 0) / tail
    return Risk(
        sd=_around(sd, sd_error),
        value_at_risk=quantile,
        tail_mean=_around(quantile.value - shortfall.mean(-1), shortfall.std(-1) / count**0.5),
        below_target=None if target is None else _chance(rewards < target),
        bump_chance=None if bumped is None else _chance(bumped),
    )


def _around(value: Any, error: Any) -> Estimate:
    return Estimate(value, value - Z_95 * error, value + Z_95 * error)


def _chance(happened: Any) -> Estimate:
    """Wilson's interval, which stays honest when the event is never seen."""
    share, extra = happened.mean(-1), Z_95**2 / happened.shape[-1]
    centre = (share + extra / 2) / (1 + extra)
    half = (extra * share * (1 - share) + extra**2 / 4) ** 0.5 / (1 + extra)
    return Estimate(share, (centre - half).clip(0, share), (centre + half).clip(share, 1))
