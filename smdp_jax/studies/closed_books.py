"""Closures and a choice model, for forecasts and for today's controls."""

from collections.abc import Iterator

import numpy as np

from smdp_jax.airline.controls.marginal_fares import marginal_values
from smdp_jax.airline.controls.open_departures import Demand
from smdp_jax.airline.estimation.closures import NO_CLOSURES
from smdp_jax.airline.estimation.completion import complete, known_until
from smdp_jax.airline.estimation.fleet import Fleet, Prospect
from smdp_jax.airline.estimation.seat_demand import at_noon, demand_of
from smdp_jax.core.errors import InputError
from smdp_jax.files.histories.closures_file import read_closures
from smdp_jax.files.tables.text import PathLike
from smdp_jax.studies.books import UNDERSTATED, Books
from smdp_jax.studies.turned_away import check_market_share

_MOST_DOUBTS = 10


def with_closures(
    books: Books, closures: PathLike | None, share: float | None, night: int
) -> Books:
    """The books, with the demand that was turned away by that night, if either is given."""
    if closures is None and share is None:
        return books
    check_market_share(share)
    file, history, ledger = books.file, books.history, books.ledger
    if closures is None and file.offers is not None:
        raise InputError(
            f"{books.name} records offers, from which only `fit` estimates choice: here, pass "
            "--closures as well as --market-share"
        )
    closed, warned = NO_CLOSURES, len(file.table.warnings)
    if closures is not None:
        closed = read_closures(closures, file, history, known_until(ledger.dates - night))
        books.warnings.extend(file.table.warnings[warned:])
    completion = complete(history, ledger, closed, night, share)
    doubts = [(route, doubt) for route, own in completion.doubts.items() for doubt in own]
    for route, doubt in doubts[:_MOST_DOUBTS]:
        books.warn(f"{books.flights[route]}: {doubt}".removeprefix(": "))
    added = len(completion.ledger.lead) - len(ledger.lead)
    said = f"Closed classes are estimated to have turned away {added:,} requests, which count."
    if share is not None:
        said += f" Customers choose by weights, and {share:.0%} buy when all is open."
    books.assumptions[books.assumptions.index(UNDERSTATED)] = said
    return books._replace(completion=completion)


def prospects(books: Books, night: int, wanted: np.ndarray) -> Iterator[Prospect]:
    """Of the departures with the `wanted` keys."""
    ledger = books.completion.ledger if books.completion else books.ledger
    for found in Fleet(ledger, night).prospects(ledger, night, wanted):
        yield books.completion.as_booked(found, books.ledger, night) if books.completion else found


def seat_demand(books: Books, prospect: Prospect) -> Demand:
    """What a planner sees. Under a choice model, that is each class's marginal demand and value."""
    demand = demand_of(prospect.outlook, books.fees)
    if books.completion is None or books.completion.weights is None:
        return demand
    outlook, weights = prospect.outlook, books.completion.weights_of(prospect)[:, None]
    values, flyers = marginal_values(demand.value.mean(axis=3), outlook.habits.flies, weights)
    sales = at_noon(outlook).sum(axis=2, keepdims=True)
    return demand._replace(flyers=sales * flyers, value=values[..., None])


def buy_down_loss(
    books: Books, prospect: Prospect, value: np.ndarray, flies: np.ndarray
) -> np.ndarray:
    """[F, K] how much less than its `value` each class's opening brings for each flyer."""
    if books.completion is None or books.completion.weights is None:
        return np.zeros_like(value)
    return value - marginal_values(value, flies, books.completion.weights_of(prospect))[0]
