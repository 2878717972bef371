"""What `quote` shows: the least that a group should pay, and what it displaces on each resource."""

from collections.abc import Sequence

import numpy as np

from smdp_jax.base.host_types import JsonObject
from smdp_jax.revenue.reports.formatting import (
    Printout,
    ReportColumn,
    format_each,
    format_money,
    format_number,
)
from smdp_jax.revenue.reports.open_dates import (
    build_demand_column,
    build_on_hand_column,
    describe_forecast,
    list_resources,
    list_turned_away_columns,
    name_resources,
    words_of,
)
from smdp_jax.revenue.workflows.group_quote import Quote

_LEAST_UNIT_PRICE = 1e-2  # keeps the decimals few for a group that displaces nothing


def build_text(quote: Quote, files: Sequence[str]) -> Printout:
    """Return the lowest price as a headline, over a row for each flight or night of the group."""
    forecast, taken = quote.forecast, quote.indices
    words = words_of(forecast)
    # At this scale, the highest price of one seat or room shows three digits.
    scale = 100 * max(quote.lowest.max() / quote.size, quote.price or 0, _LEAST_UNIT_PRICE)
    of_every_resource = [
        ReportColumn(words.departure, name_resources(forecast)),
        ReportColumn("capacity", format_each(forecast.capacity)),
        build_on_hand_column(forecast),
        build_demand_column(forecast),
        *list_turned_away_columns(forecast),
    ]
    columns = [x._replace(cells=[x.cells[index] for index in taken]) for x in of_every_resource]
    displaced = [format_money(revenue, scale) for revenue in quote.displaced]
    meaning = f"revenue that the group would displace, including any cost of {words.bumping}"
    columns.append(ReportColumn("displaces", displaced, meaning=meaning))
    if np.any(quote.lowest > quote.displaced):
        lowest = [format_money(amount, scale) for amount in quote.lowest]
        meaning = "what the group displaces, or what your floor asks if that is more"
        columns.append(ReportColumn("should pay", lowest, meaning=meaning))
    if quote.profit is not None:
        profits = [format_money(row["profit"], scale) for row in quote.departures()]
        meaning = "what the group pays at your price, less what it displaces"
        columns.append(ReportColumn("profit", profits, meaning=meaning))
    if any(quote.rules):
        kinds = [", ".join(rules) for rules in quote.rules]
        columns.append(ReportColumn("rules", kinds, meaning="your --rules that affect the group"))

    if quote.lowest_total is None or quote.lowest_each is None:
        title = "One of your standing rules refuses this group"
    else:
        total, each = (format_money(x, scale) for x in (quote.lowest_total, quote.lowest_each))
        unit = f"per {words.seat} per {words.leg}"
        title = f"A group of {quote.size:,} should pay at least {total}, or {each} {unit}"
        if quote.price is not None and quote.profit is not None:
            outcome = "loss" if quote.profit < 0 else "profit"
            amount = format_money(abs(quote.profit), scale)
            title += f"\nAt {format_number(quote.price)} {unit}, the {outcome} is {amount}"
    return list_resources(title, columns, forecast, files)


def build_json(quote: Quote, files: Sequence[str]) -> JsonObject:
    """Return what `quote --json` prints."""
    at_price = {} if quote.price is None else {"price": quote.price, "profit": quote.profit}
    return describe_forecast(quote.forecast, files) | {
        "lowest_total": quote.lowest_total,
        "lowest_each": quote.lowest_each,
        **at_price,
        "departures": quote.departures(),
    }
