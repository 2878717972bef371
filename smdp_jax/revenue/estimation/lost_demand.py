"""Unconstraining a dated history: its demand, learnt from the time in which it could be sold.

Requests of kind m and class k, for the first resource r at a lead in band b, come at the daily rate

    curve[route, b, k] · weekday[r, k] · season[r, k] · timing[r, b] · G_r · mix[m | r, b],

and one that meets the cause c is sold with the probability `accepted[c]`. G_r is the gamma level of
`exposure.py`, which makes the likelihood right although busy dates close early. Each factor in turn
is set to its sales over the sales that the others lead one to expect, until all have settled. This
is expectation–maximisation for censored demand (Talluri and van Ryzin, 2004, chapter 9).

A cause counts only if clearly fewer were sold under it than were asked for. So nothing is added to
an export that holds every request, nor for controls of ours that were never loaded.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.grouping import safe_divide, sum_by_group
from smdp_jax.revenue.bookings.lead_times import (
    BANDS,
    WEEK,
    ZONE_OF_BAND,
    ZONE_STARTS,
    ZONES,
    band_of,
    weekday,
)
from smdp_jax.revenue.bookings.resources import Resources
from smdp_jax.revenue.estimation.booking_shape import fit_booking_shape, shrink_rate
from smdp_jax.revenue.estimation.exposure import fit_levels
from smdp_jax.revenue.estimation.regression import credibility_ratios, estimate_dispersions
from smdp_jax.revenue.estimation.request_kinds import RequestKinds
from smdp_jax.revenue.estimation.restricted_time import RestrictedTime
from smdp_jax.revenue.estimation.restrictions import CAUSES, NEARLY_FULL_SHARES, Cause

_PASSES = 3  # each fits the mix of kinds anew, which takes far longer than a round of the rest
_MAX_ROUNDS = 40  # in one pass
_TOLERANCE = 2e-3  # of the demand, by which a round may still change it
_ROUNDS_PER_VARIANCE = 5  # between fits of the variance of G, which are slow

# A rate leans on its prior as if by this share of its days, so it is the data's own where it was
# often open.
_PRIOR_TIME_SHARE = 0.005
_SEASON_DAYS = 10  # the standard deviation of the weights of nearby dates
_CONTEXTS = ZONES * WEEK

# These are meant to stop sales, so fair evidence will do. Any other cause needs strong evidence.
_MEANT_TO_REFUSE = np.isin(np.arange(CAUSES), [Cause.FULL, Cause.FREED, Cause.OVERSOLD]) | (
    np.arange(CAUSES) >= Cause.AT_LEVEL
)
_FAIR_Z, _STRONG_Z = 2.0, 4.0
_MAX_ACCEPTED = 0.85  # A higher share may owe more to the model's own errors than to refusals.
# On oversold dates, the estimate can fall to about 0.85 although nobody was refused.
_MAX_ACCEPTED_OVERSOLD = 0.7
# A cause starts out as a stop to all sales if it has under this share of the usual sales a day.
_NEARLY_NO_SALES = 0.1


class DemandRates(NamedTuple):
    """The fitted model of the module's docstring."""

    resources: Resources
    kinds: RequestKinds
    curve: FloatArray  # [routes, bands, classes], requests a day
    level: FloatArray  # [resources, classes], the factors of the date
    timing: FloatArray  # [resources, bands], by which its season books earlier or later than others
    mix: FloatArray  # [kinds, zones × weekdays]
    accepted: FloatArray  # [causes]

    def by_class(self) -> FloatArray:
        """[resources, bands, classes], the requests a day."""
        return self.curve[self.resources.route] * self.level[:, None] * self.timing[..., None]

    def lost_in(self, time: RestrictedTime) -> FloatArray:
        """[pieces], the requests that were turned away."""
        band, product = band_of(time.low), self.kinds.product[time.kind]
        rate = self.curve[self.kinds.route[time.kind], band, product]
        mix = self.mix[time.kind, _context(self.resources.dates, time.resource, band)]
        refused_days = time.days * (1 - self.accepted[time.cause])
        level = self.level[time.resource, product] * self.timing[time.resource, band]
        return rate * level * mix * refused_days


class DemandFit(NamedTuple):
    """A model, and how far the history could tell it."""

    rates: DemandRates
    open_share: FloatArray  # [routes, bands, classes], of the days observed; NaN if none was
    converged: bool


