"""Bookings completed by the requests that closed classes turned away, to forecast from.

Each departure gets as many as its own level of demand and its closures lead one to expect, at the
times that were closed. Each takes its price and its fate from a sale of its class at such a time.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.revenue.bookings.bookings import NEVER, Bookings
from smdp_jax.revenue.bookings.future_demand import Demand
from smdp_jax.revenue.bookings.grouping import find_indices, safe_divide
from smdp_jax.revenue.estimation.choice_model import fit_choice_to_closures
from smdp_jax.revenue.estimation.class_demand import estimate_horizon
from smdp_jax.revenue.estimation.closures import Closures, Spells
from smdp_jax.revenue.estimation.exposure import HorizonGrid, make_horizon_grid
from smdp_jax.revenue.estimation.identification import choice_warnings, unconstraining_warnings
from smdp_jax.revenue.estimation.unconstrain import unconstrain

_NEIGHBOURS = 25  # sales on either side, of which one stands in for a request
_STRIDES = np.sqrt([2, 3]) % 1  # their multiples fall evenly between 0 and 1


class Completion(NamedTuple):
    bookings: Bookings
    weights: np.ndarray | None  # [routes, K] of the choice model, beside 1 for buying nothing
    warnings: dict[int, list[str]]  # by route

    def chosen(self, demand: Demand) -> Demand:
        """Closures move sales between classes, so under choice only their total is forecast."""
        if self.weights is None:
            return demand
        weights = self.weights[demand.resources.route]
        shares = safe_divide(weights, weights.sum(axis=1, keepdims=True))
        return demand._replace(
            requests=demand.requests.sum(axis=2, keepdims=True) * shares[:, None],
            tomorrow=demand.tomorrow.sum(axis=1, keepdims=True) * shares,
        )


def complete_bookings(
    bookings: Bookings, closures: Closures, as_of: int, share: float | None
) -> Completion:
    """Route by route, from the bookings as they were known on that day."""
    bookings, routes = bookings.without_uses(), bookings.resources.route
    ahead, classes = np.maximum(bookings.dates - as_of, 0), len(bookings.class_names)
    weights, warnings, found = np.zeros((routes.max() + 1, classes)), {}, []
    for route in np.unique(routes[bookings.departure]).tolist():
        departures, own = np.flatnonzero(routes == route), bookings.departures(routes == route)
        sold, own = np.unique(own.product), own.without_empty_classes()
        grid = make_horizon_grid(own.booked_days, estimate_horizon(own), None)
        renumbered = find_indices(closures.flight, departures), find_indices(closures.product, sold)
        kept = (renumbered[0] >= 0) & (renumbered[1] >= 0)
        closed = Closures(*(column[kept] for column in (*renumbered, *closures[2:])))
        spells, now = closed.spells(len(departures), len(sold)), known_until(ahead[departures])
        # Time that is still to come is like time that was closed: it has brought no sale.
        watched = closed.and_all_from(now, len(sold)).spells(len(departures), len(sold))
        if share is None:
            fitted = unconstrain(own, watched, grid)
            warnings[route] = unconstraining_warnings(fitted, own.class_names, grid)
            rates, levels, lost = fitted.rates, fitted.levels, ~spells.sets * 1.0
        else:
            model = fit_choice_to_closures(own, watched, grid, share)
            warnings[route] = choice_warnings(model, own.class_names, own.booked_days, grid)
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
    completed = _with_requests(bookings, departure, product, lead, as_of).known_on(as_of)
    return Completion(completed, None if share is None else weights, warnings)


def known_until(ahead: np.ndarray) -> np.ndarray:
    """The as-of date, in days before departures that are so far ahead. A day's middle counts."""
    return np.maximum(ahead - 0.5, 0)


def _by_cell(curve: np.ndarray, grid: HorizonGrid) -> np.ndarray:
    return np.repeat(curve, grid.cells // len(curve)) * len(curve) / grid.cells


def _turned_away(
    spells: Spells,
    grid: HorizonGrid,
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
    bookings: Bookings, departure: np.ndarray, product: np.ndarray, lead: np.ndarray, as_of: int
) -> Bookings:
    flown = bookings.dates[bookings.departure] <= as_of
    # Only on a departure that has left is a sale's whole fate known.
    sales = np.flatnonzero(flown | ~np.isin(bookings.product, bookings.product[flown]))
    sales = sales[np.lexsort((bookings.lead[sales], bookings.product[sales]))]
    first, end = np.searchsorted(bookings.product[sales], [product, product + 1])
    keys = bookings.product[sales] + 1j * bookings.lead[sales]
    low, high = (np.searchsorted(keys, product + 1j * (lead + side)) for side in (0, 1))
    low, high = np.maximum(low - _NEIGHBOURS, first), np.minimum(high + _NEIGHBOURS, end)
    place = low + (high - low) * (np.arange(len(lead)) * _STRIDES[1] % 1)
    like = bookings.requests(sales[place.astype(int)])
    cancel_lead = np.where(like.cancelled, np.minimum(like.cancel_lead, lead), NEVER)
    added = like._replace(departure=departure, lead=lead, cancel_lead=cancel_lead)
    both = Bookings(*bookings[:4], *map(np.concatenate, zip(bookings[4:], added[4:], strict=True)))
    return both.requests(np.argsort(both.departure, kind="stable"))
