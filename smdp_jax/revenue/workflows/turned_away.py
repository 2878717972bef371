"""Looking past the sales, to the customers who were turned away.

A history holds only what was sold. Given `closures`, the times at which each class was closed, the
demand of those times can be estimated (unconstraining). Given a `market_share` too, customers are
taken to choose among the open classes, by a multinomial logit model. The estimators are in
`estimation/`. This module applies them for two callers:

- `estimate_turned_away` gives `fit_scenario` the keys of a scenario with that demand.
- `with_turned_away_requests` adds the missing requests to a dated history, for a forecast. There
  the capacities and the record of our own controls also tell what was closed.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.argument_checks import check_number
from smdp_jax.base.errors import InputError, warn
from smdp_jax.base.host_types import JsonObject
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.observations import RecordedOffers
from smdp_jax.revenue.bookings.past_controls import PastControls
from smdp_jax.revenue.bookings.vocabulary import Vocabulary
from smdp_jax.revenue.estimation.choice_model import (
    ChoiceModel,
    count_purchases,
    fit_choice_to_closures,
    fit_choice_to_offers,
)
from smdp_jax.revenue.estimation.class_demand import round_shares
from smdp_jax.revenue.estimation.closures import NO_CLOSURES, Closures, known_until
from smdp_jax.revenue.estimation.completion import Completion, complete_bookings
from smdp_jax.revenue.estimation.exposure import HorizonGrid, make_horizon_grid
from smdp_jax.revenue.estimation.identification import choice_warnings, unconstraining_warnings
from smdp_jax.revenue.estimation.unconstrain import unconstrain
from smdp_jax.revenue.forecasting.route_schedules import RouteSchedules
from smdp_jax.revenue.readers.histories.closures_file import read_closures
from smdp_jax.revenue.readers.histories.history_file import HistoryFile
from smdp_jax.revenue.workflows.control_record import continue_record, match_record
from smdp_jax.revenue.workflows.dated_history import DEMAND_IS_UNDERSTATED, DatedHistory
from smdp_jax.revenue.workflows.earlier_run import EarlierRun
from smdp_jax.revenue.workflows.output_tables import round_significant
from smdp_jax.revenue.workflows.workflow_options import ForecastOptions
from smdp_jax.tables.table_format import TableSource

# The keys of a class that a segment's demand replaces.
_DEMAND_KEYS = ("demand", "demand_sd", "booking_curve")
_OTHERWISE_OPEN = (
    "A {0.fare_class} counts as open whenever the closures do not list it, even on a full {0.leg}."
)

# A scenario file is for people to read, so its estimates are rounded.
_DIGITS = 5
_CV_DECIMALS = 3

_MAX_WARNINGS = 10  # since each of a hub's hundreds of routes may have the same ones


class TurnedAwayEstimate(NamedTuple):
    """What a fit learns from closures or offers."""

    keys: JsonObject  # of a scenario file, in place of those that the sales alone give
    assumptions: list[str]
    warnings: list[str]
    log_likelihood: float | None  # of a choice model, given that each customer bought


def check_market_share(share: float | None) -> None:
    """Refuse a market share that is not strictly between 0 and 1."""
    check_number("--market-share", share)
    if share is not None and not 0 < share < 1:
        raise InputError(
            "--market-share is the share of customers who buy when everything is open. It must be "
            f"between 0 and 1, such as 0.6, not {share:g}"
        )


def with_turned_away_requests(
    history: DatedHistory,
    options: ForecastOptions,
    earlier: EarlierRun | None,
    schedules: RouteSchedules,
    as_of: int,
) -> DatedHistory:
    """Return the history with the requests that were turned away by the end of day `as_of`.

    They go into its `completion`, and its assumptions say so. Without `unconstrain`, only the
    user's own `closures` count.
    """
    market_share = options["market_share"]
    check_market_share(market_share)
    if earlier is not None:
        history = history._replace(control_record=continue_record(earlier, as_of))

    sales, words = history.bookings, history.file.words
    controls = PastControls.none(len(sales.class_names))
    if options["unconstrain"]:
        sales = on_all_resources(history, sales, schedules, as_of)
        controls = match_record(history.control_record, sales, as_of)
    closures = _read_given_closures(history, sales, options, as_of)
    completion = complete_bookings(
        sales, as_of, controls, history.upgrades, closures, market_share, words
    )
    for warning in completion.warnings[:_MAX_WARNINGS]:
        warn(warning)

    account = _describe_completion(completion, sales, as_of, options, words)
    assumptions = [
        account if sentence == DEMAND_IS_UNDERSTATED else sentence
        for sentence in history.assumptions
    ]
    return history._replace(completion=completion, assumptions=assumptions)


def on_all_resources(
    history: DatedHistory, sales: Bookings, schedules: RouteSchedules, as_of: int
) -> Bookings:
    """Return the sales with all the resources that ran, booked or not, and their capacities."""
    dates = sales.dates
    scheduled = schedules.keys(int(dates.min(initial=as_of)), int(dates.max(initial=as_of)))
    resources = history.with_companions(sales.with_resources(scheduled).resources)
    sales = sales.with_resources(resources.keys)
    return sales._replace(resources=history.capacities.fill_in(sales.resources))


def _read_given_closures(
    history: DatedHistory, sales: Bookings, options: ForecastOptions, as_of: int
) -> Closures:
    """Return the user's own closures, if any, on the resources of `sales`."""
    file, bookings = history.file, history.bookings
    if options["closures"] is None:
        if options["market_share"] is not None and file.offers is not None:
            raise InputError(
                f"{file.name} records offers, from which only `fit` estimates choice: here, pass "
                "--closures as well as --market-share"
            )
        return NO_CLOSURES
    today = known_until(bookings.dates - as_of)
    closures = read_closures(options["closures"], file, bookings, today)
    keys = bookings.resources.keys[closures.resource]
    return closures._replace(resource=sales.resources.find(keys))


