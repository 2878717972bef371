"""The part of a fit that looks past the sales, to the customers whom closed classes turned away."""

from typing import Any, NamedTuple

import numpy as np

from smdp_jax.base.argument_checks import check_number
from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import PathLike
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.estimation.choice_model import (
    ChoiceModel,
    count_purchases,
    fit_choice_to_closures,
    fit_choice_to_offers,
)
from smdp_jax.revenue.estimation.closures import NO_CLOSURES, Closures
from smdp_jax.revenue.estimation.exposure import HorizonGrid, make_horizon_grid
from smdp_jax.revenue.estimation.identification import choice_warnings, unconstraining_warnings
from smdp_jax.revenue.estimation.unconstrain import unconstrain
from smdp_jax.revenue.readers.histories.closures_file import read_closures
from smdp_jax.revenue.readers.histories.history_file import HistoryFile

_OWN_DEMAND = ("demand", "demand_sd", "booking_curve")
_OTHERWISE_OPEN = "A class was open whenever the closures do not list it, even on a full flight."


class TurnedAway(NamedTuple):
    keys: dict[str, Any]  # of a scenario file, in place of those that sales alone give
    assumptions: list[str]
    warnings: list[str]
    log_likelihood: float | None  # of the classes that were bought, given that each customer bought


def check_market_share(share: float | None) -> None:
    check_number("--market-share", share)
    if share is not None and not 0 < share < 1:
        raise InputError(
            f"--market-share is the share of customers who buy when all is open, and {share:g} is "
            "not between 0 and 1: write one such as 0.6"
        )


def turned_away(
    file: HistoryFile,
    history: Bookings,
    keys: dict[str, Any],
    closures: PathLike | None,
    market_share: float | None,
    curve_periods: int | None,
) -> TurnedAway:
    """For the `history` of a file, and the scenario `keys` that its sales give."""
    grid = make_horizon_grid(history.booked_days, keys["horizon_days"], curve_periods)
    closed = None if closures is None else read_closures(closures, file, history)
    if market_share is None:
        return _unconstrained(history, closed or NO_CLOSURES, grid, keys["classes"])
    model, source = choice_model(file, history, closed, grid, market_share)
    segment = {
        "name": "customers",
        "demand": _short(model.demand),
        "weights": dict(zip(history.class_names, map(_short, model.weights), strict=True)),
        "no_purchase": 1.0,
        "booking_curve": _shares(model.curve),
    }
    classes = [
        {k: v for k, v in entry.items() if k not in _OWN_DEMAND} for entry in keys["classes"]
    ]
    assumed = [
        f"Customers choose by weights, and {market_share:.0%} buy when all is open. Sales cannot "
        "identify that --market-share. How many customers there are, and how many buy up when a "
        "class closes, rest on it; the ratios of the weights hardly do.",
        source,
    ]
    return TurnedAway(
        {"demand_cv": round(model.variance**0.5, 3), "classes": classes, "segments": [segment]},
        assumed,
        choice_warnings(model, history.class_names, history.booked_days, grid),
        count_purchases(model.offered, model.bought).log_likelihood(model.weights)[0],
    )


def choice_model(
    file: HistoryFile, history: Bookings, closures: Closures | None, grid: HorizonGrid, share: float
) -> tuple[ChoiceModel, str]:
    """The model, and a sentence on where its offers come from."""
    if file.offers is None:
        spells = (closures or NO_CLOSURES).spells(history.flights, len(history.class_names))
        nothing = "With neither --closures nor offers, every class counts as always open."
        return fit_choice_to_closures(
            history, spells, grid, share
        ), nothing if closures is None else _OTHERWISE_OPEN
    if closures is not None:
        raise InputError(
            f"{file.table.sheet.name} already says what each customer was offered: drop --closures"
        )
    offers, names = file.offers, file.bookings.class_names
    offered, bought = offers.sets(len(names))
    offered = offered[:, [names.index(name) for name in history.class_names] if names[1:] else [0]]
    customer, flown = np.zeros(len(file.table), int), np.zeros(len(offered), bool)
    customer[offers.row], flown[offers.customer] = offers.customer, offers.flight < history.flights
    left = offered[flown & ~bought.any(axis=1)]
    model = fit_choice_to_offers(history, offered[customer[history.row]], left, grid, share)
    return model, "Customers who found nothing on offer leave no row, and are not counted."


def _unconstrained(
    history: Bookings, closures: Closures, grid: HorizonGrid, classes: list[dict[str, Any]]
) -> TurnedAway:
    found = unconstrain(history, closures.spells(history.flights, len(classes)), grid)
    spread = np.sqrt(found.demand + found.own_variance * found.demand**2) * (found.own_variance > 0)
    entries = [
        entry | {"demand": _short(mean), "demand_sd": _short(sd), "booking_curve": _shares(curve)}
        for entry, mean, sd, curve in zip(classes, found.demand, spread, found.curves, strict=True)
    ]
    missed = max(1 - len(history.departure) / history.flights / found.demand.sum(), 0)
    assumed = [
        f"Demand includes the {missed:.0%} of requests that closed classes turned away. All of "
        "those went home: if some bought another class instead, they count twice (--market-share).",
        _OTHERWISE_OPEN,
    ]
    keys = {"demand_cv": round(found.common_variance**0.5, 3), "classes": entries}
    return TurnedAway(
        keys, assumed, unconstraining_warnings(found, history.class_names, grid), None
    )


def _short(number: float) -> float:
    return float(f"{number:.5g}")


def _shares(curve: np.ndarray) -> list[float]:
    """Rounding the running total keeps the sum at 1."""
    return (np.diff(np.round(np.cumsum(curve) * 10_000), prepend=0) / 10_000).tolist()
