"""What `controls` shows: each open resource's bid price, closed classes and overbooking level.

To show something new of each resource, add a `ReportColumn` to `build_columns`: the terminal and
the page both take theirs from it. The JSON's entries and the CSV files come from `Controls` itself,
in `workflows/control_outputs.py`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import BoolArray, FloatArray, JsonObject
from smdp_jax.revenue.bookings.grouping import safe_divide
from smdp_jax.revenue.reports.calendar_page import (
    build_calendar,
    describe_outlooks,
    find_pace_alerts,
    select_alerts,
)
from smdp_jax.revenue.reports.formatting import (
    Printout,
    ReportColumn,
    define_columns,
    format_each,
    format_money,
)
from smdp_jax.revenue.reports.open_dates import (
    build_demand_column,
    build_on_hand_column,
    describe_forecast,
    has_several_routes,
    list_resources,
    list_turned_away_columns,
    name_resources,
    words_of,
)
from smdp_jax.revenue.reports.pages import render_page
from smdp_jax.revenue.workflows.control_outputs import Controls
from smdp_jax.revenue.workflows.output_tables import round_significant

# These thresholds decide only what is pointed out to the reader, and change no control.
_MAX_NAMED_CLASSES = 3  # more closed classes than this are counted, to keep the cell narrow
_NEGLIGIBLE_GAIN = 0.01  # as a share of the bump cost
_NEGLIGIBLE_BID_PRICE = 0.01  # as a share of the highest; it gets the calendar's palest shade
_OVERSOLD_RISK = 0.25  # the probability that the bookings on hand are already too many

# The columns that the page quotes in its alerts and captions, and so defines beside them.
_INSTRUCTION_TERMS = "bid price", "overbook to", "closed", "min stay"


def build_text(controls: Controls, files: Sequence[str]) -> Printout:
    """Return the terminal's table of open resources, and the notes under it."""
    forecast = controls.forecast
    words = words_of(forecast)
    title = f"Controls for {controls.day}, on {len(forecast.dates):,} open {words.departure}s"
    return [
        *list_resources(title, build_columns(controls), forecast, files),
        f"Used every day, these controls should bring {_format_denials(controls)} {words.denied} "
        "in all.",
        *_describe_prices_and_changes(controls),
    ]


def build_json(controls: Controls, files: Sequence[str]) -> JsonObject:
    """Return what `controls --json` prints."""
    document = describe_forecast(controls.forecast, files) | {"departures": controls.departures()}
    if controls.stay_rules:
        document["stays"] = controls.stays()
    if controls.changes:
        document["changes"] = controls.changes["changes"]
    return document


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
    revenue_meaning = (
        "revenue from the bookings on hand that are not expected to cancel, plus the further "
        "revenue expected under these controls"
    )
    if controls.stay_rules or has_several_routes(forecast):
        revenue_meaning += (
            f". A future booking of several {words.leg}s counts mostly on its busiest, so this "
            f"runs high on peak {words.departure}s and low on those around them"
        )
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
            format_each(_forecast_load(controls), ".0%"),
            "page",
            meaning=f"the share of {words.seat}s that forecast demand would fill, after "
            "cancellations and no-shows, up to 100%",
        ),
        ReportColumn(
            "forecast revenue",
            _format_amounts(controls, controls.revenue),
            "page",
            meaning=revenue_meaning,
        ),
    ]


