"""The customers whom closures turned away from a dated history, if customers choose.

Each route's choice model is fitted as in `choice_model.py`. With some classes closed, more
customers leave than with all open. Those further leavers count as requests for the closed classes.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.grouping import find_indices
from smdp_jax.revenue.bookings.vocabulary import Vocabulary
from smdp_jax.revenue.estimation.choice_model import ChoiceModel, fit_choice_to_closures
from smdp_jax.revenue.estimation.class_demand import estimate_horizon
from smdp_jax.revenue.estimation.closures import Closures, Spells, known_until
from smdp_jax.revenue.estimation.exposure import HorizonGrid, make_horizon_grid
from smdp_jax.revenue.estimation.identification import choice_warnings

_TIME_STRIDE = np.sqrt(2) % 1  # Its multiples fall evenly between 0 and 1.


class ChoiceLosses(NamedTuple):
    """The requests that were lost, and the models that say so."""

    resource: IntArray  # [requests]
    product: IntArray  # [requests], the class
    lead: IntArray  # [requests]
    weights: FloatArray  # [routes, classes], of preference
    warnings: list[str]


def estimate_choice_losses(
    sales: Bookings, closures: Closures, as_of: int, share: float, words: Vocabulary
) -> ChoiceLosses:
    """Estimate them route by route.

    Args:
        sales: As they were known at the end of the day `as_of`.
        closures: On their resources.
        as_of: That day.
        share: The market share.
        words: Those of the warnings.
    """
    routes, days_ahead = sales.resources.route, np.maximum(sales.dates - as_of, 0)
    weights = np.zeros((len(sales.resources.route_names), len(sales.class_names)))
    warnings, lost = [], []
    for route in np.unique(routes[sales.first_resource]).tolist():
        resources, own = np.flatnonzero(routes == route), sales.select_resources(routes == route)
        classes, own = np.unique(own.product), own.without_empty_classes()
        grid = make_horizon_grid(own.booked_days, estimate_horizon(own), None)
        closed = _renumber(closures, resources, classes)
        now = known_until(days_ahead[resources])
        # Time that is still to come is like time that was closed: it has brought no sale.
        observed = closed.and_all_from(now, len(classes)).spells(len(resources), len(classes))
        model = fit_choice_to_closures(own, observed, grid, share)
        weights[route, classes] = model.weights
        name = sales.resources.route_names[route]
        for text in choice_warnings(model, own.class_names, own.booked_days, grid, words):
            warnings.append(f"{name}: {text}" if name else text)

        spells = closed.spells(len(resources), len(classes))
        resource, product, days = _lay_out_leavers(model, share, spells, grid, now)
        lost.append((resources[resource], classes[product], days))

    resource, product, days = map(np.concatenate, zip(*lost, strict=True))
    lead = np.maximum(np.round(days).astype(int), days_ahead[resource])
    return ChoiceLosses(resource, product, lead, weights, warnings)


def _renumber(closures: Closures, resources: IntArray, classes: IntArray) -> Closures:
    """The closures of these resources and classes, by their indices in those lists."""
    resource = find_indices(closures.resource, resources)
    product = find_indices(closures.product, classes)
    kept = (resource >= 0) & (product >= 0)
    return Closures(resource[kept], product[kept], closures.start[kept], closures.end[kept])


def _lay_out_leavers(
    model: ChoiceModel, share: float, spells: Spells, grid: HorizonGrid, now: FloatArray
) -> tuple[IntArray, IntArray, FloatArray]:
    """The resource, class and time of each request lost until [resources] `now` days before."""
    periods = len(model.curve)
    by_cell = model.demand * np.repeat(model.curve, grid.cells // periods) * periods / grid.cells
    # The further leavers wanted the closed classes, in proportion to their weights.
    extra_leavers = 1 / (1 + spells.sets @ model.weights) - (1 - share)
    closed_weights = ~spells.sets * model.weights
    lost = closed_weights * (extra_leavers / np.maximum(closed_weights.sum(axis=1), 1e-30))[:, None]

    past = spells._replace(end=np.maximum(spells.end, now[spells.resource]))
    pieces = past.overlaps(grid.edges).tocoo()  # each is the part of a spell that is in one cell
    spell, cell, days = pieces.row, pieces.col, pieces.data
    resource, share_of_cell = spells.resource[spell], days * grid.cells / grid.horizon_days
    customers = by_cell[cell] * model.levels[resource] * share_of_cell
    expected = customers * lost.T[:, spells.offer[spell]]  # [classes, pieces]
    # Rounding the running total keeps each class's sum, though most pieces expect under one.
    counts = np.diff(np.round(np.cumsum(expected, axis=1)), prepend=0).astype(int)
    product, piece = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), len(days))
    start = np.minimum(spells.start[spell], grid.edges[cell])[piece]
    return (
        resource[piece],
        product,
        start - days[piece] * (np.arange(len(piece)) * _TIME_STRIDE % 1),
    )
