"""Who cancels, when, and who does not show.

A booking's life, from its sale to departure, is scaled to run from 0 to 1 and cut into phases. It
cancels with a hazard that is constant within each phase: a piecewise exponential model,

    log hazard = overall + class + lead + date + attributes + interactions with class and phase,
    P(survives | live now) = exp(−Σ_phases hazard · the time that is left in the phase).

That is a Poisson regression of cancellations on the time lived in each phase, which
`estimation.regression` fits. Bookings on open dates count for the phases that they have lived. The
probability of a no-show has the same main effects, and no phases.

Members of a party tend to cancel together. With a correlation ρ between any two, the variance of
the survivors among n of them is n p (1 − p) (1 + ρ (n − 1)).
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.future_demand import ShowProbabilities
from smdp_jax.revenue.bookings.grouping import find_indices, rank_within_group, sum_by_group
from smdp_jax.revenue.bookings.lead_times import YEAR, band_of
from smdp_jax.revenue.estimation.regression import (
    Term,
    categorical_term,
    fit_effects,
    piecewise_linear_term,
    predict_factors,
)

# Phases are short just after the sale and just before departure, where the hazard changes fastest.
_PHASE_EDGES = np.array([0, 0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97, 1])
_PHASE_WIDTHS = np.diff(_PHASE_EDGES)
_PHASES = len(_PHASE_WIDTHS)
# The effects of the lead and of the date run straight between knots, so that they make no jump.
_LEAD_KNOTS = np.array([0, 1, 4, 10, 20, 45, 90, 180, 360])
_DAYS_BETWEEN_KNOTS = YEAR // 4
_PARTY_SIZE_EDGES = (1, 3, 8, 16)  # other units in the party: alone, a few, and three larger sizes
# An attribute with up to so many values may act differently in each class and phase. Interactions
# of a larger one would make the regression slow.
_FEW_VALUES = 12
_MAX_NO_SHOW_PROBABILITY = 0.9  # A log-linear model could otherwise give more than 1.
_MAX_SAFE_KEY = 2**40  # times an attribute's number of values, it still fits in 64 bits


class _Covariates(NamedTuple):
    """What the hazards depend on, for each of some rows. A code of −1 has no effect."""

    product: IntArray  # [rows]
    lead: FloatArray  # [rows], a position among `_LEAD_KNOTS`
    date: FloatArray  # [rows], a position among the knots of dates
    attributes: IntArray  # [rows, attributes]

    def take(self, rows: IntArray) -> "_Covariates":
        return _Covariates._make(column[rows] for column in self)


class _HazardTerms(NamedTuple):
    common: list[Term]  # the same in every phase
    by_phase: list[Term]


class _Design(NamedTuple):
    """The values that bookings were seen to have. A new one has no effect of its own."""

    classes: IntArray
    attribute_values: list[IntArray]
    date_knots: IntArray

    def covariates(self, bookings: Bookings) -> _Covariates:
        attributes = np.zeros(bookings.attributes.shape, int)
        for column, values in enumerate(self.attribute_values):
            attributes[:, column] = find_indices(bookings.attributes[:, column], values)
        return _Covariates(
            product=find_indices(bookings.product, self.classes),
            lead=np.interp(bookings.lead, _LEAD_KNOTS, np.arange(len(_LEAD_KNOTS))),
            date=np.interp(bookings.start_dates, self.date_knots, np.arange(len(self.date_knots))),
            attributes=attributes,
        )

    def main_effects(self, rows: _Covariates) -> list[Term]:
        """The intercept, the class, the lead, the date, and then each attribute."""
        attributes = zip(rows.attributes.T, self.attribute_values, strict=True)
        return [
            categorical_term(np.zeros_like(rows.product), 1),
            categorical_term(rows.product, len(self.classes)),
            piecewise_linear_term(rows.lead, len(_LEAD_KNOTS)),
            piecewise_linear_term(rows.date, len(self.date_knots)),
            *(categorical_term(codes, len(values)) for codes, values in attributes),
        ]

    def hazard_terms(self, rows: _Covariates) -> _HazardTerms:
        main_effects = self.main_effects(rows)
        intercept, product, lead, date, *attributes = main_effects
        small = [term for term in attributes if term.size <= _FEW_VALUES]
        return _HazardTerms(
            common=main_effects + [term.by(product) for term in (lead, date, *small)],
            by_phase=[intercept, product, lead, *small],
        )


class _EventRate(NamedTuple):
    """A fitted regression."""

    overall: float
    effects: FloatArray | None  # None if the event never happened

    def predict(self, common: list[Term], by_phase: list[Term]) -> FloatArray:
        """The [rows, phases] rates, or [rows, 1] if they are the same in every phase."""
        if self.effects is None:
            return np.zeros((len(common[0].columns), 1))
        of_common, of_phases = np.split(self.effects, [sum(term.size for term in common)])
        rates = self.overall * predict_factors(common, of_common)[:, None]
        if not by_phase:
            return rates
        return rates * predict_factors(by_phase, of_phases.reshape(-1, _PHASES))


class CancellationModel(NamedTuple):
    """The fitted model of cancellations and no-shows."""

    design: _Design
    hazard: _EventRate  # of cancelling, per whole life
    no_show: _EventRate
    party_correlation: float  # ρ

    def show_probabilities(self, bookings: Bookings, days_ahead: np.ndarray) -> ShowProbabilities:
        """For requests that were live at the end of the day [requests] `days_ahead` of the date."""
        covariates = self.design.covariates(bookings)
        hazards = self.hazard.predict(*self.design.hazard_terms(covariates))
        time_left = _PHASE_WIDTHS - _time_in_phases(_share_lived(bookings.lead, days_ahead))
        survival = np.exp(-np.sum(hazards * time_left, axis=1))
        no_show = self.no_show.predict(self.design.main_effects(covariates), [])[:, 0]
        # Each member adds its own variance, and its covariance with those before it.
        earlier = rank_within_group(_find_parties(bookings)) if self.party_correlation else 0
        return ShowProbabilities(
            survival_probability=survival,
            show_probability=survival * (1 - np.minimum(no_show, _MAX_NO_SHOW_PROBABILITY)),
            variance=survival * (1 - survival) * (1 + 2 * self.party_correlation * earlier),
        )


def fit_cancellations(bookings: Bookings, as_of: int) -> CancellationModel:
    """Fit the model to the bookings as they were known at the end of that day."""
    # Dates that are over a quarter ahead are taken to be like the coming ones.
    step = _DAYS_BETWEEN_KNOTS
    design = _Design(
        classes=np.unique(bookings.product),
        attribute_values=[np.unique(column) for column in bookings.attributes.T],
        date_knots=np.arange(as_of + step, bookings.dates.min() - step, -step)[::-1],
    )
    kinds, kind = _pool_alike(design.covariates(bookings), band_of(bookings.lead))
    days_ahead, cancelled = bookings.start_dates - as_of, bookings.cancelled

    # The hazard's regression has a row for each kind and phase. A cancellation comes at noon.
    lived = _share_lived(bookings.lead, np.where(cancelled, bookings.cancel_lead + 0.5, days_ahead))
    last_phase = np.searchsorted(_PHASE_EDGES, lived) - 1
    exposure = sum_by_group(kind, _time_in_phases(lived), len(kinds.product)).ravel()
    events = np.bincount((kind * _PHASES + last_phase)[cancelled], minlength=exposure.size)
    rows = np.flatnonzero(exposure > 0)
    covariates, phase = kinds.take(rows // _PHASES), categorical_term(rows % _PHASES, _PHASES)
    common, by_phase = design.hazard_terms(covariates)
    terms = common + [term.by(phase) for term in by_phase]
    hazard = _fit_event_rate(terms, events[rows], exposure[rows], covariates.product)

    # That of no-shows has a row for each kind that has been due to show.
    due_to_show = np.bincount(kind, ~cancelled & (days_ahead <= 0))
    rows = np.flatnonzero(due_to_show)
    covariates, no_shows = kinds.take(rows), np.bincount(kind, bookings.no_show)[rows]
    terms = design.main_effects(covariates)
    no_show = _fit_event_rate(terms, no_shows, due_to_show[rows], covariates.product)

    model = CancellationModel(design, hazard, no_show, party_correlation=0)
    past = bookings.select_requests(days_ahead <= 0)
    return model._replace(party_correlation=_estimate_party_correlation(model, past))


def with_party_size(bookings: Bookings) -> Bookings:
    """With one more attribute: how many of its party came before each request, or with it."""
    others = rank_within_group(_find_parties(bookings)) + bookings.size - 1
    size = np.digitize(others, _PARTY_SIZE_EDGES)
    return bookings._replace(attributes=np.column_stack([bookings.attributes, size]))


def _pool_alike(covariates: _Covariates, band: IntArray) -> tuple[_Covariates, IntArray]:
    """Pool bookings into kinds, so that the regression has far fewer rows.

    A kind has one band of lead time, one class, one nearest knot of date and the same attributes.

    Returns:
        The mean covariates of each kind, and the kind of each booking.
    """
    key = band
    for codes in (
        covariates.product,
        covariates.date.round().astype(int),
        *covariates.attributes.T,
    ):
        if key.max() > _MAX_SAFE_KEY:
            key = np.unique(key, return_inverse=True)[1]
        key = key * (codes.max() + 1) + codes
    _, first, kind, counts = np.unique(
        key, return_index=True, return_inverse=True, return_counts=True
    )
    means = covariates.take(first)._replace(
        lead=np.bincount(kind, covariates.lead) / counts,
        date=np.bincount(kind, covariates.date) / counts,
    )
    return means, kind


def _fit_event_rate(
    terms: list[Term], events: np.ndarray, exposure: np.ndarray, product: IntArray
) -> _EventRate:
    if not events.any():
        return _EventRate(0.0, None)
    overall = events.sum() / exposure.sum()
    group = np.unique(product, return_inverse=True)[1]
    return _EventRate(overall, fit_effects(terms, events, overall * exposure, group))


def _share_lived(lead: IntArray, days_ahead: np.ndarray) -> FloatArray:
    """A booking lives from the start of its day to the end of the day of departure."""
    return np.clip(1 - days_ahead / (lead + 1), 0, 1)


def _time_in_phases(lived: FloatArray) -> FloatArray:
    """The [requests, phases] time that each has spent in each phase."""
    return np.clip(lived[:, None] - _PHASE_EDGES[:-1], 0, _PHASE_WIDTHS)


def _find_parties(bookings: Bookings) -> IntArray:
    """[requests], a code shared by those of one first resource, day, class and fare."""
    key = bookings.resource_day * (bookings.product.max(initial=0) + 1) + bookings.product
    fares, fare = np.unique(bookings.fare / bookings.units, return_inverse=True)
    return np.unique(key * len(fares) + fare, return_inverse=True)[1]


def _estimate_party_correlation(model: CancellationModel, past: Bookings) -> float:
    """The correlation between the residuals of two members of a party, within 0 and 1."""
    party = _find_parties(past)
    residual = ~past.cancelled - model.show_probabilities(past, past.lead + 1).survival_probability
    squares = np.bincount(party, residual**2)
    # Both are sums over all ordered pairs within a party.
    variances = squares @ (np.bincount(party) - 1)
    covariances = np.sum(np.bincount(party, residual) ** 2 - squares)
    return float(np.clip(covariances / variances, 0, 1)) if variances > 1e-9 else 0.0
