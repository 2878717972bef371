"""Closures and a choice model, for forecasts and for today's controls."""

import numpy as np

from smdp_jax.base.errors import InputError, warn
from smdp_jax.base.host_types import PathLike
from smdp_jax.revenue.bookings.future_demand import Demand
from smdp_jax.revenue.bookings.grouping import safe_divide
from smdp_jax.revenue.estimation.closures import NO_CLOSURES
from smdp_jax.revenue.estimation.completion import Completion, complete_bookings, known_until
from smdp_jax.revenue.planning.seat_demand import revenue_per_show
from smdp_jax.revenue.policies.marginal_fares import marginal_values
from smdp_jax.revenue.readers.histories.closures_file import read_closures
from smdp_jax.revenue.workflows.dated_history import UNDERSTATED, DatedHistory
from smdp_jax.revenue.workflows.turned_away import check_market_share

_MOST_WARNINGS = 10


def completed(
    history: DatedHistory, closures: PathLike | None, share: float | None, as_of: int
) -> Completion:
    """The bookings with the demand that was turned away by that day, if either is given."""
    file, bookings = history.file, history.bookings
    if closures is None and share is None:
        return Completion(bookings, None, {})
    check_market_share(share)
    if closures is None and file.offers is not None:
        raise InputError(
            f"{history.name} records offers, from which only `fit` estimates choice: here, pass "
            "--closures as well as --market-share"
        )
    closed = NO_CLOSURES
    if closures is not None:
        closed = read_closures(closures, file, bookings, known_until(bookings.dates - as_of))
    completion = complete_bookings(bookings, closed, as_of, share)
    found = [(route, text) for route, own in completion.warnings.items() for text in own]
    for route, text in found[:_MOST_WARNINGS]:
        warn(f"{bookings.resources.route_names[route]}: {text}".removeprefix(": "))
    added = len(completion.bookings.lead) - len(bookings.lead)
    said = f"Closed classes are estimated to have turned away {added:,} requests, which count."
    if share is not None:
        said += f" Customers choose by weights, and {share:.0%} buy when all is open."
    history.assumptions[history.assumptions.index(UNDERSTATED)] = said
    return completion


def marginal_demand(demand: Demand, fees: np.ndarray, weights: np.ndarray) -> Demand:
    """For customers who choose by [R, K] weights: what opening each class adds, fees included."""
    value = revenue_per_show(demand.price, fees, demand.stays, demand.flies)
    value, expected_shows = marginal_values(value, demand.flies, weights[:, None])
    shares = safe_divide(expected_shows, demand.flies)
    return demand._replace(
        requests=demand.requests.sum(axis=2, keepdims=True) * shares,
        tomorrow=demand.tomorrow.sum(axis=1, keepdims=True) * shares.mean(axis=1),
        price=safe_divide(np.maximum(value, 0) * demand.flies, demand.stays),
        spread=np.ones((*weights.shape, 1)),
    )
