"""The dates with which controls.html opens, and the table that shows why each has its controls.

After an earlier run, those are the first of the changes to review. Otherwise they are the dates
whose controls lie furthest from selling everything at the usual prices. Either way a near date
outranks a far one, however much revenue the far one has.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import FloatArray
from smdp_jax.base.phrases import format_count, list_first
from smdp_jax.revenue.bookings.grouping import safe_divide
from smdp_jax.revenue.reports.controls_columns import (
    describe_closed_classes,
    find_main_classes,
    find_unmet_targets,
    format_amounts,
)
from smdp_jax.revenue.reports.controls_summaries import ReviewedDate
from smdp_jax.revenue.reports.formatting import format_each
from smdp_jax.revenue.reports.open_dates import has_several_routes, words_of
from smdp_jax.revenue.workflows.control_outputs import Controls
from smdp_jax.revenue.workflows.control_review import urgency

OVERSOLD_RISK = 0.25  # the probability that the bookings on hand are already too many

_MAX_DATES, _MAX_CHANGES = 6, 3  # that are listed, and that are spelt out for each
_NOTABLE = 0.1  # of the usual rate: the least bid price, or change of price, to act on


class UrgentDate(NamedTuple):
    """One resource to act on, as text."""

    resource: int
    day: str
    where_and_when: str
    price: str
    price_label: str
    lines: list[str]  # what has changed and why, and what to close
    position: str  # its bookings, beside the capacity and last year's


class UrgentDates(NamedTuple):
    title: str
    dates: list[UrgentDate]


def list_urgent_dates(controls: Controls, reviewed: dict[int, ReviewedDate]) -> UrgentDates:
    """Return the first few dates to act on or, if there are none, the next one."""
    words = words_of(controls.forecast)
    strength = _measure_controls(controls)
    ranked = np.argsort(-urgency(strength, controls.forecast.days_before), kind="stable")
    title, resources = "Act on these first", ranked[strength[ranked] >= _NOTABLE].tolist()
    if reviewed:
        resources = list(reviewed)
    elif controls.review:
        title = "No change needs a review. These controls matter most"
    if not resources:
        title, resources = f"Nothing is urgent. This is the next {words.departure}", [0]
    closed = describe_closed_classes(controls)
    dates = [_describe(controls, x, closed[x], reviewed.get(x)) for x in resources[:_MAX_DATES]]
    return UrgentDates(title, dates)


def _measure_controls(controls: Controls) -> FloatArray:
    """Return how far each resource is from being sold as usual, in shares of its usual rate."""
    strength = np.minimum(safe_divide(controls.bid_price, controls.usual_rate), 1)
    if controls.prices is not None:
        ratios = safe_divide(controls.prices, controls.fare, 1)
        ratio = ratios[np.arange(len(ratios)), find_main_classes(controls)]
        strength = np.fmax(strength, np.minimum(np.abs(ratio - 1), 1))
    has_rule = np.array([bool(kinds) for kinds in controls.rules or [[]]])
    return np.maximum(strength, _NOTABLE * has_rule) + (controls.bump_risk > OVERSOLD_RISK)


def _describe(
    controls: Controls, resource: int, closed: str, reviewed: ReviewedDate | None
) -> UrgentDate:
    forecast, words = controls.forecast, words_of(controls.forecast)
    date, days = forecast.dates[resource].item(), int(forecast.days_before[resource])
    when = f"{format_count(days, 'day')} to go"
    route = f"{forecast.flights[resource]}, " if has_several_routes(forecast) else ""
    price, label = _choose_price(controls, resource)
    last_year = forecast.curves.last_year[resource]
    position = (
        f"{forecast.on_hand[resource]:,} on hand for {controls.capacity[resource]:,} "
        f"{words.seat}s, {forecast.demand_to_come[resource].sum():,.0f} to come"
    )
    changes = []
    if reviewed:
        changes = [
            f"Changed: {list_first(reviewed.changes, _MAX_CHANGES, '; ')}.",
            f"{reviewed.causes[0]}.",
        ]
    return UrgentDate(
        resource=resource,
        day=f"{date:%a} {date.day} {date:%b %Y}",
        where_and_when=route + when,
        price=format_amounts(controls, np.array([price]))[0],
        price_label=label,
        lines=changes + _describe_limits(controls, resource, closed),
        position=position + ("" if np.isnan(last_year) else f"; last year {last_year:,.0f}"),
    )


def _choose_price(controls: Controls, resource: int) -> tuple[float, str]:
    """Return the price to show for a resource, and what it is."""
    if controls.public_rates and controls.public_rates.rate[resource] > 0:
        return controls.public_rates.rate[resource], "public rate"
    main_class = find_main_classes(controls)[resource]
    if controls.prices is not None and controls.prices[resource, main_class] > 0:
        name = controls.forecast.class_names[main_class]
        label = f"price of {name}" if len(controls.forecast.class_names) > 1 else "price"
        return controls.prices[resource, main_class], label
    return controls.bid_price[resource], "bid price"


def _describe_limits(controls: Controls, resource: int, closed: str) -> list[str]:
    """Say in one line what may not be sold on a resource, if anything."""
    words, phrases = words_of(controls.forecast), []
    if (risk := controls.bump_risk[resource]) > OVERSOLD_RISK:
        phrases.append(f"Oversold: the risk of {words.bumping} is {risk:.0%}.")
    if controls.forecast.on_hand[resource] >= controls.overbooking_level[resource]:
        phrases.append("Full: stop all sales.")
    else:
        if closed != "none":
            phrases.append(f"Closed{' for one night' if controls.stay_rules else ''}: {closed}.")
        if controls.stay_rules and (nights := controls.min_stay[resource]) != 1:
            phrases.append(f"Min stay {nights}." if nights else "No arrivals.")
    targets = find_unmet_targets(controls)
    if targets is not None and (target := format_amounts(controls, targets[[resource]])[0]):
        phrases.append(f"The step limit holds it from {target}.")
    return [" ".join(phrases)] if phrases else []


def list_class_rows(controls: Controls, resources: list[int]) -> dict[int, list[list[str]]]:
    """Return these resources' rows of what is on hand, last year's, to come, and the price.

    A class with none of the first three is left out. The last rows are the total and the capacity.
    """
    forecast, books = controls.forecast, controls.books
    counts = np.stack([books.units, books.last_year, forecast.demand_to_come], axis=2)
    prices = controls.fare if controls.prices is None else controls.prices
    by_fare = np.argsort(-controls.fare, axis=1, kind="stable").tolist()
    is_shown = np.any(counts >= 0.5, axis=2)

    def list_rows(resource: int) -> list[list[str]]:
        texts = np.where(
            controls.available[resource], format_amounts(controls, prices[resource]), "closed"
        )
        rows = [
            [forecast.class_names[index], *format_each(counts[resource, index]), texts[index]]
            for index in by_fare[resource]
            if is_shown[resource, index]
        ]
        total = ["total", *format_each(counts[resource].sum(axis=0)), ""]
        return [*rows, total, ["capacity", f"{controls.capacity[resource]:,}", "", "", ""]]

    return {resource: list_rows(resource) for resource in resources}
