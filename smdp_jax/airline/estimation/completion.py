"""A ledger completed by the requests that closed classes turned away, to forecast from.

Each departure gets as many as its own level of demand and its closures lead one to expect, at the
times that were closed. Each takes its price and its fate from a sale of its class at such a time.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.airline.estimation.choice_model import from_closures
from smdp_jax.airline.estimation.closures import Closures, Spells
from smdp_jax.airline.estimation.exposure import Grid, grid_for
from smdp_jax.airline.estimation.fit import estimate_horizon
from smdp_jax.airline.estimation.fleet import Prospect
from smdp_jax.airline.estimation.history import History
from smdp_jax.airline.estimation.identification import doubts_of_choice, doubts_of_demand
from smdp_jax.airline.estimation.ledger import NEVER, Ledger, places_of
from smdp_jax.airline.estimation.unconstrain import unconstrain

_NEIGHBOURS = 25  # sales on either side, of which one stands in for a request
_STRIDES = np.sqrt([2, 3]) % 1  # their multiples fall evenly between 0 and 1


class Completion(NamedTuple):
    ledger: Ledger
    weights: np.ndarray | None  # [routes, K] of the choice model, beside 1 for buying nothing
    doubts: dict[int, list[str]]  # by route

    def as_booked(self, prospect: Prospect, booked: Ledger, night: int) -> Prospect:
        """A forecast from the completed ledger, beside the bookings that are really held."""
        keys, outlook = prospect.ledger.keys, prospect.outlook
        booked = booked.with_empty(keys)
        if self.weights is not None:
            # Closures move sales between classes, so only their total is the forecaster's.
            weights = self.weights_of(prospect)
            shares = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-30)
            outlook = outlook._replace(
                requests=outlook.requests.sum(axis=2, keepdims=True) * shares[:, None],
                tomorrow=outlook.tomorrow.sum(axis=1, keepdims=True) * shares,
            )
        held = booked.of(places_of(keys, booked.keys)).known_on(night)
        return prospect._replace(ledger=held, outlook=outlook)

    def weights_of(self, prospect: Prospect) -> np.ndarray:
        """[F, K] in the classes of its outlook."""
        assert self.weights is not None
        return self.weights[prospect.ledger.route][:, prospect.outlook.habits.classes]


def complete(
    history: History, ledger: Ledger, closures: Closures, night: int, share: float | None
) -> Completion:
    """Flight by flight. The history and the ledger hold the same requests, as known that night."""
    ahead, classes = np.maximum(ledger.dates - night, 0), len(history.class_names)
    weights, doubts, found = np.zeros((ledger.route.max() + 1, classes)), {}, []
    for route in np.unique(ledger.route[ledger.departure]).tolist():
        departures = np.flatnonzero(ledger.route == route)
        own = history.departures(ledger.route == route)
        sold, own = np.unique(own.product), own.without_empty_classes()
        grid = grid_for(own.booked_days, estimate_horizon(own), None)
        renumbered = places_of(closures.flight, departures), places_of(closures.product, sold)
        kept = (renumbered[0] >= 0) & (renumbered[1] >= 0)
        closed = Closures(*(column[kept] for column in (*renumbered, *closures[2:])))
        spells, now = closed.spells(len(departures), len(sold)), known_until(ahead[departures])
        # Time that is still to come is like time that was closed: it has brought no sale.
        watched = closed.and_all_from(now, len(sold)).spells(len(departures), len(sold))
        if share is None:
            fitted = unconstrain(own, watched, grid)
            doubts[route] = doubts_of_demand(fitted, own.class_names, grid)
            rates, levels, lost = fitted.rates, fitted.levels, ~spells.sets * 1.0
        else:
            model = from_closures(own, watched, grid, share)
            doubts[route] = doubts_of_choice(model, own.class_names, own.booked_days, grid)
            weights[route, sold], shut = model.weights, ~spells.sets * model.weights
            rates = np.tile(model.demand * _by_cell(model.curve, grid), (len(sold), 1))
            levels = np.tile(model.levels, (len(sold), 1))
            # Fewer buy than with all open, and those who leave wanted the closed classes.
            fewer = 1 / (1 + spells.sets @ model.weights) - (1 - share)
            lost = shut * (fewer / np.maximum(shut.sum(axis=1), 1e-30))[:, None]
        flight, product, days = _turned_away(spells, grid, now, rates, levels, lost)
        found.append((departures[flight], sold[product], days))
    departure, product, days = map(np.concatenate, zip(*found, strict=True))
    lead = np.maximum(np.round(days).astype(int), ahead[departure])
    completed = _with_requests(ledger, departure, product, lead, night).known_on(night)
    return Completion(completed, None if share is None else weights, doubts)


def known_until(ahead: np.ndarray) -> np.ndarray:
    """Tonight, in days before departures that are so many days ahead. A day's middle counts."""
    return np.maximum(ahead - 0.5, 0)


def _by_cell(curve: np.ndarray, grid: Grid) -> np.ndarray:
    return np.repeat(curve, grid.cells // len(curve)) * len(curve) / grid.cells


def _turned_away(
    spells: Spells,
    grid: Grid,
    now: np.ndarray,
    rates: np.ndarray,
    levels: np.ndarray,
    lost: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """Departures, classes and days, from [K, cells] rates, [K, F] levels and [U, K] shares lost."""
    past = spells._replace(end=np.maximum(spells.end, now[spells.flight]))
    pieces = past.overlaps(grid.edges).tocoo()
    flight, size = spells.flight[pieces.row], pieces.data * grid.cells / grid.horizon_days
    expected = rates[:, pieces.col] * levels[:, flight] * lost.T[:, spells.offer[pieces.row]] * size
    counts = np.diff(np.round(np.cumsum(expected, axis=1)), prepend=0).astype(int)
    product, piece = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), len(size))
    start = np.minimum(spells.start[pieces.row], grid.edges[pieces.col])[piece]
    return (
        flight[piece],
        product,
        start - pieces.data[piece] * (np.arange(len(piece)) * _STRIDES[0] % 1),
    )


def _with_requests(
    ledger: Ledger, departure: np.ndarray, product: np.ndarray, lead: np.ndarray, night: int
) -> Ledger:
    flown = ledger.dates[ledger.departure] <= night
    # Only on a departure that has left is a sale's whole fate known.
    sales = np.flatnonzero(flown | ~np.isin(ledger.product, ledger.product[flown]))
    sales = sales[np.lexsort((ledger.lead[sales], ledger.product[sales]))]
    first, end = np.searchsorted(ledger.product[sales], [product, product + 1])
    keys = ledger.product[sales] + 1j * ledger.lead[sales]
    low, high = (np.searchsorted(keys, product + 1j * (lead + side)) for side in (0, 1))
    low, high = np.maximum(low - _NEIGHBOURS, first), np.minimum(high + _NEIGHBOURS, end)
    place = low + (high - low) * (np.arange(len(lead)) * _STRIDES[1] % 1)
    like = ledger.requests(sales[place.astype(int)])
    cancel_lead = np.where(like.live, NEVER, np.minimum(like.cancel_lead, lead))
    added = like._replace(departure=departure, lead=lead, cancel_lead=cancel_lead)
    both = Ledger(*ledger[:2], *map(np.concatenate, zip(ledger[2:], added[2:], strict=True)))
    return both.requests(np.argsort(both.departure, kind="stable"))
