"""Who cancels, when, and who does not show.

A booking's life, from its sale to departure, is cut into phases. In each it cancels at a rate that
depends on the phase, the class, the lead time, the date of departure and each attribute. Bookings
on open departures count for the phases that they have lived through.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.future_demand import ShowProbabilities
from smdp_jax.revenue.bookings.grouping import find_indices, rank_within_group, sum_by_group
from smdp_jax.revenue.bookings.lead_times import band_of
from smdp_jax.revenue.forecasting.regression import Term, broken_line, factors, fit_effects, levels

_PHASES = np.array([0, 0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97, 1])  # shares of a booking's life
_WIDTHS = np.diff(_PHASES)
# The effect of the lead time runs straight between these, so that it makes no jump.
_LEAD_KNOTS = np.array([0, 1, 4, 10, 20, 45, 90, 180, 360])
_PARTY_SIZES = (1, 3, 8, 16)
_QUARTER_DAYS = 91
_FEW_VALUES = 12  # an attribute with no more than this may act differently in each class and phase
_MOST_NO_SHOWS = 0.9


class _Traits(NamedTuple):
    """The values that bookings were seen to have. A new one has no effect of its own."""

    classes: np.ndarray
    attributes: list[np.ndarray]
    knots: np.ndarray  # dates of departure, a quarter apart. Effects run straight between them

    def of(self, bookings: Bookings) -> np.ndarray:
        """[N, traits] the class, the places among the knots of lead and date, and the rest."""
        places = (
            np.interp(values, knots, np.arange(len(knots)))
            for values, knots in (
                (bookings.lead, _LEAD_KNOTS),
                (bookings.dates[bookings.departure], self.knots),
            )
        )
        attributes = map(find_indices, bookings.attributes.T, self.attributes)
        return np.column_stack([find_indices(bookings.product, self.classes), *places, *attributes])

    def terms(self, traits: np.ndarray, *, cancelling: bool) -> tuple[list[Term], list[Term]]:
        """Those that are the same in every phase, and those that differ."""
        codes = traits.astype(int)
        product, every = levels(codes[:, 0], len(self.classes)), levels(0 * codes[:, 0], 1)
        lead = broken_line(traits[:, 1], len(_LEAD_KNOTS))
        date = broken_line(traits[:, 2], len(self.knots))
        others = [levels(codes[:, 3 + at], len(seen)) for at, seen in enumerate(self.attributes)]
        terms = [every, product, lead, date, *others]
        if not cancelling:
            return terms, []
        few = [term for term in others if term.size <= _FEW_VALUES]
        return terms + [t.by(product) for t in (lead, date, *few)], [every, product, lead, *few]


class _Rate(NamedTuple):
    overall: float
    effects: np.ndarray | None  # None if it never happened

    def at(self, terms: list[Term], phased: list[Term]) -> np.ndarray:
        """[N, phases], or [N, 1] if no term is `phased`."""
        if self.effects is None:
            return np.zeros((len(terms[0].columns), 1))
        common, by_phase = np.split(self.effects, [sum(term.size for term in terms)])
        rates = self.overall * factors(terms, common)[:, None]
        return rates * factors(phased, by_phase.reshape(-1, len(_WIDTHS))) if phased else rates


class Cancellations(NamedTuple):
    traits: _Traits
    cancelling: _Rate  # per whole life
    not_showing: _Rate
    party_correlation: float  # the correlation of fates within a party

    def chances(self, bookings: Bookings, ahead: np.ndarray) -> ShowProbabilities:
        """For requests that were live at the end of the day [N] days `ahead` of departure."""
        traits = self.traits.of(bookings)
        rates = self.cancelling.at(*self.traits.terms(traits, cancelling=True))
        left = _WIDTHS - _time_in_phases(_share_lived(bookings.lead, ahead))
        stays = np.exp(-np.sum(rates * left, axis=1))
        absent = self.not_showing.at(*self.traits.terms(traits, cancelling=False))[:, 0]
        earlier = rank_within_group(_parties(bookings)) if self.party_correlation else 0
        variance = stays * (1 - stays) * (1 + 2 * self.party_correlation * earlier)
        return ShowProbabilities(stays, stays * (1 - np.minimum(absent, _MOST_NO_SHOWS)), variance)


def fit_cancellations(bookings: Bookings, as_of: int) -> Cancellations:
    """From what was known on that day."""
    # Departures over a quarter ahead are taken to be like the coming ones.
    knots = np.arange(as_of + _QUARTER_DAYS, bookings.dates.min() - _QUARTER_DAYS, -_QUARTER_DAYS)
    seen = [np.unique(column) for column in bookings.attributes.T]
    known = _Traits(np.unique(bookings.product), seen, knots[::-1])
    kinds, kind = _alike(known.of(bookings), band_of(bookings.lead))
    ahead, phases = bookings.dates[bookings.departure] - as_of, len(_WIDTHS)

    lived = _share_lived(
        bookings.lead, np.where(bookings.cancelled, bookings.cancel_lead + 0.5, ahead)
    )
    phase = np.searchsorted(_PHASES, lived) - 1
    exposure = sum_by_group(kind, _time_in_phases(lived), len(kinds)).ravel()
    events = np.bincount((kind * phases + phase)[bookings.cancelled], minlength=exposure.size)
    rows = np.flatnonzero(exposure > 0)
    terms, phased = known.terms(kinds[rows // phases], cancelling=True)
    terms += [term.by(levels(rows % phases, phases)) for term in phased]
    cancelling = _fit_rate(terms, events[rows], exposure[rows], kinds[rows // phases, 0])

    due = np.bincount(kind, ~bookings.cancelled & (ahead <= 0))
    rows = np.flatnonzero(due)
    absent = np.bincount(kind, bookings.no_show)[rows]
    terms, _ = known.terms(kinds[rows], cancelling=False)
    model = Cancellations(known, cancelling, _fit_rate(terms, absent, due[rows], kinds[rows, 0]), 0)
    return model._replace(party_correlation=_togetherness(model, bookings.requests(ahead <= 0)))


def _alike(traits: np.ndarray, band: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """To fit fewer rows: the mean traits of each kind of booking, and each booking's kind."""
    key = band
    for column in np.delete(traits, 1, axis=1).T.round().astype(int):
        if key.max() > 2**40:  # or the next product might overflow
            key = np.unique(key, return_inverse=True)[1]
        key = key * (column.max() + 1) + column
    _, kind, counts = np.unique(key, return_inverse=True, return_counts=True)
    return sum_by_group(kind, traits, len(counts)) / counts[:, None], kind