def _control_columns(controls: Controls) -> list[ReportColumn]:
    """Return what to sell on each resource, and at what price."""
    words = words_of(controls.forecast)
    has_stays = bool(controls.stay_rules)
    columns = [
        ReportColumn(
            "bid price",
            _format_amounts(controls, controls.bid_price),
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
            _describe_closed_classes(controls),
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


def _format_amounts(controls: Controls, amounts: FloatArray) -> list[str]:
    """Format money with the decimals that show three digits of the bump cost. NaN stays empty."""
    scale = 100 * float(controls.bump_cost.max())
    return ["" if np.isnan(amount) else format_money(amount, scale) for amount in amounts.tolist()]


def _forecast_load(controls: Controls) -> FloatArray:
    """Return the share of each resource's capacity that is expected to be used."""
    forecast = controls.forecast
    final_shows = forecast.final * forecast.demand.show_rate[forecast.listed]
    sales_are_barred = np.isnan(controls.lowest_fare).all(axis=1)
    shows = np.where(sales_are_barred, controls.expected_shows, final_shows)
    return np.minimum(safe_divide(shows, controls.capacity), 1)


def _describe_closed_classes(controls: Controls) -> list[str]:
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


def _price_columns(controls: Controls) -> list[ReportColumn]:
    """Return the price of each resource's main class: the open one that is most asked for."""
    forecast, is_open = controls.forecast, controls.available > 0
    main_class = np.where(is_open, forecast.demand_to_come, -1).argmax(axis=1)  # [resources]

    def format_prices(by_class: FloatArray) -> list[str]:
        open_prices = np.where(is_open, by_class, np.nan)
        return _format_amounts(controls, open_prices[np.arange(len(main_class)), main_class])

    words = words_of(forecast)
    of_main_class = f"per {words.seat} in the open {words.fare_class} with the most demand to come"
    if controls.prices is None:  # the usual price is no control, so the terminal leaves it out
        meaning = (
            f"the usual price {of_main_class}. It is for reference only, and is empty if every "
            f"{words.fare_class} is closed"
        )
        columns = [ReportColumn("price", format_prices(controls.fare), "page", meaning=meaning)]
    else:
        pairs = zip(*map(format_prices, _prices_at_other_elasticities(controls)), strict=True)
        columns = [
            ReportColumn(
                "price",
                format_prices(controls.prices),
                meaning=f"the price to charge {of_main_class}",
            ),
            ReportColumn(
                "at ½ and 2 × elasticity",
                [" and ".join(filter(None, x)) for x in pairs],
                meaning="that price if the elasticity were half, or twice, the one that you gave",
            ),
        ]
    if len(forecast.class_names) > 1:
        names = np.where(is_open.any(axis=1), np.array(forecast.class_names)[main_class], "")
        meaning = f"the {words.fare_class} that the price is for"
        columns.append(ReportColumn(words.fare_class, names.tolist(), "page", meaning=meaning))
    return columns


def _prices_at_other_elasticities(controls: Controls) -> FloatArray:
    """Return [2, resources, classes]: the prices at half the elasticity, and at twice it."""
    return np.array([controls.prices_at_half, controls.prices_at_twice])


def _describe_prices_and_changes(controls: Controls) -> list[str]:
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
    if controls.changes:
        counts = (
            f"{sum(bool(row['reload']) for row in rows):,} in {table}.csv"
            for table, rows in controls.changes.items()
        )
        notes.append(f"Rows to reload into your booking system: {', '.join(counts)}.")
    return notes


# The page


class _GainSources(NamedTuple):
    """How the controls earn their expected gain on each resource. Each field is [resources]."""

    refusing_low_rates: BoolArray  # mostly by refusing low prices within classes that stay open
    closing_classes: BoolArray  # a class is closed
    closing_pays: BoolArray  # and the gain is notable, and not mostly from refusing low rates


def _find_gain_sources(controls: Controls) -> _GainSources:
    is_notable = controls.gain > _NEGLIGIBLE_GAIN * controls.bump_cost
    shortfall_in_open = np.sum(controls.underpriced * (controls.available > 0), axis=1)
    refusing_low_rates = is_notable & (2 * shortfall_in_open > controls.underpriced.sum(axis=1))

    classes_sold = np.sum(~np.isnan(controls.fare), axis=1)
    closing_classes = np.count_nonzero(controls.available, axis=1) < classes_sold.clip(1)

    # Where prices are chosen or a standing rule binds, the gain may be theirs.
    no_rule_binds = np.array([not rules for rules in controls.rules or [[]]])
    is_due_to_closing = no_rule_binds & (controls.prices is None) & ~refusing_low_rates
    return _GainSources(
        refusing_low_rates, closing_classes, closing_classes & is_notable & is_due_to_closing
    )


def build_page(controls: Controls) -> str:
    """Return controls.html: a headline, alerts, a table by date, a calendar and booking curves."""
    forecast, gain = controls.forecast, controls.gain
    words = words_of(forecast)
    instructions = _describe_instructions(controls)
    columns, sources = build_columns(controls), _find_gain_sources(controls)

    is_oversold = controls.bump_risk > _OVERSOLD_RISK
    gain_texts = [
        f"{instruction} Extra revenue from the controls: {_format_roughly(amount)}."
        for instruction, amount in zip(instructions, gain, strict=True)
    ]
    refusing_title = f"Where refusing low {words.fare}s earns most"
    closing_title = f"Where the controls earn most, with {words.fare_classes} closed"
    soonest_first = -forecast.days_before
    alerts = [
        *select_alerts(
            forecast, "Oversold already", is_oversold, soonest_first, _describe_risks(controls)
        ),
        *select_alerts(forecast, refusing_title, sources.refusing_low_rates, gain, gain_texts),
        *select_alerts(forecast, closing_title, sources.closing_pays, gain, gain_texts),
        *find_pace_alerts(forecast),
    ]

    darkest_price = _darkest_bid_price(controls)
    is_negligible = controls.bid_price < _NEGLIGIBLE_BID_PRICE * darkest_price
    darkness = np.where(is_negligible, 0, controls.bid_price / darkest_price).clip(max=1)
    captions = [" ".join(x) for x in zip(instructions, describe_outlooks(forecast), strict=True)]
    labels = _format_amounts(controls, controls.bid_price)

    return render_page(
        "controls.html.j2",
        float(controls.bump_cost.max()),
        words=words,
        controls=controls,
        forecast=forecast,
        notes=_describe_prices_and_changes(controls),
        alerts=alerts,
        columns=[column for column in columns if column.is_shown("page")],
        column_meanings=define_columns(columns, "page"),
        control_meanings={x.title: x.meaning for x in columns if x.title in _INSTRUCTION_TERMS},
        calendar=build_calendar(forecast, labels, darkness, captions),
        darkest_price=_format_amounts(controls, np.array([darkest_price]))[0],
        closing_count=int(sources.closing_classes.sum()),
        refusing_count=int(sources.refusing_low_rates.sum()),
        mostly_refusing=gain[sources.refusing_low_rates].sum()
        > gain[sources.closing_classes & ~sources.refusing_low_rates].sum(),
        excess_demand_count=int(np.sum(forecast.final > controls.capacity)),
        oversold_risk=_OVERSOLD_RISK,
        oversold_count=int(is_oversold.sum()),
        total_denied=_format_denials(controls),
        total_gain=_format_roughly(float(gain.sum())),
        mean_gain=_format_roughly(float(gain.mean())),
    )


def _darkest_bid_price(controls: Controls) -> float:
    """Return the highest bid price of a resource that is still selling.

    A full one has the bump cost for its bid price, beside which all the others would look pale.
    """
    selling = controls.bid_price[controls.available.any(axis=1)]
    return float(selling.max(initial=0)) or float(controls.bump_cost.max())


def _describe_instructions(controls: Controls) -> list[str]:
    """Put each resource's controls into a sentence or two."""
    bid_prices = _format_amounts(controls, controls.bid_price)
    closed = _describe_closed_classes(controls)
    closed_label = "closed for one-night stays" if controls.stay_rules else "closed"
    min_stays = controls.min_stay if controls.stay_rules else [1] * len(closed)

    instructions = []
    for index, min_stay in enumerate(min_stays):
        text = (
            f"Bid price {bid_prices[index]}; overbook to {controls.overbooking_level[index]:,}; "
            f"{closed_label}: {closed[index]}."
        )
        if min_stay is None:
            text += " No arrivals."
        elif min_stay > 1:
            text += f" Min stay: {min_stay} nights."
        if controls.rules and controls.rules[index]:
            text += f" By your rules: {', '.join(controls.rules[index])}."
        instructions.append(text)
    return instructions


def _describe_risks(controls: Controls) -> list[str]:
    """Say of each resource how likely its bookings on hand are to be too many."""
    words = words_of(controls.forecast)
    rows = zip(controls.forecast.on_hand, controls.expected_shows, controls.bump_risk, strict=True)
    return [
        f"{on_hand:,} {words.seat}s on hand, of which {shows:,.0f} are expected to show. The risk "
        f"of {words.bumping} is {risk:.0%}."
        for on_hand, shows, risk in rows
    ]


def _format_denials(controls: Controls) -> str:
    total = float(controls.expected_denied.sum())
    return f"{total:,.0f}" if total >= 10 else f"{total:.1f}"


def _format_roughly(money: float) -> str:
    """Format an amount to two significant digits, which is all that a forecast can support."""
    return f"{round_significant(money, 2):,.15g}" if money >= 1e-3 else "0"
