"""Warnings of what sales and closures cannot identify, or identify only roughly."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.base.phrases import list_first
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.grouping import safe_divide
from smdp_jax.revenue.bookings.lead_times import BAND_EDGES
from smdp_jax.revenue.bookings.vocabulary import Vocabulary
from smdp_jax.revenue.estimation.choice_model import (
    ChoiceModel,
    count_purchases,
    maximise_likelihood,
)
from smdp_jax.revenue.estimation.exposure import HorizonGrid
from smdp_jax.revenue.estimation.fit_checks import CLASSES_IN_WARNING
from smdp_jax.revenue.estimation.lost_demand import DemandFit
from smdp_jax.revenue.estimation.unconstrain import Unconstrained

_ROUGH_ERROR = 0.1  # a standard error, as a share of the estimate
_FEW_SALES = _ROUGH_ERROR**-2  # the Poisson count that has that error
# Early and late customers differ if that is both beyond sampling error and large enough to matter.
_SIGNIFICANCE_LEVEL = 1e-4
_LARGE_GAIN = 0.01  # in log-likelihood for each sale
_NOT_CONVERGED = "The estimate of {} has not converged, so it may be far off."
# Leads that were open on under this share of the days are a guess, which is worth a warning if it
# makes up such a share of a class's demand.
_HARDLY_OPEN, _NOTABLE_SHARE = 0.03, 0.05


def unconstraining_warnings(
    fit: Unconstrained, names: Sequence[str], grid: HorizonGrid, words: Vocabulary
) -> list[str]:
    """A sentence for each weakness of an estimate of demand. `names` are those of the classes."""
    warnings = [
        f"{words.fare_class.capitalize()} {name!r} was hardly ever open {stretch}, so the data "
        "cannot identify its demand then. That demand is assumed to be like the demand just "
        "before and after."
        for name, share in zip(names, fit.open_share, strict=True)
        if (stretch := grid.describe_closed_stretches(share, words.start))
    ]
    if not fit.converged:
        warnings.append(_NOT_CONVERGED.format("the demand that was turned away"))
    errors = zip(names, fit.stderr / fit.demand, strict=True)
    if rough := [f"{name!r} (±{error:.0%})" for name, error in errors if error > _ROUGH_ERROR]:
        classes = list_first(rough, CLASSES_IN_WARNING)
        warnings.append(f"The estimated demand of {classes} is based on few sales.")
    return warnings


def describe_untold_demand(words: Vocabulary) -> str:
    """The warning for a history whose full dates all filled in the same way."""
    return (
        f"Every full {words.departure} filled at the same time before {words.start}, so the "
        "history cannot identify how many more would have booked. Sales count as demand. If you "
        "know better, use --override."
    )


def lost_demand_warnings(fit: DemandFit, sales: Bookings, words: Vocabulary) -> list[str]:
    """Warn of a fit that has not converged, and of each route whose demand is partly a guess."""
    warnings = [] if fit.converged else [_NOT_CONVERGED.format("the demand that was turned away")]
    band_days = np.diff(BAND_EDGES)[:, None]
    demand = fit.rates.curve * band_days * ~np.isnan(fit.open_share)  # [routes, bands, classes]
    is_unseen = (fit.open_share < _HARDLY_OPEN) & (demand > 0)
    unseen_share = safe_divide(np.sum(demand * is_unseen, axis=1), demand.sum(axis=1))
    for route in np.flatnonzero(np.any(unseen_share > _NOTABLE_SHARE, axis=1)):
        products = np.flatnonzero(unseen_share[route] > _NOTABLE_SHARE)
        bands = np.flatnonzero(is_unseen[route][:, products].any(axis=1))
        names = list_first([repr(sales.class_names[code]) for code in products], CLASSES_IN_WARNING)
        on_route = f" on {name}" if (name := sales.resources.route_names[route]) else ""
        latest, earliest = BAND_EDGES[bands[0]], BAND_EDGES[bands[-1] + 1]
        when = f"from {earliest - 1} to {latest} days before {words.start}"
        if earliest == 1:
            when = f"on the day of {words.start}"
        warnings.append(
            f"{names}{on_route} could hardly ever be sold {when}, so the history cannot identify "
            "the demand then. It is assumed to follow its earlier trend. If you know better, use "
            "--override."
        )
    return warnings


def choice_warnings(
    model: ChoiceModel, names: Sequence[str], days: FloatArray, grid: HorizonGrid, words: Vocabulary
) -> list[str]:
    """The same for a choice model. `days` has the time of each sale, before departure."""
    warnings = [] if model.converged else [_NOT_CONVERGED.format("how customers choose")]
    if stretch := grid.describe_closed_stretches(model.open_share, words.start):
        warnings.append(
            f"Hardly anything was open {stretch}, so the data cannot identify how many customers "
            "came then. They are assumed to come at the same rate as just before and after."
        )
    if unidentified := [repr(names[code]) for code in _unidentified_classes(model)]:
        classes = list_first(unidentified, CLASSES_IN_WARNING)
        warnings.append(
            f"The data cannot identify the weight of {classes} from what customers chose: that "
            f"needs times when each was open together with the other {words.fare_classes}, with "
            "sales of both."
        )
    sales = zip(names, np.bincount(model.bought, minlength=len(names)), strict=True)
    if rough := [f"{name!r} ({count:,})" for name, count in sales if count < _FEW_SALES]:
        classes = list_first(rough, CLASSES_IN_WARNING)
        warnings.append(f"The estimated weight of {classes} is based on few sales.")
    if model.better_share is not None:
        warnings.append(
            f"The sales fit a market share near {model.better_share:.1f} clearly better than the "
            "one given: check --market-share."
        )
    if _preferences_change(model, days):
        warnings.append(
            "Early and late customers choose differently from the same offer, which a model with "
            "one customer segment cannot show. In a scenario file, you can split it into segments "
            "that each have a booking curve."
        )
    return warnings


def _unidentified_classes(model: ChoiceModel) -> IntArray:
    """The classes whose weights have no finite estimate, relative to the best sellers.

    Draw an arrow from each class to every other that was on offer when it was bought. Ratios of
    weights are identified only within a strongly connected component of that graph.
    """
    from scipy.sparse.csgraph import connected_components

    classes = model.offered.shape[1]
    chosen_over = [model.offered[model.bought == code].any(axis=0) for code in range(classes)]
    _, component = connected_components(np.array(chosen_over), connection="strong")
    return np.flatnonzero(component != np.bincount(component[model.bought]).argmax())


def _preferences_change(model: ChoiceModel, days: FloatArray) -> bool:
    """A likelihood-ratio test of one set of weights, against one for each half of the sales."""

    def best_log_likelihood(rows: BoolArray) -> float:
        purchases = count_purchases(model.offered[rows], model.bought[rows])
        fit = maximise_likelihood(purchases.log_likelihood, model.weights, total=1.0)
        return purchases.log_likelihood(fit.weights).value

    early = days > np.median(days)
    if not early.any() or len(model.weights) == 1:
        return False
    apart = best_log_likelihood(early) + best_log_likelihood(~early)
    gain = apart - best_log_likelihood(np.ones_like(early))
    p_value = special.chdtrc(len(model.weights) - 1, 2 * max(gain, 0))
    return bool(p_value < _SIGNIFICANCE_LEVEL and gain > _LARGE_GAIN * len(days))
