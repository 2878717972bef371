"""How a rate varies with the date of departure: by weekday, by season and over the years.

Requests per day and the price per request are both such rates. Their cells are [F, B, K]:
departures, bands of lead time and classes.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from smdp_jax.airline.estimation.rates import (
    Term,
    broken_line,
    dispersions,
    factors,
    fit_effects,
    levels,
    slope,
)
from smdp_jax.airline.inventory.leads import BANDS, weekday

_YEAR = 48  # spells, each a quarter of a month
_SPELLS_AHEAD = 2 * _YEAR  # later dates borrow from whole years before them
_LEAD_KNOTS = 4
_MANY_DEPARTURES = 8
_MOST_GROWTH = 1.25  # of the busiest spell so far


class Seasons(NamedTuple):
    first_spell: int
    by_weekday: np.ndarray  # [7, B, K]
    by_spell: np.ndarray  # [spells, B, K]

    def on(self, dates: np.ndarray) -> np.ndarray:
        """[F, B, K] what exposure is multiplied by on these dates."""
        spells = np.maximum(_spell_of(dates) - self.first_spell, 0)
        years_over = np.maximum((spells - len(self.by_spell)) // _YEAR + 1, 0)
        return self.by_weekday[weekday(dates)] * self.by_spell[spells - years_over * _YEAR]


def fit_seasons(
    dates: np.ndarray, amounts: np.ndarray, exposure: np.ndarray, *, counts: bool
) -> Seasons:
    """Weekdays first, then all that changes more slowly, which hardly depends on them."""
    days, spells = weekday(dates), _spell_of(dates)
    first, span = int(spells.min()), int(np.ptp(spells))
    by_weekday = _fit_table(_weekday_terms, 7, days, amounts, exposure, counts)
    terms, exposure = functools.partial(_spell_terms, first, span), exposure * by_weekday[days]
    by_spell = _fit_table(terms, span + _SPELLS_AHEAD, spells - first, amounts, exposure, counts)
    if counts:  # A first year's ramp passes for growth, which would multiply the later seasons.
        level = np.tensordot(by_spell, exposure.mean(axis=0), 2) + 1e-12
        by_spell *= np.minimum(_MOST_GROWTH * level[: span + 1].max() / level, 1)[:, None, None]
    return Seasons(first, by_weekday, by_spell)


def _spell_of(dates: np.ndarray) -> np.ndarray:
    days = dates.astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    return 4 * months.astype(int) + np.minimum((days - months).astype(int) * 4 // 30, 3)


class _Cells(NamedTuple):
    """Some cells of a [times, B, K] table."""

    time: np.ndarray
    product: Term
    band: Term
    lead: Term  # the bands, smoothly


def _fit_table(
    terms: Callable[[_Cells], list[Term]],
    times: int,
    time: np.ndarray,
    amounts: np.ndarray,
    exposure: np.ndarray,
    counts: bool,
) -> np.ndarray:
    """[times, B, K] factors, from departures that each fall at one `time`."""
    shape = times, *amounts.shape[1:]
    totals, exposed = np.zeros((2, *shape))
    np.add.at(totals, time, amounts)
    np.add.at(exposed, time, exposure)
    seen = exposed > 1e-9
    if not seen.any():
        return np.ones(shape)

    def terms_of(chosen: np.ndarray) -> list[Term]:
        when, band, product = np.nonzero(chosen)
        lead = broken_line(band * (_LEAD_KNOTS - 1) / BANDS, _LEAD_KNOTS)
        return terms(_Cells(when, levels(product, shape[2]), levels(band, BANDS), lead))

    _, band, product = np.nonzero(seen)
    group = product * _LEAD_KNOTS + band * _LEAD_KNOTS // BANDS
    # Where a cell has many departures, their spread about its own rate is all that chance does.
    noise, repeats = np.full(len(group), np.inf), len(time) / len(np.unique(time))
    if repeats >= _MANY_DEPARTURES:
        expected = exposure * (totals / np.maximum(exposed, 1e-9))[time]
        classes = np.indices(amounts.shape)[2].ravel()
        noise = dispersions(amounts.ravel(), expected.ravel(), classes, counts, 1 - 1 / repeats)
        noise = noise[product]
    effects = fit_effects(terms_of(seen), totals[seen], exposed[seen], group, counts, noise)
    return factors(terms_of(np.ones(shape, bool)), effects).reshape(shape)


def _weekday_terms(cells: _Cells) -> list[Term]:
    day = levels(cells.time, 7)
    return [cells.product.by(cells.band), day, day.by(cells.product), day.by(cells.lead)]


def _spell_terms(first: int, last: int, cells: _Cells) -> list[Term]:
    time, product, band, lead = cells
    of_year = (time + first) % _YEAR
    season = broken_line(of_year / 4, 12)
    terms = [product.by(band), season, season.by(product), season.by(lead)]
    terms += [levels(of_year // 4, 12), levels(of_year, _YEAR)]
    # Until a date has come round again, a trend cannot be told from a season.
    if last < _YEAR:
        return terms
    # A trend goes on past the last departure, ever more slowly. Any other change stays as it is.
    # Both are common to all cells. A shift between classes or leads may pass, and is left to pace.
    years = (time - last) / _YEAR
    trend = slope(np.where(years > 0, -np.expm1(-np.abs(years)), years))
    drift = broken_line(np.maximum(-years, 0), last // _YEAR + 2)
    passing = levels(np.where(time <= last, time, -1), last + 1)
    return [*terms, trend, drift, passing]