def fit_demand_rates(
    sales: Bookings,
    kinds: RequestKinds,
    observed_days: FloatArray,
    time: RestrictedTime,
    cause_of_sale: IntArray,
) -> DemandFit:
    """Fit the model.

    Args:
        sales: The bookings so far.
        kinds: Their kinds.
        observed_days: [resources, bands], the days of sales so far.
        time: The part of those days that was restricted.
        cause_of_sale: [requests], what each met.
    """
    resources, classes = sales.resources, len(sales.class_names)
    shape = resources.count, BANDS, classes
    sale_band, band = band_of(sales.lead), band_of(time.low)
    sale_cell = np.ravel_multi_index((sales.first_resource, sale_band, sales.product), shape)
    cell = np.ravel_multi_index((time.resource, band, kinds.product[time.kind]), shape)
    sold = np.bincount(sale_cell, minlength=np.prod(shape)).reshape(shape)
    in_context = time.kind * _CONTEXTS + _context(resources.dates, time.resource, band)
    sale_context = _context(resources.dates, sales.first_resource, sale_band)
    sold_by_kind = np.bincount(
        kinds.of_request * _CONTEXTS + sale_context, minlength=len(kinds.route) * _CONTEXTS
    ).reshape(-1, _CONTEXTS)
    sold_by_cause = np.bincount(cause_of_sale * classes + sales.product, minlength=CAUSES * classes)

    rates = DemandRates(
        resources,
        kinds,
        curve=np.zeros((len(resources.route_names), BANDS, classes)),
        level=np.ones((resources.count, classes)),
        timing=np.ones((resources.count, BANDS)),
        mix=_fit_mix(kinds, sold_by_kind, sold_by_kind.sum(axis=0) * np.ones_like(sold_by_kind)),
        accepted=np.ones(CAUSES),
    )
    fit = _ClassFit(resources, sold, observed_days, sold_by_cause.reshape(CAUSES, classes))
    for done in range(_PASSES):
        days = time.days * rates.mix.ravel()[in_context]
        restricted = sparse.csc_array((days, (cell, time.cause)), (sold.size, CAUSES))
        if done == 0:
            rates = rates._replace(accepted=fit.first_guess(restricted))
        rates, converged = fit.settle(rates, restricted)
        if done == _PASSES - 1:
            break
        rates = fit.drop_idle_causes(rates, restricted)
        if np.all(rates.accepted == 1):
            break

        # A kind's exposure is its class's demand in all the time, less that in its refused time.
        by_class = rates.by_class()
        refused = by_class.ravel()[cell] * time.days * (1 - rates.accepted[time.cause])
        exposure = _demand_by_context(resources, by_class * observed_days[..., None], kinds)
        exposure -= sum_by_group(in_context, refused, exposure.size).reshape(exposure.shape)
        rates = rates._replace(mix=_fit_mix(kinds, sold_by_kind, np.maximum(exposure, 0)))

    open_days = fit.by_route(fit.open_days(rates.accepted, restricted))
    return DemandFit(rates, safe_divide(open_days, fit.route_days, np.nan), converged)


