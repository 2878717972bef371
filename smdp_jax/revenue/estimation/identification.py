"""What sales and closures cannot tell, in sentences."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from smdp_jax.revenue.estimation.choice_model import ChoiceModel, best_weights, count_purchases
from smdp_jax.revenue.estimation.exposure import HorizonGrid
from smdp_jax.revenue.estimation.unconstrain import Unconstrained

_ROUGH = 0.1  # a standard error, as a share of the estimate
_SIGNIFICANT = 1e-4
_LARGE_GAIN = 0.01  # in log-likelihood for each sale
_UNSETTLED = "The estimate of {} has not converged, so it may be far off: check the closures."


def unconstraining_warnings(
    found: Unconstrained, names: Sequence[str], grid: HorizonGrid
) -> list[str]:
    warnings = [
        f"Class {name!r} was hardly ever open {stretch}, so the data cannot identify its demand "
        "then. It is taken to go on as in the periods beside them."
        for name, share in zip(names, found.open_share, strict=True)
        if (stretch := grid.blind_stretches(share))
    ]
    if not found.converged:
        warnings.append(_UNSETTLED.format("the demand that was turned away"))
    errors = found.stderr / found.demand
    if rough := [
        f"{names[row]!r} (±{errors[row]:.0%})" for row in np.flatnonzero(errors > _ROUGH).tolist()
    ]:
        warnings.append(f"Few sales stand behind the demand of {_some(rough)}.")
    return warnings


def choice_warnings(
    model: ChoiceModel, names: Sequence[str], days: np.ndarray, grid: HorizonGrid
) -> list[str]:
    """`days` are [N] before departure, of each sale."""
    warnings = [] if model.converged else [_UNSETTLED.format("how customers choose")]
    if stretch := grid.blind_stretches(model.open_share):
        warnings.append(
            f"Hardly anything was open {stretch}, so the data cannot identify how many came then. "
            "They are taken to come as in the periods beside them."
        )
    if apart := [repr(names[row]) for row in _not_compared(model)]:
        warnings.append(
            f"The data cannot identify the weight of {_some(apart)} from what customers chose: "
            "that needs times when each was open beside the other classes, with sales of both."
        )
    sold = np.bincount(model.bought, minlength=len(names))
    if rough := [
        f"{names[row]!r} ({sold[row]:,})" for row in np.flatnonzero(sold < _ROUGH**-2).tolist()
    ]:
        warnings.append(f"Few sales stand behind the weight of {_some(rough)}.")
    if model.better_share is not None:
        warnings.append(
            f"The sales fit a market share near {model.better_share:.1f} clearly better than the "
            "one given: check --market-share."
        )
    if _tastes_change(model, days):
        warnings.append(
            "Early and late customers choose differently from the same offer, which one segment "
            "cannot show. Split it by hand into segments with curves of their own."
        )
    return warnings


def _not_compared(model: ChoiceModel) -> np.ndarray:
    """Classes outside the largest group in which each was chosen over each, through the others."""
    from scipy import sparse

    classes = model.offered.shape[1]
    preferred = [model.offered[model.bought == row].any(axis=0) for row in range(classes)]
    _, group = sparse.csgraph.connected_components(np.array(preferred), connection="strong")
    return np.flatnonzero(group != np.bincount(group[model.bought]).argmax())


def _tastes_change(model: ChoiceModel, days: np.ndarray) -> bool:
    def best(rows: np.ndarray) -> float:
        part = count_purchases(model.offered[rows], model.bought[rows])
        return part.log_likelihood(best_weights(part.log_likelihood, model.weights, 1.0)[0])[0]

    early = days > np.median(days)
    if not early.any() or len(model.weights) == 1:
        return False
    gain = best(early) + best(~early) - best(early | True)
    chance = special.chdtrc(len(model.weights) - 1, 2 * max(gain, 0))
    return bool(chance < _SIGNIFICANT and gain > _LARGE_GAIN * len(days))


def _some(entries: Sequence[str]) -> str:
    return ", ".join(entries[:6]) + " and more" * (len(entries) > 6)
