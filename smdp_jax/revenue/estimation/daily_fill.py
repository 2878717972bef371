"""The share of a day's requests that fit into a resource which may fill that day.

If N ~ Poisson(λ) units are asked for on a day with room for f, that share is E min(N, f) / λ. It
matters most on the last days of a full date, whose few freed units sell at once whether 3 ask or
30. So λ must be that of such a date:

    λ = rate[route, weekday, band of lead time] · level[resource].

Each factor in turn is set so that as many sales are expected to fit as did.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.bookings.grouping import find_indices, safe_divide, sum_by_group
from smdp_jax.revenue.bookings.lead_times import BANDS, WEEK, band_of, weekday
from smdp_jax.revenue.bookings.resources import Resources

_ROUNDS = 20  # few enough that a rate stays finite where every day sold all that it could
# The units sold at which a weekday's own rate, or a date's own level, has half the weight.
_PRIOR_UNITS, _LEVEL_PRIOR_UNITS = 3, 25
_ALL_FIT = 0.99  # a share that counts as the whole, which keeps the tables of causes sparse
# Shares are tabulated for rates that rise in such steps from the lowest.
_LOWEST_RATE, _RATE_STEP = 0.01, 1.04


class DailyUnits(NamedTuple):
    """The units λ that are asked of busy resources in a day."""

    rate: FloatArray  # [routes, weekdays, bands]
    keys: IntArray  # [resources]
    level: FloatArray  # [resources]

    def share_that_fits(self, resources: Resources, room: FloatArray, lead: IntArray) -> FloatArray:
        """[resources, days], with this room and at this lead on each."""
        level = np.append(self.level, 1)[find_indices(resources.keys, self.keys)]
        by_band = self.rate[resources.route, weekday(resources.dates)] * level[:, None]
        shares = (room > 0).astype(np.float32)
        row, day = np.nonzero((room > 0) & (room < _ample_room(by_band.max(axis=1))[:, None]))
        fitting = _share_that_fits(by_band[row, band_of(lead[row, day].clip(0))], room[row, day])
        shares[row, day] = np.where(fitting < _ALL_FIT, fitting, 1)
        return shares


def estimate_daily_units(
    resources: Resources, sold: IntArray, room: FloatArray, lead: IntArray, counted: BoolArray
) -> DailyUnits:
    """Fit the module's model to the `counted` days. The tables are [resources, days]."""
    row, day = np.nonzero(counted)
    cell, room = row * BANDS + band_of(lead[row, day]), room[row, day]
    sold, cells = np.minimum(sold[row, day], room), resources.count * BANDS
    units = sum_by_group(cell, sold, cells).reshape(-1, BANDS)
    all_days = np.bincount(cell, minlength=cells).reshape(-1, BANDS)
    is_tight = room < _ample_room(sold.max(initial=0))  # On other days, all fits.
    cell, room = cell[is_tight], room[is_tight]

    routes = len(resources.route_names)
    group = resources.route * WEEK + weekday(resources.dates)

    def by_weekday(table: FloatArray) -> FloatArray:
        return sum_by_group(group, table, routes * WEEK).reshape(routes, WEEK, BANDS)

    units_by_weekday, level = by_weekday(units), np.ones(resources.count)
    days: FloatArray = all_days.astype(float)  # each counted by the share that fitted
    for _ in range(_ROUNDS):
        rate = _fit_rates(units_by_weekday, by_weekday(days * level[:, None]))
        own_rate = rate.reshape(-1, BANDS)[group]
        expected = np.sum(own_rate * days, axis=1)
        level = (units.sum(axis=1) + _LEVEL_PRIOR_UNITS) / (expected + _LEVEL_PRIOR_UNITS)
        refused = 1 - _share_that_fits((own_rate * level[:, None]).ravel()[cell], room)
        days = all_days - sum_by_group(cell, refused, cells).reshape(-1, BANDS)
    return DailyUnits(rate, resources.keys, level)


def _fit_rates(units: FloatArray, days: FloatArray) -> FloatArray:
    """[routes, weekdays, bands]. Each leans on its band's rate, times its weekday's last factor."""
    rate, factor = np.zeros(units.shape), np.ones(units.shape[:2])
    usual = np.zeros((len(units), 1))
    for band in reversed(range(BANDS)):
        own_units, own_days = units[..., band], days[..., band]
        exposure = np.sum(own_days * factor, axis=1, keepdims=True)
        overall = safe_divide(own_units.sum(axis=1, keepdims=True), exposure)
        usual = np.where(exposure > 0, overall, usual)  # One that never had room is like the last.
        factor = factor * (own_units + _PRIOR_UNITS) / (own_days * usual * factor + _PRIOR_UNITS)
        rate[..., band] = usual * factor
    return rate


def _share_that_fits(rate: FloatArray, room: FloatArray) -> FloatArray:
    """E min(N, f) / λ, for rooms f of 1 or more."""
    step = np.round(np.log(np.maximum(rate / _LOWEST_RATE, 1)) / np.log(_RATE_STEP)).astype(int)
    rates = _LOWEST_RATE * _RATE_STEP ** np.arange(step.max(initial=0) + 1)[:, None]
    table = np.cumsum(special.pdtrc(np.arange(room.max(initial=1)), rates), axis=1) / rates
    return table[step, room.astype(int) - 1]


def _ample_room(rate: FloatArray | float) -> FloatArray:
    """The room in which all of a day's requests are sure to fit."""
    return rate + 4 * np.sqrt(rate) + 3