def _describe_completion(
    completion: Completion, sales: Bookings, as_of: int, options: ForecastOptions, words: Vocabulary
) -> str:
    """Say how much demand was added to the sales, or else why none was."""
    if completion.lost is None:
        if not options["unconstrain"] or completion.warnings:
            return DEMAND_IS_UNDERSTATED
        if np.isnan(sales.resources.capacity[sales.dates <= as_of]).all():
            return f"{DEMAND_IS_UNDERSTATED} With --capacity, it allows for sold-out dates."
        return (
            f"No sales seem to have been lost to full {words.departure}s, so sales count as "
            "demand. If requests were refused for other reasons, demand is understated."
        )
    added = completion.lost.request_count
    account = (
        f"Full {words.departure}s and closed {words.fare_classes} are estimated to have turned "
        f"away {added:,} requests, which count as demand beside the {sales.request_count:,} that "
        "were sold."
    )
    if (market_share := options["market_share"]) is not None:
        account += (
            f" Customers choose by preference weights, and {market_share:.0%} buy when everything "
            "is open."
        )
    return account


def estimate_turned_away(
    file: HistoryFile,
    sales: Bookings,
    keys: JsonObject,
    closures_source: TableSource | None,
    market_share: float | None,
    curve_periods: int | None,
) -> TurnedAwayEstimate:
    """Estimate a flight's whole demand, from its sales and from what was on offer.

    Args:
        file: The history.
        sales: Its bookings on the departures that have left, as a request for each seat.
        keys: The keys of the scenario file that those sales alone give.
        closures_source: A table of the times at which each class was closed.
        market_share: The share of customers who buy when all is open. Without it, each customer
            wants one class or nothing.
        curve_periods: The periods of a booking curve, if the user has set them.
    """
    grid = make_horizon_grid(sales.booked_days, keys["horizon_days"], curve_periods)
    closures = None if closures_source is None else read_closures(closures_source, file, sales)
    if market_share is None:
        closures = closures or NO_CLOSURES
        return _estimate_independent_demand(sales, closures, grid, keys["classes"], file.words)

    model, assumed_of_offers = fit_choice_model(file, sales, closures, grid, market_share)
    weights = [round_significant(weight, _DIGITS) for weight in model.weights]
    segment = {
        "name": "customers",
        "demand": round_significant(model.demand, _DIGITS),
        "weights": dict(zip(sales.class_names, weights, strict=True)),
        "no_purchase": 1.0,
        "booking_curve": round_shares(np.cumsum(model.curve)),
    }
    classes = [
        {key: value for key, value in entry.items() if key not in _DEMAND_KEYS}
        for entry in keys["classes"]
    ]
    demand_cv = round(model.variance**0.5, _CV_DECIMALS)
    purchases = count_purchases(model.offered, model.bought)
    return TurnedAwayEstimate(
        keys={"demand_cv": demand_cv, "classes": classes, "segments": [segment]},
        assumptions=[
            f"Customers choose by preference weights, and {market_share:.0%} buy when everything "
            "is open. Sales cannot identify that --market-share. The number of customers depends "
            f"on it, as does how many buy up when a {file.words.fare_class} closes. The ratios of "
            "the weights hardly do.",
            assumed_of_offers,
        ],
        warnings=choice_warnings(model, sales.class_names, sales.booked_days, grid, file.words),
        log_likelihood=purchases.log_likelihood(model.weights).value,
    )