def _fit_rate(
    terms: list[Term], events: np.ndarray, exposure: np.ndarray, product: np.ndarray
) -> _Rate:
    if not events.any():
        return _Rate(0.0, None)
    overall = events.sum() / exposure.sum()
    group = np.unique(product, return_inverse=True)[1]
    return _Rate(overall, fit_effects(terms, events, overall * exposure, group))


def _share_lived(lead: np.ndarray, ahead: np.ndarray) -> np.ndarray:
    """A booking lives from the start of its day to the end of the day of departure."""
    return np.clip(1 - ahead / (lead + 1), 0, 1)


def _time_in_phases(lived: np.ndarray) -> np.ndarray:
    return np.clip(lived[:, None] - _PHASES[:-1], 0, _WIDTHS)


def with_party_size(bookings: Bookings) -> Bookings:
    """With one more attribute: how many of its party came before each request, or with it."""
    size = np.digitize(rank_within_group(_parties(bookings)) + bookings.size - 1, _PARTY_SIZES)
    return bookings._replace(attributes=np.column_stack([bookings.attributes, size]))


def _parties(bookings: Bookings) -> np.ndarray:
    """[N] a code shared by the requests of one departure, day, class and fare."""
    day = bookings.departure * (bookings.lead.max(initial=0) + 1) + bookings.lead
    key = day * (bookings.product.max(initial=0) + 1) + bookings.product
    fares, fare = np.unique(bookings.fare / bookings.units, return_inverse=True)
    return np.unique(key * len(fares) + fare, return_inverse=True)[1]


def _togetherness(model: Cancellations, flown: Bookings) -> float:
    party = _parties(flown)
    surprise = ~flown.cancelled - model.chances(flown, flown.lead + 1).stays
    squares = np.bincount(party, surprise**2)
    pairs = squares @ (np.bincount(party) - 1)
    products = np.sum(np.bincount(party, surprise) ** 2 - squares)
    return float(np.clip(products / pairs, 0, 1)) if pairs > 1e-9 else 0.0
