"""A class's rate of requests by lead time, extended into the leads that were hardly ever open.

A date that always sells out early never shows its last days. The high fares usually come then, at a
rising rate. So the prior of each band continues the exponential trend of the two before it. A guess
that is too high holds units back, which opens the unseen days and soon corrects it. One that is too
low keeps them closed.
"""

import numpy as np

from smdp_jax.base.host_types import FloatArray
from smdp_jax.revenue.bookings.grouping import safe_divide
from smdp_jax.revenue.bookings.lead_times import BAND_MIDDLES, BANDS

_PRIOR_SALES = 1  # A prior counts for no more than so many sales.
_MIN_SALES = 8  # in each of two bands, for a trend between them
_MAX_GROWTH = 3  # by which a trend may raise or lower the rate, up to the last day
_NOISE_DEVIATIONS = 1.5  # A smaller step between two bands is no trend.


def fit_booking_shape(sold: FloatArray, days: FloatArray, prior_days: FloatArray) -> FloatArray:
    """The requests a day. The arguments and the result are [bands, classes].

    Args:
        sold: The sales.
        days: The days in which they could be made.
        prior_days: The weight of the prior, in days.
    """
    rate, trend = np.zeros(sold.shape), np.zeros(sold.shape[1])  # the latter in logarithms a day
    rate[-1] = safe_divide(sold[-1], days[-1] + prior_days[-1])
    for band in reversed(range(BANDS - 1)):
        earlier, step = band + 1, BAND_MIDDLES[band + 1] - BAND_MIDDLES[band]
        prior = rate[earlier] * np.exp(trend * step)
        rate[band] = shrink_rate(sold[band], days[band], prior, prior_days[band])

        is_seen = np.minimum(sold[band], sold[earlier]) >= _MIN_SALES
        change = np.log(np.where(is_seen, safe_divide(rate[band], rate[earlier], 1), 1) + 1e-12)
        noise = _NOISE_DEVIATIONS**2 * (1 / sold[band].clip(1) + 1 / sold[earlier].clip(1))
        change *= np.maximum(1 - safe_divide(noise, change**2, 1), 0)
        steepest = np.log(_MAX_GROWTH) / max(BAND_MIDDLES[band], 1)
        trend = np.where(is_seen, np.clip(change / step, -steepest, steepest), trend)
    return rate


def shrink_rate(
    sold: FloatArray, days: FloatArray, prior: FloatArray, prior_days: FloatArray
) -> FloatArray:
    """Sales a day, as if the prior rate had also been seen for so many days, or for a sale.

    Of the difference from the prior, the part that Poisson noise explains is then taken off, as in
    the estimator of James and Stein (1961).
    """
    prior_days = np.minimum(prior_days, safe_divide(np.array(_PRIOR_SALES), prior, np.inf))
    rate = safe_divide(sold + prior_days * prior, days + prior_days)
    noise_share = safe_divide(prior * days, (sold - prior * days) ** 2, 1)
    return prior + (rate - prior) * np.maximum(1 - noise_share, 0)
