"""How each open resource's controls are put into cells and words, for the terminal and the page.

To show something new of each resource, add a `ReportColumn` to `build_columns`. The JSON's entries
and the CSV files come from `Controls` itself, in `workflows/control_outputs.py`.
"""

import numpy as np

from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.base.phrases import format_count
from smdp_jax.revenue.bookings.grouping import safe_divide
from smdp_jax.revenue.reports.formatting import (
    ReportColumn,
    format_each,
    format_money,
)
from smdp_jax.revenue.reports.open_dates import (
    build_demand_column,
    build_on_hand_column,
    has_several_routes,
    list_turned_away_columns,
    name_resources,
    words_of,
)
from smdp_jax.revenue.workflows.control_outputs import Controls, PublicRates

_MAX_NAMED_CLASSES = 3  # more closed classes than this are counted, to keep the cell narrow


def build_columns(controls: Controls) -> list[ReportColumn]:
    """Return the table that has a row for each open resource."""
    forecast = controls.forecast
    words, dates = words_of(forecast), forecast.dates.tolist()
    weekdays = [date.weekday() for date in dates]
    columns = [
        ReportColumn(words.departure, name_resources(forecast), "terminal"),
        ReportColumn("date", [str(date) for date in dates], "page"),
        ReportColumn("weekday", [f"{date:%a}" for date in dates], "page", sort_keys=weekdays),
    ]
    if has_several_routes(forecast):
        columns.append(ReportColumn(words.route, forecast.flights.tolist(), "page"))
    return [*columns, *_outlook_columns(controls), *_control_columns(controls)]


def _outlook_columns(controls: Controls) -> list[ReportColumn]:
    """Return what each resource holds, and what it is heading for."""
    forecast, words = controls.forecast, words_of(controls.forecast)
    return [
        build_on_hand_column(forecast),
        build_demand_column(forecast),
        *list_turned_away_columns(forecast, "page"),
        ReportColumn(
            "pickup in 7 days",
            format_each(forecast.curves.pickup, "+,.0f"),
            "page",
            meaning=f"the change in {words.seat}s on hand over the last 7 days",
        ),
        ReportColumn(
            "same time last year",
            format_each(forecast.curves.last_year),
            "page",
            meaning=f"{words.seat}s on hand for the same weekday last year (364 days earlier), "
            "with as many days to go",
        ),
        ReportColumn(
            f"forecast {words.load}",
            format_each(np.minimum(safe_divide(controls.final.units, controls.capacity), 1), ".0%"),
            "page",
            meaning=f"the share of {words.seat}s that should be filled on the day, if you use the "
            "controls every day",
        ),
        ReportColumn(
            "forecast revenue",
            format_amounts(controls, controls.final.revenue),
            "page",
            meaning=f"what those {words.seat}s should earn. A booking of several {words.leg}s is "
            "shared among them",
        ),
    ]


def _control_columns(controls: Controls) -> list[ReportColumn]:
    """Return what to sell on each resource, and at what price."""
    words = words_of(controls.forecast)
    has_stays = bool(controls.stay_rules)
    columns = [
        ReportColumn(
            "bid price",
            format_amounts(controls, controls.bid_price),
            meaning=f"the least that one more {words.seat} should earn; 0 means that there are "
            f"{words.seat}s to spare",
        ),
        ReportColumn(
            "overbook to",
            format_each(controls.overbooking_level),
            meaning=f"the most {words.seat}s to have on hand tomorrow, if sales come in the "
            f"expected mix of the open {words.fare_classes}. It is a ceiling and not a target",
        ),
        ReportColumn(
            f"expected {words.denied}",
            format_each(controls.expected_denied, ",.2f"),
            "page",
            meaning=f"{words.customers} with a booking who will find no {words.seat}, on average, "
            "if you use the controls every day",
        ),
        ReportColumn(
            "closed",
            describe_closed_classes(controls),
            "terminal",
            meaning=f"the {words.fare_classes} to stop selling"
            + (" for a stay of one night" if has_stays else ""),
        ),
    ]
    if has_stays:
        min_stays = [str(nights or "no arrivals") for nights in controls.min_stay]
        meaning = "the shortest stay to accept from guests who arrive that day, in nights"
        columns.append(ReportColumn("min stay", min_stays, "terminal", meaning=meaning))
    columns += _price_columns(controls)
    if controls.rules:
        kinds = [", ".join(rules) for rules in controls.rules]
        meaning = "your --rules that change the controls for that date"
        columns.append(ReportColumn("rules", kinds, meaning=meaning))
    return columns


def format_amounts(controls: Controls, amounts: FloatArray) -> list[str]:
    """Format money with the decimals that show three digits of the bump cost. NaN stays empty."""
    scale = 100 * float(controls.bump_cost.max())
    return ["" if np.isnan(amount) else format_money(amount, scale) for amount in amounts.tolist()]


def describe_closed_classes(controls: Controls) -> list[str]:
    """Name each resource's closed classes, highest fare first, or else say "all" or "none"."""
    words, class_names = words_of(controls.forecast), controls.forecast.class_names
    # A class that a route has never sold has a fare of NaN, and does not count as closed.
    is_closed = (controls.available == 0) & (controls.fare >= 0)
    by_fare = np.argsort(-controls.fare, axis=1, kind="stable").tolist()

    def describe(resource: int) -> str:
        if not controls.available[resource].max():
            return "all"
        closed = [class_names[index] for index in by_fare[resource] if is_closed[resource, index]]
        if len(closed) > _MAX_NAMED_CLASSES:
            return f"{len(closed)} {words.fare_classes}"
        return ", ".join(closed) if closed else "none"

    return [describe(resource) for resource in range(len(by_fare))]