class _ClassFit:
    """The steps that fit all factors but the mix, on tables of [resources, bands, classes]."""

    def __init__(
        self, resources: Resources, sold: IntArray, days: FloatArray, sold_by_cause: IntArray
    ) -> None:
        self._resources, self._sold, self._days = resources, sold, days[..., None]
        self._sold_by_cause = sold_by_cause  # [causes, classes]
        self._sold_by_route, self.route_days = self.by_route(sold), self.by_route(self._days)
        self._sold_by_date = sold.sum(axis=1)
        self._weights = np.ones(sold.shape[2])  # 1 / dispersion: parties count for less
        self._level_variance = 0.0
        self._is_estimated = np.isin(np.arange(CAUSES), [Cause.OPEN, Cause.CLOSED], invert=True)

    def by_route(self, table: np.ndarray) -> FloatArray:
        """Add up a table over each route's resources."""
        return sum_by_group(self._resources.route, table, len(self._resources.route_names))

    def open_days(self, accepted: FloatArray, restricted: sparse.csc_array) -> FloatArray:
        """The days observed, less those in which requests were refused."""
        return np.maximum(self._days - (restricted @ (1 - accepted)).reshape(self._sold.shape), 0)

    def first_guess(self, restricted: sparse.csc_array) -> FloatArray:
        """[causes], 0 for one that seems to stop sales, and else 1.

        Where a cause always holds at some leads, the sales cannot tell a stop from a lack of
        demand. The fit then stays where it starts.
        """
        usual = safe_divide(self._sold_by_route.sum(axis=1), self.route_days.sum(axis=1))
        by_cell = np.broadcast_to(usual[self._resources.route, None], self._sold.shape)
        expected = restricted.T @ by_cell.ravel()
        stops = _MEANT_TO_REFUSE & (self._sold_by_cause.sum(axis=1) < _NEARLY_NO_SALES * expected)
        stops[Cause.CLOSED] = expected[Cause.CLOSED] > 0
        return 1.0 - stops

    def settle(self, rates: DemandRates, restricted: sparse.csc_array) -> tuple[DemandRates, bool]:
        """Update the factors in turn. Return them, and whether they have stopped changing."""
        demand = 0.0
        for done in range(_MAX_ROUNDS):
            open_days = self.open_days(rates.accepted, restricted)
            timed_days = open_days * rates.timing[..., None]
            curve = self._fit_curve(self.by_route(timed_days * rates.level[:, None]))
            by_curve = curve[self._resources.route]
            at_level_one = np.einsum("rbk,rbk->rk", timed_days, by_curve)
            level = self._fit_level(at_level_one, done % _ROUNDS_PER_VARIANCE == 0)
            timing = self._fit_timing(
                np.einsum("rbk,rbk,rk->rb", open_days, by_curve, level * self._weights)
            )
            rates = rates._replace(curve=curve, level=level, timing=timing)
            by_class = rates.by_class()
            sold, asked = self._count_by_cause(by_class, restricted)
            accepted = np.minimum(safe_divide(sold, asked, 1), 1)
            rates = rates._replace(accepted=np.where(self._is_estimated, accepted, rates.accepted))
            previous, demand = demand, np.sum(by_class * self._days)
            if converged := abs(demand - previous) <= _TOLERANCE * demand:
                break

        product = np.tile(np.arange(len(self._weights)), self._sold.size // len(self._weights))
        expected = (by_class * open_days).ravel()
        self._weights = 1 / estimate_dispersions(self._sold.ravel(), expected, product, 1)
        return rates, bool(converged)

    def drop_idle_causes(self, rates: DemandRates, restricted: sparse.csc_array) -> DemandRates:
        """From now on, accept everything under the causes that did not clearly cost sales."""
        sold, asked = self._count_by_cause(rates.by_class(), restricted)
        z = safe_divide(asked - sold, np.sqrt(asked))
        is_idle: BoolArray = z < np.where(_MEANT_TO_REFUSE, _FAIR_Z, _STRONG_Z)
        is_idle |= rates.accepted > _MAX_ACCEPTED
        is_idle[Cause.OVERSOLD] |= rates.accepted[Cause.OVERSOLD] > _MAX_ACCEPTED_OVERSOLD
        # A seller who refuses at some load also refuses at any higher one that it is seen at.
        loads = Cause.NEARLY_FULL + np.arange(len(NEARLY_FULL_SHARES))[::-1]
        is_seen = asked > _STRONG_Z**2 / (1 - _MAX_ACCEPTED)
        is_idle[loads] |= np.logical_or.accumulate((is_idle & is_seen)[loads])
        # A seller who sold freely past its ceiling, and was often there, did not stop at it.
        if is_idle[Cause.OVERSOLD] and sold[Cause.OVERSOLD] > asked[Cause.FULL]:
            is_idle[[Cause.FULL, Cause.FREED]] = True
        is_idle &= self._is_estimated
        self._is_estimated &= ~is_idle
        return rates._replace(accepted=np.where(is_idle, 1, rates.accepted))

    def _count_by_cause(
        self, by_class: FloatArray, restricted: sparse.csc_array
    ) -> tuple[FloatArray, FloatArray]:
        """The [causes] sales and requests, each weighted to vary as a Poisson count does."""
        asked = restricted.T @ (by_class * self._weights).ravel()
        return self._sold_by_cause @ self._weights, asked

    def _fit_curve(self, exposure: FloatArray) -> FloatArray:
        """The [routes, bands, classes] rates, from the open days at a level of 1."""
        sold, prior_days = self._sold_by_route, _PRIOR_TIME_SHARE * self.route_days
        size = safe_divide(sold.sum(axis=1), exposure.sum(axis=1))[:, None]
        for _ in range(2):  # Routes share a shape, and differ in size.
            shared_days, shared_prior = np.sum(exposure * size, 0), np.sum(prior_days * size, 0)
            shape = fit_booking_shape(sold.sum(axis=0), shared_days, shared_prior)
            size = safe_divide(sold.sum(axis=1), np.sum(exposure * shape, axis=1))[:, None]
        return shrink_rate(sold, exposure, size * shape, prior_days)

    def _fit_level(self, expected: FloatArray, refit_variance: bool) -> FloatArray:
        """The [resources, classes] factors of each date, from the sales expected without them."""
        resources, routes = self._resources, len(self._resources.route_names)
        sold, expected = self._sold_by_date * self._weights, expected * self._weights
        route_weekday = resources.route * WEEK + weekday(resources.dates)

        def same_weekday(table: FloatArray) -> FloatArray:
            return sum_by_group(route_weekday, table, routes * WEEK)[route_weekday]

        level = np.ones(expected.shape)
        for pooled in (self._sum_over_season, same_weekday):
            near_sold, near_expected = pooled(sold), pooled(expected * level)
            of_all = credibility_ratios(near_sold.sum(axis=1), near_expected.sum(axis=1), axis=0)
            near_expected *= of_all[:, None]
            level *= of_all[:, None] * credibility_ratios(near_sold, near_expected, axis=0)

        own_sold, own_expected = sold.sum(axis=1), np.sum(expected * level, axis=1)
        if refit_variance:
            self._level_variance = fit_levels(own_sold, own_expected).variance
        variance = self._level_variance
        level *= ((1 + variance * own_sold) / (1 + variance * own_expected))[:, None]
        # The curve is that of an average date, so that the two cannot drift apart.
        days = self._days.sum(axis=1)
        mean = safe_divide(self.by_route(level * days), self.by_route(days), 1)
        return safe_divide(level, mean[resources.route])

    def _fit_timing(self, expected: FloatArray) -> FloatArray:
        """The [resources, bands] factors of each season and zone, from sales expected without them.

        A high season often books early. Without these, that would pass for still higher demand.
        """
        sold, expected = (
            self._sum_over_season(np.add.reduceat(by_band, ZONE_STARTS, axis=1))
            for by_band in (self._sold @ self._weights, expected)
        )
        return credibility_ratios(sold, expected, axis=None)[:, ZONE_OF_BAND]

    def _sum_over_season(self, table: FloatArray) -> FloatArray:
        """Gaussian sums of a [resources, columns] table over each route's nearby dates."""
        resources, routes = self._resources, len(self._resources.route_names)
        day = resources.dates - resources.dates.min()
        route_day = resources.route * (day.max() + 1) + day
        by_day = sum_by_group(route_day, table, routes * (day.max() + 1))
        by_route = by_day.reshape(routes, -1, table.shape[1])
        means = ndimage.gaussian_filter1d(by_route, _SEASON_DAYS, axis=1, mode="constant")
        return means.reshape(by_day.shape)[route_day] * _SEASON_DAYS * np.sqrt(2 * np.pi)


def _context(dates: IntArray, resource: IntArray, band: IntArray) -> IntArray:
    """The column of the mix for each first resource and band."""
    return ZONE_OF_BAND[band] * WEEK + weekday(dates)[resource]


def _demand_by_context(resources: Resources, demand: FloatArray, kinds: RequestKinds) -> FloatArray:
    """[kinds, contexts], the [resources, bands, classes] demand of each one's route and class."""
    resource, band = np.indices(demand.shape[:2]).reshape(2, -1)
    cell = resources.route[resource] * _CONTEXTS + _context(resources.dates, resource, band)
    routes, classes = len(resources.route_names), demand.shape[2]
    totals = sum_by_group(cell, demand.reshape(-1, classes), routes * _CONTEXTS)
    return totals.reshape(routes, _CONTEXTS, classes)[kinds.route, :, kinds.product]


def _fit_mix(kinds: RequestKinds, sold: IntArray, exposure: np.ndarray) -> FloatArray:
    """Each kind's share of its class, from tables of [kinds, contexts]."""
    by_kind, exposure = sold.reshape(-1, ZONES, WEEK), exposure.reshape(-1, ZONES, WEEK)
    # One that was hardly ever open is not scaled up without bound.
    least = _PRIOR_TIME_SHARE * by_kind.sum(axis=(1, 2))
    overall = safe_divide(by_kind.sum(axis=(1, 2)), exposure.sum(axis=(1, 2)) + least)
    mix = overall[:, None, None] * np.ones(by_kind.shape)
    for other_axis in (2, 1):  # by zone, and then by weekday
        observed, expected = (x.sum(other_axis, keepdims=True) for x in (by_kind, exposure * mix))
        mix *= credibility_ratios(observed, expected, axis=None)
    mix = mix.reshape(sold.shape)
    cell = kinds.route * (kinds.product.max() + 1) + kinds.product
    return safe_divide(mix, sum_by_group(cell, mix, cell.max() + 1)[cell])
