"""A user's own word on the demand of some dates, as for an event."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.revenue.policies.static_limits import MAX_DEMAND
from smdp_jax.revenue.readers.tables.date_ranges import parse_day

_MOST_GROWTH = 100


class DemandOverride(NamedTuple):
    flag: str  # as it was written
    flights: Sequence[str] | np.ndarray | None
    first: int
    last: int
    amount: float
    relative: bool  # whether `amount` multiplies the requests to come, or takes their place

    def covers(self, flights: np.ndarray, dates: np.ndarray) -> np.ndarray:
        on_flight = True if self.flights is None else np.isin(flights, self.flights)
        return on_flight & (dates >= self.first) & (dates <= self.last)


def parse_overrides(given: Mapping[str, str | float] | None) -> list[DemandOverride]:
    """Keys are DATE or FIRST..LAST, perhaps after FLIGHT@. Values are requests, or as "+30%"."""
    return [_parse(str(where), str(what).strip()) for where, what in (given or {}).items()]


def compute_override_factors(
    overrides: Sequence[DemandOverride],
    flights: np.ndarray,
    dates: np.ndarray,
    requests: np.ndarray,
) -> np.ndarray:
    """[F] what the `requests` to come are multiplied by. A later override outranks an earlier."""
    factors = np.ones(len(dates))
    for override in overrides:
        covered = override.covers(flights, dates)
        if not override.relative and override.amount and np.any(requests[covered] == 0):
            raise InputError(
                f"{override.flag}: the history has no request so near departure, so their classes "
                "and prices are unknown: leave that date out"
            )
        size = 1 if override.relative else np.maximum(requests[covered], 1e-300)
        factors[covered] = override.amount / size
    return factors


def _parse(where: str, what: str) -> DemandOverride:
    flight, at, span = where.rpartition("@")
    first, _, last = span.partition("..")
    days = parse_day("--override", first), parse_day("--override", last or first, last=True)
    return parse_amount(f"--override {where}={what}", [flight] if at else None, *days, what)


def parse_amount(flag: str, flights: Any, first: int, last: int, what: str) -> DemandOverride:
    relative, signed = what.endswith("%"), what.startswith(("+", "-"))
    try:
        number = float(what.removesuffix("%"))
    except ValueError:
        number = math.nan
    amount = 1 + number / 100 if relative else number
    # Neither 30% nor +30 says plainly whether it is the change or the result.
    if relative != signed or not 0 <= amount <= (_MOST_GROWTH if relative else MAX_DEMAND):
        raise InputError(
            f"{flag}: give the requests still to come, such as 120, or a change in them, such as "
            "+30% or -10%"
        )
    return DemandOverride(flag, flights, first, last, amount, relative)
