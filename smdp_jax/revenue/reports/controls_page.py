"""controls.html, which opens with the dates to act on, and then shows why for every date."""

import itertools
from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import BoolArray
from smdp_jax.revenue.reports.calendar_page import (
    build_calendar,
    describe_outlooks,
    find_pace_alerts,
    select_alerts,
)
from smdp_jax.revenue.reports.controls_columns import (
    build_columns,
    describe_instructions,
    describe_prices_and_changes,
    format_amounts,
    format_denials,
)
from smdp_jax.revenue.reports.controls_summaries import (
    build_itinerary_grid,
    build_month_columns,
    describe_review,
    group_review_by_date,
)
from smdp_jax.revenue.reports.formatting import define_columns, select_columns
from smdp_jax.revenue.reports.open_dates import words_of
from smdp_jax.revenue.reports.pages import render_page
from smdp_jax.revenue.reports.urgent_dates import OVERSOLD_RISK, list_class_rows, list_urgent_dates
from smdp_jax.revenue.workflows.control_outputs import Controls
from smdp_jax.revenue.workflows.output_tables import round_significant

# These thresholds decide only what is pointed out to the reader, and change no control.
_NEGLIGIBLE_GAIN = 0.01  # as a share of the bump cost
_NEGLIGIBLE_BID_PRICE = 0.01  # as a share of the highest; it gets the calendar's palest shade

# A hub's year would make a page of 30 MB, which a browser takes half a minute to open.
_MAX_RESOURCES, _MAX_REVIEWED = 4_000, 300

# The columns that the page quotes in its alerts and captions, and so defines beside them.
_INSTRUCTION_TERMS = "public rate", "bid price", "overbook to", "closed", "min stay"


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
    """Return controls.html: what is urgent, the months, alerts, every date, and its reasons."""
    forecast, gain = controls.forecast, controls.gain
    words = words_of(forecast)
    instructions = describe_instructions(controls)
    columns, sources = build_columns(controls), _find_gain_sources(controls)

    is_oversold = controls.bump_risk > OVERSOLD_RISK
    gain_texts = [
        f"{instruction} Extra revenue from the controls: {_format_roughly(amount)}."
        for instruction, amount in zip(instructions, gain, strict=True)
    ]
    refusing_title = f"Where refusing low {words.fare}s earns most"
    closing_title = f"Where the controls earn most, with {words.fare_classes} closed"
    soonest_first = -forecast.days_before
    months, to_review = build_month_columns(controls), group_review_by_date(controls)
    reviewed = dict(itertools.islice(to_review.items(), _MAX_REVIEWED))
    urgent = list_urgent_dates(controls, reviewed)
    alerts = [
        *select_alerts(
            forecast, "Oversold already", is_oversold, soonest_first, _describe_risks(controls)
        ),
        *select_alerts(forecast, refusing_title, sources.refusing_low_rates, gain, gain_texts),
        *select_alerts(forecast, closing_title, sources.closing_pays, gain, gain_texts),
        *find_pace_alerts(forecast),
    ]

    alerted = (alert.resource for group in alerts for alert in group.most_urgent)
    last_day = _find_last_day_shown(controls)
    linked = [*reviewed, *alerted, *(date.resource for date in urgent.dates)]
    shown = sorted({*np.flatnonzero(forecast.dates <= last_day).tolist(), *linked})

    darkest_price = _darkest_bid_price(controls)
    is_negligible = controls.bid_price < _NEGLIGIBLE_BID_PRICE * darkest_price
    darkness = np.where(is_negligible, 0, controls.bid_price / darkest_price).clip(max=1)
    captions = [" ".join(x) for x in zip(instructions, describe_outlooks(forecast), strict=True)]
    labels = format_amounts(controls, controls.bid_price)

    return render_page(
        "controls.html.j2",
        float(controls.bump_cost.max()),
        words=words,
        controls=controls,
        forecast=forecast,
        notes=describe_prices_and_changes(controls),
        urgent=urgent,
        shown=shown,
        last_day_shown=last_day if last_day < forecast.dates[-1] else None,
        class_rows=list_class_rows(controls, shown),
        reviewed=reviewed,
        review_count=len(to_review),
        review_note=controls.review and describe_review(controls),
        month_table=select_columns(months, "page"),
        month_meanings=define_columns(months, "page"),
        itinerary_grid=build_itinerary_grid(controls),
        alerts=alerts,
        columns=[column for column in columns if column.is_shown("page")],
        column_meanings=define_columns(columns, "page"),
        control_meanings={x.title: x.meaning for x in columns if x.title in _INSTRUCTION_TERMS},
        calendar=build_calendar(forecast, labels, darkness, captions, shown),
        darkest_price=format_amounts(controls, np.array([darkest_price]))[0],
        closing_count=int(sources.closing_classes.sum()),
        refusing_count=int(sources.refusing_low_rates.sum()),
        mostly_refusing=gain[sources.refusing_low_rates].sum()
        > gain[sources.closing_classes & ~sources.refusing_low_rates].sum(),
        excess_demand_count=int(np.sum(forecast.final > controls.capacity)),
        oversold_risk=OVERSOLD_RISK,
        oversold_count=int(is_oversold.sum()),
        total_denied=format_denials(controls),
        total_gain=_format_roughly(float(gain.sum())),
        mean_gain=_format_roughly(float(gain.mean())),
    )


def _find_last_day_shown(controls: Controls) -> np.datetime64:
    """Return the date up to which the page has room for every resource."""
    dates = controls.forecast.dates
    if len(dates) <= _MAX_RESOURCES:
        return dates[-1]
    return max(dates[_MAX_RESOURCES] - np.timedelta64(1, "D"), dates[0])


def _darkest_bid_price(controls: Controls) -> float:
    """Return the highest bid price of a resource that is still selling.

    A full one has the bump cost for its bid price, beside which all the others would look pale.
    """
    selling = controls.bid_price[controls.available.any(axis=1)]
    return float(selling.max(initial=0)) or float(controls.bump_cost.max())


def _describe_risks(controls: Controls) -> list[str]:
    """Say of each resource how likely its bookings on hand are to be too many."""
    words = words_of(controls.forecast)
    rows = zip(controls.forecast.on_hand, controls.expected_shows, controls.bump_risk, strict=True)
    return [
        f"{on_hand:,} {words.seat}s on hand, of which {shows:,.0f} are expected to show. The risk "
        f"of {words.bumping} is {risk:.0%}."
        for on_hand, shows, risk in rows
    ]


def _format_roughly(money: float) -> str:
    """Format an amount to two significant digits, which is all that a forecast can support."""
    return f"{round_significant(money, 2):,.15g}" if money >= 1e-3 else "0"
