"""A user's own word on the demand of some dates, as for an event that the history has not seen.

It comes from a flag such as `--override TP12@2025-06-14..2025-06-16=+30%`, or from the column
"demand" in a file of rules.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.bookings.lead_times import WEEK, weekday
from smdp_jax.revenue.policies.static_limits import MAX_DEMAND
from smdp_jax.revenue.readers.tables.date_ranges import DateRange, parse_date_range

_MAX_FACTOR = 100  # a larger change is surely a slip
_TINY = 1e-300  # keeps an override of 0 requests from dividing 0 by 0

RouteNames = Sequence[str] | NDArray[np.str_]


class DemandOverride(NamedTuple):
    """A change to the requests still to come on some departures."""

    label: str  # the flag as it was written, or the rule's line, for messages
    flights: RouteNames | None  # None for all
    dates: DateRange
    amount: float
    relative: bool  # whether `amount` multiplies the requests to come, or takes their place
    weekdays: Sequence[int] = range(WEEK)  # those of `dates` that it is for, from Monday as 0

    def covers(self, flights: NDArray[np.str_], dates: IntArray) -> BoolArray:
        """Return whether it is for each resource, given their route names and dates."""
        on_date = self.dates.covers(dates) & np.isin(weekday(dates), self.weekdays)
        return on_date if self.flights is None else on_date & np.isin(flights, self.flights)


def parse_overrides(given: Mapping[str, str | float] | None) -> list[DemandOverride]:
    """Parse the argument `overrides`, whose keys are DATE or FIRST..LAST, perhaps after FLIGHT@."""
    overrides = []
    for key, value in (given or {}).items():
        flight, at_sign, dates = str(key).rpartition("@")
        text = str(value).strip()
        overrides.append(
            parse_override(
                label=f"--override {key}={text}",
                flights=[flight] if at_sign else None,
                dates=parse_date_range("--override", dates),
                text=text,
            )
        )
    return overrides


def parse_override(
    label: str, flights: RouteNames | None, dates: DateRange, text: str
) -> DemandOverride:
    """Parse a `text` with the requests to come, such as "120", or a change, such as "+30%"."""
    is_relative, is_signed = text.endswith("%"), text.startswith(("+", "-"))
    try:
        number = float(text.removesuffix("%"))
    except ValueError:
        number = math.nan
    amount = 1 + number / 100 if is_relative else number
    # Neither 30% nor +30 says plainly whether it is the change or the result.
    if is_relative != is_signed or not 0 <= amount <= (_MAX_FACTOR if is_relative else MAX_DEMAND):
        raise InputError(
            f"{label}: give the requests still to come, such as 120, or a change in them, such as "
            "+30% or -10%"
        )
    return DemandOverride(label, flights, dates, amount, is_relative)


def compute_override_factors(
    overrides: Sequence[DemandOverride],
    flights: NDArray[np.str_],
    dates: IntArray,
    requests: FloatArray,
) -> FloatArray:
    """Compute what each resource's demand is multiplied by. A later override outranks an earlier.

    Args:
        overrides: The overrides.
        flights: [resources] route names.
        dates: [resources] days since 1970.
        requests: [resources] the forecast of the requests still to come.

    Returns:
        [resources] factors, which are 1 where no override applies.

    Raises:
        InputError: If requests are asked for where the forecast has none to scale.
    """
    factors = np.ones(len(dates))
    for override in overrides:
        covered = override.covers(flights, dates)
        if override.relative:
            factors[covered] = override.amount
        elif override.amount and np.any(requests[covered] == 0):
            raise InputError(
                f"{override.label}: the history has no request with so few days to go, so what "
                "they would book and pay is unknown: leave that date out"
            )
        else:
            factors[covered] = override.amount / np.maximum(requests[covered], _TINY)
    return factors