def fit_choice_model(
    file: HistoryFile,
    sales: Bookings,
    closures: Closures | None,
    grid: HorizonGrid,
    market_share: float,
) -> tuple[ChoiceModel, str]:
    """Fit one segment that chooses, to the offers that the file records or else to the closures.

    Returns:
        The model, and a sentence on what is assumed of the offers.
    """
    if file.offers is not None:
        if closures is not None:
            raise InputError(
                f"{file.name} already says what each customer was offered: drop --closures"
            )
        model = _fit_to_recorded_offers(file, file.offers, sales, grid, market_share)
        return model, "Customers who found nothing on offer leave no row, and are not counted."
    spells = (closures or NO_CLOSURES).spells(sales.resources.count, len(sales.class_names))
    model = fit_choice_to_closures(sales, spells, grid, market_share)
    if closures is None:
        return (
            model,
            f"With neither --closures nor offers, every {file.words.fare_class} counts as always "
            "open.",
        )
    return model, _OTHERWISE_OPEN.format(file.words)


def _fit_to_recorded_offers(
    file: HistoryFile,
    offers: RecordedOffers,
    sales: Bookings,
    grid: HorizonGrid,
    market_share: float,
) -> ChoiceModel:
    """Fit to the offer behind each sale, and to those of the customers who bought nothing."""
    all_names = file.bookings.class_names
    offered, bought = offers.sets(len(all_names))  # each [customers, the file's classes]
    # `sales` lacks the classes that never sold, and may have renamed a lone class.
    columns = [all_names.index(name) for name in sales.class_names] if len(all_names) > 1 else [0]
    offered = offered[:, columns]

    customer_of_row = np.zeros(len(file.table), int)
    customer_of_row[offers.row] = offers.customer
    has_departed = np.zeros(len(offered), bool)
    has_departed[offers.customer] = offers.resource < sales.resources.count
    accepted_offers = offered[customer_of_row[sales.row]]
    declined_offers = offered[has_departed & ~bought.any(axis=1)]
    return fit_choice_to_offers(sales, accepted_offers, declined_offers, grid, market_share)


def _estimate_independent_demand(
    sales: Bookings,
    closures: Closures,
    grid: HorizonGrid,
    classes: list[JsonObject],
    words: Vocabulary,
) -> TurnedAwayEstimate:
    """Unconstrain each class's demand, for customers who go home if their class is closed."""
    flights = sales.resources.count
    fitted = unconstrain(sales, closures.spells(flights, len(classes)), grid)
    # In a scenario file, a deviation of 0 means Poisson demand.
    deviations = np.sqrt(fitted.demand + fitted.own_variance * fitted.demand**2)
    deviations = deviations * (fitted.own_variance > 0)
    unconstrained_classes = [
        {
            **entry,
            "demand": round_significant(fitted.demand[product], _DIGITS),
            "demand_sd": round_significant(deviations[product], _DIGITS),
            "booking_curve": round_shares(np.cumsum(fitted.curves[product])),
        }
        for product, entry in enumerate(classes)
    ]
    demand_cv = round(fitted.common_variance**0.5, _CV_DECIMALS)
    share_missed = max(1 - sales.request_count / flights / fitted.demand.sum(), 0)
    return TurnedAwayEstimate(
        keys={"demand_cv": demand_cv, "classes": unconstrained_classes},
        assumptions=[
            f"Demand includes the {share_missed:.0%} of requests that closed {words.fare_classes} "
            "turned away. Those customers are assumed to have bought nothing. Any who bought "
            f"another {words.fare_class} are counted twice (see --market-share).",
            _OTHERWISE_OPEN.format(words),
        ],
        warnings=unconstraining_warnings(fitted, sales.class_names, grid, words),
        log_likelihood=None,
    )
