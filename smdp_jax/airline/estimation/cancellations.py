"""Who cancels, when, and who does not show.

A booking's life, from its sale to departure, is cut into phases. In each it cancels at a rate that
depends on the phase, the class, the lead time, the time of departure and each attribute. Bookings
on open departures count for the phases that they have lived through.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.airline.estimation.rates import Term, broken_line, factors, fit_effects, levels
from smdp_jax.airline.inventory.bookings import Bookings
from smdp_jax.airline.inventory.demand import Chances
from smdp_jax.airline.inventory.grouping import places_in_line, places_of
from smdp_jax.airline.inventory.leads import BAND_MIDDLES, band_of

_PHASES = np.array([0, 0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97, 1])  # shares of a booking's life
_WIDTHS = np.diff(_PHASES)
# The effect of the lead time runs straight between these, so that it makes no jump.
_LEAD_KNOTS = np.array([0, 1, 4, 10, 20, 45, 90, 180, 360])
_PARTY_SIZES = (1, 3, 8, 16)
_QUARTER_DAYS = 91
_FEW_VALUES = 12  # an attribute with no more than this may act differently in each class and phase
_MOST_NO_SHOWS = 0.9


class _Kinds(NamedTuple):
    """The values that bookings were seen to have. A new one has no effect of its own."""

    classes: np.ndarray
    attributes: list[np.ndarray]
    first_day: int
    quarters: int

    def of(self, bookings: Bookings) -> tuple[np.ndarray, np.ndarray]:
        """The distinct rows of (class, lead, quarter, attributes...), and each request's row."""
        quarter = (bookings.dates[bookings.departure] - self.first_day) // _QUARTER_DAYS
        columns = [
            places_of(bookings.product, self.classes),
            band_of(bookings.lead),
            np.clip(quarter, 0, self.quarters - 1),
            *map(places_of, bookings.attributes.T, self.attributes),
        ]
        key = np.zeros(len(bookings.lead), int)
        for column in columns:
            if key.max(initial=0) > 2**40:  # or the next product might overflow
                key = np.unique(key, return_inverse=True)[1]
            key = key * (column.max(initial=0) + 2) + column + 1
        _, first, kind = np.unique(key, return_index=True, return_inverse=True)
        return np.column_stack(columns)[first], kind

    def terms(self, kinds: np.ndarray, phase: np.ndarray | None = None) -> list[Term]:
        """For not showing or, in a `phase`, for cancelling."""
        position = np.interp(BAND_MIDDLES, _LEAD_KNOTS, np.arange(len(_LEAD_KNOTS)))[kinds[:, 1]]
        product = levels(kinds[:, 0], len(self.classes))
        lead = broken_line(position, len(_LEAD_KNOTS))
        quarter = levels(kinds[:, 2], self.quarters)
        traits = [levels(kinds[:, 3 + at], len(seen)) for at, seen in enumerate(self.attributes)]
        terms = [levels(np.zeros(len(kinds), int), 1), product, lead, quarter, *traits]
        if phase is None:
            return terms
        when, few = levels(phase, len(_WIDTHS)), [t for t in traits if t.size <= _FEW_VALUES]
        terms += [when, product.by(lead), product.by(quarter)]
        return terms + [t.by(when) for t in (product, lead, *few)] + [t.by(product) for t in few]


class _Rate(NamedTuple):
    overall: float
    effects: np.ndarray | None  # None if it never happened

    def at(self, terms: list[Term]) -> np.ndarray:
        if self.effects is None:
            return np.zeros(len(terms[0].columns))
        return self.overall * factors(terms, self.effects)


class Cancellations(NamedTuple):
    kinds: _Kinds
    cancelling: _Rate  # per whole life
    not_showing: _Rate
    togetherness: float  # the correlation of fates within a party

    def chances(self, bookings: Bookings, ahead: np.ndarray) -> Chances:
        """For requests that were live at the end of the day [N] days `ahead` of departure."""
        kinds, kind = self.kinds.of(bookings)
        phases = len(_WIDTHS)
        every_phase = np.repeat(kinds, phases, axis=0), np.tile(np.arange(phases), len(kinds))
        rates = self.cancelling.at(self.kinds.terms(*every_phase)).reshape(-1, phases)
        left = _WIDTHS - _time_in_phases(_share_lived(bookings.lead, ahead))
        stays = np.exp(-np.sum(rates[kind] * left, axis=1))
        absent = np.minimum(self.not_showing.at(self.kinds.terms(kinds)), _MOST_NO_SHOWS)
        earlier = places_in_line(_parties(bookings)) if self.togetherness else 0
        variance = stays * (1 - stays) * (1 + 2 * self.togetherness * earlier)
        return Chances(stays, stays * (1 - absent[kind]), variance)


def fit_cancellations(bookings: Bookings, as_of: int) -> Cancellations:
    """From what was known on that day."""
    first_day = int(bookings.dates.min())
    # Departures over a quarter ahead are taken to be like the coming ones.
    quarters = (as_of - first_day) // _QUARTER_DAYS + 2
    seen = [np.unique(column) for column in bookings.attributes.T]
    known = _Kinds(np.unique(bookings.product), seen, first_day, quarters)
    kinds, kind = known.of(bookings)
    ahead, phases = bookings.dates[bookings.departure] - as_of, len(_WIDTHS)

    lived = _share_lived(
        bookings.lead, np.where(bookings.cancelled, bookings.cancel_lead + 0.5, ahead)
    )
    phase = np.searchsorted(_PHASES, lived) - 1
    spent = _time_in_phases(lived)
    exposure = np.column_stack([np.bincount(kind, column, len(kinds)) for column in spent.T])
    events = np.bincount((kind * phases + phase)[bookings.cancelled], minlength=exposure.size)
    rows = np.flatnonzero(exposure.ravel() > 0)
    terms = known.terms(kinds[rows // phases], rows % phases)
    cancelling = _fit_rate(terms, events[rows], exposure.ravel()[rows], kinds[rows // phases, 0])

    due = np.bincount(kind, ~bookings.cancelled & (ahead <= 0))
    rows = np.flatnonzero(due)
    absent = np.bincount(kind, bookings.no_show)[rows]
    not_showing = _fit_rate(known.terms(kinds[rows]), absent, due[rows], kinds[rows, 0])

    model = Cancellations(known, cancelling, not_showing, 0.0)
    return model._replace(togetherness=_togetherness(model, bookings.requests(ahead <= 0)))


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
    size = np.digitize(places_in_line(_parties(bookings)) + bookings.size - 1, _PARTY_SIZES)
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
