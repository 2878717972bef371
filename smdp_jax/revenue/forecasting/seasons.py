"""The model of a rate's level: a time of year, which comes again, and a drift over the years."""

from typing import NamedTuple

import numpy as np

from smdp_jax.revenue.bookings.grouping import sum_by_group
from smdp_jax.revenue.bookings.lead_times import ZONE_OF_BAND, ZONE_STARTS, ZONES
from smdp_jax.revenue.forecasting.regression import (
    Term,
    broken_line,
    factors,
    fit_effects,
    levels,
    slope,
)

_YEAR = 48  # spells, each a quarter of a month
_SPELLS_AHEAD = 4 * _YEAR


class Seasons(NamedTuple):
    first_spell: int
    by_spell: np.ndarray  # [spells, zones]

    def on(self, dates: np.ndarray) -> np.ndarray:
        """[F, B] what exposure is multiplied by on these dates."""
        spells = np.clip(_spell_of(dates) - self.first_spell, 0, len(self.by_spell) - 1)
        return self.by_spell[spells][:, ZONE_OF_BAND]


def fit_seasons(dates: np.ndarray, came: np.ndarray, due: np.ndarray) -> Seasons:
    """From the [F, B] amounts of departures that have left."""
    spells = _spell_of(dates)
    first, last = int(spells.min()), int(np.ptp(spells))
    shape = last + _SPELLS_AHEAD, ZONES
    came, due = (
        sum_by_group(spells - first, np.add.reduceat(x, ZONE_STARTS, axis=1), shape[0])
        for x in (came, due)
    )
    seen = due > 1e-9
    if not seen.any():
        return Seasons(first, np.ones(shape))
    time, zone = np.nonzero(seen)
    effects = fit_effects(_terms(first, last, time, zone), came[seen], due[seen], zone)
    every = _terms(first, last, *np.indices(shape).reshape(2, -1))
    return Seasons(first, factors(every, effects).reshape(shape))


def _spell_of(dates: np.ndarray) -> np.ndarray:
    days = dates.astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    return 4 * months.astype(int) + np.minimum((days - months).astype(int) * 4 // 30, 3)


def _terms(first: int, last: int, time: np.ndarray, zone: np.ndarray) -> list[Term]:
    of_year, lead = (time + first) % _YEAR, levels(zone, ZONES)
    season = broken_line(of_year / 4, 12)
    terms = [lead, season, season.by(lead), levels(of_year // 4, 12), levels(of_year, _YEAR)]
    # Until most dates have come round again, a first year's ramp would pass for lasting growth.
    if last < 1.75 * _YEAR:
        return terms
    # A trend goes on past the last departure, ever more slowly. Any other change stays as it is.
    years = (time - last) / _YEAR
    trend = slope(np.where(years > 0, -np.expm1(-np.abs(years)), years))
    drift = broken_line(np.maximum(-years, 0), last // _YEAR + 2)
    passing = levels(np.where(time <= last, time // 4, -1), last // 4 + 1)
    return [*terms, trend, drift, passing]