def find_main_classes(controls: Controls) -> IntArray:
    """Return each resource's class to show a price for: the public one, or the busiest open one."""
    if rates := controls.public_rates:
        return np.full(len(rates.rate), rates.fare_class)
    return np.where(controls.available > 0, controls.forecast.demand_to_come, -1).argmax(axis=1)


def _price_columns(controls: Controls) -> list[ReportColumn]:
    """Return the price of each resource's main class."""
    forecast, is_open, rates = controls.forecast, controls.available > 0, controls.public_rates
    words, main_class = words_of(forecast), find_main_classes(controls)

    def format_prices(by_class: FloatArray) -> list[str]:
        open_prices = np.where(is_open, by_class, np.nan)
        return format_amounts(controls, open_prices[np.arange(len(main_class)), main_class])

    of_main_class = f"per {words.seat} in the open {words.fare_class} with the most demand to come"
    if rates:
        columns = _public_rate_columns(controls, rates)
    elif controls.prices is not None:
        meaning = f"the price to charge {of_main_class}"
        columns = [ReportColumn("price", format_prices(controls.prices), meaning=meaning)]
    else:  # the usual price is no control, so the terminal leaves it out
        meaning = (
            f"the usual price {of_main_class}. It is for reference only, and is empty if every "
            f"{words.fare_class} is closed"
        )
        columns = [ReportColumn("price", format_prices(controls.fare), "page", meaning=meaning)]
    if controls.prices is not None:
        pairs = zip(*map(format_prices, _prices_at_other_elasticities(controls)), strict=True)
        meaning = "that price if the elasticity were half, or twice, the one that you gave"
        cells = [" and ".join(filter(None, pair)) for pair in pairs]
        columns.append(ReportColumn("at ½ and 2 × elasticity", cells, meaning=meaning))
    if len(forecast.class_names) > 1 and not rates:
        names = np.where(is_open.any(axis=1), np.array(forecast.class_names)[main_class], "")
        meaning = f"the {words.fare_class} that the price is for"
        columns.append(ReportColumn(words.fare_class, names.tolist(), "page", meaning=meaning))
    return columns


def _public_rate_columns(controls: Controls, rates: PublicRates) -> list[ReportColumn]:
    words, name = words_of(controls.forecast), controls.forecast.class_names[rates.fare_class]
    meaning = (
        f"the price to charge per {words.seat} in {name}. The other {words.fare_classes} keep "
        "their usual ratio to it, unless their price is fixed"
    )
    columns = [ReportColumn("public rate", format_amounts(controls, rates.rate), meaning=meaning)]
    if (targets := find_unmet_targets(controls)) is not None:
        meaning = "the best rate, where --max-step keeps the public rate from it"
        columns.append(ReportColumn("target", format_amounts(controls, targets), meaning=meaning))
    return columns


def find_unmet_targets(controls: Controls) -> FloatArray | None:
    """Return the [resources] best rates where a limit on the step binds, if it binds anywhere."""
    rates = controls.public_rates
    if rates is None or rates.target is None:
        return None
    binds = np.abs(rates.target - rates.rate) > 10.0**-controls.decimals / 2
    return np.where(binds, rates.target, np.nan) if binds.any() else None


def _prices_at_other_elasticities(controls: Controls) -> FloatArray:
    """Return [2, resources, classes]: the prices at half the elasticity, and at twice it."""
    return np.array([controls.prices_at_half, controls.prices_at_twice])


def describe_instructions(controls: Controls) -> list[str]:
    """Put each resource's controls into a sentence or two."""
    rates = format_amounts(controls, controls.public_rates.rate) if controls.public_rates else None
    bid_prices = format_amounts(controls, controls.bid_price)
    closed = describe_closed_classes(controls)
    closed_label = "closed for one-night stays" if controls.stay_rules else "closed"
    min_stays = controls.min_stay if controls.stay_rules else [1] * len(closed)

    instructions = []
    for index, min_stay in enumerate(min_stays):
        text = (
            f"Bid price {bid_prices[index]}; overbook to {controls.overbooking_level[index]:,}; "
            f"{closed_label}: {closed[index]}."
        )
        if rates and rates[index]:
            text = f"Public rate {rates[index]}. {text}"
        if min_stay is None:
            text += " No arrivals."
        elif min_stay > 1:
            text += f" Min stay: {min_stay} nights."
        if controls.rules and controls.rules[index]:
            text += f" By your rules: {', '.join(controls.rules[index])}."
        instructions.append(text)
    return instructions


def describe_prices_and_changes(controls: Controls) -> list[str]:
    """Say how much the prices depend on the elasticity, and how many rows there are to reload."""
    notes = []
    if controls.prices is not None:
        others = _prices_at_other_elasticities(controls)
        always_open = (controls.prices > 0) & ~np.isnan(others).any(axis=0)
        if always_open.any():
            changes = others[:, always_open] / controls.prices[always_open] - 1
            at_half, at_twice = np.median(changes, axis=1)
            notes.append(
                f"At half the elasticity the median price would move by {at_half:+.0%}, and at "
                f"twice it by {at_twice:+.0%}."
            )
    if (targets := find_unmet_targets(controls)) is not None:
        dates = format_count(int(np.sum(targets > 0)), words_of(controls.forecast).departure)
        notes.append(f"--max-step keeps the public rate from its target on {dates}.")
    if controls.changes:
        counts = (
            f"{sum(bool(row['reload']) for row in rows):,} in {table}.csv"
            for table, rows in controls.changes.items()
        )
        notes.append(f"Rows to reload into your booking system: {', '.join(counts)}.")
    return notes


def format_denials(controls: Controls) -> str:
    total = float(controls.expected_denied.sum())
    return f"{total:,.0f}" if total >= 10 else f"{total:.1f}"
